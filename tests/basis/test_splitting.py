"""Subspaces that cannot be halved or split, and one with no points."""

import numpy as np
from numerics import lowered
from reference import driven, laser

import lfops as lf
from lfops.basis.half import halving
from lfops.basis.reduction import independent_parts, parity_parts
from lfops.basis.subspace import Subspace


def test_an_empty_subspace_holds_no_point():
    whole = lowered(driven(4)[1])[1]
    first = np.eye(1, whole.joint.size, dtype=np.int64)
    empty = Subspace(whole.joint, whole.polytope.cut(first, np.array([-99])))
    assert empty.dim == 0 and (whole.places(empty) == -1).all()


def test_a_sector_of_coherences_is_not_halved():
    """Its mirror image is the sector of the opposite charge."""
    polynomial, whole = lowered(laser(40)[1])
    assert halving(whole, polynomial.words) is not None
    sector = whole.polytope.sliced(whole.joint.imbalances[1][:1], np.array([1]))
    assert halving(Subspace(whole.joint, sector), polynomial.words) is None


def test_a_function_of_an_operator_keeps_the_whole_matrix():
    atoms, L = driven(40)
    polynomial, whole = lowered(L)
    assert halving(whole, polynomial.words) is not None
    root = lf.function(np.sqrt, atoms.J("e", "e"))
    assert halving(whole, [*polynomial.words, *root._polynomial.words]) is None


def test_a_half_that_is_mostly_margin_is_not_worth_taking():
    atoms, L = driven(40)
    polynomial, whole = lowered(L)
    far = atoms.J("g", "e") ** 25
    assert halving(whole, [*polynomial.words, *far._polynomial.words]) is None


def test_without_a_conserved_quantity_there_is_one_part():
    mode = lf.Mode(5)
    polynomial, whole = lowered(lf.liouvillian(mode.a + mode.a.dag(), [mode.a]))
    assert independent_parts(whole, polynomial.words, 4) == [whole]


def test_a_subspace_of_several_charges_is_not_split_by_parity():
    mode = lf.Mode(6)
    polynomial, whole = lowered(lf.dissipator(mode.a**2))
    assert parity_parts(whole, polynomial.words) == [whole]
    neutral = Subspace(whole.joint, whole.polytope.sliced(np.array([[1, -1]]), np.zeros(1, int)))
    parts = parity_parts(neutral, polynomial.words)
    numbers = sorted(part.points(np.arange(part.dim))[:, 0].tolist() for part in parts)
    assert numbers == [[0, 2, 4], [1, 3, 5]]
