"""The sparse LU on each of its routes, judged by the residual."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numerics import assert_close, normal

from lfops.kernels import threads
from lfops.linear.lu import factor, factor_both_ways
from lfops.linear.multifrontal import Dissection, Factors


def banded(size, dtype):
    bands = normal((5, size), dtype)
    bands[2] -= 8
    return scipy.sparse.dia_array((bands, range(-2, 3)), shape=(size, size)).tocsr()


def on_lattice(shape, dtype, seed=0, diagonal=-6.0, stencil=5):
    """Random one-way links between the points of a box with holes, in a random order."""
    rng = np.random.default_rng(seed)
    points = np.argwhere(rng.random(shape) < 0.9) - 3
    points = rng.permutation(np.vstack([points, np.full(len(shape), -5)]))
    index = {tuple(point): k for k, point in enumerate(points)}
    shifts = rng.integers(-2, 3, (stencil, len(shape))) // rng.integers(1, 3, (stencil, 1))
    links = [(k, index.get(tuple(x + s))) for k, x in enumerate(points) for s in shifts]
    rows, columns = np.array([link for link in links if link[1] is not None] or [(0, 0)]).T
    A = scipy.sparse.csr_array(
        (normal(len(rows), dtype, seed), (rows, columns)), (len(points),) * 2
    )
    return (A + diagonal * scipy.sparse.eye_array(len(points))).tocsr(), points


def check(A, shift, solve, tol=1e-10):
    for dtype in (float, complex):
        b = normal(A.shape[0], dtype, 1)
        x, y = solve(b), solve(b, adjoint=True)
        assert x.dtype == y.dtype == np.result_type(A.dtype, shift, dtype)
        assert_close(A @ x - shift * x, b, tol)
        assert_close(A.conj().T @ y - np.conj(shift) * y, b, tol)


@pytest.mark.parametrize("size", [3, 40, 1500])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shift", [0.5, 0.5 - 2j])
def test_superlu_inverts_the_shifted_block(size, dtype, shift):
    A, b = banded(size, dtype), normal(size, complex)
    for careful in (False, True):
        check(A, shift, factor_both_ways(A, shift, None, careful))
    x = factor(A, shift)(b)
    assert_close(A @ x - shift * x, b)


@pytest.mark.parametrize("size", [40, 1500, 2**16 + 2])
def test_a_zero_diagonal_is_pivoted_away(size):
    A, b = banded(size, float)[np.arange(size) ^ 1], normal(size)
    A.setdiag(0)
    assert_close(A @ factor(A, 0)(b), b, 1e-9)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from([(1,), (300,), (3, 90), (25, 31), (6, 9, 11), (3, 4, 5, 6), (2, 3, 2, 3, 4)]),
    st.sampled_from([float, complex]),
    st.sampled_from([0.5, 0.5 - 2j]),
    st.integers(0, 1000),
    st.integers(1, 8),
)
def test_dissection_inverts_any_matrix_on_a_lattice(shape, dtype, shift, seed, stencil):
    A, points = on_lattice(shape, dtype, seed, stencil=stencil)
    check(A, shift, Factors(Dissection(A, points), A.data, shift))


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", [(9,), (40, 45), (11, 12, 13)])
def test_threads_share_the_fronts_and_rows_are_exchanged(monkeypatch, dtype, shape):
    monkeypatch.setattr(threads, "_WORTH_THREADS", 0)
    A, points = on_lattice(shape, dtype)
    A = (A - A.conj().T).tocsr()
    plan = Dissection(A, points)
    for shift in (0.1, 0.2):
        check(A, shift, Factors(plan, A.data, shift), 1e-9)


def test_the_fill_of_a_grid_is_that_of_nested_dissection():
    line = scipy.sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(150, 150))
    plan = Dissection(scipy.sparse.kronsum(line, line).tocsr(), np.argwhere(np.ones((150, 150))))
    assert plan.entries < 100 * 150**2 and plan.operations < 20 * 150**3


@pytest.mark.parametrize("unit", [1e-40, 1.0, 1e40])
def test_rounded_factors_are_nearly_right_and_exactly_linear(unit):
    A, points = on_lattice((40, 45), complex)
    solve, (a, b) = factor(unit * A, 0.0, points), normal((2, A.shape[0]), complex)
    assert_close(unit * A @ solve(a), a, 1e-5)
    assert_close(unit * (solve(a) + solve(b)), unit * solve(a + b), 1e-13)
