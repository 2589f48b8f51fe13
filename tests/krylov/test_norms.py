"""Norms in any units, and accuracy entry by entry."""

import numpy as np
import pytest
from numerics import normal, product, real_and_complex

from lfops.krylov.base import estimate_norm, noise, norm
from lfops.krylov.entrywise import envelope, significant, unsettled


@pytest.mark.parametrize("unit", [0, 1e-310, 1e-160, 1, 1e160, 1e300])
@pytest.mark.parametrize("phase", [1, 1j])
def test_the_norm_neither_overflows_nor_underflows(unit, phase):
    assert norm(np.array([3 * unit, 4 * unit * phase])) == pytest.approx(5 * unit, 1e-12, 0)


def test_the_norm_passes_on_what_is_not_finite():
    assert norm(np.array([1, np.inf])) == np.inf
    assert np.isnan(norm(np.array([1, np.nan])))


@real_and_complex
def test_noise_is_a_reproducible_unit_vector(dtype):
    x = noise(9, dtype)
    assert x.dtype == dtype and np.linalg.norm(x) == pytest.approx(1)
    assert (x == noise(9, dtype)).all() and (x != noise(9, dtype, 1)).all()


@real_and_complex
@pytest.mark.parametrize("unit", [0, 1e-200, 1, 1e200])
def test_the_norm_of_a_matrix_is_estimated_from_below(dtype, unit):
    A = normal((30, 30), dtype)
    exact = unit * np.linalg.norm(A, 2)
    assert 0.3 * exact <= estimate_norm(product(unit * A), 30, dtype) <= exact


def test_in_units_of_the_envelope_a_matrix_is_no_larger():
    A, x = np.eye(12) + np.eye(12, k=-1), -np.eye(12)[2]
    d = envelope(A.__matmul__, x, 1e-30)
    assert (d >= abs(x)).all() and (d[:2] == 1e-30).all() and d[-1] < 1e-4
    assert (A @ d <= 8 * d).all()


def test_each_entry_is_judged_on_its_own_scale():
    residual = np.array([1e-16, -1e-16, 1e-40])
    assert significant(residual, np.array([1, 1e-6, 1e-30])).tolist() == [0, -1e-16, 1e-40]
    assert unsettled(residual, np.array([1, -1, 1e-39])) == 1e-40
    assert unsettled(residual, np.ones(3)) == 0
