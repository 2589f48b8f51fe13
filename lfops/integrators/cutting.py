"""Cuts time into panels, by bisection until one polynomial explains every sample in each.

What moves a state is ∫ f dt, so a feature is judged by its area, never by its height beside the
tallest peak. Many panels are tested in each call, since a drive can need thousands.
"""

import itertools

import numpy as np

from lfops.errors import ConvergenceError
from lfops.integrators.panels import FIT_NODES, Panel, at_nodes, interpolation, margins, summed
from lfops.integrators.survey import RESOLUTION, SHORTEST, STANDS_OUT, Values
from lfops.krylov.base import EPS

_MOST_FITS = 2_000_000  # about a minute; a kink takes some 100 fits, and noise would never end
_BATCH = 4096  # panels fitted at once, in a few megabytes
_RESOLVED = 1e-10  # of a panel's values; a feature below this cannot matter at the default tol
_NEAR_ZERO = 1e-4  # of the span; farther out, such rounding is small beside the function
_STAIRS = 0.3  # of the variation; the misfit of a few steps, and less than that of a single jump
_TREAD = 1e-3  # of the width of such a step; a shift by this much rarely leaves it
_NOISE = 1e-3  # of a panel's values; a larger misfit is a jump or a peak, not rounding
_FAR_ASIDE = 1e6  # half-lengths of a sliver; a singularity has fallen off there, and a jump has not
_CLEAR_OF = 10  # lengths of a sliver; a nearer time may still lie on its peak
_LONG_PANEL = 32  # a faint tail is cut until this many such panels fit in the span; a guess
_FAINT_TAIL = 100 * _RESOLVED  # of a coefficient's area; a guess, which decides only where to cut
_NOISE_AREA = 0.1 * _RESOLVED  # of a coefficient's area; a margin, since many panels add up
_SHORT_CONSTANT = 1e4  # a constant panel stays apart unless this many fit in the span; a guess
_STEEP = 4  # times the slope beside it, from which a change is examined as a jump; only for speed
HALVINGS = 64  # take a bracket down to neighbouring floats, except beside t = 0

_NODES, _TO_SERIES = interpolation(FIT_NODES)


def rough_areas(times: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """∫ |f| dt from below, so that a sample on a tall peak does not count for its whole spacing."""
    sizes = abs(samples)
    return np.asarray(np.diff(times) @ np.minimum(sizes[1:], sizes[:-1]))


def _jumps(values: Values, times: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """The first time after each clear jump. Fitting would find them too, forty times as slowly."""
    changes = abs(np.diff(samples, axis=0))
    with np.errstate(all="ignore"):
        slopes = np.pad(changes / np.diff(times)[:, None], [(1, 1), (0, 0)])
        is_steep = slopes[1:-1] > _STEEP * np.minimum(slopes[2:], slopes[:-2])
    at, channel = np.nonzero(is_steep & (changes > STANDS_OUT * abs(samples).mean(axis=0)))
    a, b, before, after = times[at], times[at + 1], samples[at, channel], samples[at + 1, channel]
    height, found = abs(after - before), [np.zeros(0)]
    for _ in range(HALVINGS):
        middle = (a + b) / 2
        # A steep flank loses its height, and a singularity gains.
        is_jump = abs(abs(after - before) - height) < height / 2
        is_open = (a < middle) & (middle < b)
        found.append(b[is_jump & ~is_open])
        if not (kept := is_jump & is_open).any():
            break
        a, b, middle, before, after, height, channel = (
            x[kept] for x in (a, b, middle, before, after, height, channel)
        )
        value = values(middle)[np.arange(len(middle)), channel]
        is_early = abs(value - before) > abs(value - after)
        a, before = np.where(is_early, a, middle), np.where(is_early, before, value)
        b, after = np.where(is_early, middle, b), np.where(is_early, value, after)
    return np.concatenate(found)


def _largest(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The maximum of each run of so many rows, or zero."""
    result = np.zeros((len(counts), values.shape[1]))
    if len(values):
        result[counts > 0] = np.maximum.reduceat(values, (np.cumsum(counts) - counts)[counts > 0])
    return result


class Cut:
    """The ``panels`` between some edges, which agree with the samples too.

    The other attributes are those of `Timeline`.
    """

    def __init__(
        self, values: Values, edges: np.ndarray, times: np.ndarray, samples: np.ndarray
    ) -> None:
        self._values, self._times, self._fits = values, times, 0
        self._samples = np.ascontiguousarray(samples)
        self._whole = Panel(float(edges[0]), float(edges[-1]), None)
        self.areas, self.is_real = rough_areas(times, samples), not samples.imag.any()
        self.unresolved, self.unresolved_at = np.zeros(len(self.areas)), self._whole.start
        self.peaks: dict[float, np.ndarray] = {}
        jumps = _jumps(values, times, samples)
        # One beside a breakpoint is that breakpoint, rounded otherwise.
        near = edges.searchsorted(jumps).clip(1, len(edges) - 1)
        distance = np.minimum(abs(jumps - edges[near]), abs(jumps - edges[near - 1]))
        edges = np.union1d(edges, jumps[distance > RESOLUTION * abs(jumps)])
        self.panels = self._joined(self._split(edges), set(edges.tolist()))

    def _is_negligible(
        self, change: np.ndarray, size: np.ndarray, length: np.ndarray
    ) -> np.ndarray:
        """Whether a change of each coefficient is lost in the rounding of its value or its area."""
        return np.asarray((change <= RESOLUTION * size) | (change * length <= EPS * self.areas))

    def _sliver(self, panel: Panel, times: np.ndarray, fresh: np.ndarray) -> Panel:
        """A panel too short to cut. It holds a jump, or the tip of a singularity."""
        # One sample may lie on the singularity itself, where any regularised value is possible.
        distinct = fresh[np.unique(times, return_index=True)[1]]
        sizes = np.sort(abs(distinct), axis=0)[: max(1, len(distinct) - 1)]
        middle, far = (panel.start + panel.end) / 2, _FAR_ASIDE * panel.length / 2
        aside = [self._whole.inside(t) for t in (middle - far, middle + far)]
        aside = [t for t in aside if abs(t - panel.start) > _CLEAR_OF * panel.length] or aside
        # A jump stays as high as one of its sides; twice that is a margin.
        is_peak = sizes[-1] > 2 * abs(self._values(np.array(aside))).max(axis=0)
        error = is_peak * (sizes.mean(axis=0) - sizes[0]) * panel.length
        if error.max() > self.unresolved.max() / 2:
            self.unresolved_at = panel.start
        self.unresolved += error
        if error.any():
            self.peaks[panel.start] = error
        return panel._replace(constant=distinct[abs(distinct).sum(1).argsort()[len(sizes) // 2]])

    def _scanned(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The samples within each panel: their indices, their panels, and how many each has."""
        first = self._times.searchsorted(a, "right")
        counts = (self._times.searchsorted(b) - first).clip(0)
        owners = np.repeat(np.arange(len(a)), counts)
        return np.arange(len(owners)) + (first + counts - np.cumsum(counts))[owners], owners, counts

    def _misfit(self, a: np.ndarray, b: np.ndarray, series: np.ndarray) -> np.ndarray:
        at, owners, counts = self._scanned(a, b)
        nodes = (2 * self._times[at] - (a + b)[owners]) / (b - a)[owners]
        fitted = summed(series.real if self.is_real else series, owners, nodes)
        return _largest(abs(fitted - self._samples.take(at, 0)), counts)

    def _allowed(
        self, a: np.ndarray, b: np.ndarray, variation: np.ndarray, resolution: np.ndarray
    ) -> np.ndarray:
        """The misfit from rounding, of t or within the function, while its area is small."""
        length, span = (b - a)[:, None], self._whole.length
        noise = np.maximum(variation * resolution[:, None], _NOISE_AREA * self.areas) / length
        # Near t = 0, a function such as 1 − exp(−t) is no finer than the times elsewhere.
        stairs = variation * np.minimum(_STAIRS, 4 * RESOLUTION * span / length)
        stairs *= (np.maximum(abs(a), abs(b)) < _NEAR_ZERO * span)[:, None]
        if len(k := np.flatnonzero(stairs.any(axis=1))):
            # Only if it stands still between its steps, unlike a singularity, and yet climbs
            # throughout, unlike the foot of a peak.
            times = at_nodes(a[k], b[k], _NODES).T
            shift = _TREAD * np.minimum(length[k, 0], EPS * span)
            here, beside = (
                self._values(t.ravel()).reshape(*t.shape, -1) for t in (times, times + shift)
            )
            climb = abs(here[FIT_NODES // 4] - here[-1 - FIT_NODES // 4])
            stairs[k] *= ((here == beside).mean(axis=0) > 1 / 2) & (2 * climb >= variation[k])
        return np.asarray(np.minimum(noise, _NOISE * variation) + stairs)

    def _fit(self, a: np.ndarray, b: np.ndarray) -> list[Panel | None]:
        """Each panel, if one polynomial explains every sample in it."""
        self._fits += len(a)
        if self._fits > _MOST_FITS:
            raise ConvergenceError(
                f"a coefficient is too rough to integrate near t = {a[0]:.12g}; it must be a "
                "piecewise smooth function of time alone"
            )
        length, span, margin = (b - a)[:, None], self._whole.length, margins(a, b)
        times = np.column_stack([at_nodes(a, b, _NODES), a + margin, b - margin])
        fresh = self._values(times.ravel()).reshape(*times.shape, -1)
        self.is_real &= not fresh.imag.any()
        sizes, middle = np.sort(abs(fresh[:, :-2]), axis=1), fresh[:, FIT_NODES // 2]
        self.areas = np.maximum(self.areas, (length * sizes[:, FIT_NODES // 2]).max(axis=0))
        at, owners, counts = self._scanned(a, b)
        variation = _largest(abs(self._samples.take(at, 0) - middle.take(owners, 0)), counts)
        variation = np.maximum(variation, abs(fresh - middle[:, None]).max(axis=1))
        is_constant = np.asarray(self._is_negligible(variation, sizes[:, 0], length).all(axis=1))
        # A shorter panel holds fewer distinct times than it has nodes, or nearly so.
        resolution = np.maximum(4 * RESOLUTION * np.maximum(abs(a), abs(b)), SHORTEST * span)
        is_sliver = b - a <= resolution
        # The far tail of a pulse is cut further: most of it will turn out constant.
        is_tail = (_LONG_PANEL * length > span) & (variation * length <= _FAINT_TAIL * self.areas)
        allowed = _RESOLVED * sizes[:, -1] + self._allowed(a, b, variation, resolution)
        allowed = np.maximum(
            allowed, np.maximum(RESOLUTION * sizes[:, 0], EPS * self.areas / length)
        )
        series = _TO_SERIES @ fresh[:, :-2]
        is_smooth = np.asarray((abs(series[:, -2:]).max(axis=1) <= allowed).all(axis=1))
        is_smooth &= ~(is_constant | is_sliver | is_tail.all(axis=1))
        if len(k := np.flatnonzero(is_smooth)):
            nodes = (2 * times[k, -2:] - (a + b)[k, None]) / length[k]
            ends = summed(series, np.repeat(k, 2), nodes.ravel()).reshape(len(k), 2, -1)
            misfit = abs(ends - fresh[k, -2:]).max(axis=1)
            misfit = np.maximum(misfit, self._misfit(a[k], b[k], series[k]))
            is_smooth[k] = (misfit <= allowed[k]).all(axis=1)
        found: list[Panel | None] = [None] * len(a)
        for i in np.flatnonzero(is_constant | is_sliver | is_smooth).tolist():
            panel = Panel(float(a[i]), float(b[i]), middle[i].copy() if is_constant[i] else None)
            is_cut = is_sliver[i] and not is_constant[i]
            found[i] = self._sliver(panel, times[i, :-2], fresh[i, :-2]) if is_cut else panel
        return found

    def _split(self, edges: np.ndarray) -> list[Panel]:
        waiting, panels = np.column_stack([edges[:-1], edges[1:]]), list[Panel]()
        while len(waiting):
            found = self._fit(*waiting[:_BATCH].T)
            panels += [panel for panel in found if panel]
            a, b = waiting[:_BATCH][[panel is None for panel in found]].T
            halves = np.column_stack([a, (a + b) / 2, (a + b) / 2, b]).reshape(-1, 2)
            waiting = np.vstack([halves, waiting[_BATCH:]])
        return sorted(panels, key=lambda panel: panel.start)

    def _joined(self, panels: list[Panel], fixed: set[float]) -> list[Panel]:
        """Bisection leaves ever shorter panels on both sides of a kink; this joins them again."""
        refused: set[tuple[float, float]] = set()
        while True:
            unions: dict[int, Panel | None] = {}
            for k, (first, second) in enumerate(itertools.pairwise(panels)):
                ends = first.start, second.end
                if not (first.end in fixed or k - 1 in unions or ends in refused):
                    refused.add(ends)
                    if union := self._union(first, second):
                        unions[k] = union
            if not unions:
                return panels
            tried = [(k, *union[:2]) for k, union in unions.items() if union and union[2] is None]
            for at in range(0, len(tried), _BATCH):
                places, a, b = zip(*tried[at : at + _BATCH], strict=True)
                unions.update(zip(places, self._fit(np.array(a), np.array(b)), strict=True))
            panels = [unions.get(k) or p for k, p in enumerate(panels) if not unions.get(k - 1)]

    def _union(self, first: Panel, second: Panel) -> Panel | None:
        """One that is not constant has still to be fitted."""
        short, long = sorted((first, second), key=lambda panel: panel.length)
        if short.constant is not None and long.constant is not None:
            change = abs(short.constant - long.constant)
            is_same = self._is_negligible(change, abs(long.constant), np.array(short.length)).all()
            return Panel(first.start, second.end, long.constant) if is_same else None
        steady = first if first.constant is not None else second
        if steady.constant is not None and _SHORT_CONSTANT * steady.length > self._whole.length:
            return None  # Long enough for the cheaper steps of a constant L to pay.
        return Panel(first.start, second.end, None)
