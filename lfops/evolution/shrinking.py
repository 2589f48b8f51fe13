"""A state that an event or a loss of trace has made small, and what that does to its error.

A run keeps its vector of order one, so every tolerance is relative to the state as it is now. The
errors from before do not shrink with it: after an outcome of probability p they are up to 1/p
times as large beside the state.
"""

import math

import numpy as np

from lfops.basis.subspace import Subspace
from lfops.evolution.events import Change
from lfops.krylov.base import noise, norm

_OCTAVES = 4  # a unit is a power of 2 to this, so scaling is exact and the size within a factor 4
_MOST_OCTAVES = 1000  # either way; floating point ends at 1023


def size_of(subspace: Subspace, x: np.ndarray) -> float:
    """The trace norm of a positive x, and a lower bound on that of any other."""
    indices, traces = subspace.trace
    return max(float(abs(x[indices]) @ traces), norm(x))


def unit_near(size: float, old: float) -> float:
    """By what to multiply the ``old`` unit, so that a vector of this size becomes of order one."""
    if not size:
        return 1.0
    power, used = _OCTAVES * round(math.log2(size) / _OCTAVES), math.log2(old)
    return 2.0 ** float(np.clip(power, -_MOST_OCTAVES - used, _MOST_OCTAVES - used))


def image_size(change: Change, subspace: Subspace, factor: float, x: np.ndarray) -> float:
    """The size of what an event makes of x, times a factor."""
    image = change.unwatched(subspace, x)
    return factor * size_of(image.subspace, image.vector)


def error_gain(change: Change, subspace: Subspace, shares: np.ndarray | None) -> float:
    """The size of what an event makes of an error of size one, found with random signs.

    The error is spread over the entries in the given ``shares``, or else evenly.
    """
    signs = np.sign(noise(subspace.dim, float))
    if shares is None:
        return norm(change.unwatched(subspace, signs).vector) / subspace.dim**0.5
    return image_size(change, subspace, 1.0, signs * shares)
