"""Fused products of long vectors, beside NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numerics import assert_close, normal, real_and_complex

from lfops.kernels import threads
from lfops.kernels.vectors import combine, overlaps, recur


def compare(count, length, scale, dtype, seed=0):
    basis, w = normal((count, length), dtype, seed), normal(length, dtype, seed + 1)
    weights = normal(count, dtype, seed + 2) * (normal(count, float, seed + 3) < 0.7)
    assert_close(overlaps(basis, w), basis.conj() @ w, 1e-11)
    expected, padded = scale * w + weights @ basis, np.full(length + 16, 7, dtype)
    assert combine(basis, weights, padded[8:-8], scale, w) == pytest.approx(
        np.linalg.norm(expected), rel=1e-12
    )
    assert_close(padded[8:-8], expected)
    assert (padded[:8] == 7).all() and (padded[-8:] == 7).all()
    combine(basis, weights, w, scale)
    assert_close(w, expected)
    (before, last), (b, a) = normal((2, length), dtype, seed + 4), normal(2, dtype, seed + 5)
    expected = scale * w - b * before - a * last
    sums = [np.vdot(v, expected) for v in (before, last, expected)]
    assert recur(before, last, w, scale, b, a) == pytest.approx(sums, rel=1e-9, abs=1e-9)
    assert_close(w, expected)


@real_and_complex
@settings(max_examples=60)
@given(
    count=st.integers(0, 14),
    length=st.integers(1, 40) | st.integers(4090, 4110),
    scale=st.sampled_from([0, 1, -0.3]),
    seed=st.integers(0, 99),
)
def test_any_number_of_vectors_of_any_length(dtype, count, length, scale, seed):
    compare(count, length, scale, dtype, seed)


@real_and_complex
@pytest.mark.parametrize("count", [2, 3, 7])
@pytest.mark.parametrize("length", [2, 101, 13_001])
def test_threads_share_the_work_without_gaps(monkeypatch, dtype, count, length):
    monkeypatch.setattr(
        "lfops.kernels.vectors.run", lambda serial, threaded, work, *rest: threaded(count, *rest)
    )
    compare(9, length, -0.3, dtype)


@real_and_complex
def test_what_has_no_weight_may_be_uninitialised(dtype):
    basis, out = normal((3, 21), dtype), np.full(21, np.nan, dtype)
    basis[1] = np.nan
    combine(basis, np.array([2, 0, 1]), out)
    assert_close(out, 2 * basis[0] + basis[2])


def test_the_pool_is_not_entered_twice_nor_for_little_work():
    def name(work):
        return threads.run(lambda: "serial", lambda count: "threaded", work)

    assert name(1) == "serial"
    assert threads.run(lambda: "serial", lambda count: name(10**9), 10**9) == "serial"
