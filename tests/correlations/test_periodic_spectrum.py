"""The period-averaged spectrum, beside sums over periods on the full Hilbert space."""

import numpy as np
import pytest
import scipy.special
from brute import World, random_model, sandwich
from numerics import assert_close

import lfops as lf


def by_harmonics(parts, B, one, frequency, omegas, cut=14):
    """L(t) = parts[0] + cos(Ωt) parts[1], as one constant matrix on the Fourier components."""
    orders, size = np.arange(-cut, cut + 1), parts[0].shape[0]
    hop = (np.eye(len(orders), k=1) + np.eye(len(orders), k=-1)) / 2
    G = np.kron(np.eye(len(orders)), parts[0]) + np.kron(hop, parts[1])
    G -= np.kron(np.diag(1j * frequency * orders), np.eye(size))
    trace = one.toarray().ravel()
    G -= np.kron(np.eye(len(orders)), np.outer(trace, trace))  # It moves only the elastic poles.
    rho = np.linalg.solve(G, -np.kron(orders == 0, trace)).reshape(len(orders), size)
    kicked = rho @ sandwich(B, one).T
    means = kicked @ trace
    kicked -= np.array([np.convolve(means, column, "same") for column in rho.T]).T
    row = np.kron(orders == 0, B.toarray().conj().ravel())
    values = [row @ np.linalg.solve(1j * w * np.eye(len(G)) - G, kicked.ravel()) for w in omegas]
    return 2 * np.real(values), (abs(means) ** 2).sum()


@pytest.mark.parametrize(("N", "M"), [(2, 2), (1, 3)])
def test_a_random_modulated_model(N, M):
    rng, atoms = np.random.default_rng(M), lf.Ensemble(N, M)
    world = World(atoms)
    fixed, drive = random_model(rng, world, atoms, 1.0), world.J(atoms, 0, 1)
    shaken = world.hamiltonian((0.4 + 0.7j) * drive + ((0.4 + 0.7j) * drive).dag())
    B, period = drive + 0.5j * world.J(atoms, 1, 1), 2 * np.pi / 2.5
    L = fixed.ours + shaken.ours.modulated(lambda t: np.cos(2.5 * t))
    omegas = [-2.5, -0.7, 0.0, 0.3, 2.5, 6.1]
    found = lf.emission_spectrum(
        L, lf.steady_state(L, period=period), omegas, B.ours, period=period
    )
    parts = fixed.full.toarray(), shaken.full.toarray()
    expected, coherent = by_harmonics(parts, B.full, world.one, 2.5, omegas)
    assert_close(found, expected, 1e-7)
    assert found.coherent == pytest.approx(coherent, rel=1e-7)


@pytest.mark.parametrize("N", [1, 30])
def test_a_modulated_frequency_gives_bessel_sidebands(N):
    atoms = lf.Ensemble(N, "ge")
    n, omegas, orders = atoms.J("e", "e"), np.linspace(-5, 9, 15), np.arange(-15, 16)
    H = 2 * n + 4.5 * n.modulated(lambda t: np.cos(3 * t))
    L = lf.liouvillian(H, [(atoms.local("g", "e"), 0.3), (atoms.local("e", "g"), 0.1)])
    rho = lf.steady_state(L, period=2 * np.pi / 3)
    found = lf.emission_spectrum(L, rho, omegas, atoms.J("g", "e"), period=2 * np.pi / 3)
    lines = 0.4 / (0.04 + (omegas[:, None] - 2 - 3 * orders) ** 2)
    assert_close(found, N / 4 * lines @ scipy.special.jv(orders, 1.5) ** 2, 1e-7)
    assert found.coherent == 0


def test_what_is_not_periodic_and_unique_is_refused():
    atoms = lf.Ensemble(3, "ge")
    down = atoms.J("g", "e")
    L = lf.liouvillian((down + down.dag()).modulated(lambda t: 1 + np.cos(2 * np.pi * t)), [down])
    mixed = atoms.product_state(np.diag([0.6, 0.4]))
    with pytest.raises(ValueError, match="does not recur"):
        lf.emission_spectrum(L, mixed, [1.0], down, period=1)
    with pytest.raises(ValueError, match="leave out transient"):
        lf.emission_spectrum(L, mixed, [1.0], down, period=1, duration=2)
    with pytest.raises(ValueError, match="period= or duration="):
        lf.emission_spectrum(L, mixed, [1.0], down)
    with pytest.raises(lf.ConvergenceError, match="more than one periodic state"):
        lf.emission_spectrum(L, lf.steady_state(L, mixed, period=1), [1.0], down, period=1)
