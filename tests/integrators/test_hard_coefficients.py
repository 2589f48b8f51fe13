"""Pulses that are hard to find, periods that nearly hold, and steps that cannot be taken."""

import math

import numpy as np
import pytest
import scipy.sparse

import lfops as lf
from lfops.integrators import survey
from lfops.integrators.exponential import Exponential
from lfops.integrators.hints import constants_of
from lfops.integrators.panels import Panel, Tiling
from lfops.integrators.rational import rational_step
from lfops.integrators.recurrence import _agree, _Level
from lfops.integrators.taylor import Taylor


def test_hints_come_from_a_bound_method_and_its_object():
    class Pulse:
        def __init__(self):
            self.centre = 3.25

        def height(self, t):
            return 7.5 * (t > self.centre)

    assert {3.25, 7.5} <= set(constants_of([Pulse().height]))


def test_hints_pass_over_a_variable_that_is_not_assigned_yet():
    def pulse(t):
        return late if t > start else 0

    start = 2.5
    assert 2.5 in (found := constants_of([pulse])) and 4.5 not in found
    late = 4.5


def test_the_faint_tail_of_a_pulse_is_followed_to_its_peak():
    """The scan meets it six widths from its centre, far below the rounding of a broad pulse."""
    width = 1e-7
    centre = (25_000 + survey._OFFSET) / survey._SCAN + 6 * width

    def values(t):
        return (1.0 * (t < 0.5) + np.exp(-(((t - centre) / width) ** 2)))[:, None]

    ends = np.array([0.0, 1.0])
    found = survey.survey(values, ends, ends, np.zeros(0), None)
    assert found.samples[found.times > 0.5].max() > 0.9


def test_a_time_beside_the_end_of_a_period_lies_in_its_panel():
    tiling = Tiling([Panel(0, 0.03, None), Panel(0.03, 0.1, None)], 0.1)
    for index in range(1, 400):
        edge = tiling.boundary(index)
        assert tiling.index(edge) == index
        assert tiling.index(math.nextafter(edge, 0)) == tiling.index(edge, True) == index - 1


def test_a_rise_at_time_zero_is_bracketed_in_a_bounded_number_of_halvings():
    def step(t):
        return 1.0 * (t > 0)[:, None]

    a, b = np.array([-1.0]), np.array([2.0])
    assert 0 < _Level(step, step(np.append(a, b))).rises(a, b)[0] < 1e-18


@pytest.mark.parametrize(("phase", "agrees"), [(0, True), (0.5, False)])
def test_a_jump_with_one_side_is_forgiven_only_at_the_start_of_a_period(phase, agrees):
    def values(t):
        return 1.0 * (t > 8 + phase)[:, None]

    early = np.array([0, 0.5, 0.9])
    times = np.where(early == phase, math.nextafter(8 + phase, 9), 1 + early)
    assert _agree(values, times, values(times), early, values(early)) == agrees


def test_sampled_coefficients_need_not_reach_beyond_the_second_period():
    """With local pumping at the rate w(t) and no decay, every emitter ends up excited."""
    atoms, times = lf.Ensemble(2, "ge"), np.linspace(0, 2, 9)
    rate = lf.sampled(times, [1, 2, 1, 2, 1, 2, 1, 2, 1], kind="linear")
    state = lf.steady_state(lf.dissipator(atoms.local("e", "g"), rate), period=1)
    assert lf.expect(atoms.J("e", "e"), state) == pytest.approx(2)


def test_a_krylov_step_gives_up_if_no_length_meets_the_tolerance():
    stepper = Exponential(None, 2, float, 1.0, 1)
    with pytest.raises(lf.ConvergenceError, match="no Krylov step meets the tolerance"):
        stepper._lengths(np.array([[-1.0, 0], [1, 0]]), 1.0, 1e-3)


def test_a_rational_step_gives_up_if_the_projected_inverse_overflows():
    assert rational_step(lambda b: (1e-310 * b, 0.0), 1.0, np.ones(3), 0.0, 1.0, 1e-8, 3) is None


def taylor_step(rate, x, start, stop):
    tiling = Tiling([Panel(start, stop, np.ones(1))])
    stepper = Taylor([scipy.sparse.csr_array([[rate]])], tiling, np.ones((1, 1, 1)), float, np.inf)
    return stepper.step(np.array([x]), start, stop, 1e-10 * x, np.array([stop]))


def test_a_taylor_step_is_the_exponential():
    step = taylor_step(-1.0, 1.0, 0.0, 1.0)
    assert step.weights(step.end) @ step.basis == pytest.approx(np.exp(-step.end), abs=1e-10)


def test_a_taylor_step_reports_overflow():
    with pytest.raises(lf.ConvergenceError, match="beyond the range of floating point"):
        taylor_step(1.0, 1e308, 0.0, 1.0)


def test_a_taylor_step_reports_a_step_below_the_resolution_of_time():
    with pytest.raises(lf.ConvergenceError, match="below the resolution of time at t = 1000"):
        taylor_step(-1e20, 1.0, 1000.0, 1001.0)


def test_a_short_record_that_stops_repeating_is_refused():
    atoms, times = lf.Ensemble(2, "ge"), np.arange(21) / 2
    rate = lf.sampled(times, 1 + np.arange(21) % 2 * np.where(times > 3, 5, 1), kind="linear")
    with pytest.raises(ValueError, match=r"do not repeat with the period 1: at t = 3\."):
        lf.steady_state(lf.dissipator(atoms.local("e", "g"), rate), period=1)


def test_a_fast_carrier_does_not_hide_a_wrong_period():
    atoms = lf.Ensemble(2, "ge")

    def rate(t):
        return (1 + np.cos(40 * np.pi * t)) * (1 if t % 2 <= 1 else 5)

    L = lf.dissipator(atoms.local("e", "g"), rate)
    with pytest.raises(ValueError, match="do not repeat with the period 1"):
        lf.steady_state(L, period=1)
    assert lf.expect(atoms.J("e", "e"), lf.steady_state(L, period=2)) == pytest.approx(2)
