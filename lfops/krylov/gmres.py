"""Restarted GMRES, preconditioned from the right.

SciPy's preconditions from the left, so that what it minimises is not the residual, and its
Gram-Schmidt loop makes two passes over memory for each basis vector.

A slow mode that the preconditioner misses costs every solve a long plateau. So a long cycle is
kept, and later ones work in the complement of its image (GCRO).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from lfops.kernels.vectors import combine, overlaps
from lfops.krylov.base import BREAKDOWN, Apply, norm

MOST_ITERATIONS = 2000  # a guess at when a stronger preconditioner is the better use of time
_REORTHOGONALISE = 0.5  # of a vector; if less is left of it, rounding errors would multiply
_STALLED = 0.7  # a cycle that leaves more of the residual has stopped making progress
_NEAR_FLOOR = 30  # rounding floors; a margin within which a stalled solve has converged
_AIM = 0.7  # of the goal; a margin, since the true residual can exceed the cycle's estimate
_WORTH_KEEPING = 12  # iterations; a shorter cycle has had no plateau (a guess)
_KEPT_SHARE = 0.7  # of the basis, at most; the rest is for new cycles
_CYCLE_GAIN = 1e-13  # of the residual; below this, one cycle's estimate is mostly rounding


class Solution(NamedTuple):
    x: np.ndarray
    residual: float
    """‖b − A x‖, recomputed."""
    converged: bool


class Gmres:
    """Solves A x = b. ``floor`` · ‖x‖ is the residual that rounding leaves in any case.

    So many ``flexible`` steps are stored as the preconditioner gave them, which makes its own
    rounding errors harmless.
    """

    def __init__(
        self,
        apply: Apply,
        precondition: Apply,
        dim: int,
        dtype: Any,
        restart: int,
        floor: float,
        flexible: int = 0,
    ) -> None:
        self._apply, self._precondition, self._floor = apply, precondition, floor
        self._restart = max(1, min(restart, dim))
        self._basis = np.empty((self._restart + 1, dim), dtype)
        self._steps = np.empty((min(flexible, self._restart), dim), dtype)
        self._work = np.empty((2, dim), dtype)
        self.iterations = 0
        self.forget()

    def forget(self) -> None:
        """Drop what was kept, as when the preconditioner changes."""
        # The basis vectors ``inputs`` have the images Cᵀ R, in rows C = conj(images) @ basis.
        self._images = self._R = np.zeros((0, 0), self._basis.dtype)
        self._inputs = np.zeros(0, int)

    def _orthogonalise(self, at: int) -> tuple[np.ndarray, float]:
        """Take from a row its parts along the kept images and along this cycle's earlier rows."""
        earlier, w, kept = self._basis[:at], self._basis[at], self._images.shape[1]
        total = 0
        for _ in range(2):
            parts = overlaps(earlier, w)
            old = self._images @ parts[:kept]
            parts[:kept] = old @ self._images.conj()
            rest = combine(earlier, -parts, w, 1.0)
            total = total + np.concatenate([old, parts[kept:]])
            if rest >= _REORTHOGONALISE * norm(parts):
                break
        return np.asarray(total), rest

    def _cycle(self, goal: float, most: int) -> np.ndarray:
        """The correction for the residual, which is in the first free row of the basis."""
        basis, (z, update), (count, first) = self._basis, self._work, self._images.shape
        steps = self._steps
        known, residual = self._orthogonalise(first)
        most = min(most, self._restart - first) if residual > goal else 0
        R = np.pad(self._R, (0, most))
        rotations, used, rest = np.eye(most + 1, dtype=basis.dtype), 0, residual
        for j in range(most):
            self.iterations += 1
            combine(basis, np.zeros(0), basis[first + j], 1 / rest)
            at = first + j
            self._precondition(basis[at], u := steps[at] if at < len(steps) else z)
            self._apply(u, basis[at + 1])
            # With a good preconditioner most of the image is the vector itself.
            own = overlaps(basis[at : at + 1], basis[at + 1])
            combine(basis[at : at + 1], -own, basis[at + 1], 1.0)
            parts, rest = self._orthogonalise(at + 1)
            parts[-1] += own[0]
            column = rotations[: j + 1, : j + 1] @ parts[count:]
            pivot = float(np.hypot(abs(column[j]), rest))
            if not pivot > BREAKDOWN * norm(parts):
                rest = 0.0
                break
            c, s = column[j] / pivot, rest / pivot
            rotations[j : j + 2] = np.array([[np.conj(c), s], [-s, c]]) @ rotations[j : j + 2]
            R[: count + j + 1, count + j], used = [*parts[:count], *column[:j], pivot], j + 1
            if residual * abs(rotations[j + 1, 0]) <= goal or not rest:
                break
        R, inputs = (
            R[: count + used, : count + used],
            np.append(self._inputs, first + np.arange(used)),
        )
        weights = np.zeros(first + used, basis.dtype)
        targets = np.append(known, residual * rotations[:used, 0])
        weights[inputs] = solve_triangular(R, targets, check_finite=False)
        if is_late := len(weights) > len(steps):
            combine(basis[len(steps) :], weights[len(steps) :], z)
            self._precondition(z, update)
        combine(steps, weights[: len(steps)], update, float(is_late))
        if used >= _WORTH_KEEPING and rest and first + used < _KEPT_SHARE * self._restart:
            combine(basis, np.zeros(0), basis[first + used], 1 / rest)
            self._images = block_diag(self._images, rotations[:used, : used + 1])
            self._R, self._inputs = R, inputs
        elif first + used == self._restart:
            self.forget()
        return update

    def solve(
        self, b: np.ndarray, goal: float, x0: np.ndarray | None = None, most: int = MOST_ITERATIONS
    ) -> Solution:
        """Iterate to ‖b − A x‖ ≤ goal, or until that is out of reach in ``most`` iterations."""
        x = np.zeros_like(b) if x0 is None else x0.copy()
        began, best, is_fresh = self.iterations, None, True
        while True:
            self._apply(x, r := self._basis[len(self._images.T)])
            residual = combine(b[None], np.ones(1), r, -1.0)
            floor = self._floor * norm(x)
            if best is not None and not residual < _STALLED * best.residual:
                best = Solution(x, residual, False) if residual < best.residual else best
                is_settled = best.residual <= _NEAR_FLOOR * self._floor * norm(best.x)
                if is_settled or is_fresh:
                    return best._replace(converged=is_settled)
                self.forget()  # The rounding errors of what was kept may be the cause.
                x, best = best.x, None
                continue
            best = Solution(x, residual, residual <= max(goal, floor))
            left = most - (self.iterations - began)
            if best.converged or left <= 0:
                return best
            target, is_fresh = (
                max(_AIM * max(goal, floor), _CYCLE_GAIN * residual),
                not self._R.size,
            )
            x = x + self._cycle(target, left)
