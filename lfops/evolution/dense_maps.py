"""The propagator of a small sector as a dense matrix, from exponentials on constant panels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lfops.integrators.panels import Panel
from lfops.kernels.base import Kernel
from lfops.krylov.dense import expm

LINEAR = 1e-8  # ‖L‖ t; about √ε, so 1 + L t is exact to rounding
_PRODUCTS = 14  # of matrices in one exponential, at a typical norm
_MULTIPLY_ADDS = 2e10  # real ones in a second, in large products; only ratios of times matter


def multiplying_time(dim: int, is_real: bool) -> float:
    """Rough seconds for the product of two dense matrices."""
    return dim**3 * (1 if is_real else 4) / _MULTIPLY_ADDS + 1e-5


def applying_time(dim: int, is_real: bool) -> float:
    """The same for a matrix and a vector."""
    return dim**2 * (1 if is_real else 2) * 4e-10 + 2e-6


def exponential_time(dim: int, is_real: bool) -> float:
    return _PRODUCTS * multiplying_time(dim, is_real) + 1e-3


def dense_time(dim: int, panels: Sequence[Panel], is_real: bool) -> float:
    """Rough seconds for `dense_map`; infinite unless every panel is constant."""
    if any(panel.constant is None for panel in panels):
        return math.inf
    return len(panels) * exponential_time(dim, is_real)


def advanced(L: Any, total: np.ndarray | None) -> np.ndarray:
    """exp(L) times a matrix, or the exponential itself, for a sparse L."""
    if abs(L).sum(axis=0).max(initial=0) < LINEAR:
        total = np.eye(L.shape[0]) if total is None else total
        return np.asarray(total + L @ total)
    step = expm(L.toarray())
    return np.asarray(step if total is None else step @ total)


def dense_map(kernel: Kernel, panels: Sequence[Panel], mirror: np.ndarray | None) -> np.ndarray:
    """Across some constant panels. With a ``mirror``, in the real form of `HermitianKernel`."""
    total = None
    for panel in panels:
        L = kernel.assembled(kernel.weights(complex, panel.constant)) * panel.length
        if mirror is not None or not L.data.imag.any():
            L = L.real if mirror is None else L.real + L.imag[:, mirror]
        total = advanced(L, total)
    assert total is not None
    return total
