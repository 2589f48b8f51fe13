"""Two-time averages, coherence functions and the Heisenberg picture, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lfops as lf

TAUS = np.linspace(0, 2, 6)
ATOMS = lf.Ensemble(4, ("g", "e"))
DOWN, UP, EXCITED = ATOMS.J("g", "e"), ATOMS.J("e", "g"), ATOMS.J("e", "e")
DECAY = lf.dissipator(ATOMS.local("g", "e"))
RAMP = lf.dissipator(ATOMS.local("g", "e"), lambda t: 2 * t)
both_bases = pytest.mark.parametrize("basis", ["schur", "occupation"])


@both_bases
def test_the_second_leg_keeps_the_clock(basis):
    t = np.array([[0], [0.4], [1]])
    found = lf.correlation(RAMP, ATOMS.product_state("e"), TAUS, UP, DOWN, t[:, 0], basis=basis)
    assert_allclose(found, 4 * np.exp(-(t**2 + (t + TAUS) ** 2) / 2), atol=1e-9)
    assert found.info.basis == basis


@both_bases
def test_the_kicked_state_need_not_be_hermitian(basis):
    L, Jx, ground = lf.liouvillian(1.7 * EXCITED), (UP + DOWN) / 2, ATOMS.product_state("g")
    assert_allclose(lf.correlation(L, ground, TAUS, Jx, Jx, basis=basis), np.exp(-1.7j * TAUS))
    for t in (0, [0, 1]):
        assert not lf.correlation(L, ground, TAUS, UP, DOWN, t, basis=basis).any()
        assert not lf.correlation(L, ground, TAUS, UP, UP, t, basis=basis).any()


@pytest.mark.parametrize("t", [0.5, [0.5], [0.5, 0.5, 1]])
@pytest.mark.parametrize("taus", [0.3, [0], [0.3, 0.3, 1]])
def test_shapes_late_starts_and_repeated_times(t, taus):
    found = lf.correlation(DECAY, ATOMS.product_state("e"), taus, UP, DOWN, t)
    expected = 4 * np.exp(-np.add.outer(t, np.atleast_1d(taus) / 2))
    assert found.shape == expected.shape
    assert_allclose(found, expected, atol=1e-9)


def test_a_grid_costs_two_evolutions_when_nothing_varies():
    model = lf.models.cooperative_decay(20, 0.8)
    down = model.atoms.J("g", "e")
    one, many = (
        lf.correlation(model.L, model.rho0, TAUS / 10, down.dag(), down, t)
        for t in (0.2, np.linspace(0, 0.2, 50))
    )
    assert_allclose(many[-1], one, rtol=1e-8)
    assert many.info.applications < 2 * one.info.applications


def test_a_pulse_on_the_second_leg_is_not_stepped_over():
    H = (UP + DOWN).modulated(lambda t: np.pi / 20 * (300 <= t <= 310))
    found = lf.correlation(lf.liouvillian(H), ATOMS.product_state("g"), [0, 600], EXCITED, 1, 100)
    assert_allclose(found, [0, 4], atol=1e-9)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_of_time_and_of_the_operators_do_not_matter(scale):
    rho = ATOMS.product_state("e")
    for t in (1 / scale, [0, 1 / scale]):
        found = lf.correlation(scale * DECAY, rho, TAUS / scale, scale * UP, scale * DOWN, t)
        assert_allclose(np.atleast_2d(found)[-1], 4 * scale**2 * np.exp(-1 - TAUS / 2), rtol=1e-8)


def test_thermal_light_bunches():
    mode = lf.Mode(40)
    L = lf.liouvillian(3 * mode.a.dag() @ mode.a, [(mode.a, 1.5), (mode.a.dag(), 0.5)])
    rho = lf.steady_state(L)
    assert_allclose(lf.g1(L, rho, TAUS, mode.a), np.exp((3j - 0.5) * TAUS), atol=1e-8)
    assert_allclose(lf.g2(L, rho, TAUS, mode.a), 1 + np.exp(-TAUS), atol=1e-8)


@both_bases
def test_resonance_fluorescence_antibunches(basis):
    atom = lf.Ensemble(1, 2)
    down, mu = atom.J(0, 1), np.sqrt(16 - 1 / 16)
    L = lf.liouvillian(2 * (down + down.dag()), [down])
    expected = 1 - np.exp(-0.75 * TAUS) * (np.cos(mu * TAUS) + 0.75 / mu * np.sin(mu * TAUS))
    assert_allclose(lf.g2(L, lf.steady_state(L), TAUS, down, basis=basis), expected, atol=1e-8)


def test_coherence_is_normalised_at_both_times():
    rho, t = ATOMS.product_state("e"), [0, 0.5]
    assert_allclose(lf.g1(RAMP, rho, TAUS / 2, DOWN, t), np.ones((2, 6)), atol=1e-8)
    assert_allclose(lf.g2(RAMP, rho, TAUS / 2, DOWN, t), np.full((2, 6), 1.5), atol=1e-8)


def test_coherence_of_darkness_is_undefined():
    for function in (lf.g1, lf.g2):
        assert np.isnan(function(DECAY, ATOMS.product_state("g"), TAUS, DOWN)).all()


def test_bad_arguments():
    rho = ATOMS.product_state("e")
    for taus, t in [([-1, 0], 0), ([0, 1], -1), ([1, 0], 0)]:
        with pytest.raises(ValueError, match=r"negative|increas"):
            lf.correlation(DECAY, rho, taus, UP, DOWN, t)
    with pytest.raises(ValueError, match="Mode"):
        lf.correlation(DECAY, rho, TAUS, UP, lf.Mode(2).a)
    with pytest.raises(TypeError, match="liouvillian"):
        lf.correlation(EXCITED, rho, TAUS, UP, DOWN)


@both_bases
@pytest.mark.parametrize(("L", "exponent"), [(DECAY, TAUS), (RAMP, TAUS**2)])
def test_one_heisenberg_evolution_serves_every_state(L, exponent, basis):
    moved = lf.heisenberg(L, EXCITED + 1j * UP, TAUS, basis=basis)
    tilted = ATOMS.product_state(np.array([1j, 1]) / np.sqrt(2))
    for rho, count, dipole in [(ATOMS.dicke_state(3), 3, 0), (tilted, 2, 2j)]:
        expected = count * np.exp(-exponent) + 1j * dipole * np.exp(-exponent / 2)
        assert_allclose([lf.expect(op, rho) for op in moved], expected, atol=1e-9)


def test_a_restricted_generator_serves_its_own_space():
    rho = ATOMS.product_state("e")
    L = RAMP.restrict(rho)
    moved = lf.heisenberg(L, EXCITED, [0, 1])[-1]
    assert lf.expect(moved, rho) == pytest.approx(4 / np.e, abs=1e-9)
    with pytest.raises(ValueError, match="space"):
        lf.expect(moved, ATOMS.product_state([0.6, 0.8]))
    assert_allclose(lf.correlation(L, rho, TAUS, UP, DOWN), 4 * np.exp(-(TAUS**2) / 2), atol=1e-9)


@both_bases
def test_the_propagator_is_the_exponential(basis):
    from scipy.linalg import expm

    atoms = lf.Ensemble(2, 2)
    L = lf.liouvillian(atoms.collective([[0, 1j], [-1j, 1]]), [atoms.local(0, 1)])
    expected = expm(0.7 * L.restrict(basis=basis).to_sparse().toarray())
    U = lf.propagator(L, 1.0, start=0.3, basis=basis)
    one = np.eye(U.shape[0])
    assert_allclose(U @ one, expected, atol=1e-9)
    assert_allclose(U.H @ one, expected.conj().T, atol=1e-9)
    assert_allclose(lf.propagator(L.modulated(np.cos), 0, basis=basis) @ one, one)
