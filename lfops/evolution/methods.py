"""Which method evolves a state: on which sectors, with or without a window, and where.

`Flow` then picks the integrator for each stretch of time.
"""

import copy
from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import partial
from typing import Any

import numpy as np

from lfops.algebra.polynomial import BlockLetter, Polynomial
from lfops.basis.reduction import independent_parts
from lfops.basis.window import wants_window
from lfops.blockwise.exponential import MapExponential
from lfops.evolution.checkpoint import Checkpoint
from lfops.evolution.events import Change, Event, without_noise
from lfops.evolution.flow import BYTES_PER_POINT, TIGHTEST
from lfops.evolution.peaks import measures_peaks
from lfops.evolution.run import Method, Position, Run, Schedule
from lfops.evolution.shrinking import size_of
from lfops.evolution.statistics import Statistics
from lfops.krylov.base import EPS
from lfops.operators.superoperator import Superoperator
from lfops.problem.equation import MasterEquation
from lfops.problem.observables import FAINT, Recorder
from lfops.problem.problem import Problem
from lfops.problem.report import USEFUL, Findings
from lfops.runtime.info import Info
from lfops.runtime.parallel import run_all
from lfops.states.action import act
from lfops.states.pieces import warn_of_rounding
from lfops.states.state import State

_WORTH_A_WINDOW = 30_000  # unknowns; below, rebuilding the tables at each move costs more
_WORTH_DEFERRING = 5_000  # unknowns; below, a second set-up costs more than the unread sectors
_EVENT_SHARE = 10  # the tolerance is divided by this for the events, which have no steps to share
_NEGLIGIBLE = 0.01  # of an event's tolerance, for the rounding that is dropped after it
_WORTH_REPEATING = 100  # times tol; a relative error below this is not worth a second run
_DENSE = 1000  # unknowns; up to here dense exponentials cross any stretch in a minute or so
_LONGEST_SCALED = 1e7  # ∫ ‖L‖ dt; explicit steps would take hours for more
_MOST_JOBS = 32  # each builds its own tables, so more would only add set-up


def choose(
    problem: Problem, recorder: Recorder, window: bool | None, executor: Any, is_saved: bool
) -> Method:
    equation, subspace = problem.equation, problem.subspace
    more = recorder.read_by_functions(subspace.joint.sites)
    if more is not None and recorder.rows + more and not (equation.space or is_saved):
        read = problem.read_by(recorder.rows + more)
        if not recorder.has_final_state or subspace.estimate >= max(
            _WORTH_DEFERRING, 2 * read.estimate
        ):
            subspace = read
    # The lost trace measures a window's error only for a quantum channel on the stored numbers.
    is_possible = equation.basis == "schur" and equation.keeps_trace and equation.keeps_hermiticity
    least = np.inf if equation.space or executor is not None else _WORTH_A_WINDOW
    if not (is_windowed := wants_window(window, subspace, is_possible, least)):
        subspace.require(BYTES_PER_POINT, "The evolution")
        recorder.require_states(8 * subspace.estimate, len(recorder.times) * recorder.store_states)
        warn_of_rounding(subspace, 1.0, problem.tol)
    return Method(subspace, is_windowed, executor)


def _after(tol: float, change: Change, state: State, is_scaled: bool) -> State:
    """A channel that begins with a master equation is run as one, so that it can have a window."""
    if is_scaled:
        return change(state)
    terms = list(change.action.terms.items()) if isinstance(change.action, Polynomial) else []
    first = terms[0][0][1][-1] if len(terms) == 1 and terms[0][0][1] else None
    recipe = first.recipe if isinstance(first, BlockLetter) and not first.is_adjoint else None
    if not (isinstance(recipe, MapExponential) and recipe.is_stable and change.keeps_hermiticity):
        return without_noise(change(state), _NEGLIGIBLE * tol)
    equation = MasterEquation(Superoperator(recipe.arguments[0]), "schur")
    problem, recorder = Problem(equation, state, tol, equation.sites), Recorder(None, np.r_[0.0, 1])
    (run := Run(problem, recorder, choose(problem, recorder, None, None, False))).finish()
    (_, word), value = terms[0]
    state = act(
        Polynomial.of(equation.sites + change.sites, [(word[:-1], value)]), run.state(run.at.x)
    )
    state = without_noise(state, _NEGLIGIBLE * tol)
    state.info = Info(error=run.statistics.truncation + run.statistics.discarded)
    return state


def start(
    problem: Problem,
    recorder: Recorder,
    events: Sequence[Event],
    window: bool | None,
    executor: Any,
    is_saved: bool,
) -> Run:
    """A run at its first time. Until the last event, it follows sectors that nothing reads too."""

    def method(problem: Problem, has_events: bool) -> Method:
        is_positive = all(change.keeps_hermiticity for _, change in events)
        wanted = window if is_positive else False
        return choose(problem, recorder, wanted, executor, is_saved or has_events)

    after = partial(_after, problem.tol / (_EVENT_SHARE * max(1, len(events))))
    return Run(problem, recorder, method(problem, bool(events)), Schedule(events, after, method))


def _faintest(run: Run) -> float | None:
    """The probability behind a mean that stayed too small for the tolerance, if there is one."""
    return min(run.recorder.faint_rows(run.at.subspace, run.problem.tol).values(), default=None)


def _is_unresolved(run: Run) -> bool:
    """Whether a faint mean has too few digits beside the error of the state."""
    chance = None if run.method.is_scaled or run.is_confirmed else _faintest(run)
    return bool(chance and chance < FAINT * run.statistics.relative)


def _can_scale(run: Run) -> bool:
    """Whether a run in which each entry keeps its digits would end in a useful time."""
    is_dense = run.problem.timeline is None and run.statistics.dimension <= _DENSE
    return is_dense or run.statistics.rounding / EPS < _LONGEST_SCALED


def solve(run: Run, checkpoint: Checkpoint | None = None) -> None:
    """Finish the run. If a count or the state turns out too small for ``tol``, it is done again."""
    method, recorder, tol = run.method, run.recorder, run.problem.tol
    if method.executor is not None:
        while run.at.done < len(recorder.times):
            run.pass_event() if run.next_event == run.at.t else _spread(run)
        return
    run.finish(checkpoint)
    if checkpoint is not None:
        return
    limit = min(_WORTH_REPEATING * max(tol, TIGHTEST), USEFUL)
    done = run.statistics
    reached = max(done.truncation + done.discarded, TIGHTEST)
    if limit < done.magnified < limit * reached / TIGHTEST:
        run.restart(method := method._replace(tol=TIGHTEST))
        run.finish()
    faint = list(recorder.faint_rows(run.at.subspace, tol))
    if not (method.is_windowed or run.method.is_windowed) and _can_scale(run):
        if faint or run.statistics.magnified > limit:
            run.restart(method._replace(is_scaled=True))
            run.finish()
    elif _is_unresolved(run) and min(tol, method.tol) > TIGHTEST * _WORTH_REPEATING:
        # Small entries cannot be given their own digits, but a tighter run shows if they have some.
        rough = recorder.linear[:, faint]
        run.restart(method._replace(tol=TIGHTEST))
        run.finish()
        run.is_confirmed = np.allclose(rough, recorder.linear[:, faint], 1 / FAINT, 0)


def _remedy(run: Run, is_saved: bool) -> str:
    """How to get a run in which each entry keeps its digits, or why that did not help."""
    if run.method.is_scaled:
        return "It is a small difference of large numbers, or below the accuracy of rho0."
    if run.method.is_windowed:
        return "Pass window=False."
    if is_saved or run.method.executor is not None:
        return "Leave out checkpoint and executor, so that the run can be repeated."
    return "The run is too long to repeat with relative accuracy; shorten it, or lower tol."


def findings(run: Run, is_saved: bool = False) -> Findings:
    """What the run has seen so far."""
    problem, done, chance, doubts = run.problem, run.statistics, _faintest(run), []
    if run.unit <= Run.least_size and run.recorder.has_final_state:
        doubts.append(
            "the state has shrunk to the end of the range of floating point, so its digits are "
            "lost. Multiply the events by a number, or add one to L, that keeps it larger."
        )
    elif done.magnified > min(FAINT * max(problem.tol, TIGHTEST), USEFUL):
        doubts.append(
            f"the state has shrunk to {run.unit * size_of(*run.at[:2]):.1e}, so its relative error "
            f"may be {min(done.magnified, 1):.1e}. {_remedy(run, is_saved)}"
        )
    elif _is_unresolved(run):
        doubts.append(
            f"a mean rests on a probability of only {chance:.1e}, beside an error of "
            f"{done.relative:.1e} in the state. {_remedy(run, is_saved)}"
        )
    is_lit = bool(chance or run.watch.missing)  # A zero may be all that a cutoff has left.
    is_conditioned = EPS * run.at.subspace.whole.norm_ratio <= problem.tol
    return Findings(
        [run.watch],
        done.rounding / EPS,
        chance=chance if run.method.is_scaled and chance is not None and is_lit else 1.0,
        drift=(done.drift - done.rounding) * is_conditioned,
        unresolved=done.unresolved if measures_peaks(problem) else None,
        recorder=run.recorder,
        doubts=doubts,
    )


def _job(problem: Problem, recorder: Recorder, method: Method) -> tuple[Any, ...]:
    run = Run(problem, copy.deepcopy(recorder), method)
    run.finish()
    x = run.whole_vector(run.at.x)
    return (
        (run.recorder.linear, run.recorder.sizes),
        x,
        astuple(run.statistics),
        run.watch.weights,
        run.integrators,
    )


def _spread(run: Run) -> None:
    """Go on to the next event, or to the end, by handing independent sectors to the executor."""
    (subspace, _, t, done), times = run.at, run.recorder.times
    due = slice(done, int(times.searchsorted(run.next_event)))
    stop = min(run.next_event, float(times[-1]))
    recorder = copy.copy(run.recorder)
    recorder.start(np.concatenate([[t], times[due], [stop]]))
    parts = independent_parts(subspace, run.problem.equation.words, _MOST_JOBS)
    share = (stop - t) / np.ptp(times) if stop > t else 1
    question = run.problem.question._replace(events=())
    problem = replace(run.problem, tol=share * run.problem.tol / len(parts), question=question)
    jobs = [partial(_job, problem, recorder, Method(part)) for part in parts]
    found = run_all(jobs, run.method.executor, "evolve")
    records, vectors, statistics, weights, integrators = zip(*found, strict=True)
    x: Any = sum(part.transfer(y, subspace) for part, y in zip(parts, vectors, strict=True))
    linear, sizes = (np.sum(table, axis=0)[1:-1] for table in zip(*records, strict=True))
    run.recorder.linear[due], run.recorder.sizes[due] = run.unit * linear, sizes * [[1], [run.unit]]
    run.recorder.units[due] = run.unit
    run.at = Position(subspace, x, stop, due.stop)
    run.integrators.update(*integrators)
    dimension = max(run.statistics.dimension, sum(row[0] for row in statistics))
    sums = map(sum, zip(astuple(run.statistics), *statistics, strict=True))
    run.statistics = replace(Statistics(*sums), dimension=dimension)
    for mode in weights[0].keys() & run.watch.weights.keys():
        run.watch.weights[mode] = max(run.watch.weights[mode], sum(some[mode] for some in weights))
