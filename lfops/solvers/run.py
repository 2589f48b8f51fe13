"""One pass of an evolution over its time grid."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from lfops.info import Info
from lfops.kernels.threads import serial_blas
from lfops.kernels.vectors import combine
from lfops.krylov.base import EPS, Step
from lfops.krylov.timeline import Timeline
from lfops.progress import progress
from lfops.solvers.checkpoint import Checkpoint
from lfops.solvers.flow import BYTES_PER_POINT, Flow
from lfops.solvers.follower import Follower
from lfops.solvers.model import Model
from lfops.solvers.observables import Recorder
from lfops.solvers.scaled_flow import ScaledFlow
from lfops.spaces.reduction import invariant_region
from lfops.spaces.region import Region
from lfops.states.cutoff import CutoffWatch
from lfops.states.matching import relabelled
from lfops.states.pieces import Stored
from lfops.states.state import State, as_stored, from_piece, support_of


class Task(NamedTuple):
    model: Model
    timeline: Timeline | None
    rho0: State
    times: np.ndarray
    tol: float
    max_step: float | None
    store_states: bool
    is_scaled: bool = False
    """Whether small entries keep their own digits."""


@dataclass
class Tally:
    """Work done, and errors in trace norm. Each adds up over independent sectors."""

    dimension: int = 0
    applications: int = 0
    steps: int = 0
    truncation: float = 0.0
    rounding: float = 0.0
    discarded: float = 0.0
    drift: float = 0.0


class Position(NamedTuple):
    """Replaced as a whole, so that an interruption never finds it half updated."""

    region: Region
    x: np.ndarray
    t: float
    done: int


class Run:
    """With ``forms``, a window along them follows the weight through the region."""

    def __init__(
        self, task: Task, recorder: Recorder, watch: CutoffWatch, region: Region, forms: Any = ()
    ) -> None:
        self.task, self.recorder, self.watch, self.tally = task, recorder, watch, Tally()
        self.states: list[State] = []
        self._follower = Follower(region, forms, task.tol / 2) if len(forms) else None
        self._flow: Flow | None = None
        if self._follower is None:
            region.require(BYTES_PER_POINT, "The evolution")
            region.require(8 * len(task.times) * task.store_states, "Storing every state")
        else:
            start = invariant_region(region.frame, [], support_of(task.rho0, region.frame))
            region = min(start, region, key=lambda candidate: candidate.estimate)
        x = task.model.vector(task.rho0, region)
        self._trace = region.trace_of(x)
        if self._follower is not None:
            x, region = self._follower.begin(region, x), self._follower.window.region
        self.at = Position(region, x, float(task.times[0]), 0)

    def state(self, x: np.ndarray, **facts: Any) -> State:
        model, region = self.task.model, self.at.region
        info = Info(
            **facts or {"basis": model.basis, "dimension": region.dim, "error": self.task.tol}
        )
        return from_piece(
            Stored(region, x.copy(), model.keeps_trace and model.keeps_hermiticity), info
        )

    def _record(self, k: int, x: np.ndarray) -> None:
        recorder = self.recorder
        recorder.linear[k] = recorder.matrix(self.at.region) @ x
        self.watch.look(self.at.region, x)
        if recorder.functions or self.task.store_states:
            state = self.state(x)
            for name, function in recorder.functions.items():
                recorder.called[name][k:] = [function(state)]
            if self.task.store_states:
                self.states[k:] = [state]

    def _record_within(self, step: Step) -> int:
        """Returns the number of outputs done after it. The spare vector is left at its end."""
        recorder, times, (region, _, start, done) = self.recorder, self.task.times, self.at
        due = range(done, int(times.searchsorted(step.end, "right")))
        only_rows = not recorder.functions and not self.task.store_states
        if only_rows and recorder.prefers_basis(region, len(due)):
            measured = recorder.measure(region, step.basis[: len(step.weights(times[done]))])
            for k in due:
                weights = step.weights(times[k])
                recorder.linear[k] = weights @ measured[: len(weights)]
        elif due:
            for k in due:
                combine(step.basis, step.weights(times[k]), self._spare)
                self._record(k, self._spare)
            if times[k] < step.end:
                combine(step.basis, step.weights(step.end), self._spare)
        self.watch.look_within(region, step, start)
        return due.stop

    def _advance(self) -> None:
        """Take one step, or move the window so that the next attempt can."""
        task, tally, (region, x, t, done) = self.task, self.tally, self.at
        stop = float(task.times[-1])
        if task.times[done] == t:
            self._record(done, x)
            self.at = self.at._replace(done=done + 1)
            return
        if self._flow is None:
            self.recorder.matrix(region)  # Now, so that its temporaries precede the workspace.
            kind = ScaledFlow if task.is_scaled else Flow
            self._flow = kind.on(task.model, region, task.timeline, np.isrealobj(x), task.max_step)
            x = x.astype(self._flow.dtype, copy=False)
            self._spare = np.empty_like(x)
        flow = self._flow
        applications, span = flow.applications, flow.rounding
        step = flow.step(x, t, stop, task.tol / (2 * region.norm_ratio * (stop - task.times[0])))
        combine(step.basis, step.weights(step.end), self._spare)
        rounding = EPS * (flow.rounding - span)
        tally.dimension = max(tally.dimension, region.dim)
        if self._follower is not None:
            share = (step.end - t) / (stop - t)
            if bounds := self._follower.review(x, self._spare, share, rounding + 4 * EPS):
                tally.applications += flow.applications - applications
                self._flow = None  # Frees one workspace before the next is made.
                del flow, step, self._spare
                moved = self._follower.move(region, x, *bounds)
                self.at = Position(self._follower.window.region, moved, t, done)
                return
        done = self._record_within(step)
        tally.applications += flow.applications - applications
        tally.steps += 1
        tally.truncation += step.error * region.norm_ratio
        tally.rounding += rounding
        self.at, self._spare = Position(region, self._spare, step.end, done), x

    def finish(self, checkpoint: Checkpoint | None = None) -> "Run":
        times = self.task.times
        try:
            with serial_blas(), progress("evolve", float(np.ptp(times))) as report:
                while self.at.done < len(times):
                    if checkpoint is not None and checkpoint.is_due:
                        checkpoint.write(self._progress())
                    self._advance()
                    report(self.at.t - times[0])
        finally:
            self._flow, tally, (region, x, *_) = None, self.tally, self.at
            tally.dimension = max(tally.dimension, region.dim)
            tally.discarded = 0.0 if self._follower is None else abs(self._follower.discarded)
            tally.drift = abs(region.trace_of(x) - self._trace) * self.task.model.keeps_trace
            if checkpoint is not None:
                checkpoint.write(self._progress())
        return self

    def _progress(self) -> dict[str, Any]:
        region, x, t, done = self.at
        follower = self._follower
        return {
            "state": from_piece(Stored(region, x)),
            "time": t,
            "linear": self.recorder.linear[:done],
            "called": [values[:done] for values in self.recorder.called.values()],
            "states": self.states[:done],
            "tally": asdict(self.tally),
            "cutoff_weights": list(self.watch.weights.values()),
            "window": follower and (follower.window.low, follower.window.high, follower.discarded),
        }

    def resume(self, saved: dict[str, Any]) -> None:
        sites, done = self.at.region.frame.sites, len(saved["linear"])
        stored = as_stored(relabelled(saved["state"], sites))
        assert stored is not None
        region, x = stored.region, stored.vector
        if self._follower is None:
            region = self.at.region
        else:
            *bounds, discarded = saved["window"]
            x, region = self._follower.move(region, x, *bounds), self._follower.window.region
            self._follower.discarded = discarded
        self.recorder.linear[:done] = saved["linear"]
        self.recorder.called = dict(zip(self.recorder.called, saved["called"], strict=True))
        self.states = [relabelled(state, sites) for state in saved["states"]]
        self.tally = Tally(**saved["tally"])
        self.watch.weights = dict(zip(self.watch.weights, saved["cutoff_weights"], strict=True))
        self.at = Position(region, x, saved["time"], done)
