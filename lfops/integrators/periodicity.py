"""The check that coefficients repeat with a stated period."""

from contextlib import suppress

import numpy as np

from lfops.integrators.survey import Values
from lfops.integrators.timeline import Timeline

_AGREEMENT = 1e-8  # of a value, and of the period: one that was typed with nine digits passes
_PERIODS = 64
"""A wrong period can look right for a while, if it ends before the first pulse of a train."""


def _first_mismatch(
    timeline: Timeline,
    values: Values,
    times: np.ndarray,
    samples: np.ndarray,
    turns: np.ndarray,
    may_end: bool = False,
) -> float | None:
    """A time, some periods after one of these, at which the values are not the same.

    If they ``may_end``, the last two periods in which anything happens are not compared.
    """
    period = timeline.stop
    later = times + period * turns
    found = values(later)
    slack = _AGREEMENT * np.maximum(abs(samples), timeline.areas / period)
    differs = (abs(found - samples) > slack).any(axis=1)
    if may_end:
        is_active = (abs(found - found[later.argmax()]) > slack).any(axis=1)
        differs &= later < later[is_active].max(initial=0) - 2 * period
    for k in np.flatnonzero(differs):
        # Beside a jump or on a steep flank, the rounding of the period is enough to differ.
        aside = timeline.values(
            (times[k] + _AGREEMENT * period * turns[k] * np.array([-1, 1])) % period
        )
        if (abs(found[k] - samples[k]) > slack[k] + abs(aside - samples[k]).max(axis=0)).any():
            return float(later[k])
    return None


def require_period(timeline: Timeline, values: Values, hints: np.ndarray) -> None:
    """Raise unless the coefficients on a timeline from 0 to T go on with the period T.

    ``values`` gives them at any time; those of the timeline may be folded into a shorter period.
    """
    period = timeline.stop
    # One sample in each panel finds a pulse that goes missing, and the rest one that is new.
    middles = np.array([(panel.start + panel.end) / 2 for panel in timeline.panels])
    times = np.append(middles, timeline.times)
    samples = np.vstack([timeline.values(middles), timeline.samples])
    found = _first_mismatch(timeline, values, times, samples, np.ones(len(times)))
    # Sampled coefficients need not reach far, and are compared as far as they do.
    for periods in range(_PERIODS, 1, -1) if found is None else ():
        turns, marks = np.divmod(hints[(hints > period) & (hints < periods * period)], period)
        # Just past each hint, clear of the rounding that `_first_mismatch` forgives at a jump.
        marks = (marks + 4 * _AGREEMENT * period * turns) % period
        turns = np.append(1 + np.arange(len(times)) % periods, turns)
        with suppress(ValueError):
            expected = np.vstack([samples, timeline.values(marks)])
            found = _first_mismatch(
                timeline, values, np.append(times, marks), expected, turns, may_end=True
            )
            break
    if found is not None:
        raise ValueError(
            f"the coefficients of L do not repeat with the period {period:g}: at t = {found:.9g} "
            f"they are not what they were at t = {found % period:.9g}"
        )
