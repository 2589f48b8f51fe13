"""The preconditioners that come after the first, and what is left when none fits."""

import numpy as np
import pytest
from numerics import assert_close, lowered, normal
from reference import driven, laser

import lfops as lf
from lfops.assembly.matrices import matrix
from lfops.linear import lu, no_jump, preconditioners, resolvent
from lfops.linear.gauss_seidel import GaussSeidel
from lfops.linear.refinement import Aim, refined
from lfops.linear.resolvent import Resolvent
from lfops.linear.sector_operator import SectorOperator


def operator(model, N, **options):
    atoms, L = model(N)
    return SectorOperator(*lowered(L, atoms.product_state("g")), **options)


def dressed(N):
    atoms, L = driven(N)
    x = atoms.J("g", "e") + atoms.J("e", "g")
    return atoms, L + lf.bath(x + atoms.J("e", "e") ** 2, x, lambda w: 1e-9 * (w > 0))


def candidates(L, budget):
    """Their names, after checking that each nearly inverts L − shift where the shift is large."""
    shift, x, names = 100 * L.scale, normal(L.dim, L.dtype), []
    for smoother in L.preconditioners.candidates(L.kernel.weights(L.dtype), shift, L.scale, budget):
        smoother(L @ x - shift * x, found := np.empty_like(x))
        assert_close(found, x, 0.05)
        names.append(smoother.name)
    return names


def test_dense_terms_end_with_the_pivoted_lu():
    L = operator(dressed, 18)
    assert L.kernel.is_dense
    assert candidates(L, 1e9)[-2:] == ["LU on 1 block", "pivoted LU on 1 block"]


def test_dense_terms_without_memory_repeat_the_no_jump_inverse():
    assert candidates(operator(dressed, 18), 1) == ["secular inverse", *["no-jump inverse"] * 8]


def test_sweeps_give_way_to_the_whole_lu_after_one_failure(monkeypatch):
    monkeypatch.setattr(preconditioners, "quick_enough", lambda nbytes: 0)
    monkeypatch.setattr(preconditioners, "_SMALLEST_BLOCK", 200)
    names = candidates(operator(laser, 100), 1e9)
    assert names[0].startswith("coarse grid")
    assert names[1:] == ["LU on 1 block", "pivoted LU on 1 block"]


def test_pivoting_is_not_offered_beyond_superlus_indices(monkeypatch):
    monkeypatch.setattr(lu, "_LARGEST_INDEX", 300 * 2601)
    assert candidates(operator(laser, 100), 1e9) == ["LU on 1 block"]


def test_superlu_is_not_given_more_than_it_can_index():
    lu.require_indices(1e7, 5e7)
    with pytest.raises(lf.TooLargeError, match=r"1e\+07 unknowns.*32-bit indices"):
        lu.require_indices(1e7, 5e7, careful=True)


@pytest.mark.parametrize(("budget", "first"), [(1e6, "coarse grid"), (4e5, "no-jump")])
def test_blocks_grow_while_they_fit(monkeypatch, budget, first):
    monkeypatch.setattr(preconditioners, "_SMALLEST_BLOCK", 100)
    names = candidates(operator(laser, 100), budget)
    counts = [int(name.split()[2]) for name in names if name.startswith("LU")]
    assert names[0].startswith(first)
    assert len(counts) > 1 and counts == sorted(set(counts), reverse=True)


def test_a_hopeless_lu_is_not_ordered():
    whole = operator(driven, 20).preconditioners.whole
    assert whole.cost(16, np.inf, 1e-9) is None and whole.last_plan is None
    assert whole.cost(16, np.inf, 1e3) is not None


def test_a_direct_solve_that_fails_is_tried_again_with_pivoting(monkeypatch):
    factor = lu.factor_both_ways

    def poor(block, shift, plan, careful):
        return factor(block, shift, plan, careful) if careful else lambda b: np.nan * b

    monkeypatch.setattr(lu, "factor_both_ways", poor)
    L = operator(driven, 4, method="direct")
    A, b = matrix(L.polynomial, L.subspace, L.subspace).toarray(), normal(L.dim, complex)
    found = Resolvent(L, 1, complex).solve(b, 1e-11)
    assert_close(found.x, np.linalg.solve(A - np.eye(L.dim), b), 1e-10)


def test_sweeps_that_diverge_leave_the_start_alone(monkeypatch):
    solver = Resolvent(operator(driven, 30, budget=4e6), 0, complex, traceless=True)
    start = solver.reference.copy()
    monkeypatch.setattr(GaussSeidel, "__call__", lambda self, r, x: np.multiply(1e9, r, out=x))
    assert np.array_equal(solver.relaxed(solver.reference), start)


def test_sweeps_that_run_out_still_bring_the_start_closer(monkeypatch):
    solver = Resolvent(L := operator(driven, 30, budget=4e6), 0, complex, traceless=True)
    monkeypatch.setattr(resolvent, "_ARRIVED", 0)
    x = solver.relaxed(solver.reference)
    assert solver.trace(x) == pytest.approx(1)
    assert np.linalg.norm(L @ x) < 0.1 * np.linalg.norm(L @ solver.reference)


def test_a_bath_gets_no_refinement_beyond_double_precision():
    solver = Resolvent(operator(dressed, 3), 0, complex, traceless=True)
    x, error = refined(solver, solver.reference, 1e-6, Aim(1e-12, 1.0, 1e-3))
    assert x is solver.reference and error == 1e-6


def test_a_matrix_that_stays_ill_conditioned_keeps_its_last_nudge(monkeypatch):
    monkeypatch.setattr(no_jump, "_WORST_CONDITION", 0)
    jordan = np.eye(4) + np.eye(4, k=1)
    values, vectors, inverse = no_jump._diagonalised(jordan)
    assert_close((vectors * values) @ inverse, jordan, 5e-3)
