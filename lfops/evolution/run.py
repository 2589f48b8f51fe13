"""One pass of an evolution over its time grid."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from lfops.basis.cutoff import CutoffWatch
from lfops.basis.reduction import invariant_subspace
from lfops.basis.subspace import Subspace
from lfops.evolution.checkpoint import Checkpoint
from lfops.evolution.flow import BYTES_PER_POINT, Flow
from lfops.evolution.moving_window import MovingWindow
from lfops.evolution.scaled_flow import ScaledFlow
from lfops.integrators.step import Step
from lfops.integrators.timeline import Timeline
from lfops.kernels.threads import serial_blas
from lfops.kernels.vectors import combine
from lfops.krylov.base import EPS
from lfops.problem.equation import MasterEquation
from lfops.problem.observables import Recorder
from lfops.runtime.info import Info
from lfops.runtime.progress import progress
from lfops.states.matching import relabelled
from lfops.states.pieces import StoredVector
from lfops.states.state import State, as_stored, from_piece, support_of


class Task(NamedTuple):
    equation: MasterEquation
    timeline: Timeline | None
    rho0: State
    times: np.ndarray
    tol: float
    max_step: float | None
    store_states: bool
    is_scaled: bool = False
    """Whether small entries keep their own digits."""


@dataclass
class Statistics:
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

    subspace: Subspace
    x: np.ndarray
    t: float
    done: int


class Run:
    """With ``forms``, a window along them follows the weight through the subspace."""

    def __init__(
        self,
        task: Task,
        recorder: Recorder,
        watch: CutoffWatch,
        subspace: Subspace,
        forms: Any = (),
    ) -> None:
        self.task, self.recorder, self.watch, self.statistics = task, recorder, watch, Statistics()
        self.states: list[State] = []
        self._moving = MovingWindow(subspace, forms, task.tol / 2) if len(forms) else None
        self._flow: Flow | None = None
        if self._moving is None:
            subspace.require(BYTES_PER_POINT, "The evolution")
            subspace.require(8 * len(task.times) * task.store_states, "Storing every state")
        else:
            start = invariant_subspace(subspace.joint, [], support_of(task.rho0, subspace.joint))
            subspace = min(start, subspace, key=lambda candidate: candidate.estimate)
        x = task.equation.vector(task.rho0, subspace)
        self._trace = subspace.trace_of(x)
        if self._moving is not None:
            x, subspace = self._moving.begin(subspace, x), self._moving.window.subspace
        self.at = Position(subspace, x, float(task.times[0]), 0)

    def state(self, x: np.ndarray, **facts: Any) -> State:
        equation, subspace = self.task.equation, self.at.subspace
        info = Info(
            **facts or {"basis": equation.basis, "dimension": subspace.dim, "error": self.task.tol}
        )
        return from_piece(
            StoredVector(subspace, x.copy(), equation.keeps_trace and equation.keeps_hermiticity),
            info,
        )

    def _record(self, k: int, x: np.ndarray) -> None:
        recorder = self.recorder
        recorder.linear[k] = recorder.matrix(self.at.subspace) @ x
        self.watch.look(self.at.subspace, x)
        if recorder.functions or self.task.store_states:
            state = self.state(x)
            for name, function in recorder.functions.items():
                recorder.called[name][k:] = [function(state)]
            if self.task.store_states:
                self.states[k:] = [state]

    def _record_within(self, step: Step) -> int:
        """Returns the number of outputs done after it. The spare vector is left at its end."""
        recorder, times, (subspace, _, start, done) = self.recorder, self.task.times, self.at
        due = range(done, int(times.searchsorted(step.end, "right")))
        only_rows = not recorder.functions and not self.task.store_states
        if only_rows and recorder.prefers_basis(subspace, len(due)):
            measured = recorder.measure(subspace, step.basis[: len(step.weights(times[done]))])
            for k in due:
                weights = step.weights(times[k])
                recorder.linear[k] = weights @ measured[: len(weights)]
        elif due:
            for k in due:
                combine(step.basis, step.weights(times[k]), self._spare)
                self._record(k, self._spare)
            if times[k] < step.end:
                combine(step.basis, step.weights(step.end), self._spare)
        self.watch.look_within(subspace, step, start)
        return due.stop

    def _advance(self) -> None:
        """Take one step, or move the window so that the next attempt can."""
        task, statistics, (subspace, x, t, done) = self.task, self.statistics, self.at
        stop = float(task.times[-1])
        if task.times[done] == t:
            self._record(done, x)
            self.at = self.at._replace(done=done + 1)
            return
        if self._flow is None:
            self.recorder.matrix(subspace)  # Now, so that its temporaries precede the workspace.
            kind = ScaledFlow if task.is_scaled else Flow
            self._flow = kind.on(
                task.equation, subspace, task.timeline, np.isrealobj(x), task.max_step
            )
            x = x.astype(self._flow.dtype, copy=False)
            self._spare = np.empty_like(x)
        flow = self._flow
        applications, span = flow.applications, flow.rounding
        step = flow.step(x, t, stop, task.tol / (2 * subspace.norm_ratio * (stop - task.times[0])))
        combine(step.basis, step.weights(step.end), self._spare)
        rounding = EPS * (flow.rounding - span)
        statistics.dimension = max(statistics.dimension, subspace.dim)
        if self._moving is not None:
            share = (step.end - t) / (stop - t)
            if bounds := self._moving.review(x, self._spare, share, rounding + 4 * EPS):
                statistics.applications += flow.applications - applications
                self._flow = None  # Frees one workspace before the next is made.
                del flow, step, self._spare
                moved = self._moving.move(subspace, x, *bounds)
                self.at = Position(self._moving.window.subspace, moved, t, done)
                return
        done = self._record_within(step)
        statistics.applications += flow.applications - applications
        statistics.steps += 1
        statistics.truncation += step.error * subspace.norm_ratio
        statistics.rounding += rounding
        self.at, self._spare = Position(subspace, self._spare, step.end, done), x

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
            self._flow, statistics, (subspace, x, *_) = None, self.statistics, self.at
            statistics.dimension = max(statistics.dimension, subspace.dim)
            statistics.discarded = 0.0 if self._moving is None else abs(self._moving.discarded)
            statistics.drift = (
                abs(subspace.trace_of(x) - self._trace) * self.task.equation.keeps_trace
            )
            if checkpoint is not None:
                checkpoint.write(self._progress())
        return self

    def _progress(self) -> dict[str, Any]:
        subspace, x, t, done = self.at
        moving = self._moving
        return {
            "state": from_piece(StoredVector(subspace, x)),
            "time": t,
            "linear": self.recorder.linear[:done],
            "called": [values[:done] for values in self.recorder.called.values()],
            "states": self.states[:done],
            "tally": asdict(self.statistics),
            "cutoff_weights": list(self.watch.weights.values()),
            "window": moving and (moving.window.low, moving.window.high, moving.discarded),
        }

    def resume(self, saved: dict[str, Any]) -> None:
        sites, done = self.at.subspace.joint.sites, len(saved["linear"])
        stored = as_stored(relabelled(saved["state"], sites))
        assert stored is not None
        subspace, x = stored.subspace, stored.vector
        if self._moving is None:
            subspace = self.at.subspace
        else:
            *bounds, discarded = saved["window"]
            x, subspace = self._moving.move(subspace, x, *bounds), self._moving.window.subspace
            self._moving.discarded = discarded
        self.recorder.linear[:done] = saved["linear"]
        self.recorder.called = dict(zip(self.recorder.called, saved["called"], strict=True))
        self.states = [relabelled(state, sites) for state in saved["states"]]
        self.statistics = Statistics(**saved["tally"])
        self.watch.weights = dict(zip(self.watch.weights, saved["cutoff_weights"], strict=True))
        self.at = Position(subspace, x, saved["time"], done)
