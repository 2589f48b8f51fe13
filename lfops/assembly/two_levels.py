"""The change between the occupation and the Schur basis where levels are coherent only in pairs.

Take n emitters in a pair of levels, a of them in the second level on the left of ρ and b on the
right. What remains is counted by k = n₁₁ in one basis, and by s = n/2 − j in the other. J₊J₋ is
tridiagonal in k, with the eigenvalues (a − s)(n − s − a + 1), and its eigenvectors are the change.
"""

from typing import Any

import numpy as np

from lfops.assembly.terms import Entries
from lfops.basis.schur import SchurBasis
from lfops.basis.site_bases import OccupationBasis
from lfops.kernels.threads import compiled
from lfops.lattice.moves import apply_forms

_NUDGE = 1e-30  # replaces a pivot of zero; the matrix's entries are zero or at least 1


@compiled()
def _pivot(x: float) -> float:
    return x if x != 0 else _NUDGE


@compiled()
def _eigenvectors(n: int, a: int, b: int) -> np.ndarray:
    """[s, k − lowest k], each by a factorisation from both ends that meets at its largest entry.

    LAPACK gives small entries only to rounding of the largest. Here they are later multiplied by
    the roots of multiplicities, up to 2^(n/2), so each needs its own digits.
    """
    size, lowest = min(a, b, n - a, n - b) + 1, max(0, a + b - n)
    vectors, diagonal, beside = np.empty((size, size)), np.empty(size), np.empty(size)
    down, up = np.empty(size), np.empty(size)
    for i in range(size):
        k = float(lowest + i)
        diagonal[i] = k * (b - k + 1) + (a - k) * (n - a - b + k + 1)
        beside[i] = np.sqrt((k + 1) * (b - k) * (a - k) * (n - a - b + k + 1))
    for s in range(size):
        value, v, last = (a - s) * (n - s - a + 1), vectors[s], size - 1
        down[0], up[last] = _pivot(diagonal[0] - value), _pivot(diagonal[last] - value)
        for i in range(1, size):
            j = last - i
            down[i] = _pivot(diagonal[i] - value - beside[i - 1] ** 2 / down[i - 1])
            up[j] = _pivot(diagonal[j] - value - beside[j] ** 2 / up[j + 1])
        meeting, least = 0, np.inf
        for i in range(size):
            misfit = abs(down[i] + up[i] - diagonal[i] + value)
            if misfit < least:
                meeting, least = i, misfit
        v[meeting], square, sign = 1.0, 1.0, 1.0
        for i in range(meeting - 1, -1, -1):
            v[i] = -beside[i] / down[i] * v[i + 1]
            square += v[i] ** 2
        for i in range(meeting + 1, size):
            v[i] = -beside[i - 1] / up[i] * v[i - 1]
            square += v[i] ** 2
            # The last entry is positive, even if it underflows.
            sign = -sign if up[i] > 0 else sign
        for i in range(size):
            v[i] *= sign / np.sqrt(square)
    return vectors


@compiled()
def _fill(order: Any, sectors: Any, known: Any, is_spin: bool, starts: Any, values: Any) -> None:
    """For each point, the column of a known s or the row of a known k. Equal sectors adjoin."""
    vectors, last = np.empty((0, 0)), (-1, -1, -1)
    for p in order:
        n, a, b = sector = sectors[p, 0], sectors[p, 1], sectors[p, 2]
        if sector != last:
            vectors, last = _eigenvectors(n, a, b), sector
        for i in range(len(vectors)):
            values[starts[p] + i] = vectors[known[p], i] if is_spin else vectors[i, known[p]]


def _spread(sectors: np.ndarray, known: np.ndarray, is_spin: bool) -> Entries:
    """(index of a point, the other basis's index within its sector, coefficient)."""
    n, a, b = sectors.T
    sizes = np.minimum(np.minimum(a, b), n - np.maximum(a, b)) + 1
    starts, owner = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    _fill(np.lexsort(sectors.T), sectors, known, is_spin, starts, values := np.empty(len(owner)))
    return owner, np.arange(len(owner)) - starts[owner], values


def from_occupations(old: OccupationBasis, new: SchurBasis, points: np.ndarray) -> Entries:
    """(index into ``points``, point in the old basis, coefficient), to be summed."""
    left, right = np.split(apply_forms(new.weights, points), 2, axis=1)
    owner, weight = np.arange(len(points)), np.exp(new.log_multiplicity(points) / 2)
    counts: dict[Any, np.ndarray] = {(g[0], g[0]): left[:, g[0]] for g in new.groups if len(g) == 1}
    for p, q in (group for group in new.groups if len(group) == 2):
        sectors = np.column_stack([left[:, p] + left[:, q], left[:, q], right[:, q]])[owner]
        kept, k, values = _spread(sectors, new.diagrams((p, q), points)[owner, 1], True)
        n, a, b = (column[kept] for column in sectors.T)
        k += np.maximum(0, a + b - n)
        counts = {pair: count[kept] for pair, count in counts.items()}
        counts |= {(q, q): k, (q, p): a - k, (p, q): b - k, (p, p): n - a - b + k}
        owner, weight = owner[kept], weight[kept] * values
    for pair in counts.keys() - old.pairs:
        weight[counts[pair] > 0] = 0
    found = np.array([counts.get(pair, np.zeros_like(owner)) for pair in old.order]).T
    return owner[weight != 0], found[weight != 0], weight[weight != 0]


def to_occupations(old: SchurBasis, new: OccupationBasis, points: np.ndarray) -> Entries:
    """The same, the other way."""
    outside = [pair not in old.pairs for pair in new.order]
    owner = np.flatnonzero(~points[:, outside].any(axis=1))
    left, right = np.split(apply_forms(new.weights, points), 2, axis=1)
    found, weight = np.empty((len(owner), old.size), np.int64), np.ones(len(owner))
    for group in old.groups:
        p, q = group[0], group[-1]
        if p == q:
            found[:, old.columns(group, 0)[0]] = left[owner, p]
            continue
        sectors = np.column_stack([left[:, p] + left[:, q], left[:, q], right[:, q]])[owner]
        n, a, b = sectors.T
        k = points[owner, new.order.index((q, q))] if (q, q) in new.pairs else 0
        kept, s, values = _spread(sectors, k - np.maximum(0, a + b - n), False)
        owner, weight, found, n = owner[kept], weight[kept] * values, found[kept], n[kept]
        for side, second in enumerate((a, b)):
            found[:, old.columns(group, side)] = np.column_stack([n - s, s, n - second[kept]])
    return owner, found, weight * np.exp(-old.log_multiplicity(found) / 2)
