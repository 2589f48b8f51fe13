"""Rows for counting statistics and trajectories."""

import math

import numpy as np
from brute import propagate
from laws.models import dag
from laws.table import Noisy, row

import lfops as lf

COUNTS = 32
"""More clicks than any model gives in the time that is looked at."""


def count_cumulants(L, click, solve, act, steady, order):
    """From the Taylor coefficients in s of the slowest eigenpair of L + (eˢ − 1) 𝒥."""
    states, terms = [steady], []
    for n in range(1, order + 1):
        source = sum(act(click, states[n - m]) / math.factorial(m) for m in range(1, n + 1))
        terms.append(source.trace())
        states.append(solve(L, sum(terms[m] * states[n - 1 - m] for m in range(n)) - source))
    return tuple(math.factorial(n + 1) * term for n, term in enumerate(terms))


def count_chances(L, click, rho, t):
    turns = np.exp(-2j * np.pi * np.fft.rfftfreq(COUNTS))
    return np.fft.irfft([propagate(L + (z - 1) * click, rho, t).trace() for z in turns])


def waits(L, click, act, rho, times):
    return [act(click, propagate(L - click, rho, t)).trace() for t in times]


def waits_between(L, click, act, steady, times):
    return waits(L, click, act, act(click, steady) / act(click, steady).trace(), times)


def padded(result):
    return np.pad(result, (0, COUNTS))[:COUNTS]


def each(result):
    """Every cumulant is compared with its own size."""
    return tuple(result)


row(
    "counting_cumulants",
    lambda L, jump, rate: lf.counting_cumulants(L, jump, rate, order=6),
    lambda L, click, solve, act, steady: count_cumulants(L, click, solve, act, steady, 6),
    each,
    unit=1,
    tol=1e-7,
    costly=True,
)
row(
    "counting_cumulants: a local jump",
    lambda L, local: lf.counting_cumulants(L, *local, order=4),
    lambda L, local_click, solve, act, steady: count_cumulants(
        L, local_click, solve, act, steady, 4
    ),
    each,
    unit=1,
    tol=1e-7,
    costly=True,
)
row(
    "counting_cumulants: the rate of L, and a channel by its index",
    lambda L, jump, channel: [lf.counting_cumulants(L, x) for x in (jump, channel)],
    lambda L, click, solve, act, steady: [count_cumulants(L, click, solve, act, steady, 2)] * 2,
    unit=1,
    tol=1e-7,
    costly=True,
)
row(
    "counting_cumulants: a poor detector",
    lambda L, A, rate: lf.counting_cumulants(L, A, rate, order=1),
    lambda click, act, steady: [act(click, steady).trace()],
    unit=1,
    size=2,
    tol=1e-7,
    costly=True,
)
row(
    "counting_cumulants: weak drive",
    lambda L_weak, jump, rate: lf.counting_cumulants(L_weak, jump, rate, order=4),
    lambda L_weak, click, solve, act, faint: list(
        count_cumulants(L_weak, click, solve, act, faint, 4)
    ),
    unit=1,
    drive=2,
    tol=1e-5,
    costly=True,
)


def telegraph(unit, slow):
    """One emitter that is shelved and freed at rates far below that of its clicks."""
    atoms = lf.Ensemble(1, 2)
    bright = atoms.J(0, 0)
    jumps = [(bright, unit), (atoms.J(1, 0), slow * unit), (atoms.J(0, 1), slow * unit)]
    return lf.counting_cumulants(lf.liouvillian(None, jumps), bright, unit, order=4)


def telegraph_cumulants(slow):
    """The derivatives of θ = x/2 − k + √(k² + x²/4), with x = eˢ − 1."""
    return 0.5, 0.5 + 0.25 / slow, 0.5 + 0.75 / slow, 0.5 + 1.75 / slow - 3 / (16 * slow**3)


row(
    "counting_cumulants: blinking",
    lambda unit: telegraph(unit, 1e-5),
    lambda: telegraph_cumulants(1e-5),
    each,
    unit=1,
    tol=1e-7,
    harsh=(lf.AccuracyWarning,),
)


def poisson(unit, stretch):
    """A driven cavity gives coherent light, all of whose cumulants are the same."""
    a = lf.Mode(12 * stretch).a
    L = lf.liouvillian(unit * 0.5 * (a + a.dag()), [(a, unit)])
    return lf.counting_cumulants(L, a, unit, order=6)


row(
    "counting_cumulants: coherent light",
    poisson,
    lambda: (1.0,) * 6,
    each,
    unit=1,
    tol=1e-4,
    harsh=(lf.CutoffWarning,),
)
row(
    "counting_distribution",
    lambda L, jump, times, rate, rho0: lf.counting_distribution(L, jump, times[1], rate, rho0=rho0),
    lambda L, click, rho0, times: count_chances(L, click, rho0, times[1]),
    padded,
    tol=1e-7,
    costly=True,
)
row(
    "counting_distribution: steady, at the rate of L",
    lambda L, jump, times, channel: lf.counting_distribution(L, jump, times[1]),
    lambda L, click, steady, times: count_chances(L, click, steady, times[1]),
    padded,
    tol=1e-7,
    costly=True,
)
row(
    "waiting_times",
    lambda L, jump, times, rate: lf.waiting_times(L, jump, times, rate),
    waits_between,
    unit=1,
    tol=1e-7,
    costly=True,
)
row(
    "waiting_times: the first click, of a channel by its index",
    lambda L, channel, times, rho0: lf.waiting_times(L, channel, times, rho0=rho0),
    lambda L, click, act, rho0, times: waits(L, click, act, rho0, times),
    unit=1,
    tol=1e-7,
    costly=True,
)
row(
    "waiting_times: weak drive",
    lambda L_weak, jump, times, rate: lf.waiting_times(L_weak, jump, times, rate),
    lambda L_weak, click, act, faint, times: waits_between(L_weak, click, act, faint, times),
    unit=1,
    drive=2,
    tol=1e-5,
    costly=True,
)

RUNS = {"trajectories": 256, "seed": 1}


def sampled_means(result):
    return Noisy(result.expect[0][1:], result.stderr[0][1:])


def mean_of(samples):
    return Noisy(np.mean(samples, axis=0), np.std(samples, axis=0) / len(samples) ** 0.5)


def integral(L, rho, op, t):
    """∫⟨op⟩ up to the time t."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    return t / 2 * weights @ [np.trace(op @ propagate(L, rho, t * (x + 1) / 2)) for x in nodes]


row(
    "monte_carlo Trajectories",
    lambda L, rho0, times, X: lf.monte_carlo(L, rho0, times, [X], **RUNS),
    lambda L, rho0, times, X: [np.trace(X @ propagate(L, rho0, t)) for t in times[1:]],
    sampled_means,
    size=1,
    costly=True,
    oversize=lambda L, rho0, Y: lf.monte_carlo(
        L, rho0, np.linspace(0, 1, 10**6), [Y], trajectories=10**6, keep="expect"
    ),
)
row(
    "monte_carlo: an event",
    lambda L, rho0, times, X, Y: lf.monte_carlo(
        L, rho0, times, [Y], events=[(times[1], X)], **RUNS
    ),
    lambda L, rho0, times, X, Y: [
        np.trace(Y @ propagate(L, X @ propagate(L, rho0, times[1]) @ X, t - times[1]))
        for t in times[1:]
    ],
    sampled_means,
    size=2,
    costly=True,
)
row(
    "Trajectories.final_state",
    lambda L, rho0, times: lf.monte_carlo(L, rho0, times, keep="state", **RUNS),
    lambda L, rho0, times, n: np.trace(n @ propagate(L, rho0, times[-1])),
    # A number between 0 and N spreads by N/2 at most.
    lambda result, n, N: Noisy(
        lf.expect(n, result.final_state), N / 2 / RUNS["trajectories"] ** 0.5
    ),
    costly=True,
)
row(
    "Detector Clicks",
    lambda L, rho0, times, jump, no_mode: lf.monte_carlo(
        L, rho0, times, detectors=lf.Detector(jump, efficiency=0.75), **RUNS
    ),
    lambda L, rho0, times, jump, rate: 0.75 * rate * integral(L, rho0, dag(jump) @ jump, times[-1]),
    lambda result, channel: mean_of([np.sum(run.channels == channel) for run in result.clicks]),
    costly=True,
)
