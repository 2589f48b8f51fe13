"""The slowest modes of a foreign operator."""

import numpy as np

from lfops.kernels.threads import serial_blas
from lfops.problem.foreign import ForeignOperator
from lfops.spectral.iterative import Eigenpairs, two_sided
from lfops.spectral.methods import MOST_APPLICATIONS, SMALL, both_sides
from lfops.spectral.modes import Query
from lfops.spectral.transforms import ExponentialTransform


def eigenpairs(A: ForeignOperator, query: Query) -> tuple[Eigenpairs, str]:
    """And the name of the method."""
    with serial_blas():
        if A.dim <= max(SMALL, min(12 * query.count, 5000)) or not A.scale:
            units = np.eye(A.dim, dtype=A.dtype)
            return two_sided(A, units, units), "dense"
        try:
            twin = ForeignOperator(A.operator.H)
        except NotImplementedError:
            raise TypeError(
                "the error of an eigenvalue cannot be judged without L.rmatvec"
            ) from None
        T = ExponentialTransform(A, MOST_APPLICATIONS)
        pairs = both_sides(
            T,
            lambda: ExponentialTransform(twin, MOST_APPLICATIONS, T.duration),
            A,
            query,
            np.zeros((0, A.dim)),
        )
    assert pairs is not None
    return pairs, "Arnoldi on exp(τL)"
