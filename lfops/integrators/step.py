"""What every integrator returns."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np


class Step(NamedTuple):
    """One step of an integrator: x(t) = weights(t) · basis, for t up to ``end``.

    The basis is the integrator's workspace, so a step is valid only until the next is taken.
    """

    end: float
    basis: np.ndarray
    weights: Callable[[float], np.ndarray]
    error: float
    is_long: bool = True
    """Whether it can span several oscillations, as a Krylov step can."""
    is_sampled: bool = False
    """Whether the basis is x itself at some times, the only ones at which there are weights."""
    parts: int = 1
    """The steps of which it is made."""
    earlier: Sequence[tuple[float, float]] = ()
    """Rising times at which it could end instead, each with its error."""


def sampled(times: np.ndarray, rows: np.ndarray, error: float = 0.0, parts: int = 1) -> Step:
    """The step that has these rows as x at these times."""

    def weights(t: float) -> np.ndarray:
        # The nearest, since the edge of a panel may have been rounded past an output.
        row = len(times) - 1 - int(abs(times[::-1] - t).argmin())
        return np.eye(1, len(times), row)[0]

    return Step(float(times[-1]), rows, weights, error, False, True, parts)
