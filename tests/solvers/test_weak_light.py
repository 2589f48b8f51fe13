"""Results far below the absolute tolerance: g¹, g², counts and spectra under weak driving.

The reference is the dense Liouvillian with each entry in units of εⁿ⁺ᵐ, where all are of order one.
"""

import math

import numpy as np
import pytest
import scipy.linalg
from brute import World, unit
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import lfops as lf

TAUS = np.array([0, 0.3, 1.0, 4.0, 30.0])


class Weak:
    def __init__(self, L, quanta, op, epsilon):
        self.L, self.op, self.dim = L.ours, op.ours, len(a := op.full.toarray())
        n = quanta.full.diagonal().real.round()
        self.units = (epsilon ** np.add.outer(n, n)).ravel()
        self.A = L.full.toarray() * self.units / self.units[:, None]
        self.a, self.number = a, a.conj().T @ a
        system = self.A.copy()
        system[0] = np.eye(self.dim).ravel() * self.units
        self.rho = self.matrix(np.linalg.solve(system, np.eye(self.dim**2)[0]))

    def matrix(self, y):
        return (y * self.units).reshape(self.dim, self.dim)

    def after(self, x, t):
        return self.matrix(scipy.linalg.expm(self.A * t) @ (x.ravel() / self.units))

    def g2(self, taus):
        kicked, n = self.a @ self.rho @ self.a.conj().T, np.trace(self.number @ self.rho)
        return [np.trace(self.number @ self.after(kicked, tau)).real / n.real**2 for tau in taus]

    def g1(self, taus):
        n = np.trace(self.number @ self.rho)
        return [np.trace(self.a.conj().T @ self.after(self.a @ self.rho, tau)) / n for tau in taus]


def kerr(epsilon, U=5.0, detuning=0.0, cutoff=5):
    world = World(mode := lf.Mode(cutoff))
    a = world.a(mode)
    n = a.dag() @ a
    H = U * a.dag() @ n @ a + detuning * n + epsilon * (a + a.dag())
    return Weak(world.hamiltonian(H) + world.jump(a), n, a, epsilon)


def in_a_cavity(epsilon, g, detuning, watch_atoms=False):
    world = World(atoms := lf.Ensemble(2, 2), mode := lf.Mode(4))
    a, down, excited = world.a(mode), world.J(atoms, 0, 1), world.J(atoms, 1, 1)
    V = g * down.dag() @ a + epsilon * (0.6 + 0.8j) * a
    L = world.hamiltonian(V + V.dag() + detuning * excited) + world.jump(a)
    L += 0.4 * world.local(atoms, unit(2, 0, 1)) + 0.1 * world.local(atoms, unit(2, 1, 1))
    return Weak(L, a.dag() @ a + excited, down if watch_atoms else a, epsilon)


@pytest.mark.parametrize("epsilon", [1e-3, 1e-5, 1e-9])
def test_photon_blockade(epsilon):
    model = kerr(epsilon)
    rho, a = lf.steady_state(model.L), model.op
    assert_allclose(lf.g2(model.L, rho, TAUS, a), model.g2(TAUS), rtol=1e-6)
    assert_allclose(lf.g1(model.L, rho, TAUS, a), model.g1(TAUS), rtol=1e-6)
    pairs = lf.expect(a.dag() ** 2 @ a**2, rho) / lf.expect(a.dag() @ a, rho) ** 2
    assert pairs == pytest.approx(1 / 101, rel=1e-4)


@settings(max_examples=6)
@given(st.floats(-8, -4), st.floats(0.2, 3), st.floats(-2, 2), st.booleans())
def test_emitters_in_a_weakly_driven_cavity(exponent, g, detuning, watch_atoms):
    model = in_a_cavity(10**exponent, g, detuning, watch_atoms)
    found = lf.g2(model.L, lf.steady_state(model.L), TAUS, model.op)
    assert_allclose(found, model.g2(TAUS), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("basis", ["schur", "occupation"])
def test_many_independent_emitters(basis):
    atoms = lf.Ensemble(12 if basis == "occupation" else 40, "ge")
    down = atoms.J("g", "e")
    L = lf.liouvillian(1e-7 * (down + down.dag()), [atoms.local("g", "e")])
    found = lf.g2(L, lf.steady_state(L, basis=basis), [0, 2], down, basis=basis)
    assert_allclose(found, (1 - np.exp(-np.array([0, 1])) / atoms.N) ** 2, rtol=1e-7)


def test_a_weak_drive_with_several_steady_states():
    """Each Dicke ladder is driven from its own dark state, and can hold two quanta if j ≥ 1."""
    atoms, drive = lf.Ensemble(6, "ge"), 1e-6
    down, rho0 = atoms.J("g", "e"), atoms.product_state(np.diag([0.7, 0.3]))
    L = lf.liouvillian(drive * (down + down.dag()), [down])
    weights, rho = lf.spin_distribution(rho0), lf.steady_state(L, rho0)
    bright = sum(weight for j, weight in weights.items() if j >= 1)
    assert lf.expect(down.dag() ** 2 @ down**2, rho) == pytest.approx(
        bright * 16 * drive**4, rel=1e-5, abs=0
    )
    assert lf.g2(L, rho, [0], down)[0] == pytest.approx(1 / bright, rel=1e-5)


@pytest.mark.parametrize("t", [10, 20, 60])
def test_late_in_a_decay(t):
    atoms = lf.Ensemble(4, "ge")
    taus = np.array([0, 1, 25])
    problem = (
        lf.dissipator(atoms.local("g", "e")),
        atoms.product_state("e"),
        taus,
        atoms.J("g", "e"),
    )
    assert_allclose(lf.g2(*problem, t=t), 1.5, rtol=1e-7)
    assert_allclose(lf.g1(*problem, t=[0, t]), 1, rtol=1e-7)


def test_a_weak_pulse():
    def pulse(t):
        return math.exp(-((t - 2) ** 2))

    a = lf.Mode(5).a
    L = lf.liouvillian(a.dag() ** 2 @ a**2 + 1e-6 * (a + a.dag()).modulated(pulse), [a])

    def amplitudes(t, c):
        return [-1j * pulse(t) - c[0] / 2, -1j * 2**0.5 * pulse(t) * c[0] - (1 + 2j) * c[1]]

    times, vacuum = [1, 2, 5], a.subsystems[0].fock(0)
    one, two = solve_ivp(amplitudes, (0, 5), [0j, 0j], t_eval=times, rtol=1e-11, atol=1e-14).y
    assert_allclose(lf.g2(L, vacuum, [0], a, t=times)[:, 0], 2 * abs(two / one**2) ** 2, rtol=1e-6)
    run = lf.evolve(L, vacuum, [0, *times], [a.dag() ** 2 @ a**2])
    assert_allclose(run.expect[0][1:], 2e-24 * abs(two) ** 2, rtol=1e-6)


def test_a_weak_periodic_drive():
    a = lf.Mode(5).a
    L = lf.liouvillian(1e-6 * (a + a.dag()).modulated(lambda t: 1 + math.cos(3 * t)), [a])
    rho = lf.steady_state(L, period=2 * np.pi / 3)
    assert lf.expect(a.dag() @ a, rho) == pytest.approx(
        1e-12 * (2 + 0.5 / 9.25) ** 2, rel=1e-7, abs=0
    )
    assert_allclose(lf.g2(L, rho, [0, 1], a), 1, rtol=1e-6)


def test_an_inaccurate_state_warns():
    model = kerr(1e-5)
    rho = lf.evolve(model.L, model.op.subsystems[0].fock(0), [0, 50]).final_state
    with pytest.warns(lf.AccuracyWarning, match="too faint"):
        lf.g2(model.L, rho, [0], model.op)


def test_light_that_is_a_difference_of_large_amplitudes_warns():
    a = lf.Mode(36).a
    L = lf.liouvillian(0.5j * (a.dag() - a) + 1e-7 * a.dag() ** 2 @ a**2, [a])
    with pytest.warns(lf.AccuracyWarning, match="faint"):
        lf.g2(L, lf.steady_state(L), [0], a - 1)


@pytest.mark.parametrize("drive", [1e-2, 1e-4, 1e-5])
@pytest.mark.parametrize("N", [1, 7])
def test_the_incoherent_spectrum_of_resonance_fluorescence(N, drive):
    """Mollow's spectrum, from the Bloch equations with H = (Ω/2) σx and a decay rate of one."""
    atoms, w = lf.Ensemble(N, "ge"), np.linspace(-3, 3, 41)
    down = atoms.J("g", "e")
    L = lf.liouvillian(drive / 2 * (down + down.dag()), [atoms.local("g", "e")])
    below = (w**2 + 0.25) * abs((0.5 + 1j * w) * (1 + 1j * w) + drive**2) ** 2
    expected = N * drive**4 / (1 + 2 * drive**2) * (1 + drive**2 / 2 + w**2) / below
    found = lf.emission_spectrum(L, lf.steady_state(L), w, down)
    assert_allclose(found, expected, rtol=1e-7 + 5e-14 / drive**2)  # ρ is rounded to 1e-16.


def test_an_incoherent_spectrum_below_rounding_warns():
    model = kerr(1e-9)
    with pytest.warns(lf.AccuracyWarning, match="incoherent"):
        lf.emission_spectrum(model.L, lf.steady_state(model.L), [0, 1], model.op)


@pytest.mark.parametrize("options", [{"transient": True}, {"duration": 60}], ids=str)
@pytest.mark.parametrize("state", [[1, 1e-6], np.diag([1 - 1e-12, 1e-12])], ids=["pure", "mixed"])
def test_the_spectrum_of_a_faint_excitation(state, options):
    atoms, w = lf.Ensemble(1, "ge"), np.array([-1, 0, 2.0])
    L, rho = lf.dissipator(atoms.J("g", "e")), atoms.product_state(state)
    found = lf.emission_spectrum(L, rho, w, atoms.J("g", "e"), **options)
    assert_allclose(found, 1e-12 / (0.25 + w**2), rtol=1e-6)
    with pytest.raises(ValueError, match="not stationary"):
        lf.emission_spectrum(L, rho, w, atoms.J("g", "e"))


def test_faint_emission_that_never_ends_is_refused():
    model = kerr(1e-6)
    with pytest.raises(ValueError, match="never ends"):
        lf.emission_spectrum(model.L, model.op.subsystems[0].fock(0), [0], model.op, transient=True)


def test_a_faint_count_with_interference():
    model = in_a_cavity(1e-6, 1.0, 0.7)
    atoms, mode = model.L.subsystems
    b, rho0 = mode.a + 0.3 * atoms.J(0, 1), lf.tensor(atoms.product_state(0), mode.fock(0))
    pairs = b.dag() ** 2 @ b**2
    found = lf.evolve(model.L, rho0, [0, 150], [pairs]).expect[0][-1]
    assert found == pytest.approx(lf.expect(pairs, lf.steady_state(model.L)), rel=1e-6, abs=0)
