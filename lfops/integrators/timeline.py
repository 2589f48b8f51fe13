"""A time interval cut into panels on which every coefficient is constant or smooth.

An adaptive integrator sees a coefficient only where it happens to sample it, and takes its longest
steps where nothing moves, just before a pulse. So the coefficients are first surveyed on their
own, which costs no work on the state. What moves a state is ∫ f dt, so a feature is judged by its
area, never by its height beside the tallest peak.
"""

import copy
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from lfops.errors import AccuracyWarning, ConvergenceError, warn
from lfops.integrators.survey import RESOLUTION, SHORTEST, Values, survey
from lfops.krylov.base import EPS

_MOST_FITS = 400_000  # about a minute; a jump takes some 100 fits, and noise would never end
_RESOLVED = 1e-10  # of a panel's values; a feature below this cannot matter at the default tol
_NEAR_ZERO = 1e-4  # of the span; farther out, such rounding is small beside the function
_STAIRS = 0.3  # of the variation; the misfit of a few steps, and less than that of a single jump
_NOISE = 1e-3  # of a panel's values; a larger misfit is a jump or a peak, not rounding
_FIT_NODES = 18  # a guess: more would give fewer panels, each costlier to fit
_FAR_ASIDE = 1e6  # half-lengths of a sliver; a singularity has fallen off there, and a jump has not
_CLEAR_OF = 10  # lengths of a sliver; a nearer time may still lie on its peak
_LONG_PANEL = 32  # a faint tail is cut until this many such panels fit in the span; a guess
_FAINT_TAIL = 100 * _RESOLVED  # of a coefficient's area; a guess, which decides only where to cut
_NOISE_AREA = 0.1 * _RESOLVED  # of a coefficient's area; a margin, since many panels add up
_SHORT_CONSTANT = 1e4  # a constant panel stays apart unless this many fit in the span; a guess


def _interpolation(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev nodes, and the map from values there to a series. An even count avoids 0."""
    nodes = -np.cos(np.pi * (np.arange(count) + 0.5) / count)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, count - 1))


_NODES, _TO_SERIES = _interpolation(_FIT_NODES)
_FINE_NODES, _TO_FINE_SERIES = _interpolation(2 * _FIT_NODES)  # This squares the misfit.


class Panel(NamedTuple):
    start: float
    end: float
    constant: np.ndarray | None
    """The coefficients, if they do not change."""

    @property
    def length(self) -> float:
        return self.end - self.start

    def inside(self, t: float) -> float:
        """t, kept off the ends, where a coefficient may jump."""
        margin = min(RESOLUTION * max(abs(self.start), abs(self.end)), self.length / 2)
        margin = max(margin, EPS * self.length)
        return min(max(t, self.start + margin), self.end - margin)

    def at(self, nodes: np.ndarray) -> np.ndarray:
        """The times that points between −1 and 1 stand for."""
        return (self.start + self.end) / 2 + self.length / 2 * nodes


class _Recording:
    """The coefficients as a Chebyshev series on each panel."""

    def __init__(self, values: Values, panels: list[Panel]) -> None:
        self._edges = np.array([panels[0].start, *(panel.end for panel in panels)])
        self._series = [
            _TO_FINE_SERIES @ values(panel.at(_FINE_NODES))
            if panel.constant is None
            else panel.constant[None]
            for panel in panels
        ]

    def __call__(self, times: np.ndarray) -> np.ndarray:
        result = np.empty((len(times), self._series[0].shape[1]), complex)
        owners = self._edges[1:-1].searchsorted(times, "right")
        for k in set(owners.tolist()):
            (a, b), series = self._edges[k : k + 2], self._series[k]
            angles = np.arccos(((2 * times[owners == k] - (a + b)) / (b - a)).clip(-1, 1))
            result[owners == k] = np.cos(np.outer(angles, np.arange(len(series)))) @ series
        return result


class Timeline:
    """The panels of some coefficients; `survey` explains ``outputs`` and ``hints``.

    Attributes
    ----------
    areas
        Roughly ∫ |f| dt, for each coefficient.
    unresolved, unresolved_at
        The error of ∫ f dt from peaks narrower than the resolution of time, and one such time.
    """

    def __init__(
        self,
        values: Values,
        outputs: np.ndarray,
        breakpoints: Iterable[float],
        hints: np.ndarray,
        max_step: float | None,
    ) -> None:
        start, stop = outputs[[0, -1]].tolist()
        self.values, self._whole, self._fits = values, Panel(start, stop, None), 0
        edges = np.unique([start, stop, *(t for t in breakpoints if start < t < stop)])
        self.times, self.samples, lone_pulse = survey(values, edges, outputs, hints, max_step)
        sizes = abs(self.samples)
        # From below, so that one sample on a tall peak does not count for its whole spacing.
        self.areas = np.diff(self.times) @ np.minimum(sizes[1:], sizes[:-1])
        self.unresolved, self.unresolved_at = np.zeros(len(self.areas)), start
        self.is_real = not self.samples.imag.any()
        self.panels: list[Panel] = []
        for a, b in itertools.pairwise(edges.tolist()):
            self.panels += self._joined(self._split(a, b))
        self.ends = np.array([panel.end for panel in self.panels])
        if lone_pulse is not None:
            warn(
                f"a pulse near t = {lone_pulse:.12g} is shorter than the spacing of "
                f"{(stop - start) / len(self.times):.1e} at which the coefficients were surveyed, "
                "so others like it may be missed. Pass breakpoints at the pulses, or max_step.",
                AccuracyWarning,
            )

    def recorded(self) -> "Timeline":
        """A copy that never calls the functions again, whose closures may change meanwhile."""
        twin = copy.copy(self)
        twin.values = _Recording(self.values, self.panels)
        return twin

    def _is_negligible(self, change: np.ndarray, size: np.ndarray, length: float) -> np.ndarray:
        """Whether a change of each coefficient is lost in the rounding of its value or its area."""
        return np.asarray((change <= RESOLUTION * size) | (change * length <= EPS * self.areas))

    def _sliver(self, panel: Panel, fresh: np.ndarray) -> Panel:
        """A panel too short to cut. It holds a jump, or the tip of a singularity."""
        # One sample may lie on the singularity itself, where any regularised value is possible.
        distinct = fresh[np.unique(panel.at(_NODES), return_index=True)[1]]
        sizes = np.sort(abs(distinct), axis=0)[: max(1, len(distinct) - 1)]
        aside = [self._whole.inside(t) for t in panel.at(np.array([-_FAR_ASIDE, _FAR_ASIDE]))]
        aside = [t for t in aside if abs(t - panel.start) > _CLEAR_OF * panel.length] or aside
        # A jump stays as high as one of its sides; twice that is a margin.
        is_peak = sizes[-1] > 2 * abs(self.values(np.array(aside))).max(axis=0)
        error = is_peak * (sizes.mean(axis=0) - sizes[0]) * panel.length
        if error.max() > self.unresolved.max() / 2:
            self.unresolved_at = panel.start
        self.unresolved += error
        return panel._replace(constant=distinct[abs(distinct).sum(1).argsort()[len(sizes) // 2]])

    def _fit(self, a: float, b: float) -> Panel | None:
        """The panel, if one polynomial explains every sample in it."""
        self._fits += 1
        if self._fits > _MOST_FITS:
            raise ConvergenceError(
                f"a coefficient is too rough to integrate near t = {a:.12g}; it must be a "
                "piecewise smooth function of time alone"
            )
        panel, length, span = Panel(a, b, None), b - a, self._whole.length
        ends = [panel.inside(a), panel.inside(b)]
        fresh = self.values(np.append(panel.at(_NODES), ends))
        self.is_real &= not fresh.imag.any()
        sizes, middle = np.sort(abs(fresh[:-2]), axis=0), fresh[_FIT_NODES // 2]
        self.areas = np.maximum(self.areas, length * sizes[_FIT_NODES // 2])
        scanned = slice(self.times.searchsorted(a, "right"), self.times.searchsorted(b))
        seen = np.vstack([self.samples[scanned], fresh[-2:]])
        variation = np.maximum(abs(seen - middle).max(axis=0), abs(fresh - middle).max(axis=0))
        if self._is_negligible(variation, sizes[0], length).all():
            return panel._replace(constant=middle)
        # A shorter panel holds fewer distinct times than it has nodes, or nearly so.
        resolution = max(4 * RESOLUTION * max(abs(a), abs(b)), SHORTEST * span)
        if length <= resolution:
            return self._sliver(panel, fresh[:-2])
        if _LONG_PANEL * length > span and (variation * length <= _FAINT_TAIL * self.areas).all():
            return None  # The far tail of a pulse: most of it will turn out constant.
        series = _TO_SERIES @ fresh[:-2]
        nodes = (2 * np.append(self.times[scanned], ends) - (a + b)) / length
        misfit = abs(chebyshev.chebval(nodes, series).T - seen).max(axis=0)
        misfit = np.maximum(misfit, abs(series[-2:]).max(axis=0))
        # Rounding, of t or within the function, is passed over while its area is small.
        noise = np.maximum(variation * resolution, _NOISE_AREA * self.areas) / length
        # Near t = 0, a function such as 1 − exp(−t) is no finer than the times elsewhere.
        stairs = variation * min(_STAIRS, 4 * RESOLUTION * span / length)
        stairs *= max(abs(a), abs(b)) < _NEAR_ZERO * span
        is_smooth = misfit <= _RESOLVED * sizes[-1] + np.minimum(noise, _NOISE * variation) + stairs
        return panel if (is_smooth | self._is_negligible(misfit, sizes[0], length)).all() else None

    def _split(self, a: float, b: float) -> Iterator[Panel]:
        ends = [b]
        while ends:
            if panel := self._fit(a, ends[-1]):
                yield panel
                a = ends.pop()
            else:
                ends.append((a + ends[-1]) / 2)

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
        short, long = sorted((first, second), key=lambda panel: panel.length)
        if short.constant is not None and long.constant is not None:
            change = abs(short.constant - long.constant)
            is_same = self._is_negligible(change, abs(long.constant), short.length).all()
            return Panel(first.start, second.end, long.constant) if is_same else None
        steady = first if first.constant is not None else second
        if steady.constant is not None and _SHORT_CONSTANT * steady.length > self._whole.length:
            return None  # Long enough for the cheaper steps of a constant L to pay.
        return self._fit(first.start, second.end)
