"""(1 − zU) x = b for many z and many b, where U is far costlier than a product of vectors.

One basis and its images serve them all, and grow by each residual that is still too large.
"""

from collections.abc import Callable

import numpy as np

from lfops.kernels.vectors import combine, overlaps
from lfops.krylov.base import norm

_RESTARTS = 4  # times that one solve may fill the basis; a guess at when it will never converge
_SINGULAR = 1e9  # ‖x‖ / ‖b‖; beyond it, x is made of U's rounding errors
_SMALL = 1e-10  # of a residual; if no more is new in it, the basis can do no better


class SharedBasis:
    def __init__(self, U: Callable[[np.ndarray], np.ndarray], dim: int, most: int) -> None:
        self._U, self._size, most = U, 0, max(1, min(most, dim))
        self._basis, self._images = np.empty((2, most, dim), complex)
        self._projected = np.empty((most, most), complex)

    def _add(self, r: np.ndarray) -> bool:
        k, size = self._size, norm(r)
        for _ in range(2):
            rest = combine(self._basis[:k], -overlaps(self._basis[:k], r), r, 1.0)
        if rest <= _SMALL * size:
            return False
        self._basis[k], self._size = r / rest, k + 1
        self._images[k] = self._U(self._basis[k])
        self._projected[: k + 1, k] = overlaps(self._basis[: k + 1], self._images[k])
        self._projected[k, :k] = overlaps(self._images[:k], self._basis[k]).conj()
        return True

    def solve(self, z: complex, b: np.ndarray, goal: float) -> np.ndarray | None:
        """x with a residual of at most ``goal``, or None."""
        x, rest = np.zeros(len(b), complex), b
        for _ in range(_RESTARTS * len(self._basis) + _RESTARTS):
            basis, images = self._basis[: self._size], self._images[: self._size]
            system = np.eye(self._size) - z * self._projected[: self._size, : self._size]
            try:
                weights = np.linalg.solve(system, overlaps(basis, rest))
            except np.linalg.LinAlgError:
                return None
            step = weights @ basis
            r = rest - step + z * (weights @ images)
            if norm(r) <= goal:
                return x + step if norm(x + step) <= _SINGULAR * max(norm(b), goal) else None
            if self._size == len(self._basis):
                x, rest, self._size = x + step, r.copy(), 0
            if not self._add(r):
                return None
        return None
