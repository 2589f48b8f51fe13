"""The eigenvalues nearest to a point, from Arnoldi's method on (L − σ)⁻¹."""

import copy
from functools import cached_property, partial

import numpy as np

from lfops.krylov.base import TINY, norm
from lfops.linear.costs import Cost
from lfops.linear.lu import SMALL, Solve, TwoWaySolve
from lfops.linear.preconditioners import quick_enough
from lfops.linear.resolvent import DEFAULT_BUDGET, Resolvent
from lfops.linear.sector_operator import SectorOperator
from lfops.runtime import memory
from lfops.runtime.progress import tick
from lfops.spectral.transforms import Exhausted, Transform

OFFSET = 1e-8
"""Of ‖L‖: how far a pole keeps from a point that may be an eigenvalue. About the root of ε."""
_SOLVE_TOL = 1e-12  # relative residual; a tenth of `Transform.accuracy`
_NEAR_FLOOR = 10  # rounding floors; a margin within which a residual cannot be improved
_TRUSTED = 3  # solves; the error of the factors is alike for all vectors
_REFINEMENTS = 3  # of a solve; each gains several digits, or the factors are useless
_FACTOR_SHARE = 0.8  # of the memory; the rest is for the basis
_LONGEST = 60  # seconds for one factorisation, beyond which GMRES is the better bet
_INVERSE_SHIFT = 1e-9  # of ‖L‖; keeps the inverse regular, and hardly crowds the slow modes
_LOOSEST_SOLVE = 1e-3  # relative residual, however far Arnoldi has converged; a margin
_FEW_SOLVES = 4  # full ones, that the loose solves for a rate equation's slowest mode amount to
_MOST_VECTORS = 120  # the pole cannot be sharpened, so the basis may grow instead


def factoring_cost(matrix: SectorOperator, itemsize: int, seconds: float = _LONGEST) -> Cost | None:
    """That of the whole sector's LU, or None if it is out of reach."""
    room = matrix.budget or DEFAULT_BUDGET
    room = min(room, memory.free_bytes()) if matrix.dim >= SMALL else room
    return matrix.preconditioners.whole.cost(itemsize, _FACTOR_SHARE * room, seconds)


class ShiftInvert(Transform):
    """(L − pole)⁻¹. Where a transform speaks of Re λ, this one means −|λ − pole|.

    Modes up to ``slack`` further away than those asked for are found too. Unless it
    ``is_patient``, the sector is factored only if that beats a few iterative solves.
    """

    most = _MOST_VECTORS

    def __init__(
        self, matrix: SectorOperator, pole: complex, slack: float = 0.0, is_patient: bool = True
    ) -> None:
        self._matrix, self._slack = matrix, slack
        self.pole = pole if pole.imag else pole.real
        self.dim, self.dtype = matrix.dim, complex if pole.imag else matrix.dtype
        self._factors: TwoWaySolve | None = None
        self._is_adjoint, self._trusted = False, 0
        itemsize = np.dtype(self.dtype).itemsize
        seconds = _LONGEST if is_patient else quick_enough(self.dim * itemsize, _FEW_SOLVES)
        if factoring_cost(matrix, itemsize, seconds) is not None:
            self._factors = matrix.preconditioners.whole.factor(self.pole)

    def adjoint(self) -> "ShiftInvert":
        """With the same factors."""
        vars(self).pop("_resolvent", None)  # Frees one preconditioner before the next is made.
        other = copy.copy(self)
        other.pole = self.pole.conjugate()
        other._is_adjoint, other._trusted, other.progress = not self._is_adjoint, 0, 1.0
        return other

    @cached_property
    def _resolvent(self) -> Resolvent:
        return Resolvent(
            self._matrix.twin if self._is_adjoint else self._matrix, self.pole, self.dtype
        )

    def _goal(self) -> float:
        return _SOLVE_TOL

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if self._factors is not None:
            return self._direct(partial(self._factors, adjoint=self._is_adjoint), x)
        solution = self._resolvent.solve(x, self._goal() * norm(x))
        if not solution.converged:
            raise Exhausted("a linear solve failed; a larger memory= may help")
        return solution.x

    def _direct(self, solve: Solve, x: np.ndarray) -> np.ndarray:
        """Solves are checked and refined, until several in a row have not needed it."""
        y = solve(x)
        A = self._matrix.preconditioners.whole.matrix
        self._matrix.applications += 1
        tick()
        if self._trusted >= _TRUSTED:
            return y
        for refinements in range(1 + _REFINEMENTS):
            r = x + self.pole * y - ((A.T @ y.conj()).conj() if self._is_adjoint else A @ y)
            if norm(r) <= _SOLVE_TOL * norm(x) + _NEAR_FLOOR * self._matrix.floor * norm(y):
                self._trusted = 0 if refinements else self._trusted + 1
                return y
            y += solve(r)
        self._factors = None  # GMRES mends what refinement cannot, or turns to other factors.
        return self(x)

    def real_parts(self, moduli: np.ndarray) -> np.ndarray:
        return -1 / moduli.clip(TINY)

    def modulus(self, real_part: float) -> float:
        return 1 / max(self._slack - real_part, TINY)


def rate_ceiling(matrix: SectorOperator) -> float:
    """Gershgorin's bound on Re λ, by rows or by columns."""
    rows, columns = np.zeros((2, matrix.dim))
    for first, strip in matrix.kernel.strips(matrix.kernel.weights(matrix.dtype)):
        own, diagonal = slice(first, first + strip.shape[0]), strip.diagonal(first)
        rows[own] = abs(strip).sum(axis=1) + diagonal.real - abs(diagonal)
        columns += abs(strip).sum(axis=0)
        columns[own] += diagonal.real - abs(diagonal)
    return float(min(rows.max(), columns.max()))


class Inverse(ShiftInvert):
    """For a rate equation plus iω. Its slowest mode is real, and has weights of one sign (Perron
    and Frobenius), so that is the nearest to iω and cannot hide from a positive vector. No real
    part exceeds the ``ceiling``, to which the pole is moved.
    """

    accuracy = 1e-9  # Iterative solves are asked for no more.
    needs_proof = False

    def __init__(self, matrix: SectorOperator, frequency: float, ceiling: float = 0.0) -> None:
        self._ceiling, self._offset = ceiling, ceiling + _INVERSE_SHIFT * matrix.scale
        super().__init__(matrix, complex(self._offset, frequency), is_patient=False)

    def _goal(self) -> float:
        return min(self.accuracy / self.progress, _LOOSEST_SOLVE)

    def real_parts(self, moduli: np.ndarray) -> np.ndarray:
        return self._offset - 1 / moduli.clip(TINY)

    def modulus(self, real_part: float) -> float:
        return 1 / (self._offset - min(real_part, self._ceiling))
