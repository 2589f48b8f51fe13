"""The steps of a small sector, whose matrices are assembled: compiled series, and dense maps."""

import math
from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np

from lfops.evolution.dense_maps import advanced, applying_time, exponential_time
from lfops.evolution.strides import MARGIN, Exponentials, PeriodMaps, fits, period_parts
from lfops.integrators.panels import Panel, Tiling, folded
from lfops.integrators.step import Step
from lfops.integrators.taylor import PRODUCTS, Taylor, norm_bound
from lfops.integrators.timeline import Timeline
from lfops.kernels.base import Kernel
from lfops.linear.costs import product_time

SMALL, SMALL_DRIVEN = 4000, 20_000
"""Unknowns. Beyond the first, no dense map pays. Beyond the second, the kernel's threads make up
for the calls from Python."""
_FIRST_SHARE = 0.25  # of a dense exponential's cost, which the explicit steps are given first
_FIRST_PRODUCTS = 300  # the same at least, so that a short run assembles nothing
_KRYLOV_PRODUCTS, _KRYLOV_LEAST = 1.5, 40  # for each unit of ‖L‖ t, and for any panel; roughly
_STEP_TIME = 1e-4  # seconds that a step spends in Python
_DIGITS = 9  # to which the lengths of two panels agree if they count as one piece
_NONE = np.zeros(0)

Found = tuple[Step, str] | float
"""A step with its method's name, or else the time up to which the usual methods may step."""


class _Sector:
    def __init__(self, kernel: Kernel, dtype: Any, is_watched: bool) -> None:
        self._kernel, self._dtype, self._is_watched = kernel, dtype, is_watched
        self._dim, self._is_real = kernel.shape[0], dtype is float
        self._exponentials = Exponentials(self._dim, self._is_real, is_watched)
        self._product_time = product_time(self._dim, np.dtype(dtype).itemsize)
        self._spent = self._price = 0.0
        self.applications, self.span = 0, 0.0

    def note(self, products: int, duration: float) -> None:
        """Learn from an explicit step."""
        self._spent, self._price = self._spent + products, products / duration

    def _matrix(self, drives: np.ndarray | None) -> Any:
        return self._kernel.assembled(self._kernel.weights(self._dtype, drives))

    @property
    def _has_waited(self) -> bool:
        least = _FIRST_SHARE * self._exponentials.price / self._product_time
        return self._spent > max(_FIRST_PRODUCTS, least)

    def _dense(self, step: Step, start: float, scale: float, name: str) -> Found:
        self.applications += step.parts
        self.span += scale * (step.end - start)
        return step, name


class ConstantSector(_Sector):
    """Goes from output to output by dense exponentials, once explicit steps have proved slow."""

    @cached_property
    def _assembled(self) -> tuple[Any, float]:
        return (L := self._matrix(None)), norm_bound(L)

    def step(self, x: np.ndarray, s: float, stop: float, rate: float, outputs: np.ndarray) -> Found:
        if not self._has_waited:
            return stop
        (L, scale), piece = self._assembled, Panel(s, float(outputs[0]), np.ones(1))
        price, maps = self._price * self._product_time, self._exponentials
        if (step := maps.step(x, piece, scale, price * piece.length)) is None:
            # An even grid needs one exponential to reach it, and one more.
            gaps = np.diff(outputs)
            uses = int(np.isclose(gaps, gaps[0], 10.0**-_DIGITS, 0).sum()) if len(gaps) else 0
            is_even = uses and maps.pays(scale * gaps[0], price * gaps[0] - _STEP_TIME, uses // 2)
            if is_even or maps.pays(scale * piece.length, price * piece.length, 1):
                maps.make(piece, L, scale)
                step = maps.step(x, piece, scale, math.inf)
        return stop if step is None else self._dense(step, s, scale, "dense exponential")


class DrivenSector(_Sector):
    """Takes Taylor steps, but for recurring or long constant panels and whole periods.

    The tiling is in the flow's own time. An ``adjoint`` kernel takes conjugate coefficients.
    """

    def __init__(
        self,
        kernel: Kernel,
        dtype: Any,
        is_watched: bool,
        timeline: Timeline,
        tiling: Tiling,
        adjoint: bool,
        longest: float,
    ) -> None:
        super().__init__(kernel, dtype, is_watched)
        series, self._tiling, self._adjoint = timeline.recording.series, tiling, adjoint
        if adjoint:
            series = series[::-1].conj() * (-1.0) ** np.arange(series.shape[1])[:, None]
        matrices = [self._matrix(unit) for unit in np.eye(series.shape[2])]
        self._taylor = taylor = Taylor(matrices, tiling, series, dtype, longest)
        self._lengths, self._is_free = np.diff(tiling.edges), longest == math.inf
        spans = taylor.norms * self._lengths
        series_times = (PRODUCTS * spans + series.shape[1]) * taylor.product_time
        krylov_times = (_KRYLOV_PRODUCTS * spans + _KRYLOV_LEAST) * self._product_time
        is_constant = np.array([panel.constant is not None for panel in tiling.panels])
        taylor.halts[:] = is_constant & (krylov_times < series_times)
        self._series_times = series_times
        self._times = np.where(taylor.halts, krylov_times, series_times)
        """Seconds for each panel, by the quicker of the two."""
        self._recurs = np.zeros(len(spans), bool)
        if self._is_free and not tiling.period:
            keys = [self._key(panel) for panel in tiling.panels]
            counts = Counter(keys)
            for k in np.flatnonzero(is_constant):
                saved, uses = self._times[k] - _STEP_TIME, counts[keys[k]]
                self._recurs[k] = uses > 1 and self._exponentials.pays(spans[k], saved, uses)
            taylor.halts |= self._recurs
        self._periods: PeriodMaps | None = None
        self._planned = math.nan

    @staticmethod
    def _key(panel: Panel) -> object:
        return panel.constant is not None and (
            panel.constant.tobytes(),
            f"{panel.length:.{_DIGITS}g}",
        )

    def _on(self, panel: Panel) -> Any:
        assert panel.constant is not None
        return self._matrix(panel.constant.conj() if self._adjoint else panel.constant)

    def _series_step(
        self, x: np.ndarray, s: float, stop: float, rate: float, outputs: np.ndarray
    ) -> Step:
        taylor = self._taylor
        products, span = taylor.applications, taylor.span
        step = taylor.step(x, s, stop, rate, outputs)
        self.applications += taylor.applications - products
        self.span += taylor.span - span
        return step

    @cached_property
    def _map_times(self) -> tuple[np.ndarray, np.ndarray]:
        """For each panel, whether its map is an exponential, and the seconds that it takes."""
        by_columns, price = (
            self._dim * self._series_times,
            exponential_time(self._dim, self._is_real),
        )
        is_dense = np.array([p.constant is not None for p in self._tiling.panels])
        is_dense &= price < by_columns
        return is_dense, np.where(is_dense, price, by_columns)

    def _map(self, part: Panel) -> np.ndarray:
        """Across a part of the period, to full accuracy."""
        tiling, is_dense, span = self._tiling, self._map_times[0], self.span
        U, t, index = np.eye(self._dim, dtype=self._dtype), part.start, tiling.index(part.start)
        while t < part.end:
            panel, index = tiling[index], index + 1
            if is_dense[(index - 1) % len(is_dense)]:
                U = advanced(self._on(panel) * (min(panel.end, part.end) - t), U)
            else:
                while tiling.boundary(index) < part.end and not is_dense[index % len(is_dense)]:
                    index += 1
                for column in U.T:
                    now, end = t, min(tiling.boundary(index), part.end)
                    while now < end:
                        step = self._series_step(column, now, end, 0.0, _NONE)
                        column[:], now = step.basis[-1], step.end
            t = tiling.boundary(index)
        self.span = span
        return U

    def _plan_periods(self, s: float, outputs: np.ndarray) -> None:
        period, self._planned = self._tiling.period, float(outputs[-1])
        parts = period_parts(s, period, outputs, self._is_watched)
        periods, count = (outputs[-1] - s) / period, len(parts.panels)
        # An output that is at no edge of a part costs the steps of a whole period.
        near = 10.0**-_DIGITS * period
        stray = (abs(folded(outputs, s, period)[:, None] - parts.edges).min(axis=1) > near).sum()
        uses = (
            periods * count if self._is_watched else min(periods, self._dim) + count * len(outputs)
        )
        price = self._map_times[1].sum() + (count - 1) * self._exponentials.price
        price += uses * applying_time(self._dim, self._is_real) + len(outputs) * _STEP_TIME
        pays = (periods - stray) * self._times.sum() > MARGIN * price
        if pays and fits(self._dim, count + math.ceil(math.log2(2 + periods))):
            self._periods = PeriodMaps(parts, self._map, periods, self._is_watched)

    def step(self, x: np.ndarray, s: float, stop: float, rate: float, outputs: np.ndarray) -> Found:
        tiling, norms = self._tiling, self._taylor.norms
        if tiling.period and self._is_free and not self._periods and self._planned != outputs[-1]:
            self._plan_periods(s, outputs)
        if self._periods is not None:
            found = self._periods.step(x, s, float(outputs[0]))
            if isinstance(found, Step):
                scale = norms @ self._lengths / tiling.period
                return self._dense(found, s, scale, "dense map over a period")
            stop = found
        panel, k = tiling[index := tiling.index(s)], index % len(norms)
        if not self._taylor.halts[k]:
            return self._series_step(x, s, stop, rate, outputs), "Taylor series"
        piece, maps = Panel(s, min(panel.end, stop, outputs[0]), panel.constant), self._exponentials
        explicit, is_whole = self._times[k] * piece.length / panel.length, piece[:2] == panel[:2]
        if (step := maps.step(x, piece, norms[k], explicit)) is None and self._is_free:
            is_long = self._has_waited and maps.pays(norms[k] * piece.length, explicit, 1)
            if is_long or (is_whole and self._recurs[k]):
                maps.make(piece, self._on(panel), norms[k])
                step = maps.step(x, piece, norms[k], math.inf)
        return stop if step is None else self._dense(step, s, norms[k], "dense exponential")
