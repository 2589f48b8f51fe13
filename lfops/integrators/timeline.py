"""A time interval cut into panels on which every coefficient is constant or smooth.

An adaptive integrator sees a coefficient only where it happens to sample it, and takes its longest
steps where nothing moves, just before a pulse. So the coefficients are first surveyed on their
own, which costs no work on the state. If they turn out to repeat, only one period is cut.
"""

import copy
import itertools
from collections.abc import Iterable
from functools import cached_property, partial

import numpy as np

from lfops.errors import AccuracyWarning, warn
from lfops.integrators.cutting import Cut
from lfops.integrators.panels import Panel, Recording, Tiling, folded
from lfops.integrators.recurrence import first_period, panels_repeat, suggested_periods
from lfops.integrators.survey import Values, survey

_MOST_SUGGESTIONS = 2  # of periods; each check costs as much as the survey


def _at_phases(values: Values, start: float, period: float, times: np.ndarray) -> np.ndarray:
    return values(folded(times, start, period))


class Timeline:
    """The panels of some coefficients; `survey` explains ``outputs`` and ``hints``.

    Attributes
    ----------
    areas
        Roughly ∫ |f| dt, for each coefficient.
    unresolved, unresolved_at
        The error of ∫ f dt from peaks narrower than the resolution of time, and one such time.
    peaks
        The shares of that error by their times; in the first period, if there is one.
    """

    def __init__(
        self,
        values: Values,
        outputs: np.ndarray,
        breakpoints: Iterable[float],
        hints: np.ndarray,
        max_step: float | None,
    ) -> None:
        self.start, self.stop = start, stop = outputs[[0, -1]].tolist()
        edges = np.unique([start, stop, *(t for t in breakpoints if start < t < stop)])
        self.times, self.samples, lone_pulse = survey(values, edges, outputs, hints, max_step)
        cut, period = self._cut(values, edges)
        self.tiling = Tiling(cut.panels, period)
        self.values: Values = partial(_at_phases, values, start, period) if period else values
        turns = (stop - start) / period if period else 1
        self.areas, self.is_real = turns * cut.areas, cut.is_real
        self.unresolved, self.unresolved_at = turns * cut.unresolved, cut.unresolved_at
        self.peaks = cut.peaks
        if lone_pulse is not None:
            warn(
                f"a pulse near t = {lone_pulse:.12g} is shorter than the spacing of "
                f"{(stop - start) / len(self.times):.1e} at which the coefficients were surveyed, "
                "so others like it may be missed. Pass breakpoints= at the pulses.",
                AccuracyWarning,
            )

    def _cut(self, values: Values, edges: np.ndarray) -> tuple[Cut, float]:
        """With the period, or zero."""
        periods = suggested_periods(values, self.times, self.samples)
        for period in itertools.islice(periods, _MOST_SUGGESTIONS):
            middles = (edges[1:] + edges[:-1]) / 2
            times = np.append(self.times, middles)
            samples = np.vstack([self.samples, values(middles)])
            if early := first_period(values, times, samples, self.start, period):
                end = self.start + period
                cut = Cut(values, np.append(edges[edges < end], end), *early)
                if panels_repeat(values, Tiling(cut.panels, period), self.stop):
                    return cut, period
        return Cut(values, edges, self.times, self.samples), 0.0

    @cached_property
    def panels(self) -> list[Panel]:
        """All of them, in every period."""
        last = self.tiling.index(self.stop, backwards=True)
        panels = [panel for k in range(last) if (panel := self.tiling[k]).length > 0]
        return [*panels, self.tiling[last]._replace(end=self.stop)]

    @cached_property
    def recording(self) -> Recording:
        return Recording(self.values, self.tiling)

    def recorded(self) -> "Timeline":
        """A copy that never calls the functions again, whose closures may change meanwhile."""
        twin = copy.copy(self)
        twin.values = twin.recording = self.recording
        return twin
