"""The slowest modes of a large sector: Arnoldi from both sides, then a two-sided projection."""

import copy
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lfops.basis.subspace import Subspace
from lfops.krylov.arnoldi import Arnoldi
from lfops.krylov.base import BREAKDOWN, noise, norm
from lfops.spectral.modes import Eigenmode, Query, snapped, zero_rate
from lfops.spectral.transforms import Exhausted, Transform

MISSED = 1e-4
"""The chance that a random start vector holds too little of a slow mode to reveal it."""
ROUGH_LEFT = 1e-5
"""The relative Ritz residual for a gap's left vector, which only corrects and judges the value."""
_ROUGHLY_BELOW = 1 - 100 * ROUGH_LEFT  # as `_JUST_BELOW`, for such a vector
_DECAYING = 1 - 1e-9  # of a stationary mode's |μ|; a margin over the error of the transform
_JUST_BELOW = 1 - 1e-5  # of the last wanted |μ|, so that its conjugate and its copies are kept too
_PROGRESS_MARGIN = 10  # on the Ritz residual, before products are allowed to be less accurate
_RITZ_ERROR = 30  # residuals by which a Ritz value of a non-normal T may be off; a guess
_SPARE_ATTEMPTS = 100  # beside four for each mode; only a guard against searching without end
_MOST_AT_ONCE = 100  # modes that get two more basis vectors each; further searches find the rest
_STRAY = 100 * ROUGH_LEFT  # relative residual; a left vector with a larger one is none
_PROBES = 1000, 1001  # seeds apart from the start vectors'; one alone could miss by chance
_DUAL = 1e-3  # in y† x = 1; a larger miss is no rounding, but a left vector that was not found


def _radius(arnoldi: Arnoldi, T: Transform, query: Query, found: list[float]) -> float | None:
    """A modulus above which the Ritz values are converged and complete, if there is one yet."""
    values, residuals = arnoldi.ritz()
    moduli = abs(values)
    T.progress = min(1.0, _PROGRESS_MARGIN * residuals[0] / (moduli[0] or 1)) or 1.0
    real_parts = T.real_parts(moduli)
    counted = real_parts[moduli < T.modulus(0) * _DECAYING] if query.is_gap else real_parts
    radius = T.modulus(query.level([*found, *counted])) * _JUST_BELOW
    if arnoldi.is_invariant:
        return radius
    known = int(
        np.argmin(np.append(residuals <= T.accuracy * moduli + BREAKDOWN * moduli[0], False))
    )
    if (moduli[known:] >= radius).any():
        return None
    if T.needs_proof:
        return radius if arnoldi.hidden_weight(radius, known) < MISSED / T.dim**0.5 else None
    is_settled = arnoldi.size > 1 and moduli[0] + _RITZ_ERROR * residuals[0] < radius
    return radius if known or is_settled else None


def _is_outside(radius: float, value: complex) -> bool:
    return abs(value) >= radius


def slow_subspace(T: Transform, query: Query, locked: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span the modes asked for, in the complement of ``locked``.

    One start vector sees a degenerate eigenvalue only once, so the search is repeated beside what
    it has found, until it finds no more.
    """
    rows, found = locked.astype(T.dtype), list[float]()
    for attempt in range(4 * query.count + _SPARE_ATTEMPTS):
        start, T.progress = noise(T.dim, T.dtype, attempt), 1.0
        start = start if T.needs_proof else abs(start).astype(T.dtype)
        arnoldi, radius = (
            Arnoldi(T, start, rows, T.most + 2 * min(query.count, _MOST_AT_ONCE)),
            None,
        )
        while radius is None and arnoldi.grow():
            radius = _radius(arnoldi, T, query, found)
        if not arnoldi.size:
            break
        if radius is None:
            if not T.sharpen():
                raise Exhausted("the Arnoldi iteration did not separate the slow modes")
            continue
        moduli = abs(arnoldi.ritz()[0])
        new = T.real_parts(moduli[moduli >= radius])
        if len(spanning := arnoldi.spanning(partial(_is_outside, radius))) < len(new):
            # Two decompositions of one small matrix disagree, so its eigenvalues are rounding.
            raise Exhausted("L is too far from normal for the Arnoldi iteration")
        rows = np.vstack([rows, spanning])
        found += list(new[moduli[: len(new)] < T.modulus(0) * _DECAYING] if query.is_gap else new)
        is_full = len(found) >= query.count and new.max(initial=-np.inf) <= query.level(found)
        if not len(new) or is_full or not T.needs_proof or (query.is_gap and found):
            break
    return T.outward(rows[len(locked) :])


def _partners(T: Transform, rates: np.ndarray, locked: np.ndarray) -> np.ndarray:
    """Rough rows for the leading modes, as far down as real parts that are known to be there.

    They only correct and judge those, so neither many digits nor proof of anything is needed.
    """
    T = copy.copy(T)
    T.accuracy = ROUGH_LEFT
    arnoldi = Arnoldi(T, noise(T.dim, T.dtype), locked.astype(T.dtype), T.most)
    while arnoldi.grow():
        found, residuals = arnoldi.ritz()
        T.progress = min(1.0, _PROGRESS_MARGIN * residuals[0] / (abs(found[0]) or 1)) or 1.0
        radius = T.modulus(rates.min()) * _ROUGHLY_BELOW
        is_leading = abs(found) >= radius
        if (
            is_leading.sum() >= len(rates)
            and (residuals <= T.accuracy * abs(found))[is_leading].all()
        ):
            return T.outward(arnoldi.spanning(partial(_is_outside, radius)))
    return locked[:0]


class Eigenpairs(NamedTuple):
    """Rows of right and left vectors, with ‖x‖ = 1 and y† x = 1."""

    values: np.ndarray
    errors: np.ndarray
    residuals: np.ndarray
    right: np.ndarray
    left: np.ndarray


def _stays_within(
    apply: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, Y: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Whether each y† A lies in the span of the rows, judged by random vectors outside that.

    Far from normal, Arnoldi's method can take rounding errors for an invariant subspace.
    """
    stays = np.ones(len(Y), bool)
    for seed in _PROBES if len(rows) < rows.shape[1] else ():
        probe = noise(rows.shape[1], complex if rows.dtype.kind == "c" else float, seed)
        probe -= (rows.conj() @ probe) @ rows
        image = apply(probe)
        sizes = np.maximum(norm(image), abs(values) * norm(probe)) / len(probe) ** 0.5
        stays &= abs(Y.conj() @ image) <= _STRAY * sizes * np.linalg.norm(Y, axis=1)
    return stays


def two_sided(
    apply: Callable[[np.ndarray], np.ndarray],
    right: np.ndarray,
    left: np.ndarray,
    locked: np.ndarray | None = None,
) -> Eigenpairs:
    """Eigenpairs of A from a right and a left invariant subspace that contains its dual.

    The oblique projection's error is of second order, so its distance from the orthogonal one
    is a safe estimate. The left one is invariant only together with the ``locked`` rows.
    """
    images = np.array([apply(row) for row in right])
    plain, mix = np.linalg.eig(right.conj() @ images.T)
    X, AX = mix.T @ right, mix.T @ images
    Y = np.linalg.pinv(left.conj() @ X.T, rcond=0).conj() @ left
    corrections = np.einsum("ij,ij->i", Y.conj(), AX - plain[:, None] * X)
    values = plain + corrections
    is_dual = abs(np.einsum("ij,ij->i", Y.conj(), X) - 1) < _DUAL
    is_dual &= _stays_within(apply, left if locked is None else np.vstack([locked, left]), Y, plain)
    residuals = np.linalg.norm(AX - values[:, None] * X, axis=1)
    errors = np.where(is_dual & (len(left) >= len(right)), abs(corrections), np.inf)
    return Eigenpairs(
        values.astype(complex), errors, residuals, X.astype(complex), Y.astype(complex)
    )


def locked_rows(subspace: Subspace, is_deflated: bool) -> np.ndarray:
    """The trace, if its zero eigenvalue is to be left out: traceless vectors stay traceless."""
    indices, traces = subspace.trace if is_deflated else (np.zeros(0, int), np.zeros(0))
    rows = np.zeros((int(len(indices) > 0), subspace.dim))
    rows[:, indices] = traces / (norm(traces) or 1)
    return rows


def both_sides(
    T: Transform,
    adjoint: Callable[[], Transform],
    apply: Callable[[np.ndarray], np.ndarray],
    query: Query,
    locked: np.ndarray,
) -> Eigenpairs | None:
    right = slow_subspace(T, query, locked)
    if not len(right):
        return None
    if query.is_gap and T.needs_proof:
        values = np.linalg.eigvals(right.conj() @ np.array([apply(row) for row in right]).T)
        if len(left := _partners(adjoint(), T.rates(values), locked)):
            return two_sided(apply, right, left, locked)
    count = query.count if query.is_gap else len(right)
    left = slow_subspace(adjoint(), Query(count, -np.inf, query.is_gap), locked)
    # Copies of one eigenvalue may have surfaced on one side only.
    if len(left) < len(right):
        left = slow_subspace(adjoint(), Query(len(right), -np.inf, False), locked)
    return two_sided(apply, right, left, locked)


def as_modes(
    pairs: Eigenpairs,
    values: np.ndarray,
    errors: np.ndarray,
    scale: float,
    subspace: Subspace,
    locked: int,
) -> list[Eigenmode]:
    """``locked`` is the number of zero eigenvalues that were left out."""
    values, decays = snapped(values, errors, scale)
    is_surplus = (~decays).sum() + locked > min(1, len(subspace.trace[0]))
    zeros = zero_rate(errors, scale) * ~decays * is_surplus
    point = subspace.points(np.zeros(1, int))[0]
    return [
        Eigenmode(
            complex(values[k]), errors[k], decays[k], subspace, point,
            partial(tuple, (pairs.right[k], pairs.left[k])),  # type: ignore[arg-type]
            partial(tuple, (pairs.residuals[k], norm(pairs.left[k]))),  # type: ignore[arg-type]
            zeros[k],
        )
        for k in range(len(values))
    ]  # fmt: skip
