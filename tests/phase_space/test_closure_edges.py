"""The closures where nothing moves, everything diverges, or the equations are many or stiff."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from scipy.sparse.linalg import ArpackNoConvergence

import lfops as lf
from lfops import phase_space as ps
from lfops.phase_space import newton, regression, settling
from lfops.phase_space.motion import Stride
from lfops.phase_space.system import Hierarchy, MomentEquations
from lfops.problem.equation import MasterEquation


def system_of(L, rho0, order=1):
    return MomentEquations(Hierarchy(MasterEquation(L, "auto"), rho0, order))


def test_a_dark_state_has_no_unknowns():
    atoms = lf.Ensemble(5)
    L, dark, n = lf.dissipator(atoms.local(0, 1)), atoms.product_state(0), atoms.J(0, 0)
    run = ps.cumulants(L, dark, [0, 1], [n, n @ n])
    assert run.info.dimension == 0
    assert [run.expect[k].tolist() for k in (0, 1)] == [[5, 5], [25, 25]]
    assert lf.expect(n @ n, ps.steady_state(L, dark)) == 25
    assert ps.cumulants(L, atoms.product_state(1), [2, 2], [n]).expect[0].tolist() == [0, 0]


def test_an_amplifier_diverges_at_second_order():
    mode = lf.Mode(5)
    a, vacuum = mode.a, mode.coherent(0)
    L = lf.dissipator(a.dag())
    with pytest.raises(lf.ConvergenceError, match=r"cumulants diverged at t = 23\d"):
        ps.cumulants(L, vacuum, [0, 300], tol=1e-4)
    with pytest.warns(lf.AccuracyWarning, match="error cannot be estimated: .* diverged"):
        run = ps.mean_field(L, vacuum, [0, 300], [a], tol=1e-4, estimate_error=True)
    assert run.info.errors[0].tolist() == [np.inf] * 2
    with pytest.warns(lf.AccuracyWarning) as caught:
        rho = ps.steady_state(L, order=1, estimate_error=True)
    assert (rho.info.error, rho.info.next_order) == (np.inf, None)
    assert "is unstable" in str(caught[0].message)
    assert "error cannot be estimated" in str(caught[1].message)
    # The only root, ⟨a†a⟩ = −1, is no state.
    assert ps.fixed_points(L, starts=1) == []


def test_a_true_instability_beside_a_conserved_spin_is_no_plateau():
    atoms, mode = lf.Ensemble(1000), lf.Mode(5)
    L = lf.liouvillian(None, [(atoms.J(1, 1), 4), mode.a.dag()])
    start = lf.tensor(atoms.product_state([[0.5, 0], [0, 0.5]]), mode.coherent(0))
    with pytest.raises(lf.ConvergenceError, match="diverged"):
        ps.steady_state(L + lf.dissipator(atoms.J(0, 1) + atoms.J(1, 0)), start, tol=1e-4)


def test_a_field_that_grows_in_proportion_to_time():
    mode = lf.Mode(5)
    L = lf.liouvillian(mode.a + mode.a.dag())
    run = ps.mean_field(L, mode.coherent(0), [0, 3], [mode.a], max_step=0.01)
    assert run.expect[0][1] == pytest.approx(-3j)
    with pytest.raises(lf.ConvergenceError, match="neither rest nor a period"):
        ps.steady_state(L, order=1)


def test_what_only_turns_with_a_charge_is_not_at_rest():
    mode = lf.Mode(9)
    with pytest.raises(lf.ConvergenceError, match="frame that rotates") as caught:
        ps.steady_state(lf.liouvillian(4 * mode.a.dag() @ mode.a), mode.coherent(0.1), order=1)
    assert caught.value.best.info.period == pytest.approx(np.pi / 2)


def test_a_motion_that_is_too_slow_to_follow_names_its_doubt(monkeypatch):
    monkeypatch.setattr(settling, "_MOST_STEPS", 100)
    mode = lf.Mode(5)
    a = mode.a
    H = a.dag() @ a + a.dag() @ a.dag() @ a @ a / 2 + 2 * (a + a.dag())
    with pytest.warns(lf.AccuracyWarning, match="had not yet settled"):
        rho = ps.steady_state(lf.liouvillian(H, [(a, 1e-5)]), order=1)
    assert lf.expect(a, rho) == pytest.approx(-1, abs=1e-5)
    with pytest.raises(lf.ConvergenceError, match="neither rest nor a period"):
        ps.steady_state(lf.liouvillian(H, [(a.dag(), 1e-5)]), order=1)


def test_a_mean_field_that_keeps_its_spin_gives_no_warning():
    atoms = lf.Ensemble(100)
    Jm = atoms.J(0, 1)
    rho = ps.steady_state(lf.dissipator(Jm), atoms.product_state([0.6, 0.8]), order=1)
    assert lf.expect(atoms.J(0, 0), rho) == pytest.approx(100)


def test_rounding_in_a_fixed_point_is_reported(monkeypatch):
    exact = settling.newton
    monkeypatch.setattr(settling, "newton", lambda *x: exact(*x)._replace(error=5e-7))
    with pytest.warns(lf.AccuracyWarning, match="a relative error of 5e-07"):
        ps.steady_state(lf.dissipator(lf.Ensemble(3).local(0, 1)))


def test_a_stiff_equation_that_does_not_keep_hermiticity():
    atoms = lf.Ensemble(3)
    A, up = atoms.J(1, 0) + 0.5 * atoms.J(0, 1), atoms.product_state(1)
    L = -100j * (lf.left(A) - lf.right(A)) + lf.dissipator(atoms.local(0, 1), 1e4)
    read = [atoms.J(0, 1), atoms.J(1, 0)]
    with pytest.warns(UserWarning, match="Hermitian"):
        run, rho = ps.mean_field(L, up, [0, 3], read), ps.steady_state(L, order=1)
    # With s = ⟨σ_11⟩ at rest, 1e4 s = 2 (1 − 2s).
    exact = 3 * 0.02j * (1 - 4 / (1e4 + 4)) * np.array([-1, 0.5])
    assert [run.expect[k][1] for k in (0, 1)] == pytest.approx(exact, rel=1e-6)
    assert [lf.expect(x, rho) for x in read] == pytest.approx(exact, rel=1e-9)
    assert run.info.applications < 1e4


def chain(count, rates):
    """Hopping modes, and the matrix of their mean field."""
    modes = [lf.Mode(9) for _ in range(count)]
    a = [mode.a for mode in modes]
    H = sum(x.dag() @ y for x, y in itertools.pairwise(a))
    drift = -1j * (np.eye(count, k=1) + np.eye(count, k=-1)) - np.diag(rates) / 2
    return modes, lf.liouvillian(H + H.dag(), list(zip(a, rates, strict=True))), drift


def test_many_stiff_equations():
    modes, L, drift = chain(76, [0.1, 0.1, 1e5, *[0.1] * 73])
    start = lf.tensor(modes[0].coherent(0.1), *(mode.coherent(0) for mode in modes[1:]))
    run = ps.mean_field(L, start, [0, 1], [modes[1].a], tol=1e-6)
    assert run.expect[0][1] == pytest.approx(0.1 * scipy.linalg.expm(drift)[1, 0], rel=1e-5)
    assert (run.info.dimension, run.info.applications < 1e4) == (152, True)


def test_a_jacobian_too_large_for_all_its_eigenvalues(monkeypatch):
    monkeypatch.setattr(newton, "LARGEST_DENSE", 20)
    modes, L, drift = chain(5, np.linspace(1, 3, 5))
    L += lf.dissipator(modes[0].a.dag(), 0.5)
    drift[0, 0] += 0.25
    exact = scipy.linalg.solve_continuous_lyapunov(drift, -np.diag([0.5, 0, 0, 0, 0]))[4, 4]
    n, rho = modes[4].a.dag() @ modes[4].a, ps.steady_state(L)
    assert lf.expect(n, rho) == pytest.approx(exact)
    assert (rho.info.stable, rho.info.all_eigenvalues) == (True, False)
    rates = np.linalg.eigvals(drift)
    known = np.concatenate([rates, *(x + np.append(rates, rates.conj()) for x in rates)])
    distances = abs(rho.info.eigenvalues[:, None] - np.append(known, known.conj()))
    assert distances.min(axis=1).max() < 1e-7

    def fail(*_, **__):
        raise ArpackNoConvergence("no convergence", np.zeros(0), None)

    monkeypatch.setattr(newton, "eigs", fail)
    with pytest.warns(lf.AccuracyWarning, match="no eigenvalue .* was found"):
        assert lf.expect(n, ps.steady_state(L)) == pytest.approx(exact)


def test_newton_gives_up_on_overflow_and_passes_a_singular_step():
    mode = lf.Mode(9)
    a, start = mode.a, mode.coherent(0.1)
    kerr = system_of(lf.liouvillian(a.dag() @ a.dag() @ a @ a, [a]), start)
    for size in (1e120, 1e200, np.inf):
        assert newton.newton(kerr, np.full(2, size + 0j)) is None
    amplifier = system_of(lf.dissipator(a.dag()), start)
    assert newton.damped(amplifier, amplifier.start, 2.0).x == pytest.approx([0, 0])


@pytest.mark.filterwarnings("ignore:.*negative:UserWarning")
def test_negative_variances_are_named():
    mode, atoms = lf.Mode(5), lf.Ensemble(100)
    with pytest.warns(lf.AccuracyWarning, match="⟨a†a⟩ of Mode.* is below"):
        ps.cumulants(lf.dissipator(mode.a.dag(), -1), mode.coherent(0), [0, 1])
    start = atoms.product_state([[0.5, 0.25], [0.25, 0.5]])
    with pytest.warns(lf.AccuracyWarning, match="collective variance of Ensemble.* is negative"):
        ps.cumulants(lf.dissipator(atoms.J(1, 1), -1), start, [0, 0.2])


def test_a_mixture_of_closures_that_leave_out_other_populations():
    atoms = lf.Ensemble(4, 3)
    upper, lower = (lf.dissipator(atoms.local(k, k + 1)) for k in (1, 0))
    read = [atoms.J(1, 1), atoms.J(1, 1) @ atoms.J(2, 2)]

    def run(solve):
        parts = [
            solve(L, atoms.product_state(k), [0, 1]).final_state
            for L, k in [(upper, 2), (lower, 1)]
        ]
        return solve(upper + lower, 0.25 * parts[0] + 0.75 * parts[1], [0, 1], read).expect

    found, exact = run(ps.cumulants), run(lf.evolve)
    for k in (0, 1):
        assert found[k] == pytest.approx(exact[k], rel=1e-6)


def test_correlations_of_an_unstable_point_warn():
    atoms = lf.Ensemble(10**6)
    n, down = atoms.J(1, 1), atoms.J(0, 1)
    L = lf.liouvillian(20 / atoms.N * n @ n - 14 * n + 2.6 * (down + down.dag()), atoms.local(0, 1))
    with pytest.warns(lf.AccuracyWarning, match="growing mode"):
        lf.g1(L, ps.fixed_points(L, order=1)[-1], [0, 1], down)


def test_a_line_that_rounding_blurs_warns():
    lossy, quiet = lf.Mode(30), lf.Mode(30)
    a, b = lossy.a, quiet.a
    L = lf.liouvillian(1e-6 * (a.dag() @ b + b.dag() @ a), [(a, 2), (a.dag(), 1)])
    rho = ps.cumulants(L, lf.tensor(lossy.thermal(1), quiet.thermal(1)), [0, 1]).final_state
    with pytest.warns(lf.AccuracyWarning, match="width has few digits"):
        assert lf.g1(L, rho, [5e11], b)[0] == pytest.approx(1 / np.e, rel=1e-2)


@pytest.mark.parametrize("count", [2, 3, 5, 8])
def test_correlations_along_a_cascade_of_equal_cavities(count):
    """The drift is one Jordan block."""
    a = [lf.Mode(30).a for _ in range(count)]
    H = sum(0.5j * a[j].dag() @ a[k] for k in range(count) for j in range(k))
    L = lf.liouvillian(H + H.dag(), [(sum(a), 2), (sum(a).dag(), 1)])
    drift, taus = -np.tri(count) + np.eye(count) / 2, [0, 0.5, 3]
    found = lf.correlation(L, ps.steady_state(L), taus, a[-1].dag(), a[0])
    assert found == pytest.approx([scipy.linalg.expm(drift * t)[-1, 0] for t in taus], abs=1e-6)


def test_modes_that_cannot_be_parted_warn():
    with pytest.warns(lf.AccuracyWarning, match="modes that coincide"):
        regression._modes(np.eye(3, k=-1), np.array([0, 0, 1.0]), np.array([1.0, 0, 0]))


def test_a_cycle_is_not_given_up_for_a_point_that_attracts_quickly():
    mode = lf.Mode(9)
    system = system_of(lf.dissipator(mode.a), mode.coherent(0.1))
    assert settling._ahead(system, settling.Fate(system.start, period=1.0), 1.0).root is None
    spiral = settling._ahead(system, settling.Fate(system.start, period=1e-4), 1.0)
    assert spiral.root.x == pytest.approx([0, 0])


def test_a_return_counts_only_if_the_interpolant_shows_it():
    mode = lf.Mode(9)
    system = system_of(lf.dissipator(mode.a), mode.coherent(0.1))

    def period(path):
        section = settling._Section(system, 0, x := system.start, np.ones(2))
        section.period(Stride(0, 1, 2 * x, None))
        return section.period(Stride(1, 2, 0 * x, lambda: lambda t: path(t) * x))

    assert period(lambda t: 4 - 2 * t) == pytest.approx(1.5)
    assert period(lambda t: 0) is None


def test_a_coherent_field_given_by_its_amplitudes_is_sampled():
    mode, alpha = lf.Mode(20), 0.6 + 0.8j
    ket = np.cumprod(np.append(1, alpha / np.arange(1, 20) ** 0.5)) * np.exp(-0.5)
    L = lf.dissipator(mode.a)
    run = ps.stochastic(L, mode.state(ket), [0, 0.1], [mode.a], trajectories=20, seed=1)
    assert run.expect[0] == pytest.approx(alpha * np.exp([0, -0.05]), rel=1e-3)


def test_bad_input_is_named():
    atoms, mode = lf.Ensemble(1), lf.Mode(5)
    L, up, half = lf.dissipator(atoms.J(0, 1)), atoms.product_state(1), np.eye(2) / 2
    with pytest.raises(ValueError, match="negative weights cannot be sampled"):
        ps.stochastic(L, 1.5 * atoms.product_state(half) - 0.5 * up, [0, 1])
    with pytest.raises(ValueError, match="an L that preserves the trace"):
        ps.equations(lf.left(atoms.J(1, 1)))
    with pytest.raises(ValueError, match="rho0 or guess, not both"):
        ps.steady_state(L, up, guess=up)
    with pytest.raises(ValueError, match="which are unlike L's"):
        ps.steady_state(lf.dissipator(mode.a), guess=ps.steady_state(L))
    with pytest.raises(lf.TooLargeError, match="too many to number"):
        ps.cumulants(lf.dissipator(mode.a), mode.coherent(0), [0, 1], order=40)
    a = mode.a
    with pytest.raises(ValueError, match=r"the term .*a†.*a†.*a†.* is of too high an order"):
        ps.equations(lf.liouvillian(a + a.dag() + a.dag() @ a.dag() @ a.dag() @ a @ a @ a))


@pytest.mark.parametrize(("order", "line"), [(None, r"A(\alpha) &= -0.5 \alpha"), (1, "-0.5")])
def test_equations_show_as_displayed_mathematics(order, line):
    shown = ps.equations(lf.dissipator(lf.Mode(5).a), order=order)._repr_latex_()
    assert shown.startswith(r"$$\begin{aligned}")
    assert shown.endswith(r"\end{aligned}$$")
    assert line in shown
