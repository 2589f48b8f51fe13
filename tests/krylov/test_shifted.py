import numpy as np
import pytest
from numerics import normal, product

from lfops.krylov.shifted import readings


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("size", [1, 5, 200])
@pytest.mark.parametrize("overlap", [1, 1e-2, 1e-5, 0])
def test_all_shifts_are_read_as_well_as_is_claimed(size, dtype, overlap):
    """A row that is nearly orthogonal to b makes the two-sided process nearly break down."""
    A = normal((size, size), dtype) / size**0.5 - np.diag(np.linspace(3, 300, size))
    b, row, points = normal(size, dtype, 1), normal(size, dtype, 2), 1j * np.linspace(-9, 9, 7)
    b /= np.linalg.norm(b)
    row += (overlap - 1) * (row @ b) * b.conj() * (size > 1)
    found = readings(product(A), product(A.conj().T), row, b, points, 1e-10, 4000)
    solutions = np.array([np.linalg.solve(z * np.eye(size) - A, b) for z in points])
    assert found.residuals.max() <= 1e-10
    assert found.values == pytest.approx(solutions @ row, abs=1e-9)


def test_a_stiff_problem_is_given_up_early_and_says_so():
    rates, calls = np.geomspace(1e-4, 1e4, 5000), []

    def apply(x, out):
        calls.append(1)
        out[:] = -rates * x

    b = np.full(5000, 5000**-0.5)
    found = readings(apply, apply, b, b, np.zeros(1, complex), 1e-10, 4000)
    assert found.residuals[0] > 1e-3 and len(calls) < 1000
