"""Shortcuts that could change an answer verify themselves, or warn."""

import functools
import math
import operator
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import lfops as lf


def spins(N):
    atoms = lf.Ensemble(N, "ge")
    return atoms, atoms.J("g", "e"), atoms.J("e", "e")


@pytest.mark.parametrize("N", [60, 61])
@pytest.mark.parametrize("dark", ["g", "e"])
def test_a_window_keeps_an_absorbing_state(N, dark):
    atoms, lit = lf.Ensemble(N, "ge"), "e" if dark == "g" else "g"
    n = atoms.J(lit, lit)
    L = lf.dissipator(atoms.J(lit, dark) @ n, 1 / N) + lf.dissipator(atoms.local(dark, lit))
    rho0 = 0.9 * atoms.product_state(dark) + 0.1 * atoms.product_state(lit)
    with pytest.warns(lf.AccuracyWarning, match="metastable"):
        found = [lf.expect(n, lf.steady_state(L, rho0, window=w)) for w in (True, False)]
    assert found[0] == pytest.approx(found[1], rel=1e-6)
    assert found[0] < 0.1 * N
    with pytest.raises(lf.NonUniqueSteadyStateError):
        lf.steady_state(L, window=True)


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


@pytest.mark.parametrize("branch", [2e-5, 1e-7])
@pytest.mark.parametrize("rate", [1e-8, 1e-11])
@pytest.mark.parametrize("drive", [0, 1])
def test_a_small_weight_that_drains_slowly(branch, rate, drive):
    atoms = lf.Ensemble(2, 6)
    jumps = [atoms.local(0, 1), (atoms.local(2, 1), branch), atoms.local(0, 5)]
    jumps += [(atoms.local(3, 2), rate), (atoms.local(4, 2), rate)]
    L = lf.liouvillian(drive * (atoms.J(0, 5) + atoms.J(5, 0)), jumps)
    with warnings.catch_warnings():
        # Beside a driven level, rounding leaks in at 1e-16 / rate; the error has to own up to it.
        warnings.simplefilter("ignore" if drive else "error", lf.AccuracyWarning)
        rho = lf.steady_state(L, atoms.product_state(1))
    assert rho.info.error < 0.2 * branch
    expected = pytest.approx(branch / (1 + branch), abs=max(1e-8, rho.info.error))
    assert lf.expect(atoms.J(3, 3), rho) == expected


def projector(n, N, value):
    others = [(n - m) / (value - m) for m in range(N + 1) if m != value]
    return functools.reduce(operator.matmul, others)


@pytest.mark.parametrize("use", ["expect", "product", "observable", "jump", "heisenberg", "matrix"])
def test_a_polynomial_that_cancels_warns(use):
    def value(N):
        atoms, down, n = spins(N)
        P, rho = projector(n, N, N // 2), atoms.product_state(np.diag([0.5, 0.5]))
        still = lf.liouvillian(n)
        if use == "expect":
            return lf.expect(P, rho)
        if use == "product":
            return (lf.left(P) @ rho).trace()
        if use == "observable":
            return lf.evolve(still, rho, [0, 1], [P]).expect[0][-1]
        if use == "heisenberg":
            return lf.expect(lf.heisenberg(still, P, [0])[-1], rho).real
        if use == "jump":
            jump = lf.dissipator(down @ P).restrict(rho)
            return -lf.expect(n, jump @ rho) / (N / 2)
        A = lf.left(P).restrict(rho)
        return A.space.state(A @ A.space.vector(rho)).trace()

    assert value(4) == pytest.approx(6 / 16, abs=1e-10)
    with pytest.warns(lf.AccuracyWarning, match="cancel"):
        value(14 if use == "jump" else 30)


def test_a_central_moment_of_high_order():
    atoms, _, n = spins(1000)
    rho, z = atoms.product_state([0.5**0.5] * 2), n - 500
    assert lf.expect(z**4, rho) == pytest.approx(3 * 250**2 - 125, rel=1e-9)
    assert abs(lf.expect(z**3, rho)) < 1e-5
    with pytest.warns(lf.AccuracyWarning, match="cancel"):
        lf.expect(z**10, rho)


@pytest.mark.parametrize("levels", [("e", "g"), ("up", "down"), (1, 0), ("Excited", "Ground")])
def test_an_upper_level_that_is_listed_first_warns(levels):
    atoms = lf.Ensemble(5, levels)
    with pytest.warns(lf.AmbiguityWarning, match="second level"):
        assert lf.expect(atoms.J(levels[1], levels[1]), atoms.dicke_state(1)) == pytest.approx(1)
    with pytest.warns(lf.AmbiguityWarning, match="second level"):
        lf.analytic.trapped_state(atoms, 0.5)
    if levels != ("e", "g"):
        with pytest.warns(lf.AmbiguityWarning, match="levels="):
            atoms.spin_coherent_state(math.pi / 3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("levels", [("g", "e"), 2, (1, 2), ("a", "b"), ("down", "up")])
def test_the_usual_order_of_levels_does_not(levels):
    atoms = lf.Ensemble(5, levels)
    assert lf.trace_distance(atoms.dicke_state(5), atoms.spin_coherent_state(0)) < 1e-12


A, X = aslinearoperator(np.array([[-1.0, 2], [1, -2]])), np.array([1.0, 0])
SOLVERS = {
    "evolve": lambda **options: lf.evolve(A, X, [0, 1], **options),
    "steady_state": lambda **options: lf.steady_state(A, X, **options),
    "spectrum": lambda **options: lf.spectrum(A, 1, **options),
    "gap": lambda **options: lf.gap(A, **options),
}
SEARCH = {"sectors": [0], "method": "direct", "memory": 1e6, "period": 1, "executor": object()}
OPTIONS = {
    "evolve": {"max_step": 0.1, "window": True, "checkpoint_every": 1, "checkpoint": "x"},
    "steady_state": {"guess": X, "method": "direct", "memory": 1e6, "window": True, "period": 1},
    "spectrum": SEARCH,
    "gap": SEARCH,
}


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_foreign_operator_refuses_options_that_do_not_apply(solver):
    SOLVERS[solver](basis="auto", breakpoints=[])
    for name, value in (OPTIONS[solver] | {"basis": "schur", "breakpoints": [0.5]}).items():
        with pytest.raises(ValueError, match=f"{name}= does not apply"):
            SOLVERS[solver](**{name: value})
