import numpy as np
import pytest
from numerics import normal

from lfops.krylov.shifted import readings


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("size", [5, 200])
def test_all_shifts_are_solved_to_the_residual_that_is_claimed(size, dtype):
    A = normal((size, size), dtype) / size**0.5 - np.diag(np.linspace(2, 300, size))
    b, row, points = normal(size, dtype, 1), normal(size, complex, 2), 1j * np.linspace(-9, 9, 7)
    b /= np.linalg.norm(b)
    found = readings(A.__matmul__, row, b, points, 1e-10, 4000)
    solutions = np.array([np.linalg.solve(z * np.eye(size) - A, b) for z in points])
    assert found.residuals.max() <= 1e-10
    assert found.values == pytest.approx(solutions @ row, abs=1e-9)
    assert abs(solutions - found.sample).max(axis=1).min() < 1e-9


def test_a_stiff_problem_is_given_up_early_and_says_so():
    rates, calls = np.geomspace(1e-3, 1e4, 500), []

    def apply(x):
        calls.append(1)
        return -rates * x

    found = readings(apply, rates, np.full(500, 500**-0.5), np.zeros(1, complex), 1e-10, 4000)
    assert found.residuals[0] > 1e-3 and found.sample is None and len(calls) < 400
