"""Gaps from poles along the axis, the modes near a point, and crowded Floquet multipliers."""

import numpy as np
import pytest
import scipy.linalg
from brute import random_matrix
from hypothesis import given, settings
from hypothesis import strategies as st
from numerics import lowered

import lfops as lf
from lfops.linear.sector_operator import SectorOperator
from lfops.spectral import floquet
from lfops.spectral.iterative import locked_rows
from lfops.spectral.modes import Query
from lfops.spectral.poles import PoleSearch


def eigenvalues(L, rho0=None):
    return scipy.linalg.eigvals(L.restrict(rho0).to_sparse().toarray())


def slowest(values):
    return -values.real[values.real < -1e-9].max()


def by_poles(L, rho0=None, cut=-np.inf, count=None, pole_products=0):
    polynomial, subspace = lowered(L, rho0)
    matrix, query = SectorOperator(polynomial, subspace), Query(count or 1, cut, not count)
    return PoleSearch(matrix, query, locked_rows(subspace, True), pole_products)()


def crystal(N, drive=1.5):
    atoms = lf.Ensemble(N, "ge")
    down = atoms.J("g", "e")
    return lf.liouvillian(drive / 2 * (down + down.dag()), [(down, 2 / N)]), atoms.product_state(
        "e"
    )


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([0.1, 3, 100, 1e4]))
def test_poles_find_the_gap_of_random_models(seed, frequency):
    rng, atoms = np.random.default_rng(seed), lf.Ensemble(9, 2)
    A, B, C = (random_matrix(rng, 2) for _ in range(3))
    H = frequency * atoms.collective(A + A.conj().T) + atoms.J(1, 1) ** 2
    L = lf.liouvillian(H, [atoms.local(B), (atoms.collective(C), 0.2)])
    expected = eigenvalues(L)
    assert slowest(by_poles(L).values) == pytest.approx(slowest(expected), rel=1e-8)
    rates = np.sort(by_poles(L, count=7).values.real)[-7:]
    assert rates == pytest.approx(np.sort(expected.real)[-7:], abs=1e-8)


@pytest.mark.parametrize("frequency", [3, 300, 3e4])
def test_poles_do_not_miss_a_slow_mode_that_oscillates_fast(frequency):
    """Hundreds of modes lie nearer to zero than the qubit's coherence, which decays at 0.005."""
    atoms, qubit = lf.Ensemble(7, "ge"), lf.Ensemble(1, "ge")
    drive = atoms.J("g", "e") + atoms.J("e", "g")
    H = drive + frequency * qubit.J("e", "e")
    L = lf.liouvillian(H, [atoms.local("g", "e"), (qubit.J("g", "e"), 0.01)])
    for pole_products in (0, 3e4):  # The second lets evolution try to rule out further modes.
        value = max(by_poles(L, pole_products=pole_products).values, key=np.real)
        assert (value.real, abs(value.imag)) == pytest.approx((-0.005, frequency), rel=1e-7)
    assert by_poles(L, cut=-0.004) is None


def test_the_time_crystal_is_solved_by_poles():
    """The value is that of shift-invert on the assembled matrix."""
    L, excited = crystal(100)
    gap = lf.gap(L, excited)
    assert gap == pytest.approx(0.0145517948, rel=1e-8) and "poles" in gap.info.method


def test_poles_are_not_trusted_where_a_mode_can_grow():
    L, excited = crystal(30)
    assert "poles" not in lf.gap(L - 1e-3 * lf.dissipator(L.jumps[0][0]), excited).info.method


@pytest.mark.parametrize("near", [0, -0.4 + 2.2j, -3.0, 1 - 1j])
@pytest.mark.parametrize("memory", [None, 3e6])
def test_the_modes_near_a_point(near, memory):
    L, excited = crystal(24)
    found = lf.spectrum(L, 5, near=near, rho0=excited, memory=memory)
    expected = eigenvalues(L, excited)
    assert abs(found.eigenvalues - near) == pytest.approx(
        np.sort(abs(expected - near))[:5], abs=1e-7
    )
    assert abs(found.eigenvalues[:, None] - expected).min(axis=1).max() < 1e-7


@pytest.mark.parametrize("N", [3, 9])
@pytest.mark.parametrize("near", [-1.0, -2 + 49j, -2 - 101j])
def test_near_searches_every_sector_in_the_users_frame(N, near):
    atoms = lf.Ensemble(N, "ge")
    jumps = [(atoms.J("g", "e"), 0.3), atoms.local("e", "g")]
    L = lf.liouvillian(50 * atoms.J("e", "e"), jumps)
    found = lf.spectrum(L, 4, near=near).eigenvalues
    assert abs(found - near) == pytest.approx(np.sort(abs(eigenvalues(L) - near))[:4], abs=1e-8)


def test_near_keeps_multiplicities():
    """Independent emitters have the sums of one emitter's eigenvalues 0, −2 and twice −1."""
    atoms = lf.Ensemble(14, "ge")
    L = lf.liouvillian(jumps=[atoms.local(np.array([[1, 1], [-1, -1]]) / 2**0.5)])
    found = lf.spectrum(L, 7, near=-1.6)
    assert found.eigenvalues == pytest.approx([-2] * 4 + [-1] * 2 + [-3], abs=1e-6)
    assert "shift-invert" in found.info.method


def test_a_state_chooses_the_space():
    L, excited = crystal(8)
    assert lf.gap(L, rho0=excited) == pytest.approx(slowest(eigenvalues(L, excited)))
    assert lf.gap(L) < 0.9 * lf.gap(L, excited)
    with pytest.raises(ValueError, match="already restricted"):
        lf.gap(L.restrict(excited), excited)
    with pytest.raises(ValueError, match="foreign"):
        lf.spectrum(np.eye(3), near=0)
    with pytest.raises(ValueError, match="constant L"):
        lf.spectrum(L, near=0, period=1)


def test_multipliers_that_crowd_near_a_circle():
    atoms = lf.Ensemble(10, "ge")
    down, z = atoms.J("g", "e"), atoms.J("e", "e") - 5
    x = (down + down.dag()) / 2
    free = lf.liouvillian(0.4 * z @ z + 0.3 * x, [(atoms.local("g", "e"), 0.02), (down, 0.02)])
    kick = 97 * np.pi * lf.liouvillian(x)
    first, second = (L.restrict().to_sparse().toarray() for L in (free + kick, free))
    multipliers = scipy.linalg.eigvals(
        scipy.linalg.expm(0.99 * second) @ scipy.linalg.expm(0.01 * first)
    )
    found = lf.gap(free + kick.modulated(lambda t: 1.0 * (t % 1 < 0.01)), period=1)
    assert found == pytest.approx(slowest(np.log(multipliers)), rel=1e-7)


def test_poles_keep_multiplicities_and_give_dual_vectors():
    atoms = lf.Ensemble(14, "ge")
    L = lf.liouvillian(jumps=[atoms.local(np.array([[1, 1], [-1, -1]]) / 2**0.5)])
    found = lf.spectrum(L, 7)
    assert found.eigenvalues == pytest.approx([0, -1, -1, -2, -2, -2, -2], abs=1e-7)
    assert "poles" in found.info.method and found.residuals.max() < 1e-7


@pytest.mark.parametrize("phase", [1, 1j, np.exp(0.4j)])
def test_modes_come_back_in_the_users_phases(phase):
    """The first two drives are real in some phases of the levels, and the last is not."""
    atoms = lf.Ensemble(26, "ge")
    down, excited = atoms.J("g", "e"), atoms.product_state("e")
    L = lf.liouvillian(phase * down + (phase * down).dag(), [(down, 0.1)])
    found, A = lf.spectrum(L, 5, rho0=excited), L.restrict(excited)
    assert found.eigenvalues.real == pytest.approx(np.sort(eigenvalues(L, excited).real)[:-6:-1])
    for value, mode in zip(found.eigenvalues, found.modes, strict=True):
        x = A.space.vector(mode)
        assert abs(A @ x - value * x).max() < 1e-8


def test_a_parity_splits_the_search():
    atoms = lf.Ensemble(28, "ge")
    x, excited = atoms.J("g", "e") + atoms.J("e", "g"), atoms.product_state("e")
    L = lf.liouvillian(x @ x / 40 + 0.3 * atoms.J("e", "e"), [(atoms.J("g", "e"), 0.02)])
    tilted = atoms.product_state([0.6, 0.8])
    found = lf.spectrum(L, 6, rho0=tilted)
    expected = np.sort(eigenvalues(L, tilted).real)[:-7:-1]
    assert found.eigenvalues.real == pytest.approx(expected, abs=1e-8)
    assert {mode.info.dimension for mode in found.modes} == {420, 421}
    assert lf.gap(L, excited) == pytest.approx(slowest(eigenvalues(L, excited)))


def test_powers_of_the_period_separate_crowded_multipliers(monkeypatch):
    atoms = lf.Ensemble(9, "ge")
    down, z = atoms.J("g", "e"), atoms.J("e", "e") - 4.5
    L = lf.liouvillian(0.4 * z @ z + 0.3 * (down + down.dag()), [(atoms.local("g", "e"), 0.04)])
    monkeypatch.setattr(floquet, "DENSE_LIMIT", 0)
    monkeypatch.setattr(floquet._PeriodTransform, "most", 90)
    assert lf.gap(L, period=1.0) == pytest.approx(slowest(eigenvalues(L)), rel=1e-7)


def test_the_dense_map_keeps_the_phases_of_a_fast_rotation(monkeypatch):
    atoms = lf.Ensemble(4, "ge")
    free = lf.liouvillian(200.3 * atoms.J("e", "e"), [(atoms.local("g", "e"), 0.1)])
    pump = lf.dissipator(atoms.J("e", "g"), 0.2)
    first, second = (L.restrict().to_sparse().toarray() for L in (free + pump, free))
    expected = scipy.linalg.eigvals(
        scipy.linalg.expm(0.7 * second) @ scipy.linalg.expm(0.3 * first)
    )
    monkeypatch.setattr(floquet, "_FIRST_SHARE", -1)
    found = lf.spectrum(free + pump.modulated(lambda t: 1.0 * (t % 1 < 0.3)), 6, period=1)
    assert "dense" in found.info.method and abs(found.eigenvalues.imag).max() > 0.1
    assert abs(np.exp(found.eigenvalues)[:, None] - expected).min(axis=1).max() < 1e-8


def test_the_steady_mode_beside_a_very_slow_one():
    atoms = lf.Ensemble(22, "ge")
    n, x = atoms.J("e", "e"), (atoms.J("g", "e") + atoms.J("e", "g")) / 2
    L = lf.liouvillian(-14 * n + 5.2 * x + 20 / 21 * (n @ n - n), [atoms.local("g", "e")])
    found = lf.spectrum(L, 2)
    assert "poles" in found.info.method and found.residuals.max() < 1e-8
    mean = lf.expect(n, found.modes[0]) / found.modes[0].trace()
    assert mean == pytest.approx(lf.expect(n, lf.steady_state(L)), rel=1e-7)
