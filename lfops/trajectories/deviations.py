"""How far, and how probably, one more or one fewer jump could move a value that hardly varies.

A scout reads each channel's rate on its way. Where a channel is first and last open, a copy of the
ket is made to jump, and is compared with one that is not, at lags from the shortest to the longest.
A value that this leaves alone may only be flat there, as a projector or a†²a² is. Its step is then
sought in a burst of jumps, in the scout's past, and in the argument of a function.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lfops.lattice.rows import distinct
from lfops.trajectories import ket_loop as loop
from lfops.trajectories.draws import IMPOSSIBLE
from lfops.trajectories.experiment import Bench, new_log
from lfops.trajectories.initial import Ket
from lfops.trajectories.ket_loop import Log
from lfops.trajectories.pilots import Scout
from lfops.trajectories.plateaus import Plateau
from lfops.trajectories.unravelling import Unravelling

_LAGS = np.append(0, 2.0 ** np.arange(-24, 1))  # shares of the time left, for effects of any speed
_MOST_CELLS = 64  # between two events, however many panels a drive has
_CERTAIN = 70.0  # a hazard that no ket survives: the root of its chance is below rounding
_SLOWER = 0.5  # of a rate that was read, since a slower state may lie between two probes
_BURST = 8  # jumps in a row; they reach beyond the zeros of any usual power of an operator
_LAGGED = 2, 4  # jumps of a burst after which H is given time to pass them on
_SEEKERS = 2  # scouts that look for steps, which hardly differ from one to the next
_SUDDEN = 1e-5  # of a step; an earlier drift above this is the creep of a truncated state


class DeviationSearch(NamedTuple):
    """What the scouts are to look at."""

    due: np.ndarray
    """The output times in question."""
    floors: np.ndarray
    """[time, observable]: the least change that counts, or infinity if the sample varies."""
    plateaus: Sequence[Plateau]


class Deviation(NamedTuple):
    """What one channel can do, as seen by one scout between two events."""

    channel: int
    sizes: np.ndarray
    """[time, observable]."""
    steps: np.ndarray
    """The same for a value that is flat but not certain, or zero."""
    chances: np.ndarray
    """At each time: that a jump has come lately, or is overdue."""
    closed: float
    """The time from which the channel was dark."""


class _Arrived(Exception):
    """The scout has passed the last time in question."""


def _overlap(a: Ket, b: Ket) -> float:
    """The fidelity of two kets."""
    points, places = distinct(np.vstack([a.points, b.points]))[:2]
    x, y = np.zeros((2, len(points)), complex)
    x[places[: len(a.points)]], y[places[len(a.points) :]] = a.amplitudes, b.amplitudes
    return float(abs(np.vdot(x, y)) ** 2 / (np.vdot(x, x) * np.vdot(y, y)).real)


class _Surveyor(Scout):
    def __init__(
        self, bench: Bench, number: int, halt: threading.Event, search: DeviationSearch
    ) -> None:
        super().__init__(bench, number, halt, np.zeros(len(bench.experiment.channel_names)), 0)
        self._search, self._due, self._is_held = search, search.due, False
        self._is_seeking = number < _SEEKERS
        self.found: list[Deviation] = []

    def _hazard(self) -> float:
        return _CERTAIN if self._is_held else super()._hazard()

    def _followed(self, ket: Ket, times: np.ndarray) -> Log:
        """A copy of the ket, from the first of these times to the last."""
        model = self._experiment.model
        log = new_log(model, times, 0)
        return super()._moved(model, ket, log, float(times[-1]), len(times))[1]

    def _burst(self, ket: Ket, t: float, jump: int) -> Iterator[Ket]:
        """The ket after each of several jumps in a row, until the channel is dark."""
        model, least = self._experiment.model, 0.0
        for _ in range(_BURST):
            log = new_log(model, np.array([t, self._due[-1]]), 0)
            if (activity := self._rates(model, ket, log)[1][jump]) <= least:
                return
            least = activity * self._experiment.tol
            yield (ket := self._jumped(model, ket, log, jump))

    def _sizes(self, ket: Ket, other: Ket, start: float, stop: float) -> np.ndarray:
        """The most that two kets, from ``start`` on, have differed in value by each time."""
        times, mixing = self._experiment.times, self._experiment.mixing
        ladder = np.unique(np.minimum(start + (stop - start) * _LAGS, stop))
        changes = self._followed(other, ladder).values - self._followed(ket, ladder).values
        sizes = np.zeros((len(times), mixing.shape[2]))
        for t, change in zip(ladder, changes[:, : mixing.shape[1]], strict=True):
            np.maximum(sizes, abs(change @ mixing), out=sizes, where=times[:, None] >= t)
        return sizes

    def _effect(self, ket: Ket, start: float, stop: float, jump: int) -> np.ndarray:
        """The `_sizes` of one jump."""
        return self._sizes(ket, next(self._burst(ket, start, jump), ket), start, stop)

    def _step(
        self, ket: Ket, start: float, stop: float, jump: int, drift: np.ndarray
    ) -> np.ndarray:
        """The first change in a burst of jumps, of the values whose ``drift`` is still nil."""
        floors, steps = self._search.floors, np.zeros(drift.shape)
        for count, other in enumerate(self._burst(ket, start, jump), 1):
            if not ((drift <= floors) & np.isfinite(floors)).any():
                break
            sizes = self._sizes(ket, other, start, stop if count in _LAGGED else start)
            # The channel's chances say from when a step counts.
            sizes = np.where(self._experiment.times[:, None] < stop, sizes[-1], sizes)
            is_first = (drift <= floors) & (sizes > floors) & (drift <= _SUDDEN * sizes)
            steps, drift = np.where(is_first, sizes, steps), np.maximum(drift, sizes)
        return steps

    def _steps(
        self, early: tuple[Ket, float], late: tuple[Ket, float], jump: int, sizes: np.ndarray
    ) -> np.ndarray:
        """Of the values that one jump leaves alone, from the first and last kets that can jump."""
        (ket, t), tol, steps = late, self._experiment.tol, np.zeros(sizes.shape)
        if not ((sizes <= self._search.floors) & np.isfinite(self._search.floors)).any():
            return steps
        if 1 - _overlap(ket, after := next(self._burst(ket, t, jump), ket)) <= tol:
            return steps
        for plateau in self._search.plateaus:
            steps = np.maximum(steps, plateau.weights * plateau.step(self._experiment, ket, after))
        for (ket, t), stop in ((late, self._due[-1]), (early, early[1])):
            drift = np.where(steps > 0, np.inf, 0)
            steps = np.maximum(steps, self._step(ket, t, stop, jump, drift))
        return steps

    def _escape_rate(self, ket: Ket, start: float, stop: float) -> float:
        """The mean rate of jumps while none comes. It is low if a part of the ket is dark."""
        self._is_held = True
        log = self._followed(ket, np.array([start, stop]))
        self._is_held = False
        return float(log.clock[loop.EXPOSURE] / (stop - start))

    def _deviations(
        self, edges: np.ndarray, probes: np.ndarray, kets: list[Ket], rates: np.ndarray
    ) -> Iterator[Deviation]:
        """From the kets and the rates, as [probe, channel], at one probe between each two edges."""
        experiment, due = self._experiment, self._due
        times, stop = experiment.times, edges[-1]
        hazards = rates * np.diff(edges)[:, None]
        is_open = hazards > max(IMPOSSIBLE, experiment.tol**2)
        for j in np.flatnonzero(is_open.any(axis=0)).tolist():
            cells = np.flatnonzero(is_open[:, j])
            first, last = cells[0], cells[-1]
            early, late = ((kets[k], probes[k]) for k in (first, last))
            sizes = self._effect(*late, due[-1], j)
            if len(earlier := due[(probes[first] < due) & (due < probes[last])]):
                before = self._effect(*early, earlier[-1], j)
                sizes = np.where(times[:, None] < probes[last], before, sizes)
            fading, is_closed = _SLOWER * rates[cells, j], last < len(probes) - 1
            if is_closed and not self._bench.is_classical:
                # A ket's rate swings between jumps, and a part of it may be dark.
                escapes = [self._escape_rate(kets[k], probes[k], stop) for k in (first, last)]
                fading[:] = _SLOWER * min(escapes) * hazards[:, j].sum() / hazards.sum()
            # A jump that is overdue may never come, if its rate is switched off.
            fading *= not experiment.model.layout.rates[j, 1:].any()
            chances = np.zeros(len(times))
            for k, rate in zip(cells, fading, strict=True):
                hazard = rates[k, j] * (times.clip(edges[k], edges[k + 1]) - edges[k])
                wait = times.clip(edges[k + 1], stop) - edges[k + 1]
                chances -= np.expm1(-hazard) * np.exp(-rate * wait)
            steps = self._steps(early, late, j, sizes) if self._is_seeking else np.zeros_like(sizes)
            yield Deviation(j, sizes, steps, chances, edges[last + 1] if is_closed else np.inf)

    def _moved(
        self, model: Unravelling, ket: Ket, log: Log, stop: float, outputs: int
    ) -> tuple[Ket, Log]:
        if model is not self._experiment.model:
            return super()._moved(model, ket, log, stop, outputs)
        start, end = log.clock[loop.TIME], min(stop, self._due[-1])
        edges, probes, kets, rates = self._cells(model, start, end), [], [], []
        edges = edges[np.linspace(0, len(edges) - 1, min(len(edges), _MOST_CELLS)).astype(int)]
        for t in ((edges[:-1] + edges[1:]) / 2).tolist():
            ket, log = super()._moved(model, ket, log, t, int(log.times.searchsorted(t)))
            probes.append(t)
            kets.append(ket)
            rates.append(np.prod(self._rates(model, ket, log), axis=0) * (t < end))
        if probes:
            self.found += self._deviations(edges, np.array(probes), kets, np.array(rates))
        if stop >= self._due[-1]:
            raise _Arrived
        return super()._moved(model, ket, log, stop, outputs)


def deviations(
    search: DeviationSearch, bench: Bench, number: int, halt: threading.Event
) -> list[Deviation]:
    """Those of one scout."""
    surveyor = _Surveyor(bench, number, halt, search)
    with suppress(_Arrived):
        surveyor()
    return surveyor.found
