"""A bath is judged by the levels that the states fill, and a cold state keeps its faint light."""

import math
import pickle
import re
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
from scipy.linalg import expm, null_space

import lfops as lf
from lfops.analysis import measurement

pytestmark = pytest.mark.filterwarnings("error")
CLOSE = {"expected_warning": lf.AccuracyWarning, "match": "separates transitions"}


def quanta(cutoff):
    mode = lf.Mode(cutoff)
    return mode, mode.a, mode.a.dag() @ mode.a, mode.a + mode.a.dag()


def ohmic(rate, beta):
    return lambda w: rate * (w / -np.expm1(-beta * w) if w else 1 / beta)


def emission(rate):
    return lambda w: rate * (w > 0)


def redfield(energies, A, spectrum):
    """The Bloch-Redfield generator with no secular approximation, for a diagonal H and a real A."""
    B = A * np.vectorize(spectrum, otypes=[float])(energies - energies[:, None]) / 2
    one, G = np.eye(len(A)), -1j * np.diag(energies) - A @ B
    return np.kron(G, one) + np.kron(one, G.conj()) + np.kron(B, A) + np.kron(A, B)


@pytest.mark.parametrize("model", ["Kerr", "quartic", "squeezed", "Jaynes-Cummings", "Rabi"])
def test_equilibrium_gives_no_alarm(model):
    _, a, n, x = quanta(20)
    atom = lf.Ensemble(1)
    up, bare = atom.J(1, 0), n + atom.J(1, 1)
    H, rate, beta = {
        "Kerr": (n + 0.1 * n @ n, 0.01, 1),
        "quartic": (n + 0.02 * x @ x @ x @ x, 1e-3, 2),
        "squeezed": (n + 0.1 * (a @ a + a.dag() @ a.dag()), 0.01, 2),
        "Jaynes-Cummings": (bare + 0.05 * (up @ a + up.dag() @ a.dag()), 1e-4, 4),
        "Rabi": (bare + 0.05 * (up + up.dag()) @ x, 1e-4, 4),
    }[model]
    L = lf.liouvillian(H) + lf.bath(H, x, ohmic(rate, beta))
    assert lf.expect(n, lf.steady_state(L)) == pytest.approx(lf.expect(n, lf.gibbs_state(H, beta)))


def kerr():
    """Its lines are closer than their rates from about ten photons on."""
    mode, a, n, x = quanta(24)
    H, spectrum, levels = n + 0.01 * n @ n, emission(2e-3), np.arange(24.0)
    X = np.diag(levels[1:] ** 0.5, 1) + np.diag(levels[1:] ** 0.5, -1)
    exact = redfield(levels + 0.01 * levels**2, X, spectrum)
    return mode, a, lf.liouvillian(H) + lf.bath(H, x, spectrum), exact


def test_an_evolution_warns_only_if_it_meets_close_lines():
    mode, a, L, exact = kerr()
    U = expm(100 * exact)

    def error(alpha):
        start = mode.coherent(alpha)
        found = lf.density_matrix(lf.evolve(L, start, [0, 100]).final_state)
        return np.linalg.norm(found.ravel() - U @ lf.density_matrix(start).ravel())

    assert error(0.1) < 1e-3
    with pytest.warns(**CLOSE):
        assert error(2.2) > 2e-2
    # With no state at hand every level counts, also after a solver has run.
    with pytest.warns(**CLOSE):
        lf.heisenberg(L, a, [0, 1])


def test_the_other_solvers_pass_over_empty_levels():
    _, a, n, x = quanta(20)
    H, spectrum = n + 0.1 * n @ n, ohmic(0.01, 3)
    L, rho = lf.liouvillian(H) + lf.bath(H, x, spectrum), lf.gibbs_state(H, 3)
    levels = np.arange(20.0)
    X = np.diag(levels[1:] ** 0.5, 1) + np.diag(levels[1:] ** 0.5, -1)
    exact = redfield(levels + 0.1 * levels**2, X, spectrum)
    with pytest.warns(**CLOSE):  # A gap rests on all levels.
        assert lf.gap(L) == pytest.approx(-np.sort(np.linalg.eigvals(exact).real)[-2], rel=1e-2)
    lower = np.triu(X)
    kicked = (lower @ lf.density_matrix(rho)).ravel()
    wanted = lower.ravel() @ expm(5 * exact) @ kicked
    found = lf.g1(L, rho, [0, 5], a)[1] * lf.expect(n, rho)
    assert found == pytest.approx(wanted, rel=1e-2)
    line = 2 * (lower.ravel() @ np.linalg.solve(1.1j * np.eye(400) - exact, kicked)).real
    assert lf.emission_spectrum(L, rho, [1.1], a)[0] == pytest.approx(line, rel=1e-2)


def test_empty_levels_near_a_cutoff_give_no_alarm():
    def mean(cutoff):
        (mode, _, n, x), atom = quanta(cutoff), lf.Ensemble(1)
        H = n + (2 * atom.J(1, 1) - 1) @ x
        L = lf.liouvillian(H) + lf.bath(H, x, emission(0.3), resolution=1e-3)
        start = lf.tensor(mode.coherent(0.5), atom.product_state(1))
        return lf.evolve(L, start, [0, 3], x).expect[0][1]

    wanted = 3 * math.cos(3) * math.exp(-0.45) - 2
    assert mean(80) == pytest.approx(wanted)
    with pytest.warns(lf.CutoffWarning, match="shifts the energies"):
        assert abs(mean(20) - wanted) > 1e-3


def vee(resolution=0.0):
    """Level 3 decays to 1 alone, which shares its decay with 2, so half is trapped for long."""
    atom = lf.Ensemble(1, 4)
    H = atom.collective(np.diag([0, 100, 100 + 1e-6, 250]))
    H = H + 1e-3 * atom.J(3, 3) @ atom.J(3, 3)  # An interaction, so that H is diagonalised.
    A = np.zeros((4, 4))
    A[0, 1], A[0, 2], A[1, 3] = 1, 1, 2
    bath = lf.bath(H, atom.collective(A + A.T), emission(1.0), resolution=resolution)
    return atom, lf.liouvillian(H) + bath


@pytest.mark.parametrize("basis", ["auto", "occupation"])
@pytest.mark.parametrize("end", [60, 2000])
def test_close_lines_that_are_met_only_between_the_outputs(end, basis):
    def trapped(resolution):
        atom, L = vee(resolution)
        run = lf.evolve(L, atom.product_state(3), [0, end], atom.J(0, 0), basis=basis)
        return 1 - run.expect[0][1]

    with pytest.warns(**CLOSE) as caught:
        assert trapped(0) < 1e-8
    advice = float(re.search(r"resolution=(\S+)", str(caught[0].message))[1])
    assert trapped(advice) == pytest.approx(0.5)


def test_close_lines_in_a_faint_state_a_steady_state_and_a_mode():
    atom, L = vee()
    for start in (None, atom.product_state(3)):
        assert lf.expect(atom.J(0, 0), lf.steady_state(L, start)) == pytest.approx(1)
    faint = atom.product_state(np.array([1, 1e-7, 0, 0]))
    for solve in (
        lambda: lf.evolve(L, faint, [0, 5], atom.J(0, 1)),
        lambda: lf.steady_state(L + lf.dissipator(atom.J(1, 0), 1e-8)),
        lambda: lf.gap(L),
        lambda: lf.correlation(L, atom.product_state(0), [0, 1], atom.J(0, 1), atom.J(1, 0)),
    ):
        with pytest.warns(**CLOSE):
            solve()


def test_close_lines_on_the_way_to_one_of_several_steady_states():
    """Level 3 decays to two close ground states, and the coherence that this leaves stays."""
    atom, A = lf.Ensemble(1, 4), np.zeros((4, 4))
    A[0, 2] = A[1, 2] = A[2, 3] = 1
    H = atom.collective(np.diag([0, 1e-6, 100, 250])) + atom.J(3, 3) @ atom.J(3, 3)

    def coherence(resolution):
        L = lf.bath(H, atom.collective(A + A.T), lambda w: 1.0 * (w > 1), resolution=resolution)
        return lf.expect(atom.J(0, 1), lf.steady_state(L, atom.product_state(3)))

    with pytest.warns(**CLOSE):
        assert coherence(0) == pytest.approx(0)
    assert coherence(2e-6) == pytest.approx(0.5)


@pytest.mark.parametrize("pump", [0, 0.05])
def test_filled_close_lines_matter_only_away_from_equilibrium(pump):
    atom, energies, spectrum = lf.Ensemble(1, 3), np.array([0, 1, 1.01]), ohmic(0.1, 1)
    H = atom.collective(np.diag(energies - [0, 1, 0])) + atom.J(1, 1) @ atom.J(1, 1)
    A, C = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]]), np.outer([0, 1, 0], [1, 0, 0])
    L = lf.liouvillian(H, [(atom.J(1, 0), pump)]) + lf.bath(H, atom.collective(A), spectrum)
    loss = np.kron(C.T @ C, np.eye(3)) + np.kron(np.eye(3), C.T @ C)
    exact = null_space(redfield(energies, A, spectrum) + pump * (np.kron(C, C) - loss / 2))
    exact = exact.reshape(3, 3) / exact.reshape(3, 3).trace()
    with pytest.warns(**CLOSE) if pump else nullcontext():
        error = abs(lf.density_matrix(lf.steady_state(L)) - exact).max()
    assert error > 1e-2 if pump else error < 1e-9


@pytest.mark.parametrize("beta", [8, 20, 40, 80])
@pytest.mark.parametrize("spins", [None, 0.02, 1.0])
def test_faint_thermal_light_keeps_its_digits(beta, spins):
    _, a, n, _ = quanta(10)
    H = n if spins is None else n + spins * lf.Ensemble(12).J(1, 1)
    rho, mean = lf.gibbs_state(H, beta), 1 / math.expm1(beta)
    for k in range(1, 5):
        wanted = math.factorial(k) * mean**k
        assert lf.expect(a.dag() ** k @ a**k, rho) == pytest.approx(wanted, rel=1e-9, abs=0)


@pytest.mark.parametrize("N", [4, 300])
@pytest.mark.parametrize("energy", [10, 20, 25, 40, 100])
def test_cold_emitters_keep_their_digits_beside_a_warm_mode(N, energy):
    atoms, p = lf.Ensemble(N), 1 / (math.exp(energy) + 1)
    rho, m = lf.gibbs_state(energy * atoms.J(1, 1) + quanta(40)[2], 1), atoms.J(0, 1)
    assert lf.expect(atoms.J(1, 1), rho) == pytest.approx(N * p, rel=1e-9, abs=0)
    pairs = lf.expect(m.dag() ** 2 @ m**2, rho)
    assert pairs == pytest.approx(2 * N * (N - 1) * p**2, rel=1e-9, abs=0)


def test_a_cold_ensemble_and_a_high_level_keep_their_digits():
    warm, cold = lf.Ensemble(5, 3), lf.Ensemble(3)
    h = np.array([[0, 0.3, 0], [0.3, 1, 0], [0, 0, 40]])
    rho, one = lf.gibbs_state(warm.collective(h) + 45 * cold.J(1, 1), 1), expm(-h).diagonal()
    p, high = one / one.sum(), warm.J(2, 2)
    for operator, wanted in [
        (cold.J(1, 1), 3 * math.exp(-45)),
        (high, 5 * p[2]),
        (high @ warm.J(1, 1), 20 * p[1] * p[2]),
        (warm.J(2, 0) ** 2 @ warm.J(0, 2) ** 2, 40 * p[2] ** 2),
    ]:
        assert lf.expect(operator, rho) == pytest.approx(wanted, rel=1e-9, abs=0)


@pytest.mark.parametrize("factor", [1, 1e6])
def test_close_lines_that_hide_a_slower_mode_of_an_oscillator(factor):
    _, _, n, x = quanta(16)
    H, spectrum = 6 * n + 1e-6 * n @ n, lambda w: (0.065 if w > 0 else 0.015) / factor
    L, joined = (
        lf.liouvillian(H) + factor * lf.bath(H, x, spectrum, resolution=r) for r in (0, 1e-3)
    )
    for solve in (lf.gap, partial(lf.spectrum, k=2), partial(lf.gap, sectors=[0])):
        with pytest.warns(**CLOSE):
            solve(L)
    assert lf.gap(joined) == pytest.approx(0.025, rel=1e-5)


def test_only_the_chosen_sectors_are_judged():
    _, a, n, _ = quanta(8)
    H = 6 * n + 1e-6 * n @ n
    L = lf.liouvillian(H) + lf.bath(H, a, emission(0.05))
    assert lf.gap(L, sectors=[0]) == pytest.approx(0.05)
    with pytest.warns(**CLOSE):
        assert lf.gap(L, sectors=[0, 1]) == pytest.approx(0.025)


def test_close_lines_that_hide_a_dark_state_among_empty_levels():
    atom, A = lf.Ensemble(1, 4), np.zeros((4, 4))
    H = atom.collective(np.diag([0, 100, 100.01, 250])) + 1e-3 * atom.J(3, 3) @ atom.J(3, 3)
    A[0, 1:] = 1, 1, 0.3
    bath = partial(lf.bath, H, atom.collective(A + A.T), emission(1.0))
    with pytest.warns(**CLOSE):
        assert lf.gap(lf.liouvillian(H) + bath()) == pytest.approx(0.045)
    # The dark state's amplitude obeys λ² + λ + (0.01 / 2)² = 0.
    wanted = (1 - math.sqrt(1 - 0.01**2)) / 2
    assert lf.gap(lf.liouvillian(H) + bath(resolution=0.1)) == pytest.approx(wanted, rel=1e-5)


def test_faint_light_of_polaritons_and_of_emitters():
    (_, a, n, _), atoms = quanta(6), lf.Ensemble(3)
    H = n + atoms.J(1, 1) + 0.02 * (atoms.J(1, 0) @ a + atoms.J(0, 1) @ a.dag())
    wanted = math.exp(-50) * math.cosh(50 * 0.02 * 3**0.5)
    assert lf.expect(n, lf.gibbs_state(H, 50)) == pytest.approx(wanted, rel=1e-9, abs=0)
    m = lf.Ensemble(30).J(0, 1)
    rho = lf.gibbs_state((m.dag() @ m - m @ m.dag()) / 2, 40)
    pairs = lf.expect(m.dag() ** 2 @ m**2, rho)
    assert pairs == pytest.approx(2 * 30 * 29 * math.exp(-80), rel=1e-9, abs=0)


@pytest.mark.parametrize("energy, most", [(1.0, 3), (0.2, 12)])
def test_a_cold_mode_fills_no_more_blocks_of_the_emitters(energy, most):
    (_, _, n, _), atoms = quanta(8), lf.Ensemble(200)
    rho = lf.gibbs_state(n + energy * atoms.J(1, 1), 40)
    assert np.count_nonzero(list(lf.spin_distribution(rho).values())) <= most


def test_a_measurement_pickled_without_tails():
    """Release 0.2.0 kept each state as this call."""
    atoms = lf.Ensemble(2)
    n = atoms.J(1, 1)
    maker = partial(measurement._after, n._polynomial, 2.0, 0.5, atoms.ghz_state())
    old = lf.Measurement(np.array([2.0]), np.array([0.5]), measurement._OnDemand([maker]))
    assert lf.expect(n, pickle.loads(pickle.dumps(old)).states[0]) == pytest.approx(2)


@pytest.mark.parametrize("interaction", [0, 1e-3])
def test_a_factor_on_a_bath_counts_as_part_of_its_rates(interaction):
    """Two lines are 1e-3 apart. At a rate of 1e-6 each decays alone, and at 1 they interfere."""
    atom = lf.Ensemble(1, 3)
    H = atom.collective(np.diag([0, 100, 100 + 1e-3])) + interaction * atom.J(0, 0) @ atom.J(0, 0)
    A = atom.J(0, 1) + atom.J(0, 2)

    def left_over(factor):
        L = lf.liouvillian(H) + factor * lf.bath(H, A + A.dag(), emission(1e-6))
        return lf.evolve(L, atom.product_state(1), [0, 10], [atom.J(1, 1)]).expect[0][-1]

    assert left_over(2) == pytest.approx(np.exp(-2e-5), abs=1e-9)
    with pytest.warns(lf.AccuracyWarning, match="closer than their rates"):
        left_over(1e6)
