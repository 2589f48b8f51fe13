"""Singular systems and exact breakdowns give no answer, never a wrong one."""

import numpy as np
import pytest
from numerics import assert_close, normal, product

import lfops as lf
from lfops.krylov.base import estimate_norm
from lfops.krylov.shared import SharedBasis
from lfops.krylov.shifted import _lanczos, _settled, readings


def test_a_shared_basis_gives_up_at_an_eigenvalue():
    U, b = np.diag([1.0, 0.5, 0.25]), np.eye(3, dtype=complex)[0]
    basis = SharedBasis(U.__matmul__, 3, 3)
    assert basis.solve(1, b, 1e-12) is None
    assert_close(basis.solve(0.5, b, 1e-12), 2 * b)


def test_a_shared_basis_stops_once_only_rounding_is_left():
    U, calls = np.zeros((6, 6)), []
    U[:2, :2] = normal((2, 2))
    basis = SharedBasis(lambda x: calls.append(x) or U @ x, 6, 6)
    b = np.pad(normal(2, complex), (0, 4))
    assert basis.solve(0.3, b, 1e-30) is None and len(calls) == 2
    assert_close(basis.solve(0.3, b, 1e-12), np.linalg.solve(np.eye(6) - 0.3 * U, b))


def test_a_lanczos_breakdown_is_mended_from_another_left_vector():
    """A cyclic shift sends the two sides in opposite directions, where they do not overlap."""
    A, b = np.roll(np.eye(5, dtype=complex), 1, axis=0), np.eye(5, dtype=complex)[0]
    assert len(list(_lanczos(product(A), product(A.T), b, b))) == 1
    points = np.array([2, 1.5j])
    found = readings(product(A), product(A.T), b, b, points, 1e-10, 100)
    assert_close(found.values, points**4 / (points**5 - 1), 1e-9)
    assert (found.residuals <= 1e-10).all()


def test_a_singular_tridiagonal_matrix_has_an_infinite_residual():
    columns = np.array([[0, 0, 1, 1], [1, 0, 1, 1]], complex)  # Its eigenvalues are ±1.
    assert _settled(columns, [1, 0], 1, False, 2)[1] == np.inf
    assert_close(_settled(columns, [1, 0], 2, False, 2)[0], np.array(2 / 3))


@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_a_norm_is_infinite_if_a_product_is_not_finite(entry):
    assert estimate_norm(lambda x, out: out.fill(entry), 2, float) == np.inf


def test_rates_that_overflow_do_not_leave_the_state_unchanged():
    atoms = lf.Ensemble(100, "ge")
    L = lf.dissipator(atoms.J("g", "e"), 1e306)
    with pytest.raises(lf.ConvergenceError, match="range of floating point"):
        lf.evolve(L, atoms.product_state("e"), [0, 1e-306])
