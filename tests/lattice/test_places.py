"""The compiled walk from one lattice into another, beside looking up each point."""

import numpy as np
import pytest
from numerics import lowered
from reference import driven, lossy_cavity

from lfops.basis.subspace import Subspace
from lfops.basis.window import block_forms
from lfops.lattice.places import places


@pytest.mark.parametrize("L", [driven(9)[1], lossy_cavity(4)[2]], ids=["driven", "cavity"])
@pytest.mark.parametrize("is_mirrored", [False, True])
def test_between_a_space_and_its_windows(L, is_mirrored):
    whole = lowered(L)[1]
    order, form = whole.joint.mirror if is_mirrored else slice(None), block_forms(whole)[:1]
    windows = (whole.polytope.between(form, *np.c_[bounds]) for bounds in ([0, 3], [2, 7]))
    spaces = [whole, *(Subspace(whole.joint, window) for window in windows)]
    for own in spaces:
        for other in spaces:
            expected = other.index(own.points(np.arange(own.dim))[:, order])
            assert (expected >= 0).any()
            assert np.array_equal(places(own.lines, other.lines, order), expected)
