"""The spaces that `restrict` finds, and their link with plain vectors."""

import math

import numpy as np
import pytest
import reference
from brute import random_matrix, random_state
from numpy.testing import assert_allclose

import lfops as lf
from lfops import analytic

bases = pytest.mark.parametrize("basis", ["schur", "occupation"])


@bases
@pytest.mark.parametrize(("N", "M"), [(1, 1), (5, 1), (1, 2), (100, 2), (7, 3), (4, 4), (2, 5)])
def test_the_whole_space_has_the_size_of_the_shell(N, M, basis):
    L = lf.dissipator(lf.Ensemble(N, M).J(0, M - 1))
    assert L.shape[0] == L.restrict(basis=basis).space.dim == analytic.basis_size(N, M)


@bases
@pytest.mark.parametrize(("N", "dim"), [(1, 2), (2, 4), (7, 20), (100, 2601)])
def test_a_phase_symmetry_leaves_a_quadratic_space(N, dim, basis):
    atoms, L = reference.laser(N)
    space = L.restrict(atoms.product_state("g"), basis).space
    assert (space.basis, space.subsystems) == (basis, (atoms,))
    assert space.dim == analytic.cooperative_basis_size(N) == dim


@bases
@pytest.mark.parametrize("auger", [0, 5])
@pytest.mark.parametrize("N", [1, 2, 5, 30])
def test_unreached_oscillators_are_dropped(N, auger, basis):
    model = lf.models.pumped(N, auger)
    dim = model.L.restrict(model.rho0, basis).space.dim
    assert dim == analytic.pumped_basis_size(N, bool(auger))


def test_collective_terms_keep_to_the_occupied_blocks():
    atoms = lf.Ensemble(200, 3)
    J, start = atoms.J, atoms.product_state(2)
    assert lf.dissipator(J(0, 2)).restrict(start).space.dim == 201
    assert lf.liouvillian(J(0, 2) + J(2, 0)).restrict(start).space.dim == 201**2
    assert lf.liouvillian(None, [J(0, 2), J(1, 2)]).restrict(start).space.dim == math.comb(202, 2)


@bases
def test_excitations_that_never_rise_bound_the_space(basis):
    dims = set()
    for N, cutoff in [(4, 3), (40, 10**6)]:
        atoms, mode = lf.Ensemble(N, 2), lf.Mode(cutoff)
        H = atoms.J(1, 0) @ mode.a
        L = lf.liouvillian(H + H.dag(), [mode.a, atoms.local(0, 1)])
        dims.add(L.restrict(lf.tensor(atoms.product_state(0), mode.fock(2)), basis).space.dim)
    assert len(dims) == 1


@bases
@pytest.mark.filterwarnings("ignore::lfops.CutoffWarning")
@pytest.mark.parametrize("M", [2, 3])
def test_vectors_states_and_supervectors(M, basis):
    rng = np.random.default_rng(M)
    atoms, mode = lf.Ensemble(3, M), lf.Mode(3)
    op = atoms.collective(random_matrix(rng, M, 0.2)) @ mode.a + 1j * atoms.J(0, 1) @ atoms.J(1, 1)
    rho = lf.tensor(atoms.product_state(random_state(rng, M)), mode.state(random_state(rng, 3)))
    L = lf.dissipator(op).restrict(rho, basis)
    x = L.space.vector(rho)
    assert_allclose(lf.density_matrix(L.space.state(x)), lf.density_matrix(rho), atol=1e-14)
    assert np.vdot(L.space.supervector(op), x) == pytest.approx(lf.expect(op.dag(), rho), abs=1e-12)
    assert np.vdot(L.space.supervector(1), x) == pytest.approx(1, abs=1e-13)
    assert_allclose(L.H @ L.space.supervector(1), 0, atol=1e-11)
    assert_allclose(L.space.vector(lf.dissipator(op) @ rho), L @ x, atol=1e-12)
    assert_allclose(L.space.vector(L @ rho), L @ x, atol=1e-12)
    if basis == "occupation":
        assert np.vdot(x, x) == pytest.approx(lf.purity(rho), abs=1e-14)


@bases
def test_a_state_outside_the_space_is_refused(basis):
    atoms, L = reference.laser(4)
    space = L.restrict(atoms.product_state("g"), basis).space
    with pytest.raises(ValueError, match="does not lie within"):
        space.vector(atoms.spin_coherent_state(1))
    with pytest.raises(ValueError, match="distinct subsystem"):
        space.vector(lf.Ensemble(4, ("g", "e")).product_state("g"))
