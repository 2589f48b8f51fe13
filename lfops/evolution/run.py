"""One pass of an evolution over its time grid."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from lfops.basis.subspace import Subspace
from lfops.basis.window import block_forms
from lfops.evolution.checkpoint import Checkpoint
from lfops.evolution.flow import TIGHTEST, Flow
from lfops.evolution.moving_window import MovingWindow
from lfops.evolution.scaled_flow import ScaledFlow
from lfops.integrators.step import Step
from lfops.kernels.threads import serial_blas
from lfops.krylov.base import EPS, norm
from lfops.problem.observables import Recorder
from lfops.problem.problem import Problem
from lfops.runtime.info import Info
from lfops.runtime.progress import progress
from lfops.states.matching import relabelled
from lfops.states.pieces import StoredVector
from lfops.states.state import State, as_stored, from_piece

_WORTH_FOLDING = 2000  # unknowns; below, a product is mostly the cost of calling it
_TRACE_ROUNDING = 4 * EPS  # of two pairwise sums of probabilities


class Method(NamedTuple):
    subspace: Subspace
    """The sectors that are followed."""
    is_windowed: bool = False
    executor: Any = None
    is_scaled: bool = False
    """Whether small entries keep their own digits."""

    def name(self, integrators: set[str]) -> str:
        notes = {
            ", on a window": self.is_windowed,
            ", sector by sector": self.executor is not None,
            ", entry by entry": self.is_scaled,
        }
        steps = " and ".join(sorted(integrators)) or "no step"
        return steps + "".join(note for note, holds in notes.items() if holds)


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
    """Steps from the first output time to the last, recording on the way."""

    def __init__(self, problem: Problem, recorder: Recorder, method: Method) -> None:
        self.problem, self.recorder = problem, recorder
        self.restart(method)

    def restart(self, method: Method) -> None:
        problem, recorder, subspace = self.problem, self.recorder, method.subspace
        self.method, self.statistics, self.integrators = method, Statistics(), set[str]()
        self.watch = problem.watch([word for row in recorder.rows for word in row.words])
        self.watch.beyond = {} if method.is_scaled else None
        self._flow: Flow | None = None
        self._moving: MovingWindow | None = None
        if method.is_windowed and len(forms := block_forms(subspace)):
            self._moving = MovingWindow(subspace, forms, problem.tol / 2)
            subspace = min(problem.initial_subspace, subspace, key=lambda part: part.estimate)
        x = problem.start(subspace)
        self._trace = subspace.trace_of(x)
        if self._moving is not None:
            x, subspace = self._moving.begin(subspace, x), self._moving.window.subspace
        self.at = Position(subspace, x, float(recorder.times[0]), 0)

    def state(self, x: np.ndarray, **facts: Any) -> State:
        equation, subspace = self.problem.equation, self.at.subspace
        facts = facts or {
            "basis": equation.basis,
            "dimension": subspace.dim,
            "error": self.problem.tol,
        }
        is_physical = equation.keeps_trace and equation.keeps_hermiticity
        return from_piece(StoredVector(subspace, x.copy(), is_physical), Info(**facts))

    def _record(self, k: int, x: np.ndarray) -> None:
        recorder = self.recorder
        recorder.linear[k] = recorder.matrix(self.at.subspace) @ x
        self.watch.look(self.at.subspace, x)
        if recorder.needs_states:
            recorder.record_state(k, self.state(x))

    def _record_within(self, flow: Flow, step: Step) -> int:
        """Returns the number of outputs done after it. The spare vector is left at its end."""
        recorder, times, (subspace, _, start, done) = self.recorder, self.recorder.times, self.at
        due = range(done, int(times.searchsorted(step.end, "right")))
        is_linear = not recorder.needs_states and recorder.prefers_basis(subspace, len(due))
        if is_linear and (flow.is_plain(step) or recorder.reads_populations(subspace)):
            measured = recorder.measure(subspace, step.basis[: len(step.weights(times[done]))])
            for k in due:
                weights = step.weights(times[k])
                recorder.linear[k] = weights @ measured[: len(weights)]
        elif due:
            for k in due:
                flow.vector(step, start, times[k], self._spare)
                self._record(k, self._spare)
            if times[k] < step.end:
                flow.vector(step, start, step.end, self._spare)
        self.watch.look_within(subspace, step, start)
        return due.stop

    def _can_fold(self, subspace: Subspace, x: np.ndarray) -> bool:
        """Whether the state is Hermitian and stays so, and real arithmetic is worth setting up."""
        equation = self.problem.equation
        if x.dtype.kind != "c" or len(x) < _WORTH_FOLDING or self.method.is_scaled:
            return False
        if equation.depends_on_time or not (equation.keeps_hermiticity and subspace.is_own_mirror):
            return False
        return norm(x - x[subspace.mirrored].conj()) <= TIGHTEST * norm(x)

    def _advance(self) -> None:
        """Take one step, or move the window so that the next attempt can."""
        times, statistics, (subspace, x, t, done) = self.recorder.times, self.statistics, self.at
        stop = float(times[-1])
        if times[done] == t:
            self._record(done, x)
            self.at = self.at._replace(done=done + 1)
            return
        if self._flow is None:
            self.recorder.matrix(subspace)  # Now, so that its temporaries precede the workspace.
            kind = ScaledFlow if self.method.is_scaled else Flow
            self._flow = kind.on(self.problem, subspace, np.isrealobj(x))
            x = x.astype(self._flow.dtype, copy=False)
            if self._can_fold(subspace, x):
                self._flow.fold(subspace.mirrored)
            self._spare = np.empty_like(x)
        flow = self._flow
        applications, span = flow.applications, flow.rounding
        # Half of the tolerance is for the steps, and half for the window.
        rate = self.problem.tol / (2 * subspace.norm_ratio * (stop - times[0]))
        step = flow.step(x, t, stop, rate, times[done:])
        flow.vector(step, t, step.end, self._spare)
        rounding = EPS * (flow.rounding - span)
        statistics.dimension = max(statistics.dimension, subspace.dim)
        if self._moving is not None:
            share = (step.end - t) / (stop - t)
            if bounds := self._moving.review(x, self._spare, share, rounding + _TRACE_ROUNDING):
                statistics.applications += flow.applications - applications
                self._flow = None  # Frees one workspace before the next is made.
                del flow, step, self._spare
                moved = self._moving.move(subspace, x, *bounds)
                self.at = Position(self._moving.window.subspace, moved, t, done)
                return
        done = self._record_within(flow, step)
        statistics.applications += flow.applications - applications
        self.integrators.add(flow.integrator)
        statistics.steps += step.parts
        statistics.truncation += step.error * subspace.norm_ratio
        statistics.rounding += rounding
        self.at, self._spare = Position(subspace, self._spare, step.end, done), x

    def finish(self, checkpoint: Checkpoint | None = None) -> None:
        times = self.recorder.times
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
                abs(subspace.trace_of(x) - self._trace) * self.problem.equation.keeps_trace
            )
            if checkpoint is not None:
                checkpoint.write(self._progress())

    def _progress(self) -> dict[str, Any]:
        subspace, x, t, done = self.at
        moving = self._moving
        return {
            "state": from_piece(StoredVector(subspace, x)),
            "time": t,
            "linear": self.recorder.linear[:done, : len(self.recorder.rows)],
            "called": [values[:done] for values in self.recorder.called.values()],
            "states": self.recorder.states[:done],
            "tally": asdict(self.statistics),
            "cutoff_weights": list(self.watch.weights.values()),
            "window": moving and (moving.window.low, moving.window.high, moving.discarded),
        }

    def resume(self, saved: dict[str, Any] | None) -> None:
        if not saved:
            return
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
        self.recorder.linear[:done, : len(self.recorder.rows)] = saved["linear"]
        self.recorder.called = dict(zip(self.recorder.called, saved["called"], strict=True))
        self.recorder.states = [relabelled(state, sites) for state in saved["states"]]
        self.statistics = Statistics(**saved["tally"])
        self.watch.weights = dict(zip(self.watch.weights, saved["cutoff_weights"], strict=True))
        self.at = Position(subspace, x, saved["time"], done)
