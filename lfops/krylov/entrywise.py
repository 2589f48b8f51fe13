"""Accuracy entry by entry, for vectors whose small entries matter as much as their large ones.

A sparse product rounds each entry in proportion to |A| |x| there, however small that is. Norms,
and the Krylov methods that are built on them, spread the error of the largest entries over all.
"""

from collections.abc import Callable

import numpy as np

from lfops.krylov.base import EPS

Sizes = Callable[[np.ndarray], np.ndarray]
"""x → |A| x, with the absolute value of every term of A."""

_ROUNDINGS = 8  # ε each; a sum of some tens of terms stays well below this
_SETTLED = 1e-9  # of an entry; a correction below this counts as none


def envelope(sizes: Sizes, x: np.ndarray, floor: float) -> np.ndarray:
    """d ≥ |x| and ≥ floor, with |A| d ≲ ‖A‖ d: in units of d, A is no larger than it was."""
    d = np.maximum(abs(x), floor)
    # The two factors of 2 are slack: each pass doubles some entry, and none outgrows the largest.
    bound = 2 * sizes(np.ones(len(x))).max(initial=0)
    while bound and ((fed := sizes(d) / bound) > 2 * d).any():
        np.maximum(d, fed, out=d)
    return d


def significant(residual: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The residual, without the entries that the rounding of terms of these sizes explains."""
    return np.where(abs(residual) > _ROUNDINGS * EPS * terms, residual, 0)


def unsettled(change: np.ndarray, x: np.ndarray) -> float:
    """The largest correction that is not small beside its own entry."""
    return float(abs(change[abs(change) > _SETTLED * abs(x)]).max(initial=0))
