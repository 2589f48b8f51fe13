"""How far, and how probably, one more or one fewer jump could move a value that hardly varies.

A scout reads each channel's rate on its way. Where a channel is first and last open, a copy of the
ket is made to jump, and is compared with one that is not, at lags from the shortest to the longest.
"""

import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lfops.trajectories import ket_loop as loop
from lfops.trajectories.draws import IMPOSSIBLE
from lfops.trajectories.experiment import Bench, new_log
from lfops.trajectories.initial import Ket
from lfops.trajectories.ket_loop import Log
from lfops.trajectories.pilots import Scout
from lfops.trajectories.unravelling import Unravelling

_LAGS = np.append(0, 2.0 ** np.arange(-24, 1))  # shares of the time left, for effects of any speed
_MOST_CELLS = 64  # between two events, however many panels a drive has
_CERTAIN = 70.0  # a hazard that no ket survives: the root of its chance is below rounding
_SLOWER = 0.5  # of a rate that was read, since a slower state may lie between two probes


class Deviation(NamedTuple):
    """What one channel can do, as seen by one scout between two events."""

    channel: int
    sizes: np.ndarray
    """[time, observable]."""
    chances: np.ndarray
    """At each time: that a jump has come lately, or is overdue."""
    closed: float
    """The time from which the channel was dark."""


class _Arrived(Exception):
    """The scout has passed the last time in question."""


class _Surveyor(Scout):
    def __init__(self, bench: Bench, number: int, halt: threading.Event, due: np.ndarray) -> None:
        super().__init__(bench, number, halt, np.zeros(len(bench.experiment.channel_names)), 0)
        self._due, self._is_held = due, False
        self.found: list[Deviation] = []

    def _hazard(self) -> float:
        return _CERTAIN if self._is_held else super()._hazard()

    def _followed(self, ket: Ket, times: np.ndarray, jump: int | None = None) -> Log:
        """A copy of the ket, from the first of these times to the last."""
        model = self._experiment.model
        log = new_log(model, times, 0)
        ket = ket if jump is None else self._jumped(model, ket, log, jump)
        return super()._moved(model, ket, log, float(times[-1]), len(times))[1]

    def _sizes(self, ket: Ket, start: float, stop: float, jump: int) -> np.ndarray:
        """The most that this jump at ``start`` has changed the observables by each time."""
        times, mixing = self._experiment.times, self._experiment.mixing
        ladder = np.unique(np.minimum(start + (stop - start) * _LAGS, stop))
        changes = self._followed(ket, ladder, jump).values - self._followed(ket, ladder).values
        sizes = np.zeros((len(times), mixing.shape[2]))
        for t, change in zip(ladder, changes[:, : mixing.shape[1]], strict=True):
            np.maximum(sizes, abs(change @ mixing), out=sizes, where=times[:, None] >= t)
        return sizes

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
            sizes = self._sizes(kets[last], probes[last], due[-1], j)
            if len(earlier := due[(probes[first] < due) & (due < probes[last])]):
                before = self._sizes(kets[first], probes[first], earlier[-1], j)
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
            yield Deviation(j, sizes, chances, edges[last + 1] if is_closed else np.inf)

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
    due: np.ndarray, bench: Bench, number: int, halt: threading.Event
) -> list[Deviation]:
    """Those of one scout, for the output times ``due``."""
    surveyor = _Surveyor(bench, number, halt, due)
    with suppress(_Arrived):
        surveyor()
    return surveyor.found
