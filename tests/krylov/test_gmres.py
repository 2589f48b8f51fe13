"""GMRES beside dense solves and dense least squares."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numerics import assert_close, normal, product, real_and_complex

from lfops.krylov.gmres import Gmres


def gmres(A, inverse=None, restart=100, floor=1e-16):
    inverse = np.eye(len(A)) if inverse is None else inverse
    return Gmres(product(A), product(inverse), len(A), A.dtype, restart, floor)


def system(dim, dtype, seed=0):
    A = normal((dim, dim), dtype, seed)
    return A / np.linalg.norm(A, 2) + 1.5 * np.eye(dim), normal(dim, dtype, seed + 1)


@real_and_complex
@settings(max_examples=25)
@given(dim=st.integers(1, 40), restart=st.integers(3, 50), seed=st.integers(0, 99))
def test_the_solution_and_its_residual(dtype, dim, restart, seed):
    A, b = system(dim, dtype, seed)
    found = gmres(A, restart=restart).solve(b, 1e-9)
    assert found.converged and found.residual <= 1e-9
    assert found.residual == pytest.approx(np.linalg.norm(b - A @ found.x), abs=1e-14)
    assert np.linalg.norm(found.x - np.linalg.solve(A, b)) < 2e-9


@real_and_complex
@pytest.mark.parametrize("steps", [1, 2, 6])
def test_each_step_minimises_the_true_residual(dtype, steps):
    A, b = system(30, dtype)
    inverse = np.diag(np.linspace(0.5, 2, 30))
    powers = [np.linalg.matrix_power(A @ inverse, k) @ b for k in range(steps)]
    space = inverse @ np.linalg.qr(np.transpose(powers))[0]
    solver = gmres(A, inverse)
    found = solver.solve(b, 0, most=steps)
    assert solver.iterations == steps and not found.converged
    assert_close(found.x, space @ np.linalg.lstsq(A @ space, b)[0], 1e-9)


@real_and_complex
def test_an_invariant_space_ends_the_iteration(dtype):
    A, b = np.diag(np.resize([1, 2, -3], 30)).astype(dtype), normal(30, dtype)
    solver = gmres(A)
    assert_close(solver.solve(b, 1e-12).x, b / A.diagonal())
    assert solver.iterations == 3


@real_and_complex
def test_an_exact_preconditioner_needs_one_step(dtype):
    A, b = system(20, dtype)
    solver = gmres(A, np.linalg.inv(A))
    assert solver.solve(b, 1e-12).converged
    assert solver.iterations == 1


def test_a_guess_is_used_and_left_alone():
    A, b = system(20, complex)
    solver, exact = gmres(A), np.linalg.solve(A, b)
    assert solver.solve(b, 1e-12, exact).converged
    assert not solver.solve(0 * b, 0).x.any()
    assert solver.iterations == 0
    assert_close(solver.solve(b, 1e-13, guess := exact + 1).x, exact)
    assert (guess == exact + 1).all()


def test_stagnation_is_reported_after_one_cycle():
    solver = gmres(np.roll(np.eye(20), 1, axis=0), restart=5)
    found = solver.solve(np.eye(20)[0], 1e-8)
    assert (found.converged, found.residual, solver.iterations) == (False, 1, 5)


@real_and_complex
def test_a_system_without_a_solution_is_reported(dtype):
    found = gmres(np.diag([1, 2, 0]).astype(dtype)).solve(np.array([0, 0, 2], dtype), 1e-8)
    assert (found.converged, found.residual) == (False, 2)
    assert np.isfinite(found.x).all()


def test_a_preconditioner_that_fails_does_not_spoil_the_guess():
    A, b = system(5, float)
    found = gmres(A, np.full((5, 5), np.nan)).solve(b, 1e-8, b)
    assert not found.converged and (found.x == b).all()


def test_a_goal_below_rounding_counts_as_met_at_the_floor():
    A, b = system(30, float)
    assert gmres(A, floor=1e-15).solve(b, 0).converged
    assert not gmres(A, floor=1e-20).solve(b, 0).converged
