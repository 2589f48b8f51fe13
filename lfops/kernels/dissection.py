"""Nested dissection of a matrix whose unknowns are lattice points, and the shape of its factors.

A plane cuts the points into two halves that no entry joins, and a separator. The halves are cut
again, which gives a tree. Each node of it is a *front*: a dense matrix over its own separator (the
pivots) and over those points of the separators above it that its subtree touches (the border).
"""

from typing import Any, NamedTuple

import numpy as np

from lfops.kernels.threads import compiled


class Fronts(NamedTuple):
    """The tree, numbered level by level from the root."""

    order: np.ndarray
    """The unknowns in the order of elimination."""
    first: np.ndarray
    """Where a front's pivots begin in that order."""
    pivots: np.ndarray
    sizes: np.ndarray
    """Pivots and border together."""
    parents: np.ndarray
    children: np.ndarray
    """A front's children are those from ``children[k]`` to ``children[k + 1]``."""
    rows: np.ndarray
    """Where its part begins, in a list of the rows of all fronts. Each part is padded."""
    above: np.ndarray
    """For each row in that list that belongs to a border, its row in the parent."""
    panels: np.ndarray
    """Where its factors begin: first the columns of L, then the rows of U, each of full size."""
    updates: np.ndarray
    """Where its Schur complement begins. Levels take turns at the two ends of the workspace."""


@compiled()
def _thickness(indptr: Any, indices: Any, heights: Any) -> np.ndarray:
    """How far an entry reaches along each direction."""
    reach = np.zeros(len(heights), np.int64)
    for f in range(len(heights)):
        height, most = heights[f], 0
        for i in range(len(indptr) - 1):
            for e in range(indptr[i], indptr[i + 1]):
                most = max(most, abs(height[i] - height[np.uint32(indices[e])]))
        reach[f] = most
    return reach


@compiled()
def _best_plane(members: Any, heights: Any, reach: Any, counts: Any) -> tuple[int, int]:
    """The direction and height with the thinnest slab for the sizes of the halves, or -1."""
    best, direction, level = np.inf, -1, 0
    for f in range(len(heights)):
        height, low, high = heights[f], len(counts), 0
        for i in members:
            h = height[i]
            counts[np.uint32(h)] += 1
            low, high = min(low, h), max(high, h)
        for h in range(low, high):
            counts[h + 1] += counts[h]
        for h in range(low + 1, high + 1 - reach[f]):
            below, through = counts[h - 1], counts[h - 1 + reach[f]]
            score = (through - below + 0.5) / below / (len(members) - through)
            if score < best:
                best, direction, level = score, f, h
        for h in range(low, high + 1):
            counts[h] = 0
    return direction, level


@compiled()
def cut(indptr: Any, indices: Any, heights: Any, leaf: int) -> tuple[np.ndarray, np.ndarray]:
    """The order of elimination, and a row (begin, first pivot, end, parent) for each front.

    ``heights`` has a row for each direction that a plane may face, and nothing negative.
    """
    n = len(indptr) - 1
    reach, counts = _thickness(indptr, indices, heights), np.zeros(heights.max() + 1, np.int64)
    order, spare = np.empty(n, np.uint32), np.empty(n, np.uint32)
    is_pivot = np.zeros(n, np.bool_)
    for i in range(n):
        order[i] = i
    tree, total, k = np.empty((2 * n + 1, 4), np.int64), 1, -1
    tree[0, 0], tree[0, 2], tree[0, 3] = 0, n, -1
    while (k := k + 1) < total:
        begin, end = tree[k, 0], tree[k, 2]
        tree[k, 1], members = begin, order[begin:end]
        f, level = _best_plane(members, heights, reach, counts) if end - begin > leaf else (-1, 0)
        if f < 0:
            continue
        height = heights[f]
        for i in members:
            if level - reach[f] <= height[i] < level + reach[f]:
                for e in range(indptr[i], indptr[i + 1]):
                    j = np.uint32(indices[e])
                    if (height[i] < level) != (height[j] < level) and not is_pivot[j]:
                        is_pivot[j if height[i] < level else i] = True
        at = 0
        for side in range(3):
            start = at
            for i in members:
                spare[at] = i
                at += (2 if is_pivot[i] else int(height[i] >= level)) == side
                if at == len(members):
                    break
            if side < 2:
                tree[total, 0], tree[total, 2], tree[total, 3] = begin + start, begin + at, k
                tree[k, 1], total = begin + at, total + 1
        for i in range(len(members)):
            members[i] = spare[i]
    return order, tree[:total]


@compiled()
def by_later_unknown(indptr: Any, indices: Any, position: Any) -> tuple[np.ndarray, ...]:
    """The entries, sorted by the later of their two positions.

    Gives where each position's entries start, their numbers, and their earlier positions. Those
    of entries above the diagonal are written as -1 − position.
    """
    n = len(position)
    starts = np.zeros(n + 2, np.int64)
    for i in range(n):
        for e in range(indptr[i], indptr[i + 1]):
            starts[max(position[i], position[indices[e]]) + 2] += 1
    for i in range(n):
        starts[i + 2] += starts[i + 1]
    entries, earlier = np.empty(len(indices), np.uint32), np.empty(len(indices), np.int32)
    for i in range(n):
        for e in range(indptr[i], indptr[i + 1]):
            row, column = position[i], position[indices[e]]
            at = starts[max(row, column) + 1]
            entries[at], earlier[at] = e, column if column <= row else -1 - row
            starts[max(row, column) + 1] += 1
    return starts, entries, earlier


@compiled()
def trace_borders(sorted_entries: Any, owner: Any, fronts: Any, places: Any) -> np.ndarray:
    """The fronts' sizes. Given those and room for ``places``, fills that and ``fronts.above``.

    An entry puts its later unknown in the border of every front from that of its earlier one up.
    ``places`` is where each entry goes in the factors.
    """
    starts, entries, earlier = sorted_entries
    first, parents, rows, above = fronts.first, fronts.parents, fronts.rows, fronts.above
    sizes, seen, fills = fronts.pivots.copy(), np.full(len(first), -1), len(places) > 0
    for q in range(len(owner)):
        top = owner[q]
        seen[top] = q
        for e in range(starts[q], starts[q + 1]):
            p = max(earlier[e], -1 - earlier[e])
            k = home = owner[p]
            while seen[k] != q:
                seen[k], sizes[k], up = q, sizes[k] + 1, parents[k]
                if fills:
                    row = q - first[up] if up == top else sizes[up] - (seen[up] == q)
                    above[rows[k] + sizes[k] - 1] = row
                k = up
            if fills:
                near, size = p - first[home], fronts.sizes[home]
                far = q - first[home] if home == top else sizes[home] - 1
                if earlier[e] < 0:
                    near, far = (far, near) if home == top else (near + fronts.pivots[home], far)
                places[entries[e]] = fronts.panels[home] + near * size + far
    return sizes
