"""The cut of a time interval into panels, and the numbers that hint at pulses."""

from functools import partial

import numpy as np
import pytest
from numerics import assert_close

from lfops.integrators.hints import constants_of
from lfops.integrators.periodicity import require_period
from lfops.integrators.timeline import Timeline

NONE = np.zeros(0)


def timeline(*functions, stop=10.0, breakpoints=(), hints=NONE):
    def values(times):
        return np.array([f(times) for f in functions], complex).T

    return Timeline(values, np.array([0, stop]), breakpoints, hints, None)


def test_jumps_are_located_and_breakpoints_kept():
    found = timeline(lambda t: 2.0 * (t > np.e), lambda t: -1j * (t < 7.1), breakpoints=[5, 11])
    assert found.tiling.edges[1:] == pytest.approx([np.e, 5, 7.1, 10], rel=1e-13)
    assert [p.constant.tolist() for p in found.panels] == [[0, -1j], [2, -1j], [2, -1j], [2, 0]]
    assert found.areas == pytest.approx([2 * (10 - np.e), 7.1], rel=1e-3)
    assert not found.is_real and not found.unresolved.any()


def test_a_recording_repeats_the_coefficients():
    found = timeline(lambda t: np.exp(3j * t), lambda t: abs(t - 4) + np.exp(-((t - 6) ** 2) * 1e4))
    assert [panel.start for panel in found.panels] == [0, *found.tiling.edges[1:-1]]
    times = np.append(np.linspace(0, 10, 501), np.linspace(5.95, 6.05, 50))
    assert_close(found.recorded().values(times), found.values(times), 1e-8)


def test_a_hint_reveals_a_pulse_between_all_samples():
    found = timeline(lambda t: 1.0 * (abs(t - 3.3) < 1e-9), hints=np.array([3.3]))
    area = sum(panel.length * panel.constant[0] for panel in found.panels)
    assert area == pytest.approx(2e-9, rel=1e-4)


def test_a_period_must_hold_beyond_the_next_turn():
    require_period(found := timeline(np.cos, stop=2 * np.pi), found.values, NONE)
    for f in (lambda t: np.cos(1.0001 * t), lambda t: np.cos(t) * (1 + (t > 100))):
        with pytest.raises(ValueError, match="do not repeat"):
            require_period(found := timeline(f, stop=2 * np.pi), found.values, NONE)


def test_hints_come_from_code_closures_defaults_and_arguments():
    centres = {"a": np.array([1.25, np.inf])}

    def pulse(delay, t, width=2.25):
        return (t - delay - centres["a"]) / width * 3.25

    assert constants_of([partial(pulse, 4.25)]).tolist() == [1.25, 2.25, 3.25, 4.25]
