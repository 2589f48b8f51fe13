"""Loaded states on subsystems that look alike, and the blocks of an operator that is zero."""

import warnings

import numpy as np
import pytest
from numerics import lowered

import lfops as lf
from lfops.states.blocks import blocks_of
from lfops.states.matching import relabelled
from lfops.states.pieces import StoredVector


def test_a_field_moves_to_another_mode():
    old, new = lf.Mode(5), lf.Mode(5)
    moved = relabelled(old.fock(3), [new])
    assert moved.subsystems == (new,)
    assert lf.expect(new.a.dag() @ new.a, moved) == pytest.approx(3)


@pytest.mark.parametrize("second", [0, 1])
def test_twins_in_kets_are_ambiguous_only_if_their_states_differ(tmp_path, second):
    a, b, c, d = (lf.Ensemble(4, "ge") for _ in range(4))
    lf.save(
        tmp_path / "twins.npz",
        lf.tensor(a.dicke_state(2, j=0), b.dicke_state(2 - second, j=second)),
    )
    loaded = lf.load(tmp_path / "twins.npz")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        difference = lf.expect(c.J("e", "e") - d.J("e", "e"), loaded)
    assert difference == pytest.approx(second)
    assert [w.category for w in caught] == [lf.AmbiguityWarning] * second


def test_zero_has_no_blocks():
    subspace = lowered(lf.dissipator(lf.Mode(3).a))[1]
    assert not list(blocks_of(StoredVector(subspace, np.zeros(subspace.dim))))
