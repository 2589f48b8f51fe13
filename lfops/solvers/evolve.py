"""The state as a function of time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lfops import checks
from lfops.errors import AccuracyWarning, warn
from lfops.info import Info
from lfops.kernels.threads import serial_blas
from lfops.kernels.vectors import combine
from lfops.krylov.base import EPS, Step
from lfops.krylov.timeline import Timeline
from lfops.solvers.cutoff import CutoffWatch, limiting_modes
from lfops.solvers.flow import BYTES_PER_POINT, Flow, warn_of_span
from lfops.solvers.follower import Follower
from lfops.solvers.model import Generator, Model
from lfops.solvers.observables import Recorder
from lfops.solvers.results import Evolution
from lfops.spaces.functionals import traceable
from lfops.spaces.reduction import invariant_region, visible_part
from lfops.spaces.region import Region
from lfops.spaces.window import block_forms, wants_window
from lfops.states.pieces import Stored, warn_of_rounding
from lfops.states.state import State, from_piece, support_of

_WORTH_A_WINDOW = 30_000
_WORTH_DEFERRING = 5_000


class _Run:
    """One pass over the time grid."""

    def __init__(
        self,
        model: Model,
        timeline: Timeline | None,
        times: np.ndarray,
        recorder: Recorder,
        watch: CutoffWatch,
        tol: float,
        max_step: float | None,
        store_states: bool,
    ) -> None:
        self.model, self.timeline, self.times, self.recorder = model, timeline, times, recorder
        self.watch, self.tol, self.max_step = watch, tol, max_step
        self.states: list[State] | None = [] if store_states else None
        self.follower: Follower | None = None
        self.t, self.done = float(times[0]), 0
        self.applications = self.steps = self.dimension = 0
        self.truncation = self.rounding = self.loss = 0.0

    def begin(self, rho0: State, region: Region, forms: np.ndarray) -> None:
        if len(forms):
            self.follower = Follower(region, forms, self.tol / 2)
            support = support_of(rho0, region.frame)
            start = invariant_region(region.frame, [], support)
            start = min(start, region, key=lambda candidate: candidate.estimate)
            x = self.follower.begin(start, self.model.vector(rho0, start))
            region = self.follower.window.region
        else:
            region.require(BYTES_PER_POINT, "The evolution")
            if self.states is not None:
                region.require(8 * len(self.times), "Storing every state")
            self.loss = warn_of_rounding(region, 1.0, self.tol)
            x = self.model.vector(rho0, region)
        self.trace = region.trace_of(x) + (self.follower.discarded if self.follower else 0)
        self._enter(region, x)

    def _enter(self, region: Region, x: np.ndarray) -> None:
        self.__dict__.pop("flow", None)  # Frees one workspace before the next is made.
        self.flow = Flow.on(self.model, region, self.timeline, np.isrealobj(x), self.max_step)
        self.region, self.x = region, x.astype(self.flow.dtype, copy=False)
        self.spare = np.empty_like(self.x)
        self.dimension = max(self.dimension, region.dim)

    def state(self, x: np.ndarray, **facts: Any) -> State:
        is_physical = self.model.keeps_trace and self.model.keeps_hermiticity
        info = Info(**facts or {"basis": self.model.basis, "dimension": self.region.dim})
        return from_piece(Stored(self.region, x.copy(), is_physical), info)

    def _record(self, x: np.ndarray) -> None:
        self.recorder.linear[self.done] = self.recorder.matrix(self.region) @ x
        self.watch.look(self.region, x)
        if self.recorder.functions or self.states is not None:
            state = self.state(x)
            for name, function in self.recorder.functions.items():
                self.recorder.called[name].append(function(state))
            if self.states is not None:
                self.states.append(state)
        self.done += 1

    def _record_within(self, step: Step) -> None:
        due = self.times[self.done : self.times.searchsorted(step.end, "right")]
        only_rows = not self.recorder.functions and self.states is None
        if only_rows and len(due) > 4 * (1 + len(self.recorder.rows)):
            # Many outputs in one step: it is cheaper to measure the basis than each state.
            rows, used = self.recorder.matrix(self.region), len(step.weights(due[0]))
            measured = np.array([rows @ vector for vector in step.basis[:used]])
            for t in due:
                weights = step.weights(t)
                self.recorder.linear[self.done] = weights @ measured[: len(weights)]
                self.done += 1
            return
        for t in due:
            combine(step.basis, step.weights(t), self.spare)
            self._record(self.spare)

    def advance(self) -> None:
        """Take one step, or move the window so that the next attempt can."""
        flow, stop = self.flow, float(self.times[-1])
        while self.done < len(self.times) and self.times[self.done] == self.t:
            self._record(self.x)
        if self.t == stop:
            return
        rate = self.tol / (2 * self.region.norm_ratio * (stop - self.times[0]))
        applications, rounding = flow.applications, flow.rounding
        step = flow.step(self.x, self.t, stop, rate)
        combine(step.basis, step.weights(step.end), self.spare)
        rounding = EPS * (flow.rounding - rounding)
        if self.follower is not None:
            share = (step.end - self.t) / (stop - self.t)
            moved = self.follower.review(self.x, self.spare, share, rounding + 4 * EPS)
            if moved is not None:
                self.applications += flow.applications - applications
                del flow, step
                self._enter(self.follower.window.region, moved)
                return
        self.x, self.spare = self.spare, self.x
        self._record_within(step)
        if self.watch.weights:
            # A Krylov step can span several oscillations; a Runge-Kutta step cannot.
            inside = np.linspace(self.t, step.end, 17)[1:] if rounding else [step.end]
            mixes = np.array([step.weights(t) for t in inside])
            self.watch.look(self.region, step.basis[: mixes.shape[1]], mixes)
        self.t, self.steps = step.end, self.steps + 1
        self.applications += flow.applications - applications
        self.truncation += step.error * self.region.norm_ratio
        self.rounding += rounding

    def report(self) -> dict[str, Any]:
        """The entries of ``.info``, after warning of anything that exceeds the tolerance."""
        discarded = 0.0 if self.follower is None else abs(self.follower.discarded)
        drift = abs(self.region.trace_of(self.x) - self.trace) if self.model.keeps_trace else 0.0
        error = self.truncation + max(drift, discarded) + self.loss
        if self.loss <= self.tol and drift - self.rounding > max(2 * self.tol, 1e-11):
            warn(
                f"the trace has drifted by {drift:.1e}, with tol = {self.tol:.1e}", AccuracyWarning
            )
        warn_of_span(self.rounding / EPS, self.tol)
        return {
            "basis": self.model.basis,
            "dimension": self.dimension,
            "applications": self.applications,
            "steps": self.steps,
            "error": error,
            "discarded_weight": discarded,
            **self.watch.report(),
        }


def evolve(
    L: Generator,
    rho0: State,
    times: Any,
    observables: Any = None,
    *,
    basis: str = "auto",
    tol: float = 1e-10,
    store_states: bool = False,
    breakpoints: Sequence[float] = (),
    max_step: float | None = None,
    window: bool | None = None,
) -> Evolution:
    """Solve dρ/dt = L(t) ρ, with ρ = ``rho0`` at ``times[0]``.

    A constant L is integrated by Krylov exponentials, and a varying one by an eighth-order
    Runge-Kutta method. Memory is some 25 to 50 vectors, whatever the number of times.

    Parameters
    ----------
    L
        A superoperator. Subsystems of ``rho0`` that it does not mention stay as they are.
    times
        Increasing output times. They do not affect the accuracy.
    observables
        Names mapped to operators, or to functions of the state such as `entropy`.
    basis
        ``"auto"``, ``"schur"`` or ``"occupation"``.
    tol
        The error allowed in the state, in trace norm, over the whole run.
    store_states
        Whether to keep the state at every time.
    breakpoints, max_step
        Times at which a step must end, and the longest step. The coefficients are surveyed at
        32,768 points first, so these are needed only for pulses shorter than that resolves.
    window
        Whether to follow only the blocks that hold the weight. The weight left out counts
        towards ``tol``. By default large problems do.
    """
    model, times, tol = Model(L, basis), checks.grid(times, "times"), checks.tolerance(tol)
    model.accept(rho0)
    recorder = Recorder(observables, rho0, times)
    timeline = model.survey(times[0], times[-1], breakpoints, max_step)
    model.warn_if_unphysical()
    whole = region = model.region_for(rho0)
    if recorder.rows and not (recorder.functions or store_states or model.space):
        readers = [word for row in recorder.rows for word in traceable(row, whole.frame).words]
        region = visible_part(whole, model.words, readers)
        if whole.estimate < max(_WORTH_DEFERRING, 2 * region.estimate):
            region = whole
    is_possible = model.basis == "schur" and model.keeps_trace and model.keeps_hermiticity
    is_windowed = wants_window(
        window, region, is_possible, np.inf if model.space else _WORTH_A_WINDOW
    )
    forms = block_forms(region) if is_windowed else np.zeros((0, region.frame.size), np.int64)
    watch = CutoffWatch(limiting_modes(whole.frame, model.words, support_of(rho0, whole.frame)))
    run = _Run(model, timeline, times, recorder, watch, tol, max_step, store_states)
    with serial_blas():
        run.begin(rho0, region, forms)
        while run.done < len(times):
            run.advance()
    facts = run.report()

    def remainder() -> State:
        options: dict[str, Any] = {
            "breakpoints": breakpoints,
            "max_step": max_step,
            "window": window,
        }
        return evolve(L, rho0, times[[0, -1]], basis=basis, tol=tol, **options).final_state

    final = run.state(run.x, **facts) if region is whole else remainder
    expect = recorder.results(run.done, model.keeps_hermiticity)
    return Evolution(times, expect, final, run.states, Info(**facts))
