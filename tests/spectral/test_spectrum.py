import numpy as np
import pytest
import scipy.linalg
from reference import driven, laser, values
from scipy.optimize import linear_sum_assignment

import lfops as lf


def dense(L, k):
    found = scipy.linalg.eigvals(L.restrict().to_sparse().toarray())
    return found[np.argsort(-found.real)][:k]


def assert_among(found, expected, tolerance=1e-8):
    """With multiplicities, and with nothing slower left out."""
    distances = abs(found[:, None] - expected)
    assert distances[linear_sum_assignment(distances)].max() < tolerance
    assert found.real == pytest.approx(expected.real[: len(found)], abs=tolerance)


@pytest.mark.parametrize(
    ("model", "row"),
    [(m, row) for m in (laser, driven) for row in values(m.__name__) if "gap" in row],
    ids=lambda x: getattr(x, "__name__", None) or x["N"],
)
def test_reference_gaps(model, row):
    gap = lf.gap(model(row["N"])[1])
    assert gap == pytest.approx(row["gap"], rel=1e-8)
    assert gap.info.assumed is None
    assert sum(map(abs, gap.info.sector)) == row.get("gap_sector", 0)


def test_there_is_no_padding_to_add_zero_modes():
    atoms = lf.Ensemble(4, "ge")
    L = lf.dissipator(atoms.local("g", "e")) + lf.dissipator(atoms.local("e", "g"), 2)
    assert lf.spectrum(L, 4).eigenvalues == pytest.approx([0, -1.5, -1.5, -3], abs=1e-12)
    assert lf.gap(L) == pytest.approx(1.5)
    assert lf.expect(atoms.J("e", "e"), lf.steady_state(L)) == pytest.approx(8 / 3)


@pytest.mark.parametrize("N", [3, 60])
def test_the_slowest_mode_is_not_the_nearest_to_zero(N):
    atoms = lf.Ensemble(N, "ge")
    L = lf.liouvillian(25 * (atoms.J("e", "e") - atoms.J("g", "g")), [atoms.local("g", "e")])
    assert lf.gap(L) == pytest.approx(0.5, rel=1e-8)
    if N == 3:
        assert lf.spectrum(L, 3).eigenvalues == pytest.approx([0, -0.5 + 50j, -0.5 - 50j])


def test_a_fast_rotation_within_one_sector_is_found():
    atoms = lf.Ensemble(12, 2)
    turn = scipy.linalg.expm([[0, 0.4], [-0.4, 0]])
    H = 50 * atoms.collective(turn @ np.diag([0, 1]) @ turn.T)
    L = lf.liouvillian(H, [atoms.local(turn @ [[0, 1], [0, 0]] @ turn.T)])
    found = lf.spectrum(L, 3)
    assert found.info.applications > 0
    assert found.eigenvalues == pytest.approx([0, -0.5 + 50j, -0.5 - 50j], abs=1e-8)


def test_boundary_time_crystal():
    N = 30
    atoms = lf.Ensemble(N, "ge")
    L = lf.liouvillian(0.75 * (atoms.J("g", "e") + atoms.J("e", "g")), [(atoms.J("g", "e"), 1 / N)])
    symmetric = L.restrict(atoms.product_state("g"))
    expected = scipy.linalg.eigvals(symmetric.to_sparse().toarray())
    found = lf.spectrum(symmetric, 5).eigenvalues
    assert_among(found, expected[np.argsort(-expected.real)][:9])
    assert abs(found.imag).max() > 1


def test_degenerate_eigenvalues_keep_their_multiplicity():
    first, second = lf.Ensemble(3, 2), lf.Ensemble(3, 2)
    L = sum(lf.liouvillian(a.J(0, 1) + a.J(1, 0), [a.local(0, 1)]) for a in (first, second))
    found = lf.spectrum(L, 7)
    assert found.info.applications > 0
    assert_among(found.eigenvalues, dense(L, 12))


@pytest.mark.parametrize("N", [4, 14, 40])
def test_modes_are_biorthogonal_eigenmodes(N):
    atoms, L = (driven if N == 14 else laser)(N)
    found = lf.spectrum(L, 4)
    overlaps = [[lf.expect(y, x) for x in found.modes] for y in found.left_modes]
    assert np.array(overlaps) == pytest.approx(np.eye(4), abs=1e-7)
    assert lf.trace_distance(found.modes[0], lf.steady_state(L)) < 1e-8
    for value, mode, sector in zip(found.eigenvalues, found.modes, found.sectors, strict=True):
        space = L.restrict(mode).space
        x = space.vector(mode)
        assert space.vector(L @ mode) == pytest.approx(value * x, abs=1e-6)
        for Q, q in zip(found.charges, sector, strict=True):
            assert space.vector((lf.left(Q) - lf.right(Q)) @ mode) == pytest.approx(q * x, abs=1e-9)
    assert found.residuals.max() < 1e-6
    assert found.condition_numbers.min() >= 1 - 1e-9
    assert found.charges == ([] if N == 14 else [atoms.J("e", "e")])


def test_named_sectors():
    _, L = laser(100)
    assert lf.gap(L, sectors=[0]) == pytest.approx(29.3, abs=0.05)
    assert lf.spectrum(L, 2, sectors=[-2, 3]).sectors == [(-2,), (3,)]
    with pytest.raises(ValueError, match="no sector"):
        lf.gap(L, sectors=[101])
    with pytest.raises(ValueError, match="one integer"):
        lf.gap(L, sectors=[(1, 2)])


def test_what_is_assumed_is_said(monkeypatch):
    atoms, mode = lf.Ensemble(14, "ge"), lf.Mode(14)
    exchange = 0.3 * atoms.J("e", "g") @ mode.a
    jumps = [(mode.a, 2), atoms.local("g", "e"), (atoms.local("e", "g"), 0.5)]
    L = lf.liouvillian(exchange + exchange.dag(), jumps)
    whole = lf.gap(L)
    assert whole.info.assumed is None
    monkeypatch.setattr("lfops.spectral.search._EXHAUSTIVE", 40_000)
    monkeypatch.setattr("lfops.spectral.search.least_rates", lambda *given: 0.0 * given[-1][:, 0])
    with pytest.warns(lf.AccuracyWarning, match="not searched"):
        found = lf.gap(L)
    assert "not searched" in found.info.assumed
    assert found == pytest.approx(whole)


@pytest.mark.parametrize("k", [1, 3, 4, 50])
def test_tiny_spaces_and_any_k(k):
    atoms = lf.Ensemble(1, 2)
    expected = np.array([0, -0.5, -0.5, -1])[:k]
    assert lf.spectrum(lf.dissipator(atoms.J(0, 1)), k).eigenvalues == pytest.approx(expected)


def test_nothing_decays():
    atoms = lf.Ensemble(3, 2)
    assert lf.gap(lf.liouvillian(atoms.J(0, 1) + atoms.J(1, 0))) == 0
    assert lf.gap(0 * lf.dissipator(atoms.J(0, 1))) == 0


def test_the_same_call_gives_the_same_result_and_leaves_numpy_alone():
    _, L = driven(13)
    before = np.random.get_state()[1].copy()
    first, second = (lf.spectrum(L, 3).eigenvalues for _ in range(2))
    assert (first == second).all()
    assert (np.random.get_state()[1] == before).all()


def test_non_normality_is_reported(monkeypatch):
    monkeypatch.setattr("lfops.spectral.methods.balanced", lambda matrix: None)
    with pytest.warns(lf.AccuracyWarning, match="far from normal"):
        lf.spectrum(laser(60)[1], 900, sectors=[0])


def test_floquet_exponents():
    atoms = lf.Ensemble(2, "ge")
    drive = (atoms.J("g", "e") + atoms.J("e", "g")).modulated(lambda t: np.cos(2 * np.pi * t))
    L = lf.liouvillian(
        drive + 2 * atoms.J("e", "e"), [(atoms.local("g", "e"), 0.4), atoms.J("g", "e")]
    )
    multipliers = scipy.linalg.eigvals(lf.propagator(L, 1.0) @ np.eye(10))
    expected = np.log(multipliers[np.argsort(-abs(multipliers))])
    assert_among(lf.spectrum(L, 4, period=1).eigenvalues, expected)
    assert lf.gap(L, period=1) == pytest.approx(-expected[1].real, rel=1e-8)


def test_floquet_exponents_in_charge_sectors():
    atoms = lf.Ensemble(3, "ge")
    L = lf.liouvillian(
        atoms.J("e", "e"), [(atoms.local("g", "e"), lambda t: 2 * np.sin(np.pi * t) ** 2)]
    )
    assert lf.spectrum(L, 3, period=1).eigenvalues == pytest.approx(
        [0, -0.5 + 1j, -0.5 - 1j], abs=1e-9
    )


def test_implicit_steps_rule_out_the_neutral_sector():
    assert lf.gap(laser(160)[1]).info.applications < 2000


@pytest.mark.slow
def test_a_slow_neutral_mode_is_not_ruled_out_by_implicit_steps():
    """Beside a laser, one emitter whose population relaxes at 0.7 and whose coherence is gone."""
    _, large = laser(160)
    one = lf.Ensemble(1, 2)
    slow = lf.liouvillian(None, [(one.local(0, 1), 0.4), (one.local(1, 0), 0.3)])
    assert lf.gap(large) > 0.8
    gap = lf.gap(large + slow + lf.dissipator(one.local(1, 1), 50))
    assert gap == pytest.approx(0.7, rel=1e-6) and gap.info.sector == (0, 0)


@pytest.mark.parametrize("N, bias", [(30, -2), pytest.param(60, -1, marks=pytest.mark.slow)])
def test_a_tilted_generator_that_is_far_from_normal(N, bias):
    """Independent emitters, each with a decay 1 that is weighted by exp(−bias), and a pump ½."""
    atoms = lf.Ensemble(N)
    L = lf.liouvillian(None, [atoms.local(0, 1), (atoms.local(1, 0), 0.5)])
    L += np.expm1(-bias) * atoms.bdag(0, 0) @ atoms.b(1, 1)
    expected = N * (np.sqrt(0.0625 + 0.5 * np.exp(-bias)) - 0.75)
    assert lf.spectrum(L, 1, sectors=[0]).eigenvalues[0] == pytest.approx(expected)
