"""One trajectory from start to end."""

import threading
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lfops.assembly.ket_operators import image_of
from lfops.lattice.rows import distinct, find
from lfops.runtime import memory
from lfops.trajectories import ket_loop as loop
from lfops.trajectories.atlas import Atlas, Sector
from lfops.trajectories.draws import EVENT, INITIAL, Draws
from lfops.trajectories.initial import Ket, Source, cleaned
from lfops.trajectories.ket_loop import CLICKS, EXPOSURE, FIRED, JUMPS, SECTOR, Log
from lfops.trajectories.kicks import Kick, Stage, Stretch
from lfops.trajectories.point_loop import hop
from lfops.trajectories.unravelling import Unravelling

_FIRST_CLICKS = 256  # rows; they double as they fill
_HEADROOM = 1.25  # of a workspace, so that each slightly larger sector needs no new one
_NO_GAUGES = np.zeros(0)


class Shot(NamedTuple):
    """What one trajectory gives."""

    values: np.ndarray
    """[time, column]: the observables and the weights at the cutoffs, times the trace."""
    charges: np.ndarray
    clicks: np.ndarray
    final: Ket | None
    weight: float
    """The trace at the end."""
    jumps: int
    exposure: float
    dimension: int
    traces: np.ndarray
    """The trace at each output time."""
    fired: np.ndarray
    """How often each of the experiment's `channels` has jumped."""
    rarest: float
    """As in `Draws`."""
    gauges: np.ndarray
    """[time, column]: the rows and then their gauges, times the trace; empty without gauges."""
    radians: float
    """The phase that was put in for a carrier."""


@dataclass(frozen=True, eq=False)
class Experiment:
    """All that is needed to repeat a trajectory from its number, in any process."""

    model: Unravelling
    source: Source
    turns: Sequence[Stretch | None]
    kicks: Sequence[Kick]
    times: np.ndarray
    mixing: np.ndarray
    """[time, row, observable]: how the constant rows make the observables."""
    charges: np.ndarray
    """Measured after the last event."""
    tol: float
    seed: int
    keep: frozenset[str]
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    @cached_property
    def channels(self) -> dict[Unravelling, slice]:
        """The places of L's jumps, and then of those within events, in one list of them all."""
        stages = (stage for kick in self.kicks for branch in kick.branches for stage in branch)
        inner = (stage.model for stage in stages if isinstance(stage, Stretch))
        places, start = {}, 0
        for model in dict.fromkeys([self.model, *inner]):
            places[model] = slice(start, start + len(model.names))
            start += len(model.names)
        return places

    @cached_property
    def channel_names(self) -> list[str]:
        return [
            f"the channel {name}" + " of an event" * (model is not self.model)
            for model in self.channels
            for name in model.names
        ]


class Stopped(Exception):
    """The run no longer wants this trajectory."""


class Bench:
    """What the threads of one process share."""

    def __init__(self, experiment: Experiment, threads: int) -> None:
        self.experiment, self._threads = experiment, threads
        self.is_classical = experiment.model.is_classical
        self._atlases: dict[Unravelling, Atlas] = {}
        self._lock, self._own = threading.Lock(), threading.local()

    def atlas(self, model: Unravelling) -> Atlas:
        with self._lock:
            if model not in self._atlases or self._atlases[model].is_full:
                self._atlases[model] = Atlas(model, self._threads)
            return self._atlases[model]

    def workspace(self, size: int) -> np.ndarray:
        """This thread's, with room for so many amplitudes. It keeps the ket."""
        old = getattr(self._own, "work", np.zeros((1, 0)))
        if old.shape[1] < size:
            self._own.work = np.zeros((loop.ROWS, int(_HEADROOM * size)), complex)
            self._own.work[0, : old.shape[1]] = old[0]
        return self._own.work  # type: ignore[no-any-return]


def new_log(model: Unravelling, times: np.ndarray, clicks: int) -> Log:
    offsets = model.layout.offsets
    values = np.zeros((len(times), offsets[4] - offsets[2]), complex)
    charges, clock = np.zeros((len(times), offsets[2] - offsets[1])), np.zeros(5)
    clock[loop.TIME] = times[0]
    cursor = np.zeros(FIRED + len(model.names), np.int64)
    return Log(clock, cursor, times, values, charges, np.zeros((clicks, 2)))


class Walk:
    """The trajectory whose random numbers follow from the seed and this key."""

    def __init__(self, bench: Bench, key: Sequence[int], halt: threading.Event) -> None:
        self._bench, self._halt, self._experiment = bench, halt, bench.experiment
        self._rng = np.random.default_rng(
            np.random.SeedSequence(bench.experiment.seed, spawn_key=key)
        )
        self._draws = Draws(self._rng)
        self._fired = np.zeros(len(bench.experiment.channel_names), np.int64)
        self._weight, self._dimension, self._jumps, self._exposure = 1.0, 1, 0, 0.0
        self._edge: np.ndarray | float = 0.0
        self._radians = 0.0

    def _resumed(self, log: Log) -> Log:
        if self._halt.is_set():
            raise Stopped
        if 0 < len(log.clicks) == log.cursor[CLICKS]:
            memory.require(3 * log.clicks.nbytes, "One trajectory's clicks", "Do not keep them.")
            return log._replace(clicks=np.vstack([log.clicks, log.clicks]))
        return log

    def _enter(self, atlas: Atlas, ket: Ket, log: Log) -> Sector:
        sector = atlas.sector(ket.points)
        psi, log.cursor[SECTOR] = self._bench.workspace(len(sector.kets))[0], sector.address
        psi[: len(sector.kets)] = 0
        is_whole = np.array_equal(ket.points, sector.kets)
        psi[slice(len(sector.kets)) if is_whole else find(ket.points, sector.kets)] = ket.amplitudes
        return sector

    def _hazard(self) -> float:
        """That which passes before the next jump."""
        return self._rng.standard_exponential()

    def _evolved(
        self, model: Unravelling, ket: Ket, log: Log, stop: float, outputs: int
    ) -> tuple[Ket, Log]:
        bench, rng, tol = self._bench, self._rng, self._experiment.tol
        sector = self._enter(atlas := bench.atlas(model), ket, log)
        log.clock[[loop.HAZARD, loop.STEP]] = self._hazard(), np.inf
        span, work = float(log.times[-1] - log.times[0]), bench.workspace(1)
        while True:
            status = loop.advance(rng, model.layout, log, work, stop, outputs, tol, span)
            sector, log = atlas.by_address[log.cursor[SECTOR]], self._resumed(log)
            psi, self._dimension = (
                work[0, : len(sector.kets)],
                max(self._dimension, len(sector.kets)),
            )
            if status == loop.DONE:
                return Ket(sector.kets, psi.copy()), log
            if atlas.is_full:
                sector = self._enter(atlas := bench.atlas(model), Ket(sector.kets, psi.copy()), log)
            if status == loop.NEEDS_LINK:
                atlas.link(sector, int(log.cursor[loop.KRAUS]))
            elif status == loop.NEEDS_BATH:
                self._enter(atlas, Ket(*sector.baths[log.cursor[loop.JUMP]].jumped(psi, rng)), log)
            work = bench.workspace(atlas.largest)

    def _hopped(self, ket: Ket, log: Log, stop: float, outputs: int) -> tuple[Ket, Log]:
        model = self._experiment.model
        forms = model.table.forms @ ket.points[0]
        while hop(self._rng, model.layout, model.table, log, forms, stop, outputs) != loop.DONE:
            log = self._resumed(log)
        return Ket(forms[None, : ket.points.shape[1]], ket.amplitudes), log

    def _turned(
        self, model: Unravelling, ket: Ket, log: Log, stop: float, outputs: int
    ) -> tuple[Ket, Log]:
        """In the rotating frame, and back out of it wherever the phase is read."""
        assert model.carrier is not None and model.rotating is not None
        legs = [(stop, outputs)]
        if model.carrier.is_read:
            # An output is recorded at the start of the leg after it, when the phase is right.
            due = range(log.cursor[loop.OUTPUT], outputs)
            legs[:0] = [(float(log.times[k]), k) for k in due]
        for end, count in legs:
            duration = end - log.clock[loop.TIME]
            ket, log = self._evolved(model.rotating, ket, log, end, count)
            phases = duration * model.carrier.energies(ket.points)
            ket = Ket(ket.points, np.exp(-1j * phases) * ket.amplitudes)
            self._radians += float(np.ptp(phases))
        return ket, log

    def _moved(
        self, model: Unravelling, ket: Ket, log: Log, stop: float, outputs: int
    ) -> tuple[Ket, Log]:
        """On to the time ``stop``, with the outputs before ``outputs``."""
        if model is self._experiment.model and self._bench.is_classical and len(ket.points) == 1:
            return self._hopped(ket, log, stop, outputs)
        if model.carrier and model.carrier.is_fast(ket.points, log.times[-1] - log.times[0]):
            return self._turned(model, ket, log, stop, outputs)
        return self._evolved(model, ket, log, stop, outputs)

    def _count(self, model: Unravelling, log: Log) -> None:
        if model.names:
            self._fired[self._experiment.channels[model]] += log.cursor[FIRED:]
        self._jumps += int(log.cursor[JUMPS])
        self._exposure += float(log.clock[EXPOSURE])

    def _staged(self, stage: Stage, ket: Ket) -> Ket:
        if isinstance(stage, Stretch):
            log = new_log(stage.model, np.array(stage[1:], float), 0)
            ket, log = self._moved(stage.model, ket, log, float(stage.stop), 2)
            self._count(stage.model, log)
            self._edge = np.maximum(self._edge, log.values.real.max(axis=0))
            return cleaned(*ket)
        images = [image_of(K, self._experiment.model.space, ket.points) for K in stage]
        after = [image.matrix @ ket.amplitudes for image in images]
        weights = np.array([np.vdot(x, x).real for x in after])
        self._weight *= weights.sum()
        if not self._weight:
            return ket
        k = self._draws.choice(weights, EVENT)
        return cleaned(images[k].ends, after[k])

    def _kicked(self, kick: Kick, ket: Ket) -> Ket:
        self._weight *= kick.weights.sum()
        for stage in kick.branches[self._draws.choice(kick.weights, EVENT)] if self._weight else ():
            ket = self._staged(stage, ket)
        return ket

    def _measured(self, ket: Ket) -> Ket:
        """With definite charges."""
        if len(ket.points) == 1 or not len(charges := self._experiment.charges):
            return ket
        which = distinct(ket.points @ charges.T)[1]
        kept = which == which[self._draws.choice(abs(ket.amplitudes) ** 2, INITIAL)]
        return cleaned(ket.points[kept], ket.amplitudes[kept])

    def __call__(self) -> Shot:
        experiment = self._experiment
        model, times, rows = experiment.model, experiment.times, experiment.mixing.shape[1]
        ket, summand = experiment.source(self._draws)
        if (turn := experiment.turns[summand]) is not None:
            ket = self._staged(turn, ket)
        log, done = new_log(model, times, _FIRST_CLICKS * ("clicks" in experiment.keep)), 0
        traces = np.zeros(len(times))
        for kick in (*experiment.kicks, None):
            stop = float(times[-1]) if kick is None else kick.time
            outputs = len(times) if kick is None else int(times.searchsorted(stop))
            ket = self._measured(ket) if kick is None else ket
            ket, log = self._moved(model, ket, log, stop, outputs)
            traces[done:outputs] = self._weight
            log.values[done:outputs] *= self._weight
            if kick is not None:
                ket, done = self._kicked(kick, ket), outputs
                if not self._weight:
                    break
        self._count(model, log)
        observed = np.einsum("tr,tro->to", log.values[:, :rows], experiment.mixing)
        read = model.layout.offsets[3] - model.layout.offsets[2]
        edges = np.maximum(log.values[:, read:].real, traces[:, None] * self._edge)
        return Shot(
            np.hstack([observed, edges]),
            log.charges,
            log.clicks[: log.cursor[CLICKS]].copy(),
            cleaned(*ket) if "state" in experiment.keep else None,
            self._weight,
            self._jumps,
            self._exposure,
            self._dimension,
            traces,
            self._fired,
            self._draws.rarest,
            log.values[:, :read] if read > rows else _NO_GAUGES,
            self._radians,
        )
