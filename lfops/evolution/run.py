"""One pass of an evolution over its time grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.algebra.sites import Oscillator
from lfops.assembly.functionals import traceable
from lfops.basis.half import halving
from lfops.basis.subspace import Subspace
from lfops.basis.window import block_forms
from lfops.evolution.checkpoint import Checkpoint
from lfops.evolution.events import Change, Event, applied_to
from lfops.evolution.flow import TIGHTEST, Flow
from lfops.evolution.moving_window import MovingWindow
from lfops.evolution.peaks import peak_effect, peaks_between
from lfops.evolution.scaled_flow import ScaledFlow
from lfops.evolution.shrinking import error_gain, image_size, size_of, unit_near
from lfops.evolution.small_sector import SMALL_DRIVEN
from lfops.evolution.statistics import Statistics
from lfops.integrators.step import Step
from lfops.kernels.threads import serial_blas
from lfops.krylov.base import EPS, TINY, norm
from lfops.problem.observables import Recorder
from lfops.problem.problem import Problem
from lfops.runtime.info import Info
from lfops.runtime.progress import progress
from lfops.states.matching import relabelled
from lfops.states.pieces import StoredVector
from lfops.states.state import State, as_stored, from_piece
from lfops.states.validity import SLACK, solver_noise

_WORTH_HALVING = 8_000  # unknowns; below, the set-up of a half costs more than a short run
_HARMLESS_GAIN = 10  # an event that keeps the trace and has no larger terms magnifies no error
_LARGEST_FALL = 100  # of the state within one step, which loses as many of its digits
_SHORTER = 2  # than the longest step that would keep to this, as a margin
_TRACE_ROUNDING = 4 * EPS  # of two pairwise sums of probabilities


class Method(NamedTuple):
    subspace: Subspace
    """The sectors that are followed."""
    is_windowed: bool = False
    executor: Any = None
    is_scaled: bool = False
    """Whether small entries keep their own digits."""
    tol: float = math.inf
    """It replaces the problem's tolerance if it is smaller."""

    def name(self, integrators: set[str]) -> str:
        notes = {
            ", on a window": self.is_windowed,
            ", sector by sector": self.executor is not None,
            ", entry by entry": self.is_scaled,
        }
        steps = " and ".join(sorted(integrators)) or "no step"
        return steps + "".join(note for note, holds in notes.items() if holds)


class Position(NamedTuple):
    """Replaced as a whole, so that an interruption never finds it half updated."""

    subspace: Subspace
    x: np.ndarray
    t: float
    done: int


class Schedule(NamedTuple):
    """The events of a run, and how it goes on where one leads out of the subspace."""

    events: Sequence[Event] = ()
    after: Callable[[Change, State, bool], State] | None = None
    """Is also told whether small entries matter."""
    choose: Callable[[Problem, bool], Method] | None = None
    """Is also told whether more events follow."""


def _largest(a: dict[Oscillator, float], b: dict[Oscillator, float]) -> dict[Oscillator, float]:
    return a | {mode: max(value, a.get(mode, 0.0)) for mode, value in b.items()}


class Run:
    """Steps from the first output time to the last, recording on the way.

    After an event, ``problem`` may start from the state that it left, at the time ``origin``.
    That state is in the ``origin_unit``, and the vector of the present one in the ``unit``.
    """

    least_size = 1e-290
    """The tolerance is relative to a state that loses its trace, down to this size."""

    def __init__(
        self, problem: Problem, recorder: Recorder, method: Method, schedule: Schedule | None = None
    ) -> None:
        self._first, self.recorder, self.schedule = problem, recorder, schedule or Schedule()
        self.restart(method)

    def restart(self, method: Method) -> None:
        problem, recorder = self._first, self.recorder
        self.statistics, self.integrators = Statistics(), set[str]()
        self.watch, self.unit, self._longest = problem.watch(), 1.0, math.inf
        self._missed: tuple[float, dict[Oscillator, float]] = math.nan, {}
        self.is_confirmed = False
        """Whether its faint means agree with those of a rougher run."""
        self.watch.beyond = {} if method.is_scaled else None
        self.passed, self.is_normalised, self._discarded = 0, True, 0.0
        self._peaks = peaks_between(problem, *recorder.times[[0, -1]])
        self._begin(problem, method, float(recorder.times[0]), 0)

    def _begin(self, problem: Problem, method: Method, t: float, done: int) -> None:
        subspace, moving = method.subspace, None
        self._tol = min(problem.tol, method.tol)
        if method.is_windowed and len(forms := block_forms(subspace)):
            moving = MovingWindow(subspace, forms, self._tol / 2)
            moving.discarded = self._discarded
            subspace = min(problem.initial_subspace, subspace, key=lambda part: part.estimate)
        x = problem.start(subspace)
        self._trace = subspace.trace_of(x) + self._discarded
        if moving is not None:
            x, subspace = moving.begin(subspace, x), moving.subspace
        self.watch.lines.look(subspace, x)
        self._flow: Flow | None = None
        self._is_hermitian: bool | None = None
        self.problem, self.method, self._moving, self.origin = problem, method, moving, t
        self.at, self.origin_unit = Position(subspace, x, t, done), self.unit

    @property
    def keeps_hermiticity(self) -> bool:
        changes = (change for _, change in self.schedule.events[: self.passed])
        return self.problem.equation.keeps_hermiticity and all(c.keeps_hermiticity for c in changes)

    @property
    def next_event(self) -> float:
        events = self.schedule.events
        return events[self.passed].time if self.passed < len(events) else math.inf

    def _go_on(self, state: State, t: float, done: int) -> None:
        """From a state that may lie in another subspace, and need another method."""
        assert self.schedule.choose is not None
        stored = as_stored(state)
        assert stored is not None
        self.unit *= (unit := unit_near(size_of(stored.subspace, stored.vector), self.unit))
        problem = self._first.starting_from(state / unit)
        method = self.schedule.choose(problem, self.passed < len(self.schedule.events))
        method = method._replace(is_scaled=self.method.is_scaled, tol=self.method.tol)
        self._begin(problem, method, t, done)

    def _rescale(self, size: float) -> None:
        """Change the unit, so that a vector of this size is of order one."""
        if (unit := unit_near(size, self.unit)) != 1:
            self.at = self.at._replace(x=self.at.x / unit)
            self.unit, self._trace = self.unit * unit, self._trace / unit

    def _error_shares(self, x: np.ndarray) -> np.ndarray | None:
        """How a relative error is spread over the entries, if not evenly."""
        statistics, flow, rho0 = self.statistics, self._flow, self._first.rho0
        if not self.method.is_scaled and (statistics.steps or self.passed):
            return None
        assert isinstance(rho0, State)
        shares = (
            np.maximum(abs(x), flow.units * (x != 0)) if isinstance(flow, ScaledFlow) else abs(x)
        )
        return shares + solver_noise(rho0) / (max(statistics.relative, EPS) * len(x) ** 0.5)

    def _apply_event(self, change: Change, old: np.ndarray) -> None:
        """``old`` is the vector on the whole of its subspace."""
        subspace, x, t, done = self.at
        whole, is_here = subspace.whole, self._moving is None and not self.method.executor
        kernel = change.kernel_on(whole, self.problem.equation.words) if is_here else None
        if kernel is not None and change.keeps_hermiticity:
            self.watch.look(whole, old)
            new = applied_to(kernel, old)
            self._flow = self._flow if new.dtype == x.dtype else None
            new = new if subspace is whole else whole.transfer(new, subspace)
            self.at, self.passed = Position(subspace, new, t, done), self.passed + 1
            self._rescale(size_of(subspace, new))
        else:
            assert self.schedule.after is not None
            self._flow = None  # Frees the workspace before the event needs its own.
            state = self.schedule.after(change, self._state(old), self.method.is_scaled)
            self._discarded = self._discarded if self._moving is None else self._moving.discarded
            self.passed += 1
            self.statistics.truncation += self.unit * state.info.get("error", 0.0)
            self._go_on(state, t, done)

    def _look_through(
        self, change: Change, subspace: Subspace, x: np.ndarray, growth: float
    ) -> None:
        """Watch the cutoffs beside what an event leaves of x, which is of size one."""
        watch, (when, carried) = self.watch, self._missed
        earlier, watch.missing = watch.missing, {}
        watch.look_through(
            subspace, x, partial(image_size, change, subspace, 1 / growth), self._first.cut_modes
        )
        # What the last event missed is magnified like any error. With time between the events the
        # state forgets more than that, so only those at one time add up.
        factor = max(1.0, error_gain(change, subspace, None) / growth) if carried else 1.0
        both = _largest(watch.missing, {mode: share * factor for mode, share in carried.items()})
        self._missed = self.at.t, both if when == self.at.t else watch.missing
        watch.missing = _largest(earlier, both)
        if watch.beyond is not None:
            watch.beyond = _largest(watch.beyond, both)

    def pass_event(self) -> None:
        (subspace, x, *_), change = self.at, self.schedule.events[self.passed].change
        unit, before, size = self.unit, subspace.trace_of(x), size_of(subspace, x)
        drift, old = before - self._trace, subspace.expanded(x)
        # What a window has left out is in no vector, and a propagator takes only states.
        is_probed = self._moving is None and isinstance(change.action, Polynomial)
        shares = self._error_shares(old) if is_probed else None
        self._apply_event(change, old)
        self.watch.look(*self.at[:2])
        after, ratio = self.at.subspace.trace_of(self.at.x), self.unit / unit
        growth = ratio * size_of(*self.at[:2]) / (size or 1)
        is_kept = abs(ratio * after - before) <= max(self.problem.tol, SLACK) * size
        is_kept &= change.keeps_hermiticity
        self.is_normalised &= is_kept
        # An outcome that the user has divided by its probability keeps the trace too.
        if size and (not is_kept or (is_probed and change.largest_gain > _HARMLESS_GAIN)):
            if growth and isinstance(change.action, Polynomial):
                self._look_through(change, subspace.whole, old / size, growth)
            shares = None if shares is None else shares / size
            gain = error_gain(change, subspace.whole, shares) if is_probed else change.largest_gain
            self.statistics.magnify(gain / max(growth, EPS * EPS * gain, TINY))
        # The errors so far grow with the state, if the event makes that larger.
        self.statistics.truncation *= max(1.0, growth)
        self._trace = after - drift

    def _state(self, x: np.ndarray, **facts: object) -> State:
        equation, subspace = self.problem.equation, self.at.subspace.whole
        facts = facts or {
            "basis": equation.basis,
            "dimension": subspace.dim,
            "error": self.problem.tol * self.unit,
        }
        is_physical = equation.keeps_trace and self.keeps_hermiticity and self.is_normalised
        return from_piece(StoredVector(subspace, x, is_physical), Info(**facts))

    def whole_vector(self, x: np.ndarray) -> np.ndarray:
        """A new vector for x, on the whole of its subspace and in the user's unit."""
        vector = self.at.subspace.expanded(x)
        return vector if self.unit == 1 else self.unit * vector

    def state(self, x: np.ndarray, **facts: object) -> State:
        return self._state(self.whole_vector(x), **facts)

    def _record(self, k: int, x: np.ndarray) -> None:
        recorder = self.recorder
        recorder.record(k, self.at.subspace, x, self.unit)
        self.watch.look(self.at.subspace, x)
        if recorder.needs_states:
            recorder.record_state(k, self.state(x))
        if recorder.store_states and self._moving is not None:
            # Half of what the rest would take in this window, which may still shrink.
            recorder.require_states(x.nbytes / 2, len(recorder.times) - k)

    def _record_within(self, flow: Flow, step: Step) -> int:
        """Returns the number of outputs done after it. The spare vector is left at its end."""
        recorder, times, (subspace, _, start, done) = self.recorder, self.recorder.times, self.at
        # An output at the time of an event comes after it.
        due = range(
            done,
            int(times.searchsorted(step.end, "left" if step.end == self.next_event else "right")),
        )
        inside = int((times[due.start : due.stop] < step.end).sum())
        is_linear = not recorder.needs_vectors and recorder.prefers_basis(subspace, inside)
        if is_linear and (flow.is_plain or recorder.reads_populations(subspace)):
            measured = recorder.measure(subspace, step.basis[: len(step.weights(times[done]))])
            recorder.units[due.start : due.stop] = self.unit
            for k in due:
                weights = step.weights(times[k])
                recorder.linear[k] = self.unit * (weights @ measured[: len(weights)])
        elif due:
            for k in due:
                flow.vector(step, start, times[k], self._spare)
                self._record(k, self._spare)
            if times[k] < step.end:
                flow.vector(step, start, step.end, self._spare)
        self.watch.look_within(subspace, step, start)
        return due.stop

    def _stays_hermitian(self) -> bool:
        if self._is_hermitian is None:
            subspace, x, *_ = self.at
            is_possible = self.keeps_hermiticity and not self.method.is_scaled
            self._is_hermitian = is_possible and (
                norm(x - subspace.conjugate(x)) <= TIGHTEST * norm(x)
            )
        return self._is_hermitian

    def _halve(self) -> None:
        """From here on store only half of a Hermitian state, if that is possible and pays."""
        (subspace, x, t, done), moving = self.at, self._moving
        if moving is not None:
            self._stays_hermitian()  # Asked in the first window, before rounding has built up.
        least = SMALL_DRIVEN if self.problem.timeline else _WORTH_HALVING
        if subspace is not subspace.whole or len(x) <= least:
            return
        rows = (traceable(row, subspace.joint) for row in self.recorder.measured)
        words = [*self.problem.equation.words, *(word for row in rows for word in row.words)]
        if (halve := halving(subspace, words)) is None or not self._stays_hermitian():
            return
        if moving is None:
            self.at = Position(half := halve(subspace), subspace.transfer(x, half), t, done)
        else:
            moving.stored = halve
            x = moving.move(subspace, x, moving.window.low, moving.window.high)
            self.at = Position(moving.subspace, x, t, done)

    def _new_flow(self) -> Flow:
        self._halve()
        subspace, x, *_ = self.at
        self.recorder.matrix(subspace)  # Now, so that its temporaries precede the workspace.
        kind = ScaledFlow if self.method.is_scaled else Flow
        flow = kind.on(self.problem, subspace, np.isrealobj(x))
        self.at = self.at._replace(x=x.astype(flow.dtype, copy=False))
        self._spare = np.empty_like(self.at.x)
        return flow

    def _size(self, x: np.ndarray) -> float | None:
        """That of a vector, if L loses trace and the tolerance still follows it down."""
        if self.problem.equation.keeps_trace or self.unit <= self.least_size:
            return None
        return size_of(self.at.subspace, x)

    def _falls_too_far(self, x: np.ndarray, duration: float) -> bool:
        """Whether the step from x to the spare vector has lost digits; the next is then shorter."""
        before, after = self._size(x), self._size(self._spare)
        if not before or after is None or self.method.is_scaled:
            return False
        falls = math.log(before / max(after, EPS * before)) / math.log(_LARGEST_FALL)
        if falls > 1:
            self._longest = duration / (_SHORTER * falls)
        elif falls < 1 / _SHORTER**2 and duration >= self._longest / _SHORTER:
            self._longest *= _SHORTER
        return falls > 1

    def _advance(self) -> None:
        """Take one step, and move the window if that is due."""
        times, statistics, moving = self.recorder.times, self.statistics, self._moving
        if self.next_event == self.at.t:
            self.pass_event()
            return
        if times[self.at.done] == self.at.t:
            self._record(self.at.done, self.at.x)
            self.at = self.at._replace(done=self.at.done + 1)
            return
        if self.at.t in self._peaks:
            areas, (subspace, x, *_) = self._peaks.pop(self.at.t), self.at
            statistics.unresolved += peak_effect(self.problem, areas, subspace, x)
        flow = self._flow = self._flow or self._new_flow()
        stop, (subspace, x, t, done) = float(times[-1]), self.at
        applications, span = flow.applications, flow.rounding
        discarded = moving.discarded if moving else 0.0
        # Half of the tolerance is for the steps, and half for the window.
        rate = self._tol / (2 * subspace.norm_ratio * (stop - times[0]))
        pause = min(
            stop, self.next_event, *self._peaks, max(t + self._longest, np.nextafter(t, stop))
        )
        outputs = times[done:]
        if pause < stop:
            outputs = np.append(times[done : times.searchsorted(pause)], pause)
        tried = flow.step(x, t, pause, rate, outputs)
        flow.vector(tried, t, tried.end, self._spare)
        rounding = EPS * (flow.rounding - span)
        statistics.dimension = max(statistics.dimension, subspace.whole.dim)
        is_short = tried.end <= np.nextafter(t, stop)
        step = None if self._falls_too_far(x, tried.end - t) and not is_short else tried
        bounds = None
        if moving is not None:
            noise = rounding + _TRACE_ROUNDING
            step, bounds = moving.review(tried, (x, self._spare), (t, stop), noise)
        if step is not None:
            if step is not tried:
                flow.vector(step, t, step.end, self._spare)
            done = self._record_within(flow, step)
            self.integrators.add(flow.integrator)
            statistics.steps += step.parts
            statistics.truncation += self.unit * step.error * subspace.norm_ratio
            statistics.rounding += rounding
            self.at, self._spare = Position(subspace, self._spare, step.end, done), x
            statistics.relative += step.error * subspace.norm_ratio + rounding
            if (size := self._size(self.at.x)) is not None and size < 1:
                self._rescale(size)
        if moving is not None:
            statistics.relative += abs(moving.discarded - discarded)
        statistics.applications += flow.applications - applications
        if moving is not None and bounds is not None and self.at.t < stop:
            self._flow = None  # Frees one workspace before the next is made.
            del flow, step, tried, x, self._spare
            moved = moving.move(subspace, self.at.x, *bounds)
            self.at = self.at._replace(subspace=moving.subspace, x=moved)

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
            statistics.dimension = max(statistics.dimension, subspace.whole.dim)
            statistics.discarded = abs(self._moving.discarded if self._moving else self._discarded)
            statistics.drift = (
                abs(subspace.trace_of(x) - self._trace) * self.problem.equation.keeps_trace
            )
            if checkpoint is not None:
                checkpoint.write(self._progress())

    def _progress(self) -> dict[str, Any]:
        subspace, x, t, done = self.at
        moving = self._moving
        return {
            "state": from_piece(StoredVector(subspace.whole, self.whole_vector(x))),
            "time": t,
            "linear": self.recorder.linear[:done, : len(self.recorder.rows)],
            "called": [values[:done] for values in self.recorder.called.values()],
            "states": self.recorder.states[:done],
            "tally": asdict(self.statistics),
            "cutoff_weights": list(self.watch.weights.values()),
            "window": moving and (moving.window.low, moving.window.high, moving.discarded),
        } | ({"events": (self.passed, self.is_normalised)} if self.passed else {})

    def resume(self, saved: dict[str, Any] | None) -> None:
        if not saved:
            return
        sites, done = self.at.subspace.joint.sites, len(saved["linear"])
        stored = as_stored(relabelled(saved["state"], sites))
        assert stored is not None
        subspace, x = stored.subspace, stored.vector
        if "events" in saved:
            self.passed, self.is_normalised = saved["events"]
            self._discarded = saved["window"][-1] if saved["window"] else 0.0
            self._go_on(from_piece(stored), saved["time"], done)
            subspace, x, *_ = self.at
        elif self._moving is None:
            subspace = self.at.subspace
        else:
            *bounds, discarded = saved["window"]
            x, subspace = self._moving.move(subspace, x, *bounds), self._moving.subspace
            self._moving.discarded = discarded
        self.recorder.linear[:done, : len(self.recorder.rows)] = saved["linear"]
        self.recorder.called = dict(zip(self.recorder.called, saved["called"], strict=True))
        self.recorder.states = [relabelled(state, sites) for state in saved["states"]]
        self.statistics = Statistics(**saved["tally"])
        self.watch.weights = dict(zip(self.watch.weights, saved["cutoff_weights"], strict=True))
        self.at = Position(subspace, x, saved["time"], done)
        self._peaks = peaks_between(self._first, saved["time"], self.recorder.times[-1])
