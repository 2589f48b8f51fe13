"""A time interval cut into panels on which every coefficient is constant or smooth.

An adaptive integrator sees a coefficient only where it happens to sample it, and takes its longest
steps where nothing moves, just before a pulse. So the coefficients are first surveyed on their
own, which costs no work on the state.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from lfops.errors import AccuracyWarning, ConvergenceError, warn
from lfops.krylov.base import EPS

_SCAN, _FINEST_SCAN = 2**15, 2**21
_MOST_FITS = 400_000
_RESOLVED = 1e-10
_NODES = -np.cos(np.pi * (np.arange(17) + 0.5) / 17)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, 16))


class Panel(NamedTuple):
    start: float
    end: float
    constant: np.ndarray | None
    """The coefficients, if they do not change."""

    def inside(self, t: float) -> float:
        """t, kept off the ends, where a coefficient may jump."""
        margin = min(4 * EPS * max(abs(self.start), abs(self.end)), (self.end - self.start) / 2)
        margin = max(margin, EPS * (self.end - self.start))
        return min(max(t, self.start + margin), self.end - margin)


def _spikes(samples: np.ndarray) -> np.ndarray:
    """The indices of lone samples that stand out, while those on both sides show nothing."""
    found = np.zeros(len(samples) - 4, bool)
    for s in samples.T:
        near, far = (
            np.minimum(abs(s[2:-2] - s[2 - k : -2 - k]), abs(s[2:-2] - s[2 + k :][: len(found)]))
            for k in (1, 2)
        )
        is_peak = abs(s[3:-1] - s[1:-3]) < 0.5 * near
        found |= is_peak & (near > 0.9 * far) & (near > 100 * _RESOLVED * abs(s).max())
    return np.flatnonzero(found) + 2


class Timeline:
    """``values(times)`` gives a row of coefficients for each time."""

    def __init__(
        self,
        values: Callable[[np.ndarray], np.ndarray],
        start: float,
        stop: float,
        breakpoints: Iterable[float] = (),
        max_step: float | None = None,
    ) -> None:
        self._values, self._span, self._fits = values, stop - start, 0
        edges = np.unique([start, stop, *(t for t in breakpoints if start < t < stop)])
        lone_pulse = self._scan(edges, max_step)
        self._scale = abs(self.samples).max(axis=0)
        self.is_real = not self.samples.imag.any()
        self.panels: list[Panel] = []
        for a, b in itertools.pairwise(edges.tolist()):
            self.panels += self._joined(self._split(a, b))
        self.ends = np.array([panel.end for panel in self.panels])
        if lone_pulse is not None:
            warn(
                f"a pulse near t = {lone_pulse:.12g} is shorter than the spacing of "
                f"{self._span / len(self.times):.1e} at which the coefficients were surveyed, so "
                "others like it may be missed. Pass breakpoints at the pulses, or max_step.",
                AccuracyWarning,
            )

    def _scan(self, edges: np.ndarray, max_step: float | None) -> float | None:
        """A pulse that only one sample has met was found by luck, so the scan is then refined.

        Returns the time of such a pulse, if the finest scan still has one.
        """
        count = max(_SCAN, 0 if max_step is None else int(2 * self._span / max_step))
        offset = 0.381966
        while True:
            self.times = edges[0] + self._span * (np.arange(count) + offset) / count
            self.samples = self._values(self.times)
            at = _spikes(self.samples)
            at = at[
                edges.searchsorted(self.times[at - 1]) == edges.searchsorted(self.times[at + 1])
            ]
            if not len(at) or (max_step is not None and count > _SCAN):
                return None
            if count >= _FINEST_SCAN:
                return float(self.times[at[0]])
            count, offset = 8 * count, 8 * offset % 1

    def _fit(self, a: float, b: float) -> Panel | None:
        """The panel, if one polynomial explains every sample in it."""
        self._fits += 1
        if self._fits > _MOST_FITS:
            raise ConvergenceError(
                f"a coefficient is too rough to integrate near t = {a:.12g}; it must be a "
                "piecewise smooth function of time alone"
            )
        panel, middle, half = Panel(a, b, None), (a + b) / 2, (b - a) / 2
        ends = [panel.inside(a), panel.inside(b)]
        fresh = self._values(np.append(middle + half * _NODES, ends))
        self._scale = np.maximum(self._scale, abs(fresh).max(axis=0))
        self.is_real &= not fresh.imag.any()
        scanned = slice(np.searchsorted(self.times, a, "right"), np.searchsorted(self.times, b))
        times = np.append(self.times[scanned], ends)
        seen = np.vstack([self.samples[scanned], fresh[-2:]])
        variation = np.maximum(abs(seen - fresh[8]).max(axis=0), abs(fresh - fresh[8]).max(axis=0))
        resolution = 8 * EPS * max(abs(a), abs(b), 1e-3 * self._span)
        if (variation <= 4 * EPS * self._scale).all() or half <= resolution:
            return Panel(a, b, fresh[8])
        if (variation <= 100 * _RESOLVED * self._scale).all() and 64 * half > self._span:
            return None  # The far tail of a pulse: most of it will turn out constant.
        series = _TO_SERIES @ fresh[:-2]
        misfit = abs(chebyshev.chebval((times - middle) / half, series).T - seen).max(axis=0)
        misfit = np.maximum(misfit, abs(series[-2:]).max(axis=0))
        noise = variation * min(1e-3, resolution / half)
        return panel if (misfit <= _RESOLVED * self._scale + noise).all() else None

    def _split(self, a: float, b: float) -> Iterator[Panel]:
        if panel := self._fit(a, b):
            yield panel
        else:
            yield from self._split(a, (a + b) / 2)
            yield from self._split((a + b) / 2, b)

    def _joined(self, panels: Iterable[Panel]) -> list[Panel]:
        """Bisection leaves slivers on both sides of a jump; this puts them together again."""
        joined: list[Panel] = []
        for panel in panels:
            while joined and (union := self._union(joined[-1], panel)):
                panel = union
                joined.pop()
            joined.append(panel)
        return joined

    def _union(self, first: Panel, second: Panel) -> Panel | None:
        if first.constant is not None and second.constant is not None:
            same = (abs(first.constant - second.constant) <= 4 * EPS * self._scale).all()
            return first._replace(end=second.end) if same else None
        steady = first if first.constant is not None else second
        if steady.constant is not None and 1e4 * (steady.end - steady.start) > self._span:
            return None
        return self._fit(first.start, second.end)
