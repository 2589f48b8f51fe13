"""Evolution by sampling the Fokker-Planck equation."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lfops.algebra.polynomial import word_size
from lfops.errors import AccuracyWarning, warn
from lfops.integrators.panels import Panel
from lfops.kernels.threads import serial_blas
from lfops.phase_space.cumulant_state import CONSTANT
from lfops.phase_space.fokker_planck import FokkerPlanck
from lfops.phase_space.frame import rotating
from lfops.phase_space.moment_state import Samples
from lfops.phase_space.sampling import Sampler
from lfops.phase_space.trajectories import Batch, Integrator, Trail
from lfops.problem.equation import Generator, MasterEquation
from lfops.problem.observables import Recorder
from lfops.problem.results import Evolution
from lfops.runtime import checks, memory
from lfops.runtime.info import Info
from lfops.runtime.parallel import run_all
from lfops.states.state import State, from_piece

_BATCH = 1000  # trajectories in a job; fixed, so that a seed gives one result with any executor
_HEAVY_TAIL = 0.5  # share of a variance; above it one trajectory outweighs all the others
_FEW = 20  # times the mean share; in a small sample, chance alone gives one trajectory this much
_OFTEN = 20  # samples; a part of a mixture that is drawn so often has a fair share in the spread
_PILOTS = 64  # trajectories from the rarer parts, which enter the errors and not the means
_UNDERSTATED = 1.5  # ratio of two errors; the noise of the pilots can explain a smaller one
_STEP_ERROR = 1e-6  # of an observable's bound; two batches may differ so by their steps alone
_MATRIX_COPIES = 6  # of the covariances at all times, beyond the one that each batch keeps
_OUTPUT_BYTES = 400  # of Python's own, for each output of a batch
_SMALLER = "Ask for fewer times, observables or trajectories."


def _require_room(recorder: Recorder, variables: int, trajectories: int) -> None:
    times, parts = len(recorder.times), 2 * len(recorder.measured)
    copies = -(-trajectories // _BATCH) + _MATRIX_COPIES
    memory.require(
        times * (8 * parts * (parts + 1) * copies + _OUTPUT_BYTES) + 32 * variables * trajectories,
        f"{trajectories} trajectories, with {len(recorder.names)} observables at {times} times,",
        _SMALLER,
    )


def _allow_for_rare(
    stderr: dict[Hashable, np.ndarray], effects: dict[Hashable, np.ndarray], weight: float,
    recorder: Recorder,
) -> None:  # fmt: skip
    """Raise the errors that a rare part of a mixture exceeds, by its effect times √weight."""
    doubtful = []
    for name, operator in recorder.operators.items():
        terms = operator.terms.items()
        bound = sum(abs(c) * word_size(word, operator.sites) for (_, word), c in terms)
        rare = weight**0.5 * effects[name] * (effects[name] > _STEP_ERROR * bound)
        doubtful += [name] * bool(rare.max() > _UNDERSTATED * stderr[name].max())
        stderr[name] = np.where(rare > _UNDERSTATED * stderr[name], rare, stderr[name])
    if doubtful:
        warn(
            "the trajectories hardly sampled a rare part of rho0, on which the observable "
            f"{doubtful[0]!r} depends, so its standard error is only a rough estimate; run more "
            "trajectories, or evolve that part by itself",
            AccuracyWarning,
        )


def _standard_errors(
    recorder: Recorder, covariances: np.ndarray, is_hermitian: bool
) -> dict[Any, np.ndarray]:
    """Of the real part for a Hermitian observable, and otherwise of the complex value."""
    count, rows = recorder.linear.shape
    weights = []
    for part in (1, 1j):
        for row in range(rows):
            recorder.linear[:] = part * (np.arange(rows) == row)
            weights.append(recorder.results(count, is_hermitian))
    errors = {}
    for name in recorder.names:
        w = np.array([weight[name] for weight in weights]).T
        errors[name] = np.sqrt(abs(np.einsum("ti,tij,tj->t", w, covariances, w.conj())))
    return errors


def _trusted_until(trails: list[Trail], trajectories: int) -> tuple[float, str | None]:
    """The start of the first step that ends with a sign of trouble, and that sign."""
    # Each batch has steps of its own, so the others' variances are interpolated to them.
    times = np.concatenate([trail.times for trail in trails])
    starts = np.concatenate([np.append(trail.times[0], trail.times[:-1]) for trail in trails])
    largest = np.concatenate([trail.extremes for trail in trails])
    runaway = np.concatenate([trail.runaway for trail in trails])
    total = np.zeros_like(largest)
    with np.errstate(all="ignore"):
        for trail in trails:
            for column, squares in zip(total.T, trail.squares.T, strict=True):
                column += np.interp(times, trail.times, squares)
        is_heavy = largest > max(_HEAVY_TAIL, _FEW / trajectories) * total
    bad = np.flatnonzero(runaway | is_heavy.any(axis=1))
    if not len(bad):
        return float(times.max()), None
    first = bad[starts[bad].argmin()]
    reason = "a trajectory runs away" if runaway[first] else "one trajectory dominates the variance"
    return float(starts[first]), reason


def stochastic(
    L: Generator,
    rho0: State,
    times: ArrayLike,
    observables: Any = None,
    *,
    trajectories: int = 4000,
    seed: int = 0,
    breakpoints: Sequence[float] = (),
    max_step: float | None = None,
    executor: Any = None,
) -> Evolution:
    """Average trajectories of dx = A dt + B dW, with the drift A and D = B Bᵀ of `equations`.

    The cost does not grow with N. Such equations can run away or become biased at late times:
    ``info.trusted_until`` is the end of the last step before any sign of that, and
    `AccuracyWarning` is given if it is not the last time. Neither it nor the trajectories depend on
    the outputs between the first and the last. No trajectory is dropped, so if one diverges the
    later values are NaN.

    Parameters
    ----------
    L
        The Liouvillian. Its terms may act on two particles at most.
    rho0
        Product states, coherent and thermal fields, or a mixture of these.
    times
        The output times, in increasing order. The first is that of ``rho0``.
    observables
        Operators, by name.
    trajectories, seed
        How many to average, and the random seed. The same seed gives the same result, with or
        without an executor.
    breakpoints
        Times at which a coefficient of L jumps.
    max_step
        Steps follow the fastest rate of the drift and of the noise. Lower this to check them.
    executor
        A `concurrent.futures` executor or Dask client, for the batches of 1000 trajectories.

    Returns
    -------
    Evolution
        As from `lfops.evolve`, with the standard errors ``stderr`` beside ``expect``.

    Raises
    ------
    ValueError
        If a term acts on three particles, or ``rho0`` is not of those kinds.
    TypeError
        If an observable is a function of the state.
    TooLargeError
        If the samples or the table of outputs do not fit in memory.

    Examples
    --------
    >>> cavity = lf.Mode(40)
    >>> L, n = lf.dissipator(cavity.a), cavity.a.dag() @ cavity.a
    >>> run = lf.phase_space.stochastic(L, cavity.thermal(1.0), [0, 1], {"n": n})
    >>> bool(abs(run.expect["n"][-1] - np.exp(-1)) < 5 * run.stderr["n"][-1])
    True
    """
    equation = MasterEquation(L, "auto")
    times = checks.grid(times, "times")
    trajectories = checks.integer(trajectories, "trajectories", least=2)
    seed = checks.integer(seed, "seed")
    recorder = Recorder(observables, times)
    if recorder.functions:
        raise TypeError(
            f"the observable {next(iter(recorder.functions))!r} must be an operator: a function of "
            "the state has no standard error. Apply it to final_state instead."
        )
    rho0 = equation.accept(rho0, also=recorder.sites)
    timeline = equation.survey(times, breakpoints, max_step)
    fokker_planck, rates = rotating(FokkerPlanck(equation, rho0), rho0, np.ptp(times))
    variables = fokker_planck._variables
    sampler = Sampler(rho0, variables)
    _require_room(recorder, len(variables.keys), trajectories)
    integrator = Integrator(
        fokker_planck,
        rates,
        [variables.mean(row) for row in recorder.measured],
        times,
        timeline.panels if timeline else [Panel(times[0], times[-1], CONSTANT)],
        max_step,
    )
    counts = np.diff([*range(0, trajectories, _BATCH), trajectories])
    *seeds, spare = np.random.SeedSequence(seed).spawn(len(counts) + 1)
    share, rare = sampler.rarer_than(_OFTEN / trajectories)
    with serial_blas(), memory.refusing("stochastic", _SMALLER):
        jobs = [partial(integrator, sampler, int(n), s) for n, s in zip(counts, seeds, strict=True)]
        batches: list[Batch] = run_all(jobs, executor, "trajectories")
        pilot = integrator(rare, _PILOTS, spare) if share and recorder.names else None
    means = np.average([batch.means for batch in batches], axis=0, weights=counts)
    covariances: Any = sum(
        batch.covariances
        + count * np.einsum("ti,tj->tij", batch.means - means, batch.means - means)
        for batch, count in zip(batches, counts, strict=True)
    ) / (trajectories * (trajectories - 1))
    stderr = _standard_errors(recorder, covariances, equation.keeps_hermiticity)
    if pilot is not None:
        changes = pilot.means - means
        squares = pilot.covariances / _PILOTS + np.einsum("ti,tj->tij", changes, changes)
        effects = _standard_errors(recorder, squares, equation.keeps_hermiticity)
        _allow_for_rare(stderr, effects, share / trajectories, recorder)
    real, imaginary = np.split(means, 2, axis=1)
    recorder.linear[:] = real + 1j * imaginary
    trails = [batch.trail for batch in batches]
    trusted, reason = _trusted_until(trails, trajectories)
    if reason:
        warn(
            f"the stochastic result can be trusted only until t = {trusted:.6g}: then {reason}",
            AccuracyWarning,
        )
    info = Info(
        method="stochastic",
        approximate=True,
        trajectories=trajectories,
        steps=max(len(trail.times) for trail in trails) - 1,
        trusted_until=trusted,
    )
    final = Samples(variables, np.hstack([batch.final for batch in batches]))
    recorder.warn_of_cancellation()
    expect = recorder.results(len(times), equation.keeps_hermiticity)
    return Evolution(times, expect, from_piece(final, info), None, info, stderr)
