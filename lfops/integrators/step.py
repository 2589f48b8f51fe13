"""What every integrator returns."""

from collections.abc import Callable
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
