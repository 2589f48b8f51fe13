"""Two ways to cut the same ordered points into rows, one for each kernel."""

import numpy as np

from lfops.lattice import integers
from lfops.lattice.moves import apply_forms
from lfops.lattice.polytope import Polytope, Tree

_ROOT = np.zeros((1, 0), np.int64)  # the one empty beginning of z


class LineLayout:
    """A row is a line along the last direction of the lattice."""

    def __init__(self, polytope: Polytope) -> None:
        self.polytope = polytope
        self.tree = Tree(polytope, _ROOT, polytope.rank)
        self.depth = max(polytope.rank - 1, 0)
        single = np.array([0, self.tree.size])
        self.start = self.tree.starts[-1] if polytope.rank else single
        self.low = self.tree.lows[-1] if polytope.rank else single[:1]

    def row_coordinates(self) -> np.ndarray:
        """The z that each row's points share."""
        return self.tree.unrank(np.arange(len(self.low)), self.depth)[1]

    def unrank(self, indices: np.ndarray) -> np.ndarray:
        return self.tree.unrank(indices)[1]

    def rank(self, z: np.ndarray) -> np.ndarray:
        return self.tree.rank(np.zeros(len(z), np.int64), z)


class FactorLayout:
    """A row is a value of the left coordinates. Rows of one class admit the same right ones."""

    def __init__(self, polytope: Polytope, left: int) -> None:
        self.polytope, self.left = polytope, left
        self.depth = left_rank(polytope, left)
        self.rows = Tree(polytope, _ROOT, self.depth)
        z = self.row_coordinates()
        points = polytope.point(z)
        moved, anchors = integers.divide(polytope.basis[self.depth :], points)
        self.coupling = _coupling(polytope, left)
        keys = np.hstack([anchors[:, left:], apply_forms(self.coupling, points)])
        _, first, classes = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self.classes = classes.ravel()
        self.leaders = z[first]
        # The columns of a class are listed for its first row, and are displaced in z for the rest.
        self.displacement = moved[first[self.classes]] - moved
        self.columns = Tree(polytope, self.leaders, polytope.rank)
        self.column_start = self.columns.first_leaves(0, len(first))
        self.widths = np.diff(self.column_start)
        self.start = np.concatenate([[0], np.cumsum(self.widths[self.classes])])

    def row_coordinates(self) -> np.ndarray:
        """The z that each row's points share."""
        return self.rows.unrank(np.arange(self.rows.size))[1]

    def unrank(self, indices: np.ndarray) -> np.ndarray:
        row = np.searchsorted(self.start, indices, side="right") - 1
        column = indices - self.start[row] + self.column_start[self.classes[row]]
        right = self.columns.unrank(column)[1] + self.displacement[row]
        return np.vstack([self.rows.unrank(row)[1].T, right.T]).T

    def rank(self, z: np.ndarray) -> np.ndarray:
        row = self.rows.rank(np.zeros(len(z), np.int64), z[:, : self.depth])
        group = np.where(row < 0, -1, self.classes[row])
        column = self.columns.rank(group, z[:, self.depth :] - self.displacement[row])
        return np.where(column < 0, -1, self.start[row] + column - self.column_start[group])

    def column_points(self) -> tuple[np.ndarray, np.ndarray]:
        """The class of every column of every class, and its point in that class's first row."""
        group, z = self.columns.unrank(np.arange(self.column_start[-1]))
        return group, self.polytope.point(np.hstack([self.leaders[group], z]))

    def find_rows(self, points: np.ndarray) -> np.ndarray:
        """The row with each point's left coordinates, or -1."""
        basis = self.polytope.basis[: self.depth, : self.left]
        z, rest = integers.divide(basis, (points - self.polytope.origin)[:, : self.left])
        return self.rows.rank(np.where(rest.any(axis=1), -1, 0), z)

    def find_columns(self, group: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The column within each class that has each point's right coordinates, or -1."""
        offsets = (points - self.polytope.point(self.leaders)[group])[:, self.left :]
        z, rest = integers.divide(self.polytope.basis[self.depth :, self.left :], offsets)
        column = self.columns.rank(np.where(rest.any(axis=1), -1, group), z)
        return np.where(column < 0, -1, column - self.column_start[group])


def left_rank(polytope: Polytope, left: int) -> int:
    """How many of the lattice's directions move the first ``left`` coordinates."""
    return int((integers.pivots_of(polytope.basis) < left).sum())


def _coupling(polytope: Polytope, left: int) -> np.ndarray:
    """The left parts of those bounds that tie the right coordinates to the left ones."""
    forms, offsets = polytope.forms, polytope.offsets
    moving = (forms @ polytope.basis[left_rank(polytope, left) :].T).any(axis=1)
    ties = moving & forms[:, :left].any(axis=1)
    needed = np.ones(len(forms), bool)
    for k in np.flatnonzero(ties)[::-1]:
        sign = np.where(np.arange(len(forms)) == k, -1, 1)
        bounds = (sign[:, None] * forms)[needed], (sign * offsets - (sign < 0))[needed]
        needed[k] = Polytope(polytope.origin, polytope.basis, *bounds, polytope.ceiling).is_feasible
    coupling = forms[needed & ties]
    coupling[:, left:] = 0
    return coupling
