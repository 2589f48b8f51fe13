"""What one point of a scan hands to the next, along with the state that it returns.

Only the latest point's is kept, and only while its state is alive. None of it is trusted: it is the
first guess and the preconditioner of solves that check themselves as any other does.
"""

import statistics
import weakref
from collections import deque

import numpy as np
import scipy.linalg

from lfops.basis.subspace import Subspace
from lfops.krylov.gmres import Solution
from lfops.linear.gauss_seidel import GaussSeidel
from lfops.linear.multifrontal import Dissection
from lfops.linear.resolvent import Resolvent
from lfops.states.state import State

_POINTS = 8  # whose solutions are kept; more extrapolate little better, and cost a product each
_DEPENDENT = 1e-12  # of the largest difference; a smaller one is the error of the solves
_GROWTH = 1.3  # of the iterations with old factors, from one point to the next; affects only speed


class Trend:
    """The solutions of one linear system at the last few points."""

    def __init__(self) -> None:
        self._past = deque[np.ndarray](maxlen=_POINTS)

    def solve(
        self, resolvent: Resolvent, b: np.ndarray | None, goal: float, x0: np.ndarray
    ) -> Solution:
        """From x0 plus whatever differences to the earlier solutions leave the least residual."""
        if self._past and self._past[-1].dtype == resolvent.dtype:
            steps, matrix = np.array(self._past) - x0, resolvent.matrix
            images = np.array([matrix @ step for step in steps]).T
            rest = (0 if b is None else b) - matrix @ x0
            weights = scipy.linalg.lstsq(images, rest, _DEPENDENT, lapack_driver="gelsy")[0]
            x0 = x0 + resolvent.without_trace(weights @ steps)
        else:
            self._past.clear()
        solution = resolvent.solve(b, goal, x0)
        if solution.converged:
            self._past.append(solution.x)
        return solution


class History:
    def __init__(self, subspace: Subspace) -> None:
        self.subspace = subspace
        self.states, self.probes = Trend(), Trend()
        self.plan: Dissection | None = None
        self._share = 0.0
        self._smoother: GaussSeidel | None = None
        self._iterations: list[float] = []
        """What each point has cost with the present factors, the first with their price."""
        self._rest, self._failures = 0, 0
        """The points for which old factors are not tried, since they have not paid lately."""

    def first_of(self, share: float) -> float:
        """The size of the random source, which must stay as it was at the first point."""
        self._share = self._share or share
        return self._share

    def take_smoother(self) -> GaussSeidel | None:
        """The last one, unless it promises to cost more at this point than it has on average."""
        smoother, self._smoother, costs = self._smoother, None, self._iterations
        self._rest -= 1
        if smoother is None or self._rest >= 0:
            return None
        if len(costs) > 1 and _GROWTH * costs[-1] > statistics.fmean(costs):
            return None
        smoother.patience, self._failures = costs[0], self._failures + 1
        self._rest = self._failures
        return smoother

    def note(self, smoother: GaussSeidel | None, is_old: bool, iterations: int) -> None:
        self._smoother = smoother
        if is_old:
            self._iterations.append(iterations)
            self._rest = self._failures = 0
        elif smoother is not None:
            self._iterations = [smoother.price + iterations]


_latest: dict[int, History] = {}


def taken_from(guess: State, subspace: Subspace) -> History:
    """The history that came with the guess if it is for this subspace, or else an empty one."""
    history = _latest.pop(id(guess), None)
    _latest.clear()
    return history if history and history.subspace.equals(subspace) else History(subspace)


def leave_with(state: State, history: History) -> None:
    _latest[id(state)] = history
    weakref.finalize(state, _latest.pop, id(state), None)
