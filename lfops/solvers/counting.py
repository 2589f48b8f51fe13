"""The statistics of the clicks in one channel, without sampling."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lfops.algebra.ordering import traced
from lfops.correlations import counting
from lfops.correlations.channel import Channel, checked_factor, named_channel
from lfops.kernels.threads import serial_blas
from lfops.krylov.base import EPS
from lfops.operators.expression import LocalJump, Operator
from lfops.operators.lindblad import Rate
from lfops.problem.equation import Generator, MasterEquation
from lfops.problem.problem import Problem, prepare, stationary
from lfops.problem.question import Question
from lfops.problem.report import report
from lfops.runtime import checks
from lfops.runtime.info import Curve
from lfops.solvers.steady import steady_state_for
from lfops.states.state import State, expectation
from lfops.states.validity import noise_floor

_HIGHEST = 8  # order; each loses digits to cancellation
_ABOVE_NOISE = 100  # times the error of the flux of clicks; a smaller flux may be none
_RESTRICT = "Pass L.restrict(rho0), to count in the steady state that rho0 reaches."


def _in_steady_state(
    L: Generator, channel: Channel, tol: float, user: str, hint: str, memory: float | None = None
) -> Problem:
    """The problem that starts from the steady state. ``hint`` is the way round a varying L."""
    equation = MasterEquation(L, "auto")
    equation.require_constant(user, hint)
    if channel.click.depends_on_time:
        raise ValueError(f"{user} needs a jump and a rate that do not depend on time{hint}")
    click = channel.click.scaled(checked_factor(equation, channel, np.ones((1, 1))))
    rho = steady_state_for(L, None, _RESTRICT, equation.basis, tol, memory)
    return prepare(L, rho, equation.basis, tol, Question(clicks=[click]))


def _in_time(
    L: Generator,
    jump: Operator | LocalJump | int,
    rate: Rate | None,
    rho0: State | None,
    tol: float,
    times: np.ndarray,
    breakpoints: ArrayLike,
    user: str,
) -> Problem:
    """The problem that starts from ``rho0``, or else from the steady state."""
    channel = named_channel(equation := MasterEquation(L, "auto"), jump, rate)
    if rho0 is None:
        return _in_steady_state(L, channel, tol, user, ", or pass rho0")
    # The rate in L is surveyed too, even if it cancels against that of another jump.
    rates = [] if channel.listed_rate is None else [channel.listed_rate]
    question = Question(clicks=[channel.click, *rates])
    problem = prepare(L, rho0, equation.basis, tol, question, times, breakpoints)
    timeline, equation = problem.timeline, problem.equation
    samples = equation.drives(times[:1]) if timeline is None else timeline.samples
    click = channel.click.scaled(checked_factor(equation, channel, samples))
    return replace(problem, question=Question(clicks=[click]))


def counting_cumulants(
    L: Generator,
    jump: Operator | LocalJump | int,
    rate: float | None = None,
    order: int = 2,
    *,
    tol: float = 1e-8,
    memory: float | None = None,
) -> Curve:
    """The cumulants c_k = lim ⟨⟨nᵏ⟩⟩ / t of the number n of clicks in a long time t.

    They are the derivatives at s = 0 of the slowest eigenvalue of L + (eˢ − 1) 𝒥, where
    𝒥ρ = rate · AρA†. Each order costs one solve with L. c₂/c₁ is the Fano factor.

    Parameters
    ----------
    L
        A constant superoperator with one steady state; if it has several, ``L.restrict(rho0)``.
    jump
        The jump A that is counted, as it was given to L, or its index in ``L.jumps``. It may be
        local, or a mixture of the jumps of L such as the light behind a beam splitter.
    rate
        By default, the rate at which L has that channel. For a detector that misses clicks, pass
        that rate times its efficiency.
    order
        How many cumulants.
    tol
        The error allowed in each, relative to the larger of itself and c₁.
    memory
        As in `steady_state`.

    Returns
    -------
    Curve
        c₁, c₂, …, with their estimated ``errors`` in its ``info``.

    Raises
    ------
    NonUniqueSteadyStateError
        If L has several steady states, since the variance then grows faster than t.
    ValueError
        If L has no such channel.

    Examples
    --------
    >>> atoms = lf.Ensemble(6, ("g", "e"))
    >>> decay = atoms.local("g", "e")
    >>> L = lf.liouvillian((atoms.J("g", "e") + atoms.J("e", "g")) / 2, [decay])
    >>> c = lf.counting_cumulants(L, decay)
    >>> print(c.round(6), round(c[1] / c[0], 6))
    [2.       0.666667] 0.333333
    """
    order = checks.integer(order, "order", 1, _HIGHEST)
    channel, user = named_channel(MasterEquation(L, "auto"), jump, rate), "counting_cumulants"
    problem = stationary(_in_steady_state(L, channel, tol, user, "", memory), user)
    with serial_blas(), problem.watching_baths():
        values, findings, facts = counting.cumulants(problem, order, memory)
    return Curve(values, report(problem, findings, method="solves with L", **facts))


def _from_zero(times: ArrayLike, name: str) -> np.ndarray:
    grid = checks.grid(np.atleast_1d(times), name)
    if grid[0] < 0:
        raise ValueError(f"{name} must not be negative, got {grid[0]:g}")
    return np.append(0.0, grid)


def counting_distribution(
    L: Generator,
    jump: Operator | LocalJump | int,
    duration: ArrayLike,
    rate: Rate | None = None,
    *,
    rho0: State | None = None,
    tol: float = 1e-8,
    breakpoints: ArrayLike = (),
) -> Curve:
    """The probability P(n) of n clicks between t = 0 and ``duration``.

    Σ P(n) zⁿ is the trace of the state evolved with L + (z − 1) 𝒥, where 𝒥ρ = rate · AρA†. That
    takes about one evolution for each count that can occur.

    Parameters
    ----------
    L
        The Liouvillian. With ``rho0``, it may depend on time.
    jump, rate
        The channel, as for `counting_cumulants`. With ``rho0``, the rate may be a function of time.
    duration
        One time, or increasing times.
    breakpoints
        As in `evolve`.
    rho0
        The state at t = 0; by default, the steady state.
    tol
        The error allowed in each probability.

    Returns
    -------
    Curve
        P(0), P(1), …, for as long as they matter; with a row for each time if there are several.

    Raises
    ------
    ConvergenceError
        If the counts run to many tens of thousands.

    Examples
    --------
    >>> atoms = lf.Ensemble(2, ("g", "e"))
    >>> decay, up = atoms.local("g", "e"), atoms.product_state("e")
    >>> lf.counting_distribution(lf.dissipator(decay), decay, np.log(2), rho0=up).round(6).tolist()
    [0.25, 0.5, 0.25]
    """
    times = _from_zero(duration, "duration")
    problem = _in_time(L, jump, rate, rho0, tol, times, breakpoints, "counting_distribution")
    chances, findings, facts = counting.distribution(problem, times)
    info = report(problem, findings, **facts)
    return Curve(chances[1:] if np.ndim(duration) else chances[1], info)


def waiting_times(
    L: Generator,
    jump: Operator | LocalJump | int,
    taus: ArrayLike,
    rate: Rate | None = None,
    *,
    rho0: State | None = None,
    tol: float = 1e-8,
    breakpoints: ArrayLike = (),
) -> Curve:
    """The probability density w(τ) = Tr[𝒥 e^((L − 𝒥)τ) ρ] of the wait for the next click.

    Here 𝒥ρ = rate · AρA†. By default ρ is the steady state just after a click.

    Parameters
    ----------
    L
        The Liouvillian. With ``rho0``, it may depend on time.
    jump, rate
        The channel, as for `counting_cumulants`. With ``rho0``, the rate may be a function of time.
    taus
        Increasing delays, from 0 on.
    breakpoints
        As in `evolve`.
    rho0
        The state ρ at t = 0, for the wait until the first click.
    tol
        The error allowed in the states, in trace norm, relative to the chance of no click so far.

    Returns
    -------
    Curve
        w at each delay.

    Raises
    ------
    ValueError
        If the steady state gives no clicks.

    Examples
    --------
    >>> atoms = lf.Ensemble(3, ("g", "e"))
    >>> decay, up = atoms.local("g", "e"), atoms.product_state("e")
    >>> lf.waiting_times(lf.dissipator(decay), decay, [0, 1], rho0=up).round(4).tolist()
    [3.0, 0.1494]
    """
    times = _from_zero(taus, "taus")
    problem = _in_time(L, jump, rate, rho0, tol, times, breakpoints, "waiting_times")
    flux = _mean_flux(problem) if rho0 is None else None
    values, findings, facts = counting.waiting_density(problem, times, flux)
    return Curve(values[1:], report(problem, findings, **facts))


def _mean_flux(problem: Problem) -> float:
    """The rate of clicks in the steady state, checked not to be zero."""
    steady, (click,) = problem.rho0, problem.question.clicks
    assert isinstance(steady, State)
    flux = traced(click)
    mean, size = expectation(flux, steady).real, sum(map(abs, flux.terms.values()))
    error = size * min(noise_floor(steady), EPS)
    if not mean > _ABOVE_NOISE * error:
        raise ValueError("the steady state gives no clicks; pass rho0 for the wait from there")
    return mean
