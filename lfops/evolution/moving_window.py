"""A window of blocks that follows the weight during an evolution."""

from collections.abc import Callable

import numpy as np

from lfops.basis.subspace import Subspace
from lfops.basis.window import Marginals, Window
from lfops.integrators.step import Step

_GROWTH = 1.4
"""How far a face moves, as a share of the width, times the square of the number of directions."""
_LARGE = 500_000  # stored entries; from here on a move costs about one step, and no fixed time
_LIFETIME = 8  # steps in a large window, at which its margins cost as much as its moves
_LEAST_PACE = 0.2  # of the growth; a weight that speeds up again then needs only a few moves
_REVIEW_EVERY = 24  # steps between looks for a smaller window; each look costs about one step
_WORTH_SHRINKING = 0.65, 0.85  # of a small and a large window; less gain would not repay new tables
_MOVES = 200  # that the budget of lost weight is shared among; runs take some tens
_LEAST_SHARE = 0.002  # of that budget for any step, or the first, short ones could lose nothing
_EARLY = 0.3  # of what a step may lose, for one that is cut short; the rest is for later windows
_TIGHTENING = 0.05  # of the weight that counts as touching an edge, after each failed step
_FLOODED = 1e-2  # a loss of weight after which the edges no longer show the way
_MOST_FAILURES = 2  # in a row; then too, all faces move out
_TRAILING, _RESTING, _LEADING = (1 / 6, 1), (1 / 3, 2), (1, 2)
"""Margins, as a share of the growth plus a number of blocks: behind, around, ahead."""
_FIRST = 1 / 3, 3
"""One more block at the start, where the weight is often in a single one."""
_MOVE_BYTES = 64  # for each point, while the old vector is copied into the new


class MovingWindow:
    """Chooses windows so that the weight which they discard stays within a budget."""

    def __init__(self, whole: Subspace, forms: np.ndarray, budget: float) -> None:
        self._whole, self._forms, self._budget = whole, forms, budget
        self._growth = _GROWTH / max(2, np.linalg.matrix_rank(forms @ whole.polytope.basis.T)) ** 2
        self.discarded = 0.0
        self.stored: Callable[[Subspace], Subspace] = lambda subspace: subspace
        """The part of a window that is stored."""
        self._steps = self._failures = self._grown_at = 0
        self._pace = 1.0

    @property
    def _tail(self) -> float:
        return max(self._budget - self.discarded, 0) / (_MOVES * len(self._forms))

    def _margin(self, low: np.ndarray, high: np.ndarray, share: float, least: int) -> np.ndarray:
        return least + (share * self._pace * self._growth * (high - low)).astype(int)

    def move(
        self, subspace: Subspace, x: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        self.window = Window(self._whole, self._forms, low, high)
        self.subspace = self.stored(self.window.subspace)
        self.subspace.require(_MOVE_BYTES, "The window")
        moved = subspace.transfer(x, self.subspace)
        self._marginals = Marginals(self.subspace, self._forms)
        self.discarded += abs(subspace.trace_of(x) - self.subspace.trace_of(moved))
        return moved

    def begin(self, subspace: Subspace, x: np.ndarray) -> np.ndarray:
        """The initial vector, moved from a subspace that holds it to the first window."""
        low, high = Marginals(subspace, self._forms).span(x, self._tail)
        margin = self._margin(low, high, *_FIRST)
        return self.move(subspace, x, low - margin, high + margin)

    def _grown(self, before: np.ndarray, after: np.ndarray, lost: float) -> tuple[np.ndarray, ...]:
        """The bounds moved out where weight touches them, and in where it has left."""
        window, lifetime = self.window, self._steps - self._grown_at
        self._grown_at = self._steps
        if len(before) > _LARGE:
            self._pace = min(1, max(_LEAST_PACE, self._pace * _LIFETIME / (1 + lifetime)))
        low, high = self._marginals.span(before, self._tail)
        # What an edge holds is less than what has crossed it.
        edge = min(self._tail, lost * _TIGHTENING**self._failures)
        next_low, next_high = self._marginals.span(after, edge)
        low, high = np.minimum(low, next_low), np.maximum(high, next_high)
        at_low, at_high = low <= window.low + 1, high >= window.high - 1
        small, large = self._margin(low, high, *_TRAILING), self._margin(low, high, *_LEADING)
        if lost > _FLOODED or self._failures > _MOST_FAILURES:
            return window.low - large, window.high + large
        return low - np.where(at_low, large, small), high + np.where(at_high, large, small)

    def review(
        self,
        step: Step,
        ends: tuple[np.ndarray, np.ndarray],
        span: tuple[float, float],
        noise: float,
    ) -> tuple[Step | None, tuple[np.ndarray, ...] | None]:
        """As much of a step as stands, and the bounds of a better window to go on in, if any.

        ``ends`` are the vectors before and after it, ``span`` the time that remained, and ``noise``
        the change of trace that rounding could explain.
        """
        window, subspace, (start, stop) = self.window, self.subspace, span
        trace, left = subspace.trace_of(ends[0]).real, max(self._budget - self.discarded, 0)

        def allowed(end: float) -> float:
            return left * max((end - start) / (stop - start), _LEAST_SHARE) + noise

        lost = trace - subspace.trace_of(ends[1]).real
        if lost > allowed(step.end) and not window.is_everything:
            kept, self._failures = None, self._failures + 1
            bounds = self._grown(*ends, lost)
            traces = np.array([subspace.trace_of(row) for row in step.basis if step.earlier])
            for end, error in step.earlier:
                if (loss := trace - (step.weights(end) @ traces).real) > _EARLY * allowed(end):
                    break
                kept, lost = step._replace(end=end, error=error), loss
            self.discarded += lost if kept else 0
            return kept, bounds
        self._failures, self._steps = 0, self._steps + 1
        self.discarded += lost
        if self._steps % _REVIEW_EVERY == 0:
            low, high = self._marginals.span(ends[1], self._tail)
            margin = self._margin(low, high, *_RESTING)
            low, high = np.maximum(low - margin, window.low), np.minimum(high + margin, window.high)
            smaller = Window(self._whole, self._forms, low, high).subspace
            if smaller.estimate < _WORTH_SHRINKING[len(ends[1]) > _LARGE] * window.subspace.dim:
                return step, (low, high)
        return step, None
