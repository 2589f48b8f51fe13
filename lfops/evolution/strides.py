"""Dense maps of a small sector, made once for a stretch of time that recurs or is very long."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lfops.evolution.dense_maps import LINEAR, advanced, applying_time, exponential_time
from lfops.integrators.panels import Panel, Tiling
from lfops.integrators.step import Step, sampled
from lfops.integrators.survey import RESOLUTION
from lfops.runtime import memory

MARGIN = 2.0
"""A map must promise to be this much cheaper than the steps that it replaces."""
_LOOK_EVERY = math.pi  # ‖L‖ t between looks at a cutoff: half of the fastest possible oscillation
_MOST_ROWS = 256  # looks in one stride
_MOST_KEPT = 8  # exponentials; pulse sequences have few distinct pieces
_MOST_PHASES = 16  # of the outputs, at which a period is cut; also the looks within one
_WORKSPACE = 8  # matrices, while an exponential is computed
_SQUARING = 8  # dimensions for each product with a vector that a product of matrices costs


def fits(dim: int, count: int) -> bool:
    """Whether so many complex maps can be made in half of the free memory."""
    return 2 * 16 * (_WORKSPACE + count) * dim**2 < memory.free_bytes()


def _blur(*times: float) -> float:
    return 2 * RESOLUTION * max(map(abs, times))


class Exponentials:
    """exp(ℓ L) for constant pieces. ``is_watched`` asks for x often enough to see a cutoff."""

    def __init__(self, dim: int, is_real: bool, is_watched: bool) -> None:
        self._dim, self._is_watched = dim, is_watched
        self.price, self._use = exponential_time(dim, is_real), applying_time(dim, is_real)
        self._kept: list[tuple[bytes, float, Any, np.ndarray]] = []

    def _parts(self, span: float) -> int:
        return max(1, math.ceil(span / _LOOK_EVERY)) if self._is_watched else 1

    def pays(self, span: float, explicit: float, uses: int) -> bool:
        """For a piece of this ‖L‖ ℓ, whose steps take so many seconds."""
        return uses * explicit > MARGIN * (self.price + uses * self._parts(span) * self._use)

    def make(self, piece: Panel, L: Any, scale: float) -> None:
        assert piece.constant is not None
        if fits(self._dim, 1):
            length = piece.length / self._parts(scale * piece.length)
            found = piece.constant.tobytes(), length, L, advanced(L * length, None)
            self._kept = [found, *self._kept[: _MOST_KEPT - 1]]

    def step(self, x: np.ndarray, piece: Panel, scale: float, explicit: float) -> Step | None:
        """Across the piece or a part of it, if it is a multiple of one that was made."""
        assert piece.constant is not None
        for key, length, L, U in self._kept:
            count = round(piece.length / length)
            excess = piece.length - count * length
            is_linear = abs(excess) * scale < LINEAR
            is_multiple = count and (is_linear or abs(excess) <= _blur(piece.start, piece.end))
            if key != piece.constant.tobytes() or not is_multiple:
                continue
            if count > 1 and count * self._use > explicit:
                continue
            rows = np.empty((min(count, _MOST_ROWS), len(x)), x.dtype)
            for row in rows:
                x = np.matmul(U, x, row)
            times = piece.start + length * np.arange(1, len(rows) + 1)
            if len(rows) == count:
                times[-1] = piece.end
                x += excess * is_linear * (L @ x)
            return sampled(times, rows, parts=len(rows))
        return None


def period_parts(start: float, period: float, outputs: np.ndarray, is_watched: bool) -> Tiling:
    """The period from ``start``, cut at the phases of the outputs if those are few."""
    blur = _blur(start, outputs[-1])
    phases, cuts = (outputs - start) % period, [0.0, period]
    while len(phases := phases[abs(phases[:, None] - cuts).min(axis=1) > blur]):
        if len(cuts) > _MOST_PHASES:
            cuts = cuts[:2]
            break
        cuts.append(phases[0])
    if is_watched:
        looks = period * np.arange(1, _MOST_PHASES) / _MOST_PHASES
        cuts += list(looks[abs(looks[:, None] - cuts).min(axis=1) > blur])
    edges = (start + np.sort(cuts)).tolist()
    return Tiling([Panel(a, b, None) for a, b in itertools.pairwise(edges)], period)


class PeriodMaps:
    """The maps across the parts of a period, and powers of their product."""

    def __init__(
        self, parts: Tiling, make: Callable[[Panel], np.ndarray], periods: float, is_watched: bool
    ) -> None:
        self._parts, self._maps = parts, [make(part) for part in parts.panels]
        self._powers: list[np.ndarray] = []
        if not is_watched:
            whole = self._maps[0]
            for U in self._maps[1:]:
                whole = U @ whole
            self._powers.append(whole)
            while periods / 2 ** len(self._powers) > 1 + len(whole) / _SQUARING:
                self._powers.append(self._powers[-1] @ self._powers[-1])

    def step(self, x: np.ndarray, start: float, stop: float) -> Step | float:
        """Across whole parts before ``stop``, or else the time to which other steps must go."""
        parts, blur, count = self._parts, _blur(start, stop), len(self._maps)
        index, last = parts.index(start + blur), parts.index(stop + blur)

        def time(index: int) -> float:
            return stop if parts.boundary(index) >= stop - blur else parts.boundary(index)

        if last == index or start - parts.boundary(index) > blur:
            return time(index + 1)
        rows, times = list[np.ndarray](), list[float]()
        while index < last and len(rows) < _MOST_ROWS:
            power = min(((last - index) // count).bit_length(), len(self._powers)) - 1
            is_whole = power >= 0 and not index % count
            rows.append(x := (self._powers[power] if is_whole else self._maps[index % count]) @ x)
            times.append(time(index := index + (count << power if is_whole else 1)))
        return sampled(np.array(times), np.array(rows), parts=len(rows))
