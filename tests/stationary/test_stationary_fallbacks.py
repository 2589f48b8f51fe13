"""Steady states in the smallest spaces, and what is reported when the solves fail."""

import numpy as np
import pytest
import scipy.sparse
from numerics import assert_close, lowered
from reference import driven, laser
from scipy.sparse.linalg import aslinearoperator

import lfops as lf
from lfops.krylov.gmres import Gmres
from lfops.linear.resolvent import Resolvent
from lfops.linear.sector_operator import SectorOperator
from lfops.states.state import vector_of
from lfops.stationary import long_time, null_space
from lfops.stationary.history import History, Trend

ATOMS = lf.Ensemble(3, "ge")
DOWN, UPPER = ATOMS.J("g", "e"), ATOMS.J("e", "e")


def test_a_space_of_one_state_is_its_own_steady_state():
    state = lf.steady_state(lf.dissipator(DOWN), ATOMS.product_state("g"))
    assert state.info.dimension == 1 and lf.expect(ATOMS.J("g", "g"), state) == pytest.approx(3)


def test_a_map_that_is_zero_has_many_null_vectors():
    matrix = SectorOperator(*lowered(lf.liouvillian(UPPER + ATOMS.J("g", "g"))))
    assert matrix.dim > 1 and null_space.unique(matrix, 1e-8) is None


def test_a_space_of_coherences_has_no_steady_state():
    coherence = lf.left(DOWN) @ ATOMS.product_state("e")
    with pytest.raises(ValueError, match="holds no density matrix"):
        lf.steady_state(lf.dissipator(DOWN).restrict(coherence))


def test_a_complex_rate_gives_a_complex_steady_state():
    pump = 1 + 0.5j
    L = lf.dissipator(ATOMS.local("g", "e")) + pump * lf.dissipator(ATOMS.local("e", "g"))
    with pytest.warns(UserWarning, match="does not keep the state Hermitian"):
        state = lf.steady_state(L)
    assert lf.expect(UPPER, state) == pytest.approx(3 * pump / (1 + pump))


def test_periodic_decay_into_two_levels_has_many_steady_states():
    atoms = lf.Ensemble(2, "gem")
    L = lf.dissipator(atoms.local("g", "e"), lambda t: 2 + np.cos(2 * np.pi * t))
    with pytest.raises(lf.NonUniqueSteadyStateError, match="more than one steady state"):
        lf.steady_state(L + lf.dissipator(atoms.local("m", "e")), period=1)


def test_a_periodic_state_is_not_returned_if_gmres_fails(monkeypatch):
    solve = Gmres.solve
    monkeypatch.setattr(Gmres, "solve", lambda *given: solve(*given, most=1))
    L = lf.dissipator(ATOMS.local("g", "e"), lambda t: 2 + np.cos(2 * np.pi * t))
    with pytest.raises(lf.ConvergenceError, match=r"did not converge.*estimated error inf"):
        lf.steady_state(L + lf.dissipator(DOWN.dag()), period=1)


def test_a_foreign_operator_needs_a_start():
    with pytest.raises(ValueError, match="no trace to normalise by"):
        lf.steady_state(aslinearoperator(np.array([[-1.0, 1], [1, -1]])))


def test_a_foreign_vector_that_grows_for_ever_has_no_limit():
    growth = aslinearoperator(scipy.sparse.csr_array([[0.0, 1], [0, 0]]))
    with pytest.raises(lf.ConvergenceError, match="cannot be preconditioned"):
        lf.steady_state(growth, np.array([0.0, 1]))


def test_a_window_that_covers_everything_discards_nothing():
    atoms = lf.Ensemble(5, "ge")
    L = lf.liouvillian(None, [atoms.local("g", "e"), (atoms.local("e", "g"), 2)])
    state = lf.steady_state(L, window=True)
    assert state.info.discarded_weight == 0 and "window" in state.info.method
    assert lf.expect(atoms.J("e", "e"), state) == pytest.approx(10 / 3)


def test_faces_without_points_are_no_traps():
    """One emitter has one spin, so some faces of its lattice have no point a step inside."""
    atom, L = laser(1)
    state = lf.steady_state(L, window=True)
    assert lf.expect(atom.J("e", "e"), state) == pytest.approx(0.5 / (0.5 + 2))


def fail(monkeypatch):
    """From now on, every linear solve reports that it has not converged."""
    solve = Resolvent.solve
    monkeypatch.setattr(Resolvent, "solve", lambda *given: solve(*given)._replace(converged=False))


def test_a_scan_keeps_nothing_of_a_failed_solve(monkeypatch):
    matrix = SectorOperator(*lowered(driven(3)[1]))
    resolvent, trend = Resolvent(matrix, 0, complex, traceless=True), Trend()
    assert trend.solve(resolvent, None, 1e-10, resolvent.reference).converged
    fail(monkeypatch)
    assert not trend.solve(resolvent, None, 1e-10, resolvent.reference).converged
    assert len(trend._past) == 1
    (history := History(matrix.subspace)).note(None, False, 50)
    assert history.take_smoother() is None


def test_a_random_vector_that_is_not_removed_in_time_gives_no_rate(monkeypatch):
    monkeypatch.setattr(null_space, "_MOST_ROUNDS", 0)
    with pytest.raises(lf.ConvergenceError, match="estimated error inf"):
        lf.steady_state(driven(3)[1])


def relaxation(L, rho0):
    matrix = SectorOperator(*lowered(L, rho0))
    x0 = vector_of(rho0, matrix.subspace)
    return long_time._Relaxation(matrix, x0, 1e-4 * matrix.scale, 1e-8, 0)


def test_a_relaxation_whose_solves_fail_has_an_infinite_error(monkeypatch):
    fail(monkeypatch)
    with pytest.raises(lf.ConvergenceError, match="estimated error inf"):
        lf.steady_state(lf.dissipator(DOWN), ATOMS.product_state(np.eye(2) / 2))
    assert relaxation(lf.dissipator(DOWN), ATOMS.product_state("e"))._entry_by_entry(True) == np.inf


def test_a_source_of_trace_never_settles():
    matrix = SectorOperator(*lowered(lf.dissipator(DOWN), ATOMS.product_state("e")))
    source = vector_of(ATOMS.product_state("e"), matrix.subspace).real
    assert not long_time.long_time_average(matrix, 0 * source, 1e-8, source).error < 1


def test_a_drain_that_outlasts_the_steps_is_an_error(monkeypatch):
    monkeypatch.setattr(long_time, "_MOST_STEPS", 1)
    assert relaxation(lf.dissipator(DOWN), ATOMS.product_state("e"))._entry_by_entry(True) == np.inf


def test_sector_by_sector_the_empty_ones_stay_empty():
    """No tolerance is met by all sectors together, so each is solved on its own."""
    atoms = lf.Ensemble(4, "ge")
    down = atoms.J("g", "e")
    matrix = SectorOperator(*lowered(lf.liouvillian(None, [down, (down.dag(), 0.5)])))
    x0 = vector_of(atoms.product_state("e"), matrix.subspace)
    x = long_time.long_time_state(matrix, x0, 1e-16).x
    assert_close(np.sort(abs(x))[::-1], np.pad(2.0 ** np.arange(4, -1, -1) / 31, (0, len(x) - 5)))
