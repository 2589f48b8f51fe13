"""Small spaces, where an Arnoldi basis would be as large as the matrix itself."""

from functools import cache, partial

import numpy as np
import scipy.linalg
import scipy.sparse

from lfops.krylov.base import EPS
from lfops.linear.resolvent import Matrix
from lfops.spectral.modes import Eigenmode, Pair, Query, snapped


def _with_errors(block: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, corrected by their residuals, and the errors from rounding each entry."""
    values, Y, X = scipy.linalg.eig(block, left=True)
    overlaps = np.einsum("ij,ij->j", Y.conj(), X)
    overlaps = np.where(abs(overlaps) < 1e-200, 1e-200, overlaps)
    corrections = np.einsum("ij,ij->j", Y.conj(), block @ X - X * values) / overlaps
    errors = EPS * np.einsum("ij,ij->j", abs(Y), sizes @ abs(X)) / abs(overlaps)
    distances = abs(values[:, None] - values) + np.diag(np.full(len(values), np.inf))
    is_apart = 1e3 * abs(corrections) < distances.min(axis=1)
    values = values + np.where(is_apart, corrections, 0)
    errors += abs(corrections) * np.where(is_apart, 1e-2, 1)
    # First order overstates it at an exceptional point, where a pair splits as a square root.
    split = np.sqrt(EPS) * abs(block).max()
    is_pair = (distances < 100 * split).sum(axis=1) == 1
    return values, np.where(is_pair, np.minimum(errors, split + distances.min(axis=1)), errors)


def _members(labels: np.ndarray) -> list[np.ndarray]:
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def dense_modes(matrix: Matrix, query: Query) -> list[Eigenmode]:
    """Eigenvalues come from the strongly connected parts, so that a cascade costs no accuracy."""
    from scipy.optimize import linear_sum_assignment
    from scipy.sparse.csgraph import connected_components

    A = matrix.kernel.assembled(matrix.kernel.weights(matrix.dtype))
    # The entries themselves are sums of terms that can cancel.
    sizes = abs(A).maximum(abs(matrix.kernel.assembled(abs(matrix.kernel.weights(complex)))))
    scale = sizes.data.max(initial=0)
    links = scipy.sparse.csr_array((np.ones(A.nnz), A.indices, A.indptr), shape=A.shape)
    strong = connected_components(links, connection="strong")[1]
    weak = connected_components(links, connection="weak")[1]
    values, errors = A.diagonal().astype(complex), EPS * sizes.diagonal()
    for members in _members(strong):
        if len(members) > 1:
            values[members], errors[members] = _with_errors(
                *(B[members][:, members].toarray() for B in (A, sizes))
            )
    values, decays = snapped(values, errors + 4 * EPS * scale, scale)

    @cache
    def decomposed(part: int) -> tuple[np.ndarray, ...]:
        members = np.flatnonzero(weak == part)
        found, Y, X = scipy.linalg.eig(A[members][:, members].toarray(), left=True)
        order = linear_sum_assignment(abs(values[members, None] - found))[1]
        return members, X[:, order].astype(complex), Y[:, order].astype(complex)

    def vectors(k: int) -> Pair:
        members, X, Y = decomposed(weak[k])
        alike = np.flatnonzero(abs(values[members] - values[k]) <= 1e3 * EPS * scale)
        at = members.searchsorted(k)
        duals = np.linalg.pinv(X[:, alike].conj().T @ Y[:, alike], rcond=0)
        x, y = np.zeros((2, matrix.dim), complex)
        x[members], y[members] = X[:, at], Y[:, alike] @ duals[:, alike.searchsorted(at)]
        return x, y

    def quality(k: int) -> tuple[float, float]:
        x, y = vectors(k)
        return float(np.linalg.norm(A @ x - values[k] * x)), float(scipy.linalg.norm(y)) or np.inf

    wanted = np.flatnonzero((decays | (not query.is_gap)) & (values.real >= query.cut))
    order = np.lexsort((abs(values[wanted].imag), -values[wanted].real))
    wanted = wanted[order[: 2 * query.count + 8]]
    return [
        Eigenmode(
            complex(values[k]), errors[k], decays[k], matrix.region, point,
            partial(vectors, k), partial(quality, k),
        )
        for k, point in zip(wanted.tolist(), matrix.region.points(wanted), strict=True)
    ]  # fmt: skip
