"""Whether a mode's cutoff has touched the result."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lfops.algebra.polynomial import Word
from lfops.algebra.sites import Oscillator
from lfops.errors import CUTOFF_WEIGHT, CutoffWarning, warn
from lfops.spaces.charts import FockChart
from lfops.spaces.frame import Frame, frame_of
from lfops.spaces.reduction import invariant_region
from lfops.spaces.region import Region
from lfops.spaces.support import Support


def limiting_modes(
    frame: Frame, words: Sequence[Word], support: Support | None
) -> dict[Oscillator, int]:
    """The modes that could pass their cutoff, each with the most quanta that one term adds."""
    modes = {}
    for chart, sides in frame.parts():
        if not isinstance(chart, FockChart):
            continue
        rise = int(frame.shifts(words)[:, list(sides)].max(initial=0))
        if not rise:
            continue
        if support is not None:
            larger = copy.copy(chart.site)
            larger.__dict__["cutoff"] += rise
            # Not from the cache of frames, to which the larger mode is the same site.
            wider = frame_of.__wrapped__(
                tuple(replace(chart, site=larger) if c is chart else c for c in frame.charts)
            )
            reached = invariant_region(wider, words, support).polytope
            axes, beyond = np.eye(frame.size, dtype=np.int64), np.array([-chart.site.cutoff])
            if not any(reached.cut(axes[[side]], beyond).is_feasible for side in sides):
                continue
        modes[chart.site] = rise
    return modes


class CutoffWatch:
    """The largest weight seen in the Fock states from which a term would pass the cutoff."""

    def __init__(self, modes: Mapping[Oscillator, int]) -> None:
        self.weights, self._rises = dict.fromkeys(modes, 0.0), modes
        self._region: Region | None = None
        self._rows: list[tuple[np.ndarray, np.ndarray]] = []

    def _at_edge(self, mode: Oscillator, region: Region, points: np.ndarray) -> np.ndarray:
        quanta = points[:, list(region.frame.part(mode)[1])].max(axis=1)
        return np.asarray(quanta >= mode.cutoff - self._rises[mode])

    def look(self, region: Region, x: np.ndarray, mixes: np.ndarray | None = None) -> None:
        """At the vector x, or at each combination ``mixes`` of the rows of x."""
        if not self.weights:
            return
        if region is not self._region:
            indices, traces = region.trace
            points = region.points(indices)
            edges = (self._at_edge(mode, region, points) for mode in self.weights)
            self._region, self._rows = region, [(indices[at], traces[at]) for at in edges]
        for mode, (indices, traces) in zip(self.weights, self._rows, strict=True):
            found = x[..., indices] @ traces
            found = found if mixes is None else mixes @ found
            self.weights[mode] = max(self.weights[mode], float(abs(found).max()))

    def look_at_amplitudes(self, region: Region, y: np.ndarray, size: float) -> None:
        """For a vector with no populations, such as Bρ: |y / size|² stands for the weight."""
        for indices, points in region.batches() if self.weights and size else ():
            for mode, weight in self.weights.items():
                part = y[indices][self._at_edge(mode, region, points)] / size
                self.weights[mode] = max(weight, float(np.vdot(part, part).real))

    def report(self) -> dict[str, float]:
        """Warn where needed, and return the entry for ``.info``."""
        for mode, weight in self.weights.items():
            if weight > CUTOFF_WEIGHT:
                warn(
                    f"a weight of {weight:.3g} reaches the last Fock state of {mode!r}; raise the "
                    "cutoff",
                    CutoffWarning,
                )
        return {"cutoff_weight": max(self.weights.values())} if self.weights else {}
