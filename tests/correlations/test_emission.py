"""The stationary, transient and finite-time emission spectra."""

import pickle

import brute
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lfops as lf

OMEGAS = np.array([-3, -0.2, 0, 1e-9, 0.7, 2, 40])
both_bases = pytest.mark.parametrize("basis", ["schur", "occupation"])


def lorentzian(centre, half_width):
    return 2 * half_width / ((OMEGAS - centre) ** 2 + half_width**2)


def whole_line(width, count=600):
    """Nodes and weights for ∫ dω/2π, from the midpoint rule in arctan(ω / width)."""
    angles = np.pi * ((np.arange(count) + 0.5) / count - 0.5)
    return width * np.tan(angles), width / np.cos(angles) ** 2 / (2 * count)


@both_bases
@pytest.mark.parametrize("scale", [1, 1e-12, 1e12])
def test_independent_emitters_give_a_lorentzian_in_any_units(basis, scale):
    atoms = lf.Ensemble(3, 2)
    down, omegas = atoms.J(0, 1), scale * OMEGAS
    decay = scale * lf.liouvillian(2 * atoms.J(1, 1), [atoms.local(0, 1)])
    L = decay + lf.dissipator(atoms.local(1, 0), 2 * scale)
    found = lf.emission_spectrum(L, lf.steady_state(L), omegas, down, basis=basis)
    assert_allclose(scale * found, 2 * lorentzian(2, 1.5), rtol=1e-8)
    assert found.coherent == pytest.approx(0, abs=1e-10)
    for form in ({"transient": True}, {"duration": 50 / scale}):
        rho = atoms.product_state(1)
        found = lf.emission_spectrum(decay, rho, omegas[:-1], down, basis=basis, **form)
        assert_allclose(scale**2 * found, 3 * lorentzian(2, 0.5)[:-1], rtol=1e-8)


@both_bases
def test_the_mollow_triplet(basis):
    atom, rabi = lf.Ensemble(1, 2), 3
    down, w = atom.J(0, 1), OMEGAS**2
    L = lf.liouvillian(rabi / 2 * (down + down.dag()), [down])
    found = lf.emission_spectrum(L, lf.steady_state(L), OMEGAS, down, basis=basis)
    poles = (w + 0.25) * ((rabi**2 + 0.5 - w) ** 2 + 2.25 * w)
    excited = rabi**2 / (1 + 2 * rabi**2)
    assert_allclose(found, excited * rabi**2 * (w + rabi**2 / 2 + 1) / poles, rtol=1e-7)
    assert found.coherent == pytest.approx(excited / (1 + 2 * rabi**2), rel=1e-8)
    assert pickle.loads(pickle.dumps(found)).coherent == found.coherent


def test_the_stationary_sum_rule():
    atoms = lf.Ensemble(8, 2)
    down = atoms.J(0, 1)
    L = lf.liouvillian(2 * (down + down.dag()) + atoms.J(1, 1), [down, atoms.local(0, 1)])
    rho, (omegas, weights) = lf.steady_state(L), whole_line(5)
    found = lf.emission_spectrum(L, rho, omegas, down)
    total = lf.expect(down.dag() @ down, rho)
    assert found @ weights + found.coherent == pytest.approx(total, rel=1e-7)
    assert found.coherent == pytest.approx(abs(lf.expect(down, rho)) ** 2, rel=1e-8)
    assert found.min() > 0


@pytest.mark.parametrize(("N", "p"), [(5, 1.0), (6, 0.5), (30, 0.7)])
def test_the_transient_spectrum_counts_the_photons(N, p):
    model, (omegas, weights) = lf.models.cooperative_decay(N, p), whole_line(N / 2)
    down = model.atoms.J("g", "e")
    found = lf.emission_spectrum(model.L, model.rho0, omegas, down, transient=True)
    assert found @ weights == pytest.approx(N * (p - lf.analytic.trapped_population(N, p)), 1e-7)


@both_bases
def test_the_transient_spectrum_with_dark_states_against_the_full_space(basis):
    atoms, rng = lf.Ensemble(3, 2), np.random.default_rng(3)
    world = brute.World(atoms)
    down, rho = world.J(atoms, 0, 1), world.product(brute.random_state(rng, 2))
    L = world.jump(down) + world.hamiltonian(0.4 * down.dag() @ down)
    A = L.full.toarray()
    # Dark states neither radiate nor are seen by op†, so any solution of these will do.
    moving = (rho.full - brute.propagate(L.full, rho.full, 80)).ravel()
    source = (down.full @ np.linalg.lstsq(-A, moving)[0].reshape(8, 8)).ravel()
    omegas = np.array([-3, 0, 0.7, 2])
    solved = (np.linalg.lstsq(1j * w * np.eye(64) - A, source)[0] for w in omegas)
    expected = [2 * brute.mean(down.dag(), x.reshape(8, 8)).real for x in solved]
    for form in ({"transient": True}, {"duration": 60}):
        found = lf.emission_spectrum(L.ours, rho.ours, omegas, down.ours, basis=basis, **form)
        assert_allclose(found, expected, rtol=1e-7)


@both_bases
def test_several_steady_states_add_their_spectra(basis):
    atoms = lf.Ensemble(4, 2)
    L = lf.liouvillian(atoms.J(0, 1) + atoms.J(1, 0), [atoms.J(0, 1)])
    rho = lf.steady_state(L, atoms.product_state(np.eye(2) / 2))
    expected, coherent = 0, 0
    for N, weight in [(4, 5 / 16), (2, 9 / 16)]:  # Spins 2 and 1; the singlets are dark.
        spin = lf.Ensemble(N, 2)
        down = spin.J(0, 1)
        alone = lf.liouvillian(down + down.dag(), [down])
        part = lf.emission_spectrum(
            alone, lf.steady_state(alone, spin.product_state(0)), OMEGAS, down
        )
        expected, coherent = expected + weight * part, coherent + weight * part.coherent
    found = lf.emission_spectrum(L, rho, OMEGAS, atoms.J(0, 1), basis=basis)
    assert_allclose(found, expected, rtol=1e-7)
    assert found.coherent == pytest.approx(coherent, rel=1e-7)
    assert found.coherent > abs(lf.expect(atoms.J(0, 1), rho)) ** 2 + 0.01


def test_a_driven_empty_cavity_scatters_only_elastically():
    mode = lf.Mode(16)
    L = lf.liouvillian(0.25 * (mode.a + mode.a.dag()), [mode.a])
    found = lf.emission_spectrum(L, lf.steady_state(L), OMEGAS, mode.a)
    assert_allclose(found, 0, atol=1e-8)
    assert found.coherent == pytest.approx(0.25, rel=1e-8)


def test_vacuum_rabi_splitting():
    model = lf.models.tavis_cummings(1, kappa=0.8)
    found = lf.emission_spectrum(model.L, model.rho0, OMEGAS, model.mode.a, transient=True)
    assert_allclose(found, 1 / abs(1 - OMEGAS**2 + 0.4j * OMEGAS) ** 2, rtol=1e-7, atol=1e-10)


def test_a_late_pulse_within_a_finite_time():
    atom = lf.Ensemble(1, 2)
    down = atom.J(0, 1)
    L = lf.dissipator(down, lambda t: 100.0 * (t > 3))
    found = lf.emission_spectrum(L, atom.product_state(1), OMEGAS, down, duration=4)
    field = 3 * np.sinc(1.5 * OMEGAS / np.pi) + np.exp(-1.5j * OMEGAS) / (50 + 1j * OMEGAS)
    assert_allclose(found, abs(field) ** 2, rtol=0, atol=1e-8)


@pytest.mark.parametrize("form", [{}, {"transient": True}, {"duration": 1}])
def test_a_dark_state_emits_nothing(form):
    model = lf.models.cooperative_decay(4, 0.0)
    found = lf.emission_spectrum(model.L, model.rho0, OMEGAS, model.atoms.J("g", "e"), **form)
    assert found.shape == OMEGAS.shape and not found.any()


def test_the_wrong_form_is_refused_with_a_remedy():
    model = lf.models.superradiant_laser(4)
    down = model.atoms.J("g", "e")
    with pytest.raises(ValueError, match="not stationary"):
        lf.emission_spectrum(model.L, model.rho0, OMEGAS, down)
    with pytest.raises(ValueError, match="never ends"):
        lf.emission_spectrum(model.L, model.rho0, OMEGAS, down, transient=True)
    with pytest.raises(ValueError, match="duration="):
        lf.emission_spectrum(model.L.modulated(np.exp), model.rho0, OMEGAS, down)
    with pytest.raises(ValueError, match="duration"):
        lf.emission_spectrum(model.L, model.rho0, OMEGAS, down, duration=-1)


@pytest.mark.parametrize("splitting", [0, 1e9])
def test_a_fast_hamiltonian_does_not_make_a_decaying_state_look_stationary(splitting):
    atom = lf.Ensemble(1, 2)
    L = lf.liouvillian(splitting * atom.J(1, 1), [atom.J(0, 1)])
    with pytest.raises(ValueError, match="not stationary"):
        lf.emission_spectrum(L, atom.product_state(1), OMEGAS, atom.J(0, 1))


def test_an_undamped_line_is_reported():
    atom = lf.Ensemble(1, 2)
    with pytest.raises(lf.ConvergenceError, match="undamped"):
        lf.emission_spectrum(
            lf.liouvillian(2 * atom.J(1, 1)), atom.product_state(1), OMEGAS, atom.J(0, 1)
        )
