"""A polynomial between two subspaces: as a compiled kernel, or applied point by point."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from lfops.algebra.cancellation import high_part, warn_of_cancellation
from lfops.algebra.polynomial import Polynomial
from lfops.assembly.factor_tables import factor_kernel
from lfops.assembly.line_tables import line_kernel
from lfops.assembly.terms import check_cancellation, weighted_paths
from lfops.basis.subspace import Subspace
from lfops.kernels.base import Kernel
from lfops.lattice.moves import backwards, walk


def build_kernel(
    polynomial: Polynomial, target: Subspace, source: Subspace | None = None, adjoint: bool = False
) -> Kernel:
    """The kernel of the map (or of its conjugate transpose) from ``source`` to ``target``.

    The subspaces have the same coordinates, but may be different shells. What the map sends out of
    the target is dropped.
    """
    source = source or target
    check_cancellation(polynomial, target if adjoint else source)
    paths = list(weighted_paths(polynomial, source.joint, adjoint))
    kernel: Kernel | None = None
    if target.prefers_lines and np.array_equal(target.polytope.basis, source.polytope.basis):
        kernel = line_kernel(paths, target, source)
    return kernel or factor_kernel(paths, target, source)


def matrix_elements(
    polynomial: Polynomial, points: np.ndarray, source: Subspace, dtype: Any = float
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The matrix's rows at some points, in pieces: (index of the point, column, value)."""
    for _, path, coefficient in weighted_paths(polynomial, source.joint, adjoint=False):
        owner, origins, amplitude = walk(backwards(path), points, dtype)
        index = source.index(origins)
        inside = index >= 0
        yield owner[inside], index[inside], coefficient * amplitude[inside]


def applied(
    polynomial: Polynomial, vector: np.ndarray, target: Subspace, source: Subspace
) -> np.ndarray:
    """One application between unrelated sectors, where a kernel would not repay its tables.

    A vector in extended precision gets entries in that precision.
    """
    result = np.zeros(target.dim, np.result_type(vector, complex))
    gross = np.zeros(target.dim * (high_part(polynomial) is not None))
    for indices, points in target.batches():
        for owner, index, values in matrix_elements(polynomial, points, source, result.real.dtype):
            np.add.at(result, indices[owner], values * vector[index])
            if len(gross):
                np.add.at(gross, indices[owner], abs(values * vector[index]))
    if len(gross):
        warn_of_cancellation(polynomial, *(float(abs(x).sum()) for x in (gross, result, vector)))
    return result


def matrix(polynomial: Polynomial, target: Subspace, source: Subspace) -> scipy.sparse.csr_array:
    """The assembled matrix of a small map."""
    check_cancellation(polynomial, source)
    found = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0, complex))]
    found += matrix_elements(polynomial, target.points(np.arange(target.dim)), source)
    rows, columns, values = map(np.concatenate, zip(*found, strict=True))
    return scipy.sparse.csr_array((values, (rows, columns)), shape=(target.dim, source.dim))
