"""U(T, 0), the map over one period of a periodic L."""

from functools import partial

import numpy as np

from lfops.basis.subspace import Subspace
from lfops.errors import CUTOFF_WEIGHT
from lfops.evolution.flow import TIGHTEST, Flow
from lfops.krylov.base import norm
from lfops.problem.problem import Problem
from lfops.problem.watch import Watch

_ROUGH = 1e-3 * CUTOFF_WEIGHT  # a tolerance that is just enough to see that weight


class Monodromy:
    """Each call is an evolution, to a relative error of `TIGHTEST`."""

    def __init__(
        self, problem: Problem, subspace: Subspace, is_real: bool = True, adjoint: bool = False
    ) -> None:
        assert problem.period is not None
        self.flow, self.period = Flow.on(problem, subspace, is_real, adjoint), problem.period
        self.dim, self.dtype, self._start = subspace.dim, self.flow.dtype, -self.period * adjoint

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.flow.propagate(x, self._start, self._start + self.period, TIGHTEST * norm(x))


def watch_period(
    problem: Problem, watch: Watch, subspace: Subspace, x: np.ndarray, size: float = 0.0
) -> None:
    """Follow x through a period, if there is one, since the field can be dark at its start."""
    if watch.is_needed and problem.period is not None:
        look = partial(watch.look_within, subspace, size=size)
        flow = Flow.on(problem, subspace, np.isrealobj(x))
        flow.propagate(x, 0, problem.period, _ROUGH * norm(x), look)
