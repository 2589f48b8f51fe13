"""Generators whose right and left modes hardly overlap, such as those with counting fields."""

import math
import warnings

import pytest

import lfops as lf
from lfops.spectral import methods


def tilted(N, bias):
    """Decay 1 and pump 1/2, with each decay weighted by exp(−bias); and the leading eigenvalue."""
    atoms = lf.Ensemble(N, "ge")
    L = lf.liouvillian(None, [atoms.local("g", "e"), (atoms.local("e", "g"), 0.5)])
    L += math.expm1(-bias) * atoms.bdag("g", "g") @ atoms.b("e", "e")
    return L, N * (math.sqrt(1 / 16 + math.exp(-bias) / 2) - 3 / 4)


def assert_right_or_loud(solve, expected):
    with warnings.catch_warnings():
        warnings.simplefilter("error", lf.AccuracyWarning)
        try:
            found = solve()
        except (lf.AccuracyWarning, lf.ConvergenceError):
            return
    assert found.eigenvalues[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("limit", [0, methods.DENSE_LIMIT])
@pytest.mark.parametrize("is_near", [False, True])
def test_a_wrong_eigenvalue_is_never_silent(monkeypatch, limit, is_near):
    monkeypatch.setattr(methods, "DENSE_LIMIT", limit)
    L, expected = tilted(40, -5)
    near = expected + 1 if is_near else None
    assert_right_or_loud(lambda: lf.spectrum(L, 1, near, sectors=[0]), expected)
