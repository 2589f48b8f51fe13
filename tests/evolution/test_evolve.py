import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from reference import driven, emission, lambda_system, laser

import lfops as lf


def lossy_burst(N):
    atoms = lf.Ensemble(N, "ge")
    jumps = [atoms.J("g", "e"), atoms.local("g", "e"), atoms.local("e", "e")]
    return atoms, lf.liouvillian(None, jumps), np.linspace(0, 10 / N, 21)


@pytest.mark.parametrize("tol", [1e-4, 1e-8])
def test_the_error_estimate_holds(tol):
    atoms, L = driven(16)
    rho0 = atoms.product_state("g")
    exact, run = (lf.evolve(L, rho0, [0, 0.7], tol=t) for t in (1e-13, tol))
    assert 2 * lf.trace_distance(run.final_state, exact.final_state) <= run.info.error <= tol


@pytest.mark.parametrize("N", [400, pytest.param(2000, marks=pytest.mark.slow)])
def test_a_window_discards_no_more_than_it_says(N):
    atoms, L, times = lossy_burst(N)
    arguments = L, atoms.product_state("e"), times, emission(atoms)
    whole, part = lf.evolve(*arguments, window=False), lf.evolve(*arguments, tol=1e-6)
    assert part.info.dimension < whole.info.dimension / 3
    assert 0 < part.info.discarded_weight < part.info.error < 1e-6
    assert 2 * lf.trace_distance(part.final_state, whole.final_state) < part.info.error
    assert part.expect["excited"] == pytest.approx(whole.expect["excited"], abs=1e-6)


def test_a_window_follows_coherent_blocks_and_travelling_weight():
    for (atoms, L), stop in ((driven(40), 0.3), (laser(150), 0.1)):
        runs = [
            lf.evolve(L, atoms.product_state("g"), [0, stop], window=w, tol=1e-7)
            for w in (False, True)
        ]
        assert lf.trace_distance(*(run.final_state for run in runs)) < 1e-7


def test_only_the_sectors_that_are_read_are_evolved():
    atoms, L = laser(40)
    rho0, down = atoms.spin_coherent_state(1.0, 0.5), atoms.J("g", "e")
    few, everything = (lf.evolve(L, rho0, [0, 0.05], [down], store_states=s) for s in (False, True))
    assert few.info.dimension < everything.info.dimension / 5
    assert few.expect[0] == pytest.approx(everything.expect[0], abs=1e-9)
    assert lf.trace_distance(few.final_state, everything.states[-1]) < 1e-9


def test_memory_does_not_grow_with_the_grid():
    atoms, L, _ = lossy_burst(120)

    def peak(count):
        tracemalloc.start()
        lf.evolve(L, atoms.product_state("e"), np.linspace(0, 0.05, count), emission(atoms))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(2)
    assert peak(3000) - peak(3) < 0.01 * 3000 * 8 * 3721


def test_the_grid_does_not_change_the_answer():
    atoms, L = driven(8)
    arguments = L, atoms.product_state("g")
    times = np.array([10, 10, 10.001, 10.1, 10.1, 13])
    fine = np.union1d(times, np.linspace(10, 13, 700))
    coarse, many = (
        lf.evolve(*arguments, t, emission(atoms)).expect["excited"] for t in (times, fine)
    )
    assert coarse == pytest.approx(many[fine.searchsorted(times)], abs=1e-12)


def test_a_very_long_time_costs_little_once_the_state_is_steady():
    atoms, L = laser(20)
    run = lf.evolve(L, atoms.product_state("g"), [0, 1e5])
    assert run.info.applications < 20_000
    assert lf.trace_distance(run.final_state, lf.steady_state(L)) < 1e-7


@pytest.mark.parametrize("tol", [1e-5, 1e-10])
def test_slow_decay_after_a_fast_transient_takes_rational_steps(tol):
    """Explicit steps would need about a million products."""
    atoms = lf.Ensemble(9, "ge")
    down, excited = atoms.J("g", "e"), atoms.J("e", "e")
    H = (2 + 1j) * down + (2 - 1j) * down.dag() + 0.7 * excited
    L = lf.liouvillian(H, [down, (atoms.local("g", "e"), 3e-4), (atoms.local("e", "e"), 1e-4)])
    rho0, times = atoms.product_state([0.6, 0.8j]), np.linspace(0, 1e4, 41)
    run = lf.evolve(L, rho0, times, tol=tol, store_states=True)
    assert run.info.applications < 30_000
    operator = L.restrict(rho0)
    x, stride = operator.space.vector(rho0), scipy.linalg.expm(250 * operator.to_sparse().toarray())
    for state in run.states:
        assert 2 * lf.trace_distance(state, operator.space.state(x)) < run.info.error
        x = stride @ x


def test_too_many_oscillations_for_double_precision_warn():
    atoms = lf.Ensemble(1, 2)
    with pytest.warns(lf.AccuracyWarning, match="rotating frame"):
        lf.evolve(lf.liouvillian(1e12 * atoms.J(1, 1)), atoms.product_state([0.6, 0.8]), [0, 1])


@pytest.mark.slow
def test_pumped_model_with_auger_decay_balances_its_photons():
    model, times = lf.models.pumped(100, auger=5), np.linspace(0, 5, 2001)
    observables = {"lower": model.atoms.J(1, 1), **model.observables}
    run = lf.evolve(model.L, model.rho0, times, observables)
    emitted = np.trapezoid(run.expect["intensity"], times)
    assert emitted == pytest.approx(run.expect["lower"][-1], rel=1e-8)


@pytest.mark.slow
def test_pumped_model_is_stable_at_two_hundred_emitters():
    model = lf.models.pumped(200)
    usual, tight = (
        lf.evolve(model.L, model.rho0, np.linspace(0, 5, 11), model.observables, tol=tol)
        for tol in (1e-10, 1e-12)
    )
    assert usual.expect["excited"] == pytest.approx(tight.expect["excited"], abs=1e-10)


@pytest.mark.slow
def test_three_levels_stay_positive_at_fourteen_million_unknowns():
    atoms, L = lambda_system(25)
    run = lf.evolve(L, atoms.product_state(0), [0, 2], window=False)
    assert run.info.dimension == lf.analytic.basis_size(25, 3)
    assert lf.check_state(run.final_state, 1e-9)
