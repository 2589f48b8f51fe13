"""What the search for slow modes does when its first method does not apply, or fails."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from numerics import assert_close, lowered, normal
from reference import driven
from scipy.sparse.linalg import LinearOperator

import lfops as lf
from lfops.linear.sector_operator import Lightest, SectorOperator
from lfops.spectral import exclusion, floquet, methods, poles
from lfops.spectral.dense import dense_modes
from lfops.spectral.iterative import locked_rows, slow_subspace
from lfops.spectral.modes import Query
from lfops.spectral.poles import PoleSearch
from lfops.spectral.shift_invert import Inverse, ShiftInvert
from lfops.spectral.transforms import Exhausted, ExponentialTransform

GAP = Query(1, -np.inf, True)


def dense(L, rho0=None):
    return L.restrict(rho0).to_sparse().toarray()


def dense_gap(L, rho0=None):
    rates = -scipy.linalg.eigvals(dense(L, rho0)).real
    return rates[rates > 1e-9].min()


def operator(L, rho0=None, **options):
    return SectorOperator(*lowered(L, rho0), **options)


def by_poles(matrix, query=GAP):
    return PoleSearch(matrix, query, locked_rows(matrix.subspace, True), 0)()


def test_a_map_that_does_not_keep_states_hermitian_is_not_made_real():
    mode = lf.Mode(11)
    x = mode.a + mode.a.dag()
    L = lf.left(x) + (0.3 + 1j) * lf.right(x)
    nodes = np.polynomial.hermite_e.hermegauss(11)[0]
    expected = sorted((nodes[:, None] + (0.3 + 1j) * nodes).ravel(), key=lambda z: -z.real)
    assert [m.value for m in dense_modes(operator(L), Query(5, -np.inf, False))][
        :5
    ] == pytest.approx(expected[:5])


def test_a_mode_is_pickled_with_its_vectors():
    L = driven(3)[1]
    mode = pickle.loads(pickle.dumps(dense_modes(operator(L), GAP)[0]))
    (x, y), (residual, condition) = mode.vectors(), mode.quality()
    assert_close(dense(L) @ x, mode.value * x)
    assert_close(y.conj() @ dense(L), mode.value * y.conj())
    assert residual < 1e-12 and condition == pytest.approx(np.linalg.norm(y))


def test_the_reach_of_dense_terms_covers_the_fastest_oscillation():
    """The bath is faint, so the modes turn at the differences of the energies N − 2k."""
    atoms = lf.Ensemble(18, "ge")
    x = atoms.J("g", "e") + atoms.J("e", "g")
    bath = lf.bath(x + atoms.J("e", "e") ** 2, x, lambda w: 1e-9 * (w > 0))
    matrix = operator(lf.liouvillian(x) + bath)
    assert matrix.kernel.is_dense and 36 <= exclusion.reach(matrix, -1) < 4 * 36


def diffusion(size, loss):
    """A stiff rate equation, whose slowest mode is uniform and decays at the rate ``loss``."""
    atoms = lf.Ensemble(size, "ge")
    L = lf.liouvillian(None, [atoms.J("g", "e"), atoms.J("e", "g")])
    return L - loss * lf.left(atoms.J("e", "e") ** 0), atoms.product_state("g")


@pytest.mark.parametrize(("loss", "is_excluded"), [(0.9, False), (3, True)])
def test_implicit_steps_exclude_a_stiff_rate_equation_only_if_it_decays(loss, is_excluded):
    matrix = operator(*diffusion(600, loss))
    none = np.zeros((0, matrix.dim))
    assert exclusion._by_implicit_steps(matrix, -1, none) == is_excluded
    assert exclusion.dies_out(matrix, -1, none, 0) == is_excluded


def test_implicit_steps_leave_it_undecided_without_memory():
    matrix = operator(*diffusion(600, 3), budget=1)
    assert not exclusion._by_implicit_steps(matrix, -1, np.zeros((0, matrix.dim)))


def test_nothing_is_left_once_every_mode_is_locked():
    matrix = operator(*diffusion(600, 0))
    assert exclusion._by_implicit_steps(matrix, -1, np.eye(matrix.dim))
    assert exclusion.evolves_away(matrix, -1, np.eye(matrix.dim), 0)


def test_the_exponential_of_zero_is_zero():
    matrix = operator(*diffusion(5, 0))
    assert not ExponentialTransform(Lightest(matrix), 1e6)(np.zeros(matrix.dim)).any()


def test_too_short_an_exponential_is_lengthened():
    """The modes are Legendre polynomials, with the rates l (l + 1)."""
    matrix = operator(*diffusion(150, 0))
    T = ExponentialTransform(Lightest(matrix), 1e6, first := 1 / matrix.scale)
    (x,) = slow_subspace(T, GAP, locked_rows(matrix.subspace, True))
    assert T.duration > first and np.vdot(x, matrix @ x) == pytest.approx(-2)


def test_a_pole_far_from_all_modes_cannot_separate_them():
    matrix = operator(*diffusion(3000, 0))
    with pytest.raises(Exhausted, match="did not separate the slow modes"):
        slow_subspace(ShiftInvert(matrix, 1e7 + 0j), Query(1, -np.inf, False), np.zeros((0, 3001)))


@pytest.mark.parametrize("is_adjoint", [False, True])
def test_shift_invert_iterates_where_the_factors_do_not_fit(is_adjoint):
    L, pole = driven(24)[1], 0.3 + 2j
    matrix = operator(L, budget=2.5e6)
    T, A = ShiftInvert(matrix, pole), L.restrict().to_sparse()
    assert T._factors is None
    if is_adjoint:
        T, A, pole = T.adjoint(), A.conj().T, pole.conjugate()
    y = T(x := normal(matrix.dim, complex))
    assert_close(A @ y - pole * y, x, 1e-10)


def test_useless_factors_give_way_to_iteration():
    L = driven(5)[1]
    T = ShiftInvert(matrix := operator(L), 2j)
    T._factors = matrix.preconditioners.whole.factor(50.0)
    x = normal(matrix.dim, complex)
    assert_close(T(x), np.linalg.solve(dense(L) - 2j * np.eye(matrix.dim), x), 1e-10)


def test_a_solve_at_an_eigenvalue_that_fails_is_reported():
    T = ShiftInvert(matrix := operator(driven(5)[1]), 2j)
    T._factors = None
    with pytest.raises(Exhausted, match="a linear solve failed"):
        T(np.full(matrix.dim, np.nan, complex))


def test_loose_solves_find_the_slowest_mode_of_a_rate_equation():
    matrix = operator(*diffusion(200, 0.25))
    T = Inverse(matrix, 0.0)
    T._factors = None
    (x,) = slow_subspace(T, Query(1, -np.inf, False), np.zeros((0, matrix.dim)))
    assert_close(abs(x), np.full(201, 201**-0.5), 1e-7)


def test_poles_refuse_a_sector_with_two_steady_states():
    atoms = lf.Ensemble(4, "ge")
    down = atoms.J("g", "e")
    with pytest.raises(Exhausted, match="a mode is undamped"):
        by_poles(operator(lf.liouvillian(down + down.dag(), [down])))


def test_poles_find_the_steady_state_alone():
    L = driven(6)[1]
    pairs = by_poles(operator(L), Query(1, -np.inf, False))
    assert len(pairs.values) == 1 and abs(dense(L) @ pairs.right[0]).max() < 1e-10


def test_poles_search_both_half_axes_of_a_sector_of_coherences():
    """⟨a⟩ of a thermal mode decays at half the net loss, and turns at the mode's frequency."""
    mode = lf.Mode(30)
    L = lf.liouvillian(3 * mode.a.dag() @ mode.a, [mode.a, (mode.a.dag(), 0.1)])
    matrix = operator(L, lf.left(mode.a.dag()) @ mode.fock(0))
    assert by_poles(matrix).values == pytest.approx([-0.45 - 3j])


def test_poles_give_up_if_more_modes_are_wanted_than_there_are():
    mode = lf.Mode(2)
    with pytest.raises(Exhausted, match="too close together"):
        by_poles(operator(lf.dissipator(mode.a), mode.fock(1)), Query(3, -np.inf, True))


def test_poles_give_up_on_a_crowd_of_modes():
    atoms = lf.Ensemble(400, "ge")
    L = lf.liouvillian(None, [atoms.J("g", "e"), atoms.J("e", "g")])
    matrix = operator(1e-6 * L - lf.left(atoms.J("e", "e") ** 0), atoms.product_state("g"))
    with pytest.raises(Exhausted, match="too close together"):
        PoleSearch(matrix, GAP, np.zeros((0, matrix.dim)), 0)()


def test_poles_give_up_when_too_many_are_needed(monkeypatch):
    atoms = lf.Ensemble(12, "ge")
    L = lf.liouvillian(300 * (atoms.J("g", "e") + atoms.J("e", "g")), [atoms.local("g", "e")])
    assert by_poles(operator(L)).values.real.max() == pytest.approx(-0.5)
    monkeypatch.setattr(poles, "_MOST_POLES", 1)
    with pytest.raises(Exhausted, match="too many modes are weakly damped"):
        by_poles(operator(L))


def exhausted(*_):
    raise Exhausted("it was made to fail")


def test_modes_near_a_point_come_from_the_dense_matrix_if_iteration_fails(monkeypatch):
    monkeypatch.setattr(methods, "_by_shift_invert", exhausted)
    L, rho0 = diffusion(250, 0)
    found = lf.spectrum(L, 2, near=-29, rho0=rho0)
    assert found.info.method == "dense" and found.eigenvalues == pytest.approx([-30, -20])
    monkeypatch.setattr(methods, "DENSE_LIMIT", 100)
    with pytest.raises(lf.ConvergenceError, match="spectrum did not converge: it was made to fail"):
        lf.spectrum(L, 2, near=-29, rho0=rho0)


def test_an_iteration_that_misses_tol_is_the_last_resort(monkeypatch):
    L, rho0 = diffusion(250, 0)
    with pytest.warns(lf.AccuracyWarning):
        assert lf.spectrum(L, 1, near=-29, rho0=rho0, tol=1e-14).info.method == "dense"
    monkeypatch.setattr(methods, "DENSE_LIMIT", 100)
    with pytest.warns(lf.AccuracyWarning):
        found = lf.spectrum(L, 1, near=-29, rho0=rho0, tol=1e-14)
    assert found.info.method == "shift-invert Arnoldi" and found.eigenvalues == pytest.approx([-30])


def test_an_undamped_coherence_is_not_taken_for_the_gap():
    """A qubit without loss, beside a rate equation: its coherence has the same rates."""
    (L, rho0), qubit = diffusion(250, 0), lf.Ensemble(1, "ge")
    L += lf.liouvillian(qubit.J("e", "e"))
    start = lf.tensor(rho0, lf.left(qubit.J("e", "g")) @ qubit.product_state("g"))
    found = lf.gap(L.restrict(start))
    assert found == pytest.approx(2) and found.info.method != "Arnoldi on the resolvent"


def test_a_large_foreign_operator_needs_its_adjoint():
    rates = np.arange(300.0)
    with pytest.raises(TypeError, match=r"cannot be judged without L\.rmatvec"):
        lf.gap(LinearOperator((300, 300), lambda x: -rates * x, dtype=float))


def test_the_search_ends_once_all_other_sectors_are_bounded():
    mode = lf.Mode(30)
    n = mode.a.dag() @ mode.a
    found = lf.spectrum(lf.liouvillian(n, [mode.a, (n, 50)]), 3)
    assert found.eigenvalues == pytest.approx([0, -1, -2]) and found.info.sectors_solved == 1


def modulated_decay():
    """Each emitter's coherence decays at half the mean rate, whatever the modulation."""
    atoms = lf.Ensemble(2, "ge")
    return lf.dissipator(atoms.local("g", "e"), lambda t: 1 + np.cos(2 * np.pi * t))


def test_the_map_of_a_smooth_period_is_assembled_by_columns(monkeypatch):
    monkeypatch.setattr(floquet, "both_sides", exhausted)
    found = lf.gap(modulated_decay(), period=1)
    assert found == pytest.approx(0.5) and found.info.method == "dense map over a period"


def test_a_period_too_large_to_assemble_reports_the_failure(monkeypatch):
    monkeypatch.setattr(floquet, "both_sides", exhausted)
    monkeypatch.setattr(floquet, "DENSE_LIMIT", 1)
    with pytest.raises(lf.ConvergenceError, match="gap did not converge: it was made to fail"):
        lf.gap(modulated_decay(), period=1)
