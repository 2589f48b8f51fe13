"""The Arnoldi process, for an operator that is costly to apply.

ARPACK tests for convergence only after a whole cycle of products, gives no evidence that nothing
was missed, and cannot be told to stop at a threshold.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import schur

from lfops.kernels.vectors import combine, overlaps
from lfops.krylov.base import BREAKDOWN, norm

_ANGLES = 64  # even samples of a circle; |p| dips at the Ritz values, whose angles are added
_SAME_MODE = 0.01  # of the radius; an eigenvalue this near a known one counts as its copy


class Arnoldi:
    """T V = V H + h v e_mᵀ, in the complement of the orthonormal rows ``locked``."""

    def __init__(
        self,
        apply: Callable[[np.ndarray], np.ndarray],
        start: np.ndarray,
        locked: np.ndarray,
        most: int,
    ) -> None:
        self._apply, self._skip = apply, len(locked)
        self._free = len(start) - len(locked)
        self._most = min(most, self._free)
        self._rows = np.empty((len(locked) + self._most + 1, len(start)), start.dtype)
        self._rows[: self._skip] = locked
        self._H = np.zeros((self._most + 1, self._most), start.dtype)
        self.size, self.is_invariant = 0, self._free == 0
        self._ritz: tuple[np.ndarray, np.ndarray] | None = None
        self._append(start, self._skip)

    def _append(self, w: np.ndarray, at: int) -> tuple[np.ndarray, float]:
        earlier, row = self._rows[:at], self._rows[at]
        row[:] = w
        parts = np.zeros(at, row.dtype)
        for _ in range(2):  # The second pass removes the rounding of the first.
            parts += (more := overlaps(earlier, row))
            rest = combine(earlier, -more, row, 1.0)
        if rest:
            row /= rest
        return parts, rest

    def grow(self) -> bool:
        """Apply T once more, unless the space is full or invariant."""
        if self.is_invariant or self.size == self._most:
            return False
        at = self._skip + self.size
        parts, rest = self._append(self._apply(self._rows[at]), at + 1)
        self.size += 1
        self.is_invariant = self.size == self._free or rest <= BREAKDOWN * norm(parts)
        column = self._H[: self.size + 1, self.size - 1]
        column[:] = *parts[self._skip :], 0 if self.is_invariant else rest
        return True

    @property
    def basis(self) -> np.ndarray:
        return self._rows[self._skip : self._skip + self.size]

    @property
    def hessenberg(self) -> np.ndarray:
        """H, and below it the row h e_mᵀ."""
        return self._H[: self.size + 1, : self.size]

    def ritz(self) -> tuple[np.ndarray, np.ndarray]:
        """The Ritz values by falling modulus, and their residuals."""
        m = self.size
        if self._ritz is None or len(self._ritz[0]) != m:
            values, vectors = np.linalg.eig(self._H[:m, :m])
            order = np.argsort(-abs(values), kind="stable")
            self._ritz = values[order], abs(self._H[m, m - 1] * vectors[-1, order])
        return self._ritz

    def hidden_weight(self, radius: float, known: int) -> float:
        """The most that the start vector can hold of an unseen eigenvector with |μ| = radius.

        The last basis vector is p(T) v / Π h, with p zero at the Ritz values, so a mode of weight
        c has c |p(μ)| ≤ Π h. Copies of the first ``known`` Ritz values are not looked for.
        """
        values = self.ritz()[0]
        if (abs(values[known:]) >= radius).any():
            return 1.0
        angles = np.concatenate([np.angle(values), np.linspace(0, 2 * np.pi, _ANGLES)])
        distances = abs(radius * np.exp(1j * angles)[:, None] - values)
        distances[:, :known] = distances[:, :known].clip(_SAME_MODE * radius)
        with np.errstate(divide="ignore"):
            logs = np.log(abs(self._H.diagonal(-1)[: self.size])).sum() - np.log(distances).sum(
                axis=1
            )
        return float(np.exp(min(logs.max(), 0.0)))

    def spanning(self, is_chosen: Callable[[complex], bool]) -> np.ndarray:
        """Orthonormal rows that span the Ritz vectors whose values are chosen."""
        m = self.size
        _, Z, count = schur(self._H[:m, :m], sort=lambda x, y=0.0: bool(is_chosen(x + 1j * y)))
        return Z[:, :count].T @ self.basis
