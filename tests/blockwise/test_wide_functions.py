"""Functions whose values span many orders of magnitude: a right value, or a warning."""

import math

import numpy as np
import pytest
import scipy.linalg
from brute import World, dense, hermitian, random_matrix, random_state
from hypothesis import given, settings
from hypothesis import strategies as st

import lfops as lf
from lfops.assembly.functionals import error_rows, functionals
from lfops.states.state import in_basis

CANCELS = {"expected_warning": lf.AccuracyWarning, "match": "function of an operator cancel"}


def spins(N):
    atoms = lf.Ensemble(N, ("g", "e"))
    up = atoms.J("e", "g")
    return atoms, (up + up.dag()) / 2, (up - up.dag()) / 2j, atoms.J("e", "e") - N / 2


def close(found, expected, rel=1e-10):
    assert found == pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize("N", [10, 100, 600])
def test_small_entries_keep_their_digits(N):
    atoms, x, y, _ = spins(N)
    ground, expected = atoms.dicke_state(0), math.cosh(0.5) ** N
    close(lf.expect(lf.expm(x), ground), expected)
    close(lf.expect(lf.expm(y - 300), ground), expected * math.exp(-300))
    close(lf.expect(lf.function(np.cosh, y), ground), expected)
    close(lf.expect(lf.projector(x, N / 2), ground), 0.5**N)
    for unit in (1e-30, 1e15):
        scaled = lf.function(lambda v, unit=unit: unit * np.exp(v / unit), unit * x)
        close(lf.expect(scaled, ground), unit * expected)


def test_in_every_role():
    N = 100
    atoms, x, _, z = spins(N)
    F, ground, expected = lf.expm(0.5 * x), atoms.product_state("g"), math.cosh(0.5) ** N
    close(lf.evolve(lf.liouvillian(z), ground, [0, 1], lf.expm(x)).expect[0][1], expected)
    close((lf.left(F) @ lf.right(F) @ ground).trace(), expected)
    after = lf.evolve(lf.liouvillian(z), ground, [0, 1], events=[(0.5, F)]).final_state
    close(lf.expect(z, after) / after.trace(), -N / 2 / math.cosh(0.5), 1e-8)
    # The rate at which a jump leaves the ground state is its variance there.
    change = lf.dissipator(F) @ ground
    close(lf.expect(lf.projector(z, -N / 2), change), math.cosh(0.25) ** (2 * N) - expected)
    # ⟨1|exp(Jx)|0⟩ turns the ground state.
    turning = lf.expect(
        atoms.J("g", "e") @ lf.projector(z, 1 - N / 2), lf.liouvillian(F @ F) @ ground
    )
    close(turning, -1j * N * math.tanh(0.5) * expected)


def test_three_levels_and_a_mode():
    atoms, h = lf.Ensemble(24, 3), 2 * np.array([[0, 1, 0.5j], [1, 0.3, 1], [-0.5j, 1, 0]])
    first, H = atoms.dicke_state([24, 0, 0]), atoms.collective(h)
    close(lf.expect(lf.expm(H), first), scipy.linalg.expm(h)[0, 0].real ** 24)
    skew = h + np.diag([0.5j, 0, 0])
    close(lf.expect(lf.expm(atoms.collective(skew)), first), scipy.linalg.expm(skew)[0, 0] ** 24)
    mode = lf.Mode(300)
    a, n = mode.a, mode.a.dag() @ mode.a
    close(lf.expect(lf.expm(2 * (a + a.dag())), mode.fock(0)), math.exp(2))
    close(lf.expect(lf.expm(0.6 * n), mode.thermal(1)), 1 / (2 - math.exp(0.6)))
    close(lf.expect(lf.expm(1.5 * n), mode.coherent(4)), math.exp(16 * math.expm1(1.5)))
    short = lf.Mode(40)
    with pytest.warns(lf.CutoffWarning, match="Mode"):
        lf.expect(lf.expm(0.6 * short.a.dag() @ short.a), short.thermal(1))


@pytest.mark.parametrize("N", [200, 10**6])
def test_exponentials_on_product_states_at_any_size(N):
    atoms, x, y, z = spins(N)
    angle, along = 100 / N, atoms.spin_coherent_state(np.pi / 2)
    close(lf.expect(lf.expm(1j * angle * (x + 1j * y)), along), (1 + 0.5j * angle) ** N, 1e-9)
    close(lf.expect(lf.expm(-angle * x), along), math.exp(-50), 1e-9)
    mixed = atoms.product_state([[0.5, 0.1], [0.1, 0.5]])
    turn = lf.expm(0.5j * np.pi * y)
    found = lf.expect(turn.dag() @ lf.expm(angle * x) @ turn, mixed)
    close(found, math.cosh(angle / 2) ** N, 1e-8)
    close(lf.expect(lf.expm(angle * z), mixed), math.cosh(angle / 2) ** N, 1e-9)


def test_a_tiny_turn_is_linear_in_its_angle():
    atoms, x, y, _ = spins(60)
    turn = lf.expm(-1e-20j * y)
    close(abs(lf.expect(x, lf.left(turn) @ lf.right(turn.dag()) @ atoms.dicke_state(0))), 30e-20)


@pytest.mark.parametrize("size", [1, 1e-8])
def test_means_that_cancel_give_a_warning(size):
    atoms, x, y, z = spins(200)
    along, mode = atoms.spin_coherent_state(np.pi / 2), lf.Mode(3)
    n = mode.a.dag() @ mode.a
    few, _, _, few_z = spins(60)
    for op, state in [
        (lf.expm(0.5j * (x + 1j * y)) @ z, along),
        (lf.function(np.exp, -0.5 * x), along),
        (lf.function(np.exp, -0.5 * x) @ n, lf.tensor(along, mode.fock(1))),
        (lf.expm(-0.5 * x + n @ x / 10), lf.tensor(along, mode.fock(1))),
        (lf.expm(-0.5 * x), lf.ground_state(-x)),
        (lf.expm(z), lf.gibbs_state(z, 1.0)),
        (lf.function(np.exp, -3 * few_z), few.product_state([[0.1, 0.1], [0.1, 0.9]])),
    ]:
        with pytest.warns(**CANCELS):
            lf.expect(size * op, size * state)


def test_an_action_that_cancels_gives_a_warning():
    atoms, x, *_ = spins(100)
    F, along = lf.expm(-0.5 * x), atoms.spin_coherent_state(np.pi / 2)
    for S in (lf.left(F), lf.right(F), lf.left(F) @ lf.right(F)):
        with pytest.warns(**CANCELS):
            S @ along
    atoms, x, *_ = spins(1)
    with pytest.warns(**CANCELS):
        lf.expect(lf.expm(-40 * x), atoms.spin_coherent_state(np.pi / 2))


def test_a_mean_of_zero_is_no_alarm():
    atoms, x, y, z = spins(300)
    ground, along = atoms.dicke_state(0), atoms.spin_coherent_state(np.pi / 2)
    assert abs(lf.expect(lf.function(np.sign, x), ground)) < 1e-12
    assert abs(lf.expect(lf.function(lambda v: v**3, 1e15 * y), along)) < 1e45 * 1e-8
    assert abs(lf.expect(lf.projector(x, 3), along)) < 1e-12
    assert abs(lf.expect(lf.expm(1j * np.pi * x) @ z, ground)) < 1e-10
    assert (
        abs(lf.expect(lf.function(np.sqrt, x + 150), atoms.spin_coherent_state(-np.pi / 2))) < 1e-10
    )


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([(5, 2), (3, 3)]), st.booleans())
def test_random_wide_exponentials(seed, shape, is_hermitian):
    rng = np.random.default_rng(seed)
    world = World(atoms := lf.Ensemble(*shape))
    A, B = (world.collective(atoms, random_matrix(rng, atoms.M)) for _ in range(2))
    A = hermitian(A + 0.2 * A @ B) if is_hermitian else A + 0.2 * A @ B
    A = (12 / np.linalg.norm(dense(A), 2)) * A
    rho = world.product(random_state(rng, atoms.M))
    expected = np.trace(scipy.linalg.expm(dense(A)) @ dense(B) @ rho.full)
    close(lf.expect(lf.expm(A.ours) @ B.ours, rho.ours), expected, 1e-9)


@pytest.mark.parametrize("angle", [0.2, 0.3, 0.6])
def test_the_error_rows_bound_the_error(angle):
    atoms, x, _, z = spins(100)
    stored = in_basis(atoms.spin_coherent_state(np.pi / 2), "schur")
    operators = [op._polynomial for op in (lf.expm(-angle * x), z, lf.expm(1j * x))]
    value = (functionals(operators, stored.subspace) @ stored.vector)[0]
    bounds = error_rows(operators, stored.subspace) @ abs(stored.vector)
    assert abs(value - math.exp(-50 * angle)) <= bounds[0] < 1e-11 * math.exp(50 * angle)
    assert bounds[1:].tolist() == [0, 0]
