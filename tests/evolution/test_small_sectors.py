"""Compiled series and dense maps, against the full Hilbert space."""

import math

import numpy as np
import pytest
from brute import World, integrate, mean, random_matrix, random_model, random_state
from scipy.linalg import expm

import lfops as lf


def model(*modes):
    rng, atoms = np.random.default_rng(3), lf.Ensemble(2, 2)
    world = World(atoms, *modes)
    L, op = (
        0.02 * random_model(rng, world, atoms, 1),
        world.collective(atoms, random_matrix(rng, 2)),
    )
    for mode in modes:
        V = 0.2 * world.a(mode) @ op
        L += world.hamiltonian(V + V.dag()) + 0.3 * world.jump(world.a(mode))
    rho = world.product(random_state(rng, 2), *(random_state(rng, m.cutoff) for m in modes))
    return world, L, rho, op


COEFFICIENTS = {
    "chirp": lambda t: 3 * np.exp(1j * (9 * t + 2 * t * t)),
    "slow ramp": lambda t: 0.01j * t**10,
    "narrow pulse": lambda t: (20 + 5j) * math.exp(-(((t - 1.1) / 0.03) ** 2)),
}


@pytest.mark.parametrize("name", COEFFICIENTS)
def test_series_forwards_and_backwards(name):
    (_, L, rho, op), f = model(), COEFFICIENTS[name]
    one, A = np.eye(4), op.full.toarray()
    up, down = (-1j * (np.kron(B, one) - np.kron(one, B.T)) for B in (A, A.conj().T))
    V, times, x = op.ours.modulated(f), np.linspace(0, 2, 21), rho.full
    generator = L.ours + lf.liouvillian(V + V.dag())
    found = lf.evolve(generator, rho.ours, times, [op.ours])
    assert found.info.method == "Taylor series"
    for k in range(1, len(times)):
        x = integrate(
            lambda t, x: L.full @ x + (f(t) * up + np.conj(f(t)) * down) @ x,
            x,
            *times[k - 1 : k + 1],
        )
        assert found.expect[0][k] == pytest.approx(mean(op, x), abs=1e-9)
    moved = lf.heisenberg(generator, op.ours, [0, 2])[-1]
    assert lf.expect(moved, rho.ours) == pytest.approx(mean(op, x), abs=1e-8)


TRAINS = {
    "even": lambda k: 1.0,
    "one kick missing": lambda k: float(k != 137),
    "one kick changed": lambda k: 1 + 1e-4 * (k == 200),
    "alternating": lambda k: (-1.0) ** k,
    "finite": lambda k: float(k < 250),
}


@pytest.mark.filterwarnings("ignore::lfops.CutoffWarning")
@pytest.mark.parametrize("modes", [(), (lf.Mode(3),)])
@pytest.mark.parametrize("name", TRAINS)
def test_trains_of_kicks(name, modes):
    (world, L, rho, op), height = model(*modes), TRAINS[name]
    kick = 9 * world.hamiltonian(op + op.dag())
    generator = L.ours + kick.ours.modulated(lambda t: height(int(t)) * (t % 1 < 0.1))
    found = lf.evolve(generator, rho.ours, np.arange(0, 301, 20), [op.ours])
    free, x = expm(0.9 * L.full.toarray()), rho.full.ravel()
    maps = {h: free @ expm(0.1 * (L + h * kick).full.toarray()) for h in map(height, range(300))}
    for k in range(300):
        x = maps[height(k)] @ x
        if (k + 1) % 20 == 0:
            expected = mean(op, x.reshape(rho.full.shape))
            assert found.expect[0][(k + 1) // 20] == pytest.approx(expected, abs=1e-9)
    if name == "even" and not modes:
        assert "dense map over a period" in found.info.method


def test_a_cutoff_is_watched_between_the_kicks():
    a = (mode := lf.Mode(6)).a
    H = (a + a.dag()).modulated(lambda t: 15.0 * (t % 1 < 0.1))
    with pytest.warns(lf.CutoffWarning):
        lf.evolve(lf.liouvillian(H, [(a, 30)]), mode.fock(0), [0, 500])


@pytest.mark.filterwarnings("ignore::lfops.CutoffWarning")
def test_a_fast_oscillation_that_lasts():
    world, L, rho, op = model(lf.Mode(5))
    L += 3e3 * world.hamiltonian(op + op.dag())
    found = lf.evolve(L.ours, rho.ours, [0, 5, 10], [op.ours])
    expected = expm(10 * L.full.toarray()) @ rho.full.ravel()
    assert "dense exponential" in found.info.method
    assert found.expect[0][-1] == pytest.approx(mean(op, expected.reshape(20, 20)), abs=1e-9)


def test_a_pair_of_pulses_that_looks_hermitian_at_its_peak():
    atoms = lf.Ensemble(2, "ge")
    wide, narrow = (lambda t, w=w: math.exp(-(((t - 1) / w) ** 2)) for w in (0.3, 0.1))
    H = atoms.J("g", "e").modulated(wide) + atoms.J("e", "g").modulated(narrow)
    with pytest.warns(UserWarning, match="Hermit"):
        lf.evolve(lf.liouvillian(H), atoms.product_state("g"), [0, 2])
