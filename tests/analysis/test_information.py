"""Entropy, purity and distances, where the blocks' multiplicities matter."""

from dataclasses import astuple

import numpy as np
import pytest
from brute import random_state
from scipy.special import entr

import lfops as lf


def pumped_steady_state(N, basis="auto"):
    atoms = lf.Ensemble(N, 2)
    L = lf.liouvillian(None, [atoms.local(0, 1), (atoms.local(1, 0), 2)])
    return lf.steady_state(L, basis=basis)


def one_entropy(matrix):
    return entr(np.linalg.eigvalsh(matrix).clip(0)).sum()


@pytest.mark.parametrize("basis", ["schur", "occupation"])
def test_blocks_count_with_their_multiplicities(basis):
    rho = pumped_steady_state(4, basis)
    assert lf.entropy(rho) == pytest.approx(2.546057, abs=1e-6)
    assert lf.purity(rho) == pytest.approx(0.095260, abs=1e-6)
    assert lf.eigenvalues(rho).multiplicities.sum() == 16


def test_multiplicities_do_not_overflow():
    assert lf.entropy(pumped_steady_state(80)) == pytest.approx(50.9211, abs=1e-4)


@pytest.mark.parametrize(("N", "M"), [(1, 2), (5, 2), (300, 2), (12, 3), (5, 4)])
def test_pure_product_states_have_no_entropy(N, M):
    rho = lf.Ensemble(N, M).product_state(random_state(np.random.default_rng(N), M, "pure"))
    assert 0 <= lf.entropy(rho) < 1e-11
    assert lf.purity(rho) == pytest.approx(1, abs=1e-11)


@pytest.mark.parametrize(
    ("N", "M", "kind"),
    [
        (2000, 2, "diagonal"),
        (300, 3, "diagonal"),
        (60, 2, "mixed"),
        (10, 3, "mixed"),
        (4, 4, "mixed"),
        pytest.param(20, 3, "mixed", marks=pytest.mark.slow),
    ],
)
def test_the_entropy_of_a_product_state_is_extensive(N, M, kind):
    matrix = random_state(np.random.default_rng(0), M, kind)
    rho = lf.Ensemble(N, M).product_state(matrix)
    assert lf.entropy(rho) == pytest.approx(N * one_entropy(matrix), rel=1e-9)


def test_purity_and_fidelity_of_product_states_are_powers():
    atoms = lf.Ensemble(200, 2)
    p, q = np.array([0.3, 0.7]), np.array([0.35, 0.65])
    a, b = atoms.product_state(np.diag(p)), atoms.product_state(np.diag(q))
    assert lf.purity(a) == pytest.approx((p @ p) ** 200, rel=1e-10, abs=0)
    assert lf.fidelity(a, b) == pytest.approx(np.sqrt(p * q).sum() ** 200, rel=1e-10)


def test_fisher_information_meets_the_known_limits():
    atoms = lf.Ensemble(100, 2)
    z, x = atoms.J(1, 1), (atoms.J(0, 1) + atoms.J(1, 0)) / 2
    assert lf.fisher_information(atoms.spin_coherent_state(np.pi / 2), z) == pytest.approx(100)
    assert lf.fisher_information(atoms.ghz_state(), z) == pytest.approx(100**2)
    assert lf.fisher_information(atoms.dicke_state(50), x) == pytest.approx(100 * 102 / 2)
    assert lf.fisher_information(atoms.dicke_state(50), z) == 0
    thermal = atoms.product_state(np.diag([0.8, 0.2]))
    assert lf.fisher_information(thermal, x) == pytest.approx(100 * 0.6**2, rel=1e-9)


@pytest.mark.parametrize("noise", [-1e-12, 1e-12j])
def test_fisher_information_ignores_a_block_of_mere_noise(noise):
    atoms = lf.Ensemble(3, 2)
    space = lf.left(atoms.J(0, 1)).restrict().space
    x = space.vector(atoms.dicke_state(1))
    # The two diagonal entries of the block j = 1/2, which a symmetric state leaves empty.
    symmetric = sum(space.vector(atoms.dicke_state(n)) for n in range(4))
    empty = np.flatnonzero(space.supervector(1) - symmetric)
    x[empty] = noise, 1e-23
    found = lf.fisher_information(space.state(x), (atoms.J(0, 1) + atoms.J(1, 0)) / 2)
    assert found == pytest.approx(7, abs=1e-9)


def test_check_state_measures_each_defect():
    atoms = lf.Ensemble(3, 2)
    ground, excited = atoms.product_state(0), atoms.product_state(1)
    assert lf.check_state(atoms.ghz_state())
    assert astuple(lf.check_state(1.5 * ground))[:3] == pytest.approx((0.5, 0, 0))
    assert astuple(lf.check_state(1.25 * ground - 0.25 * excited))[:3] == pytest.approx(
        (0, 0, 0.25)
    )
    skew = lf.check_state(excited + 0.01 * (lf.left(atoms.J(0, 1)) @ excited))
    assert not skew
    assert skew.hermiticity_error == pytest.approx(0.01 * 3**0.5)
