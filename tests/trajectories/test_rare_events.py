"""Errors where something is too rare to show in the sample, and silence where nothing is."""

import math

import numpy as np
import pytest

import lfops as lf

ATOMS, OTHER = lf.Ensemble(4, 3), lf.Ensemble(2)
SHELVED, ONE = ATOMS.J(2, 2), ATOMS.product_state(1)
BUSY = (ATOMS.local(1, 1), 5)
P = -math.expm1(-0.0005)


def shelving(rate, H=None):
    return lf.liouvillian(H, [BUSY, (ATOMS.local(2, 1), rate)])


def leak(p):
    return [np.diag([1, (1 - p) ** 0.5, 1]), np.outer([0, 0, 1], [0, p**0.5, 0])]


def rare_problems():
    """Each ends with about 0.002 emitters on the shelf."""
    idle, flip = lf.dissipator(*BUSY), ATOMS.J(2, 1)
    yield "hop", shelving(0.0005), ONE, ()
    yield "ket", shelving(0.0005, 0.3 * (ATOMS.J(0, 1) + ATOMS.J(1, 0))), ONE, ()
    yield "collective", idle + lf.dissipator(flip, 0.0005), ONE, ()
    yield (
        "cascade",
        lf.liouvillian(None, [(ATOMS.local(0, 1), 0.0005), (ATOMS.local(2, 0), 50)]),
        ONE,
        (),
    )
    yield "transient", lf.liouvillian(None, [(ATOMS.local(0, 1), 2000), ATOMS.local(2, 1)]), ONE, ()
    yield "pulse", shelving(lambda t: 0.5 * (0.6 < t < 0.601)), ONE, ()
    H = SHELVED + 0.1 * SHELVED @ SHELVED
    yield "bath", idle + lf.bath(H, flip + flip.dag(), lambda w: 0.0005), ONE, ()
    yield "mixture", idle, 0.998 * ONE + 0.002 * ATOMS.dicke_state([0, 3, 1]), ()
    yield "product", idle, ATOMS.product_state(np.diag([0, 1 - P, P])), ()
    yield "superposition", idle, ATOMS.product_state([0, (1 - P) ** 0.5, P**0.5]), ()
    yield "channel", idle, ONE, [(0.5, ATOMS.channel(leak(P)))]
    keep = lf.left(SHELVED**0) + 0.0005 * lf.left(flip) @ lf.right(flip.dag())
    yield "branch", idle, ONE, [(0.5, keep)]


RARE = {name: rest for name, *rest in rare_problems()}


@pytest.mark.parametrize("name", RARE)
def test_an_event_that_the_sample_misses_is_in_its_error(name):
    L, rho0, events = RARE[name]
    problem = L, rho0, [0, 1], [SHELVED]
    exact = lf.evolve(*problem, events=events).expect[0][-1]
    with pytest.warns(lf.AccuracyWarning, match="observable 0 depends"):
        run = lf.monte_carlo(*problem, events=events, trajectories=48, seed=0)
    assert run.expect[0][-1] < exact / 10
    assert run.stderr[0][-1] == pytest.approx((exact / 48) ** 0.5, rel=0.5)


@pytest.mark.parametrize("goal", [{"error": 3e-3}, {"relative_error": 0.2}], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_a_target_waits_for_the_rare_jumps(goal, seed):
    run = lf.monte_carlo(shelving(0.004), ONE, [0, 1], [SHELVED], seed=seed, **goal)
    assert 1000 < run.info.trajectories < 5000
    assert abs(run.expect[0][-1] + 4 * math.expm1(-0.004)) < 3 * run.stderr[0][-1] < 0.012


def test_a_small_spread_does_not_hide_a_large_rare_effect():
    L = shelving(0.0005) + lf.dissipator(OTHER.local(0, 1))
    rho0, mixed = lf.tensor(ONE, OTHER.product_state(1)), SHELVED + 1e-4 * OTHER.J(1, 1)
    with pytest.warns(lf.AccuracyWarning, match="only 0 jumps in the channel"):
        run = lf.monte_carlo(L, rho0, [0, 1], [mixed], trajectories=48, seed=0)
    assert run.stderr[0][-1] == pytest.approx((4 * P / 48) ** 0.5, rel=0.2)


def test_a_jump_that_can_never_be_sampled_ends_the_run():
    problem = shelving(1e-10), ONE, [0, 1], [SHELVED]
    run = lf.monte_carlo(*problem, error=1e-3, seed=0)
    assert run.info.trajectories == 48
    assert run.stderr[0][-1] == pytest.approx((4e-10 / 48) ** 0.5, rel=0.2)
    with pytest.warns(lf.AccuracyWarning, match="the mean is too rare"):
        assert lf.monte_carlo(*problem, relative_error=0.1, seed=0).info.trajectories == 48


def certain_problems():
    down, x = OTHER.J(0, 1), OTHER.J(0, 1) + OTHER.J(1, 0)
    both = lf.tensor(ONE, OTHER.product_state(0))
    yield "empty level", lf.liouvillian(None, [BUSY, ATOMS.local(2, 0)]), ONE, SHELVED
    yield "conserved", shelving(0.001), ONE, SHELVED + ATOMS.J(1, 1)
    yield "dephasing", lf.dissipator(ATOMS.local(1, 1), 0.001), ONE, ATOMS.J(1, 1)
    yield "singlet", lf.liouvillian(x, [down]), OTHER.dicke_state(1, j=0), OTHER.J(1, 1)
    yield "elsewhere", shelving(0.001) + lf.liouvillian(3 * x), both, OTHER.J(1, 1)
    yield (
        "full turn",
        shelving(0.001) + lf.liouvillian(5 * np.pi * x),
        both,
        1j * (down - down.dag()) + 0.01,
    )
    bright = 0.6 * ATOMS.J(2, 0) + 0.8 * ATOMS.J(2, 1)
    trapping = lf.liouvillian(bright + bright.dag(), [ATOMS.local(0, 2), ATOMS.local(1, 2)])
    yield "dark state", trapping, ATOMS.product_state([0.8, -0.6, 0]), SHELVED


CERTAIN = {name: rest for name, *rest in certain_problems()}


@pytest.mark.parametrize("goal", [{"error": 1e-5}, {"relative_error": 1e-3}, {}], ids=str)
@pytest.mark.parametrize("name", CERTAIN)
def test_a_certain_value_costs_no_more_and_gives_no_warning(name, goal):
    L, rho0, observable = CERTAIN[name]
    problem = L, rho0, [0, 1], [observable]
    run = lf.monte_carlo(*problem, trajectories=100, seed=0, **goal)
    assert run.info.trajectories == (48 if goal else 100)
    assert run.expect[0] == pytest.approx(lf.evolve(*problem).expect[0], abs=1e-5)
    assert run.stderr[0].max() < 1e-6


@pytest.mark.parametrize("unit, size", [(1e-30, 1), (1e15, 1), (1, 1e-8)])
def test_units_and_sizes_do_not_change_the_verdict(unit, size):
    problem = unit * shelving(0.0005), ONE, [0, 1 / unit], [size * SHELVED]
    with pytest.warns(lf.AccuracyWarning, match="only 0 jumps"):
        run = lf.monte_carlo(*problem, trajectories=48, seed=0, events=[(0, size * SHELVED**0)])
    assert run.stderr[0][-1] / size**3 == pytest.approx((4 * P / 48) ** 0.5, rel=0.2)


def selected(count, **options):
    """The chance that so many of 12 emitters are still excited, and their number afterwards."""
    atoms = lf.Ensemble(12)
    n, L = atoms.J(1, 1), lf.dissipator(atoms.local(0, 1))
    events = [(0.7, lf.projector(n, count))]
    return lf.monte_carlo(L, atoms.product_state(1), [0, 1], [n], events=events, seed=0, **options)


def test_a_few_weights_dominate():
    for count in (10, 12):
        with pytest.warns(lf.AccuracyWarning, match="a few weights"):
            selected(count, trajectories=200)
    selected(6, trajectories=200)
    run, p = selected(10, error=1.0), math.exp(-0.7)
    exact = 66 * p**10 * (1 - p) ** 2 * 10 * math.exp(-0.3)
    assert abs(run.expect[0][-1] - exact) < 3 * run.stderr[0][-1] < 1.5 * exact


def test_a_small_event_does_not_hide_a_cutoff():
    mode = lf.Mode(4)
    L, n = lf.dissipator(mode.a.dag()), mode.a.dag() @ mode.a
    with pytest.warns(lf.CutoffWarning, match="raise the cutoff"):
        lf.monte_carlo(
            L, mode.fock(0), [0, 2], [n], trajectories=50, seed=0, events=[(0, 1e-8 * n**0)]
        )


def rare_outcomes():
    """The channels fire often, but about one trajectory in 50 or 100 differs at the end."""
    mode, atom, many = lf.Mode(6), lf.Ensemble(1, 3), lf.Ensemble(1000)
    a, n, ground = mode.a, atom.J(1, 1), atom.product_state(0)
    thermal = [(a, 1.01), (a.dag(), 0.01)]
    yield "cavity", lf.liouvillian(None, thermal), mode.fock(0), 100, a.dag() @ a, 0.01
    yield "tail", lf.dissipator(atom.J(0, 1)), atom.product_state(1), 4, n, math.exp(-4)
    L = lf.dissipator(many.local(0, 1))
    yield "last of many", L, many.product_state(1), 11, many.J(1, 1), 1000 * math.exp(-11)
    L = lf.liouvillian(None, [(atom.local(2, 0), 0.02), atom.local(1, 2), atom.local(0, 1)])
    yield "cascade", L, ground, 100, n, 1 / 52
    L = lf.liouvillian(a @ atom.J(1, 0) + a.dag() @ atom.J(0, 1), thermal)
    yield "through H", L, lf.tensor(ground, mode.fock(0)), 100, n, 0.01 / 1.02
    L = lf.dissipator(atom.J(0, 1), lambda t: 400.0 * (0.5 < t < 0.51))
    yield "pulse", L, atom.product_state(1), 1, n, math.exp(-4)


OUTCOMES = {name: rest for name, *rest in rare_outcomes()}


@pytest.mark.parametrize("name", OUTCOMES)
def test_a_rare_outcome_of_common_jumps_is_in_the_error(name):
    L, rho0, t, observable, exact = OUTCOMES[name]
    for seed in range(6):
        run = lf.monte_carlo(L, rho0, [0, t], [observable], trajectories=60, seed=seed)
        assert abs(run.expect[0][1] - exact) < 3 * run.stderr[0][1] < 0.2
        assert run.stderr[0][0] == 0


@pytest.mark.parametrize("goal", [{"error": 5e-3}, {"relative_error": 0.5}], ids=str)
def test_a_target_waits_for_a_rare_outcome(goal):
    L, rho0, t, observable, exact = OUTCOMES["cavity"]
    for seed in range(4):
        run = lf.monte_carlo(L, rho0, [0, t], [observable], seed=seed, **goal)
        assert 200 < run.info.trajectories < 5000
        assert abs(run.expect[0][1] - exact) < 3 * run.stderr[0][1] < 0.03


@pytest.mark.parametrize("coupling", [0, 1])
def test_a_finished_decay_has_no_error(coupling):
    mode, atom = lf.Mode(3), lf.Ensemble(1)
    H = coupling * (mode.a @ atom.J(1, 0) + mode.a.dag() @ atom.J(0, 1))
    L = lf.liouvillian(H, [mode.a, (atom.J(0, 1), 1 - coupling)])
    rho0 = lf.tensor(atom.product_state(1), mode.fock(0))
    run = lf.monte_carlo(L, rho0, [0, 200], [atom.J(1, 1)], error=1e-6, seed=0)
    assert run.info.trajectories == 48
    assert run.stderr[0].max() < 1e-12


def flat_values():
    """One more jump leaves the usual value as it is, and yet that is not certain."""
    six, many, mode = lf.Ensemble(6), lf.Ensemble(100), lf.Mode(10)
    L, n, a = lf.dissipator(six.local(0, 1)), six.J(1, 1), mode.a
    yield "no jump", L, six.product_state(1), 1, lf.projector(n, 6), math.exp(-6)
    yield "all jumps", L, six.product_state(1), 0.5, lf.projector(n, 0), (1 - math.exp(-0.5)) ** 6
    L, P = lf.dissipator(many.local(0, 1)), lf.projector(many.J(1, 1), 50)
    yield "far", L, many.product_state(1), math.log(2.5), P, math.comb(100, 50) * 0.24**50
    tail = sum(math.comb(100, k) * 0.4**k * 0.6 ** (100 - k) for k in range(53, 101))
    above = lf.function(lambda x: 3.0 * (x >= 53), many.J(1, 1))
    yield "threshold", L, many.product_state(1), math.log(2.5), above, 3 * tail
    L, pairs = lf.liouvillian(None, [a, (a.dag(), 0.03)]), a.dag() ** 2 @ a**2
    yield "thermal pairs", L, mode.fock(0), 30, pairs, 2 * (0.03 / 0.97) ** 2
    yield "late pairs", lf.dissipator(a), mode.fock(3), 3.5, pairs, 6 * math.exp(-7)


FLAT = {name: rest for name, *rest in flat_values()}


@pytest.mark.parametrize("name", FLAT)
def test_a_flat_value_is_not_taken_for_certain(name):
    L, rho0, t, observable, exact = FLAT[name]
    problem = L, rho0, [0, t / 2, t], [observable]
    for seed in range(6):
        run = lf.monte_carlo(*problem, trajectories=48, seed=seed)
        assert abs(run.expect[0][-1] - exact) < 3 * run.stderr[0][-1] < 1
        assert run.stderr[0][0] == 0
    run = lf.monte_carlo(L, rho0, [0, t], [observable], error=exact / 2, seed=0)
    assert abs(run.expect[0][-1] - exact) < 3 * run.stderr[0][-1] <= 1.5 * exact


def flat_certainties():
    six, mode, cavity = lf.Ensemble(6), lf.Mode(3), lf.Mode(16)
    n, down, a = six.J(1, 1), six.J(0, 1), cavity.a
    decay, excited = lf.dissipator(six.local(0, 1)), six.product_state(1)
    yield "decayed", decay, excited, 100, lf.projector(n, 6)
    yield "no phase", decay + lf.dissipator(six.local(1, 0)), excited, 1, down + down.dag()
    L = decay + lf.dissipator(n - 3, 0.01)
    yield "dephased", L, six.spin_coherent_state(1), 100, down + down.dag()
    L = lf.liouvillian(None, [mode.a @ down.dag(), mode.a.dag() @ down])
    total = lf.projector(n + mode.a.dag() @ mode.a, 2)
    yield "conserved", L, lf.tensor(six.dicke_state(1), mode.fock(0)), 1, total
    L = lf.liouvillian(0.2 * (a + a.dag()), [a])
    parity = lf.function(lambda x: np.cos(np.pi * x), a.dag() @ a)
    yield "parity", lf.dissipator(a @ a), cavity.fock(8), 0.1, parity
    yield "coherent", L, cavity.fock(0), 5, a.dag() ** 2 @ a**2


FLAT_CERTAIN = {name: rest for name, *rest in flat_certainties()}


@pytest.mark.parametrize("name", FLAT_CERTAIN)
def test_a_flat_value_that_is_certain_stops_at_once(name):
    L, rho0, t, observable = FLAT_CERTAIN[name]
    run = lf.monte_carlo(L, rho0, [0, t], [observable], error=1e-6, trajectories=200, seed=0)
    assert run.info.trajectories == 48
    assert run.stderr[0].max() < 1e-7


def test_an_index_that_a_zero_rate_has_shifted_warns():
    down, up = OTHER.J(0, 1), OTHER.J(1, 0)
    problem = lf.liouvillian(None, [(up, 0), down]), OTHER.product_state(1), [0, 1]
    with pytest.warns(lf.AmbiguityWarning, match="the index 0 is taken in L.jumps"):
        lf.monte_carlo(*problem, detectors=lf.Detector(0), trajectories=2, seed=0)
    for detectors in ("counting", [lf.Detector(down)]):
        assert lf.monte_carlo(*problem, detectors=detectors, trajectories=2, seed=0).clicks
