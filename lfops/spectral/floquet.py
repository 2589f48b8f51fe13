"""The Floquet exponents of a periodic L."""

import math

import numpy as np
import scipy.linalg

from lfops.basis.subspace import Subspace
from lfops.evolution.flow import TIGHTEST
from lfops.evolution.monodromy import Monodromy
from lfops.krylov.base import TINY
from lfops.problem.problem import Problem
from lfops.runtime import memory
from lfops.spectral.dense import DENSE_LIMIT
from lfops.spectral.iterative import Eigenpairs, as_modes, both_sides, locked_rows, two_sided
from lfops.spectral.modes import Eigenmode, Query
from lfops.spectral.transforms import Exhausted, Transform

_DENSE_BYTES = 6 * 16  # for each entry: the map, its eigenvectors, and the work of inverting them
_UNDAMPED = 1e-6  # a margin over the error of a multiplier, within which two moduli may be equal
_SPARE = 8  # modes beyond twice those asked for, since `Query.best` may order tied ones otherwise


class _PeriodTransform(Monodromy, Transform):
    most = 150  # vectors; the period cannot be made longer to separate the modes

    def real_parts(self, moduli: np.ndarray) -> np.ndarray:
        return np.log(moduli.clip(TINY)) / self.period

    def modulus(self, real_part: float) -> float:
        return math.exp(real_part * self.period)


def _all_pairs(U: Monodromy, query: Query) -> Eigenpairs:
    """The largest multipliers of the assembled map, column by column."""
    memory.require(_DENSE_BYTES * U.dim**2, "The map over a period", "Lower N or the cutoffs.")
    matrix = np.array([U(np.eye(1, U.dim, k, U.dtype)[0]) for k in range(U.dim)]).T
    values, Y, X = scipy.linalg.eig(matrix, left=True)
    sizes = abs(values)
    undamped = int((sizes > 1 - _UNDAMPED).sum()) * query.is_gap
    kept = np.argsort(-sizes)[: undamped + 2 * query.count + _SPARE]
    kept = np.flatnonzero(sizes >= sizes[kept].min() * (1 - _UNDAMPED))
    right, left = (np.linalg.qr(vectors[:, kept] + 0j)[0].T for vectors in (X, Y))
    return two_sided(matrix.__matmul__, right, left)


def floquet_modes(
    problem: Problem, subspace: Subspace, query: Query
) -> tuple[list[Eigenmode], int, str]:
    """The exponents ln(μ) / T of one sector, the number of applications of L, and the method."""
    U, adjoint = (_PeriodTransform(problem, subspace, adjoint=side) for side in (False, True))
    locked = locked_rows(subspace, query.is_gap and problem.equation.keeps_trace)
    try:
        pairs, method = both_sides(U, lambda: adjoint, U, query, locked), "Arnoldi on the"
    except Exhausted:  # The multipliers crowd near a circle.
        if subspace.dim > DENSE_LIMIT:
            raise
        pairs, method, locked = _all_pairs(U, query), "dense", locked[:0]
    modes, T = [], U.period
    if pairs is not None:
        sizes = abs(pairs.values).clip(TINY)
        errors = (pairs.errors + TIGHTEST * np.linalg.norm(pairs.left, axis=1)) / sizes
        exponents = np.log(sizes) + 1j * np.angle(pairs.values)
        modes = as_modes(pairs, exponents / T, errors / T, 1 / T, subspace, len(locked))
    return modes, U.flow.applications + adjoint.flow.applications, f"{method} map over a period"
