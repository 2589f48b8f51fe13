import numpy as np
import pytest
from reference import driven, emission, lambda_system, laser, values

import lfops as lf


def cases(name, largest):
    return [
        pytest.param(
            name, row, id=f"{name}-{row['N']}", marks=[pytest.mark.slow] * (row["N"] > largest)
        )
        for row in values(name)
    ]


@pytest.mark.parametrize(("name", "row"), cases("laser", 1000) + cases("driven", 60))
def test_reference_values(name, row):
    atoms, L = {"laser": laser, "driven": driven}[name](row["N"])
    rho = lf.steady_state(L)
    for key, observable in emission(atoms).items():
        assert lf.expect(observable, rho) == pytest.approx(row[key], rel=1e-9)
    assert rho.info.residual < 1e-11
    assert rho.info.error < 1e-8
    assert rho.info.iterations < 40
    assert rho.trace() == pytest.approx(1, abs=1e-13)


def test_the_result_is_exactly_hermitian():
    found = lf.check_state(lf.steady_state(driven(25)[1]))
    assert found.hermiticity_error == 0
    assert found


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize("model", [laser, driven])
def test_units_do_not_matter(model, scale):
    _, L = model(12)
    assert lf.trace_distance(lf.steady_state(scale * L), lf.steady_state(L)) < 1e-11
    assert lf.gap(scale * L) == pytest.approx(scale * lf.gap(L), rel=1e-9, abs=0)


def test_a_decay_rate_survives_beside_an_optical_frequency():
    atoms = lf.Ensemble(30, "ge")
    L = lf.liouvillian(
        3e15 * atoms.J("e", "e"), [atoms.local("g", "e"), (atoms.local("e", "g"), 2)]
    )
    assert lf.expect(atoms.J("e", "e"), lf.steady_state(L)) == pytest.approx(20, rel=1e-10)


def test_several_steady_states():
    atoms = lf.Ensemble(2, "ge")
    L = lf.dissipator(atoms.J("g", "e"))
    with pytest.raises(lf.NonUniqueSteadyStateError, match="rho0"):
        lf.steady_state(L)
    rho = lf.steady_state(L, atoms.product_state(np.eye(2) / 2))
    assert lf.expect(atoms.J("e", "e"), rho) == pytest.approx(0.25, abs=1e-12)


@pytest.mark.parametrize("N", [1, 5, 30])
def test_a_conserved_coherence_is_a_second_steady_state(N):
    """The populations alone have one steady state, and no shift shows that Jx is conserved."""
    atoms = lf.Ensemble(N, 2)
    flip = np.array([[0, 1], [1, 0]])
    L = lf.dissipator(atoms.local(flip))
    with pytest.raises(lf.NonUniqueSteadyStateError):
        lf.steady_state(L)
    rho = lf.steady_state(L, atoms.product_state([0.6, 0.8]))
    assert lf.expect(atoms.collective(flip), rho) == pytest.approx(0.96 * N, rel=1e-9)


def test_a_second_steady_state_is_seen_in_a_large_complex_problem():
    atoms = lf.Ensemble(32, 2)
    flip = np.array([[0, 1], [1, 0]])
    L = lf.liouvillian(atoms.collective(flip), [atoms.local(flip)])
    with pytest.raises(lf.NonUniqueSteadyStateError):
        lf.steady_state(L)


def test_undamped_oscillations_are_averaged():
    atoms = lf.Ensemble(6, "ge")
    L = lf.liouvillian(atoms.J("g", "e") + atoms.J("e", "g") + 2 * atoms.J("e", "e"))
    rho = lf.steady_state(L, atoms.product_state("g"))
    assert lf.expect(atoms.J("e", "e"), rho) == pytest.approx(6 / 4, rel=1e-9)


def test_dephasing_alone_keeps_every_population():
    rng = np.random.default_rng(1)
    atoms = lf.Ensemble(9, 2)
    jump = np.diag([0, rng.normal() + 1j * rng.normal()])
    rho0 = atoms.product_state(np.diag([0.7, 0.3]))
    assert lf.trace_distance(lf.steady_state(lf.dissipator(atoms.local(jump)), rho0), rho0) < 1e-12


def test_a_tiny_gap_shows_in_the_error():
    """A weak, far detuned drive is all that empties a level, at 1e-12 of the fastest rate."""
    atoms = lf.Ensemble(2, 3)
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]

    def turned(p, q):
        return np.outer(rotation[:, p], rotation[:, q])

    H = atoms.collective(1e3 * turned(2, 2) + 0.03 * (turned(1, 2) + turned(2, 1)))
    L = lf.liouvillian(H, [atoms.local(turned(0, 2)), (atoms.local(turned(1, 0)), 1e-9)])
    with pytest.warns(lf.AccuracyWarning, match="accurate only to"):
        rho = lf.steady_state(L)
    expected = 1e-9 / (1e-9 + 0.03**2 / 1e6)
    assert rho.info.residual < 1e-13
    assert (
        abs(lf.expect(atoms.collective(turned(1, 1)), rho) / 2 - expected) < rho.info.error < 1e-2
    )


def test_failure_carries_the_best_iterate(monkeypatch):
    monkeypatch.setattr("lfops.linear.resolvent.MOST_ITERATIONS", 20)
    with pytest.raises(lf.ConvergenceError, match="larger memory") as caught:
        lf.steady_state(driven(30)[1], memory=2.5e6)
    assert isinstance(caught.value.best, lf.State)
    with pytest.raises(lf.TooLargeError, match="larger memory"):
        lf.steady_state(driven(30)[1], memory=1e3)


def test_direct_method_and_a_guess_give_the_same_state():
    _, L = driven(30)
    rho = lf.steady_state(L)
    assert lf.trace_distance(lf.steady_state(L, method="direct"), rho) < 1e-10
    again = lf.steady_state(L, guess=rho)
    assert lf.trace_distance(again, rho) < 1e-10
    assert again.info.iterations <= rho.info.iterations


def test_a_small_budget_changes_the_preconditioner_only():
    _, L = driven(30)
    rho, frugal = lf.steady_state(L), lf.steady_state(L, memory=6e6)
    assert frugal.info.preconditioner != rho.info.preconditioner
    assert lf.trace_distance(frugal, rho) < 1e-9


def test_large_blocks_use_the_no_jump_inverse():
    _, L = lambda_system(8)
    rho = lf.steady_state(L)
    assert "no-jump" in rho.info.preconditioner
    run = lf.evolve(L, rho, [0, 1])
    assert lf.trace_distance(run.final_state, rho) < 1e-9


def test_a_window_agrees_with_the_whole_space():
    _, L = laser(400)
    whole, part = lf.steady_state(L, window=False), lf.steady_state(L, window=True, tol=1e-6)
    assert part.info.dimension < whole.info.dimension / 2
    assert 0 < lf.trace_distance(part, whole) < part.info.error < 1e-6


def test_a_window_holds_both_wells_of_a_bistable_system():
    """A birth-death chain with wells at n = 0 and n = 109, and a closed-form steady state."""
    mode = lf.Mode(600)
    a, up, n = mode.a, mode.a.dag(), np.arange(599.0)
    L = lf.liouvillian(None, [(up, 0.8), (up @ up @ a, 1e-4), (a, 1), (up @ up @ a @ a @ a, 7e-9)])
    births = 0.8 + 1e-4 * n**2
    deaths = 1 + 7e-9 * (n * (n - 1)) ** 2
    expected = np.cumprod(np.append(1, births / deaths))
    found = lf.photon_distribution(lf.steady_state(L, window=True))
    assert found == pytest.approx(expected / expected.sum(), abs=1e-8)


def test_the_periodic_steady_state_is_the_long_time_limit():
    atoms = lf.Ensemble(2, "ge")
    drive = (atoms.J("g", "e") + atoms.J("e", "g")).modulated(np.cos)
    L = lf.liouvillian(drive + 0.3 * atoms.J("e", "e"), [atoms.local("g", "e")])
    rho = lf.steady_state(L, period=2 * np.pi)
    late = lf.evolve(L, atoms.product_state("e"), [0, 20 * np.pi]).final_state
    assert lf.trace_distance(rho, late) < 1e-9
    with pytest.raises(ValueError, match="do not repeat"):
        lf.steady_state(L, period=3)
    with pytest.raises(ValueError, match="period="):
        lf.steady_state(L)


def test_periodic_driving_with_several_steady_states():
    atoms = lf.Ensemble(3, "ge")
    L = lf.dissipator(atoms.J("g", "e"), lambda t: 1 + np.sin(t) ** 2)
    with pytest.raises(lf.NonUniqueSteadyStateError):
        lf.steady_state(L, period=np.pi)
    rho = lf.steady_state(L, atoms.product_state(np.diag([0.4, 0.6])), period=np.pi)
    assert lf.trace_distance(rho, lf.analytic.trapped_state(atoms, 0.6)) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(("pump", "is_lasing"), [(0.1, False), (0.33, None), (1.2, True)])
def test_one_mode_laser(pump, is_lasing):
    atoms, mode = lf.Ensemble(30, "ge"), lf.Mode(30)
    exchange = 0.5 * atoms.J("e", "g") @ mode.a
    local = [(atoms.local("g", "e"), 0.2), atoms.local("e", "e"), (atoms.local("e", "g"), pump)]
    rho = lf.steady_state(lf.liouvillian(exchange + exchange.dag(), [(mode.a, 2), *local]))
    photons, excited = (lf.expect(op, rho) for op in (mode.a.dag() @ mode.a, atoms.J("e", "e")))
    assert 2 * photons == pytest.approx(pump * (30 - excited) - 0.2 * excited, rel=1e-7)
    assert is_lasing is None or (photons > 2) == is_lasing


@pytest.mark.slow
@pytest.mark.parametrize(("model", "N"), [(driven, 200), (laser, 4000), (lambda_system, 15)])
def test_the_largest_steady_states(model, N):
    atoms, L = model(N)
    rho = lf.steady_state(L, window=False)
    assert rho.info.dimension > 490_000
    assert rho.info.error < 1e-8
    assert lf.check_state(rho)
    upper = atoms.levels[-1]
    run = lf.evolve(L, rho, [0, 1 / N**2], [atoms.J(upper, upper)])
    assert run.expect[0][1] == pytest.approx(run.expect[0][0], rel=1e-10)


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="no extended precision here")
def test_a_strong_drive_costs_no_digits():
    """Each emitter is on its own, with the steady state of the optical Bloch equations."""
    atoms, rabi, detuning = lf.Ensemble(5, ("g", "e")), 3e8, 2e8
    H = rabi / 2 * (atoms.J("g", "e") + atoms.J("e", "g")) + detuning * atoms.J("e", "e")
    rho = lf.steady_state(lf.liouvillian(H, [atoms.local("g", "e")]))
    expected = rabi**2 / (4 * detuning**2 + 2 * rabi**2 + 1)
    assert abs(lf.expect(atoms.J("e", "e"), rho) / 5 - expected) < rho.info.error < 1e-8


@pytest.mark.filterwarnings("ignore::lfops.CutoffWarning")
def test_a_periodic_state_has_no_stray_phase():
    """On resonance, ⟨a† J₋⟩ is purely imaginary."""
    atoms, a = lf.Ensemble(4, "ge"), lf.Mode(5).a
    down = atoms.J("g", "e")
    V, local = 0.35 * down.dag() @ a, atoms.local
    L = lf.liouvillian(
        V + V.dag(), [a, (down, 0.25), (local("g", "e"), 0.3), (local("e", "g"), 0.4)]
    )
    L += lf.dissipator(down).modulated(lambda t: 0.1 * np.cos(np.pi * t) ** 2)
    rho = lf.steady_state(L, period=1)
    assert abs(lf.expect(a.dag() @ down, rho).real) < 1e-11
    assert rho.trace() == pytest.approx(1, abs=1e-13)
