"""row · (z − A)⁻¹ b for many z from one two-sided Lanczos process.

Its recurrence has three terms, so it needs no restarts and stores no basis. The residuals of all z
are multiples of its next vector. If the left side starts from the row, the error of a value is the
product of both sides' residuals, which halves the work. The process can nearly break down; that
shows as rounding error, which is counted. SciPy's solvers take one shift at a time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lfops.kernels.vectors import combine, overlaps
from lfops.krylov.base import BREAKDOWN, EPS, Apply, noise, norm

FEWEST = 40
"""Products; with fewer, it is not worth starting."""
_PATIENCE = 300  # steps over which the rate of convergence is measured; fewer are erratic
_LEFT_MARGIN = 100  # on the left residual, since rounding spoils the two sides' orthogonality
_ORTHOGONAL = 1e-6  # the cosine between the row and b below which they cannot start a process
_BATCH = 2**22  # steps times points at once: some hundred megabytes


class Readings(NamedTuple):
    values: np.ndarray
    residuals: np.ndarray
    """What a one-sided solve of the same error would leave, with an allowance for rounding."""


class _Column(NamedTuple):
    """A v = above · (the last v) + diagonal · v + below · (the next), with unit vectors v."""

    above: complex
    diagonal: complex
    below: float
    left_growth: float
    """Of the left residual, times the pivot."""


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


def _rounding(columns: list[_Column], points: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """ε Σ |y_k| ‖column k‖ for each point's solution y after its number of steps."""
    total = np.zeros(len(points))
    for part in np.array_split(np.arange(len(points)), 1 + len(points) * len(columns) // _BATCH):
        sources, pivots = np.ones((2, len(columns), len(part)), complex)
        for k, (above, diagonal, *_) in enumerate(columns):
            factor = columns[k - 1].below / pivots[k - 1] if k else 0
            pivots[k] = points[part] - diagonal - above * factor
            sources[k] = sources[k - 1] * factor if k else 1
        carried = np.zeros(len(part), complex)
        for k, column in reversed(list(enumerate(columns))):
            y = np.where(k < steps[part], (sources[k] + carried) / pivots[k], 0)
            carried = column.above * y
            total[part] += EPS * abs(y) * sum(map(abs, column[:3]))
    return total


def _attempt(
    process: Iterator[tuple[np.ndarray, _Column]],
    row: np.ndarray,
    points: np.ndarray,
    tol: float,
    most: float,
    is_two_sided: bool,
) -> tuple[Readings, bool]:
    """And whether it gave up for lack of time."""
    count, columns, is_hopeless = len(points), list[_Column](), False
    source, reading, factor = np.ones(count, complex), np.zeros(count, complex), 0 * points
    running, values = np.zeros((2, count), complex)
    left, residuals, steps = np.ones(count), np.full(count, np.inf), np.zeros(count, int)
    history, reader = list[float](), row.conj()[None]
    for v, column in process:
        columns.append(column)
        pivot = points - column.diagonal - column.above * factor
        reading = (overlaps(reader, v)[0] + column.above * reading) / pivot
        running += source * reading
        factor, left = column.below / pivot, left * column.left_growth / abs(pivot)
        source = source * factor
        found = abs(source) * (np.minimum(1, _LEFT_MARGIN * left) if is_two_sided else 1)
        better = (found < residuals) & (residuals > tol / 2)
        values[better], residuals[better], steps[better] = (
            running[better],
            found[better],
            len(columns),
        )
        if not (waiting := residuals > tol / 2).any():
            break
        history.append(np.log(residuals.clip(tol / 2, 1)).mean())
        is_hopeless = 2 * len(columns) >= most
        if len(history) > _PATIENCE and waiting.mean() > 0.5:
            rate = (history[-1 - _PATIENCE] - history[-1]) / _PATIENCE
            is_hopeless |= history[-1] - rate * (most / 2 - len(history)) > np.log(tol)
        if is_hopeless:
            break
    # Rounding errors point anywhere, so only this share of them lies along the left solution.
    residuals += _rounding(columns, points, steps) / len(row) ** 0.5 if columns else 0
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
