"""Symbolic arithmetic, and `==` as a decision of operator identities."""

import itertools
import pickle

import numpy as np
import pytest
from brute import random_matrix
from numpy.testing import assert_allclose

import lfops as lf

BASES = ["schur", "occupation"]


def pairs(M):
    return list(itertools.product(range(M), repeat=2))


@pytest.mark.parametrize("M", [2, 3])
def test_collective_operators_obey_the_unitary_algebra(M):
    J = lf.Ensemble(5, M).J
    for (p, q), (r, s) in itertools.product(pairs(M), repeat=2):
        expected = (q == r) * J(p, s) - (s == p) * J(r, q)
        assert lf.commutator(J(p, q), J(r, s)) == expected
        assert J(p, q) @ J(r, s) - J(r, s) * J(p, q) == expected


def test_ladder_operators_are_bosonic():
    atoms = lf.Ensemble(3, 2)
    for one, other in itertools.product(pairs(2), repeat=2):
        assert lf.commutator(atoms.b(*one), atoms.bdag(*other)) == int(one == other)
        assert lf.commutator(atoms.b(*one), atoms.b(*other)) == 0
        assert lf.commutator(atoms.bdag(*one), atoms.bdag(*other)) == 0
    assert atoms.b(0, 1).dag() == atoms.b(0, 1).H == atoms.bdag(0, 1)
    assert atoms.b(0, 1).dag() != atoms.bdag(1, 0)


@pytest.mark.parametrize(("N", "M"), [(1, 2), (7, 3), (10**6, 2)])
def test_the_number_of_particles_is_fixed(N, M):
    atoms = lf.Ensemble(N, M)
    number = sum(atoms.bdag(*pair) @ atoms.b(*pair) for pair in pairs(M))
    assert number == N
    assert number != N + 1
    assert number @ atoms.bdag(0, 1) == (N + 1) * atoms.bdag(0, 1)
    assert sum(atoms.J(p, p) for p in range(M)) == N
    assert atoms.collective(np.eye(M)) != N - 1


def test_identities_that_hold_only_for_few_emitters():
    one, two = lf.Ensemble(1, 2).J, lf.Ensemble(2, 2).J
    assert one(0, 1) ** 2 == 0
    assert one(1, 0) @ one(0, 1) == one(1, 1)
    assert two(0, 1) ** 2 != 0
    assert two(0, 1) ** 3 == 0
    assert two(1, 0) @ two(0, 1) != two(1, 1)


def test_the_total_spin_commutes_but_is_not_a_number():
    J = lf.Ensemble(6, 2).J
    x, y, z = (J(0, 1) + J(1, 0)) / 2, (J(1, 0) - J(0, 1)) / 2j, (J(1, 1) - J(0, 0)) / 2
    total = x**2 + y**2 + z**2
    assert lf.commutator(x, y) == 1j * z
    assert lf.commutator(total, x) == 0
    assert total == J(1, 0) @ J(0, 1) + z**2 - z
    assert total != 3 * 4


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_near_misses_are_unequal_at_any_scale(scale):
    atoms = lf.Ensemble(50, 2)
    down, up = scale * atoms.J(0, 1), atoms.J(1, 0)
    assert down == down * (0.1 + 0.2) / 0.3
    assert down != down * (1 + 1e-9)
    assert down != 0
    assert down @ up != up @ down
    assert down != down + 1e-20 * scale * up
    assert down != scale * lf.Ensemble(50, 2).J(0, 1)
    assert lf.left(down) != lf.right(down)
    assert lf.left(down) != down
    assert lf.dissipator(down) != lf.dissipator(scale * atoms.local(0, 1))


def test_a_mode_follows_its_truncated_matrices():
    a = lf.Mode(4).a
    n = a.dag() @ a
    top = n @ (n - 1) @ (n - 2) / 6
    assert lf.commutator(a, a.dag()) != 1
    assert lf.commutator(a, a.dag()) == 1 - 4 * top
    assert lf.commutator(n, a) == -a
    assert a**4 == 0
    assert a**3 != 0
    assert lf.commutator(lf.left(a), lf.right(a.dag())) == 0
    large = lf.Mode(10**5).a
    assert lf.commutator(large, large.dag()) != 1
    assert lf.commutator(large.dag() @ large, large) == -large


def test_sums_products_powers_and_adjoints():
    rng = np.random.default_rng(0)
    atoms, a = lf.Ensemble(4, 3), lf.Mode(3).a
    X, Y = random_matrix(rng, 3), random_matrix(rng, 3)
    A, B = atoms.collective(X), atoms.collective(Y)
    assert atoms.collective(X + 2j * Y) == A + 2j * B
    assert lf.commutator(A, B) == atoms.collective(X @ Y - Y @ X)
    assert (A @ B @ a).dag() == a.dag() @ B.dag() @ A.dag()
    assert (A + a) ** 2 == A @ A + 2 * A @ a + a @ a
    assert A**0 == 1
    assert (1 - A) / np.float64(2) == 0.5 - np.float64(0.5) * A
    assert (A + A.dag()).is_hermitian
    assert not A.is_hermitian
    assert lf.right(A @ B) == lf.right(B) @ lf.right(A)
    assert lf.left(A).dag() == lf.left(A.dag())
    assert lf.liouvillian(A + A.dag()) == -1j * (lf.left(A + A.dag()) - lf.right(A + A.dag()))
    decay = A.dag() @ A / 2
    assert lf.dissipator(A) == lf.left(A) @ lf.right(A.dag()) - lf.left(decay) - lf.right(decay)
    assert lf.liouvillian(None, [(A, 4), a]) == lf.dissipator(2j * A) + lf.dissipator(a)


def test_k_body_sums_over_distinct_emitters():
    rng = np.random.default_rng(1)
    atoms = lf.Ensemble(5, 2)
    A, B, C = (random_matrix(rng, 2) for _ in range(3))
    one, two = atoms.collective, lambda x, y: atoms.k_body(np.kron(x, y))
    assert atoms.k_body(A) == one(A)
    assert two(A, B) == one(A) @ one(B) - one(A @ B)
    assert two(A, B) == atoms.k_body(np.einsum("ac,bd->abcd", A, B))
    triple = np.kron(A, np.kron(B, C))
    assert atoms.k_body(triple) == one(A) @ two(B, C) - two(A @ B, C) - two(B, A @ C)
    assert atoms.k_body(np.eye(8)) == 5 * 4 * 3
    assert lf.Ensemble(2, 2).k_body(triple) == 0


@pytest.mark.parametrize("M", [2, 3])
def test_the_gamma_dissipator_is_a_sum_of_local_ones(M):
    rng = np.random.default_rng(M)
    atoms = lf.Ensemble(4, M)
    jumps = [random_matrix(rng, M) for _ in range(2)]
    gamma = sum(np.multiply.outer(A, A.conj()) for A in jumps)
    assert atoms.dissipator(gamma) == lf.liouvillian(None, map(atoms.local, jumps))
    assert atoms.dissipator(gamma.conj()) != atoms.dissipator(gamma)
    assert lf.dissipator(2j * atoms.local(0, 1)) == lf.dissipator(atoms.local(1, 0).dag(), 4)


def test_normal_ordering_keeps_the_map():
    atoms = lf.Ensemble(3, 2)
    b, bdag = atoms.b, atoms.bdag
    assert repr((b(0, 1) @ bdag(0, 1)).normal_ordered()) == "b†[0,1] b[0,1] + 1"
    assert lf.left(atoms.J(0, 1)) == sum(bdag(0, t) @ b(1, t) for t in range(2))
    assert lf.right(atoms.J(0, 1)) == sum(bdag(s, 1) @ b(s, 0) for s in range(2))
    L = lf.dissipator(atoms.J(0, 1) + 0.5j * atoms.J(1, 1))
    assert L.normal_ordered() == L
    assert abs(L.normal_ordered().to_sparse() - L.to_sparse()).max() < 1e-13


def bosonised_emission(atoms):
    """Cooperative emission spelled in ladder operators: independent decay, then the pair terms."""
    b, c = atoms.b, atoms.bdag
    L = c(1, 1) @ b(2, 2) - sum(c(2, t) @ b(2, t) + c(t, 2) @ b(t, 2) for t in (1, 2)) / 2
    for p, q in itertools.product((1, 2), repeat=2):
        L -= c(1, q) @ (c(2, p) @ b(1, p) - c(p, 1) @ b(p, 2)) @ b(2, q) / 2
        L -= c(q, 1) @ (c(p, 2) @ b(p, 1) - c(1, p) @ b(2, p)) @ b(q, 2) / 2
    return L


@pytest.mark.parametrize("N", [1, 2, 9, 10**6])
def test_bosonised_emission_is_the_collective_dissipator(N):
    atoms = lf.Ensemble(N, (1, 2))
    assert bosonised_emission(atoms) == lf.dissipator(atoms.J(1, 2))
    assert bosonised_emission(atoms) != lf.dissipator(atoms.J(2, 1))


@pytest.mark.parametrize("basis", BASES)
def test_bosonised_emission_works_in_every_solver(basis):
    atoms = lf.Ensemble(8, (1, 2))
    typed, built = bosonised_emission(atoms), lf.dissipator(atoms.J(1, 2))
    rho0, excited = atoms.product_state(np.diag([0.3, 0.7])), atoms.J(2, 2) / 8
    ours = lf.evolve(typed, rho0, [0, 0.1, 0.5], {"n": excited}, basis=basis)
    theirs = lf.evolve(built, rho0, [0, 0.1, 0.5], {"n": excited})
    assert_allclose(ours.expect["n"], theirs.expect["n"], rtol=0, atol=1e-9)
    trapped = lf.expect(excited, lf.steady_state(typed, rho0, basis=basis))
    assert trapped == pytest.approx(lf.analytic.trapped_population(8, 0.7), abs=1e-9)
    pump = lf.dissipator(atoms.local(2, 1), 3)
    assert lf.gap(typed + pump, basis=basis) == pytest.approx(lf.gap(built + pump), rel=1e-8)


def test_bosonised_emission_keeps_to_the_symmetric_ladder():
    atoms = lf.Ensemble(300, (1, 2))
    assert bosonised_emission(atoms).restrict(atoms.product_state(2)).space.dim == 301


def test_expressions_print_as_text_and_latex():
    atoms, mode = lf.Ensemble(3, ("g", "e")), lf.Mode(3)
    H = 2 * atoms.J("e", "g") @ mode.a - 0.5j * mode.a.dag() + 1
    assert repr(atoms) == "Ensemble(3, levels=('g', 'e'))"
    assert repr(H) == "2 J[e,g] a - 0.5j a† + 1"
    assert H._repr_latex_() == r"$2\,J_{e\,g}\,a - 0.5i\,a^{\dagger} + 1$"
    assert repr(H - H) == "0"
    assert repr(atoms.local("g", "e")) == "local(σ[g,e])"
    assert repr(lf.right(mode.a.dag() @ mode.a)) == "right(a† a)"
    assert atoms.bdag("g", "e")._repr_latex_() == r"$b_{g\,e}^{\dagger}$"
    assert repr(mode.a + lf.Mode(3).a) == "a_1 + a_2"
    assert repr(lf.Mode(3, name="pump").a) == "a_pump"
    assert lf.Mode(3, name="x_y").a._repr_latex_() == r"$a^{(\mathrm{x\_y})}$"


def test_subsystems_keep_their_identity_through_pickling():
    atoms, mode = lf.Ensemble(3, ("g", "e")), lf.Mode(4)
    H = atoms.J("e", "g") @ mode.a
    L = lf.liouvillian(H + H.dag(), [mode.a, atoms.local("e", "e")])
    rho = lf.tensor(atoms.dicke_state(2), mode.fock(0))
    rho = lf.evolve(L, rho, [0, 1]).final_state

    def copy(x):
        return pickle.loads(pickle.dumps(x))

    assert copy(atoms) == atoms != lf.Ensemble(3, ("g", "e"))
    assert copy(atoms).J("e", "g") @ copy(mode).a == copy(H) == H
    assert copy(L) == L
    assert lf.dissipator(copy(atoms.local("g", "e"))) == lf.dissipator(atoms.local("g", "e"))
    assert lf.expect(copy(H), copy(rho)) == lf.expect(H, rho) != 0
    for op in (L, L.restrict(rho), L.restrict(rho).H, atoms.b("g", "e").H):
        x = np.arange(op.shape[1])
        assert_allclose(op @ x, copy(op) @ x, rtol=1e-14)
