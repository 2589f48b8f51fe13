"""Small spaces, where an Arnoldi basis would be as large as the matrix itself."""

from functools import cache, partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from lfops.krylov.base import EPS, TINY
from lfops.lattice.rows import groups
from lfops.linear.sector_operator import SectorOperator
from lfops.linear.secular import Secular
from lfops.spectral.modes import EIGENVALUE_NOISE, Eigenmode, Query, VectorPair, snapped, zero_rate

DENSE_LIMIT = 5000  # unknowns; a complex matrix takes 400 MB here, and the time grows as the cube
_WORTH_MAKING_REAL = 100  # unknowns; a guess, which affects only speed
_REAL = 8 * EPS  # of the largest entry; the change of basis sums four rounded entries
_LEAST_OVERLAP = 1e-200  # of a defective pair; leaves a hundred decades for what it divides
_APART = 1e3  # corrections to the nearest eigenvalue; a margin within which first order holds
_SECOND_ORDER = 10 / _APART  # of a correction: what it leaves, with a margin of ten
_PAIR = 100  # splittings by rounding; a margin within which two eigenvalues may be one defective
_HARMLESS = 1e3 * EPS  # of ‖L‖; the doubt of a well-conditioned eigenvalue stays below this
_DEGENERATE = 1e3 * EPS  # of ‖L‖; a margin within which eigenvectors share their duals


def _decomposed(block: Any, mirror: np.ndarray) -> tuple[np.ndarray, ...]:
    """Eigenvalues, left and right vectors. ``mirror`` is each entry's place in ρ†, or -1.

    On the Hermitian and anti-Hermitian combinations of entries the matrix is usually real, which
    takes a third of the time.
    """
    own = np.arange(len(mirror))
    if block.dtype.kind == "c" and len(own) > _WORTH_MAKING_REAL and (mirror >= 0).all():
        weights = np.select([own < mirror, own > mirror], [0.5**0.5, 0.5**0.5 * 1j], 0.5)
        T = scipy.sparse.diags_array(weights) + scipy.sparse.csr_array(
            (weights.conj(), (mirror, own))
        )
        turned = T.conj().T @ block @ T
        if abs(turned.imag).max() <= _REAL * abs(turned).max():
            values, Y, X = scipy.linalg.eig(turned.real.toarray(), left=True)
            return values, T @ Y, T @ X
    return tuple(scipy.linalg.eig(block.toarray(), left=True))


def _with_errors(block: Any, sizes: Any, mirror: np.ndarray) -> tuple[np.ndarray, ...]:
    """Eigenvalues, corrected by their residuals; the errors from rounding each entry; and doubts.

    The correction and the error hold only if both vectors are right where the other is large. The
    doubt is what their two residuals could do to an eigenvalue beyond that, at the worst.
    """
    values, Y, X = _decomposed(block, mirror)
    overlaps = np.einsum("ij,ij->j", Y.conj(), X)
    overlaps = np.where(abs(overlaps) < _LEAST_OVERLAP, _LEAST_OVERLAP, overlaps)
    residuals = block @ X - X * values
    corrections = np.einsum("ij,ij->j", Y.conj(), residuals) / overlaps
    right = np.einsum("ij,ij->j", abs(Y), abs(residuals)) / abs(overlaps)
    residuals = block.conj().T @ Y - Y * values.conj()
    left = np.einsum("ij,ij->j", abs(X), abs(residuals)) / abs(overlaps)
    errors = EPS * np.einsum("ij,ij->j", abs(Y), sizes @ abs(X)) / abs(overlaps)
    distances = abs(values[:, None] - values) + np.diag(np.full(len(values), np.inf))
    is_apart = _APART * abs(corrections) < distances.min(axis=1)
    values = values + np.where(is_apart, corrections, 0)
    errors += abs(corrections) * np.where(is_apart, _SECOND_ORDER, 1)
    # First order overstates it at an exceptional point, where a pair splits as a square root.
    split = np.sqrt(EPS) * abs(block).max()
    is_pair = (distances < _PAIR * split).sum(axis=1) == 1
    errors = np.where(is_pair, np.minimum(errors, split + distances.min(axis=1)), errors)
    larger = np.maximum(left, right).clip(TINY)
    return (
        values,
        errors,
        larger * (np.minimum(left, right) / distances.min(axis=1).clip(TINY)).clip(max=1),
    )


def _checked(block: Any, sizes: Any, mirror: np.ndarray, query: Query) -> tuple[np.ndarray, ...]:
    """Eigenvalues and errors. If a wanted one is in doubt, all are found again with the unknowns
    in another order, which rounds otherwise.
    """
    values, errors, doubts = _with_errors(block, sizes, mirror)
    wanted = np.argsort(-query.score(values))[: query.count + query.is_gap]
    if (doubts <= errors + _HARMLESS * abs(block).max())[wanted].all():
        return values, errors
    order = np.random.default_rng(0).permutation(len(values))
    mirror = np.where(mirror < 0, -1, order.argsort()[mirror])[order]
    again = _with_errors(block[order][:, order], sizes[order][:, order], mirror)[0]
    return values, np.maximum(errors, abs(values[:, None] - again).min(axis=1))


def exact_secular(matrix: SectorOperator) -> Secular | None:
    """L in the eigenbasis of H, if it has only H and baths, and falls into small parts there."""
    from scipy.sparse.csgraph import connected_components

    if (secular := matrix.preconditioners.secular) is None or not secular.is_exact:
        return None
    largest = np.bincount(connected_components(abs(secular.matrix), False)[1]).max()
    return secular if largest <= DENSE_LIMIT else None


def dense_modes(matrix: SectorOperator, query: Query) -> list[Eigenmode]:
    """Eigenvalues come from the strongly connected parts, so that a cascade costs no accuracy."""
    from scipy.optimize import linear_sum_assignment
    from scipy.sparse.csgraph import connected_components

    if (secular := exact_secular(matrix)) is not None:
        sizes = abs(A := secular.matrix)
    else:
        A = matrix.kernel.assembled(matrix.kernel.weights(matrix.dtype))
        # The entries themselves are sums of terms that can cancel.
        sizes = abs(A).maximum(abs(matrix.kernel.assembled(abs(matrix.kernel.weights(complex)))))
    scale = sizes.data.max(initial=0)
    links = scipy.sparse.csr_array((np.ones(A.nnz), A.indices, A.indptr), shape=A.shape)
    strong = connected_components(links, connection="strong")[1]
    weak = connected_components(links, connection="weak")[1]
    values, errors = A.diagonal().astype(complex), EPS * sizes.diagonal()

    def mirror(members: np.ndarray) -> np.ndarray:
        images = matrix.subspace.mirrored[members]
        at = members.searchsorted(images).clip(max=len(members) - 1)
        return np.where(members[at] == images, at, -1)

    for members in groups(strong):
        if len(members) > 1:
            blocks = A[members][:, members], sizes[members][:, members]
            values[members], errors[members] = _checked(*blocks, mirror(members), query)
    bounds = errors + EIGENVALUE_NOISE * scale
    values, decays = snapped(values, bounds, scale)

    @cache
    def decomposed(part: int) -> tuple[np.ndarray, ...]:
        members = np.flatnonzero(weak == part)
        found, Y, X = _decomposed(A[members][:, members], mirror(members))
        order = linear_sum_assignment(abs(values[members, None] - found))[1]
        return members, X[:, order].astype(complex), Y[:, order].astype(complex)

    def vectors(k: int) -> VectorPair:
        members, X, Y = decomposed(weak[k])
        alike = np.flatnonzero(abs(values[members] - values[k]) <= _DEGENERATE * scale)
        at = members.searchsorted(k)
        duals = np.linalg.pinv(X[:, alike].conj().T @ Y[:, alike], rcond=0)
        x, y = np.zeros((2, matrix.dim), complex)
        x[members], y[members] = X[:, at], Y[:, alike] @ duals[:, alike.searchsorted(at)]
        return x, y

    def undressed(k: int) -> VectorPair:
        x, y = vectors(k)
        return (x, y) if secular is None else (secular.outward(x), secular.outward(y))

    def quality(k: int) -> tuple[float, float]:
        x, y = vectors(k)
        return float(np.linalg.norm(A @ x - values[k] * x)), float(scipy.linalg.norm(y)) or np.inf

    scores = query.score(values)
    wanted = np.flatnonzero((decays | (not query.is_gap)) & (scores >= query.cut))
    order = np.lexsort((abs(values[wanted].imag), -scores[wanted]))
    # Twice as many and a few more, since `Query.best` may order tied modes otherwise.
    wanted = wanted[order[: 2 * query.count + 8]]
    # Each part that is not linked to the rest keeps its own trace.
    zeros = np.zeros(len(values))
    if (~decays).sum() > len(np.unique(weak[matrix.subspace.trace[0]])):
        zeros[~decays] = zero_rate(bounds, scale)[~decays]
        wanted = np.union1d(wanted, zeros.argmax())
    return [
        Eigenmode(
            complex(values[k]), errors[k], decays[k], matrix.subspace, point,
            partial(undressed, k), partial(quality, k), zeros[k],
        )
        for k, point in zip(wanted.tolist(), matrix.subspace.points(wanted), strict=True)
    ]  # fmt: skip
