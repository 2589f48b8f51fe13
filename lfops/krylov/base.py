"""What the iterative methods share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lfops.kernels.vectors import combine

EPS = float(np.finfo(float).eps)  # the spacing of doubles at 1
TINY = 1e-300  # stands in for zero in a divisor or a logarithm; its inverse is still finite
HUGE = 1e300  # the same margin below overflow
BREAKDOWN = 1e-15  # of a vector's norm; orthogonalisation leaves about this much of nothing
_SQUARABLE = 1e140  # norms from its inverse up to it lose nothing when entries are squared
_POWER_STEPS = 3  # few, since only the order of magnitude is wanted

Apply = Callable[[np.ndarray, np.ndarray], None]
"""``apply(x, out)`` writes A x into ``out``."""


def norm(x: np.ndarray) -> float:
    """The 2-norm, safe from overflow and underflow at any choice of units."""
    with np.errstate(all="ignore"):
        value = float(np.sqrt(np.vdot(x, x).real))
    if 1 / _SQUARABLE < value < _SQUARABLE or not x.any():
        return value
    sizes = abs(x)  # Complex division overflows where the divisor is subnormal.
    largest = float(sizes.max())
    return largest * float(np.linalg.norm(sizes / largest)) if np.isfinite(largest) else largest


def noise(dim: int, dtype: Any, seed: int = 0) -> np.ndarray:
    """A reproducible random unit vector, which leaves NumPy's global state alone."""
    parts = 2 if np.dtype(dtype).kind == "c" else 1
    x = (np.random.default_rng(seed).random(parts * dim) - 0.5).view(dtype)
    combine(x[None], np.zeros(0), x, 1 / (norm(x) or 1))
    return x


def estimate_norm(apply: Apply, dim: int, dtype: Any) -> float:
    """The order of magnitude of ‖A‖, from below, by a few steps of the power method.

    It is infinite if a product is not finite.
    """
    x, largest = noise(dim, dtype), 0.0
    y = np.empty_like(x)
    for _ in range(_POWER_STEPS):
        apply(x, y)
        if (size := norm(y)) < TINY:
            break
        if not np.isfinite(size):
            return np.inf
        largest = max(largest, size)
        np.multiply(y, 1 / size, out=x)
    return largest
