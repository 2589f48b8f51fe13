"""Restarted GMRES, preconditioned from the right.

SciPy's preconditions from the left, so that what it minimises is not the residual, and its
Gram-Schmidt loop makes two passes over memory for each basis vector.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from lfops.kernels.vectors import combine, overlaps
from lfops.krylov.base import BREAKDOWN, Apply, norm

_MOST_ITERATIONS = 2000  # a guess at when a stronger preconditioner is the better use of time
_REORTHOGONALISE = 0.1  # of a vector; if less is left of it, a digit of orthogonality is lost
_STALLED = 0.7  # a cycle that leaves more of the residual has stopped making progress
_NEAR_FLOOR = 30  # rounding floors; a margin within which a stalled solve has converged
_AIM = 0.7  # of the goal; a margin, since the true residual can exceed the cycle's estimate
_CYCLE_GAIN = 1e-13  # of the residual; below this, one cycle's estimate is mostly rounding


class Solution(NamedTuple):
    x: np.ndarray
    residual: float
    """‖b − A x‖, recomputed."""
    converged: bool


class Gmres:
    """Solves A x = b. ``floor`` · ‖x‖ is the residual that rounding leaves in any case."""

    def __init__(
        self, apply: Apply, precondition: Apply, dim: int, dtype: Any, restart: int, floor: float
    ) -> None:
        self._apply, self._precondition, self._floor = apply, precondition, floor
        self._restart = max(1, min(restart, dim))
        self._basis = np.empty((self._restart + 1, dim), dtype)
        self._work = np.empty((2, dim), dtype)
        self.iterations = 0

    def _cycle(self, residual: float, goal: float, most: int) -> np.ndarray:
        """The correction for the unit vector that is first in the basis."""
        basis, (z, update) = self._basis, self._work
        R = np.zeros((most + 1, most), basis.dtype)
        rotations = np.eye(most + 1, dtype=basis.dtype)
        used = 0
        for j in range(most):
            self.iterations += 1
            w, earlier = basis[j + 1], basis[: j + 1]
            self._precondition(basis[j], z)
            self._apply(z, w)
            column = overlaps(earlier, w)
            rest = combine(earlier, -column, w, 1.0)
            if rest < _REORTHOGONALISE * norm(column):
                again = overlaps(earlier, w)
                rest, column = combine(earlier, -again, w, 1.0), column + again
            column = rotations[: j + 1, : j + 1] @ column
            pivot = float(np.hypot(abs(column[j]), rest))
            if not pivot > BREAKDOWN * norm(column):
                break
            c, s = column[j] / pivot, rest / pivot
            rotations[j : j + 2] = np.array([[np.conj(c), s], [-s, c]]) @ rotations[j : j + 2]
            R[:j, j], R[j, j], used = column[:j], pivot, j + 1
            if residual * abs(rotations[j + 1, 0]) <= goal or not rest:
                break
            combine(earlier, np.zeros(0), w, 1 / rest)
        weights = solve_triangular(
            R[:used, :used], residual * rotations[:used, 0], check_finite=False
        )
        combine(basis, weights, z)
        self._precondition(z, update)
        return update

    def solve(
        self, b: np.ndarray, goal: float, x0: np.ndarray | None = None, most: int = _MOST_ITERATIONS
    ) -> Solution:
        """Iterate to ‖b − A x‖ ≤ goal, or until that is out of reach in ``most`` iterations."""
        x = np.zeros_like(b) if x0 is None else x0.copy()
        r, began = self._basis[0], self.iterations
        best = None
        while True:
            self._apply(x, r)
            residual = combine(b[None], np.ones(1), r, -1.0)
            floor = self._floor * norm(x)
            if best is not None and not residual < _STALLED * best.residual:
                best = Solution(x, residual, False) if residual < best.residual else best
                return best._replace(
                    converged=best.residual <= _NEAR_FLOOR * self._floor * norm(best.x)
                )
            best = Solution(x, residual, residual <= max(goal, floor))
            left = most - (self.iterations - began)
            if best.converged or left <= 0:
                return best
            combine(self._basis, np.zeros(0), r, 1 / residual)
            target = max(_AIM * max(goal, floor), _CYCLE_GAIN * residual)
            x = x + self._cycle(residual, target, min(left, self._restart))
