"""A period with which the coefficients repeat, to within rounding, found from their values.

The times at which one coefficient rises through a level suggest periods. A suggestion must then
hold at every sample of the survey, and at the ends and the middle of each panel in every period.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lfops.integrators.cutting import HALVINGS
from lfops.integrators.panels import Tiling, folded
from lfops.integrators.survey import RESOLUTION, Values

FEWEST_PERIODS = 12  # fewer would not repay the checks
_RISES = 48  # the most in one period; more are rare, and it only saves time to find them
_JITTERED = 2048  # samples at random times, which no fast drive can meet in step
_ALIASED = 6  # samples for each rise; with fewer, a shorter stretch is looked at
_ZOOM = 16  # by which that stretch shrinks each time
_MOST_ZOOMS = 8  # so that noise ends the search
_ROUGHLY = 1e-6  # of the range of values, for a first look at a suggestion
_PAST = 1e-7  # of the time between rises; just after a jump, and clear of its rounding
_BRACKET = 16 * RESOLUTION  # of a time, for each period: the uncertainty of a suggestion
_BLUR = 2 * RESOLUTION  # of a time; the function's own rounding of it, and that of the period
_SAME = 2 * RESOLUTION  # of a coefficient's size
_MOST_PROBES = 2**20  # about a second; beyond that, the periods that are probed are spread out


class _Level:
    """The real or imaginary part of the first coefficient that varies, against its mid-range."""

    def __init__(self, values: Values, samples: np.ndarray) -> None:
        ranges = np.array([np.ptp(part, axis=0) for part in (samples.real, samples.imag)])
        self._values, self.ranges = values, ranges.max(axis=0)
        self._channel = k = int((self.ranges > 0).argmax())
        self._part: Any = np.imag if ranges[1, k] > ranges[0, k] else np.real
        self._level = self._part(samples[:, k]).min() + self.ranges[k] / 2

    def is_above(self, samples: np.ndarray) -> np.ndarray:
        return np.asarray(self._part(samples[:, self._channel]) > self._level)

    def rises(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """One within each of some brackets."""
        for _ in range(HALVINGS):
            middle = (a + b) / 2
            if not ((a < middle) & (middle < b)).any():
                break
            is_above = self.is_above(self._values(middle))
            a, b = np.where(is_above, a, middle), np.where(is_above, middle, b)
        return b


def suggested_periods(values: Values, times: np.ndarray, samples: np.ndarray) -> Iterator[float]:
    """The shortest first."""
    level, start, stop = _Level(values, samples), *times[[0, -1]]
    is_above, window = level.is_above(samples), stop - start
    for zoom in range(_MOST_ZOOMS):
        extra = np.sort(start + window * np.random.default_rng(zoom).random(_JITTERED))
        kept, seen = times <= start + window, level.is_above(values(extra))
        order = np.argsort(times := np.append(times[kept], extra), kind="stable")
        times, is_above = times[order], np.append(is_above[kept], seen)[order]
        at = np.flatnonzero(is_above[1:] > is_above[:-1])
        if _ALIASED * (seen[1:] > seen[:-1]).sum() < _JITTERED:
            break
        window /= _ZOOM
    if len(at) < FEWEST_PERIODS:
        return
    rises = level.rises(times[at[: _RISES + 1]], times[at[: _RISES + 1] + 1])
    gaps = np.diff(rises)
    probes = np.append(rises[:-1] + _PAST * gaps, rises[:-1] + gaps / np.e)
    expected = values(probes)
    for period in rises[1:] - rises[0]:
        if (count := (stop - rises[0]) // period - 1) < FEWEST_PERIODS:
            return
        later = values(np.minimum(probes + period, stop))
        is_same = (abs(later - expected) <= _ROUGHLY * level.ranges).all(axis=1)
        if is_same[probes + period <= stop].all():
            far = np.array([rises[0] + count * period])
            slack = _BRACKET * count * (abs(rises[0]) + period)
            found = float((level.rises(far - slack, far + slack)[0] - rises[0]) / count)
            plain = float(f"{found:.12g}")
            yield plain if abs(plain - found) <= RESOLUTION * found else found


def _agree(
    values: Values, times: np.ndarray, found: np.ndarray, early: np.ndarray, expected: np.ndarray
) -> bool:
    """Whether the values differ from the early ones only as a rounding of the times explains."""
    sizes = np.maximum(abs(expected), abs(expected).mean(axis=0))
    excess = abs(found - expected) - _SAME * sizes
    first, final, last = early.min(), early.max(), times.max()
    for side in (1, -1):
        differs = (excess > 0).any(axis=1)
        times, early, expected, excess = (x[differs] for x in (times, early, expected, excess))
        aside = early + side * _BLUR * np.maximum(abs(times), abs(early))
        excess[abs(values(aside.clip(first, last)) - expected) >= excess] = 0
    # A jump at the very start of the period has only one side there.
    for k in np.flatnonzero((excess > 0).any(axis=1)):
        aside = (times[k] * (1 + _BLUR * np.array([-1, 1]))).clip(first, last)
        if not (abs(values(aside) - expected[k]) < excess[k].max() / 2).all(axis=1).any():
            return False
        if min(early[k] - first, final - early[k]) > _BLUR * abs(times[k]):
            return False
    return True


def first_period(
    values: Values, times: np.ndarray, samples: np.ndarray, start: float, period: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Times and samples at the same phases of the first period, if they all agree."""
    early = folded(times, start, period)
    if not _agree(values, times, samples, early, expected := values(early)):
        return None
    early, first = np.unique(early, return_index=True)
    return early, expected[first]


def panels_repeat(values: Values, tiling: Tiling, stop: float) -> bool:
    """Whether no pulse goes missing or changes its length before ``stop``."""
    a, b, period = tiling.edges[:-1], tiling.edges[1:], tiling.period
    inward = np.minimum(2 * _BLUR * max(abs(a[0]), abs(stop)), (b - a) / 2)
    early = np.concatenate([a + inward, (a + b) / 2, b - inward])
    count = int((stop - a[0]) // period)
    turns = np.linspace(1, count, min(count, max(2, _MOST_PROBES // len(early)))).round()
    times = (turns[:, None] * period + early).ravel()
    at = np.tile(np.arange(len(early)), len(turns))[times < stop]
    times = times[times < stop]
    return _agree(values, times, values(times), early[at], values(early)[at])
