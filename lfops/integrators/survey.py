"""Where to sample functions of time so that no pulse goes unseen.

No finite set of samples can rule out a narrow pulse. So an even scan is joined by samples at every
time that the caller has mentioned, and whatever shows up by luck is followed up.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lfops.krylov.base import EPS, TINY

Values = Callable[[np.ndarray], np.ndarray]
"""Gives a row of coefficients for each time."""

RESOLUTION = 4 * EPS  # relative; times or values this close may differ by rounding alone
SHORTEST = 1e-200  # of the span, near t = 0; keeps an integrable singularity within range
_SCAN = 2**15  # samples; about 10 ms for a plain Python function
_FINEST_SCAN = 2**21  # samples; about a second
_OFFSET = 0.381966  # of a spacing; far from any simple fraction, so no train is met in step
_AROUND_MARKS = 2**12  # samples shared by the marked times, a small part of the scan's cost
STANDS_OUT = 1e-8  # of a function's mean size; less could be its rounding
_FAINT_TRACES = 32  # that are followed up; rounding noise can leave thousands
_ZOOM = 8  # by which each further scan, or each look at a peak, is finer; affects only speed
_MOST_ZOOMS = 18  # _ZOOM to this power exceeds 1/ε, so these reach the resolution of time
_NEAR_ZERO = 400  # samples on each side of t = 0: about two in each decade down to SHORTEST
_MOST_PER_SIDE = _AROUND_MARKS // 16  # samples beside one mark: some twenty in each decade
_SURPRISE = 4  # times the scan's variation nearby; a margin over what a smooth function does


class Survey(NamedTuple):
    times: np.ndarray
    samples: np.ndarray
    lone_pulse: float | None
    """The time of a pulse that even the finest scan met only by luck."""


def _lone(samples: np.ndarray) -> np.ndarray:
    """How far each sample stands out while those on both sides show nothing; else zero."""
    heights = np.zeros(samples.shape)
    middle, before, after = samples[2:-2], samples[1:-3], samples[3:-1]
    near = np.minimum(abs(middle - before), abs(middle - after))
    far = np.minimum(abs(middle - samples[:-4]), abs(middle - samples[4:]))
    # The neighbours agree to half of the height, and the next ones lie hardly any further off.
    is_peak = (abs(after - before) < 0.5 * near) & (near > 0.9 * far)
    heights[2:-2] = near * (is_peak & (near > STANDS_OUT * abs(before)))
    return heights


def _summit(values: Values, low: float, high: float, channel: int) -> tuple[float, float]:
    """The time and height of the peak whose far tail was seen halfway between two times."""
    best, height, base = (low + high) / 2, 0.0, values(np.array([low]))[0, channel]
    for _ in range(_MOST_ZOOMS):
        times = np.linspace(low, high, 2 * _ZOOM + 1)
        heights = abs(values(times)[:, channel] - base)
        k = int(heights[1:-1].argmax()) + 1
        if heights[k] <= height and heights[[k - 1, k + 1]].min() >= 0.5 * heights[k]:
            break
        best, height, low, high = times[k], heights[k], times[k - 1], times[k + 1]
    return best, height


def _scan(values: Values, edges: np.ndarray, outputs: np.ndarray, max_step: float | None) -> Survey:
    """Even samples, made finer as long as some pulse is met by one of them alone."""
    span, offset = edges[-1] - edges[0], _OFFSET
    count = max(_SCAN, 0 if max_step is None else int(2 * span / max_step))
    found: list[float] = []
    while True:
        times = edges[0] + span * (np.arange(count) + offset) / count
        samples = values(times)
        heights, least = _lone(samples), STANDS_OUT * abs(samples).mean(axis=0)
        at = np.flatnonzero(heights.any(axis=1))
        is_clear, pulses = (heights[at] > least).any(axis=1), []
        for k in at[~is_clear][:_FAINT_TRACES]:
            channel = int(heights[k].argmax())
            time, height = _summit(values, times[k - 1], times[k + 1], channel)
            if height > least[channel]:
                found.append(time)
                pulses.append(k)
        at = np.union1d(at[is_clear], pulses).astype(int)
        marks, near = (x.searchsorted(times[at + 1]) - x.searchsorted(times[at - 1])
                       for x in (edges, outputs))  # fmt: skip
        # A breakpoint, or a cluster of outputs, shows that the caller knows of this pulse.
        # A cluster is four times as dense as the mean, which puts 2 outputs / count in this range.
        at = at[(marks == 0) & (near <= 1 + 8 * len(outputs) / count)]
        is_done = not len(at) or (max_step is not None and count > _SCAN)
        if is_done or count >= _FINEST_SCAN:
            scan = Survey(times, samples, None if is_done else float(times[at[0]]))
            return _extended(scan, values, np.array(found))
        count, offset = _ZOOM * count, _ZOOM * offset % 1


def _extended(survey: Survey, values: Values, times: np.ndarray) -> Survey:
    if not len(times):
        return survey
    every, first = np.unique(np.append(survey.times, times), return_index=True)
    # Channel after channel in memory, since most sums run over time.
    samples = np.hstack([survey.samples.T, values(times).T])
    return Survey(every, samples.take(first, axis=1).T, survey.lone_pulse)


def _around(marks: np.ndarray, span: float) -> np.ndarray:
    """Times on both sides of each mark, at every scale of distance that the scan misses."""
    count = max(1, min(_MOST_PER_SIDE, _AROUND_MARKS // (2 * len(marks) or 1)))
    # From the resolution of time out to eight spacings of the scan.
    distances = np.maximum(
        span * np.geomspace(EPS, 8 / _SCAN, count), RESOLUTION * abs(marks)[:, None]
    )
    return np.append(marks[:, None] - distances, marks[:, None] + distances)


def _between(marks: np.ndarray, span: float) -> np.ndarray:
    """Even samples in each interval that the scan gives less than a quarter of an equal share."""
    count, lengths = max(1, _SCAN // (4 * len(marks))), np.diff(marks)
    is_short = lengths * _SCAN < count * span
    shares = (np.arange(count) + _OFFSET) / count
    return (marks[:-1][is_short, None] + lengths[is_short, None] * shares).ravel()


def _unexpected(scan: Survey, times: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """How far each sample lies from what the scan shows around it, if that is far; else zero."""
    rows = (scan.times.searchsorted(times)[:, None] + np.arange(-2, 2)).clip(0, len(scan.times) - 1)
    around = scan.samples[rows]
    distance, usual = abs(samples - around[:, 1]), abs(around - around[:, 1:2]).max(axis=1)
    least = _SURPRISE * usual + STANDS_OUT * abs(scan.samples).mean(axis=0)
    return (distance * (distance > least)).max(axis=1)


def _repeats(
    scan: Survey, survey: Survey, values: Values, hints: np.ndarray, start: float, stop: float
) -> np.ndarray:
    """If a pulse that the scan missed is the first of a train, the times of the others."""
    is_new = ~np.isin(survey.times, scan.times, assume_unique=True)
    times = survey.times[is_new]
    heights = _unexpected(scan, times, survey.samples[is_new])
    if not heights.any():
        return np.zeros(0)
    spacing = (stop - start) / len(scan.times)
    pulse = times[(heights >= heights.max() / 2) & (abs(times - times[heights.argmax()]) < spacing)]
    centre, sizes = (pulse[0] + pulse[-1]) / 2, abs(hints[abs(hints) > TINY])
    periods = np.concatenate([sizes, 1 / sizes, 2 * np.pi / sizes])
    periods = np.append(periods, -periods)
    periods = periods[(abs(periods) > spacing) & (start < centre + periods)]
    periods = periods[centre + periods < stop]
    again = _unexpected(scan, centre + periods, values(centre + periods))
    trains = [
        centre + period * np.arange((start - centre) // period, (stop - centre) // period + 1)
        for period in abs(periods[again > 0])
    ]
    return np.concatenate([np.zeros(0), *trains])


def survey(
    values: Values,
    edges: np.ndarray,
    outputs: np.ndarray,
    hints: np.ndarray,
    max_step: float | None,
) -> Survey:
    """Samples strictly between the first and the last of the ``edges``.

    ``hints`` are numbers that the functions hold, and so may be their pulses' times or periods.
    """
    start, stop = edges[[0, -1]]

    def within(times: np.ndarray) -> np.ndarray:
        return times[(start < times) & (times < stop)]

    scan, marks = _scan(values, edges, outputs, max_step), np.union1d(edges, outputs)
    probes = [_around(x, stop - start) for x in (marks, within(np.union1d(hints, 0)))]
    # Floating point resolves far shorter times near zero than anywhere else.
    probes.append(
        np.outer([-1, 1], (stop - start) * np.geomspace(SHORTEST, EPS, _NEAR_ZERO)).ravel()
    )
    found = _extended(
        scan, values, within(np.concatenate([*probes, _between(marks, stop - start)]))
    )
    return _extended(found, values, within(_repeats(scan, found, values, hints, start, stop)))
