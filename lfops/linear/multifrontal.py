"""The LU of a matrix on a lattice, by nested dissection and dense fronts.

On these lattices SuperLU was measured to take 3 to 10 times as long: it has no such ordering, uses
one thread and no matrix products, and analyses the pattern again for each shift.
"""

import itertools
from functools import cache, cached_property
from typing import Any

import numpy as np

from lfops.kernels import blas, dissection
from lfops.kernels import fronts as numeric
from lfops.kernels.simd import GROUP
from lfops.kernels.threads import run

_LEAF = 16  # points that are cut no further; fewer give less fill but more fronts (measured)
_KEPT_BYTES = 32  # for each entry of the matrix: its value, its column and its place in the factors
_SINGLE_RANGE = 1e25  # the factors hold each pivot and its inverse, and keep 13 decades below both
_WAKINGS = 4  # of the threads, about, in one solve
_ALL_DIAGONALS = 3  # dimensions; in more, planes are tilted between only two axes at a time


@cache
def _directions(rank: int) -> np.ndarray:
    """The normals of the planes to try: the axes and the diagonals."""
    if rank <= _ALL_DIAGONALS:
        signs = itertools.product((1, 0, -1), repeat=rank)
        return np.array([normal for normal in signs if normal > (0,) * rank], np.int32)
    axes = np.eye(rank, dtype=np.int32)
    pairs = itertools.combinations(axes, 2)
    return np.array([*axes, *(a + sign * b for a, b in pairs for sign in (1, -1))])


def _starts(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts)])


class Dissection:
    """What the LU of any matrix with this CSR pattern has in common. Row i is at ``points[i]``.

    ``entries`` and ``workspace`` count numbers, and ``operations`` multiply-adds.
    """

    def __init__(self, pattern: Any, points: np.ndarray) -> None:
        self._pattern = indptr, indices = pattern.indptr, pattern.indices
        points = points[:, (points != points[0]).any(axis=0)]
        points = points if points.shape[1] else np.zeros((len(points), 1))
        directions, axes = _directions(points.shape[1]), points.T.astype(np.int32)
        heights = np.einsum("fk,kn->fn", directions, axes, order="C")
        heights -= heights.min(axis=1, keepdims=True)
        order, tree = dissection.cut(indptr, indices, heights, _LEAF)
        _, first, end, parents = np.ascontiguousarray(tree.T)
        pivots, by_position = end - first, np.argsort(first, kind="stable")
        children = parents.searchsorted(np.arange(len(parents) + 1))
        levels = [0]
        while levels[-1] < len(parents):
            levels.append(children[levels[-1]])
        self.levels, self._position = np.array(levels), np.empty(len(order), np.int32)
        self._position[order] = np.arange(len(order))
        self._owner = np.repeat(by_position, pivots[by_position])
        self._sorted = dissection.by_later_unknown(indptr, indices, self._position)
        unset, no_rows = np.zeros(0, np.int64), np.zeros(0, np.uint32)
        bare = dissection.Fronts(
            order, first, pivots, unset, parents, children, unset, no_rows, unset, unset
        )
        sizes = dissection.trace_borders(self._sorted, self._owner, bare, unset)
        borders = sizes - pivots
        squares, depths = (
            _starts(borders**2),
            np.repeat(np.arange(len(levels) - 1), np.diff(levels)),
        )
        totals = np.diff(squares[levels])
        self.workspace = int((totals + np.append(totals[1:], 0)).max())
        within = squares[:-1] - squares[levels][depths]
        self._fronts = bare._replace(
            sizes=sizes,
            rows=_starts(sizes + GROUP),
            panels=_starts(2 * pivots * sizes),
            updates=within + depths % 2 * (self.workspace - totals[depths]),
        )
        self.entries = int(self._fronts.panels[-1]) + GROUP
        self.costs = np.add.reduceat((sizes**3.0 - borders**3.0) / 3, levels[:-1])
        self.nbytes = _KEPT_BYTES * len(indices)
        self.operations = float(self.costs.sum())

    def fits(self, matrix: Any) -> bool:
        return all(map(np.array_equal, self._pattern, (matrix.indptr, matrix.indices)))

    @cached_property
    def layout(self) -> tuple[dissection.Fronts, np.ndarray, np.ndarray]:
        """The fronts, and where the matrix's entries and its diagonal go in the factors."""
        fronts = self._fronts._replace(above=np.zeros(self._fronts.rows[-1], np.uint32))
        places = np.empty(len(self._pattern[1]), np.int64)
        dissection.trace_borders(self._sorted, self._owner, fronts, places)
        owner = self._owner[self._position]
        own = self._position - fronts.first[owner]
        del self._sorted, self._owner, self._position
        return fronts, places, fronts.panels[owner] + own * (fronts.sizes[owner] + 1)


class Factors:
    """Solves with matrix − shift, for the matrix whose CSR data are ``entries``."""

    def __init__(self, plan: Dissection, entries: np.ndarray, shift: complex) -> None:
        self._fronts, places, diagonal = plan.layout
        self._levels, self.dtype = plan.levels, np.result_type(entries, shift)
        self._values, self._swaps = (
            np.zeros(plan.entries, self.dtype),
            np.empty(len(diagonal), np.int32),
        )
        self._values[places] = entries
        self._values[diagonal] -= shift
        work, routines = np.empty(plan.workspace, self.dtype), blas.routines(self.dtype.kind == "c")
        arrays = self._values, self._swaps, work, routines
        for depth in reversed(range(len(plan.costs))):
            level = *plan.levels[depth : depth + 2], self._fronts, arrays
            run(numeric.factor_level, numeric.factor_level_threaded, plan.costs[depth], *level)

    def rounded(self) -> "Factors":
        """Itself, stored in single precision if that has the range. Solves wait on memory, so this
        about halves their time. They still compute in double precision, and so stay linear.
        """
        parts = self._values.view(float)
        if max(parts.max(), -parts.min()) < _SINGLE_RANGE:
            self._values = parts.astype(np.float32).view("fF"[self.dtype.kind == "c"])
        return self

    def __call__(self, b: np.ndarray, adjoint: bool = False) -> np.ndarray:
        x = np.array(b.conj() if adjoint else b, np.result_type(b, self.dtype))
        arrays = self._values, self._swaps, np.empty(self._fronts.rows[-1], x.dtype), x, adjoint
        work = len(self._values) // _WAKINGS
        run(numeric.solve, numeric.solve_threaded, work, self._levels, self._fronts, arrays)
        return x.conj() if adjoint else x
