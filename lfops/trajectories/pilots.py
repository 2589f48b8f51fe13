"""Trajectories in which a rare event is made to happen, to see what it would change.

A scout is an ordinary trajectory that lists the rare events that it passes, each with its chance.
It is then repeated with one of them forced. The sum of chance × (value − mean)² over these pilots
is what such events add to the variance, however seldom they occur. No mean includes a pilot.
"""

import threading
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from lfops.trajectories import ket_loop as loop
from lfops.trajectories.coefficients import evaluate, panel_at
from lfops.trajectories.draws import IMPOSSIBLE, INITIAL, Draws, drawn
from lfops.trajectories.experiment import Bench, Walk
from lfops.trajectories.initial import Ket, cleaned
from lfops.trajectories.ket_loop import Log
from lfops.trajectories.unravelling import Unravelling

_CELLS = np.append(4.0 ** np.arange(-10, -1), np.linspace(0, 1, 9))
"""Shares of a stretch of time, with a probe between each two. A transient needs the early ones."""
_MOST_PROBES = 32  # on average in one scout, however many events and panels there are
_MOST_FORCED = 4  # pilots from one scout; further origins take turns
_WALK, _SELECTION = range(2)  # last entries of the keys of a scout's two random streams

Origin = int | str
"""What is rare: a place among the experiment's channels, or the origin of a draw."""


class Opportunity(NamedTuple):
    """A rare event that a scout passed."""

    step: int
    """How many draws and probes came before."""
    outcome: int
    chance: float
    """Of this outcome in a draw; zero for a jump."""
    weight: float
    """The chance of all the rare events that it stands for."""


class Pilot(NamedTuple):
    origin: Origin
    chance: float
    weight: float
    """As in `Opportunity`, for the whole trajectory."""
    values: np.ndarray
    """[time, observable]."""
    unforced: np.ndarray
    """The scout's own values."""


class _Watch(Draws):
    """Draws that list the outcomes with a chance below ``rare``, and can force one."""

    def __init__(
        self, rng: np.random.Generator, selection: np.random.Generator, rare: float,
        forced: Opportunity | None,
    ) -> None:  # fmt: skip
        super().__init__(rng)
        self.selection, self._rare, self.forced = selection, rare, forced
        self.step = 0
        self.passed: dict[Origin, list[Opportunity]] = defaultdict(list)

    def advance(self) -> int | None:
        """Go on to the next step. It gives the outcome that the present one is forced to have."""
        step, self.step = self.step, self.step + 1
        return self.forced.outcome if self.forced and self.forced.step == step else None

    def _list(self, chances: np.ndarray, origin: str) -> None:
        """One rare outcome stands for all. Roots of the chances give the rarest their turn."""
        roots = np.sqrt(chances * (chances > IMPOSSIBLE) * (chances < self._rare))
        if roots.any():
            k = drawn(roots, self.selection)
            self.passed[origin].append(
                Opportunity(self.step, k, chances[k], roots[k] * roots.sum())
            )

    def choice(self, weights: np.ndarray, origin: str) -> int:
        self._list(weights / weights.sum(), origin)
        usual, forced = drawn(weights, self.rng), self.advance()
        return usual if forced is None else forced

    def counts(self, N: int, chances: np.ndarray) -> np.ndarray:
        self._list(N * chances, INITIAL)
        counts = self.rng.multinomial(N, chances)
        if (level := self.advance()) is not None:
            counts[counts.argmax()] -= 1
            counts[level] += 1
        return counts


class Scout(Walk):
    """A trajectory that stops at random times to read the rates of the ``quiet`` channels."""

    def __init__(
        self, bench: Bench, number: int, halt: threading.Event, quiet: np.ndarray, rare: float,
        forced: Opportunity | None = None,
    ) -> None:  # fmt: skip
        super().__init__(bench, [number, _WALK], halt)
        seeds = np.random.SeedSequence(bench.experiment.seed, spawn_key=[number, _SELECTION])
        self._draws = self.watch = _Watch(self._rng, np.random.default_rng(seeds), rare, forced)
        self._quiet = quiet

    def _cells(self, model: Unravelling, start: float, stop: float) -> np.ndarray:
        """The edges of the stretches of time that each need a probe."""
        panels = model.layout.edges
        inner = panels[(start < panels) & (panels < stop)]
        return np.union1d(np.minimum(start + (stop - start) * _CELLS, stop), inner)

    def _probes(self, model: Unravelling, start: float, stop: float) -> list[tuple[float, float]]:
        """Times, each with the duration that it stands for."""
        rng, edges = self.watch.selection, self._cells(model, start, stop)
        lengths = np.diff(edges)
        times = np.minimum(edges[:-1] + lengths * rng.random(len(lengths)), stop)
        share = min(1, _MOST_PROBES / max(1, len(times) * (1 + len(self._experiment.kicks))))
        kept = (rng.random(len(times)) < share) & (times > start)
        return list(zip(times[kept].tolist(), (lengths[kept] / share).tolist(), strict=True))

    def _rates(self, model: Unravelling, ket: Ket, log: Log) -> tuple[np.ndarray, np.ndarray]:
        """Each jump's coefficient at this time, and its ⟨A†A⟩."""
        layout, t = model.layout, log.clock[loop.TIME]
        f = np.ones(layout.series.shape[2], complex)
        evaluate(layout.edges, layout.series, panel_at(layout.edges, t), t, f)
        sector = self._enter(self._bench.atlas(model), ket, log)
        activities = loop.activities(layout, sector.address, f, self._bench.workspace(1))
        return (layout.rates @ f).real, activities

    def _jumped(self, model: Unravelling, ket: Ket, log: Log, j: int) -> Ket:
        if j in model.baths:
            sector = self._enter(self._bench.atlas(model), ket, log)
            psi = self._bench.workspace(1)[0, : len(sector.kets)]
            return cleaned(*sector.baths[j].jumped(psi, self._rng))
        log.clock[loop.SHARE] = self._rng.random() * self._rates(model, ket, log)[1][j]
        log.cursor[[loop.JUMP, loop.KRAUS]] = j, model.layout.kraus[j]
        now, done = float(log.clock[loop.TIME]), int(log.cursor[loop.OUTPUT])
        return self._evolved(model, ket, log, now, done)[0]

    def _moved(
        self, model: Unravelling, ket: Ket, log: Log, stop: float, outputs: int
    ) -> tuple[Ket, Log]:
        watch, places = self.watch, self._experiment.channels.get(model, slice(0, 0))
        quiet = np.flatnonzero(self._quiet[places]).tolist()
        for t, duration in self._probes(model, log.clock[loop.TIME], stop) if quiet else ():
            if watch.forced and watch.step > watch.forced.step:
                break
            ket, log = super()._moved(model, ket, log, t, int(log.times.searchsorted(t)))
            if watch.forced is None:
                chances = duration * np.prod(self._rates(model, ket, log), axis=0)
                for j in (j for j in quiet if chances[j] > 0):
                    watch.passed[places.start + j].append(Opportunity(watch.step, j, 0, chances[j]))
            if (forced := watch.advance()) is not None:
                ket = self._jumped(model, ket, log, forced)
        return super()._moved(model, ket, log, stop, outputs)


def pilots(
    quiet: np.ndarray, rare: float, bench: Bench, number: int, halt: threading.Event
) -> list[Pilot]:
    """Those of one scout. ``quiet`` marks channels, and a draw's chance counts below ``rare``."""
    scout, observables = Scout(bench, number, halt, quiet, rare), bench.experiment.mixing.shape[2]
    unforced = scout().values[:, :observables]
    weights = {key: np.array([x.weight for x in own]) for key, own in scout.watch.passed.items()}
    least = max(IMPOSSIBLE, bench.experiment.tol**2)  # A ket's own error lights a dark channel.
    origins = [origin for origin, own in weights.items() if own.sum() > least]
    turns, found = -(-len(origins) // _MOST_FORCED), []
    for origin in origins[number % turns :: turns] if origins else ():
        forced = scout.watch.passed[origin][drawn(weights[origin], scout.watch.selection)]
        values = Scout(bench, number, halt, quiet, rare, forced)().values[:, :observables]
        found.append(Pilot(origin, forced.chance, turns * weights[origin].sum(), values, unforced))
    return found
