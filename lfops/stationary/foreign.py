"""The long-time limit of a plain vector under a foreign operator."""

from typing import Any

import numpy as np

from lfops.errors import ConvergenceError
from lfops.kernels.threads import serial_blas
from lfops.krylov.base import EPS, norm
from lfops.krylov.gmres import Gmres
from lfops.problem.foreign import ForeignOperator
from lfops.runtime.info import Curve
from lfops.stationary.null_space import SAFETY

_BASIS_ENTRIES = 2**27  # 2 GiB of complex numbers
_RESTARTS = 30, 600  # vectors; with no preconditioner a long basis pays, until its cost of m² n
_MOST_ITERATIONS = 20_000  # beyond these, evolving the vector is as quick


def limit_of_vector(A: ForeignOperator, x0: Any, tol: float) -> Curve:
    """GMRES corrects x0 only within the range of L, so its trace and all else conserved stay."""
    if x0 is None:
        raise ValueError("a foreign operator has no trace to normalise by; pass an initial vector")
    x, restart = A.vector(x0), int(np.clip(_BASIS_ENTRIES / (A.dim + 1), *_RESTARTS))
    gmres = Gmres(A.apply, lambda r, out: np.copyto(out, r), A.dim, x.dtype, restart, EPS * A.scale)
    with serial_blas():
        # Two starts with the same limit: their ends differ by about the error.
        first = gmres.solve(0 * x, 0.0, x, _MOST_ITERATIONS)
        gmres.forget()
        second = gmres.solve(0 * x, 0.0, x + A(x) / (A.scale or 1), _MOST_ITERATIONS)
    error = SAFETY * norm(first.x - second.x) / (norm(x) or 1)
    residual = first.residual / (A.scale * norm(first.x) or 1)
    result = Curve(first.x, A.info("GMRES", residual=residual, error=error))
    if not (first.converged and second.converged and error <= tol):
        raise ConvergenceError(
            "GMRES did not converge: a foreign operator cannot be preconditioned. Build L with "
            "lfops, or evolve the vector.",
            result,
        )
    return result
