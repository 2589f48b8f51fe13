"""Each preconditioner beside its dense formula. A wrong one would only cost iterations."""

import itertools

import numpy as np
import pytest
from numerics import assert_close, lowered, normal
from reference import driven, lambda_system, laser

import lfops as lf
from lfops.assembly.matrices import build_kernel, matrix
from lfops.lattice.layouts import left_rank
from lfops.linear import partition, preconditioners
from lfops.linear.coarse import CoarseGrid, interpolation, rate_frequency
from lfops.linear.gauss_seidel import GaussSeidel
from lfops.linear.lu import factor
from lfops.linear.no_jump import NoJumpInverse
from lfops.linear.whole import WholeLU


def rate_equation(N):
    atoms, L = laser(N)
    return lowered(L, atoms.product_state("g"))


def label_depth(subspace):
    return left_rank(subspace.polytope, subspace.joint.labels)


def shifted(polynomial, subspace, shift):
    return matrix(polynomial, subspace, subspace).toarray() - shift * np.eye(subspace.dim)


@pytest.mark.parametrize("has_coarse", [False, True])
@pytest.mark.parametrize("count", [1, 2, 100])
def test_gauss_seidel_sweeps_up_and_down(count, has_coarse):
    polynomial, subspace = lowered(driven(7)[1])
    kernel, shift = build_kernel(polynomial, subspace), 0.4 + 2j
    natural = partition.boundaries(subspace, kernel, label_depth(subspace))
    assert sorted(np.diff(kernel.start[natural])) == [4, 16, 36, 64]
    edges = partition.coarsened(natural, kernel.start, 1, count)
    assert len(edges) - 1 == -(-4 // count)
    A, weights = shifted(polynomial, subspace, shift), kernel.weights(complex)
    parts = [slice(*ends) for ends in itertools.pairwise(kernel.start[edges])]
    solvers = [factor(kernel.assembled(weights)[part, part], shift) for part in parts]
    coarse = (lambda r: 0.01 * r[::-1]) if has_coarse else None
    r, found = normal(len(A), complex), np.full(len(A), np.nan, complex)
    GaussSeidel("", kernel, weights, shift, edges, solvers, coarse)(r, found)
    block = np.repeat(np.arange(len(parts)), np.diff(kernel.start[edges]))
    x = np.linalg.solve(A * (block[:, None] >= block), r)
    x += coarse(r - A @ x) if has_coarse else 0
    x += np.linalg.solve(A * (block[:, None] <= block), r - A @ x)
    assert_close(found, x)


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize(("N", "M"), [(5, 2), (3, 3)])
@pytest.mark.parametrize("is_mirrored", [False, True])
def test_the_no_jump_inverse_is_exact_without_jumps(N, M, is_mirrored, adjoint):
    atoms, shift = lf.Ensemble(N, M), 0.3 + 0.7j
    A, B = (atoms.collective(x - 3 * np.eye(M)) for x in normal((2, M, M), complex))
    between = lf.left(A) + lf.right(A.dag() if is_mirrored else B)
    polynomial, subspace = lowered(between + lf.left(B) @ lf.right(B.dag()))
    dense = shifted(lowered(between)[0], subspace, 0)
    dense = (dense.conj().T if adjoint else dense) - shift * np.eye(len(dense))
    kernel, inverse = (
        build_kernel(polynomial, subspace),
        NoJumpInverse(polynomial, subspace, shift, adjoint),
    )
    edges = kernel.start[partition.boundaries(subspace, kernel, label_depth(subspace))]
    for first, last in ((0, subspace.dim), *itertools.pairwise(edges)):
        r = normal(last - first, complex)
        assert_close(dense[first:last, first:last] @ inverse.solver(first, last)(r), r, 1e-9)


def test_the_no_jump_inverse_survives_a_dark_state_and_a_defective_matrix():
    atoms = lf.Ensemble(3, "ge")
    down, r = atoms.J("g", "e"), normal(20)
    polynomial, subspace = lowered(lf.dissipator(down))
    x = NoJumpInverse(polynomial, subspace, 0, False).solver(0, 20)(r)
    assert x.dtype == float and abs(x).max() < 1e6
    polynomial, subspace = lowered(lf.left(down) + lf.right(down.dag()))
    x = NoJumpInverse(polynomial, subspace, 5, False).solver(0, 20)(r)
    assert_close(shifted(polynomial, subspace, 5) @ x, r, 0.1)


@pytest.mark.parametrize("spacing", [2, 4])
def test_interpolation_is_multilinear(spacing):
    subspace = rate_equation(21)[1]
    P, z = (
        interpolation(subspace, spacing)[0].toarray(),
        subspace.layout.unrank(np.arange(subspace.dim)),
    )
    around = spacing * (z[:, None] // spacing + np.array([[0, 0], [0, 1], [1, 0], [1, 1]]))
    nodes = np.unique(around.reshape(-1, 2), axis=0)
    hats = (1 - abs(z[:, None] - nodes) / spacing).clip(0).prod(axis=2)
    assert_close(P, hats[:, hats.any(axis=0)])
    assert (spacing * interpolation(subspace, spacing)[1] == nodes[hats.any(axis=0)]).all()


@pytest.mark.parametrize("shift", [3.0, 3 + 5j])
def test_the_coarse_grid_solves_for_what_it_can_represent(shift):
    polynomial, subspace = rate_equation(24)
    kernel, P = build_kernel(polynomial, subspace), interpolation(subspace, 4)[0]
    x = P @ normal(P.shape[1], type(shift))
    coarse = CoarseGrid(subspace, kernel, kernel.weights(type(shift)), shift, 1e-3, 4)
    r = shifted(polynomial, subspace, shift) @ x
    assert_close(coarse(r if shift.imag else r.real), x, 1e-7)


def test_only_rate_equations_have_a_frequency():
    (atoms, L), X = laser(6), lf.Ensemble(6, "ge").J("g", "e")
    polynomial, populations = lowered(L, atoms.product_state("g"))
    assert rate_frequency(build_kernel(polynomial, populations)) == 0
    turning = lowered(L + 2j * lf.left(atoms.J("g", "g") + atoms.J("e", "e")))[0]
    assert rate_frequency(build_kernel(turning, populations)) == pytest.approx(12)
    for other in (
        driven(6)[1],
        lambda_system(2)[1],
        L + lf.liouvillian(atoms.J("e", "e")),
        -lf.dissipator(X),
    ):
        assert rate_frequency(build_kernel(*lowered(other))) is None


def test_sweeps_go_on_if_the_whole_lu_does_not_fit_after_all(monkeypatch):
    atoms, L = driven(30)[:2]
    expected = lf.expect(atoms.J("e", "e"), lf.steady_state(L))
    monkeypatch.setattr(WholeLU, "cost", lambda *_: None)
    monkeypatch.setattr(preconditioners, "_STUBBORN", 1e-9)
    assert lf.expect(atoms.J("e", "e"), lf.steady_state(L)) == pytest.approx(expected, rel=1e-8)
