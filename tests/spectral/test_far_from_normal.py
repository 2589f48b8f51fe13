"""Generators whose right and left modes hardly overlap, such as those with counting fields."""

import math
import warnings

import numpy as np
import pytest
import scipy.sparse

import lfops as lf
from lfops.linear import preconditioners
from lfops.spectral import balancing, methods, shift_invert, unbalancing
from lfops.spectral.transforms import Exhausted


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
    monkeypatch.setattr(methods, "balanced", lambda matrix: None)
    L, expected = tilted(40, -5)
    near = expected + 1 if is_near else None
    assert_right_or_loud(lambda: lf.spectrum(L, 1, near, sectors=[0]), expected)


def test_the_dense_method_checks_itself_without_balancing(monkeypatch):
    monkeypatch.setattr(methods, "balanced", lambda matrix: None)
    monkeypatch.setattr(methods, "refitted", lambda *_: None)
    with pytest.warns(lf.AccuracyWarning, match="far from normal"):
        lf.spectrum(tilted(40, -5)[0], 40, sectors=[0], tol=1e-2)


@pytest.mark.parametrize(("N", "bias"), [(60, 3), (200, -5), (200, -0.5), (300, 3)])
def test_a_foreign_matrix_is_right_or_loud(N, bias):
    n = np.arange(N + 1.0)
    bands = [(N - n[:-1]) / 2, -(N + n) / 2, math.exp(-bias) * n[1:]]
    matrix = scipy.sparse.diags_array(bands, offsets=[-1, 0, 1]).tocsr()
    assert_right_or_loud(lambda: lf.spectrum(matrix, 1), tilted(N, bias)[1])


@pytest.mark.parametrize(
    ("N", "bias"),
    [(25, -5), (40, -5), (60, -3), (60, 2), (200, -0.5), (200, -5), (200, 3)],
)
def test_the_leading_eigenvalue_of_independent_emitters(N, bias):
    L, expected = tilted(N, bias)
    found = lf.spectrum(L, 1, sectors=[0])
    assert found.eigenvalues[0] == pytest.approx(expected, rel=1e-10)
    assert found.errors[0] < 1e-9 * abs(expected)


@pytest.mark.parametrize("bias", [-3, 3])
def test_further_modes_and_those_near_a_point(bias):
    """One emitter changes its mode, or two hold opposite coherences."""
    L, leading = tilted(60, bias)
    expected = leading - 2 * (leading / 60 + 3 / 4) * np.array([0, 1, 1])
    assert lf.spectrum(L, 3, sectors=[0]).eigenvalues == pytest.approx(expected)
    assert lf.spectrum(L, 1, leading + 1, sectors=[0]).eigenvalues == pytest.approx([leading])


def test_a_growing_coherence_is_not_missed():
    L, leading = tilted(40, -2)
    assert lf.spectrum(L, 1, sectors=[1]).eigenvalues == pytest.approx([leading * 39 / 40 - 3 / 4])


@pytest.mark.parametrize(("N", "bias"), [(40, -5), (120, -3), (120, 3)])
def test_modes_are_in_the_users_scaling(N, bias):
    """Both are products, of the eigenvectors of one emitter's rate matrix."""
    L, leading = tilted(N, bias)
    (atoms,) = L.subsystems
    found, rate = lf.spectrum(L, 1, sectors=[0]), leading / N
    excited = 0.5 / (rate + 1.5)
    (mode,), (dual,) = found.modes, found.left_modes
    trace = lf.expect(atoms.J("e", "e") ** 0, mode)
    assert lf.expect(atoms.J("e", "e"), mode) / trace == pytest.approx(N * excited)
    assert lf.expect(dual, mode) == pytest.approx(1)
    weight = lf.expect(dual, atoms.product_state("g")) * trace
    assert weight == pytest.approx((1 - excited + excited * (2 * rate + 1)) ** -N, rel=1e-6, abs=0)


def test_no_emitter_decays():
    """Only the weight that is never pumped can last."""
    L, expected = tilted(100, math.inf)
    assert lf.spectrum(L, 1, sectors=[0]).eigenvalues == pytest.approx([expected])


def test_balanced_solves_can_be_iterative(monkeypatch):
    monkeypatch.setattr(shift_invert, "factoring_cost", lambda *_: None)
    monkeypatch.setattr(preconditioners, "quick_enough", lambda *_: 0)
    L, expected = tilted(150, -2)
    found = lf.spectrum(L, 1, sectors=[0])
    assert found.eigenvalues == pytest.approx([expected]) and "resolvent" in found.info.method


def test_modes_that_cannot_be_scaled_back_warn(monkeypatch):
    monkeypatch.setattr(unbalancing, "factoring_cost", lambda *_: None)
    L, expected = tilted(120, -5)
    with pytest.warns(lf.AccuracyWarning, match="the modes may miss tol"):
        assert lf.spectrum(L, 1, sectors=[0]).eigenvalues == pytest.approx([expected])


@pytest.mark.parametrize("bias", [-4, 4])
@pytest.mark.parametrize("drive", [0, 0.7])
def test_collective_counts_agree_with_the_full_space(monkeypatch, bias, drive):
    monkeypatch.setattr(methods, "_SMALL", 0)
    monkeypatch.setattr(methods, "_MANY_MODES", 0)
    monkeypatch.setattr(balancing, "_LEAST_RANGE", 0)
    atoms, N = lf.Ensemble(4, "ge"), 4
    down = atoms.J("g", "e")
    L = lf.liouvillian(drive * (down + down.dag()), [down, atoms.local("e", "g")])
    L += math.expm1(-bias) * lf.left(down) @ lf.right(down.dag())
    each = [
        np.kron(np.kron(np.eye(2**k), np.eye(2, k=1)), np.eye(2 ** (N - 1 - k))) for k in range(N)
    ]
    J, one = sum(each), np.eye(2**N)
    jumps = [(J, math.exp(-bias)), *((c.T, 1) for c in each)]
    drift = -1j * drive * (J + J.T) - sum(c.T @ c for c, _ in jumps) / 2
    full = (
        np.kron(drift, one) + np.kron(one, drift.conj()) + sum(w * np.kron(c, c) for c, w in jumps)
    )
    found = lf.spectrum(L, 1)
    assert found.eigenvalues == pytest.approx([np.linalg.eigvals(full).real.max()])
    assert found.residuals[0] < 1e-6


@pytest.mark.parametrize(
    ("N", "bias"), [(20, -2), (20, 1), pytest.param(60, -1, marks=pytest.mark.slow)]
)
def test_driven_emitters_count_independently(N, bias):
    def leading(N):
        atoms = lf.Ensemble(N, "ge")
        L = lf.liouvillian((atoms.J("g", "e") + atoms.J("e", "g")) / 2, [atoms.local("g", "e")])
        return lf.spectrum(L + math.expm1(-bias) * atoms.bdag("g", "g") @ atoms.b("e", "e"), 1)

    # The characteristic polynomial of resonance fluorescence, in λ + 1/2.
    roots = np.roots([1, 0, 3 / 4, -math.exp(-bias) / 2])
    assert leading(N).eigenvalues == pytest.approx([N * (roots.real.max() - 1 / 2)])


def test_the_advice_names_only_what_was_not_done(monkeypatch):
    def exhausted(*_):
        raise Exhausted("it was made to fail")

    monkeypatch.setattr(methods._SectorSearch, "_search", exhausted)
    L = tilted(30, 0)[0]
    with pytest.raises(lf.ConvergenceError, match=r"name the sectors.*fewer modes.*near="):
        lf.spectrum(L, 2)
    with pytest.raises(lf.ConvergenceError, match=r"fail\. You could lower N\.$"):
        lf.spectrum(L, 1, near=0, rho0=L.subsystems[0].product_state("g"), sectors=[0])
