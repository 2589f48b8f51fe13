"""Which method evolves a state: on which sectors, with or without a window, and where.

`Flow` then picks the integrator for each stretch of time.
"""

import copy
from dataclasses import astuple, replace
from functools import partial
from typing import Any

import numpy as np

from lfops.basis.reduction import independent_parts
from lfops.basis.window import wants_window
from lfops.evolution.checkpoint import Checkpoint
from lfops.evolution.flow import BYTES_PER_POINT
from lfops.evolution.run import Method, Position, Run, Statistics
from lfops.problem.observables import Recorder
from lfops.problem.problem import Problem
from lfops.runtime.parallel import run_all
from lfops.states.pieces import warn_of_rounding

_WORTH_A_WINDOW = 30_000  # unknowns; below, rebuilding the tables at each move costs more
_WORTH_DEFERRING = 5_000  # unknowns; below, a second set-up costs more than the unread sectors
_MOST_JOBS = 32  # each builds its own tables, so more would only add set-up


def choose(
    problem: Problem, recorder: Recorder, window: bool | None, executor: Any, is_saved: bool
) -> Method:
    equation, subspace = problem.equation, problem.subspace
    more = recorder.read_by_functions(subspace.joint.sites)
    if more is not None and recorder.rows + more and not (equation.space or is_saved):
        read = problem.read_by(recorder.rows + more)
        if subspace.estimate >= max(_WORTH_DEFERRING, 2 * read.estimate):
            subspace = read
    # The lost trace measures a window's error only for a quantum channel on the stored numbers.
    is_possible = equation.basis == "schur" and equation.keeps_trace and equation.keeps_hermiticity
    least = np.inf if equation.space or executor is not None else _WORTH_A_WINDOW
    if not (is_windowed := wants_window(window, subspace, is_possible, least)):
        subspace.require(BYTES_PER_POINT, "The evolution")
        subspace.require(8 * len(recorder.times) * recorder.store_states, "Storing every state")
        warn_of_rounding(subspace, 1.0, problem.tol)
    return Method(subspace, is_windowed, executor)


def solve(run: Run, checkpoint: Checkpoint | None = None) -> None:
    """Finish the run. If a count turns out too faint for its tolerance, it is done again."""
    method, recorder = run.method, run.recorder
    if method.executor is not None:
        _spread(run)
        return
    run.finish(checkpoint)
    can_repeat = recorder.rows and checkpoint is None and not method.is_windowed
    if can_repeat and recorder.faintest(method.subspace, run.problem.tol) is not None:
        run.restart(method._replace(is_scaled=True))
        run.finish()


def _job(problem: Problem, recorder: Recorder, method: Method) -> tuple[Any, ...]:
    run = Run(problem, copy.deepcopy(recorder), method)
    run.finish()
    weights = list(run.watch.weights.values())
    x = run.at.subspace.expanded(run.at.x)
    return run.recorder.linear, x, astuple(run.statistics), weights, run.integrators


def _spread(run: Run) -> None:
    """Finish a run by handing its independent sectors to the executor."""
    subspace, times = run.at.subspace, run.recorder.times
    parts = independent_parts(subspace, run.problem.equation.words, _MOST_JOBS)
    problem = replace(run.problem, tol=run.problem.tol / len(parts))
    jobs = [partial(_job, problem, run.recorder, Method(part)) for part in parts]
    found = run_all(jobs, run.method.executor, "evolve")
    linear, vectors, statistics, weights, integrators = zip(*found, strict=True)
    x: Any = sum(part.transfer(y, subspace) for part, y in zip(parts, vectors, strict=True))
    run.at = Position(subspace, x, float(times[-1]), len(times))
    run.recorder.linear, run.integrators = np.sum(linear, axis=0), set().union(*integrators)
    run.statistics = Statistics(*map(sum, zip(*statistics, strict=True)))
    run.watch.weights = dict(zip(run.watch.weights, np.sum(weights, axis=0).tolist(), strict=True))
