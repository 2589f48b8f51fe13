"""Operators on different spaces are converted or refused when they are combined."""

import operator
import pickle

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import lfops as lf

ATOMS = lf.Ensemble(4)
DOWN, UP, EXCITED = ATOMS.J(0, 1), ATOMS.J(1, 0), ATOMS.product_state(1)
L = lf.liouvillian(DOWN + UP, [(DOWN, 0.2), ATOMS.local(0, 1)])
CLICK = 0.1 * lf.left(DOWN) @ lf.right(UP)
OPERATIONS = [operator.add, operator.sub, operator.matmul, operator.mul]
DERIVED = [
    lambda A: A,
    lambda A: -A,
    lambda A: 2 * A,
    lambda A: A * 2j,
    lambda A: A / 2,
    lambda A: A**2,
    lambda A: A + A,
    lambda A: A @ A,
]


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("derive", DERIVED)
def test_a_superoperator_is_moved_onto_the_space_of_a_restricted_one(operation, derive):
    A = L.restrict(EXCITED)
    assert A.shape == CLICK.shape
    x = np.cos(np.arange(A.shape[1]) ** 2)
    for order in (1, -1):
        whole = operation(*(derive(L), CLICK)[::order])
        combined = pickle.loads(pickle.dumps(operation(*(derive(A), CLICK)[::order])))
        assert combined @ x == pytest.approx(A.space.vector(whole @ A.space.state(x)), abs=1e-10)


def test_the_solvers_take_such_a_sum():
    found = lf.spectrum(L.restrict(EXCITED) + CLICK, 1)
    assert isinstance(found.modes[0], lf.State)
    expected = np.linalg.eigvals((L + CLICK).to_sparse().toarray()).real.max()
    assert found.eigenvalues[0] == pytest.approx(expected)


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("derive", [*DERIVED, lambda A: A.H, lambda A: A.T, lambda A: (2 * A).H])
def test_two_bases_are_refused(operation, derive):
    with pytest.raises(ValueError, match="different spaces"):
        operation(derive(L.restrict(EXCITED)), L.restrict(EXCITED, "occupation"))


def test_two_sectors_of_one_size_and_a_map_that_leads_out_are_refused():
    loss = lf.dissipator(DOWN)
    lower, upper = (lf.liouvillian(UP @ DOWN).restrict(ATOMS.dicke_state(k)) for k in (1, 3))
    for a, b in [
        (lower, upper),
        (loss.restrict(EXCITED), L),
        (lf.propagator(loss, 1, EXCITED), L),
        (L.restrict(), lf.dissipator(lf.Ensemble(4).J(0, 1))),
    ]:
        with pytest.raises(ValueError, match="different spaces"):
            a @ b


def test_one_space_may_be_found_in_two_ways():
    A, B = L.restrict(EXCITED), L.restrict()
    x = np.ones(A.shape[1])
    assert (A + B) @ x == pytest.approx(2 * (A @ x))
    assert L == A and L != 2 * A


def test_a_stored_state_keeps_its_total_spin_in_a_larger_basis():
    atoms = lf.Ensemble(200)
    rho = lf.left(atoms.J(1, 1) / 200) @ atoms.product_state(1)
    assert lf.plan(lf.dissipator(atoms.J(0, 1)), rho).dimension == 201
    three = lf.Ensemble(5, 3)
    turn, decay = lf.liouvillian(three.J(1, 2) + three.J(2, 1)), lf.dissipator(three.J(0, 2))
    turned = lf.evolve(turn, three.product_state(1), [0, 0.4]).final_state
    recipe = three.product_state([0, np.cos(0.4), -1j * np.sin(0.4)])
    assert lf.plan(decay, turned).dimension == lf.plan(decay, recipe).dimension
    ends = [lf.evolve(decay, rho, [0, 0.3]).final_state for rho in (turned, recipe)]
    assert lf.trace_distance(*ends) < 1e-8


def test_spaces_are_found_inside_the_composites_of_scipy():
    A = L.restrict(EXCITED)
    one, x = aslinearoperator(np.eye(A.shape[0])), np.cos(np.arange(A.shape[0]))
    expected = x - (L + CLICK).restrict(EXCITED) @ x
    assert (-CLICK + (one - A)) @ x == pytest.approx(expected)
    with pytest.raises(ValueError, match="different spaces"):
        lf.spectrum(one - A - CLICK)
    with pytest.raises(TypeError, match="only a constant superoperator"):
        A + CLICK.modulated(np.cos)
