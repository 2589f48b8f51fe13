"""Lattices with no points or with gaps, and rows too wide for one integer key."""

import numpy as np
from numerics import lowered
from reference import driven

from lfops.basis.subspace import Subspace
from lfops.lattice.places import places
from lfops.lattice.polytope import Polytope, Tree
from lfops.lattice.rows import distinct


def test_rows_whose_keys_would_overflow_are_sorted():
    rows = np.random.default_rng(0).integers(-1, 2, (300, 5)) * 10**6
    found, which = distinct(rows)
    assert np.array_equal(found, np.unique(rows, axis=0)) and np.array_equal(found[which], rows)


def test_a_tree_without_branches_finds_no_point():
    one = np.eye(2, dtype=np.int64)
    square = Polytope(
        0 * one[0], one, np.vstack([one, -one]), np.array([0, 0, 3, 3]), np.full(2, 3)
    )
    tree = Tree(square.cut(one[:1], np.array([-5])), np.zeros((1, 0), np.int64), 2)
    assert tree.rank(np.zeros(2, int), np.array([[0, 0], [5, 1]])).tolist() == [-1, -1]


def test_there_is_no_walk_into_a_lattice_with_gaps():
    whole = lowered(driven(6)[1])[1]
    polytope = whole.polytope
    coarse = Subspace(whole.joint, polytope.moved(polytope.origin, 2 * polytope.basis))
    assert places(whole.lines, coarse.lines, slice(None)) is None
    found = places(coarse.lines, whole.lines, slice(None))
    assert np.array_equal(whole.points(found), coarse.points(np.arange(coarse.dim)))
