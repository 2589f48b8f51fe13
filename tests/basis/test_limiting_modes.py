"""Which cutoffs can matter, when the two sides of an operator such as ρ a reach different ones."""

import numpy as np
import pytest
from numerics import lowered

import lfops as lf
from lfops.basis.cutoff import limiting_modes
from lfops.lattice.support import Support


@pytest.mark.parametrize(
    ("left", "right", "matters"), [(2, 2, False), (3, 2, True), (2, 3, True), (0, 3, True)]
)
def test_either_side_can_reach_the_cutoff(left, right, matters):
    source, sink = lf.Mode(9), lf.Mode(3)
    V = source.a @ sink.a.dag()
    polynomial, subspace = lowered(lf.liouvillian(V + V.dag()))
    point = np.zeros((1, 4), np.int64)
    point[0, list(subspace.joint.part(source)[1])] = left, right
    support = Support.hull(point[0], point[:0], point)
    found = limiting_modes(subspace.joint, polynomial.words, support)
    assert found == ({sink: 1} if matters else {})
