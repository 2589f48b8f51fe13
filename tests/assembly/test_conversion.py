"""The closed form for pairs of levels, against the recursion that serves any number of levels."""

import itertools

import numpy as np
import pytest

import lfops as lf
from lfops.algebra.sites import Emitters
from lfops.assembly import conversion
from lfops.basis.joint import joint_basis_of
from lfops.basis.schur import SchurBasis
from lfops.basis.site_bases import OccupationBasis
from lfops.basis.subspace import Subspace
from lfops.states.state import from_piece, in_basis


def pairs(*groups):
    return frozenset(pair for group in groups for pair in itertools.product(group, repeat=2))


def site_basis(kind, site, groups):
    return kind(site, pairs(*groups), site.N)


@pytest.mark.parametrize(
    ("n", "schur", "occupation"),
    [
        (1, [(0, 1)], [(0, 1)]),
        (8, [(0, 1)], [(0, 1)]),
        (11, [(0, 1)], [(0, 1)]),
        (5, [(0, 2), (1,)], [(0, 2), (1,)]),
        (4, [(0, 3), (1, 2)], [(0, 3), (1, 2)]),
        (4, [(0,), (1, 2)], [(0, 1, 2)]),
        (5, [(0, 1)], [(0,), (1,)]),
        (5, [(0,), (1,), (2,)], [(0, 1), (2,)]),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_pairs_of_levels(n, schur, occupation, order):
    site = Emitters(n, 1 + max(map(max, schur)))
    both = site_basis(SchurBasis, site, schur), site_basis(OccupationBasis, site, occupation)
    old, new = both[::order]
    before, after = (Subspace(joint_basis_of((basis,))) for basis in (old, new))
    x = np.random.default_rng(0).normal(size=(before.dim, 2)) @ [1, 1j]
    found = conversion.converted_values(before, x, after.joint, after.points(np.arange(after.dim)))
    assert np.allclose(found, conversion._transform(old, new) @ x, rtol=0, atol=1e-12)


def test_a_mixed_state_of_many_emitters_keeps_its_trace_norm_both_ways():
    one = np.array([[0.6, 0.1 + 0.2j], [0.1 - 0.2j, 0.4]])
    state = lf.Ensemble(70, 2).product_state(one)
    for there, back in itertools.permutations(["schur", "occupation"]):
        found, known = in_basis(from_piece(in_basis(state, there)), back), in_basis(state, back)
        difference = found.subspace.transfer(found.vector, known.subspace) - known.vector
        assert abs(difference).sum() < 1e-10 * abs(known.vector).sum()
