"""Trajectories warn where `evolve` does, and take no steps for an optical frequency."""

from functools import reduce
from operator import matmul

import numpy as np
import pytest

import lfops as lf
from lfops.errors import AccuracyWarning, CutoffWarning

TIMES, FEW = [0, 0.25, 0.25, 0.5, 1], {"trajectories": 8, "seed": 1}
OPTICAL = 2.0**27


def displaced(cutoff, alpha, **options):
    mode = lf.Mode(cutoff)
    a = mode.a
    D = lf.expm(alpha * (a.dag() - a))
    return lf.monte_carlo(lf.dissipator(a), mode.fock(0), TIMES, [D], **FEW, **options)


def test_a_displacement_that_reaches_the_cutoff_warns():
    with pytest.warns(CutoffWarning, match="last Fock state"):
        displaced(8, 3)
    assert displaced(50, 3).expect[0] == pytest.approx(np.exp(-4.5))


def test_a_displacement_is_watched_in_a_state_that_an_event_has_made_small():
    mode = lf.Mode(8)
    a = mode.a
    events = [(0.1, 1e-6 * a.dag() @ a.dag() @ a.dag() @ a.dag() @ a.dag())]
    problem = lf.dissipator(a, 0), mode.fock(0), TIMES, [lf.expm(0.3 * (a.dag() - a))]
    lf.monte_carlo(*problem, **FEW)
    with pytest.warns(CutoffWarning, match="last Fock state"):
        lf.monte_carlo(*problem, events=events, **FEW)


def raised(N, z, **options):
    atoms = lf.Ensemble(N, ("g", "e"))
    L, start = lf.liouvillian(atoms.J("e", "e")), atoms.product_state([0.5**0.5, 0.5**0.5])
    return lf.monte_carlo(L, start, TIMES, [lf.expm(z * atoms.J("e", "g"))], **FEW, **options)


def test_a_function_whose_entries_cancel_warns():
    with pytest.warns(AccuracyWarning, match="entries of this function of an operator cancel"):
        raised(200, 0.5j)
    exact = (1 + 0.25j * np.exp(1j * np.array(TIMES))) ** 20
    assert raised(20, 0.5j).expect[0] == pytest.approx(exact, rel=1e-5)


def test_the_gauges_of_a_saved_run_go_on(tmp_path):
    with pytest.warns(AccuracyWarning, match="cancel") as first:
        lf.save(tmp_path / "run", raised(200, 0.5j))
    with pytest.warns(AccuracyWarning, match="cancel") as second:
        raised(200, 0.5j, previous=lf.load(tmp_path / "run"))
    assert str(first[0].message) == str(second[0].message)


@pytest.mark.parametrize("is_classical", [False, True])
def test_a_polynomial_of_high_degree_that_cancels_warns(is_classical):
    def moment(N):
        atoms = lf.Ensemble(N, ("g", "e"))
        half = atoms.product_state(np.eye(2) / 2 if is_classical else [0.5**0.5, 0.5**0.5])
        power = reduce(matmul, [atoms.J("e", "e") - N / 2] * 8)
        L = lf.dissipator(atoms.local("e", "e"), 1 / N)
        return lf.monte_carlo(L, half, [0, 0.1], [power], trajectories=30, seed=1)

    with pytest.warns(AccuracyWarning, match="polynomial of degree 8 cancel"):
        moment(4000)
    assert moment(1).expect[0] == pytest.approx(0.5**8)


def cavity(frequency):
    atoms, mode = lf.Ensemble(2, ("g", "e")), lf.Mode(9)
    a, Jm, n = mode.a, atoms.J("g", "e"), atoms.J("e", "e")
    H = frequency * (n + a.dag() @ a) + 0.5 * n + a.dag() @ Jm + Jm.dag() @ a
    L = lf.liouvillian(H, [(a, 0.5), (atoms.local("g", "e"), 0.5)])
    return L, lf.tensor(atoms.product_state([0.6, 0.8]), mode.coherent(0.3)), a, Jm, n


def agree(run, exact):
    for key, values in exact.expect.items():
        assert (abs(run.expect[key] - values) <= 4.5 * run.stderr[key] + 1e-5).all()
        assert run.stderr[key].max() < 0.05


@pytest.mark.parametrize("reads_phase", [False, True])
def test_an_optical_frequency_with_events_agrees_with_evolve(reads_phase):
    L, rho0, a, Jm, n = cavity(OPTICAL)
    pulse = lf.expm(0.6j * (Jm + Jm.dag()))
    problem = L, rho0, TIMES, [n, a, Jm, lf.expm(0.2j * (Jm + Jm.dag()))] if reads_phase else [n]
    events = [(0.25, pulse), (0.7, pulse)]
    run = lf.monte_carlo(*problem, events=events, seed=1, trajectories=300)
    agree(run, lf.evolve(*problem, events=events, tol=1e-6))


def test_the_mean_state_has_the_phase_of_an_optical_frequency():
    L, rho0, _, Jm, n = cavity(OPTICAL)
    run = lf.monte_carlo(L, rho0, TIMES, [n], keep=["state", "expect"], seed=1, trajectories=300)
    exact = lf.evolve(L, rho0, TIMES, [n], tol=1e-6)
    agree(run, exact)
    assert abs(wanted := lf.expect(Jm, exact.final_state)) > 0.15
    assert lf.expect(Jm, run.final_state) == pytest.approx(wanted, abs=0.05)


def test_two_optical_frequencies_with_a_varying_detuning_and_within_an_event():
    atoms = lf.Ensemble(3, 3)
    frequencies = np.array([0.25, 1, 2.75]) * OPTICAL
    H = sum(w * atoms.J(k, k) for k, w in enumerate(frequencies))
    L = lf.liouvillian(H + atoms.J(1, 1).modulated(lambda t: 2 * t))
    wait = [(0.3, lf.expm(0.125 * lf.liouvillian(H)))]
    start, read = atoms.product_state(np.ones(3) / 3**0.5), [atoms.J(0, 1), atoms.J(0, 2)]
    run = lf.monte_carlo(L, start, TIMES, read, events=wait, **FEW)
    t = np.array(TIMES)
    phases = np.outer(frequencies[1:] - frequencies[0], t + 0.125 * (t > 0.3))
    assert run.expect[0] == pytest.approx(np.exp(-1j * phases[0] - 1j * t**2), abs=1e-5)
    assert run.expect[1] == pytest.approx(np.exp(-1j * phases[1]), abs=1e-5)


def test_a_phase_that_rounding_loses_warns():
    L, rho0, _, Jm, _ = cavity(1e15)
    with pytest.warns(AccuracyWarning, match="rounding can change the state"):
        lf.monte_carlo(L, rho0, TIMES, [Jm], **FEW)


def test_a_neutral_signal_is_detected_beside_an_optical_frequency():
    atoms = lf.Ensemble(2, ("g", "e"))
    n, Jm = atoms.J("e", "e"), atoms.J("g", "e")
    problem = lf.liouvillian(OPTICAL * n, [n]), atoms.product_state([0.6, 0.8]), [0, 0.5, 1], [Jm]
    run = lf.monte_carlo(*problem, detectors="homodyne", seed=1, trajectories=200)
    agree(run, lf.evolve(*problem, tol=1e-6))
    currents = run.currents[0]
    assert currents.mean() == pytest.approx(2 * 1.28, abs=4 * currents.std() / 200**0.5)


def test_an_exponential_that_a_few_trajectories_make_warns():
    atoms, times = lf.Ensemble(60), np.array([0, 0.5, 3])
    problem = lf.dissipator(atoms.local(0, 1)), atoms.product_state(1), times
    with pytest.warns(AccuracyWarning, match="a few trajectories dominate the mean of"):
        lf.monte_carlo(*problem, [lf.expm(2 * atoms.J(1, 1))], seed=1, trajectories=60)
    run = lf.monte_carlo(*problem, [lf.expm(0.2 * atoms.J(1, 1))], seed=1, trajectories=60)
    exact = (1 + np.expm1(0.2) * np.exp(-times)) ** 60
    assert (abs(run.expect[0] - exact) <= 4 * run.stderr[0] + 1e-9 * exact).all()


@pytest.mark.parametrize("tol", [1e-6, 1e-12])
def test_an_exponential_that_magnifies_the_error_of_the_kets_warns(tol):
    atoms, times = lf.Ensemble(60), np.array([0, 0.3, 1.5, 3.1])
    L, F = lf.liouvillian(atoms.J(0, 1) + atoms.J(1, 0)), lf.expm(2 * atoms.J(1, 1))
    with pytest.warns(AccuracyWarning, match="magnifies the error of the kets: at t = 3.1"):
        lf.monte_carlo(L, atoms.product_state(0), times, [F], tol=tol, **FEW)
    run = lf.monte_carlo(L, atoms.product_state(0), times[:3], [F], tol=tol, **FEW)
    exact = (1 + np.expm1(2) * np.sin(times[:3]) ** 2) ** 60
    assert run.expect[0] == pytest.approx(exact, rel=1e-5)


def test_the_noise_of_a_homodyne_record_is_not_taken_for_an_error_of_the_kets():
    atoms = lf.Ensemble(4)
    Jm = atoms.J(0, 1)
    L = lf.liouvillian(30 * (Jm + Jm.dag()), [Jm])
    problem = L, atoms.product_state(1), [0, 1], [lf.expm(0.5 * atoms.J(1, 1))]
    run = lf.monte_carlo(*problem, detectors=lf.Detector(Jm, "homodyne", oscillator=1), **FEW)
    assert abs(run.expect[0][1] - lf.evolve(*problem).expect[0][1]) < 4 * run.stderr[0][1]


def test_a_large_interaction_is_no_carrier():
    atoms = lf.Ensemble(2)
    n = atoms.J(1, 1)
    L = lf.liouvillian(2.0**20 * n @ n, [atoms.local(0, 1)])
    run = lf.monte_carlo(L, atoms.product_state(1), [0, 1], [n], seed=1, trajectories=100)
    assert abs(run.expect[0][1] - 2 / np.e) < 4 * run.stderr[0][1] < 0.4
