"""Laboratory frames and the choice of basis change the cost, and nothing else."""

from functools import partial

import numpy as np
import pytest
from brute import World, integrate, mean, propagate, random_matrix, random_state, unit
from numerics import assert_close

import lfops as lf


def cavity(omega):
    atoms, mode = lf.Ensemble(2, 3), lf.Mode(3)
    world, rng = World(atoms, mode), np.random.default_rng(0)
    a = world.a(mode)
    V = (0.5 + 0.3j) * world.J(atoms, 1, 0) @ a
    H = V + V.dag() + (omega + 0.4) * world.J(atoms, 1, 1) + omega * a.dag() @ a
    L = world.hamiltonian(H + 1.7 * omega * world.J(atoms, 2, 2)) + world.jump(0.5 * a)
    L += world.local(atoms, unit(3, 0, 1)) + 0.3 * world.local(atoms, unit(3, 1, 2))
    observables = a, world.collective(atoms, random_matrix(rng, 3)), a.dag() @ a
    return world, L, world.product(random_state(rng, 3), random_state(rng, 3)), observables


@pytest.mark.filterwarnings("ignore::lfops.CutoffWarning")
@pytest.mark.parametrize("omega", [0, 2, 150])
def test_results_are_in_the_users_frame(omega):
    _, L, rho, observables = cavity(omega)
    times = np.linspace(0.3, 1.3, 6)
    found = lf.evolve(L.ours, rho.ours, times, [op.ours for op in observables])
    states = [propagate(L.full, rho.full, t - times[0]) for t in times]
    for k, op in enumerate(observables):
        assert_close(found.expect[k], np.array([mean(op, x) for x in states]), 1e-9)
        assert lf.expect(op.ours, found.final_state) == pytest.approx(mean(op, states[-1]))
    assert found.info.applications < 200


@pytest.mark.filterwarnings("ignore::lfops.CutoffWarning")
def test_the_other_solvers_and_a_varying_rate():
    world, L, rho, (a, op, _) = cavity(40)
    later = propagate(L.full, rho.full, 0.5)
    moved = lf.heisenberg(L.ours, op.ours, [0, 0.5])[-1]
    assert lf.expect(moved, rho.ours) == pytest.approx(mean(op, later))
    found = lf.correlation(L.ours, rho.ours, [0.4], op.ours, a.ours, t=[0, 0.5])[1, 0]
    assert found == pytest.approx(mean(op, propagate(L.full, a.full @ later, 0.4)))
    loss = world.jump(a)
    varying = L.ours + loss.ours.modulated(lambda t: t * t)
    expected = integrate(lambda t, x: L.full @ x + t * t * (loss.full @ x), rho.full, 0.2, 0.7)
    found = lf.evolve(varying, rho.ours, [0.2, 0.7], [op.ours]).expect[0][-1]
    assert found == pytest.approx(mean(op, expected))


@pytest.mark.parametrize("N", [9, 16, 30])
def test_a_microwave_qubit_costs_no_more_than_a_resting_one(N):
    atoms, omega, t = lf.Ensemble(N, "ge"), 2 * np.pi * 5e9, 1e-4 + 3e-11
    L = lf.liouvillian(omega * atoms.J("e", "e"), [(atoms.local("g", "e"), 1e4)])
    found = lf.evolve(L, atoms.product_state([0.6, 0.8]), [0, t], [atoms.J("g", "e")])
    assert found.expect[0][-1] == pytest.approx(
        0.48 * N * np.exp(-(1j * omega + 5e3) * t), rel=1e-7
    )
    assert found.info.applications < 200


def test_an_optical_line():
    atoms, omega, offsets = lf.Ensemble(12, "ge"), 2.0**50, np.array([-2.0, 0, 1])
    L = lf.liouvillian(omega * atoms.J("e", "e"), [atoms.local("g", "e"), atoms.local("e", "g")])
    found = lf.emission_spectrum(L, lf.steady_state(L), omega + offsets, atoms.J("g", "e"))
    assert found == pytest.approx(12 / (1 + offsets**2))


@pytest.mark.parametrize(
    "function", [lf.spin_squeezing, partial(lf.spin_squeezing, kind="kitagawa")]
)
def test_squeezing_follows_only_the_sectors_of_its_moments(function):
    atoms = lf.Ensemble(36, "ge")
    z = atoms.J("e", "e") - 18
    problem = (
        lf.liouvillian(z @ z, [atoms.local("e", "e")]),
        atoms.spin_coherent_state(1.2),
        [0, 0.05],
    )
    found, whole = lf.evolve(*problem, [function]), lf.evolve(*problem)
    assert found.info.dimension < whole.info.dimension / 3
    assert found.expect[0][-1] == pytest.approx(function(whole.final_state))
    assert lf.trace_distance(found.final_state, whole.final_state) < 1e-9


def test_many_levels_and_few_emitters():
    atoms, rng = lf.Ensemble(2, 6), np.random.default_rng(1)
    world = World(atoms)
    H, C = (world.collective(atoms, random_matrix(rng, 6, density)) for density in (1, 0.1))
    L = world.hamiltonian(H + H.dag()) + world.jump(C) + world.local(atoms, unit(6, 0, 5))
    rho = world.product(unit(6, 5, 5))
    found = lf.evolve(L.ours, rho.ours, [0, 1], [C.ours])
    assert found.info.basis == "occupation"
    assert found.expect[0][-1] == pytest.approx(mean(C, propagate(L.full, rho.full, 1)))


def laser(omega):
    atoms, mode = lf.Ensemble(3, "ge"), lf.Mode(7)
    down, a = atoms.J("g", "e"), mode.a
    V = (0.3 + 0.1j) * down.dag() @ a
    H = (omega + 0.5) * atoms.J("e", "e") + omega * a.dag() @ a + V + V.dag()
    L = lf.liouvillian(H, [(a, 2), (atoms.local("e", "g"), 0.2), (atoms.local("g", "e"), 0.4)])
    return L, lf.tensor(atoms.product_state([0.6, 0.8]), mode.coherent(0.2)), down, a


@pytest.mark.parametrize("name", ["mean_field", "cumulants", "stochastic"])
def test_phase_space_methods_in_the_laboratory(name):
    times, omega, runs = np.linspace(0.25, 0.5, 5), 2.0**23, []
    for L, rho, down, a in map(laser, (0, omega)):
        run = getattr(lf.phase_space, name)(L, rho, times, [down, a @ a, a.dag() @ down])
        assert lf.expect(down, run.final_state) == pytest.approx(run.expect[0][-1])
        runs.append(run)
    for k, charge in enumerate([1, 2, 0]):
        phases = np.exp(-1j * charge * omega * (times - times[0]))
        error = 5 * runs[0].stderr[k].max() if name == "stochastic" else 1e-7
        assert abs(runs[1].expect[k] - phases * runs[0].expect[k]).max() < error


def test_cumulants_in_a_frame_are_exact_for_two_emitters():
    atoms, times = lf.Ensemble(2, 3), np.linspace(0, 2, 5)
    H = 70 * atoms.J(1, 1) + 190 * atoms.J(2, 2) + atoms.J(1, 1) @ atoms.J(2, 2)
    L = lf.liouvillian(H, [atoms.J(0, 1), atoms.local(1, 2)])
    observables = [atoms.J(0, 1), atoms.J(0, 2) @ atoms.J(1, 0), atoms.J(1, 2) ** 2]
    problem = L, atoms.product_state([0.6, 0.48j, 0.64]), times, observables
    found, exact = lf.phase_space.cumulants(*problem), lf.evolve(*problem)
    assert found.info.applications < 1000
    for k in range(3):
        assert_close(found.expect[k], exact.expect[k], 1e-7)


@pytest.mark.parametrize("kind", ["period", "duration"])
def test_spectra_of_varying_rates_in_the_laboratory(kind):
    found = []
    for omega in (0, 2.0**26):
        L, rho, _, a = laser(omega)
        L += lf.dissipator(a).modulated(lambda t: np.cos(np.pi * t) ** 2)
        rho = lf.steady_state(L, period=1) if kind == "period" else rho
        found.append(lf.emission_spectrum(L, rho, omega + np.array([-1, 0.5]), a, **{kind: 1}))
    assert_close(np.array(found[1]), np.array(found[0]), 1e-7)


def test_many_levels_in_the_other_solvers():
    atoms, rng = lf.Ensemble(2, 4), np.random.default_rng(2)
    world = World(atoms)
    H, C = (world.collective(atoms, random_matrix(rng, 4, density)) for density in (1, 0.2))
    L = (world.hamiltonian(H + H.dag()) + world.local(atoms, np.eye(4, k=1))).ours
    chosen, schur = (
        [
            rho := lf.steady_state(L, basis=basis),
            lf.gap(L, basis=basis),
            lf.response(L, lf.liouvillian(C.ours + C.ours.dag()), C.ours, [0, 1], basis=basis),
            lf.emission_spectrum(L, rho, [0, 1], C.ours, basis=basis),
            lf.g2(L, rho, [0, 1], C.ours, basis=basis),
        ]
        for basis in ("auto", "schur")
    )
    assert {result.info.basis for result in chosen} == {"occupation"}
    assert lf.entropy(chosen[0]) == pytest.approx(lf.entropy(schur[0]))
    for found, expected in zip(chosen[1:], schur[1:], strict=True):
        assert np.asarray(found) == pytest.approx(np.asarray(expected))
