"""Fixed points of the moment equations, and their stability."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

from lfops.errors import AccuracyWarning, warn
from lfops.lattice.rows import groups
from lfops.phase_space.cumulant_state import CONSTANT
from lfops.phase_space.motion import SMALL
from lfops.phase_space.system import MomentEquations

LARGEST_DENSE = 700
"""Unknowns; beyond, neither the rank nor all the eigenvalues of a Jacobian are worth finding."""
_RANK = 1e-13  # of the largest singular value, after scaling; less is rounding
_MOST_STEPS = 60  # at a threshold, where the root is double, each gains only a bit
_SETTLED = 1e-14  # relative; a Newton step that only rounding is left of
_ROUNDED = 1e-6  # relative; a smaller step that has stopped shrinking is rounding too
_BESIDE = 1e-7  # of an emitter's largest entry, whose rounding the trace passes to the others
_RESIDUAL = 1e-9  # of an equation's terms; a larger sum is no zero
_UNSTABLE = 1e-13  # growth rate over the fastest rate of its block; a margin over rounding
_SPLIT = 1e-7  # the same where a double zero may have been split by √ε = 1e-8
_SLOW_MODES = 12  # that are sought of a large Jacobian
_DAMPED_GROWTH = 3  # of an implicit step, from one to the next
_DAMPED_STEPS = 45  # they span twenty decades


class Root(NamedTuple):
    x: np.ndarray
    is_singular: bool
    """Whether it lies on a line of fixed points, so that the way to it matters."""
    first_miss: float
    """How far the first step landed from it, over how far the start was."""
    error: float


def sizes(system: MomentEquations, *vectors: np.ndarray) -> np.ndarray:
    """Against which each unknown's changes are judged."""
    own = np.asarray(sum(map(abs, vectors)))
    is_entry = system.unknowns.is_mean & (system.units < 1)
    return np.asarray(own + system.units + _BESIDE * own[is_entry].max(initial=0) * is_entry)


def _inverse(J: Any, scale: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], bool]:
    """It solves J δ = f. If J is singular, δ leaves the conserved quantities as they are."""
    J = J * scale
    rows = abs(J).max(axis=1).toarray().ravel()
    rows = np.where(rows > 0, rows, rows.max() or 1)
    J = J / rows[:, None]
    if len(scale) > LARGEST_DENSE:
        shift = scipy.sparse.diags_array(_RANK * abs(J.diagonal()).clip(_RANK))
        factors = splu((J - shift).tocsc())
        return lambda f: scale * factors.solve(f / rows), False
    U, values, Vh = scipy.linalg.svd(J.toarray(), lapack_driver="gesvd")
    rank = int((values > _RANK * values[0]).sum())
    inverse = (Vh[:rank].conj().T / values[:rank]) @ U[:, :rank].conj().T
    if rank < len(scale):
        left, free = U[:, rank:] * (abs(U[:, rank:]) > _RANK**0.75), Vh[rank:].conj().T
        conserved = left.conj().T * (scale / rows)
        conserved /= np.linalg.norm(conserved, axis=1, keepdims=True)
        inverse -= free @ np.linalg.lstsq(conserved @ free, conserved @ inverse, _ROUNDED)[0]
    return lambda f: scale * (inverse @ (f / rows)), rank < len(scale)


def _hermitian(system: MomentEquations, x: np.ndarray) -> np.ndarray:
    return x if system.mirror is None else (x + x[system.mirror].conj()) / 2


def residual(system: MomentEquations, x: np.ndarray) -> float:
    """The largest slope, relative to its terms."""
    gross = system.slopes.gross(abs(x) + SMALL * system.units, CONSTANT)
    return float((abs(system.slope(x, CONSTANT)) / np.where(gross, gross, 1)).max(initial=0))


def newton(system: MomentEquations, start: np.ndarray, patience: int = 1) -> Root | None:
    """It gives up once ``patience`` steps have failed to shrink."""
    x, first, before = start, start, np.inf
    with np.errstate(all="ignore"):
        for count in range(_MOST_STEPS):
            J, scale = system.slopes.jacobian(x, CONSTANT), sizes(system, x)
            try:
                solve, is_singular = _inverse(J, scale)
            except (RuntimeError, ValueError):  # A singular factor, or an overflow.
                return None
            x = _hermitian(system, x - (step := solve(system.slope(x, CONSTANT))))
            size, first = float(abs(step / scale).max()), first if count else x
            if size < _SETTLED or 0.9 * before < size < _ROUNDED:
                if not residual(system, x) < _RESIDUAL:
                    return None
                scale = sizes(system, x, start)
                miss = abs((first - x) / scale).max() / max(
                    abs((start - x) / scale).max(), _ROUNDED
                )
                return Root(x, is_singular, float(miss), size)
            if (patience := patience - (not size < before)) < 0:
                return None
            before = size
    return None


def damped(system: MomentEquations, x: np.ndarray, step: float) -> Root | None:
    """Newton's method after ever longer implicit Euler steps, which kill any oscillation."""
    one = scipy.sparse.eye_array(len(x))
    with np.errstate(all="ignore"):
        for count in range(_DAMPED_STEPS):
            J = system.slopes.jacobian(x, CONSTANT) - one / (step * _DAMPED_GROWTH**count)
            try:
                x = _hermitian(system, x - splu(J.tocsc()).solve(system.slope(x, CONSTANT)))
            except RuntimeError:
                break
    return newton(system, x, _MOST_STEPS) if np.isfinite(x).all() else None


class Stability(NamedTuple):
    eigenvalues: np.ndarray
    """By falling real part."""
    is_stable: bool
    is_complete: bool


def stability(system: MomentEquations, x: np.ndarray) -> Stability:
    """The Jacobian's eigenvalues in the user's frame. Of a large block, only those nearest zero."""
    scale = sizes(system, x)
    J = (system.slopes.jacobian(x, CONSTANT) * scale / scale[:, None]).tocsr()
    found, is_stable, is_complete = [np.zeros(0)], True, True
    for rows in groups(connected_components(abs(J), connection="weak")[1]) if len(x) else ():
        block = J[rows][:, rows]
        if len(rows) <= LARGEST_DENSE:
            fastest = abs(values := scipy.linalg.eigvals(block.toarray())).max()
        else:
            fastest, is_complete = abs(block.diagonal()).max(), False
            values = _slow_modes(block, _RANK * fastest)
        is_split = (abs(values) < _SPLIT * fastest).sum() > 1 and abs(
            values.sum(where=abs(values) < _SPLIT * fastest)
        ) < _UNSTABLE * fastest
        is_stable &= bool(
            values.real.max(initial=0) <= (_SPLIT if is_split else _UNSTABLE) * fastest
        )
        found.append(values - 1j * system.rates[rows[0]])
    values = np.concatenate(found) + 0j
    return Stability(values[np.argsort(-values.real, kind="stable")], is_stable, is_complete)


def _slow_modes(J: Any, shift: float) -> np.ndarray:
    factors = splu((J - shift * scipy.sparse.eye_array(J.shape[0])).tocsc())
    inverse, start = LinearOperator(J.shape, factors.solve, dtype=complex), np.ones(J.shape[0]) + 0j
    try:
        values = eigs(
            inverse,
            _SLOW_MODES,
            v0=start,
            tol=_RESIDUAL,
            maxiter=_MOST_STEPS,
            return_eigenvectors=False,
        )
    except ArpackError as error:
        values = getattr(error, "eigenvalues", np.zeros(0))
    if not len(values):
        warn(
            "no eigenvalue of a part of the Jacobian was found, so this state may be unstable; "
            "evolve from a state near it to see",
            AccuracyWarning,
        )
    return np.asarray(shift + 1 / values)
