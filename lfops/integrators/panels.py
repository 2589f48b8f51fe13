"""Stretches of time on which the coefficients are constant or smooth, and polynomials for them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from lfops.integrators.survey import RESOLUTION, Values
from lfops.krylov.base import EPS

FIT_NODES = 18  # a guess: more would give fewer panels, each costlier to fit
_PLATEAU = 6  # last terms of a fine series, in which only the function's rounding is left
_ABOVE_PLATEAU = 3  # times their size; a margin, since rounding is random


def interpolation(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev nodes, and the map from values there to a series. An even count avoids 0."""
    nodes = -np.cos(np.pi * (np.arange(count) + 0.5) / count)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, count - 1))


_FINE_NODES, _TO_FINE_SERIES = interpolation(2 * FIT_NODES)  # This squares the misfit.


def margins(a: Any, b: Any) -> Any:
    """How far to keep from the ends of panels, where a coefficient may jump."""
    near = np.minimum(RESOLUTION * np.maximum(abs(a), abs(b)), (b - a) / 2)
    return np.maximum(near, EPS * (b - a))


def at_nodes(a: np.ndarray, b: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """For each panel, the times that points between −1 and 1 stand for."""
    return ((a + b) / 2)[:, None] + ((b - a) / 2)[:, None] * nodes


def summed(series: np.ndarray, owners: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """At each node, the Chebyshev series (panel, term, channel) of the panel that owns it."""
    twice, last, before = 2 * nodes[:, None], 0.0, 0.0
    for k in range(series.shape[1] - 1, 0, -1):
        last, before = series[:, k].take(owners, 0) + twice * last - before, last
    return np.asarray(series[:, 0].take(owners, 0) + twice / 2 * last - before)


class Panel(NamedTuple):
    start: float
    end: float
    constant: np.ndarray | None
    """The coefficients, if they do not change."""

    @property
    def length(self) -> float:
        return self.end - self.start

    def inside(self, t: float) -> float:
        """t, kept off the ends."""
        margin = float(margins(self.start, self.end))
        return min(max(t, self.start + margin), self.end - margin)


class Tiling:
    """Panels numbered in order. With a period they fill one, and their numbers go on for ever."""

    def __init__(self, panels: Sequence[Panel], period: float = 0.0) -> None:
        self.panels, self.period = panels, period
        self.edges = np.array([panels[0].start, *(panel.end for panel in panels)])

    def boundary(self, index: int) -> float:
        """Where a panel starts."""
        turn, k = divmod(index, len(self.panels)) if self.period else (0, index)
        return turn * self.period + float(self.edges[k])

    def __getitem__(self, index: int) -> Panel:
        constant = self.panels[index % len(self.panels)].constant
        return Panel(self.boundary(index), self.boundary(index + 1), constant)

    def reversed(self) -> "Tiling":
        """The same in the time −t."""
        return Tiling([Panel(-b, -a, value) for a, b, value in self.panels[::-1]], self.period)

    def index(self, t: float, backwards: bool = False) -> int:
        """The panel that is crossed next, from t on."""
        if not self.period:
            return int(self.edges[1:-1].searchsorted(t, "left" if backwards else "right"))
        t = math.nextafter(t, -math.inf) if backwards else t
        turn = math.floor((t - self.edges[0]) / self.period)
        index = turn * len(self.panels) + int(self.edges[1:].searchsorted(t - turn * self.period))
        while self.boundary(index) > t:
            index -= 1
        while self.boundary(index + 1) <= t:
            index += 1
        return index


def folded(times: np.ndarray, start: float, period: float) -> np.ndarray:
    """The same phases in the first period."""
    return start + (times - start) % period if period else times


class Recording:
    """The coefficients as a Chebyshev series (panel, term, channel), without their rounding."""

    def __init__(self, values: Values, tiling: Tiling) -> None:
        self._edges, self._period = edges, _ = tiling.edges, tiling.period
        varies = np.array([panel.constant is None for panel in tiling.panels])
        times = at_nodes(edges[:-1][varies], edges[1:][varies], _FINE_NODES)
        samples = values(times.ravel())
        samples = samples.reshape(*times.shape, samples.shape[1])
        middle = samples[:, FIT_NODES, None]
        fitted = _TO_FINE_SERIES @ (samples - middle)
        fitted[:, :1] += middle
        sizes = abs(fitted)
        noise = np.maximum(_ABOVE_PLATEAU * sizes[:, -_PLATEAU:].max(1), EPS / 2 * sizes.max(1))
        is_signal = np.logical_or.accumulate((sizes > noise[:, None])[:, ::-1], axis=1)[:, ::-1]
        is_signal[:, 0] = True
        terms = is_signal.sum(axis=1).max(initial=1)
        self.series = np.zeros((len(varies), terms, samples.shape[2]), complex)
        self.series[varies] = (fitted * is_signal)[:, :terms]
        if not varies.all():
            self.series[~varies, 0] = [p.constant for p in tiling.panels if p.constant is not None]

    def __call__(self, times: np.ndarray) -> np.ndarray:
        times = folded(times, self._edges[0], self._period)
        owners = self._edges[1:-1].searchsorted(times, "right")
        a, b = self._edges[owners], self._edges[owners + 1]
        angles = np.arccos(((2 * times - (a + b)) / (b - a)).clip(-1, 1))
        terms = np.cos(angles[:, None, None] * np.arange(self.series.shape[1]))
        return np.asarray((terms @ self.series[owners])[:, 0])
