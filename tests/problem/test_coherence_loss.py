"""The rate that the jumps guarantee in a charged sector, beside that sector's spectrum."""

import numpy as np
import pytest
from brute import random_matrix
from hypothesis import given, settings
from hypothesis import strategies as st

import lfops as lf
from lfops.problem.coherence_loss import least_rates
from lfops.problem.problem import NoState, prepare


def bounds_and_rates(L):
    problem = prepare(L, NoState.ALL_SECTORS, "auto", 1e-8)
    subspace, (_, forms, *_, mixes) = problem.subspace, problem.symmetries
    charges = subspace.points(np.arange(subspace.dim)) @ forms.T
    names, A = np.unique(charges, axis=0), L.restrict().to_sparse().toarray()
    members = [(charges == name).all(axis=1) for name in names]
    rates = [-np.linalg.eigvals(A[inside][:, inside]).real.max() for inside in members]
    return least_rates(problem.equation.polynomial, subspace.joint, mixes, names), np.array(rates)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([(2, 4, 4), (3, 2, 3), (2, 1, 7)]))
def test_no_mode_is_slower_than_the_bound(seed, sizes):
    rng, (M, N, cutoff) = np.random.default_rng(seed), sizes
    atoms, mode = lf.Ensemble(N, M), lf.Mode(cutoff)
    V = 10 ** rng.uniform(-1, 2) * np.exp(2j) * atoms.J(1, 0) @ mode.a
    H = V + V.dag() + rng.normal() * atoms.J(1, 1) ** 2
    jumps = [(1 - 2j) * mode.a, mode.a.dag(), atoms.J(0, 1), atoms.local(1, 1)]
    jumps += [atoms.local(random_matrix(rng, M, 0.0)) for _ in range(3)]
    rated = [(jump, 10 ** rng.uniform(-2, 2)) for jump in jumps if rng.random() < 0.7]
    bounds, rates = bounds_and_rates(lf.liouvillian(H, rated))
    assert (bounds <= rates + 1e-9).all()


def test_a_charge_is_lost_no_faster_than_where_it_hides_best():
    atoms, mode = lf.Ensemble(3, "ge"), lf.Mode(4)
    V, pump = atoms.J("e", "g") @ mode.a, (atoms.local("e", "g"), 6.0)
    assert not bounds_and_rates(lf.liouvillian(V + V.dag(), [pump]))[0].any()
    bounds = bounds_and_rates(lf.liouvillian(V + V.dag(), [pump, (mode.a, 2.0)]))[0]
    assert bounds == pytest.approx(np.arange(-6, 7) ** 2 / (8 * 3 / 6 + 8 * 4 / 2), rel=1e-5)
