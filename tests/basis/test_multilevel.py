"""The Schur basis for three or more coherent levels."""

import numpy as np
import pytest
import reference
import scipy.sparse
from brute import random_matrix, random_state
from numpy.testing import assert_allclose
from scipy.sparse.linalg import expm_multiply

import lfops as lf


@pytest.mark.parametrize("basis", ["auto", "occupation"])
def test_the_lambda_system_meets_the_reference_values(basis):
    (row,) = reference.values("lambda")
    atoms, L = reference.lambda_system(row["N"])
    rho = lf.steady_state(L, basis=basis)
    populations = [lf.expect(atoms.J(p, p), rho) / atoms.N for p in range(3)]
    assert_allclose(populations, row["populations"], rtol=1e-7)
    assert lf.entropy(rho) == pytest.approx(row["entropy"], rel=1e-7)
    assert lf.purity(rho) == pytest.approx(row["purity"], rel=1e-7)


def branching_populations(N, rates, times):
    """Rate equations of the symmetric subspace: n₂(n_k + 1)·rate_k from level 2 into level k."""
    size = N + 1
    lower = np.indices((size, size)).reshape(2, -1)
    upper = (N - lower.sum(axis=0)).clip(0)
    flows = [rate * upper * (n + 1) for rate, n in zip(rates, lower, strict=True)]
    A = scipy.sparse.diags_array(
        [-sum(flows), flows[0][:-size], flows[1][:-1]], offsets=[0, -size, -1]
    )
    weights, found = np.eye(1, size**2)[0], []
    for step in np.diff(times, prepend=0):
        weights = expm_multiply(A.tocsr() * step, weights)
        found.append(lower @ weights / N)
    return np.transpose(found)


def test_cooperative_decay_into_two_ground_levels():
    N, times = 200, np.linspace(0, 0.06, 5)
    atoms = lf.Ensemble(N, 3)
    L = lf.dissipator(atoms.J(0, 2)) + 0.5 * lf.dissipator(atoms.J(1, 2))
    run = lf.evolve(L, atoms.product_state(2), times, {f"{p}": atoms.J(p, p) / N for p in (0, 1)})
    expected = branching_populations(N, [1, 0.5], times)
    assert run.info.basis == "schur"
    assert_allclose([run.expect["0"], run.expect["1"]], expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(("N", "M"), [(7, 3), (4, 4), (2, 5)])
def test_independent_emitters_stay_in_a_product_state(N, M):
    rng = np.random.default_rng(M)
    H, jump, start = random_matrix(rng, M, 0.2), random_matrix(rng, M, 0.1), random_state(rng, M)

    def final_state(atoms):
        L = lf.liouvillian(atoms.collective(H + H.conj().T), [atoms.local(jump)])
        return lf.evolve(L, atoms.product_state(start), [0, 0.5]).final_state

    atoms, one = lf.Ensemble(N, M), lf.density_matrix(final_state(lf.Ensemble(1, M)))
    assert lf.trace_distance(final_state(atoms), atoms.product_state(one)) < 1e-9
