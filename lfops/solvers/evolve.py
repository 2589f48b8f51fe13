"""The state as a function of time."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lfops.evolution import methods
from lfops.evolution.checkpoint import Checkpoint
from lfops.evolution.events import checked_events
from lfops.evolution.foreign import evolve_vector
from lfops.evolution.identity import Identity
from lfops.evolution.propagator import Propagator
from lfops.evolution.run import Run
from lfops.krylov.base import EPS
from lfops.operators.expression import Operator
from lfops.operators.superoperator import Superoperator
from lfops.problem.basis_choice import basis_for
from lfops.problem.equation import Generator
from lfops.problem.foreign import Foreign, ForeignOperator, is_foreign, refuse_options
from lfops.problem.observables import Observables, Recorder
from lfops.problem.problem import Problem, prepare
from lfops.problem.question import Question
from lfops.problem.report import report
from lfops.problem.results import Evolution
from lfops.runtime import checks
from lfops.runtime.info import Info
from lfops.runtime.parallel import check_executor
from lfops.states.state import State


def evolve(
    L: Generator | Foreign,
    rho0: State | np.ndarray,
    times: ArrayLike,
    observables: Observables = None,
    *,
    events: Sequence[tuple[float, Operator | Superoperator | Propagator]] = (),
    basis: str = "auto",
    tol: float = 1e-10,
    store_states: bool = False,
    breakpoints: ArrayLike = (),
    max_step: float | None = None,
    window: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: float = 60.0,
    executor: Executor | Any = None,
) -> Evolution:
    """Solve dρ/dt = L(t) ρ, with ρ = ``rho0`` at ``times[0]``.

    A constant L is integrated by Krylov exponentials, rational ones where it is stiff, and a
    varying one by Taylor series or, if it is large, by an eighth-order Runge-Kutta method. A small
    problem crosses long constant stretches and whole periods of a drive by dense maps. Memory is
    some 20 to 50 vectors, and more for rational steps if it is free, whatever the number of times.
    After Ctrl-C, the `KeyboardInterrupt` has the result so far as ``partial``.

    Parameters
    ----------
    L, rho0
        A superoperator and a state. Subsystems of ``rho0`` that L does not mention stay as they
        are. Any other square `LinearOperator` or matrix is taken too, with a plain vector.
    times
        Increasing output times. They do not limit the steps, but show where to look for pulses.
    observables
        Names mapped to operators, or to functions of the state such as `entropy`.
    events
        Pairs (t, X). At the time t, ρ → XρX† for an operator X, and ρ → Xρ for a superoperator
        such as `Ensemble.channel`. An output at t comes after the event. Nothing is normalised,
        so after a projector the trace is the probability of its outcome.
    basis
        ``"auto"``, ``"schur"`` or ``"occupation"``.
    tol
        The error allowed in the state, in trace norm, over the whole run; after an event, relative
        to what that leaves. If an outcome is too rare for that, or a population or photon count
        stays too small, the run is repeated with relative accuracy. With a window, a checkpoint or
        an executor, `AccuracyWarning` may be given instead.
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

    Returns
    -------
    Evolution
        ``expect[name]`` has each observable at each time. ``final_state`` is the last state, and
        ``info.error`` the estimated error.

    Raises
    ------
    ValueError
        If the times do not increase, ``rho0`` is no density matrix or lacks a subsystem, an event
        lies outside the times, or the checkpoint is of another run.
    ConvergenceError
        If the steps cannot meet the tolerance.
    TooLargeError
        If the problem does not fit in memory. A result that may miss ``tol`` gives
        `AccuracyWarning`, and weight at a cutoff `CutoffWarning`.

    Examples
    --------
    >>> atoms = lf.Ensemble(10, ("g", "e"))
    >>> L = lf.dissipator(atoms.local("g", "e"))
    >>> run = lf.evolve(L, atoms.product_state("e"), [0, 1], {"n": atoms.J("e", "e")})
    >>> print(run.expect["n"].round(4), run.info.method)
    [10.      3.6788] Krylov exponential
    """
    times = checks.grid(times, "times")
    if is_foreign(L, rho0):
        refuse_options(evolve, locals(), "store_states")
        tol = checks.tolerance(tol)
        return evolve_vector(ForeignOperator(L), rho0, times, observables, tol, store_states)
    recorder = Recorder(observables, times, store_states)
    interval = checks.positive(checkpoint_every, "checkpoint_every")
    check_executor(executor)
    if executor is not None and (recorder.needs_states or window or checkpoint):
        raise ValueError(
            "with an executor, observables must be operators, and store_states, window and "
            "checkpoint cannot be used"
        )
    # A window cuts Schur blocks, and a checkpoint may be in that basis.
    schedule = checked_events(events, times)
    if not (window or checkpoint or schedule):
        basis = basis_for(L, basis, tol, solves=False)
    changes = dict.fromkeys(change for _, change in schedule)
    question = Question(recorder.rows, events=[change.polynomial for change in changes])
    problem = prepare(L, rho0, basis, tol, question, times, breakpoints, max_step)
    problem.equation.warn_if_unphysical()
    # Other processes, and the run before a checkpoint, keep their states to themselves.
    with problem.watching_baths(executor is None and checkpoint is None):
        run = methods.start(problem, recorder, schedule, window, executor, checkpoint is not None)
        file = None
        if checkpoint is not None:
            identity = Identity(problem, recorder, *run.at[:2], run.method.is_windowed, schedule)
            run.resume((file := Checkpoint(checkpoint, interval, identity)).read())
        try:
            methods.solve(run, file)
        except KeyboardInterrupt as interruption:
            interruption.partial = _result(run, window, file is not None)  # type: ignore[attr-defined]
            interruption.add_note(
                f"evolve stopped at t = {run.at.t:g}. The result so far is this exception's "
                ".partial (at a prompt, sys.last_value.partial)."
            )
            raise
        return _result(run, window, file is not None)


def _info(run: Run, is_saved: bool = False) -> Info:
    done = run.statistics
    loss = EPS * run.at.subspace.whole.norm_ratio
    return report(
        run.problem,
        methods.findings(run, is_saved),
        method=run.method.name(run.integrators),
        dimension=done.dimension,
        applications=done.applications,
        steps=done.steps,
        error=done.truncation + max(done.drift, done.discarded) + done.unresolved + loss,
        discarded_weight=done.discarded,
    )


def _result(run: Run, window: bool | None, is_saved: bool) -> Evolution:
    """All that is done so far."""
    problem, recorder, (_, x, t, done), facts = (
        run.problem,
        run.recorder,
        run.at,
        _info(run, is_saved),
    )
    final: State | Callable[[], State]
    if run.method.subspace is problem.subspace:
        final = run.state(x, **facts)
    else:
        rest = replace(problem.detached(), question=Question())
        final = partial(
            _whole_state, rest, [run.origin, t], window, run.is_normalised, run.origin_unit
        )
    expect = recorder.results(done, run.keeps_hermiticity)
    states = recorder.states[:done] if recorder.store_states else None
    return Evolution(recorder.times[:done], expect, final, states, Info(**facts, final_time=t))


def _whole_state(
    problem: Problem, span: Sequence[float], window: bool | None, is_normalised: bool, unit: float
) -> State:
    """The final state in every sector, for a run that followed only those that were read."""
    recorder = Recorder(None, np.array(span))
    run = Run(problem, recorder, methods.choose(problem, recorder, window, None, False))
    methods.solve(run)
    run.is_normalised, run.unit = is_normalised, unit * run.unit
    return run.state(run.at.x, **_info(run))
