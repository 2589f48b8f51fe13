"""Every measurement, on correlated states from both bases, beside the full Hilbert space."""

import itertools
import math
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
from brute import World, mean, propagate, random_matrix, random_model, random_state, unit
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import entr

import lfops as lf

pytestmark = pytest.mark.filterwarnings("ignore::lfops.CutoffWarning")

# The first ensemble is the one measured. An integer is a mode's cutoff.
SYSTEMS = [[(5, 2)], [(4, 3)], [(3, 4)], [(3, 2), 3], [(2, 3), 2], [(2, 2), (2, 2)]]
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def close(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.fixture(
    scope="module", params=list(itertools.product(SYSTEMS, ["schur", "occupation"])), ids=str
)
def case(request):
    sizes, basis = request.param
    rng = np.random.default_rng(11)
    systems = [lf.Mode(x) if isinstance(x, int) else lf.Ensemble(*x) for x in sizes]
    world, atoms = World(*systems), systems[0]
    L = random_model(rng, world, atoms, 0.5 if atoms.M == 2 else 0.05)
    for other in systems[1:]:
        lowering = world.a(other) if isinstance(other, lf.Mode) else world.J(other, 0, 1)
        exchange = world.J(atoms, 1, 0) @ lowering
        L = L + world.hamiltonian(exchange + exchange.dag()) + world.jump(lowering)
    levels = [x if isinstance(x, int) else x[1] for x in sizes]
    start = world.product(*(0.8 * random_state(rng, M) + 0.2 * np.eye(M) / M for M in levels))
    state = lf.evolve(L.ours, start.ours, [0, 0.3], basis=basis).final_state
    full = propagate(L.full, start.full, 0.3)
    return SimpleNamespace(
        world=world, atoms=atoms, L=L, start=start, state=state, full=full, basis=basis
    )


def keep(world, full, slots):
    """The partial trace onto neighbouring factors."""
    before, size = math.prod(world.dims[: slots[0]]), math.prod(world.dims[k] for k in slots)
    return np.einsum("aibajb->ij", full.reshape((before, size, world.dim // before // size) * 2))


def root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.conj().T


def test_spectrum_and_distances(case):
    values = np.linalg.eigvalsh(case.full)[::-1]
    found, counts = lf.eigenvalues(case.state)
    close(np.repeat(found, counts.astype(int)), values)
    close(lf.entropy(case.state), entr(values).sum())
    close(lf.entropy(case.full), entr(values).sum())
    close(lf.purity(case.state), values @ values)
    overlap = scipy.linalg.svdvals(root(case.full) @ root(case.start.full)).sum()
    close(lf.fidelity(case.state, case.start.ours), overlap)
    distance = scipy.linalg.svdvals(case.full - case.start.full).sum() / 2
    close(lf.trace_distance(case.start.ours, case.state), distance)
    assert lf.check_state(case.state)


def test_expectations_and_fisher_information(case):
    rng, M = np.random.default_rng(0), case.atoms.M
    op = case.world.pair(case.atoms, random_matrix(rng, M, 0.2), random_matrix(rng, M, 0.2))
    G = op + op.dag()
    close(
        lf.expect(op.ours, [case.state, case.start.ours]),
        [mean(op, case.full), mean(op, case.start.full)],
    )
    assert isinstance(lf.expect(G.ours, case.state), float)
    p, vectors = np.linalg.eigh(case.full)
    weights = np.subtract.outer(p, p) ** 2 / np.add.outer(p, p)
    expected = 2 * (weights * abs(vectors.conj().T @ G.full @ vectors) ** 2).sum()
    assert lf.fisher_information(case.state, G.ours) == pytest.approx(expected, rel=1e-9)


def test_reduced_states(case):
    for k in range(1, case.atoms.N + 1):
        close(lf.reduced(case.state, k, case.atoms), keep(case.world, case.full, range(k)))
    for system, slots in case.world.slots.items():
        part, expected = lf.partial_trace(case.state, system), keep(case.world, case.full, slots)
        close(lf.density_matrix(part), expected)
        close(lf.entropy(part), entr(np.linalg.eigvalsh(expected).clip(0)).sum())
        if isinstance(system, lf.Mode):
            close(lf.photon_distribution(case.state), expected.diagonal())


def assert_distribution(found, expected):
    for outcome in {*found, *expected}:
        close(found.get(outcome, 0), expected.get(outcome, 0))


def test_distributions(case):
    atoms, N, M = case.atoms, case.atoms.N, case.atoms.M
    alone, rho = World(atoms), keep(case.world, case.full, range(N))
    kets = np.array(list(itertools.product(range(M), repeat=N)))
    populations = Counter()
    for ket, weight in zip(kets, rho.diagonal().real, strict=True):
        populations[tuple(np.bincount(ket, minlength=M))] += weight
    assert_distribution(lf.population_distribution(case.state, atoms), populations)
    # Up to five emitters, the quadratic Casimir operator tells the diagrams apart.
    J = {pq: alone.J(atoms, *pq).full for pq in itertools.product(range(M), repeat=2)}
    values, vectors = np.linalg.eigh(sum(J[p, q] @ J[q, p] for p, q in J).toarray())
    diagrams, rungs = {}, Counter()
    for rows in itertools.combinations_with_replacement(range(N, -1, -1), M):
        if sum(rows) == N:
            casimir = sum(n * (n + M - 1 - 2 * k) for k, n in enumerate(rows))
            block = vectors[:, abs(values - casimir) < 0.1]
            weights = (block @ block.T @ rho).diagonal().real
            diagrams[rows] = weights.sum()
            for ket, weight in zip(kets, weights, strict=True):
                rungs[(rows[0] - rows[1]) / 2, ket.sum() - N / 2] += weight
    assert_distribution(lf.diagram_distribution(case.state, atoms), diagrams)
    if M == 2:
        spins = {(a - b) / 2: weight for (a, b), weight in diagrams.items()}
        assert_distribution(lf.spin_distribution(case.state, atoms), spins)
        assert_distribution(lf.dicke_distribution(case.state, atoms), rungs)


@pytest.mark.parametrize(("N", "M"), [(4, 2), (4, 3), (3, 4)])
@settings(max_examples=8)
@given(st.integers(0, 2**32 - 1))
def test_states_with_few_coherences(N, M, seed):
    """Single transitions leave several small groups of levels, which change between the runs."""
    rng, atoms = np.random.default_rng(seed), lf.Ensemble(N, M)
    world = World(atoms)
    start = world.product(random_state(rng, M, rng.choice(["level", "diagonal"])))
    state, full = start.ours, start.full
    for basis in rng.choice(["schur", "occupation"], 2):
        local, collective = (unit(M, *rng.integers(M, size=2)) for _ in range(2))
        L = world.local(atoms, local) + world.jump(world.collective(atoms, collective))
        state = lf.evolve(L.ours, state, [0, 0.5], basis=basis).final_state
        full = propagate(L.full, full, 0.5)
    case = SimpleNamespace(world=world, atoms=atoms, state=state, full=full)
    test_reduced_states(case)
    test_distributions(case)


def test_spin_squeezing(case):
    atoms = case.atoms
    ends = np.eye(atoms.M)[:, [0, -1]]
    spin = [case.world.collective(atoms, ends @ pauli @ ends.T / 2) for pauli in PAULI]
    first = np.real([mean(a, case.full) for a in spin])
    second = np.real([[mean(a @ b, case.full) for a in spin] for b in spin])
    normal = scipy.linalg.null_space(first[None])
    variance = np.linalg.eigvalsh(normal.T @ second @ normal)[0]
    levels = 0, atoms.M - 1
    found = lf.spin_squeezing(case.state, atoms, levels=levels)
    assert found == pytest.approx(atoms.N * variance / (first @ first), rel=1e-9)
    found = lf.spin_squeezing(case.state, atoms, levels=levels, kind="kitagawa")
    close(found, 4 * variance / atoms.N)


@pytest.mark.parametrize("basis", ["schur", "occupation"])
@pytest.mark.parametrize(("N", "M"), [(4, 2), (3, 3), (2, 4)])
def test_pair_entanglement_after_twisting(N, M, basis):
    atoms = lf.Ensemble(N, M)
    world, z = World(atoms), np.diag(np.linspace(0, 1, M))
    L = world.hamiltonian(world.pair(atoms, z, z)) + 0.1 * world.local(atoms, unit(M, 0, 1))
    start = world.product(0.98 * np.ones((M, M)) / M + 0.02 * np.eye(M) / M)
    state = lf.evolve(L.ours, start.ours, [0, 0.3], basis=basis).final_state
    pair = keep(world, propagate(L.full, start.full, 0.3), range(2))
    transposed = pair.reshape((M,) * 4).swapaxes(1, 3).reshape(pair.shape)
    expected = (scipy.linalg.svdvals(transposed).sum() - 1) / 2
    assert expected > 0.01
    close(lf.negativity(state), expected)
    if M == 2:
        flip = np.kron(PAULI[1], PAULI[1])
        sizes = np.sort(np.linalg.eigvals(pair @ flip @ pair.conj() @ flip).real) ** 0.5
        close(lf.concurrence(state), sizes[3] - sizes[:3].sum())


@pytest.mark.parametrize("scale", [1e-30, 1])
def test_a_non_hermitian_state_keeps_its_imaginary_part_at_any_scale(scale):
    atoms = lf.Ensemble(4, 2)
    n, rho = atoms.J(1, 1), atoms.product_state(1)
    close(lf.expect(n, 1j * scale * rho) / scale, 4j)
    close(lf.expect(n, lf.left(1j * scale * n) @ rho) / scale, 16j)
    assert isinstance(lf.expect(n, lf.left(scale * n) @ rho), float)


def test_known_values_for_many_emitters():
    atoms = lf.Ensemble(1000, 2)
    close(lf.concurrence(atoms.dicke_state(1)), 2 / 1000)
    close(lf.concurrence(atoms.ghz_state()), 0)
    close(lf.spin_squeezing(atoms.spin_coherent_state(1, 2)), 1)
    assert lf.spin_squeezing(atoms.dicke_state(500)) == math.inf
    assert lf.dicke_distribution(atoms.dicke_state(3)) == pytest.approx({(500, -497): 1})
    close(lf.reduced(atoms.ghz_state(), 3), np.diag([0.5, 0, 0, 0, 0, 0, 0, 0.5]))


def test_measurements_as_observables_of_evolve(case):
    atoms, times = case.atoms, [0, 0.1, 0.3]
    observables = {
        "entropy": lf.entropy,
        "purity": lf.purity,
        "overlap": lambda rho: lf.fidelity(rho, case.start.ours),
        "one": lambda rho: lf.reduced(rho, 1, atoms),
        "populations": lambda rho: lf.population_distribution(rho, atoms),
        "check": lf.check_state,
    }
    run = lf.evolve(case.L.ours, case.start.ours, times, observables, basis=case.basis)
    exact = [propagate(case.L.full, case.start.full, t) for t in times]
    close(run.expect["entropy"], [entr(np.linalg.eigvalsh(rho)).sum() for rho in exact])
    close(run.expect["purity"], [np.vdot(rho, rho) for rho in exact])
    close(run.expect["overlap"][0], 1)
    close(run.expect["one"], [keep(case.world, rho, [0]) for rho in exact])
    assert_distribution(run.expect["populations"][-1], observables["populations"](case.state))
    assert all(run.expect["check"])
