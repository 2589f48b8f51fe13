"""Whole matrices and rows in both bases, beside those of the full Hilbert space."""

from functools import cache

import numpy as np
import pytest
from brute import World, random_matrix, random_model, random_state
from numerics import assert_close, lowered, normal

import lfops as lf
from lfops.assembly.conversion import converted_values
from lfops.assembly.functionals import functionals
from lfops.assembly.matrices import applied, build_kernel, matrix
from lfops.operators.expression import operator_polynomial
from lfops.operators.space import Space

SIZES = [(1, 2, 0), (4, 2, 0), (2, 3, 0), (2, 2, 2)]
sizes = pytest.mark.parametrize("size", SIZES, ids=str)
bases = pytest.mark.parametrize("basis", ["occupation", "schur"])


@cache
def model(N, M, cutoff):
    atoms, rng = lf.Ensemble(N, M), np.random.default_rng(N)
    world = World(atoms, *[lf.Mode(cutoff) for _ in range(cutoff > 0)])
    L = random_model(rng, world, atoms, 0.3)
    op = world.collective(atoms, random_matrix(rng, M))
    if cutoff:
        op = op @ world.a(world.systems[1])
        L = L + world.hamiltonian(op + op.dag()) + world.jump(world.a(world.systems[1]))
    return world, L, [op, op.dag() @ op, world.pair(atoms, *normal((2, M, M), complex))]


@cache
def embedded(size, basis):
    """E takes a vector to its density matrix. Product states span the space, so they fix it."""
    (world, L, _), rng = model(*size), np.random.default_rng(0)
    polynomial, subspace = lowered(L.ours, basis=basis)
    states = [
        world.product(*(random_state(rng, levels) for levels in size[1:] if levels))
        for _ in range(subspace.dim + 10)
    ]
    vectors = [Space(subspace).vector(state.ours) for state in states]
    E, misfit, *_ = np.linalg.lstsq(vectors, [state.full.ravel() for state in states])
    assert misfit.max() < 1e-20
    return polynomial, subspace, E.T


@sizes
@bases
def test_every_route_to_the_matrix(size, basis):
    polynomial, subspace, E = embedded(size, basis)
    A, x = matrix(polynomial, subspace, subspace).toarray(), normal(subspace.dim, complex)
    assert_close(E @ A, model(*size)[1].full @ E, 1e-10)
    assert_close(applied(polynomial, x, subspace, subspace), A @ x)
    for adjoint, expected in ((False, A), (True, A.conj().T)):
        kernel = build_kernel(polynomial, subspace, adjoint=adjoint)
        assert_close(kernel.assembled(kernel.weights(complex)).toarray(), expected)


@sizes
@bases
def test_observables_as_rows(size, basis):
    (_, subspace, E), operators = embedded(size, basis), model(*size)[2]
    rows = functionals([operator_polynomial(op.ours, "op") for op in operators], subspace)
    assert_close(rows.toarray(), [op.full.toarray().T.ravel() for op in operators] @ E, 1e-10)


@sizes
@pytest.mark.parametrize("bases", [("occupation", "schur"), ("schur", "occupation")])
def test_a_change_of_basis_keeps_the_operator(size, bases):
    (_, old, before), (_, new, after) = (embedded(size, basis) for basis in bases)
    x = normal(old.dim, complex)
    converted = converted_values(old, x, new.joint, new.points(np.arange(new.dim)))
    assert_close(after @ converted, before @ x, 1e-10)


@bases
def test_what_leaves_the_target_is_dropped(basis):
    polynomial, whole, _ = embedded((4, 2, 0), basis)
    last = np.eye(whole.joint.size, dtype=np.int64)[-1:]
    part = type(whole)(whole.joint, whole.polytope.cut(-last, np.array([1])))
    kept = whole.index(part.points(np.arange(part.dim)))
    A = matrix(polynomial, whole, whole).toarray()
    assert 0 < part.dim < whole.dim
    for target, source, expected in ((part, whole, A[kept]), (whole, part, A[:, kept])):
        kernel = build_kernel(polynomial, target, source)
        assert_close(kernel.assembled(kernel.weights(complex)).toarray(), expected)
