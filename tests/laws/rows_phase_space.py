"""Rows for `lfops.phase_space`. Its closures are exact for free emitters, and at the order N."""

import numpy as np
from brute import integrate
from laws.rows_counting import sampled_means
from laws.rows_solvers import means
from laws.table import members, row

import lfops as lf

ps = lf.phase_space
ANY_N = {"oversize": "its size does not grow with N or the cutoff"}
CLOSED = {"tol": 1e-7, "costly": True, "skip": ANY_N}


def read_means(result, phase, times):
    return result.expect[0], result.expect[1] * phase(times)


row(
    "phase_space.mean_field",
    lambda G, rho0, times, X, A: ps.mean_field(G, rho0, times, [X, A]),
    read=read_means,
    size=1,
    **CLOSED,
)
row(
    "phase_space.mean_field: free emitters",
    lambda L_free, rho0, times, n, size: ps.mean_field(L_free, rho0, times, [size * n]),
    lambda L_free, rho0, times, n: means(L_free, rho0, times, n),
    lambda result: result.expect[0],
    size=1,
    **CLOSED,
)
row(
    "phase_space.cumulants",
    lambda G, rho0, times, X, A: ps.cumulants(G, rho0, times, [X, A]),
    oversize=lambda: ps.cumulants((m := lf.models.pumped(10**4, 1.0)).L, m.rho0, [0, 1], order=200),
    read=read_means,
    size=1,
    **CLOSED,
)
row(
    "phase_space.cumulants: of the order N, with coefficients that depend on time",
    lambda L_t, rho0, times, X, everyone, no_mode: ps.cumulants(
        L_t, rho0, times, [X], order=everyone
    ),
    lambda L_t, rho0, times, X: [np.trace(X @ integrate(L_t, rho0, 0, t)) for t in times],
    lambda result: result.expect[0],
    size=1,
    **CLOSED,
)
row(
    "phase_space.steady_state",
    lambda G: ps.steady_state(G),
    read=lambda result, X, A, size: (lf.expect(X, result), lf.expect(A.dag() @ A, result) / size),
    size=1,
    **CLOSED,
)
row(
    "phase_space.steady_state: of the order N",
    lambda G, rho0, everyone, no_mode: ps.steady_state(G, rho0, order=everyone),
    lambda steady, Y: np.trace(Y @ steady),
    lambda result, Y: lf.expect(Y, result),
    **CLOSED,
)
row(
    "phase_space.fixed_points",
    lambda L_free, no_mode: ps.fixed_points(L_free, order=1, starts=2),
    lambda L_free, solve, one, n: [np.trace(n @ solve(L_free, 0 * one, 1))],
    lambda result, n: [lf.expect(n, state) for state in result],
    **CLOSED,
)
row(
    "phase_space.fixed_points: with interactions",
    lambda G, Y: ps.fixed_points(G, order=1, starts=2)[0],
    read=lambda result, Y: lf.expect(Y, result),
    **CLOSED,
)
row(
    "emission_spectrum: of a cumulant state",
    lambda G, omegas, A: lf.emission_spectrum(G, ps.steady_state(G), omegas, A),
    unit=-1,
    size=2,
    **CLOSED,
)
row(
    "correlation: of a cumulant state",
    lambda G, times, A: lf.correlation(G, ps.steady_state(G), times, A.dag(), A),
    read=lambda result, phase, times: result / phase(times),
    size=2,
    **CLOSED,
)
row(
    "phase_space.stochastic",
    lambda G, rho0, times, n, size: ps.stochastic(G, rho0, times / 8, [size * n], trajectories=400),
    lambda G, rho0, times, n: means(G, rho0, times[1:] / 8, n),
    sampled_means,
    size=1,
    skip=ANY_N,
    costly=True,
)


def population_motion(result, qubits, spell, single, labels):
    """The drift and the diffusion of the population of "e", if the first ensemble is alone."""
    beta = spell(single)
    x = [beta[0, 1], beta[1, 0], beta[1, 1]]
    sign = 1 if qubits.levels[1] == "e" else -1
    return sign * result.drift(x)[-1], result.diffusion(x)[-1, -1]


def exact_motion(G, rho0, act, on_each):
    """The diffusion is the growth of the covariance of two emitters' populations."""
    first, second = on_each(np.diag([0, 1]))[:2]
    change = act(G, rho0)
    drift = np.trace(first @ change)
    return drift, np.trace(first @ second @ change) - 2 * drift * np.trace(first @ rho0)


row(
    "phase_space.equations phase_space.FokkerPlanck "
    + members("phase_space.FokkerPlanck", "drift diffusion"),
    lambda G, alone: ps.equations(G),
    exact_motion,
    population_motion,
    unit=1,
)
row(
    "phase_space.CumulantEquations phase_space.CumulantEquations.latex "
    "phase_space.FokkerPlanck.latex",
    lambda G, alone, qubits, labels: [ps.equations(G, order=order) for order in (None, 2)],
    lambda: [3, 9, 1, 1],
    lambda result: (
        [len(x.variables) for x in result] + [x.latex().count("begin{aligned}") for x in result]
    ),
)
