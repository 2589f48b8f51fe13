"""A map that keeps matrices Hermitian, applied in real arithmetic.

A Hermitian x is held as the real vector r = Re x + Im x, of the same norm. With P the transposition
and the map's weights split as A + iB, it then acts as A r + B P r. That is one pass of a real
kernel over r and P r side by side, with half the memory and a quarter of the multiplications.
"""

from typing import Any

import numpy as np
from numba import prange

from lfops.kernels.base import Kernel
from lfops.kernels.threads import compiled, run


@compiled()
def _beside(begin: int, end: int, r: Any, mirror: Any, both: Any) -> None:
    for k in range(np.uint64(begin), np.uint64(end)):
        both[k], both[np.uint64(len(r)) + k] = r[k], r[mirror[k]]


@compiled(parallel=True)
def _beside_threaded(threads: int, begin: int, end: int, r: Any, mirror: Any, both: Any) -> None:
    for t in prange(threads):
        _beside(end * t // threads, end * (t + 1) // threads, r, mirror, both)


def folded(x: np.ndarray) -> np.ndarray:
    """r, given a Hermitian x."""
    return x.real + x.imag


def unfolded(r: np.ndarray, mirror: np.ndarray) -> np.ndarray:
    """x, along the last axis. ``mirror`` is each entry's place in the transpose."""
    return (0.5 + 0.5j) * r + (0.5 - 0.5j) * r[..., mirror]


class HermitianKernel:
    """``phases`` says for each channel whether its drive can be complex."""

    def __init__(self, kernel: Kernel, mirror: np.ndarray, phases: Any = (False,)) -> None:
        self._kernel, self._mirror = kernel, mirror.view(f"u{mirror.itemsize}")
        self._terms, self._is_second = np.nonzero(kernel.parts(np.array(phases)))
        self._doubled = kernel.doubled(self._terms, self._is_second)
        self._both = np.empty(2 * len(mirror))

    def weights(self, drives: np.ndarray | None = None) -> np.ndarray:
        weights = self._kernel.weights(complex, drives)[self._terms]
        return np.where(self._is_second, weights.imag, weights.real)

    def apply(self, r: np.ndarray, out: np.ndarray, weights: np.ndarray) -> None:
        run(_beside, _beside_threaded, 2 * len(r), 0, len(r), r, self._mirror, self._both)
        self._doubled.apply(self._both, out, weights)
