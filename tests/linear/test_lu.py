"""The sparse LU on each of its routes, judged by the residual."""

import numpy as np
import pytest
import scipy.sparse
from numerics import assert_close, normal

from lfops.linear.lu import factor


def banded(size, kind):
    """A resonant matrix is real once every other unknown is multiplied by i."""
    bands = normal((5, size), complex if kind == "complex" else float)
    bands[2] -= 8
    if kind in ("resonant", "frustrated"):
        bands = bands * np.array([1j if kind == "frustrated" else 1, 1j, 1, 1j, 1])[:, None]
    return scipy.sparse.dia_array((bands, range(-2, 3)), shape=(size, size)).tocsr()


@pytest.mark.parametrize("size", [3, 40, 1500])
@pytest.mark.parametrize("kind", ["real", "complex", "resonant", "frustrated"])
@pytest.mark.parametrize("shift", [0.5, 0.5 - 2j])
@pytest.mark.parametrize("careful", [False, True])
def test_the_shifted_block_is_inverted(size, kind, shift, careful):
    A = banded(size, kind)
    is_real = kind == "real" and not shift.imag
    solve = factor(A, shift, careful)
    for dtype in [float, complex][not is_real : 2 - (is_real and careful)]:
        x = solve(b := normal(size, dtype, 1))
        assert x.dtype == dtype
        assert_close(A @ x - shift * x, b)


@pytest.mark.parametrize("size", [40, 1500, 2**16 + 2])
def test_a_zero_diagonal_is_pivoted_away(size):
    A, b = banded(size, "real")[np.arange(size) ^ 1], normal(size)
    A.setdiag(0)
    assert_close(A @ factor(A, 0)(b), b, 1e-9)
