"""A Liouvillian remembers its Hamiltonian and its jumps."""

import math
import pickle

import numpy as np
import pytest
from brute import random_matrix
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator

import lfops as lf

ATOMS, MODE = lf.Ensemble(2, 3), lf.Mode(4)
STEPS = {
    "sum": lambda L, M: L + M,
    "difference": lambda L, M: L - 0.3 * M,
    "scaling": lambda L, M: 2.5 * L / 3,
    "sign": lambda L, M: -L,
    "modulation": lambda L, M: L.modulated(math.cos) + M,
    "builtin sum": lambda L, M: sum([L, M, L]),
    "time": lambda L, M: L.at(0.7),
    "ordering": lambda L, M: L.normal_ordered(),
    "pickling": lambda L, M: pickle.loads(pickle.dumps(L)),
}


def model(rng):
    V = ATOMS.collective(random_matrix(rng, 3, 0.1)) @ MODE.a
    jumps = [
        (V, 0.4),
        ATOMS.local(random_matrix(rng, 3, 0.1)).modulated(math.sin),
        (MODE.a, math.exp),
    ]
    return lf.liouvillian(V + V.dag(), jumps[: rng.integers(1, 4)])


@pytest.mark.filterwarnings("ignore:the rate .* is negative")
@settings(max_examples=30)
@given(st.integers(0, 99), st.lists(st.sampled_from(sorted(STEPS)), min_size=1, max_size=3))
def test_the_parts_give_the_whole_again(seed, steps):
    rng = np.random.default_rng(seed)
    L = model(rng)
    for step in steps:
        L = STEPS[step](L, model(rng))
    assert isinstance(L, lf.Superoperator)
    assert lf.liouvillian(L.hamiltonian, L.jumps) == L


def test_jumps_are_the_users_own_with_their_total_rates():
    a, local = MODE.a, ATOMS.local(0, 1)
    L = (
        2 * lf.liouvillian(a + a.dag(), [(a, 0.5), local])
        + lf.dissipator(a)
        - lf.dissipator(local, 2)
    )
    ((jump, rate),) = L.jumps
    assert (jump is a, rate) == (True, 2)
    assert L.hamiltonian == 2 * (a + a.dag())
    assert L.modulated(lambda t: t * t).jumps[0][1](3.0) == 18


def test_a_matrix_of_rates_gives_its_eigenvectors():
    rng = np.random.default_rng(0)
    A, B = random_matrix(rng, 3), random_matrix(rng, 3)
    L = ATOMS.dissipator(np.multiply.outer(A, A.conj()) + np.multiply.outer(B, B.conj()))
    assert len(L.jumps) == 2
    difference = (lf.liouvillian(L.hamiltonian, L.jumps) - L).to_sparse()
    assert abs(difference).max() < 1e-13


@pytest.mark.parametrize(
    "change",
    [
        lambda L: 1j * L,
        lambda L: L @ L,
        lambda L: L + 1,
        lambda L: L.H,
        lambda L: L + lf.left(MODE.a),
    ],
)
def test_other_maps_have_no_such_form(change):
    L = change(lf.dissipator(MODE.a))
    assert (L.hamiltonian, L.jumps) == (None, None)


def test_one_that_depends_on_time_is_a_superoperator_without_a_matrix():
    L = lf.dissipator(MODE.a, math.exp)
    assert isinstance(L, lf.Superoperator) and not isinstance(L, LinearOperator)
    assert isinstance(L.at(1), LinearOperator)
