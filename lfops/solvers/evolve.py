"""The state as a function of time."""

import copy
import os
from collections.abc import Sequence
from dataclasses import astuple
from functools import partial
from typing import Any

import numpy as np

from lfops.algebra.cancellation import high_part
from lfops.algebra.polynomial import Polynomial
from lfops.assembly.functionals import traceable
from lfops.basis.cutoff import CutoffWatch, limiting_modes
from lfops.basis.reduction import independent_parts, visible_part
from lfops.basis.subspace import Subspace
from lfops.basis.window import block_forms, wants_window
from lfops.errors import CUTOFF_WEIGHT, AccuracyWarning, warn
from lfops.evolution.checkpoint import Checkpoint, identity
from lfops.evolution.flow import BYTES_PER_POINT, warn_of_span
from lfops.evolution.run import Position, Run, Statistics, Task
from lfops.krylov.base import EPS
from lfops.problem.bright_branch import warn_of_bright_branch
from lfops.problem.equation import Generator, MasterEquation
from lfops.problem.observables import Recorder
from lfops.problem.results import Evolution
from lfops.runtime import checks
from lfops.runtime.info import Info
from lfops.runtime.parallel import check_executor, run_all
from lfops.solvers import foreign
from lfops.states.pieces import warn_of_rounding
from lfops.states.state import State, expectation, support_of

_WORTH_A_WINDOW = 30_000
_WORTH_DEFERRING = 5_000
_MOST_JOBS = 32


def _job(task: Task, recorder: Recorder, watch: CutoffWatch, subspace: Subspace) -> tuple[Any, ...]:
    run = Run(task, copy.deepcopy(recorder), copy.deepcopy(watch), subspace).finish()
    return run.recorder.linear, run.at.x, astuple(run.statistics), list(run.watch.weights.values())


def _spread(run: Run, executor: Any) -> None:
    """Finish a run by handing its independent sectors to the executor."""
    subspace = run.at.subspace
    parts = independent_parts(subspace, run.task.equation.words, _MOST_JOBS)
    task = run.task._replace(tol=run.task.tol / len(parts))
    jobs = [partial(_job, task, run.recorder, run.watch, part) for part in parts]
    linear, vectors, tallies, weights = zip(*run_all(jobs, executor, "evolve"), strict=True)
    x: Any = sum(
        part.transfer(vector, subspace) for part, vector in zip(parts, vectors, strict=True)
    )
    run.at = Position(subspace, x, float(task.times[-1]), len(task.times))
    run.recorder.linear = np.sum(linear, axis=0)
    run.statistics = Statistics(*map(sum, zip(*tallies, strict=True)))
    run.watch.weights = dict(zip(run.watch.weights, np.sum(weights, axis=0).tolist(), strict=True))


def _facts(run: Run, loss: float) -> dict[str, Any]:
    """The entries of ``.info``, after warning of anything that exceeds the tolerance."""
    statistics, tol = run.statistics, run.task.tol
    if loss <= tol and statistics.drift - statistics.rounding > max(2 * tol, 1e-11):
        warn(
            f"the trace has drifted by {statistics.drift:.1e}, with tol = {tol:.1e}",
            AccuracyWarning,
        )
    warn_of_span(statistics.rounding / EPS, tol)
    return {
        "basis": run.task.equation.basis,
        "dimension": statistics.dimension,
        "applications": statistics.applications,
        "steps": statistics.steps,
        "error": statistics.truncation + max(statistics.drift, statistics.discarded) + loss,
        "discarded_weight": statistics.discarded,
        **run.watch.report(),
    }


def _check_afterwards(run: Run) -> None:
    """What shows only in the states that the run has gone through."""
    for row in filter(high_part, run.recorder.rows):
        expectation(row, run.state(run.at.x))
    # A trickle across the cutoff, kept up for long, could have filled a branch beyond it.
    trickles = {
        mode: weight * run.statistics.rounding / EPS
        for mode, weight in run.watch.weights.items()
        if weight <= CUTOFF_WEIGHT
    }
    modes = [mode for mode, passed in trickles.items() if passed > CUTOFF_WEIGHT]
    warn_of_bright_branch(run.task.equation.polynomial, run.at.subspace.joint, modes)


def _result(run: Run, loss: float, remainder: Any) -> Evolution:
    """All that is done so far. ``remainder(t)`` gives the state if the run holds only a part."""
    task, (_, x, t, done), facts = run.task, run.at, _facts(run, loss)
    final = run.state(x, **facts) if remainder is None else partial(remainder, t)
    expect = run.recorder.results(done, task.equation.keeps_hermiticity)
    states = run.states[:done] if task.store_states else None
    return Evolution(task.times[:done], expect, final, states, Info(**facts, final_time=t))


def _whole_state(
    task: Task, whole: Subspace, window: bool | None, is_possible: bool, t: float
) -> State:
    """The state at t in every sector, for a run that followed only those that were read."""
    task = task._replace(times=np.array([task.times[0], t]))
    is_windowed = wants_window(window, whole, is_possible, _WORTH_A_WINDOW)
    forms = block_forms(whole) if is_windowed else ()
    run = Run(task, Recorder(None, task.times), _watch(task, whole), whole, forms).finish()
    return run.state(run.at.x, **_facts(run, warn_of_rounding(run.at.subspace, 1.0, task.tol)))


def _watch(task: Task, whole: Subspace, observables: Sequence[Polynomial] = ()) -> CutoffWatch:
    support, read = support_of(task.rho0, whole.joint), [w for op in observables for w in op.words]
    return CutoffWatch(limiting_modes(whole.joint, task.equation.words, support, read))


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
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float = 60.0,
    executor: Any = None,
) -> Evolution:
    """Solve dρ/dt = L(t) ρ, with ρ = ``rho0`` at ``times[0]``.

    A constant L is integrated by Krylov exponentials, rational ones where it is stiff, and a
    varying one by an eighth-order Runge-Kutta method. Memory is some 20 to 50 vectors, and more
    for rational steps if it is free, whatever the number of times. After Ctrl-C, the
    `KeyboardInterrupt` has the result so far as ``partial``.

    Parameters
    ----------
    L
        A superoperator. Subsystems of ``rho0`` that it does not mention stay as they are.
        Any other square `LinearOperator` or matrix is taken too, with a plain vector as ``rho0``.
    times
        Increasing output times. They do not limit the steps, but show where to look for pulses.
    observables
        Names mapped to operators, or to functions of the state such as `entropy`.
    basis
        ``"auto"``, ``"schur"`` or ``"occupation"``.
    tol
        The error allowed in the state, in trace norm, over the whole run. If a population or
        photon count stays too small for that, as under weak driving, the run is repeated with
        relative accuracy, unless it has a window, a checkpoint or an executor.
    store_states
        Whether to keep the state at every time.
    breakpoints, max_step
        Times at which a step must end, and the longest step. The coefficients are surveyed
        first, so these are needed only for pulses shorter than 1/30,000 of the run.
    window
        Whether to follow only the blocks that hold the weight. The weight left out counts
        towards ``tol``. By default large problems do.
    checkpoint, checkpoint_every
        A file to which progress is saved every so many seconds. If it exists, the run resumes
        from it; one from a different run is refused.
    executor
        A `concurrent.futures` executor or Dask client, for independent charge sectors. It takes
        only operators as observables, and no stored states, window or checkpoint.
    """
    times, tol = checks.grid(times, "times"), checks.tolerance(tol)
    if foreign.is_foreign(L, rho0):
        foreign.refuse_options(
            evolve, basis=basis, breakpoints=breakpoints, max_step=max_step, window=window,
            checkpoint=checkpoint, checkpoint_every=checkpoint_every, executor=executor,
        )  # fmt: skip
        return foreign.evolve(L, rho0, times, observables, tol, store_states)
    equation, recorder = MasterEquation(L, basis), Recorder(observables, times)
    rho0 = equation.accept(rho0, also=recorder.sites)
    interval = checks.positive(checkpoint_every, "checkpoint_every")
    check_executor(executor)
    if executor is not None and (recorder.functions or store_states or window or checkpoint):
        raise ValueError(
            "with an executor, observables must be operators, and store_states, window and "
            "checkpoint cannot be used"
        )
    timeline = equation.survey(times, breakpoints, max_step, tol)
    equation.warn_if_unphysical()
    whole = subspace = equation.subspace_for(rho0)
    if recorder.rows and not (recorder.functions or store_states or equation.space or checkpoint):
        readers = [word for row in recorder.rows for word in traceable(row, whole.joint).words]
        subspace = visible_part(whole, equation.words, readers)
        if whole.estimate < max(_WORTH_DEFERRING, 2 * subspace.estimate):
            subspace = whole
    is_possible = equation.basis == "schur" and equation.keeps_trace and equation.keeps_hermiticity
    least = np.inf if equation.space or executor is not None else _WORTH_A_WINDOW
    is_windowed = wants_window(window, subspace, is_possible, least)
    task = Task(equation, timeline, rho0, times, tol, max_step, store_states)
    watch = _watch(task, whole, recorder.rows)
    loss = 0.0
    if equation.basis == "occupation":
        subspace.require(BYTES_PER_POINT, "The evolution")
        loss = warn_of_rounding(subspace, 1.0, tol)
    run = Run(task, recorder, watch, subspace, block_forms(subspace) if is_windowed else ())
    loss = loss or warn_of_rounding(run.at.subspace, 1.0, tol)
    file = None
    if checkpoint is not None:
        file = Checkpoint(checkpoint, interval, identity(task, recorder, *run.at[:2], is_windowed))
    if file is not None and (saved := file.read()):
        run.resume(saved)

    remainder = None
    if subspace is not whole:
        later = task._replace(timeline=timeline and timeline.recorded())
        remainder = partial(_whole_state, later, whole, window, is_possible)
    try:
        run.finish(file) if executor is None else _spread(run, executor)
        is_plain = executor is None and file is None and not is_windowed
        if is_plain and recorder.rows and recorder.is_faint(subspace, tol):
            watch = _watch(task, whole, recorder.rows)
            run = Run(task._replace(is_scaled=True), recorder, watch, subspace)
            run.finish()
    except KeyboardInterrupt as interruption:
        interruption.partial = _result(run, loss, remainder)  # type: ignore[attr-defined]
        interruption.add_note(
            f"evolve stopped at t = {run.at.t:g}. The result so far is this exception's .partial "
            "(at a prompt, sys.last_value.partial)."
        )
        raise
    _check_afterwards(run)
    return _result(run, loss, remainder)
