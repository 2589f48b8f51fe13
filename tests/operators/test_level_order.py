"""A doubtful order of the levels warns."""

import math

import pytest

import lfops as lf


@pytest.mark.parametrize("levels", [("e", "g"), ("up", "down"), (1, 0), ("Excited", "Ground")])
def test_an_upper_level_that_is_listed_first_warns(levels):
    atoms = lf.Ensemble(5, levels)
    with pytest.warns(lf.AmbiguityWarning, match="second level"):
        assert lf.expect(atoms.J(levels[1], levels[1]), atoms.dicke_state(1)) == pytest.approx(1)
    with pytest.warns(lf.AmbiguityWarning, match="second level"):
        lf.analytic.trapped_state(atoms, 0.5)
    if levels != ("e", "g"):
        with pytest.warns(lf.AmbiguityWarning, match="levels="):
            atoms.spin_coherent_state(math.pi / 3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("levels", [("g", "e"), 2, (1, 2), ("a", "b"), ("down", "up")])
def test_the_usual_order_of_levels_does_not(levels):
    atoms = lf.Ensemble(5, levels)
    assert lf.trace_distance(atoms.dicke_state(5), atoms.spin_coherent_state(0)) < 1e-12
