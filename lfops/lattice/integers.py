"""Exact integer linear algebra on a few short vectors.

NumPy and SciPy have none, and SymPy's takes longer to import than a small solve takes to run.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from lfops.lattice.moves import dot

_MOST_RAYS = 48  # each shift pairs the rays up, so their number could square; a guess
_MANY = 200  # vectors; from here it pays to discard with NumPy those that are already spanned
_AT_ONCE = 8  # vectors, roughly, that join a basis in one round; a few usually span them all


def _rows(vectors: Iterable[Sequence[int]] | np.ndarray) -> list[tuple[int, ...]]:
    return list(dict.fromkeys(map(tuple, np.asarray(vectors, np.int64).tolist())))


def stacked(rows: Sequence[Any], size: int) -> np.ndarray:
    """Rows of this size as an integer array, which has that width even if there are none."""
    return np.array(rows, np.int64).reshape(len(rows), size)


def in_columns(rows: np.ndarray, columns: Any, size: int) -> np.ndarray:
    """The rows put in some columns of wider ones, which are zero elsewhere."""
    result = np.zeros((len(rows), size), np.int64)
    result[:, columns] = rows
    return result


def echelon(vectors: np.ndarray) -> np.ndarray:
    """The Hermite normal form: a basis of the rows' integer span, with rising, positive pivots."""
    size = vectors.shape[1]
    if len(vectors) > _MANY + 2 * size:
        return extended(vectors[:0].astype(np.int64), vectors)
    pivots: dict[int, Sequence[int]] = {}
    row: Sequence[int]
    for row in _rows(vectors):
        for k in range(size):
            if not row[k]:
                continue
            other = pivots.get(k, [0] * size)
            while row[k]:
                q = other[k] // row[k]
                other, row = row, [a - q * b for a, b in zip(other, row, strict=True)]
            pivots[k] = other if other[k] > 0 else [-a for a in other]
    order = sorted(pivots)
    for at, k in enumerate(order):
        for above in order[:at]:
            if q := pivots[above][k] // pivots[k][k]:
                pivots[above] = [a - q * b for a, b in zip(pivots[above], pivots[k], strict=True)]
    return stacked([pivots[k] for k in order], size)


def pivots_of(basis: np.ndarray) -> np.ndarray:
    """The first non-zero column of each row."""
    return (basis != 0).argmax(axis=1) if basis.size else np.zeros(len(basis), int)


def divide(basis: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(z, rest) with points = z · basis + rest. Points of one coset have the same rest."""
    rest = np.array(points.T, np.int64, order="C")
    z = np.empty((len(basis), len(points)), np.int64)
    for k, (row, pivot) in enumerate(zip(basis.tolist(), pivots_of(basis), strict=True)):
        z[k] = rest[pivot] if row[pivot] == 1 else rest[pivot] // row[pivot]
        for column, entry in enumerate(row):
            if entry:
                rest[column] -= entry * z[k]
    return z.T, rest.T


def extended(basis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The echelon basis of a lattice and very many more vectors."""
    while True:
        rest = divide(basis, vectors)[1]
        vectors = rest[rest.any(axis=1)]
        if not len(vectors):
            return basis
        basis = echelon(np.vstack([basis, vectors[:: max(1, len(vectors) // _AT_ONCE)]]))


def solve(rows: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """Integer z with z · rows = target for each target (None if one has none), and the kernel."""
    count, size = rows.shape
    basis = echelon(np.hstack([rows, np.eye(count, dtype=np.int64)]))
    spanning = pivots_of(basis) < size
    padded = np.hstack([targets, np.zeros((len(targets), count), np.int64)])
    rest = divide(basis[spanning], padded)[1]
    return None if rest[:, :size].any() else -rest[:, size:], basis[~spanning, size:]


def annihilator(vectors: np.ndarray) -> np.ndarray:
    """A basis of the integer forms that vanish on all the vectors."""
    basis = echelon(vectors)
    return solve(basis.T, np.zeros((0, len(basis)), np.int64))[1]


def _mix(a: Sequence[int], p: int, b: Sequence[int], q: int) -> tuple[int, ...]:
    mixed = [p * x + q * y for x, y in zip(a, b, strict=True)]
    divisor = math.gcd(*mixed) or 1
    return tuple(x // divisor for x in mixed)


def rising_forms(shifts: np.ndarray) -> np.ndarray:
    """Forms that no shift decreases: each conserved one in both signs, then the one-way ones.

    This is the double description of the dual cone. Past a limit, rays are dropped, which only
    loses bounds.
    """
    size = shifts.shape[1]
    steps = _rows(shifts)
    known = set(steps)
    both = [step for step in steps if tuple(-x for x in step) in known]
    lines = _rows(annihilator(stacked(both, size)))
    rays: dict[tuple[int, ...], int] = {}  # With a bit for each step that is tight on the ray.
    for count, step in enumerate(known.difference(both)):
        bit = 1 << count
        if pivot := next((line for line in lines if dot(line, step)), None):
            lines.remove(pivot)
            pivot = _mix(pivot, dot(pivot, step), pivot, 0)
            scale = dot(pivot, step)
            lines = [_mix(line, scale, pivot, -dot(line, step)) for line in lines]
            rays = {_mix(r, scale, pivot, -dot(r, step)): t | bit for r, t in rays.items()}
            rays[pivot] = bit - 1
            continue
        value = {ray: dot(ray, step) for ray in rays}
        kept = {r: t if value[r] else t | bit for r, t in rays.items() if value[r] >= 0}
        for up in (ray for ray in rays if value[ray] > 0):
            for down in (ray for ray in rays if value[ray] < 0):
                shared = rays[up] & rays[down]
                if sum(tight & shared == shared for tight in rays.values()) == 2:
                    kept[_mix(up, -value[down], down, value[up])] = shared | bit
        rays = dict(sorted(kept.items(), key=lambda ray: sum(map(abs, ray[0])))[:_MOST_RAYS])
    return stacked([*lines, *(tuple(-x for x in line) for line in lines), *rays], size)
