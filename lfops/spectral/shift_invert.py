"""The eigenvalues nearest to a point, from Arnoldi's method on (L − σ)⁻¹."""

from functools import partial

import numpy as np

from lfops.krylov.base import TINY, norm
from lfops.linear import partition
from lfops.linear.lu import BYTES_PER_ENTRY, Solve, can_index, factor
from lfops.linear.resolvent import DEFAULT_BUDGET, Resolvent
from lfops.linear.sector_operator import SectorOperator
from lfops.runtime import memory
from lfops.spectral.transforms import Exhausted, Transform

OFFSET = 1e-8
"""Of ‖L‖: how far a pole keeps from a point that may be an eigenvalue. About the root of ε."""
_SOLVE_TOL = 1e-12  # relative residual; a tenth of `Transform.accuracy`
_NEAR_FLOOR = 10  # rounding floors; a margin within which a residual cannot be improved
_REFINEMENTS = 3  # of a solve; each gains several digits, or the factors are useless
_FACTOR_SHARE = 0.4  # of the memory, for each side's factors
_MOST_OPERATIONS = 1e12  # for one factorisation: minutes, beyond which GMRES is the better bet
_MOST_VECTORS = 120  # the pole cannot be sharpened, so the basis may grow instead


def factoring_cost(matrix: SectorOperator) -> tuple[float, float] | None:
    """Rough (entries, operations) of the whole sector's LU, or None if it is out of reach."""
    subspace, weights = matrix.subspace, matrix.kernel.weights(complex)
    fill, operations = partition.whole_cost(subspace)
    room = _FACTOR_SHARE * min(matrix.budget or DEFAULT_BUDGET, memory.free_bytes())
    if fill * (weights.itemsize + BYTES_PER_ENTRY) > room or operations > _MOST_OPERATIONS:
        return None
    entries = matrix.dim * (matrix.kernel.entries_per_row(weights) + 1)
    return (fill, operations) if can_index(matrix.dim, entries, fill) else None


class ShiftInvert(Transform):
    """(L − pole)⁻¹. Where a transform speaks of Re λ, this one means −|λ − pole|.

    Modes up to ``slack`` further away than those asked for are found too.
    """

    most = _MOST_VECTORS

    def __init__(self, matrix: SectorOperator, pole: complex, slack: float = 0.0) -> None:
        self._matrix, self._slack = matrix, slack
        self.pole = pole if pole.imag else pole.real
        self.dim, self.dtype = matrix.dim, complex if pole.imag else matrix.dtype
        self._solve: Solve
        if factoring_cost(matrix) is None:
            self._solve = partial(_iterated, Resolvent(matrix, self.pole, self.dtype))
        else:
            self._solve = factor(
                matrix.kernel.assembled(matrix.kernel.weights(self.dtype)), self.pole
            )

    def __call__(self, x: np.ndarray) -> np.ndarray:
        y, r = np.zeros_like(x), x
        for _ in range(1 + _REFINEMENTS):
            y += self._solve(r)
            r = x - self._matrix @ y + self.pole * y
            if norm(r) <= _SOLVE_TOL * norm(x) + _NEAR_FLOOR * self._matrix.floor * norm(y):
                return y
        raise Exhausted(f"a linear solve failed at {self.pole:.6g}")

    def real_parts(self, moduli: np.ndarray) -> np.ndarray:
        return -1 / moduli.clip(TINY)

    def modulus(self, real_part: float) -> float:
        return 1 / max(self._slack - real_part, TINY)


def _iterated(resolvent: Resolvent, b: np.ndarray) -> np.ndarray:
    solution = resolvent.solve(b, _SOLVE_TOL * norm(b))
    if not solution.converged:
        raise Exhausted("a linear solve failed; a larger memory= may help")
    return solution.x
