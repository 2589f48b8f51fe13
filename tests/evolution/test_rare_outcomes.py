"""States that an event or a loss of trace has made small keep their digits, or warn."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from brute import World, hermitian, mean, propagate, random_matrix, random_model, random_state
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm

import lfops as lf


def decaying(N):
    atoms = lf.Ensemble(N)
    return lf.dissipator(atoms.local(0, 1)), atoms.spin_coherent_state(np.pi / 2), atoms.J(1, 1)


@pytest.mark.parametrize("outcome", [14, 24, 30])
def test_a_rare_outcome_has_the_right_probability_and_goes_on(outcome):
    L, rho, n = decaying(30)
    run = lf.evolve(L, rho, [0, 1.5], [n, 1], events=[(0.5, lf.projector(n, outcome))])
    chance = stats.binom.pmf(outcome, 30, np.exp(-0.5) / 2)
    assert run.expect[1][-1] / chance == pytest.approx(1, rel=1e-7)
    assert run.expect[0][-1] / chance == pytest.approx(outcome / np.e, rel=1e-7)
    assert lf.expect(n, run.final_state) / chance == pytest.approx(outcome / np.e, rel=1e-7)


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.sampled_from([1e-8, 1e8]), st.booleans())
def test_the_result_is_linear_in_an_event(seed, size, has_executor):
    rng, world = np.random.default_rng(seed), World(atoms := lf.Ensemble(3))
    L, rho = random_model(rng, world, atoms, 1.0), world.product(random_state(rng, 2))
    X, op = (world.collective(atoms, random_matrix(rng, 2)) for _ in range(2))
    kicked = X.full @ propagate(L.full, rho.full, 0.3) @ X.full.conj().T
    with ThreadPoolExecutor(2) as pool:
        options = {"events": [(0.3, size * X.ours)], "executor": pool if has_executor else None}
        run = lf.evolve(L.ours, rho.ours, [0, 1], [hermitian(op).ours], **options)
    expected = mean(hermitian(op), propagate(L.full, kicked, 0.7))
    assert run.expect[0][-1] / size**2 == pytest.approx(expected, rel=1e-8)
    assert "entry by entry" not in run.info.method


def test_a_run_that_cannot_be_repeated_warns(tmp_path):
    L, rho, n = decaying(30)
    problem, events = (L, rho, [0, 1.5], [n]), [(0.5, lf.projector(n, 30))]
    with pytest.warns(lf.AccuracyWarning, match="has shrunk.*checkpoint"):
        lf.evolve(*problem, events=events, checkpoint=tmp_path / "run")
    with pytest.warns(lf.AccuracyWarning, match="has shrunk.*window=False"):
        lf.evolve(*problem, events=events, window=True)
    lf.evolve(*problem, events=[(0.5, lf.projector(n, 9))], window=True)


def test_an_outcome_that_is_a_difference_of_large_numbers_warns():
    atoms = lf.Ensemble(2)
    x = atoms.J(0, 1) + atoms.J(1, 0)
    with pytest.warns(lf.AccuracyWarning, match="small difference"):
        events = [(1, x - 2 + 1e-9)]
        lf.evolve(lf.liouvillian(x), atoms.spin_coherent_state(np.pi / 2), [0, 2], events=events)


def test_a_faint_count_that_cannot_be_repeated_warns(tmp_path):
    atoms = lf.Ensemble(3)
    L = lf.liouvillian(1e-7 * (atoms.J(0, 1) + atoms.J(1, 0)), [atoms.local(0, 1)])
    with pytest.warns(lf.AccuracyWarning, match="rests on a probability"):
        lf.evolve(L, atoms.product_state(0), [0, 9], [atoms.J(1, 1)], checkpoint=tmp_path / "run")


def test_a_weak_pulse_is_not_taken_for_noise():
    atoms = lf.Ensemble(6)
    pulse = lf.expm(-1e-8j * (atoms.J(0, 1) + atoms.J(1, 0)))
    L, n = lf.dissipator(atoms.local(0, 1)), atoms.J(1, 1)
    run = lf.evolve(L, atoms.product_state(0), [0, 2], [n], events=[(1, pulse)])
    assert run.expect[0][-1] / 1e-16 == pytest.approx(6 / np.e, rel=1e-6)


@pytest.mark.parametrize("event", [lf.left, lambda a: a])
def test_an_event_that_leaves_nothing(event):
    mode = lf.Mode(4)
    a, events = mode.a, [(0.3, event(mode.a)), (0.5, event(mode.a))]
    run = lf.evolve(lf.dissipator(a), mode.fock(0), [0, 1], [a.dag() @ a, 1], events=events)
    assert run.expect[0][-1] == run.expect[1][-1] == run.final_state.trace() == 0


def test_the_cutoff_is_watched_beside_the_state_that_is_left():
    mode = lf.Mode(5)
    L = lf.liouvillian(mode.a + mode.a.dag())
    with pytest.warns(lf.CutoffWarning):
        lf.evolve(L, mode.fock(0), [0, 2], events=[(0, 1e-8 * mode.a**0)])


def test_a_state_that_loses_its_trace_keeps_its_digits():
    atoms = lf.Ensemble(12)
    n, times = atoms.J(1, 1), np.array([0, 3, 10, 20])
    no_click = -0.5 * (lf.left(n + 3) + lf.right(n + 3))
    with pytest.warns(UserWarning, match="does not preserve the trace"):
        run = lf.evolve(no_click, atoms.product_state(np.eye(2) / 2), times, [1])
    expected = np.exp(-3 * times) * ((1 + np.exp(-times)) / 2) ** 12
    assert run.expect[0] / expected == pytest.approx(1, rel=1e-7)


def test_a_singular_coupling_is_judged_by_the_state_that_it_meets():
    """A mode with the coupling t^(−1/2) catches a flat pulse, but only if it starts empty."""
    atom, mode = lf.Ensemble(1), lf.Mode(4)
    down, caught = atom.J(0, 1), mode.a.modulated(lambda t: -(t**-0.5) if t > 0 else 0.0)
    L = lf.liouvillian(0.5j * (down.dag() @ caught - caught.dag() @ down), [down + caught])
    n = mode.a.dag() @ mode.a
    for start in (0, -1):
        run = lf.evolve(L, lf.tensor(atom.product_state(1), mode.fock(0)), [start, 2], [n])
        assert run.expect[0][-1] == pytest.approx(2 * np.expm1(-1) ** 2 * np.exp(start), rel=1e-8)
    with pytest.warns(lf.AccuracyWarning, match="narrower than floating point"):
        lf.evolve(L, lf.tensor(atom.product_state(1), mode.fock(1)), [0, 2], [n])


def test_events_that_take_the_state_below_the_range_of_floating_point():
    L, rho, n = decaying(2)
    events = [(t, 1e-20 * n**0) for t in np.linspace(0.05, 1.95, 20)]
    with pytest.warns(lf.AccuracyWarning, match="range of floating point"):
        run = lf.evolve(L, rho, [0, 0.5, 2], [n], events=events)
    assert run.expect[0] * [1, 1e200, 1] == pytest.approx([1, np.exp(-0.5), 0])


@pytest.mark.parametrize("clicks", [1, 2])
def test_the_cutoff_is_watched_in_what_clicks_leave(clicks):
    """A click does not change coherent light, but it does if the next photon is cut off."""

    def photons(cutoff):
        a = (mode := lf.Mode(cutoff)).a
        L, events = lf.liouvillian(1e-4 * (a + a.dag()), [(a, 2)]), [(1, a)] * clicks
        means = lf.evolve(L, mode.fock(0), [0, 1], [a.dag() @ a, 1], events=events).expect
        return means[0][-1] / means[1][-1]

    assert photons(clicks + 2) / 1e-8 == pytest.approx(np.expm1(-1) ** 2)
    with pytest.warns(lf.CutoffWarning, match="is cut from"):
        photons(clicks + 1)


def test_a_coherent_start_goes_on_past_its_cutoff():
    mode = lf.Mode(8)
    with pytest.warns(lf.CutoffWarning, match="is cut from"):
        lf.evolve(lf.dissipator(mode.a), mode.coherent(0.3), [0, 1], events=[(0, mode.a**6)])


def test_a_lost_trace_is_noticed_beside_an_optical_frequency():
    atoms = lf.Ensemble(2)
    n = atoms.J(1, 1)
    L = lf.liouvillian(1e15 * n) - 0.5 * (lf.left(n) + lf.right(n))
    with pytest.warns(UserWarning, match="does not preserve the trace"):
        run = lf.evolve(L, atoms.product_state(1), [0, 1], [1])
    assert run.expect[0][-1] == pytest.approx(np.exp(-2))


def test_an_outcome_that_is_divided_by_its_probability():
    L, rho, n = decaying(30)
    chance = stats.binom.pmf(18, 30, np.exp(-0.5) / 2)
    rare = lf.projector(n, 18) / chance**0.5
    run = lf.evolve(L, rho, [0, 1.5], [n], events=[(0.5, rare)])
    assert run.expect[0][-1] == pytest.approx(18 / np.e, rel=1e-8)


def test_many_clicks_of_coherent_light_need_no_higher_cutoff():
    a = (mode := lf.Mode(25)).a
    L, events = lf.liouvillian(0.7 * (a + a.dag()), [a]), [(t, a) for t in range(1, 26)]
    means = lf.evolve(L, mode.fock(0), [0, 25], [a.dag() @ a, 1], events=events).expect
    assert means[0][-1] / means[1][-1] == pytest.approx((1.4 * np.expm1(-12.5)) ** 2)


def test_a_long_wait_without_a_click_does_not_depend_on_the_outputs():
    atoms = lf.Ensemble(3)
    down, n = atoms.J(0, 1), atoms.J(1, 1)
    no_click = lf.liouvillian(1.5 * (down + down.dag()), [down]) - lf.left(down) @ lf.right(
        down.dag()
    )
    m = np.diag(np.sqrt([3, 4, 3]), 1)
    chances = abs(expm(100 * (-1.5j * (m + m.T) - m.T @ m / 2))[:, 0]) ** 2
    with pytest.warns(UserWarning, match="does not preserve the trace"):
        run = lf.evolve(no_click, atoms.product_state(0), np.linspace(0, 100, 101), [n])
    assert run.expect[0][-1] / (chances @ range(4)) == pytest.approx(1)
