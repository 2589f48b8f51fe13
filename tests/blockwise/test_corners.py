"""Rare paths through functions, baths and the states that they meet."""

import math

import numpy as np
import pytest
import scipy.linalg
from numerics import assert_close, normal
from scipy.sparse.linalg import ArpackNoConvergence

import lfops as lf
from lfops.algebra.identities import keeps_trace
from lfops.assembly.matrices import build_kernel, matrix
from lfops.basis.joint import build_joint_basis
from lfops.basis.subspace import Subspace
from lfops.blockwise import eigen, levels
from lfops.states import pieces

ATOMS = lf.Ensemble(3)
UP, N = ATOMS.J(1, 0), ATOMS.J(1, 1)
X = UP + UP.dag()
TURN = lf.expm(0.3j * X)
STATE = ATOMS.product_state([[0.7, 0.2j], [-0.2j, 0.3]])


def flat(w):
    return 1e-3


def refuses_one(x):
    return 1 / int(x - 1)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: lf.bath(N, ATOMS.local_pairs(np.eye(4)), flat), TypeError, "not a jump of pairs"),
        (lambda: lf.bath(N, ATOMS.local(0, 1).modulated(np.cos), flat), ValueError, "modulate the"),
        (lambda: lf.bath(N, X, 0.1), TypeError, "spectrum must be a function of ω, got float"),
        (lambda: lf.bath(N, X, flat, resolution=-1), ValueError, "resolution must not be negative"),
        (lambda: lf.expm(lf.left(2)), ValueError, "mentions no subsystem"),
        (
            lambda: lf.expect(lf.function(refuses_one, N), STATE),
            ValueError,
            "refuses_one failed at the eigenvalue 1: ZeroDivisionError",
        ),
        (
            lambda: lf.expect(lf.function(lambda x: 1j if x == 1 else 0.0, N), STATE),
            ValueError,
            "is complex at the eigenvalue 1",
        ),
        (
            lambda: ATOMS.bdag(0, 0) @ lf.left(TURN) @ ATOMS.b(0, 0) @ STATE,
            ValueError,
            "cannot stand between a bdag and its b",
        ),
        (
            lambda: (ATOMS.b(0, 0) @ lf.left(TURN)).to_sparse(),
            ValueError,
            "cannot be mixed with a change of N",
        ),
        (
            lambda: lf.expect(lf.expm(1e3 * X @ X), ATOMS.dicke_state(1)),
            OverflowError,
            "subtract a number",
        ),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_number_beside_a_function():
    rho, U = lf.density_matrix(STATE), lf.density_matrix(lf.left(TURN) @ STATE)
    assert_close(lf.density_matrix((lf.left(TURN) + 2j) @ STATE), U + 2j * rho)
    both = (lf.left(TURN) @ lf.right(N) + 2 * lf.right(N) + 3) @ STATE
    assert both.trace() == pytest.approx(lf.expect(N @ TURN + 2 * N + 3, STATE))


def test_sides_that_cancel_as_numbers():
    one = TURN @ TURN.dag()
    assert lf.left(one) == lf.right(one) and lf.left(one) != lf.right(2 * one)
    assert lf.left(TURN) != lf.right(TURN)


def test_the_trace_of_a_product_of_maps_is_found_from_its_numbers():
    decay, kick = lf.dissipator(ATOMS.local(0, 1)), lf.expm(lf.dissipator(UP))
    assert keeps_trace((lf.left(TURN) @ lf.right(TURN.dag()) @ kick @ decay)._polynomial)
    assert not keeps_trace((lf.left(TURN) @ kick @ decay)._polynomial)


def test_the_exponential_of_a_superoperator_as_a_matrix():
    L = lf.liouvillian(X + 0.3 * N, [ATOMS.local(0, 1), ATOMS.local(1, 0)])
    E, expected = lf.expm(L), scipy.linalg.expm(L.to_sparse().toarray())
    assert_close(E.to_sparse().toarray(), expected)
    assert_close(E.rmatvec(y := normal(E.shape[0], complex)), expected.conj().T @ y)
    assert (E @ lf.left(UP**4) @ STATE).trace() == 0
    # A generator whose jumps are whole evolutions has the same steady state.
    assert lf.trace_distance(lf.steady_state(E - 1), lf.steady_state(L)) < 1e-8


def test_an_evolution_backwards_magnifies_rounding():
    atoms = lf.Ensemble(20)
    back = lf.expm(-2 * lf.dissipator(atoms.local(0, 1)) + 0 * lf.left(atoms.J(1, 1)))
    with pytest.warns(lf.AccuracyWarning, match="not completely positive"):
        back @ (atoms.product_state(0) + 1e-30 * atoms.product_state(1))


def test_the_levels_of_a_narrow_band():
    """It is a function of Jx, with five diagonals."""
    atoms = lf.Ensemble(60)
    x = (atoms.J(0, 1) + atoms.J(1, 0)) / 2
    m = np.arange(61) - 30
    assert_close(lf.energies(x + x @ x / 100).values, m + m**2 / 100)


def test_old_eigenvectors_are_forgotten(monkeypatch):
    monkeypatch.setattr(eigen, "_KEPT_BYTES", 8 * 61**2)
    monkeypatch.setattr(eigen, "_KNOWN", {})
    atoms = lf.Ensemble(60)
    for angle in (0.1, 0.2):
        turn = lf.expm(1j * angle * (atoms.J(0, 1) + atoms.J(1, 0)))
        assert lf.expect(turn, atoms.dicke_state(0)) == pytest.approx(math.cos(angle) ** 60)
        assert len(eigen._KNOWN) == 1


def test_iteration_finds_a_whole_block_or_says_that_it_failed(monkeypatch):
    monkeypatch.setattr(levels, "_ITERATED", 0)
    assert_close(lf.energies(X, 4).values, np.array([-3, -1, 1, 3]))
    assert_close(lf.energies(X + 1e-5 * N @ N, 2).values, lf.energies(X + 1e-5 * N @ N).values[:2])

    def fail(*args, **options):
        raise ArpackNoConvergence("", [], [])

    monkeypatch.setattr(levels, "eigsh", fail)
    with pytest.raises(lf.ConvergenceError, match="block of 4 rows did not converge"):
        lf.ground_state(X)


def test_baths_with_constants_functions_and_empty_lines():
    def emission(w):
        return 1e-3 * (w > 0)

    decay = lf.dissipator(UP.dag(), 1e-3)
    assert lf.bath(N + 5, X + 2, emission) == decay
    found = lf.bath(lf.function(abs, N), X, emission) @ STATE
    assert_close(lf.density_matrix(found), lf.density_matrix(decay @ STATE))
    # Along x, the parts of Jx at ±ω cancel, and the spectrum is not asked for them.
    assert lf.bath(X, X, lambda w: 1 if w == 0 else math.nan) == lf.dissipator(X)
    assert not lf.bath(N, 0 * X + 1, flat).jumps


def test_the_zero_state_and_rows_too_large_to_keep(monkeypatch):
    monkeypatch.setattr(pieces, "_MOST_KEPT", 0)
    nothing = lf.left(UP) @ ATOMS.product_state(1)
    assert lf.expect(N, lf.dissipator(UP) @ nothing) == 0
    assert lf.expect(N, lf.left(N) @ ATOMS.dicke_state(2)) == pytest.approx(4)


def test_traces_that_overflow_in_the_occupation_basis():
    atoms = lf.Ensemble(5000)
    L = lf.dissipator(atoms.local(0, 1))
    with pytest.raises(OverflowError, match="use basis='auto'"):
        lf.evolve(L, atoms.product_state(1), [0, 1], basis="occupation")


def test_states_of_a_huge_mode_are_refused():
    mode = lf.Mode(10**14)
    for make in (lambda: mode.thermal(1e11), lambda: mode.coherent(1e6)):
        with pytest.raises(lf.TooLargeError, match=r"The (thermal|coherent) state"):
            lf.expect(mode.a, make())


def test_a_function_of_one_subsystem_in_a_joint_state():
    mode = lf.Mode(2)
    state = lf.ground_state(N + mode.a.dag() @ mode.a)
    assert lf.expect(lf.function(np.exp, 8 * X), state) == pytest.approx(math.cosh(8) ** 3)


def test_a_function_that_is_known_only_at_its_eigenvalues():
    H = 1e17 * N + UP @ UP.dag()
    table = dict.fromkeys(lf.energies(H).values.tolist(), 2.0)
    assert lf.expect(lf.function(table.__getitem__, H), STATE) == pytest.approx(2)


def test_the_zero_vector_has_a_support():
    space = lf.dissipator(ATOMS.local(0, 1)).space
    nothing = space.state(np.zeros(space.dim))
    assert (lf.left(TURN) @ lf.dissipator(UP) @ (2 * nothing + nothing)).trace() == 0


def test_the_kernel_of_a_block_letter_on_its_own():
    whole = Subspace(build_joint_basis([ATOMS], "schur"))
    first = np.eye(whole.joint.size, dtype=np.int64)[:1]
    empty = Subspace(whole.joint, whole.polytope.cut(first, np.array([-9])))
    assert matrix(lf.left(TURN)._polynomial, empty, whole).shape == (0, whole.dim)
    # The rounding of an exponential is on the scale of the vector itself.
    sizes = build_kernel(lf.expm(lf.dissipator(UP))._polynomial, whole).absolute()
    sizes.apply(x := abs(normal(whole.dim, float)), y := np.empty_like(x), sizes.weights(float))
    assert_close(y, x)
