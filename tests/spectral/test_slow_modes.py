"""Slow modes that fast ones could hide are found, or the solver warns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lfops as lf


def spins(N):
    atoms = lf.Ensemble(N, "ge")
    return atoms, atoms.J("g", "e"), atoms.J("e", "e")


def test_a_slow_sector_behind_many_fast_ones_is_found():
    (atoms, down, _), mode = spins(4), lf.Mode(60)
    V = 1e-5 * mode.a**5 @ down.dag()
    found = lf.gap(lf.liouvillian(V + V.dag(), [mode.a, (atoms.local("g", "e"), 0.1)]))
    assert found == pytest.approx(0.05, rel=1e-3)
    assert found.info.assumed is None


def test_sectors_that_are_not_searched_warn(monkeypatch):
    monkeypatch.setattr("lfops.spectral.search._EXHAUSTIVE", 1000)
    (atoms, down, _), mode = spins(4), lf.Mode(60)
    V = 1e-5 * mode.a**5 @ down.dag()
    with pytest.warns(lf.AccuracyWarning, match="not searched"):
        lf.gap(lf.liouvillian(V + V.dag(), [mode.a, (atoms.local("g", "e"), 0.1)]))


@pytest.mark.parametrize("N", [3, 30])
@pytest.mark.parametrize("frequency", [1e9, 1e15, 1e18])
def test_an_optical_frequency_hides_no_rate(N, frequency):
    atoms, _, n = spins(N)
    H = frequency / 2 * (n - atoms.J("g", "g"))
    L = lf.liouvillian(H, [atoms.local("g", "e"), (atoms.local("e", "g"), 0.5)])
    assert lf.gap(L) == pytest.approx(0.75, rel=1e-9)
    values = lf.spectrum(L, 3).eigenvalues
    assert_allclose(values.real, [0, -0.75, -0.75], atol=1e-9)
    assert_allclose(values.imag, [0, frequency, -frequency], rtol=1e-14)
    assert lf.expect(n, lf.steady_state(L)) == pytest.approx(N / 3, rel=1e-9)


def test_an_optical_frequency_in_a_cavity():
    (atoms, down, n), a = spins(2), lf.Mode(9).a
    V = 0.3 * down.dag() @ a

    def solved(frequency):
        H = frequency * (n + a.dag() @ a) + 0.5 * n + V + V.dag()
        L = lf.liouvillian(H, [(a, 2), atoms.local("g", "e"), (atoms.local("e", "g"), 0.5)])
        return lf.gap(L), lf.expect(n, lf.steady_state(L))

    assert_allclose(solved(2.0**48), solved(0), rtol=1e-8)


@pytest.mark.parametrize("solver", [lf.gap, lf.spectrum, lf.steady_state])
@pytest.mark.parametrize("cause", ["a slow decay", "a weak drive"])
def test_a_rate_that_counts_as_zero_warns(solver, cause):
    atoms = lf.Ensemble(2, 3)
    jumps = [atoms.collective([[0, 1, 0], [0, 0, 0], [0, 0, 0]]), atoms.local(0, 1)]
    if cause == "a slow decay":
        L = lf.liouvillian(None, [*jumps, (atoms.local(0, 2), 1e-17)])
    else:
        L = lf.liouvillian(1e-9 * (atoms.J(1, 2) + atoms.J(2, 1)), jumps)
    arguments = [atoms.product_state(np.diag([0, 0.5, 0.5]))] * (solver is lf.steady_state)
    with pytest.warns(lf.AccuracyWarning) as caught:
        solver(L, *arguments)
    assert any("taken for zero" in str(warning.message) for warning in caught)


def test_exact_dark_states_give_no_warning():
    atoms = lf.Ensemble(2, 3)
    V = 0.6 * atoms.J(2, 0) + 0.8j * atoms.J(2, 1)
    assert lf.gap(lf.liouvillian(V + V.dag(), [V.dag()])) > 0.01
    assert lf.gap(lf.dissipator(atoms.J(0, 1) + atoms.J(1, 0))) == pytest.approx(0.5)


@pytest.mark.parametrize(("g", "detuning", "kappa"), [(0.1, 1e4, 1), (1, 1e3, 1e-5)])
def test_a_purcell_decay_that_is_too_slow_warns(g, detuning, kappa):
    (_, down, n), a = spins(1), lf.Mode(3).a
    V = g * down.dag() @ a
    with pytest.warns(UserWarning) as caught:
        lf.gap(lf.liouvillian(detuning * n + V + V.dag(), [(a, kappa)]))
    doubts = [str(x.message) for x in caught if x.category is lf.AccuracyWarning]
    assert any("taken for zero" in text or "relative error" in text for text in doubts)
