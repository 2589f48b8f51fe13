"""The Arnoldi relation, Ritz pairs, and the bound on what has been missed."""

import numpy as np
import pytest
from numerics import assert_close, normal, real_and_complex

from lfops.krylov.arnoldi import Arnoldi


def grown(T, start, most, locked=None):
    locked = np.zeros((0, len(T))) if locked is None else locked
    arnoldi = Arnoldi(T.__matmul__, start, locked, most)
    while arnoldi.grow():
        pass
    return arnoldi


@real_and_complex
@pytest.mark.parametrize("count", [0, 3])
def test_ritz_pairs_in_the_complement_of_locked_rows(dtype, count):
    T = normal((25, 25), dtype)
    locked = np.linalg.qr(normal((25, 3), dtype, 1))[0].T[:count]
    arnoldi = grown(T, normal(25, dtype, 2), 8, locked)
    assert arnoldi.size == 8 and not arnoldi.is_invariant
    rows, V = np.vstack([locked, arnoldi.basis]), arnoldi.basis.T
    assert_close(rows.conj() @ rows.T, np.eye(8 + count))
    assert_close(arnoldi.hessenberg[:-1], V.conj().T @ T @ V)
    values, vectors = np.linalg.eig(arnoldi.hessenberg[:-1])
    defects = (T - locked.T @ locked.conj() @ T) @ V @ vectors - V @ vectors * values
    order = np.argsort(-abs(values), kind="stable")
    assert_close(arnoldi.ritz()[0], values[order])
    assert_close(arnoldi.ritz()[1], np.linalg.norm(defects, axis=0)[order])


def test_the_basis_stays_orthogonal_over_many_scales():
    V = grown(np.diag(np.geomspace(1, 1e-12, 40)), np.ones(40), 30).basis
    assert_close(V @ V.T, np.eye(len(V)), 1e-14)


@real_and_complex
def test_a_breakdown_gives_exact_eigenvalues(dtype):
    arnoldi = grown(np.diag([1.0, -3, 2, 7, 8]), np.array([1, 2, 3, 0, 0], dtype), 5)
    assert arnoldi.is_invariant and arnoldi.size == 3
    assert arnoldi.ritz()[0] == pytest.approx([-3, 2, 1])
    assert not arnoldi.ritz()[1].any()


def test_nothing_grows_when_all_is_locked():
    arnoldi = grown(np.eye(3), np.ones(3), 5, np.eye(3))
    assert arnoldi.is_invariant and arnoldi.size == 0


@real_and_complex
def test_the_leading_rows_span_an_invariant_space(dtype):
    T = normal((12, 12), dtype)
    sizes = abs(np.linalg.eigvals(T))
    radius = 0.7 * sizes.max()
    Q = grown(T, normal(12, dtype, 1), 12).spanning(lambda x: abs(x) >= radius).T
    assert Q.dtype == dtype and 0 < Q.shape[1] == (sizes >= radius).sum() < 12
    assert_close(Q @ (Q.conj().T @ T @ Q), T @ Q)


@pytest.mark.parametrize("weight", [1e-5, 1e-9])
@pytest.mark.parametrize("hidden", [1, -1, 1j])
def test_the_bound_on_a_hidden_mode_holds_and_is_not_idle(hidden, weight):
    T = np.diag([hidden, *np.linspace(-0.3, 0.3, 49)]) + 0j
    start = np.array([weight, *np.full(49, 1 / 7)], complex)
    assert weight <= grown(T, start, 5).hidden_weight(1, 0) < 1e-3
    assert grown(T, start, 30).hidden_weight(0.9, 0) == 1
