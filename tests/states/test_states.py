"""Named states, their coefficients, and states handed from one model or basis to another."""

import itertools
import math
from functools import reduce

import numpy as np
import pytest
import reference
from brute import World, propagate, random_matrix, random_state, unit
from numpy.testing import assert_allclose

import lfops as lf

BASES = ["schur", "occupation"]


def projector(N, M, amplitude):
    ket = np.array([amplitude(levels) for levels in itertools.product(range(M), repeat=N)], complex)
    return np.outer(ket, ket.conj()) / np.vdot(ket, ket)


def power(matrix, N):
    return reduce(np.kron, [np.asarray(matrix)] * N)


def assert_is(state, matrix):
    """As a recipe, and as each basis evaluates it."""
    identity = lf.left(state.subsystems[0].J(0, 0)) ** 0
    spaces = [identity.restrict(state, basis).space for basis in BASES]
    for version in [state] + [space.state(space.vector(state)) for space in spaces]:
        assert_allclose(lf.density_matrix(version), matrix, rtol=0, atol=1e-13)
        assert version.trace() == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("kind", ["level", "diagonal", "pure", "mixed"])
@pytest.mark.parametrize(("N", "M"), [(1, 2), (5, 2), (3, 3), (2, 4)])
def test_product_states(N, M, kind):
    matrix = random_state(np.random.default_rng(N), M, kind)
    assert_is(lf.Ensemble(N, M).product_state(matrix), power(matrix, N))


@pytest.mark.parametrize(
    "matrix",
    [
        [[0.3, 0, 0.2j], [0, 0.3, 0], [-0.2j, 0, 0.4]],
        [[0.5, 0.2, 0], [0.2, 0.3, -0.1], [0, -0.1, 0.2]],
        [[0.25, 0.25, 0], [0.25, 0.25, 0], [0, 0, 0.5]],
        [[0.25, 0.25, 0.1], [0.25, 0.25, 0.1], [0.1, 0.1, 0.5]],
        [[0, 0, 0], [0, 0.5, -0.5], [0, -0.5, 0.5]],
    ],
)
def test_product_states_with_zeros_or_low_rank(matrix):
    assert_is(lf.Ensemble(4, 3).product_state(matrix), power(matrix, 4))


def test_a_ket_keeps_its_phase():
    atoms = lf.Ensemble(4, ("g", "e"))
    rho = atoms.product_state(np.array([1j, 1]) / 2**0.5)
    assert lf.expect(atoms.J("e", "g"), rho) == pytest.approx(2j)


@pytest.mark.parametrize("counts", [(5, 0), (3, 2), (0, 1), (1, 1, 2), (2, 0, 1), (0, 1, 1, 1)])
def test_dicke_states(counts):
    N, M = sum(counts), len(counts)
    atoms = lf.Ensemble(N, M)
    matrix = projector(N, M, lambda levels: tuple(np.bincount(levels, minlength=M)) == counts)
    assert_is(atoms.dicke_state(counts[1] if M == 2 else counts), matrix)
    assert_is(atoms.dicke_state({p: n for p, n in enumerate(counts) if n}), matrix)


@pytest.mark.parametrize(("N", "M", "levels"), [(1, 2, None), (4, 2, None), (3, 3, (2, 0))])
def test_ghz_states(N, M, levels):
    matrix = projector(N, M, lambda x: len(set(x)) == 1 and x[0] in (levels or range(M)))
    assert_is(lf.Ensemble(N, M).ghz_state(levels), matrix)


@pytest.mark.parametrize(("M", "levels"), [(2, (0, 1)), (3, (0, 1, 2)), (3, (2, 0)), (3, (1,))])
def test_determinant_states(M, levels):
    N = len(levels)
    matrix = projector(N, M, lambda x: np.linalg.det(np.eye(M)[np.ix_(x, levels)]))
    assert_is(lf.Ensemble(N, M).determinant_state(levels), matrix)


@pytest.mark.parametrize("theta", [0, 0.7, np.pi])
def test_spin_coherent_states_point_along_their_angles(theta):
    atoms = lf.Ensemble(10**6, 3)
    rho = atoms.spin_coherent_state(theta, 0.4, levels=(2, 0))
    assert lf.expect(atoms.J(0, 2), rho) == pytest.approx(
        5e5 * np.sin(theta) * np.exp(0.4j), 1e-9, 1e-9
    )
    assert lf.expect(atoms.J(0, 0) - atoms.J(2, 2), rho) == pytest.approx(1e6 * np.cos(theta))


def test_mixtures():
    atoms = lf.Ensemble(3, 3)
    parts = [atoms.ghz_state((0, 1)), atoms.determinant_state(), atoms.product_state(np.eye(3) / 3)]
    weights = [0.2, 0.3, 0.5]
    mixture = sum(w * part for w, part in zip(weights, parts, strict=True))
    assert_is(mixture, np.tensordot(weights, [lf.density_matrix(x) for x in parts], 1))


def assert_tables_agree(found, expected):
    for key in found | expected:
        assert found.get(key, 0) == pytest.approx(expected.get(key, 0), abs=1e-12), key


def shell(N, M):
    chosen = itertools.combinations_with_replacement(range(M * M), N)
    return [tuple(np.bincount(x, minlength=M * M).tolist()) for x in chosen]


def factorials(numbers):
    return math.prod(map(math.factorial, numbers))


@pytest.mark.parametrize("kind", ["pure", "diagonal"])
@pytest.mark.parametrize(("N", "M"), [(5, 2), (3, 3)])
def test_coefficients_of_product_states_are_multinomial(N, M, kind):
    atoms, matrix = lf.Ensemble(N, M), random_state(np.random.default_rng(1), M, kind)
    table = {n: factorials([N]) * np.prod(matrix.ravel() ** n) / factorials(n) for n in shell(N, M)}
    assert_tables_agree(lf.coefficients(atoms.product_state(matrix)), table)
    assert_is(lf.from_coefficients(table, atoms), power(matrix, N))


def test_coefficients_of_dicke_states():
    atoms, keys = lf.Ensemble(6, 2), [(4 - l, l, l, 2 - l) for l in range(3)]
    table = {n: factorials([4, 2]) / factorials(n) for n in keys}
    assert_tables_agree(lf.coefficients(atoms.dicke_state(2)), table)
    assert lf.fidelity(lf.from_coefficients(table, atoms), atoms.dicke_state(2)) == pytest.approx(1)


def test_coefficients_of_a_state_and_an_operator_give_the_mean():
    rng, atoms, mode = np.random.default_rng(2), lf.Ensemble(3, 2), lf.Mode(3)
    rho = World(atoms, mode).product(random_state(rng, 2), random_state(rng, 3)).ours
    op = atoms.collective(random_matrix(rng, 2)) @ atoms.J(0, 1) @ (mode.a + 2)
    table = lf.coefficients(rho)
    total = sum(
        table[a, c, b, d, m, n] * x for (a, b, c, d, n, m), x in lf.coefficients(op).items()
    )
    assert total == pytest.approx(lf.expect(op, rho), abs=1e-12)
    swapped = {key[4:] + key[:4]: value for key, value in table.items()}
    assert_is(lf.from_coefficients(swapped, mode, atoms), lf.density_matrix(rho))


@pytest.mark.parametrize("density", [0, 0.4, 1])
@pytest.mark.parametrize(("N", "M"), [(4, 2), (3, 3)])
def test_the_generating_function(N, M, density):
    rng, atoms = np.random.default_rng(4), lf.Ensemble(N, M)
    lam = 2 * random_matrix(rng, M, density)
    kinds = [atoms.product_state(random_state(rng, M, kind)) for kind in ("mixed", "diagonal")]
    for rho in [*kinds, atoms.ghz_state((0, 1))]:
        expected = np.trace(power(lam, N) @ lf.density_matrix(rho))
        assert lf.generating_function(rho, lam) == pytest.approx(expected, abs=1e-12)


def test_the_generating_function_of_many_emitters():
    matrix, lam = np.array([[0.6, 0.2j], [-0.2j, 0.4]]), np.array([[1, 0.02], [0.01j, 1.01]])
    found = lf.generating_function(lf.Ensemble(60, 2).product_state(matrix), lam)
    assert found == pytest.approx(np.trace(lam @ matrix) ** 60, rel=1e-10)


@pytest.mark.parametrize("bases", list(itertools.product(BASES, repeat=2)), ids="-".join)
def test_a_state_follows_changing_groups_of_levels(bases):
    atoms = lf.Ensemble(3, 3)
    world = World(atoms)
    rho = world.product(np.diag([0.2, 0.3, 0.5]))
    ours, full = rho.ours, rho.full
    decay = world.local(atoms, unit(3, 0, 2))
    stages = [decay, decay + world.jump(world.J(atoms, 1, 2))]
    stages += [decay + world.hamiltonian(world.J(atoms, 0, 1) + world.J(atoms, 1, 0)), decay]
    for L, basis in zip(stages, itertools.cycle(bases)):
        ours = lf.evolve(L.ours, ours, [0, 0.4], basis=basis).final_state
        full = propagate(L.full, full, 0.4)
        assert_allclose(lf.density_matrix(ours), full, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("N", "basis"),
    [
        (6, "occupation"),
        (6, "schur"),
        (40, "auto"),
        pytest.param(200, "auto", marks=pytest.mark.slow),
    ],
)
def test_a_steady_state_without_coherences_can_be_driven(N, basis):
    atoms = lf.Ensemble(N, 2)
    J, baths = atoms.J, [atoms.local(0, 1), (atoms.local(1, 0), 2)]
    rho = lf.steady_state(lf.liouvillian(None, baths), basis=basis)
    times = np.linspace(0, 0.05, 3)
    run = lf.evolve(lf.liouvillian(J(0, 1) + J(1, 0)), rho, times, {"n": J(1, 1) / N})
    assert_allclose(run.expect["n"], 0.5 + np.cos(2 * times) / 6, rtol=0, atol=1e-9)


def test_a_steady_state_of_many_emitters_can_decay_cooperatively():
    row = next(x for x in reference.values("superradiance") if (x["N"], x["p"]) == (300, 0.8))
    model = lf.models.cooperative_decay(300)
    baths = [model.atoms.local("g", "e"), (model.atoms.local("e", "g"), 4)]
    rho = lf.steady_state(lf.liouvillian(None, baths))
    run = lf.evolve(model.L, rho, [0, row["t"]], model.observables)
    assert run.expect["intensity"][-1] == pytest.approx(row["intensity"], rel=1e-7)


def test_a_mixed_state_passes_from_one_pair_of_levels_to_another():
    atoms = lf.Ensemble(12, 3)
    J, one = atoms.J, np.diag([0.2, 0.3, 0.5]) + 0j
    rho = atoms.product_state(one)
    for p, q in [(0, 2), (1, 2)]:
        rho = lf.evolve(lf.liouvillian(J(p, q) + J(q, p)), rho, [0, 0.1]).final_state
        X = unit(3, p, q) + unit(3, q, p)
        U = np.eye(3) + (np.cos(0.1) - 1) * X @ X - 1j * np.sin(0.1) * X
        one = U @ one @ U.conj().T
        assert lf.trace_distance(rho, atoms.product_state(one)) < 1e-8
