"""Random models in both bases, beside the full Hilbert space."""

import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from brute import World, mean, propagate, random_matrix, random_model, random_state, unit
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lfops as lf

BASES = ["schur", "occupation"]
SEEDS = st.integers(0, 2**32 - 1)
KINDS = st.sampled_from(["mixed", "pure", "diagonal", "level"])
# (N, M, the share of each matrix that is filled)
SIZES = [(5, 2, 1.0), (4, 2, 0.2), (1, 3, 0.3), (3, 3, 0.1), (2, 4, 0.05)]
LARGER = [(6, 2, 0.5), (4, 3, 0.15), (3, 3, 1.0), (3, 4, 0.08)]
sizes = pytest.mark.parametrize(
    ("N", "M", "density"), SIZES + [pytest.param(*x, marks=pytest.mark.slow) for x in LARGER]
)


def symmetric_isometry(N, M):
    """Orthonormal columns that span the permutation-invariant matrices, flattened by rows."""
    kets, names = list(itertools.product(range(M), repeat=N)), {}
    orbits = (tuple(sorted(zip(ket, bra, strict=True))) for ket in kets for bra in kets)
    column = np.array([names.setdefault(orbit, len(names)) for orbit in orbits])
    values = np.bincount(column)[column] ** -0.5
    return scipy.sparse.csr_array((values, (np.arange(len(column)), column)))


def draw(seed, N, M, density, mixing=False):
    """With ``mixing``, a cycle of local jumps makes the steady state unique."""
    rng, atoms = np.random.default_rng(seed), lf.Ensemble(N, M)
    world = World(atoms)
    L = random_model(rng, world, atoms, density)
    for p in range(M * mixing):
        L = L + rng.uniform(0.2, 1) * world.local(atoms, unit(M, p, (p + 1) % M))
    return rng, atoms, world, L


@sizes
@settings(max_examples=6)
@given(SEEDS, KINDS)
def test_evolution(N, M, density, seed, kind):
    rng, atoms, world, L = draw(seed, N, M, density)
    rho0 = world.product(random_state(rng, M, kind))
    op = world.collective(atoms, random_matrix(rng, M)) @ world.J(atoms, 0, M - 1)
    times = [0.5, 0.6, 1.3]
    exact = [propagate(L.full, rho0.full, t - times[0]) for t in times]
    for basis in BASES:
        run = lf.evolve(L.ours, rho0.ours, times, {"op": op.ours}, basis=basis)
        assert run.info.basis == basis
        assert_allclose(run.expect["op"], [mean(op, rho) for rho in exact], rtol=0, atol=1e-9)
        assert_allclose(lf.density_matrix(run.final_state), exact[-1], rtol=0, atol=1e-9)


@sizes
@settings(max_examples=4)
@given(SEEDS)
def test_steady_state_and_spectrum(N, M, density, seed):
    *_, world, L = draw(seed, N, M, density, mixing=True)
    V = symmetric_isometry(N, M)
    values, vectors = scipy.linalg.eig((V.T @ L.full @ V).toarray())
    steady = (V @ vectors[:, values.real.argmax()]).reshape(world.dim, -1)
    rates = np.sort(-values.real)
    for basis in BASES:
        found = lf.density_matrix(lf.steady_state(L.ours, basis=basis))
        assert_allclose(found, steady / steady.trace(), rtol=0, atol=1e-9)
        slowest = lf.spectrum(L.ours, 4, basis=basis).eigenvalues
        assert_allclose(-slowest.real, rates[:4], rtol=0, atol=1e-9)
        assert abs(slowest[:, None] - values).min(axis=1).max() < 1e-9
    assert lf.gap(L.ours) == pytest.approx(rates[1], abs=1e-9)


@sizes
def test_the_operator_as_built_is_the_symmetric_part(N, M, density):
    rng, _, world, L = draw(7, N, M, density)
    V, rho = symmetric_isometry(N, M), world.product(random_state(rng, M))
    assert L.ours.trace() == pytest.approx((V.T @ L.full @ V).trace(), rel=1e-12)
    for ours, full in ((L.ours, L.full), (L.ours.H, L.full.conj().T)):
        exact = (full @ rho.full.ravel()).reshape(rho.full.shape)
        image = ours.space.state(ours @ ours.space.vector(rho.ours))
        assert_allclose(lf.density_matrix(image), exact, rtol=0, atol=1e-12)
        assert_allclose(lf.density_matrix(ours @ rho.ours), exact, rtol=0, atol=1e-12)


@pytest.mark.parametrize("basis", BASES)
def test_a_three_body_hamiltonian(basis):
    rng, atoms = np.random.default_rng(5), lf.Ensemble(4, 2)
    world, factors = World(atoms), [random_matrix(rng, 2, 0.4) for _ in range(3)]
    A, B, C = (world.each(atoms, factor) for factor in factors)
    full = sum(A[i] @ B[j] @ C[k] for i, j, k in itertools.permutations(range(4), 3)).toarray()
    H = atoms.k_body(np.kron(factors[0], np.kron(*factors[1:])))
    rho0, U = world.product(random_state(rng, 2)), scipy.linalg.expm(-0.2j * (full + full.conj().T))
    found = lf.evolve(lf.liouvillian(H + H.dag()), rho0.ours, [0, 0.2], basis=basis).final_state
    assert_allclose(lf.density_matrix(found), U @ rho0.full @ U.conj().T, rtol=0, atol=1e-9)
