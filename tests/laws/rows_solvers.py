"""Rows for evolutions, steady states, spectra and correlations."""

import numpy as np
import scipy.sparse as sp
from brute import integrate, propagate, sandwich
from laws.models import dag
from laws.rows_eigenstates import without_carrier
from laws.table import as_state, members, row
from scipy.sparse.linalg import LinearOperator, eigs, spsolve

import lfops as lf

SOLVED = {"tol": 1e-7, "costly": True}
"""The solvers promise 1e-8 in trace norm, and the probes have norms of about ten."""
EVOLVED = {"tol": 1e-8, "costly": True}
LIMIT = {"tol": 1e-5, "costly": True}
"""The plain drive is not quite in the limit of a weak one."""
EVERY_SECTOR = {
    "sector": "the modes of one sector are another question",
    "split": "two ensembles also have the modes that are not symmetric between them",
}


def means(L, rho, times, op):
    return np.array([np.trace(op @ propagate(L, rho, t)) for t in times])


def read_run(result, phase, times, moments, size):
    first, second = result.expect[0] / size, result.expect[1] * phase(times) / size
    return first, second, moments(result.final_state, times[-1])


row(
    "evolve Evolution Evolution.final_state",
    lambda L, rho0, times, X, A, options: lf.evolve(L, rho0, times, [X, A], **options("evolve")),
    lambda L, rho0, times, X, A, moments: (
        *(means(L, rho0, times, op) for op in (X, A)),
        moments(propagate(L, rho0, times[-1])),
    ),
    read_run,
    oversize=lambda L, rho0, Y: lf.evolve(L, rho0, np.linspace(0, 1, 10**7), [Y] * 1000),
    **EVOLVED,
)
row(
    "evolve: coefficients that depend on time",
    lambda L_t, rho0, times, options: lf.evolve(
        L_t, rho0, times, store_states=True, **options("evolve")
    ),
    lambda L_t, rho0, times, moments: [moments(integrate(L_t, rho0, 0, t)) for t in times],
    lambda result, moments, times: list(map(moments, result.states, times)),
    **EVOLVED,
)


def after_event(L, rho0, times, K):
    return propagate(L, K @ propagate(L, rho0, times[1]) @ dag(K), times[2] - times[1])


row(
    "evolve: an event",
    lambda L, rho0, times, A, options: lf.evolve(
        L, rho0, times, events=[(times[1], A)], **options("evolve")
    ),
    lambda L, rho0, times, A, moments: moments(after_event(L, rho0, times, A)),
    lambda result, moments, times: moments(result.final_state, times[-1]),
    size=2,
    **EVOLVED,
)
row(
    "evolve: a function of an operator as the event, and one of the state as the observable",
    lambda L, rho0, times, n: lf.evolve(
        L, rho0, times, [lf.purity], events=[(times[1], lf.expm(0.5j * np.pi * n @ n))]
    ),
    lambda L, rho0, times, n: (
        np.linalg.norm(after_event(L, rho0, times, np.diag(1j ** n.diagonal() ** 2))) ** 2
    ),
    lambda result: result.expect[0][-1],
    **EVOLVED,
)
row(
    "evolve: weak drive",
    lambda L_weak, ground, times, jump, options: lf.evolve(
        L_weak, ground, times, [jump.dag() @ jump], **options("evolve")
    ).expect[0],
    lambda L_weak, ground, times, jump: means(L_weak, ground, times, dag(jump) @ jump),
    drive=2,
    skip={"window=True": "with a window, the accuracy is by definition absolute"},
    **LIMIT,
)
row(
    "heisenberg Supervector",
    lambda L, X, times, options: lf.heisenberg(L, X, times, **options("heisenberg")),
    lambda L, rho0, times, X: means(L, rho0, times, X),
    lambda result, rho0: [lf.expect(x, rho0) for x in result],
    size=1,
    weight=1,
    **EVOLVED,
)
row(
    "heisenberg: coefficients that depend on time",
    lambda L_t, A, times: lf.heisenberg(L_t, A, times[:2]),
    lambda L_t, rho0, times, A: np.trace(A @ integrate(L_t, rho0, 0, times[1])),
    lambda result, rho0, phase, times: lf.expect(result[1], rho0) * phase(times[1]),
    size=1,
    weight=1,
    **EVOLVED,
)
row(
    "propagator Propagator Propagator.dot",
    lambda L, times, options: lf.propagator(L, times[-1], **options("propagator")),
    lambda L, rho0, times, moments: moments(propagate(L, rho0, times[-1])),
    lambda result, rho0, moments, times: moments(
        result.space.state(result.dot(result.space.vector(rho0))), times[-1]
    ),
    weight=1,
    **EVOLVED,
)


def combined(U, rho0):
    x = U.space.vector(rho0)
    return U.space.state((U + (-U) / 2) @ x + U**2 @ x + U.to_pylops() @ x)


row(
    members("Propagator", "__add__ __neg__ __truediv__ __pow__ to_pylops") + ": combined",
    lambda L, times: lf.propagator(L, times[1]),
    lambda L, rho0, times: 1.5 * propagate(L, rho0, times[1]) + propagate(L, rho0, 2 * times[1]),
    lambda result, rho0: combined(result, rho0),
    lambda result, mean, Y: mean(Y, result),
    weight=1,
    **EVOLVED,
)
row(
    "steady_state",
    lambda L, options: lf.steady_state(L, **options("steady_state")),
    lambda steady: steady,
    view=as_state,
    **SOLVED,
)
row(
    "steady_state: from a state, with a guess",
    lambda L, rho0, sigma, options: lf.steady_state(
        L, rho0, guess=sigma, **options("steady_state")
    ),
    lambda steady: steady,
    view=as_state,
    **SOLVED,
)


def periodic_state(L_t, rho, period):
    while True:
        before, rho = rho, integrate(L_t, rho, 0, period)
        if abs(rho - before).max() < 1e-11:
            return rho


row(
    "steady_state: periodic",
    lambda L_t, period, options: lf.steady_state(L_t, period=period, **options("steady_state")),
    lambda L_t, steady, period: periodic_state(L_t, steady, period),
    view=as_state,
    **SOLVED,
)
row(
    "steady_state: weak drive",
    lambda L_weak, options: lf.steady_state(L_weak, **options("steady_state")),
    lambda faint: faint,
    view=lambda result, mean, jump, drive: (
        mean(jump, result) / drive,
        mean(dag(jump) @ jump, result) / drive**2,
    ),
    **LIMIT,
)


def slowest(values, k):
    """Rates and frequencies, which the order within a conjugate pair does not change."""
    values = values[np.argsort(-values.real)][:k]
    return values.real + 1j * abs(values.imag)


row(
    "spectrum Spectrum",
    lambda L, options: lf.spectrum(L, 3, **options("spectrum")),
    lambda eigenvalues, steady, moments: (slowest(eigenvalues, 3), moments(steady), np.eye(3)),
    lambda result, unit, carrier, moments: (
        slowest(
            result.eigenvalues.real / unit
            + 1j * without_carrier(result.eigenvalues.imag / unit, carrier),
            3,
        ),
        moments(result.modes[0]),
        [lf.expect(left, result.modes) for left in result.left_modes],
    ),
    skip=EVERY_SECTOR,
    **SOLVED,
)
row(
    "spectrum: near a point",
    lambda L, unit, options: lf.spectrum(
        L, 1, near=unit * (-0.875 + 0.125j), **options("spectrum")
    ),
    lambda eigenvalues: [eigenvalues[abs(eigenvalues + 0.875 - 0.125j).argmin()]],
    lambda result: result.eigenvalues,
    unit=1,
    skip=EVERY_SECTOR | {"carrier": "it moves the sectors by different amounts"},
    **SOLVED,
)
row(
    "gap Gap",
    lambda L, options: lf.gap(L, **options("gap")),
    lambda eigenvalues: -slowest(eigenvalues, 2)[1].real,
    unit=1,
    skip=EVERY_SECTOR,
    **SOLVED,
)


def floquet_gap(L_t, symmetric, period):
    def advance(x):
        return symmetric.T @ integrate(L_t, symmetric @ x, 0, period)

    size = symmetric.shape[1]
    U = LinearOperator((size, size), advance, dtype=complex)
    multipliers = eigs(U, 3, v0=np.cos(np.arange(size)), tol=1e-10, return_eigenvectors=False)
    return -np.log(np.sort(abs(multipliers))[-2]) / period


row(
    "gap: periodic",
    lambda L_t, period, no_mode: lf.gap(L_t, period=period),
    floquet_gap,
    unit=1,
    skip=EVERY_SECTOR,
    tol=1e-6,
    costly=True,
)
row(
    "correlation Curve",
    lambda L, rho0, times, A, X, options: lf.correlation(
        L, rho0, times, A.dag(), A, times[1:], C=X, **options("correlation")
    ),
    lambda L, rho0, times, A, X: [
        means(L, A @ propagate(L, rho0, t) @ X, times, dag(A)) for t in times[1:]
    ],
    lambda result, phase, times: result / phase(times),
    size=3,
    oversize=lambda L, rho0, Y: lf.correlation(
        L, rho0, np.linspace(0, 1, 10**6), Y, Y, np.linspace(0, 1, 10**6)
    ),
    **EVOLVED,
)
row(
    "correlation: coefficients that depend on time",
    lambda L_t, rho0, times, A: lf.correlation(L_t, rho0, times[:2], A.dag(), A, times[1]),
    lambda L_t, rho0, times, A: [
        np.trace(
            dag(A) @ integrate(L_t, A @ integrate(L_t, rho0, 0, times[1]), times[1], times[1] + tau)
        )
        for tau in times[:2]
    ],
    lambda result, phase, times: result / phase(times[:2]),
    size=2,
    **EVOLVED,
)
row(
    "g1",
    lambda L, steady, times, A, options: lf.g1(L, steady, times, A, **options("g1")),
    lambda L, steady, times, A: means(L, A @ steady, times, dag(A)) / np.trace(dag(A) @ A @ steady),
    lambda result, phase, times: result / phase(times),
    **SOLVED,
)


def second_order(L, steady, times, A):
    return means(L, A @ steady @ dag(A), times, dag(A) @ A) / np.trace(dag(A) @ A @ steady) ** 2


row(
    "g2",
    lambda L, steady, times, A, options: lf.g2(L, steady, times, A, **options("g2")),
    second_order,
    tol=1e-6,
    costly=True,
)
row(
    "g2: weak drive",
    lambda L_weak, times, jump: lf.g2(L_weak, lf.steady_state(L_weak), times, jump),
    lambda L_weak, faint, times, jump: second_order(L_weak, faint, times, jump),
    **LIMIT,
)


def resolved(L, source, op, omegas):
    """Tr[op (iω − L)⁻¹ source]."""
    one = sp.identity(L.shape[0])
    solutions = (spsolve(sp.csc_array(1j * w * one - L), source.ravel()) for w in omegas)
    return np.array([np.trace(op @ x.reshape(source.shape)) for x in solutions])


def stationary_spectrum(L, steady, omegas, A):
    field = np.trace(A @ steady)
    line = 2 * resolved(L, A @ steady - field * steady, dag(A), omegas).real
    return np.append(line, abs(field) ** 2)


row(
    "emission_spectrum EmissionSpectrum EmissionSpectrum.coherent",
    lambda L, steady, omegas, A, options: lf.emission_spectrum(
        L, steady, omegas, A, **options("emission_spectrum")
    ),
    stationary_spectrum,
    lambda result, unit: np.append(result * unit, result.coherent),
    size=2,
    **SOLVED,
)


def finite_spectrum(L, rho0, omega, A, one, duration):
    """The double integral, as the last of three coupled linear equations."""
    identity, row_of = sp.identity(L.shape[0]), sp.csr_array(A.conj().reshape(1, -1))
    blocks = [
        [L, None, None],
        [sandwich(A, one), L - 1j * omega * identity, None],
        [None, row_of, sp.csr_array((1, 1))],
    ]
    start = np.pad(rho0.ravel(), (0, rho0.size + 1))
    return 2 * propagate(sp.bmat(blocks), start, duration)[-1].real


row(
    "emission_spectrum: of a finite time",
    lambda L, rho0, omegas, A, times: lf.emission_spectrum(
        L, rho0, omegas[:1], A, duration=times[-1]
    ),
    lambda L, rho0, omegas, A, one, times: [finite_spectrum(L, rho0, omegas[0], A, one, times[-1])],
    unit=-2,
    size=2,
    **SOLVED,
)
row(
    "emission_spectrum: periodic",
    lambda L_t, omegas, A, period, no_mode: lf.emission_spectrum(
        L_t, lf.steady_state(L_t, period=period), omegas[:1], A, period=period
    ),
    unit=-1,
    size=2,
    skip={"optical": "its steps follow that frequency, and there would be 1e9 of them"},
    tol=1e-6,
    costly=True,
)


def probe(A, unit):
    """The part of a drive that raises the charge."""
    return -1j * unit * (lf.left(A.dag()) - lf.right(A.dag()))


def susceptibility(L, steady, A, omegas):
    return resolved(L, -1j * (dag(A) @ steady - steady @ dag(A)), A, -omegas)


row(
    "response",
    lambda L, A, unit, omegas, options: lf.response(
        L, probe(A, unit), A, omegas, **options("response")
    ),
    susceptibility,
    size=2,
    **SOLVED,
)
row(
    "response: static, from a state",
    lambda L, jump, X, unit, rho0: lf.response(L, lf.dissipator(jump, unit), X, rho0=rho0),
    lambda L, jump, X, steady, solve, act, lindblad: np.trace(
        X @ solve(L, -act(lindblad(None, [(jump, 1)]), steady))
    ),
    size=1,
    **SOLVED,
)
row(
    "response: to a Hamiltonian",
    lambda L, X, Y, unit: lf.response(L, lf.liouvillian(unit * X), Y),
    lambda L, X, Y, steady, solve, act, lindblad: np.trace(Y @ solve(L, -act(lindblad(X), steady))),
    size=1,
    **SOLVED,
)
SIZE_OF_THE_SPACE = {
    "cutoff": "it counts the Fock states",
    "split": "two ensembles have more unknowns",
}
row(
    "plan Info",
    lambda L, rho0, options: lf.plan(L, rho0, **options("plan")),
    lambda symmetric: [symmetric.shape[1], 1],
    lambda result: [result.dimension, result["method"] == "evolve"],
    skip=SIZE_OF_THE_SPACE,
)
