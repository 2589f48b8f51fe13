"""Whether a mode's cutoff has touched the result."""

import copy
from collections.abc import Sequence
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
) -> list[Oscillator]:
    """The modes that could leave their last Fock state upwards if there were a higher one."""
    modes = []
    for chart, (ket, *_) in frame.parts():
        if not isinstance(chart, FockChart):
            continue
        if support is None:
            if (frame.shifts(words)[:, ket] > 0).any():
                modes.append(chart.site)
            continue
        larger = copy.copy(chart.site)
        larger.__dict__["cutoff"] += 1
        # Not from the cache of frames, to which the larger mode is the same site.
        wider = frame_of.__wrapped__(
            tuple(replace(chart, site=larger) if c is chart else c for c in frame.charts)
        )
        beyond = np.eye(frame.size, dtype=np.int64)[[ket]], np.array([-chart.site.cutoff])
        if invariant_region(wider, words, support).polytope.cut(*beyond).is_feasible:
            modes.append(chart.site)
    return modes


class CutoffWatch:
    """The largest weight seen in the last Fock states of some modes."""

    def __init__(self, modes: Sequence[Oscillator]) -> None:
        self.weights = dict.fromkeys(modes, 0.0)
        self._region: Region | None = None
        self._rows: list[tuple[np.ndarray, np.ndarray]] = []

    def look(self, region: Region, x: np.ndarray) -> None:
        if not self.weights:
            return
        if region is not self._region:
            indices, traces = region.trace
            points = region.points(indices)
            self._region, self._rows = region, []
            for mode in self.weights:
                ket = region.frame.part(mode)[1][0]
                # Where the photon number moves in pairs, the last state but one is the edge.
                stride = max(1, int(np.gcd.reduce(np.append(region.polytope.basis[:, ket], 0))))
                at_edge = points[:, ket] >= mode.cutoff - stride
                self._rows.append((indices[at_edge], traces[at_edge]))
        for mode, (indices, traces) in zip(self.weights, self._rows, strict=True):
            self.weights[mode] = max(self.weights[mode], float(abs((traces * x[indices]).sum())))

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
