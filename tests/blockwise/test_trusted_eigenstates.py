"""Eigenstates and baths say when a cutoff, rounding or the secular approximation decides them."""

import math
import re

import numpy as np
import pytest

import lfops as lf
from lfops.blockwise import levels


def spins(N):
    atoms = lf.Ensemble(N)
    up = atoms.J(1, 0)
    return atoms, (up + up.dag()) / 2, (up - up.dag()) / 2j, atoms.J(1, 1) - N / 2


def quanta(cutoff):
    mode = lf.Mode(cutoff)
    return mode, mode.a, mode.a.dag() @ mode.a


@pytest.mark.parametrize("unit", [1, 1e-30, 1e15])
def test_a_cutoff_that_changes_the_answer(unit):
    (_, a, n), (_, b, m), atoms = quanta(10), quanta(3), lf.Ensemble(1)
    _, _, wide = quanta(1000)
    exchange = atoms.J(1, 0) @ b + atoms.J(0, 1) @ b.dag()
    for solve, H in [
        (lambda H: lf.gibbs_state(H, 0.1 / unit), n),
        (lambda H: lf.gibbs_state(H, 0.01 / unit), wide),  # 5e-7 in the last state, 5e-5 beyond
        (lambda H: lf.gibbs_state(H, -1 / unit), n),
        (lambda H: lf.gibbs_state(H, 5 / unit), n - 0.02 * n @ n),
        (lf.ground_state, -n),
        (lf.ground_state, n @ n - 24 * n),
        (lf.ground_state, n - 0.02 * n @ n),
        (lf.ground_state, atoms.J(1, 1) @ (n + 1)),
        (lf.ground_state, m + atoms.J(1, 1) + 6 * exchange),  # its lowest sector is complete
        # The cutoff lifts a displaced well above an exact vacuum.
        (lf.ground_state, n + atoms.J(1, 1) @ (15 + 4 * (a + a.dag()))),
        (lambda H: lf.gibbs_state(H, 30 / unit), n + atoms.J(1, 1) @ (15 + 4 * (a + a.dag()))),
        (lambda H: lf.energies(H, 11), n),
        (lambda H: lf.energies(H, 2), n @ n - 18.5 * n),
    ]:
        with pytest.warns(lf.CutoffWarning, match=r"last Fock state of Mode\("):
            solve(unit * H)


def test_a_mode_that_is_exact_gives_no_alarm():
    (_, _, n), (_, b, m), atoms = quanta(10), quanta(2), lf.Ensemble(1)
    assert lf.energies(n, 10).values == pytest.approx(range(10))
    assert lf.ground_state(n @ n - 18 * n).info.energy == pytest.approx(-81)
    blockade = lf.gibbs_state(m + 100 * b.dag() @ b.dag() @ b @ b, 1.0)
    assert blockade.info.log_partition == pytest.approx(math.log(1 + 1 / math.e))
    exchange = atoms.J(1, 0) @ b + atoms.J(0, 1) @ b.dag()
    assert lf.ground_state(m + atoms.J(1, 1) + 1.5 * exchange).info.energy == pytest.approx(-0.5)
    _, _, n = quanta(300)
    assert lf.expect(n, lf.gibbs_state(n, 0.1)) == pytest.approx(1 / math.expm1(0.1))
    assert lf.gibbs_state(n + 2, math.inf).info.energy == 2


@pytest.mark.parametrize("unit", [1, 1e-30, 1e15])
@pytest.mark.parametrize("N", [60, 61])
def test_levels_that_cannot_be_told_apart(N, unit):
    _, x, _, z = spins(N)
    for H in (0.3 * z - x @ x / N, 0.3 * x - z @ z / N, 1e-9 * z - x @ x):
        with pytest.warns(lf.AccuracyWarning, match="equal mixture of 2 levels"):
            assert lf.ground_state(unit * H).info.unresolved_levels == 2


def test_the_advice_chooses_a_parity():
    atoms, x, _, z = spins(60)
    H = 0.3 * z - x @ x / 60 - 1e-6 * lf.expm(1j * np.pi * atoms.J(1, 1))
    assert (rho := lf.ground_state(H)).info.unresolved_levels == 1
    assert lf.fisher_information(rho, x) == pytest.approx(3270, rel=1e-2)


def test_a_level_that_is_barely_resolved():
    _, x, _, z = spins(28)
    assert lf.purity(lf.ground_state(0.3 * z - x @ x / 28)) == pytest.approx(1)
    with pytest.warns(lf.AccuracyWarning, match="rounding can mix it into the ground state"):
        lf.ground_state(0.3 * x - z @ z / 28)


@pytest.mark.parametrize("iterated", [400, 3])
def test_known_degeneracies_give_no_alarm(iterated, monkeypatch):
    monkeypatch.setattr(levels, "_ITERATED", iterated)
    (_, x, y, z), (_, a, n) = spins(9), quanta(40)
    one = lf.Ensemble(6, 3).collective([[0, 1, 0], [1, 0, 1j], [0, -1j, 0]])
    for H, count in [
        (-z @ z, 2),
        (-x @ x, 2),
        (one @ one, 141),
        (x @ x, 2 * math.comb(9, 4)),
        (x @ x - y @ y + 0.3 * (x @ z + z @ x), 2),  # Kramers's pairs
        (x @ x + y @ y + z @ z, 84),
        (n + 0.3 * y @ (a + a.dag()), 2),
    ]:
        info = lf.ground_state(H).info
        assert (info.unresolved_levels, math.exp(info.log_degeneracy)) == (1, pytest.approx(count))


def test_a_degenerate_level_stays_one_at_any_cold():
    _, x, *_ = spins(9)
    assert lf.entropy(lf.gibbs_state(-x @ x, 1e20)) == pytest.approx(math.log(2))


def emission(rate):
    return lambda w: rate * (w > 0)


def advised(category, solve):
    """The result with the resolution that the warning names, which then gives none."""
    with pytest.warns(category, match="pass resolution=") as caught:
        solve(0.0)
    return solve(float(re.search(r"resolution=(\S+)", str(caught[0].message))[1]))


@pytest.mark.parametrize("force", [1, 0.6 - 0.8j])
def test_the_bath_of_a_displaced_mode(force):
    mode, a, n = quanta(30)
    H = n + force * a.dag() + np.conj(force) * a
    L = lf.liouvillian(H) + lf.bath(H, a + a.dag(), lambda w: 0.3 * (w > 0) / abs(w))
    found = lf.evolve(L, mode.coherent(0.5), [0, 3], a).expect[0][1]
    assert found == pytest.approx((0.5 + force) * np.exp(-3j - 0.45) - force, abs=1e-8)


@pytest.mark.parametrize("rate", [1e-2, 1e-12])
def test_a_cutoff_that_splits_the_lines_of_a_squeezed_mode(rate):
    """With H = ω b†b, a + a† is (b + b†)/√ω, and b decays at rate/ω."""
    mode, a, n = quanta(24)
    x, omega = a + a.dag(), 1.2**0.5
    H = n + 0.05 * x @ x

    def solve(resolution):
        bath = lf.bath(H, x, emission(rate), resolution=resolution)
        return lf.expect(x, bath @ mode.coherent(0.5))

    with pytest.warns(lf.CutoffWarning, match=r"the cutoff of Mode\(24\) shifts the energies"):
        solve(0.0)
    assert solve(0.5) == pytest.approx(-rate / omega / 2, rel=1e-6, abs=0)


@pytest.mark.parametrize("unit", [1, 1e-30, 1e15])
def test_lines_that_are_closer_than_their_rates(unit):
    mode, a, n = quanta(20)
    atoms = lf.Ensemble(1, 3)
    dipole = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]])

    def kerr(resolution):
        H = unit * (2 * np.pi * n + 1e-9 * n @ n)
        L = lf.liouvillian(H) + lf.bath(
            H, a + a.dag(), emission(0.05 * unit), resolution=resolution
        )
        return abs(lf.evolve(L, mode.coherent(1), [0, 10 / unit], a).expect[0][1])

    def dark(op, resolution):
        H = unit * atoms.collective(np.diag([0, 100, 100 + 1e-6]))
        bath = lf.bath(H, op, emission(unit), resolution=resolution)
        start = atoms.product_state(np.array([0, 1, -1]) / 2**0.5)
        return 1 - lf.evolve(bath, start, [0, 5 / unit], atoms.J(0, 0)).expect[0][1]

    assert advised(lf.AccuracyWarning, kerr) == pytest.approx(math.exp(-0.25))
    for op in (atoms.local(dipole), atoms.collective(dipole)):
        assert advised(lf.AccuracyWarning, lambda x, op=op: dark(op, x)) == pytest.approx(1)


def test_lines_that_do_not_interfere_give_no_alarm():
    mode, a, n = quanta(8)
    H = 2 * np.pi * n + 1e-9 * n @ n
    # Without coherences, only the populations move.
    run = lf.evolve(lf.bath(H, a, emission(0.05)), mode.fock(3), [0, 10], n)
    assert run.expect[0][1] == pytest.approx(3 * math.exp(-0.5))
    # Each total spin has a line of its own, and they are 1e-6 apart.
    atoms, x, y, z = spins(4)
    H = z + 1e-6 * (x @ x + y @ y + z @ z) @ z
    state = atoms.product_state([[0.5, 0.2], [0.2, 0.5]])
    found, expected = lf.bath(H, 2 * x, emission(1)) @ state, lf.dissipator(x - 1j * y) @ state
    assert lf.expect(x, found) == pytest.approx(lf.expect(x, expected))
    # Lines that only the user's arithmetic sets apart are one.
    ladder = lf.Ensemble(2, 3)
    H, down = ladder.collective(np.diag([0, 1, 2 + 1e-13])), np.diag([1.0, 1], 1)
    assert lf.bath(H, ladder.local(down), emission(1)) == lf.dissipator(ladder.local(down))
