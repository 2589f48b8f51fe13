"""The master equation as a mean over quantum trajectories."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lfops.evolution.events import checked_events
from lfops.evolution.propagator import Propagator
from lfops.kernels.threads import serial_blas
from lfops.operators.expression import Operator
from lfops.operators.superoperator import Superoperator
from lfops.problem.equation import Generator, MasterEquation
from lfops.problem.observables import Observables, Recorder
from lfops.problem.problem import prepare
from lfops.problem.report import report
from lfops.runtime import checks, memory
from lfops.runtime.parallel import check_executor
from lfops.states.state import State
from lfops.trajectories.continuation import continued
from lfops.trajectories.detectors import Detector
from lfops.trajectories.dispatch import Dispatcher, shoot
from lfops.trajectories.preparation import prepared, question_of
from lfops.trajectories.results import Collection, Tally, Trajectories
from lfops.trajectories.summary import facts_of, findings_of, summary
from lfops.trajectories.uncertainty import Goals, Uncertainty

_RECORDS = "clicks", "currents", "expect", "state"
_DEFAULT_COUNT = 500  # errors of some 4% of the spread
_MOST = 10**6  # trajectories for a target error, unless the user allows more
_SMALLER = "Lower N or the cutoffs, keep less, or ask for fewer times or observables."


def monte_carlo(
    L: Generator,
    rho0: State,
    times: ArrayLike,
    observables: Observables = None,
    *,
    trajectories: int | None = None,
    seed: int | None = None,
    detectors: str | Detector | Sequence[Detector] | None = None,
    keep: str | Iterable[str] | None = None,
    error: float | Mapping[Any, float] | None = None,
    relative_error: float | Mapping[Any, float] | None = None,
    previous: Trajectories | None = None,
    events: Sequence[tuple[float, Operator | Superoperator | Propagator]] = (),
    tol: float = 1e-6,
    breakpoints: ArrayLike = (),
    max_step: float | None = None,
    executor: Executor | Any = None,
) -> Trajectories:
    """Solve dρ/dt = L(t) ρ as a mean over random kets, ρ = E|ψ⟩⟨ψ|.

    Between jumps, dψ/dt = (−iH − ½ Σ rate · A†A) ψ. Each ket lies in one Schur block, even under
    local jumps, so it has at most N + 1 amplitudes for two levels. Means and the statistics of
    clicks and currents are exact. After Ctrl-C, the `KeyboardInterrupt` has the trajectories
    finished so far as ``partial``.

    If a channel has hardly fired, a few more trajectories are forced through it, and the standard
    errors allow for what those show. `AccuracyWarning` says when an error rests on them alone, and
    when events leave a few weights to dominate the means. Where all but a few of n trajectories
    agree on a value that a jump can change by D, its error is at least about 2D/n. Cutoffs, and
    cancellation in the observables, are watched as in `evolve`.

    Parameters
    ----------
    L, rho0, times, events, breakpoints, max_step
        As for `evolve`. L has to be of Lindblad form.
    observables
        Names mapped to operators.
    trajectories
        How many to run; by default 500. With a target error, the most that may be run.
    seed
        The same seed gives the same result, on any number of threads or workers.
    detectors
        A `Detector` for any of the channels; the others are counted. ``"homodyne"`` or
        ``"heterodyne"`` puts that detector on every channel that is not local.
    keep
        Any of ``"clicks"``, ``"currents"``, ``"expect"`` (single trajectories' values, as ``runs``)
        and ``"state"`` (the mean ``final_state``). By default, what ``detectors`` detect is kept.
    error, relative_error
        Run until every standard error is below ``error``, or below this share of the largest size
        that its mean reaches. Each is one number, or a mapping from some observables' names.
    previous
        A result of the same call, perhaps loaded from a file, to which these are added. Any
        change in the problem or the detectors is refused; a doubt gives `AmbiguityWarning`.
    tol
        The error of integration allowed in each ket, over the whole run.
    executor
        A `concurrent.futures` executor or Dask client. By default, this process's threads.

    Returns
    -------
    Trajectories
        The means ``expect``, their standard errors ``stderr``, and the records.

    Raises
    ------
    ValueError
        If L is not of Lindblad form, a rate is negative, or ``previous`` is of another run.
    TooLargeError
        If one ket, the table of outputs or the records do not fit in memory.

    Examples
    --------
    >>> atoms = lf.Ensemble(1000, ("g", "e"))
    >>> L, n = lf.dissipator(atoms.local("g", "e")), atoms.J("e", "e")
    >>> run = lf.monte_carlo(L, atoms.product_state("e"), [0, 1], {"n": n}, seed=1)
    >>> bool(abs(run.expect["n"][1] - 1000 / np.e) < 4 * run.stderr["n"][1] < 3)
    True
    """
    times = checks.grid(times, "times")
    equation, recorder = MasterEquation(L, "auto"), Recorder(observables, times)
    if recorder.functions:
        raise TypeError(
            f"the observable {next(iter(recorder.functions))!r} is a function of the state, whose "
            'mean over kets means nothing; pass keep="state" and apply it to final_state'
        )
    check_executor(executor)
    goals = Goals(
        _goals(error, "error", recorder), _goals(relative_error, "relative_error", recorder)
    )
    has_goal = error is not None or relative_error is not None
    most = (_MOST if has_goal else _DEFAULT_COUNT) if trajectories is None else trajectories
    most, (seed, records) = (
        checks.integer(most, "trajectories", 1),
        _settings(seed, keep, detectors, previous),
    )
    schedule = checked_events(events, times)
    problem = prepare(L, rho0, "auto", tol, question_of(equation, recorder, schedule))
    with serial_blas(), memory.refusing("monte_carlo", _SMALLER):
        experiment, watch, signature = prepared(
            problem, recorder, schedule, detectors, records, seed, breakpoints, max_step
        )
        dispatcher, tally = Dispatcher(experiment, executor), Tally()
        if previous is not None:
            tally = continued(previous, signature, experiment, dispatcher, recorder)
        collection, end = Collection(records, tally), tally.shots + most
        uncertainty = Uncertainty(experiment, dispatcher, recorder)

        def result(doubts: Iterable[str] = ()) -> Trajectories:
            findings = findings_of(collection.tally, recorder, watch)._replace(doubts=list(doubts))
            info = report(problem, findings, **facts_of(experiment, collection.tally))
            stderr = uncertainty.stderr(collection.tally)
            return summary(experiment, collection, recorder, info, previous, signature, stderr)

        try:
            while (done := collection.tally.shots) < end:
                wanted = uncertainty.needed(collection.tally, goals, end) if has_goal else end
                if wanted <= done:
                    break
                dispatcher.require_records(wanted - done)
                dispatcher.run(shoot, done, wanted, collection.add)
            uncertainty.explore(collection.tally)
        except KeyboardInterrupt as interruption:
            done = collection.tally.shots
            interruption.partial = result() if done else None  # type: ignore[attr-defined]
            interruption.add_note(
                f"monte_carlo stopped after {done} trajectories: this exception's .partial "
                "(at a prompt, sys.last_value.partial), which can be passed on as previous=."
            )
            raise
        return result(uncertainty.doubts(collection.tally, goals if has_goal else None))


def _settings(seed: Any, keep: Any, detectors: Any, previous: Any) -> tuple[int, frozenset[str]]:
    """The seed and the kinds of record."""
    if previous is not None and not isinstance(previous, Trajectories):
        raise TypeError(f"previous must be a result of monte_carlo, got {type(previous).__name__}")
    if seed is None:
        seed = secrets.randbits(63) if previous is None else previous.info.seed
    if keep is None:
        keep = _RECORDS[:2] * (detectors is not None) if previous is None else previous.info.keep
    records = frozenset([keep] if isinstance(keep, str) else keep)
    for record in records:
        checks.choice(record, "record to keep", _RECORDS)
    if previous is not None and (seed, records) != (previous.info.seed, set(previous.info.keep)):
        raise ValueError("previous was run with another seed or keep; leave both out to go on")
    return checks.integer(seed, "seed"), records


def _goals(given: Any, name: str, recorder: Recorder) -> np.ndarray:
    """For each observable, or zero."""
    if given is not None and not recorder.names:
        raise ValueError(f"{name} is a target for the observables, but there are none")
    if not isinstance(given, Mapping):
        given = {} if given is None else dict.fromkeys(recorder.names, given)
    if unknown := [key for key in given if key not in recorder.names]:
        raise ValueError(f"{name} names {unknown[0]!r}, but the observables are {recorder.names}")
    return np.array([checks.positive(given[k], name) if k in given else 0 for k in recorder.names])
