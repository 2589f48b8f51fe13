"""Bosonic modes: their states, their dynamics, conservation laws, and the cutoff."""

import brute
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import poisson

import lfops as lf

TIMES = np.linspace(0, 2, 5)


def number(mode):
    return mode.a.dag() @ mode.a


def cavity(N, cutoff, loss=0.0):
    atoms, mode = lf.Ensemble(N, ("g", "e")), lf.Mode(cutoff)
    exchange = atoms.J("e", "g") @ mode.a
    return atoms, mode, lf.liouvillian(exchange + exchange.dag(), [(mode.a, loss)])


def test_photon_statistics_of_the_named_states():
    mode, n = lf.Mode(60), np.arange(60)
    for state, expected in [
        (mode.fock(7), n == 7),
        (mode.coherent(1 - 2j), poisson.pmf(n, 5)),
        (mode.thermal(0.5), 2 / 3 * (1 / 3) ** n),
        (mode.coherent(0), n == 0),
        (mode.thermal(0), n == 0),
    ]:
        assert_allclose(lf.photon_distribution(state), expected, rtol=0, atol=1e-14)
    assert lf.expect(mode.a, mode.coherent(1 - 2j)) == pytest.approx(1 - 2j, abs=1e-13)


def test_a_bright_coherent_state_does_not_overflow():
    mode = lf.Mode(1300)
    assert lf.expect(mode.a, mode.coherent(30j)) == pytest.approx(30j, abs=1e-10)


def test_a_given_ket_or_matrix():
    mode, ket = lf.Mode(3), np.array([1, 1j, 0]) / np.sqrt(2)
    for given in (ket, np.outer(ket, ket.conj())):
        assert lf.expect(mode.a, mode.state(given)) == pytest.approx(0.5j)


@pytest.mark.parametrize(
    ("method", "argument", "cause"),
    [
        ("fock", 3, "between 0 and 2"),
        ("fock", -1, "between 0 and 2"),
        ("thermal", -1, "negative"),
        ("coherent", np.nan, "finite"),
        ("state", [1, 0], "shape"),
    ],
)
def test_impossible_states_are_refused(method, argument, cause):
    with pytest.raises(ValueError, match=cause):
        getattr(lf.Mode(3), method)(argument)


def test_products_are_those_of_the_truncated_matrices():
    mode = lf.Mode(4)
    with pytest.warns(lf.CutoffWarning):
        assert lf.expect(lf.commutator(mode.a, mode.a.dag()), mode.fock(3)) == pytest.approx(-3)


def test_driven_damped_mode_alone():
    mode, alpha, drive, pole = lf.Mode(30), 1 + 0.5j, 0.4, 0.25 + 1.3j
    L = lf.liouvillian(1.3 * number(mode) + drive * (mode.a + mode.a.dag()), [(mode.a, 0.5)])
    final = -1j * drive / pole
    run = lf.evolve(L, mode.coherent(alpha), TIMES, [mode.a])
    assert_allclose(run.expect[0], final + (alpha - final) * np.exp(-pole * TIMES), atol=1e-9)
    assert lf.expect(mode.a, lf.steady_state(L)) == pytest.approx(final, abs=1e-9)


def test_thermal_pumping():
    mode = lf.Mode(40)
    L = lf.liouvillian(None, [(mode.a, 1.5), (mode.a.dag(), 0.5)])
    run = lf.evolve(L, mode.fock(3), TIMES, [number(mode)])
    assert_allclose(run.expect[0], 0.5 + 2.5 * np.exp(-TIMES), rtol=1e-9)
    assert run.info.dimension == 40
    assert lf.trace_distance(lf.steady_state(L), mode.thermal(0.5)) < 1e-9


def test_kerr_collapse_and_revival():
    mode, times = lf.Mode(40), np.linspace(0, np.pi, 7)
    L = lf.liouvillian(mode.a.dag() ** 2 @ mode.a**2)
    run = lf.evolve(L, mode.coherent(1.5), times, [mode.a])
    assert_allclose(run.expect[0], 1.5 * np.exp(2.25 * (np.exp(-2j * times) - 1)), atol=1e-9)


def test_two_photons_bunch_at_a_beam_splitter():
    first, second = lf.Mode(3), lf.Mode(5)
    hop = first.a.dag() @ second.a
    rho0 = lf.tensor(first.fock(1), second.fock(1))
    run = lf.evolve(lf.liouvillian(hop + hop.dag()), rho0, TIMES, [number(first) @ number(second)])
    assert_allclose(run.expect[0], np.cos(2 * TIMES) ** 2, atol=1e-9)


@pytest.mark.filterwarnings("ignore::lfops.CutoffWarning")
@pytest.mark.parametrize("basis", ["schur", "occupation"])
def test_emitters_and_two_nonlinear_modes_against_the_full_space(basis):
    rng, systems = np.random.default_rng(5), (lf.Ensemble(2, 2), lf.Mode(4), lf.Mode(2))
    world = brute.World(*systems)
    a, b, up = world.a(systems[1]), world.a(systems[2]), world.J(systems[0], 1, 0)
    H = 0.4j * a @ a @ b.dag() + up @ a + 0.3 * up @ b.dag() + 0.2 * b
    L = world.hamiltonian(H + H.dag()) + 0.3 * world.jump(a @ a) + 0.2 * world.jump(a.dag() + b)
    rho = world.product(*(brute.random_state(rng, M) for M in (2, 4, 2)))
    final = lf.evolve(L.ours, rho.ours, [0, 1], basis=basis).final_state
    expected = brute.propagate(L.full, rho.full, 1)
    for op in (a, a @ a.dag(), up @ b, a.dag() @ b):
        assert lf.expect(op.ours, final) == pytest.approx(brute.mean(op, expected), abs=1e-9)


@pytest.mark.parametrize("cutoff", [7, 50, 10**6])
@pytest.mark.parametrize("loss", [0, 0.3])
def test_conservation_bounds_the_space_and_gives_no_warning(cutoff, loss):
    atoms, mode, L = cavity(4, cutoff, loss)
    rho0 = lf.tensor(atoms.product_state("e"), mode.fock(2))
    # With q excitations there are min(q, N) + 1 kets and as many bras. Loss only lowers q.
    expected = sum((min(q, 4) + 1) ** 2 for q in (range(7) if loss else [6]))
    run = lf.evolve(L, rho0, TIMES, [number(mode) + atoms.J("e", "e")])
    assert run.info.dimension == L.restrict(rho0).space.dim == expected
    assert np.allclose(run.expect[0], 6, rtol=0, atol=1e-9) == (not loss)


def test_correlations_give_no_warning_where_conservation_bounds_the_photons():
    atoms, mode, L = cavity(1, 2)
    rho0 = lf.tensor(atoms.product_state("e"), mode.fock(0))
    found = lf.correlation(L, rho0, TIMES, mode.a.dag(), mode.a, 1.0)
    assert_allclose(found, np.sin(1) * np.sin(1 + TIMES), atol=1e-9)


def test_a_cut_state_names_the_lost_weight():
    with pytest.warns(lf.CutoffWarning, match=f"{poisson.sf(29, 25):.3g}"):
        state = lf.Mode(30).coherent(5)
    assert lf.photon_distribution(state).sum() == pytest.approx(1)
    with pytest.warns(lf.CutoffWarning, match="0.125"):
        lf.Mode(3).thermal(1)


def test_weight_that_visits_the_cutoff_between_outputs_warns():
    mode = lf.Mode(2)
    L = lf.liouvillian(mode.a + mode.a.dag())
    with pytest.warns(lf.CutoffWarning, match="raise the cutoff"):
        run = lf.evolve(L, mode.fock(0), [0, np.pi], [number(mode)])
    assert run.expect[0][-1] == pytest.approx(0, abs=1e-9)


def test_a_cutoff_one_short_of_the_conserved_number_warns():
    atoms, mode, L = cavity(4, 4)
    with pytest.warns(lf.CutoffWarning):
        lf.evolve(L, lf.tensor(atoms.product_state("e"), mode.fock(0)), TIMES)


@pytest.mark.parametrize("cutoff", [5, 6])
@pytest.mark.parametrize("loss", [0, 1e-9])
def test_pairs_of_photons_that_skip_the_last_state_warn(cutoff, loss):
    mode = lf.Mode(cutoff)
    L = lf.liouvillian(mode.a**2 + mode.a.dag() ** 2, [(mode.a, loss)])
    with pytest.warns(lf.CutoffWarning):
        lf.evolve(L, mode.fock(0), TIMES)


@pytest.mark.parametrize("solver", ["steady", "correlation", "spectrum"])
def test_other_solvers_watch_the_cutoff(solver):
    mode = lf.Mode(4)
    L, a = lf.liouvillian(mode.a + mode.a.dag(), [mode.a]), mode.a
    with pytest.warns(lf.CutoffWarning):
        if solver == "steady":
            lf.steady_state(L)
        elif solver == "correlation":
            lf.correlation(L, mode.fock(0), TIMES, a.dag(), a)
        else:
            lf.emission_spectrum(L, mode.fock(0), [0], a, duration=2)


def test_a_kick_that_carries_weight_to_the_cutoff_warns():
    atoms, mode, L = cavity(2, 2)
    rho0, up = lf.tensor(atoms.product_state("g"), mode.fock(0)), atoms.J("e", "g") ** 2
    with pytest.warns(lf.CutoffWarning):
        lf.correlation(L, rho0, TIMES, up.dag(), up)
    atoms, mode, L = cavity(2, 3)
    rho0, up = lf.tensor(atoms.product_state("g"), mode.fock(0)), atoms.J("e", "g") ** 2
    found = lf.correlation(L, rho0, TIMES, up.dag(), up)
    assert_allclose(found, 4 * (2 + np.cos(6**0.5 * TIMES)) / 3, atol=1e-9)
