"""The points of random polytopes and their indices, beside a search of the whole box."""

import itertools
import math

import numpy as np
import pytest

from lfops.lattice.layouts import FactorLayout, LineLayout
from lfops.lattice.polytope import Polytope
from lfops.lattice.support import Support

TOP = 5
BOX = np.array(list(itertools.product(range(-1, TOP + 2), repeat=4)))
ONE = np.eye(4, dtype=np.int64)
seeds = pytest.mark.parametrize("seed", range(30))


def drawn(seed):
    """A polytope on a skew lattice of rank 1 to 4, and its points in lexicographic order."""
    rng = np.random.default_rng(seed)
    origin = rng.integers(0, TOP + 1, 4)
    directions = np.triu(rng.integers(-1, 2, (4, 4)), 1) + np.diag(rng.choice([1, 1, 2], 4))
    directions = directions[rng.permutation(4)[: 4 - seed % 4]]
    cuts = rng.integers(-3, 4, (2, 4))
    forms = np.vstack([ONE, -ONE, cuts])
    offsets = np.array([0] * 4 + [TOP] * 4 + [*(rng.integers(0, 8, 2) - cuts @ origin)])
    z = np.rint((BOX - origin) @ np.linalg.pinv(directions))
    inside = (z @ directions + origin == BOX).all(axis=1) & (BOX @ forms.T + offsets >= 0).all(1)
    return Polytope(origin, directions, forms, offsets, np.full(4, TOP)), BOX[inside]


@seeds
def test_both_layouts_number_the_points_in_order(seed):
    polytope, points = drawn(seed)
    assert polytope.census[-1] == len(points) and np.array_equal(polytope.sample(), points)
    z, on_lattice = polytope.coordinates(BOX)
    index = {point: k for k, point in enumerate(map(tuple, points.tolist()))}
    expected = [index.get(point, -1) for point in map(tuple, BOX.tolist())]
    for layout in (LineLayout(polytope), *(FactorLayout(polytope, left) for left in (1, 2, 3))):
        assert layout.start[-1] == len(points)
        assert np.array_equal(polytope.point(layout.unrank(np.arange(len(points)))), points)
        assert np.where(on_lattice, layout.rank(z), -1).tolist() == expected


@seeds
def test_cuts_slices_and_permutations(seed):
    polytope, points = drawn(seed)
    form, order = np.array([[2, -1, 0, 3]]), np.array([2, 0, 3, 1])
    values = points @ form[0]
    level = values[[len(points) // 2]]
    assert np.array_equal(polytope.cut(form, -level).sample(), points[values >= level])
    assert np.array_equal(polytope.sliced(form, level).sample(), points[values == level])
    assert polytope.sliced(2 * form, 2 * level + 1) is None
    assert polytope.permuted(order).sample().tolist() == sorted(points[:, order].tolist())
    empty = polytope.cut(form, -values.max(keepdims=True) - 1)
    assert empty.census[-1] == len(empty.sample()) == 0


def test_a_huge_simplex_is_counted_from_a_sample():
    N, forms = 10**5, np.vstack([ONE, [-1] * 4])
    simplex = Polytope(0 * ONE[0], ONE, forms, np.array([0, 0, 0, 0, N]), np.full(4, N))
    assert simplex.census == pytest.approx([math.comb(N + k, k) for k in range(5)], rel=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_a_support_has_the_bounds_of_its_points(seed):
    a, b = drawn(seed)[1], drawn(seed + 4)[1]
    first, second = (Support.of_points(lambda x=x: (x[:0], x[:1], x[1:])) for x in (a, b))
    forms, shift = np.random.default_rng(seed).integers(-3, 4, (20, 4)), np.array([1, -2, 0, 3])
    for support, points in (
        (first, a),
        (first.shifted(shift), a + shift),
        (Support.union([first, second]), np.vstack([a, b])),
    ):
        assert (support.floor(forms) == (points @ forms.T).min(axis=0)).all()
        lattice = Polytope(support.origin, support.directions, ONE, 0 * shift, 0 * shift)
        assert lattice.coordinates(points)[1].all()
    assert (np.isinf(first.widened(ONE[:1]).floor(forms)) == (forms[:, 0] != 0)).all()
