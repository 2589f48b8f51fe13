import numpy as np
import pytest
from brute import World, mean, propagate, random_matrix, random_model
from hypothesis import given, settings
from hypothesis import strategies as st

import lfops as lf


def steady(full):
    dim = round(full.shape[0] ** 0.5)
    system = full.toarray()
    system[0] = np.eye(dim).ravel()
    return np.linalg.solve(system, np.eye(dim**2)[0]).reshape(dim, dim)


def susceptibility(L, dL, op, omega):
    rho = steady(L.full)
    regular = L.full.toarray() - np.outer(rho, np.eye(len(rho)))
    x = np.linalg.solve(-1j * omega * np.eye(rho.size) - regular, dL.full @ rho.ravel())
    return mean(op, x.reshape(rho.shape))


@settings(max_examples=4, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from([(3, 2), (2, 3)]),
    st.sampled_from(["schur", "occupation"]),
)
def test_random_models_on_the_full_space(seed, size, basis):
    rng, world = np.random.default_rng(seed), World(atoms := lf.Ensemble(*size))
    L = random_model(rng, world, atoms, 1.0)
    V, op, jump = (random_matrix(rng, atoms.M) for _ in range(3))
    op = world.collective(atoms, op)
    changes = [world.hamiltonian(world.collective(atoms, V + V.conj().T)), world.local(atoms, jump)]
    for omegas in ([0.0, 0.7], [-2.0, 0.0, 1e-12, 0.3, 5.0]):
        found = lf.response(L.ours, [dL.ours for dL in changes], op.ours, omegas, basis=basis)
        expected = [[susceptibility(L, dL, op, w) for w in omegas] for dL in changes]
        assert found == pytest.approx(np.array(expected), abs=1e-8)
    moved = [mean(op, steady(L.full + step * changes[1].full)) for step in (1e-5, -1e-5)]
    slope = lf.response(L.ours, changes[1].ours, op.ours)
    assert slope == pytest.approx((moved[0] - moved[1]) / 2e-5, abs=1e-7)


@pytest.mark.filterwarnings("ignore::lfops.CutoffWarning")
def test_a_probe_opens_sectors_that_the_steady_state_does_not_have():
    world = World(atoms := lf.Ensemble(2, 2), mode := lf.Mode(3))
    a, down = world.a(mode), world.J(atoms, 0, 1)
    V = (0.6 + 0.3j) * (a.dag() @ down)
    L = world.hamiltonian(V + V.dag() + 0.4 * (a.dag() @ a)) + world.jump(a)
    L = L + 0.3 * world.local(atoms, np.eye(2, k=1)) + 0.1 * world.local(atoms, np.eye(2, k=-1))
    probe = world.hamiltonian(a + a.dag())
    for op in (a, down, a.dag() @ a, a + down.dag() @ down):
        for omegas in ([0.3], np.linspace(-2, 2, 9)):
            expected = [susceptibility(L, probe, op, w) for w in omegas]
            assert lf.response(L.ours, probe.ours, op.ours, omegas) == pytest.approx(
                expected, abs=1e-8
            )


def test_many_driven_emitters_follow_the_closed_form():
    """Each is excited with the chance Ω² / (γ² + 4Δ² + 2Ω²)."""
    atoms = lf.Ensemble(30, "ge")
    n, x = atoms.J("e", "e"), (atoms.J("g", "e") + atoms.J("e", "g")) / 2
    parts = [lf.liouvillian(x), lf.liouvillian(n), lf.dissipator(atoms.local("g", "e"))]
    drive, detuning, decay = 1.3, 0.4, 0.9
    L = drive * parts[0] + detuning * parts[1] + decay * parts[2]
    rest = decay**2 + 4 * detuning**2
    slopes = np.array([2 * rest / drive, -8 * detuning, -2 * decay]) * drive**2
    found = lf.response(L, parts, n / 30)
    assert found.dtype == float and found.info.method == "adjoint solves"
    assert found == pytest.approx(slopes / (rest + 2 * drive**2) ** 2, rel=1e-8)


def test_a_cavity_has_its_line_at_its_own_frequency():
    a, omegas = lf.Mode(4).a, np.linspace(0, 6, 61)
    L = lf.liouvillian(3 * a.dag() @ a, [(a, 0.2)])
    found = lf.response(L, lf.liouvillian(a + a.dag()), a, omegas)
    assert found == pytest.approx(1 / (omegas - 3 + 0.1j))


def test_a_cutoff_that_only_the_change_reaches_is_watched():
    a = lf.Mode(2).a
    with pytest.warns(lf.CutoffWarning):
        lf.response(lf.dissipator(a), lf.liouvillian(a @ a + a.dag() @ a.dag()), a @ a)


def test_collective_models_need_a_space():
    atoms = lf.Ensemble(6, "ge")
    down, n = atoms.J("g", "e"), atoms.J("e", "e")
    drive, loss, ground = (
        lf.liouvillian(down + down.dag()),
        lf.dissipator(down),
        atoms.product_state("g"),
    )
    with pytest.raises(lf.NonUniqueSteadyStateError):
        lf.response(drive + loss, drive, n)
    moved = [lf.expect(n, lf.steady_state(f * drive + loss, ground)) for f in (1.0001, 0.9999)]
    found = lf.response((drive + loss).restrict(ground), drive, n)
    assert found == pytest.approx((moved[0] - moved[1]) / 2e-4, rel=1e-6)
    with pytest.raises(ValueError, match="leads out"):
        lf.response((drive + loss).restrict(ground), lf.dissipator(atoms.local("g", "e")), n)


def test_bad_changes_are_named():
    atoms = lf.Ensemble(3, "ge")
    L, n = lf.dissipator(atoms.local("g", "e")), atoms.J("e", "e")
    for dL, error, message in [
        (n, TypeError, "liouvillian"),
        (lf.left(n), ValueError, "trace"),
        (L.modulated(np.cos), ValueError, "time"),
        (lf.dissipator(lf.Mode(3).a), ValueError, "no steady state"),
    ]:
        with pytest.raises(error, match=message):
            lf.response(L, dL, n)
    assert lf.response(L, 0 * L, n) == 0


@pytest.mark.parametrize("carrier", [0, 2.0**40])
def test_a_weak_probe_needs_one_photon(carrier):
    atoms, a = lf.Ensemble(3), lf.Mode(2).a
    V, n = atoms.J(1, 0) @ a, atoms.J(1, 1) + a.dag() @ a
    L = lf.liouvillian(V + V.dag() + carrier * n, [(a, 0.2), (atoms.local(0, 1), 0.1)])
    detunings = np.array([-2, 0, 0.5, 1])
    expected = 1 / (detunings + 0.1j - 3 / (detunings + 0.05j))
    for op in (a, a + a.dag())[: 1 + bool(carrier)]:
        found = lf.response(L, lf.liouvillian(a + a.dag()), op, carrier + detunings)
        assert found == pytest.approx(expected, rel=1e-8)
    spectrum = lf.emission_spectrum(L, lf.steady_state(L), -carrier - detunings, a + a.dag())
    assert spectrum == pytest.approx(-2 * expected.imag, rel=1e-8)


def test_the_response_of_many_emitters_about_their_ground_state():
    atoms, cavity = lf.Ensemble(10**5), lf.Mode(3)
    a, V = cavity.a, 0.01 * atoms.J(1, 0) @ cavity.a
    L = lf.liouvillian(V + V.dag(), [a, (atoms.local(0, 1), 0.1)])
    rho0, omegas = lf.tensor(atoms.product_state(0), cavity.fock(0)), np.array([0, 3.0])
    found = lf.response(L, lf.liouvillian(a + a.dag()), a, omegas, rho0=rho0)
    assert found == pytest.approx(-1j / (0.5 - 1j * omegas + 10 / (0.05 - 1j * omegas)))


def test_the_response_about_one_of_several_steady_states():
    world = World(atoms := lf.Ensemble(3))
    down, n = world.J(atoms, 0, 1), world.J(atoms, 1, 1)
    drive = world.hamiltonian(down + down.dag())
    L, rho0 = 0.8 * drive + world.jump(down), world.product(np.diag([0.7, 0.3]))
    loss, rho = world.local(atoms, np.eye(2, k=1)), propagate(L.full, rho0.full, 200).ravel()
    for dL, omegas in [(drive, [0, 0.4]), (loss, [0.01, 2])]:
        shifted = (-1j * (w or 1e-7) * np.eye(64) - L.full.toarray() for w in omegas)
        moved = (np.linalg.solve(A, dL.full @ rho).reshape(8, 8) for A in shifted)
        found = lf.response(L.ours, dL.ours, n.ours, omegas, rho0=rho0.ours)
        assert found == pytest.approx([mean(n, x) for x in moved], rel=1e-6)
    with pytest.raises(ValueError, match="diverges"):
        lf.response(L.ours, loss.ours, n.ours, rho0=rho0.ours)
    with pytest.raises(lf.NonUniqueSteadyStateError, match="rho0="):
        lf.response(L.ours, drive.ours, n.ours)


def test_an_undamped_line_is_named_by_the_user_s_frequency():
    atom = lf.Ensemble(1)
    L, x = lf.liouvillian(3e9 * atom.J(1, 1)), atom.J(0, 1) + atom.J(1, 0)
    with pytest.raises(lf.ConvergenceError, match=r"ω = 3e\+09"):
        lf.response(L, lf.liouvillian(x), x, 3e9, rho0=atom.product_state(0))
