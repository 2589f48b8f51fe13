"""Pulses, jumps, kinks, sampled coefficients, and coefficients that fail."""

import math
import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import lfops as lf

ATOM = lf.Ensemble(1, ("g", "e"))
FLIP, EXCITED = ATOM.J("g", "e") + ATOM.J("e", "g"), ATOM.J("e", "e")


def rabi(f, times, **options):
    """The excited population under H = f(t) σx, which is sin² of the area of f."""
    L = lf.liouvillian(FLIP.modulated(f))
    return lf.evolve(L, ATOM.product_state("g"), times, [EXCITED], **options).expect[0]


def box(start, width, area=1.0):
    return lambda t: area / width if start <= t <= start + width else 0.0


def gaussian(centre, width, area=1.0):
    height = area / (width * math.sqrt(2 * math.pi))
    return lambda t: height * math.exp(-(((t - centre) / width) ** 2) / 2)


@pytest.mark.parametrize("basis", ["schur", "occupation"])
@pytest.mark.parametrize("times", [(0, 700), (0, 300, 310, 700), (-1e4, 0, 1e5)])
def test_a_pulse_is_not_stepped_over(times, basis):
    assert rabi(box(300, 10, np.pi / 2), times, basis=basis)[-1] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("shape", [box, gaussian])
@pytest.mark.parametrize("width", [10, 0.5, 0.04])
def test_short_pulses_have_the_right_area(shape, width):
    assert rabi(shape(417.3, width), [0, 1000])[-1] == pytest.approx(np.sin(1) ** 2, abs=1e-9)


def test_a_short_pulse_on_a_smooth_background():
    pulse = gaussian(41.7, 0.002, 0.3)
    found = rabi(lambda t: 0.1 * math.cos(t) + pulse(t), [0, 100])[-1]
    assert found == pytest.approx(np.sin(0.3 + 0.1 * np.sin(100)) ** 2, abs=1e-9)


def test_a_weak_long_drive_beside_a_strong_short_pulse():
    pulse = box(0.5, 2.0**-34)
    found = rabi(lambda t: pulse(t) + 0.01 * t, [0, 4], breakpoints=[0.5, 0.5 + 2.0**-34])[-1]
    assert found == pytest.approx(np.sin(1.08) ** 2, abs=1e-9)


def test_breakpoints_reveal_a_pulse_that_no_survey_could_find():
    width = 2.0**-20
    found = rabi(box(417, width), [0, 1000], breakpoints=[417, 417 + width])
    assert found[-1] == pytest.approx(np.sin(1) ** 2, abs=1e-9)


def test_one_breakpoint_at_its_centre_reveals_a_smooth_pulse():
    found = rabi(gaussian(0.417, 1e-7), [0, 1], breakpoints=[0.417])
    assert found[-1] == pytest.approx(np.sin(1) ** 2, abs=1e-8)


def test_max_step_limits_the_step():
    L = lf.liouvillian(FLIP.modulated(lambda t: 0.01 * t))
    assert lf.evolve(L, ATOM.product_state("g"), [0, 1], max_step=0.01).info.steps >= 100


@pytest.mark.slow
def test_max_step_reveals_a_pulse_that_the_survey_would_miss():
    found = rabi(box(0.417, 1.1e-5), [0, 1], max_step=1e-5)
    assert found[-1] == pytest.approx(np.sin(1) ** 2, abs=1e-9)


@pytest.mark.parametrize(
    ("f", "area"),
    [
        (lambda t: abs(t - 0.7), 0.7**2 / 2 + 1.3**2 / 2),
        (lambda t: math.floor(3 * t), 5.0),
        (lambda t: t if t < 1 / 3 else -1.0, 1 / 18 - 5 / 3),
        (lambda t: math.copysign(1, math.sin(20 * math.pi * t)) + 0.25, 0.5),
        (math.sqrt, 2 / 3 * 2**1.5),
        (lambda t: 30 * math.cos(200 * t), 0.15 * math.sin(400)),
    ],
    ids=["kink", "stairs", "jump", "square wave", "root", "fast"],
)
def test_coefficients_that_are_not_smooth(f, area):
    assert rabi(f, [0, 2])[-1] == pytest.approx(np.sin(area) ** 2, abs=1e-9)


def test_a_complex_drive_on_resonance():
    atoms, times = lf.Ensemble(5, 2), np.linspace(0, 3, 40)
    drive = atoms.J(1, 0).modulated(lambda t: 0.5 * np.exp(-7j * t))
    L = lf.liouvillian(7 * atoms.J(1, 1) + drive + drive.dag())
    rotating = atoms.J(0, 1).modulated(lambda t: np.exp(7j * t))
    run = lf.evolve(L, atoms.product_state(0), times, [atoms.J(1, 1), rotating])
    assert_allclose(run.expect[0], 5 * np.sin(times / 2) ** 2, atol=1e-9)
    assert_allclose(run.expect[1], -2.5j * np.sin(times), atol=1e-9)


@pytest.mark.parametrize(
    "L",
    [
        lf.dissipator(ATOM.local("g", "e"), lambda t: t * t),
        lf.dissipator(ATOM.local("g", "e").modulated(lambda t: 1j * t)),
        lf.dissipator(ATOM.J("g", "e").modulated(lambda t: t * np.exp(1j * t))),
        lf.dissipator(ATOM.J("g", "e")).modulated(lambda t: t * t),
    ],
)
def test_every_way_to_vary_a_rate_uses_the_absolute_time(L):
    times = np.array([1, 1.2, 2])
    run = lf.evolve(L, ATOM.product_state("e"), times, [EXCITED])
    assert_allclose(run.expect[0], np.exp((1 - times**3) / 3), atol=1e-10)


def test_the_error_follows_the_tolerance_at_a_high_order():
    L, costs = lf.liouvillian(FLIP.modulated(lambda t: 2 + math.cos(t))), []
    for tol in (1e-5, 1e-11):
        run = lf.evolve(L, ATOM.product_state("g"), [0, 20], [EXCITED], tol=tol)
        assert abs(run.expect[0][-1] - np.sin(40 + np.sin(20)) ** 2) < tol
        costs.append(run.info.applications)
    assert costs[0] < costs[1] < 10 * costs[0]  # A fifth-order method would need 16 times more.


def test_operators_are_not_rebuilt_during_a_run(monkeypatch):
    from lfops.evolution import rotating_frame

    built, lower = [], rotating_frame.build_kernel
    monkeypatch.setattr(
        rotating_frame, "build_kernel", lambda *a, **k: built.append(a) or lower(*a, **k)
    )
    rabi(gaussian(5, 1, 20), np.linspace(0, 10, 50))
    assert len(built) == 1


@pytest.mark.parametrize("kind", ["cubic", "linear", "step"])
def test_sampled_coefficients(kind):
    rng = np.random.default_rng(0)
    times, values = np.cumsum(rng.uniform(0.05, 0.2, 30)), rng.normal(size=30)
    area = {
        "cubic": CubicSpline(times, values).integrate(times[0], times[-1]),
        "linear": np.trapezoid(values, times),
        "step": values[:-1] @ np.diff(times),
    }[kind]
    f = pickle.loads(pickle.dumps(lf.sampled(times, values, kind)))
    assert rabi(f, times[[0, -1]])[-1] == pytest.approx(np.sin(area) ** 2, abs=1e-9)
    assert_allclose([lf.sampled(times, 1j * values, kind)(t) for t in times], 1j * values)


def test_one_sample_can_be_a_pulse():
    width = 2.0**-20
    f = lf.sampled([0, 3 - width, 3, 3 + width, 10], [0, 0, 1 / width, 0, 0], "linear")
    assert rabi(f, [0, 10])[-1] == pytest.approx(np.sin(1) ** 2, abs=1e-9)


def test_samples_may_start_late():
    times = 1e6 + np.array([0.1, 0.2, 0.4])
    f = lf.sampled(times, [1, 2, 4], "linear")
    assert_allclose([f(t) for t in times], [1, 2, 4])


def test_samples_are_checked_and_not_extrapolated():
    with pytest.raises(ValueError, match="cover only t = 0 to 1"):
        rabi(lf.sampled([0, 1], [1, 1]), [0, 2])
    for arguments in [([0], [1]), ([0, 0], [1, 2]), ([0, 1], [1]), ([0, 1], [1, np.nan])]:
        with pytest.raises(ValueError, match="sample"):
            lf.sampled(*arguments)
    with pytest.raises(ValueError, match="unknown kind"):
        lf.sampled([0, 1], [0, 1], "quintic")
    with pytest.raises(TypeError, match="sampled"):
        FLIP.modulated(np.ones(3))


@pytest.mark.parametrize("fault", [lambda: math.nan, lambda: math.inf, lambda: 1 / 0, lambda: None])
def test_a_failing_coefficient_names_the_time(fault):
    with pytest.raises(ValueError, match="coefficient") as caught:
        rabi(lambda t: fault() if t > 1.5 else 1.0, [0, 2])
    assert float(re.search(r"t = ([\d.]+)", str(caught.value))[1]) == pytest.approx(1.5, abs=1e-3)


def test_a_coefficient_is_called_only_within_the_run():
    asked = []
    rabi(lambda t: asked.append(t) or math.sin(t), [1, 2], breakpoints=[0, 1, 1.5, 5])
    assert 1 <= min(asked) < max(asked) <= 2


def test_unphysical_coefficients_are_reported():
    down, rho0 = ATOM.J("g", "e"), ATOM.product_state("e")
    with pytest.raises(ValueError, match="not real"):
        lf.evolve(lf.dissipator(down, lambda t: 1j * t), rho0, [0, 1])
    with pytest.warns(UserWarning, match="negative"):
        lf.evolve(lf.dissipator(down, math.cos), rho0, [0, 2])
    with pytest.warns(UserWarning, match="Hermitian"):
        rabi(lambda t: 1j * t, [0, 1])


def test_noise_is_refused(monkeypatch):
    monkeypatch.setattr("lfops.integrators.cutting._MOST_FITS", 2000)
    rng = np.random.default_rng(0)
    with pytest.raises(lf.ConvergenceError, match="too rough"):
        rabi(lambda t: rng.random(), [0, 1])


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize("driven", [False, True])
def test_the_unit_of_time_does_not_matter(scale, driven):
    def excited(unit):
        atoms = lf.Ensemble(4, 2)
        H = atoms.J(0, 1) + atoms.J(1, 0)
        H = H.modulated(gaussian(1 / unit, 0.1 / unit)) if driven else unit * H
        L = lf.liouvillian(H, [(atoms.J(0, 1), unit), (atoms.local(1, 0), 0.3 * unit)])
        times = np.linspace(0, 2, 6) / unit
        return lf.evolve(L, atoms.product_state(0), times, [atoms.J(1, 1)]).expect[0]

    assert_allclose(excited(scale), excited(1), rtol=0, atol=1e-9)


@pytest.mark.parametrize("basis", ["schur", "occupation"])
def test_krylov_breakdown_gives_the_exact_answer(basis):
    atoms, times = lf.Ensemble(4, 2), np.array([0, 1, 100])
    L = lf.liouvillian(None, [atoms.local(0, 1), (atoms.local(1, 0), 2)])
    rho = atoms.product_state(np.diag([1 / 3, 2 / 3]))
    for still in (L, 0 * L, lf.liouvillian(), L.modulated(lambda t: 0)):
        run = lf.evolve(still, rho, times, [atoms.J(1, 1)], basis=basis)
        assert_allclose(run.expect[0], 8 / 3, rtol=1e-12)
    decay = lf.dissipator(ATOM.J("g", "e"))
    run = lf.evolve(decay, ATOM.product_state("e"), times, [EXCITED], basis=basis)
    assert_allclose(run.expect[0], np.exp(-times), rtol=0, atol=1e-13)


def kicked(count, width):
    """Rectangles at whole times, which together turn an emitter by π/2."""
    atoms = lf.Ensemble(1, "ge")
    height, flip = np.pi / (4 * count * width), atoms.J("g", "e") + atoms.J("e", "g")
    L = lf.liouvillian(flip.modulated(lambda t: height * (t % 1 < width)))
    return L, atoms.product_state("g"), [0, count], [atoms.J("e", "e")]


def test_a_train_of_kicks_that_the_first_survey_only_grazes_is_complete():
    assert lf.evolve(*kicked(100, 1e-3)).expect[0][-1] == pytest.approx(0.5, abs=1e-8)


def test_a_pulse_found_by_luck_warns_until_it_is_marked():
    atoms, first = lf.Ensemble(1, "ge"), 100.381966 / 2**15
    flip = atoms.J("g", "e") + atoms.J("e", "g")
    L = lf.liouvillian(flip.modulated(lambda t: 1e7 * (abs(t - first) < 1e-8)))
    arguments = L, atoms.product_state("g"), [0, 1], [atoms.J("e", "e")]
    with pytest.warns(lf.AccuracyWarning, match="others like it may be missed"):
        lf.evolve(*arguments)
    run = lf.evolve(*arguments, breakpoints=[first - 1e-8, first + 1e-8])
    assert run.expect[0][-1] == pytest.approx(np.sin(0.2) ** 2, abs=1e-8)


def test_a_coefficient_in_the_far_tail_of_a_pulse_may_be_subnormal():
    atoms = lf.Ensemble(2, "ge")
    flip = atoms.J("g", "e") + atoms.J("e", "g")
    L = lf.liouvillian(flip.modulated(lambda t: 1e-315 if t < 1 else np.pi / 4))
    run = lf.evolve(L, atoms.product_state("g"), [0, 2], [atoms.J("e", "e")])
    assert run.expect[0][-1] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("power", [0.5, 0.75, 0.9])
@pytest.mark.parametrize("offset", [0, 1e-300])
def test_an_integrable_singularity(power, offset):
    def f(t):
        return (1 - power) * (t + offset) ** -power

    assert rabi(f, [0, 1])[-1] == pytest.approx(np.sin(1) ** 2, abs=1e-9)
    run = lf.evolve(lf.dissipator(ATOM.J("g", "e"), f), ATOM.product_state("e"), [0, 1], [EXCITED])
    assert run.expect[0][-1] == pytest.approx(np.exp(-1), abs=1e-9)


@pytest.mark.parametrize("at", [0.3, 0.5, 1])
def test_a_singularity_where_time_is_coarse_is_right_or_warns(at):
    def singular(power):
        return lambda t: 0.1 * (abs(t - at) + 1e-300) ** -power

    area = 0.2 * (at**0.5 + (1 - at) ** 0.5)
    assert rabi(singular(0.5), [0, 1])[-1] == pytest.approx(np.sin(area) ** 2, abs=1e-7)
    with pytest.warns(lf.AccuracyWarning, match="narrower than floating point"):
        rabi(singular(0.9), [0, 1])


@pytest.mark.parametrize("width", [1e-8, 1e-20, 1e-40])
def test_a_tall_peak_does_not_hide_the_rest(width):
    found = rabi(lambda t: 0.3 / width * math.exp(-t / width) + 0.7 * math.cos(t), [0, 2])
    assert found[-1] == pytest.approx(np.sin(0.3 + 0.7 * np.sin(2)) ** 2, abs=1e-9)


def opaque(f):
    """The same function, with none of its numbers in sight."""
    return np.frompyfunc(f, 1, 1)


@pytest.mark.parametrize("shape", [box, gaussian])
@pytest.mark.parametrize(
    "times",
    [[0, *np.linspace(0.4, 0.4 + 1e-6, 50), 1], [0, 0.4, 0.4 + 1e-6, 1], [0, 0.4 + 3.3e-7, 1]],
    ids=["cluster", "pair", "one"],
)
def test_output_times_reveal_a_pulse(shape, times):
    found = rabi(opaque(shape(0.4 + 3e-7, 2e-8)), times)
    assert found[-1] == pytest.approx(np.sin(1) ** 2, abs=1e-7)


@pytest.mark.parametrize("shape", [box, gaussian])
def test_a_narrow_pulse_on_top_of_a_wide_one(shape):
    wide, narrow = gaussian(500, 50, 0.5), shape(512.345, 1e-5)
    assert rabi(lambda t: wide(t) + narrow(t), [0, 1000])[-1] == pytest.approx(
        np.sin(1.5) ** 2, abs=1e-7
    )


def test_the_far_tail_of_a_pulse_gives_it_away():
    wide, narrow = gaussian(100, 10, 0.5), gaussian(600.01, 1e-3)
    found = rabi(opaque(lambda t: wide(t) + narrow(t)), [0, 1000])
    assert found[-1] == pytest.approx(np.sin(1.5) ** 2, abs=1e-9)


def test_a_train_that_falls_between_all_samples():
    found = rabi(lambda t: 1e5 * ((t - 3.3) % 10 < 1e-6), [0, 100])
    assert found[-1] == pytest.approx(np.sin(1) ** 2, abs=1e-7)


def test_a_result_does_not_call_the_coefficient_later():
    atoms, rates = lf.Ensemble(40, "ge"), [1.0]
    L = lf.dissipator(atoms.local("g", "e"), lambda t: rates[0] * (1 + math.sin(3 * t)))
    rho0, area = atoms.product_state([0.6, 0.8]), 1 + (1 - math.cos(3)) / 3
    run, U = lf.evolve(L, rho0, [0, 1], [atoms.J("e", "e")]), lf.propagator(L, 1, rho0)
    rates.clear()
    assert run.info.dimension < run.final_state.info.dimension
    for state in (run.final_state, U.space.state(U @ U.space.vector(rho0))):
        assert lf.expect(atoms.J("e", "g"), state) == pytest.approx(19.2 * math.exp(-area / 2))


@pytest.mark.parametrize("solver", [lf.steady_state, lf.gap])
@pytest.mark.parametrize(("start", "period"), [(0.3, 0.7), (0.9, 0.3), (0.3, 0.5), (0.3, 1.001)])
def test_a_wrong_period_is_refused(solver, start, period):
    kicks = FLIP.modulated(lambda t: 500 * (start <= t % 1 < start + 0.004))
    L = lf.liouvillian(kicks, [ATOM.J("g", "e")])
    with pytest.raises(ValueError, match="do not repeat"):
        solver(L, period=period)


def test_a_multiple_of_the_period_and_a_rounded_one_are_taken():
    L = lf.liouvillian(FLIP.modulated(lambda t: 3.0 * (math.sin(t) > 0.9)), [ATOM.J("g", "e")])
    found = [lf.expect(EXCITED, lf.steady_state(L, period=T)) for T in (2 * np.pi, 12.566370614)]
    assert found[0] == pytest.approx(found[1], abs=1e-8)


@pytest.mark.filterwarnings("error")
def test_a_single_time_with_a_coefficient():
    assert rabi(math.cos, [1.0]).tolist() == [0]


def test_a_virtual_cavity_catches_a_photon():
    """Its coupling is singular, and rounded to a staircase, at the start."""
    source, catcher = lf.Mode(2), lf.Mode(2)
    A = source.a
    B = catcher.a.modulated(lambda t: t > 1e-15 and -math.exp(-t / 2) / math.sqrt(1 - math.exp(-t)))
    L = lf.liouvillian(0.5j * (A.dag() @ B - B.dag() @ A), [A + B])
    rho0, n = lf.tensor(source.fock(1), catcher.fock(0)), catcher.a.dag() @ catcher.a
    assert lf.evolve(L, rho0, [0, 3], [n]).expect[0][-1] == pytest.approx(1 - np.exp(-3), abs=1e-8)


def test_a_train_that_ends_still_has_its_period():
    def excited(f):
        L = lf.liouvillian(FLIP.modulated(f), [ATOM.J("g", "e")])
        return lf.expect(EXCITED, lf.steady_state(L, period=1))

    pulse = gaussian(0.5, 0.03)
    found = excited(lambda t: sum(pulse(t - k) for k in range(5)))
    assert found == pytest.approx(excited(lambda t: pulse(t % 1)))
