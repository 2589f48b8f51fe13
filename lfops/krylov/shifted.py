"""row · (z − A)⁻¹ b for many z from one two-sided Lanczos process.

Its recurrence has three terms, so it needs no restarts and stores no basis. The residuals of all z
are multiples of its next vector. If the left side starts from the row, the error of a value is the
product of both sides' residuals, which halves the work. The process can nearly break down; that
shows as rounding error, which is counted. SciPy's solvers take one shift at a time.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from lfops.kernels.vectors import combine, overlaps
from lfops.krylov.base import BREAKDOWN, EPS, Apply, noise, norm

FEWEST = 40
"""Products; with fewer, it is not worth starting."""
_PATIENCE = 300  # steps over which the rate of convergence is measured; fewer are erratic
_LEFT_MARGIN = 100  # on the left residual, since rounding spoils the two sides' orthogonality
_ORTHOGONAL = 1e-4  # the cosine between the row and b below which they cannot start a process


class Readings(NamedTuple):
    values: np.ndarray
    residuals: np.ndarray
    """What a one-sided solve of the same error would leave, with an allowance for rounding."""


class _Column(NamedTuple):
    """A v = above · (the last v) + diagonal · v + below · (the next), with unit vectors v."""

    above: complex
    diagonal: complex
    below: float
    left_below: float
    """The same for the left vectors."""


def _lanczos(
    apply: Apply, adjoint: Apply, b: np.ndarray, start: np.ndarray
) -> Iterator[tuple[np.ndarray, _Column]]:
    """Each right vector and its column. The left ones are of unit length too."""
    V, U = np.zeros((2, 3, len(b)), b.dtype)
    V[0], U[0], k = b, start / norm(start), 0
    overlap, above, left_above = overlaps(U[:1], V[0])[0], 0.0, 0.0
    while overlap:
        last, own, new = (k - 1) % 3, k % 3, (k + 1) % 3
        apply(V[own], V[new])
        adjoint(U[own], U[new])
        diagonal, weights = overlaps(U[own : own + 1], V[new])[0] / overlap, np.zeros(3, b.dtype)
        weights[[last, own]] = -above, -diagonal
        below = combine(V, weights, V[new], 1.0)
        weights[[last, own]] = -np.conj(left_above), -np.conj(diagonal)
        left_below = combine(U, weights, U[new], 1.0)
        yield V[own], _Column(above, diagonal, below, left_below)
        if not min(below, left_below) > BREAKDOWN * (abs(above) + abs(diagonal)):
            return
        combine(V, np.zeros(0), V[new], 1 / below)
        combine(U, np.zeros(0), U[new], 1 / left_below)
        ratio = (later := overlaps(U[new : new + 1], V[new])[0]) / overlap
        overlap, above, left_above, k = later, left_below * ratio, below * ratio, k + 1


def _residual(right: Any, left_over_right: Any, is_two_sided: bool) -> Any:
    return right * np.minimum(1, _LEFT_MARGIN * right * left_over_right) if is_two_sided else right


def _settled(
    columns: np.ndarray, seen: list[complex], z: complex, is_two_sided: bool, dim: int
) -> tuple[complex, float]:
    """The value and its residual, from a pivoted solve with the tridiagonal matrix."""
    above, diagonal, below, left_below = columns.T
    bands = np.array([-above, z - diagonal, -below])
    try:
        y = solve_banded((1, 1), bands, np.eye(len(columns), 1, dtype=complex), check_finite=False)[
            :, 0
        ]
    except np.linalg.LinAlgError:
        return 0j, np.inf
    ratio = np.exp(np.log(abs(left_below / below)).sum()) if below[-1] else 1.0
    # Rounding errors point anywhere, so only this share of them lies along the left solution.
    rounding = EPS * abs(y) @ abs(bands).sum(axis=0) / dim**0.5
    return y @ seen, _residual(abs(below[-1] * y[-1]), ratio, is_two_sided) + rounding


def _attempt(
    process: Iterator[tuple[np.ndarray, _Column]],
    row: np.ndarray,
    points: np.ndarray,
    tol: float,
    most: float,
    is_two_sided: bool,
) -> tuple[Readings, bool]:
    """And whether it gave up for lack of time. A recurrence without pivots tells when to stop."""
    columns, seen, history = list[_Column](), list[complex](), list[float]()
    right, factor, ratio, is_hopeless = np.ones(len(points)), 0 * points, 1.0, False
    residuals, steps, reader = (
        np.full(len(points), np.inf),
        np.ones(len(points), int),
        row.conj()[None],
    )
    for v, column in process:
        columns.append(column)
        seen.append(overlaps(reader, v)[0])
        factor = column.below / (points - column.diagonal - column.above * factor)
        right, ratio = right * abs(factor), ratio * column.left_below / (column.below or 1)
        found = _residual(right, ratio, is_two_sided)
        better = (found < residuals) & (residuals > tol / 2)
        residuals[better], steps[better] = found[better], len(columns)
        if not (waiting := residuals > tol / 2).any():
            break
        history.append(np.log(residuals.clip(tol / 2, 1)).mean())
        is_hopeless = 2 * len(columns) >= most
        if len(history) > _PATIENCE and waiting.mean() > 0.5:
            rate = (history[-1 - _PATIENCE] - history[-1]) / _PATIENCE
            is_hopeless |= history[-1] - rate * (most / 2 - len(history)) > np.log(tol)
        if is_hopeless:
            break
    values, table = 0j * points, np.array(columns, complex)
    for k in np.flatnonzero(residuals <= tol):
        size = steps[k]
        values[k], residuals[k] = _settled(
            table[:size], seen[:size], points[k], is_two_sided, len(row)
        )
    return Readings(values, np.nan_to_num(residuals, nan=np.inf)), is_hopeless


def readings(
    apply: Apply, adjoint: Apply, row: np.ndarray, b: np.ndarray, points: np.ndarray, tol: float,
    most: float,
) -> Readings:  # fmt: skip
    """For a unit vector b, and a row of its type. Stops if ``most`` products will not do.

    What a near breakdown has spoilt is tried again from another left vector.
    """
    values, residuals = 0j * points, np.full(len(points), np.inf)
    is_two_sided = bool(abs(row @ b) > _ORTHOGONAL * norm(row))
    for start in [row.conj()] * is_two_sided + [b + noise(len(b), b.dtype)]:
        waiting = residuals > tol
        with np.errstate(all="ignore"):
            process = _lanczos(apply, adjoint, b, start)
            found, is_hopeless = _attempt(process, row, points[waiting], tol, most, is_two_sided)
        values[waiting], residuals[waiting], is_two_sided = *found, False
        if is_hopeless or (residuals <= tol).all():
            break
    return Readings(values, residuals)
