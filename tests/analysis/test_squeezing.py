"""The squeezing parameter of faint, short and very long spins, and other small states."""

import math

import numpy as np
import pytest
from numerics import assert_close

import lfops as lf


@pytest.mark.parametrize("N", [1, 7, 10**12])
def test_independent_emitters(N):
    atoms = lf.Ensemble(N)
    assert lf.spin_squeezing(atoms.spin_coherent_state(1.0, 2.0)) == pytest.approx(1, rel=1e-12)
    short = atoms.product_state(np.diag([0.5 + 2.0**-34, 0.5 - 2.0**-34]))
    assert lf.spin_squeezing(short) == pytest.approx(2.0**66)
    assert lf.spin_squeezing(short, kind="kitagawa") == pytest.approx(1)


def test_two_levels_that_are_hardly_filled():
    faint = lf.Ensemble(5, 3).product_state([1, 0.6e-8, 0.8e-8])
    assert lf.spin_squeezing(faint, levels=(1, 2)) == pytest.approx(1e16)


@pytest.mark.parametrize("weight", [1, 0.3, 1e-16])
def test_a_state_is_divided_by_its_trace(weight):
    state = weight * lf.Ensemble(4).dicke_state(1)
    assert lf.spin_squeezing(state) == pytest.approx(10)
    assert lf.concurrence(state) == pytest.approx(0.5)


def test_rounding_that_spoils_it_gives_a_warning():
    many, few = lf.Ensemble(10**13), lf.Ensemble(4)
    mixture = many.spin_coherent_state(1.0) / 2 + many.spin_coherent_state(1.0) / 2
    for state in (mixture, few.product_state(np.diag([0.5 + 1e-13, 0.5 - 1e-13]))):
        with pytest.warns(lf.AccuracyWarning, match="rounding spoils this squeezing parameter"):
            lf.spin_squeezing(state)


def test_refusals():
    atoms = lf.Ensemble(4)
    assert lf.spin_squeezing(atoms.ghz_state()) == math.inf
    with pytest.raises(ValueError, match="the mean spin is zero"):
        lf.spin_squeezing(atoms.ghz_state(), kind="kitagawa")
    with pytest.raises(ValueError, match="unknown kind 'ueda'"):
        lf.spin_squeezing(atoms.ghz_state(), kind="ueda")
    with pytest.raises(ValueError, match="the state has no trace"):
        lf.spin_squeezing(0 * atoms.ghz_state())
    with pytest.raises(ValueError, match="the state has no trace"):
        lf.concurrence(0 * atoms.ghz_state())
    with pytest.raises(ValueError, match="must have the 2 levels"):
        lf.reduced_state(atoms.ghz_state(), lf.Ensemble(2, 3))


def test_fewer_emitters_of_a_product():
    atoms, one = lf.Ensemble(9), np.array([[0.7, 0.2j], [-0.2j, 0.3]])
    state = lf.tensor(atoms.product_state(one), lf.Mode(3).fock(1))
    assert_close(lf.density_matrix(lf.reduced_state(state, 2)), np.kron(one, one))


def test_a_small_state_hides_no_warning():
    mode, atoms = lf.Mode(3), lf.Ensemble(1000)
    with pytest.warns(lf.CutoffWarning, match="a weight of 1 reaches"):
        lf.expect(mode.a @ mode.a.dag(), 1e-8 * mode.fock(2))
    with pytest.warns(lf.AccuracyWarning, match="polynomial of degree 8 cancel"):
        lf.expect((atoms.J(1, 1) - 500) ** 8, 1e-16 * atoms.spin_coherent_state(np.pi / 2))
