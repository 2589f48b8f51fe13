"""Superoperators as SciPy and PyLops linear operators."""

import itertools
import math
import pickle

import numpy as np
import pytest
import reference
import scipy.linalg
from brute import World, random_model, random_state
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigs, expm_multiply, gmres

import lfops as lf


def noise(size, seed=0):
    return [1, 1j] @ np.random.default_rng(seed).normal(size=(2, size))


def shell(N, M):
    return math.comb(N + M**2 - 1, N)


@pytest.fixture(
    scope="module",
    params=[(4, 2, None), (4, 2, "schur"), (4, 2, "occupation"), (2, 3, None), (3, 3, "schur")],
    ids=str,
)
def case(request):
    """An operator, as built or restricted; its dense matrix; and a state's vector."""
    N, M, basis = request.param
    rng, atoms = np.random.default_rng(3), lf.Ensemble(N, M)
    L = random_model(rng, World(atoms), atoms, 1 if M == 2 else 0.2).ours
    rho = atoms.product_state(random_state(rng, M))
    op = L if basis is None else L.restrict(rho, basis=basis)
    return op, op @ np.eye(op.shape[0]), op.space.vector(rho)


@pytest.mark.filterwarnings("ignore:Calling `matvec` on 'column vectors':FutureWarning")
def test_products_adjoints_and_assembly_agree(case):
    op, matrix, _ = case
    x = noise(op.shape[0])
    assert isinstance(op, LinearOperator)
    assert (op.dtype, op.shape) == (complex, (op.space.dim,) * 2)
    for found, expected in [
        (op.matvec(x[:, None]), matrix @ x[:, None]),
        (op @ x.real, matrix @ x.real),
        (op @ x[::-1], matrix @ x[::-1]),
        (op.rmatvec(x), matrix.conj().T @ x),
        (op.H @ x, matrix.conj().T @ x),
        (op.H.H @ x, matrix @ x),
        (op.T @ x, matrix.T @ x),
        (x @ op, x @ matrix),
        ((2j * op - op.H) @ x, 2j * matrix @ x - matrix.conj().T @ x),
        ((op - aslinearoperator(matrix)) @ x, 0 * x),
        ((op + matrix) @ x, 2 * matrix @ x),
        (op.to_sparse().toarray(), matrix),
        (op.H.to_sparse().toarray(), matrix.conj().T),
        (op.diagonal(), matrix.diagonal()),
        (op.H.diagonal(), matrix.diagonal().conj()),
        (op.trace(), matrix.trace()),
    ]:
        assert_allclose(found, expected, rtol=1e-12, atol=1e-11)


def test_scipy_solvers_take_it_unchanged(case):
    op, matrix, x = case
    found = expm_multiply(0.3 * op, x, traceA=0.3 * op.trace())
    assert_allclose(found, scipy.linalg.expm(0.3 * matrix) @ x, rtol=0, atol=1e-12)
    shifted = op - aslinearoperator(np.eye(len(x)))
    solution, failure = gmres(shifted, x, rtol=1e-12, restart=len(x))
    assert failure == 0
    assert_allclose(matrix @ solution - solution, x, rtol=0, atol=1e-11)
    values = eigs(op, 2, v0=noise(len(x)), return_eigenvectors=False)
    assert abs(values).max() == pytest.approx(abs(np.linalg.eigvals(matrix)).max(), rel=1e-9)


def test_pylops_conversion_passes_the_complex_dot_test(case):
    import pylops

    op, matrix, x = case
    converted = op.to_pylops()
    assert isinstance(converted, pylops.LinearOperator)
    assert pylops.utils.dottest(converted, complexflag=3, rtol=1e-11)
    assert_allclose(converted @ x, matrix @ x, atol=1e-12)
    assert_allclose((op + converted) @ x, 2 * matrix @ x, atol=1e-12)
    assert_allclose((op - converted) @ x, 0, atol=1e-12)
    assert_allclose((op @ converted) @ x, matrix @ matrix @ x, atol=1e-11)


@pytest.mark.parametrize(("N", "M"), [(1, 2), (3, 2), (2, 3)])
def test_ladder_operators_lead_to_the_neighbouring_shells(N, M):
    import pylops

    atoms, above = lf.Ensemble(N, M), lf.Ensemble(N + 1, M)
    here, x = shell(N, M), noise(shell(N, M))
    b, bdag = atoms.b(0, 1), atoms.bdag(0, 1)
    assert b.shape == b.H.shape[::-1] == (shell(N - 1, M), here)
    assert bdag.shape == bdag.H.shape[::-1] == (shell(N + 1, M), here)
    assert abs(bdag.to_sparse() - above.b(0, 1).H.to_sparse()).max() < 1e-14
    assert_allclose(bdag.H @ (bdag @ x) - b.H @ (b @ x), x, atol=1e-13)
    assert_allclose((bdag @ b) @ x, b.H @ (b @ x), atol=1e-13)
    mixed, y = b + 2j * atoms.b(1, 1), noise(b.shape[0])
    assert_allclose(mixed @ x, b @ x + 2j * (atoms.b(1, 1) @ x), atol=1e-13)
    assert_allclose((b.H - 2j * atoms.b(1, 1).H) @ y, mixed.H @ y, atol=1e-13)
    assert_allclose(sum([b.H, b.H / 2]) @ y, 1.5 * (b.H @ y), atol=1e-13)
    assert_allclose((b + bdag) @ x, np.append(b @ x, bdag @ x), atol=1e-13)
    for op in (b, bdag, b.H, mixed, b + bdag + 1, (b + bdag).H, bdag @ bdag @ b):
        assert pylops.utils.dottest(op.to_pylops(), complexflag=3, rtol=1e-11)
        assert_allclose(op.to_sparse().toarray(), op @ np.eye(op.shape[1]), atol=1e-14)


def test_removing_more_particles_than_there_are_gives_nothing():
    b = lf.Ensemble(1, 2).b(0, 0)
    assert b @ b == 0
    assert not ((b @ b) @ np.ones(4)).any()
    assert not ((b.dag() ** 2 @ b**2) @ np.ones(4)).any()


@pytest.mark.parametrize(("N", "M"), [(3, 2), (1, 3)])
def test_the_projector_takes_the_fock_space_onto_the_shell(N, M):
    atoms = lf.Ensemble(N, M)
    fock, P = atoms.fock_space(), atoms.number_projector()
    assert P.shape == (shell(N, M), (N + 1) ** M**2)
    x, y = noise(P.shape[0]), noise(P.shape[1])
    on_shell = np.indices(fock.shape).sum(axis=0).ravel() == N
    assert_allclose((P.H @ P) @ y, y * on_shell)
    assert_allclose((P @ P.H) @ x, x)
    for i, j, k, l in itertools.product((0, M - 1), repeat=4):
        projected = P @ fock.bdag(i, j) @ fock.b(k, l) @ P.H
        assert_allclose(projected @ x, (atoms.bdag(i, j) @ atoms.b(k, l)) @ x, atol=1e-13)
        assert projected == atoms.bdag(i, j) @ atoms.b(k, l)
    assert P @ fock.bdag(0, 1) @ fock.b(0, 0) @ P.H != atoms.bdag(1, 0) @ atoms.b(0, 0)
    word = fock.bdag(0, 1) @ fock.b(1, 1) @ fock.b(0, 1)
    assert_allclose(word @ y, fock.bdag(0, 1) @ (fock.b(1, 1) @ (fock.b(0, 1) @ y)), atol=1e-13)
    assert np.vdot(y[::-1], word @ y) == pytest.approx(np.vdot(word.H @ y[::-1], y))


@pytest.mark.parametrize("basis", ["schur", "occupation"])
@pytest.mark.parametrize(("model", "N"), [(reference.driven, 180), (reference.lambda_system, 17)])
def test_an_operator_weighs_less_than_one_vector(model, N, basis):
    op = model(N)[1].restrict(basis=basis)
    assert op.space.dim > 1e6
    assert 0 < op.nbytes < 16 * op.space.dim


@pytest.mark.parametrize("basis", [None, "schur"])
def test_products_and_powers_are_those_of_the_matrices(basis):
    _, L = reference.driven(4)
    op = L if basis is None else L.restrict(basis=basis)
    matrix, x = op.to_sparse(), noise(op.shape[0])
    assert_allclose((op.H @ op) @ x, matrix.conj().T @ (matrix @ x), atol=1e-11)
    assert_allclose(op**2 @ x, matrix @ (matrix @ x), atol=1e-11)


def test_building_is_symbolic_at_any_size():
    _, L = reference.lambda_system(10**9)
    assert L.shape == (L @ L).H.shape == (shell(10**9, 3),) * 2
    assert L.space.dim == shell(10**9, 3)


def test_an_astronomical_shape_survives_arithmetic_and_pickling():
    atoms = lf.Ensemble(10**6, 4)
    L = lf.liouvillian(atoms.J(0, 3) + atoms.J(3, 0), [atoms.local(1, 2)])
    for op in (L, L.H, L.T, L**2, 2 * L - L, pickle.loads(pickle.dumps(L))):
        assert (op.shape, op.ndim) == ((shell(10**6, 4),) * 2, 2)


KINDS = {
    "superoperator": lambda atoms, L: L,
    "ladder": lambda atoms, L: atoms.bdag("g", "e"),
    "ladder adjoint": lambda atoms, L: atoms.bdag("g", "e").H,
    "restricted": lambda atoms, L: L.restrict().H,
    "fock": lambda atoms, L: atoms.fock_space().b("g", "e"),
    "projector": lambda atoms, L: atoms.number_projector(),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_operator_has_all_of_scipys_methods(kind):
    made = KINDS[kind](*reference.driven(2))
    (rows, columns), A = made.shape, made @ np.eye(made.shape[1])
    X, Y = noise(6 * columns).reshape(2, columns, 3), noise(6 * rows).reshape(2, rows, 3)
    for op in (made, pickle.loads(pickle.dumps(made))):
        pairs = [
            (op(X[0, :, 0]), A @ X[0, :, 0]),
            (op.matmat(X[0]), A @ X[0]),
            (op.rmatmat(Y[0]), A.conj().T @ Y[0]),
            (op.adjoint() @ Y[0], A.conj().T @ Y[0]),
            (op.transpose() @ Y[0], A.T @ Y[0]),
            (Y[0].T @ op, Y[0].T @ A),
            ((-op / 2) @ X[0], -A @ X[0] / 2),
            ((op.T.H.T @ op) ** 2 @ X[0], np.linalg.matrix_power(A.conj().T @ A, 2) @ X[0]),
        ]
        if hasattr(LinearOperator, "rdot"):  # Stacks came with it, in SciPy 1.18.
            pairs += [
                (op.rdot(Y.mT), Y.mT @ A),
                (op @ X, A @ X),
                (op.matvec(X.mT), (A @ X).mT),
                (op.T.matvec(Y.mT), Y.mT @ A),
            ]
        for found, expected in pairs:
            assert_allclose(found, expected, atol=1e-9)


def test_a_propagator_takes_matrices_from_both_sides():
    L = reference.driven(2)[1]
    U, exact = lf.propagator(L, 0.3), scipy.linalg.expm(0.3 * L.restrict().to_sparse().toarray())
    assert_allclose(U @ np.eye(len(exact)), exact, atol=1e-9)
    assert_allclose(np.eye(len(exact)) @ U, exact, atol=1e-9)
