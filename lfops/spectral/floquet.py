"""The Floquet exponents of a periodic L."""

import math

import numpy as np

from lfops.basis.subspace import Subspace
from lfops.evolution.flow import TIGHTEST
from lfops.evolution.monodromy import Monodromy
from lfops.krylov.base import TINY
from lfops.problem.problem import Problem
from lfops.spectral.iterative import as_modes, both_sides, locked_rows
from lfops.spectral.modes import Eigenmode, Query
from lfops.spectral.transforms import Transform


class _PeriodTransform(Monodromy, Transform):
    most = 150  # vectors; the period cannot be made longer to separate the modes

    def real_parts(self, moduli: np.ndarray) -> np.ndarray:
        return np.log(moduli.clip(TINY)) / self.period

    def modulus(self, real_part: float) -> float:
        return math.exp(real_part * self.period)


def floquet_modes(
    problem: Problem, subspace: Subspace, query: Query
) -> tuple[list[Eigenmode], int]:
    """The exponents ln(μ) / T of one sector, and the number of applications of L."""
    U, adjoint = (_PeriodTransform(problem, subspace, adjoint=side) for side in (False, True))
    locked = locked_rows(subspace, query.is_gap and problem.equation.keeps_trace)
    pairs = both_sides(U, lambda: adjoint, U, query, locked)
    modes, T = [], U.period
    if pairs is not None:
        sizes = abs(pairs.values).clip(TINY)
        errors = (pairs.errors + TIGHTEST * np.linalg.norm(pairs.left, axis=1)) / sizes
        exponents = np.log(sizes) + 1j * np.angle(pairs.values)
        modes = as_modes(pairs, exponents / T, errors / T, 1 / T, subspace, len(locked))
    return modes, U.flow.applications + adjoint.flow.applications
