"""Closed forms and reference values, with default arguments."""

import math
from fractions import Fraction

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import lfops as lf
from lfops import analytic


def exact_population(N, p):
    x = Fraction(p) * (1 - Fraction(p))
    catalan = (Fraction(math.comb(2 * k, k), k + 1) for k in range(N // 2))
    return float(sum(c * x ** (k + 1) * (N - 2 * k - 1) for k, c in enumerate(catalan)) / N)


@pytest.mark.parametrize("p", [0, 0.25, 0.5, 0.875, 1])
@pytest.mark.parametrize("N", [1, 2, 3, 50, 601])
def test_the_catalan_sum_against_exact_arithmetic(N, p):
    assert analytic.trapped_population(N, p) == pytest.approx(exact_population(N, p), rel=1e-13)


def test_the_catalan_sum_for_a_million_emitters():
    N = 10**6
    assert analytic.trapped_population(N, 0.8) == pytest.approx(0.2 - 1 / (3 * N), abs=1e-13)
    mean_spin = N * math.exp(math.lgamma(N + 1) - 2 * math.lgamma(N / 2 + 1) - N * math.log(2))
    assert analytic.trapped_population(N, 0.5) == pytest.approx(0.5 - (mean_spin - 0.5) / N, 1e-8)


@pytest.mark.parametrize("p", [0.5, 0.8])
@pytest.mark.parametrize("N", [1, 2, 7, 100, 400])
def test_cooperative_decay_traps_the_catalan_population(N, p):
    model = lf.models.cooperative_decay(N, p)
    rho, expected = lf.steady_state(model.L, model.rho0), analytic.trapped_population(N, p)
    closed = analytic.trapped_state(model.atoms, p)
    for state in (rho, closed):
        assert lf.expect(model.observables["excited"], state) == pytest.approx(expected, abs=1e-9)
    assert lf.trace_distance(rho, closed) < 1e-9


@pytest.mark.parametrize("basis", ["schur", "occupation"])
@pytest.mark.parametrize("N", [1, 4, 7])
def test_the_trapped_density_matrix(N, basis):
    model = lf.models.cooperative_decay(N, 0.7)
    table = lf.coefficients(lf.steady_state(model.L, model.rho0, basis=basis))
    for l in range(N // 2 + 1):
        for n22 in range(N - 2 * l + 1):
            n11 = N - 2 * l - n22
            expected = analytic.trapped_coefficient(n11, l, n22, 0.7)
            assert table.get((n11, l, l, n22), 0) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("p", [1.0, 0.8, 0.5])
@pytest.mark.parametrize("N", [100, 300, pytest.param(1000, marks=pytest.mark.slow)])
def test_superradiance_meets_the_reference_values(N, p):
    rows = [row for row in reference.values("superradiance") if (row["N"], row["p"]) == (N, p)]
    model = lf.models.cooperative_decay(N, p)
    run = lf.evolve(model.L, model.rho0, [0] + [row["t"] for row in rows], model.observables)
    assert len(rows) == 2
    for name in ("excited", "intensity"):
        assert_allclose(run.expect[name][1:], [row[name] for row in rows], rtol=1e-7)


def test_the_occupation_basis_does_not_lose_its_digits_silently():
    model = lf.models.cooperative_decay(200)
    with pytest.raises((lf.AccuracyWarning, lf.ConvergenceError), match="basis"):
        lf.evolve(model.L, model.rho0, np.linspace(0, 0.1, 3), basis="occupation")
