"""Where the points of one polytope lie in another, a line at a time.

NumPy takes twenty times as long over it, since each point passes through a dozen temporaries.
"""

from typing import Any

import numpy as np

from lfops.kernels.base import index_type
from lfops.kernels.threads import compiled
from lfops.lattice.layouts import LineLayout


@compiled()
def _walk(first: Any, step: Any, start: Any, levels: Any, lows: Any, starts: Any, out: Any) -> None:
    """``first`` is z at the beginning of each line, and ``step`` its change along one."""
    depth, fixed = len(step), 0
    while fixed < depth and step[fixed] == 0:
        fixed += 1
    for r in range(len(first)):
        shared = 0
        for k in range(-1, start[r + 1] - start[r]):
            node = shared
            for level in range(0 if k < 0 else fixed, fixed if k < 0 else depth):
                if node >= 0:
                    at = levels[level] + node
                    node = starts[at] + first[r, level] + k * step[level] - lows[at]
                    node = node if starts[at] <= node < starts[at + 1] else -1
            if k < 0:
                shared = node
            else:
                out[start[r] + k] = node


def places(own: LineLayout, other: LineLayout, order: Any) -> np.ndarray | None:
    """The index of each point x[order] in the other, or -1. None if its lattice misses some."""
    polytope, tree = own.polytope, other.tree
    corners = polytope.origin + np.vstack([0 * polytope.origin, polytope.basis])
    z, is_inside = other.polytope.coordinates(corners[:, order])
    if not (is_inside.all() and polytope.rank and tree.size and tree.lows):
        return None
    steps = z[1:] - z[0]
    first = z[0] + np.column_stack([own.row_coordinates(), own.low]) @ steps
    levels = np.cumsum([0, *map(len, tree.starts)])
    lows = np.concatenate([np.append(low, 0) for low in tree.lows])
    out = np.empty(own.start[-1], index_type(tree.size))
    _walk(first, steps[-1].copy(), own.start, levels, lows, np.concatenate(tree.starts), out)
    return out
