"""The factors of which a state is a sum of tensor products."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from lfops.algebra.ordering import Pair
from lfops.algebra.polynomial import Polynomial, Word
from lfops.algebra.sites import Emitters, Site, ensembles
from lfops.errors import AccuracyWarning, warn
from lfops.spaces.charts import EnsembleChart, OccupationChart
from lfops.spaces.conversion import converted_support, converted_values
from lfops.spaces.frame import Frame
from lfops.spaces.functionals import functionals
from lfops.spaces.reduction import invariant_region, reachable_frame
from lfops.spaces.region import Region
from lfops.spaces.support import Support

_EPS = np.finfo(float).eps


class Piece(ABC):
    """An operator on some sites. The frames passed in are of exactly those sites."""

    sites: tuple[Site, ...]
    is_physical = True
    """Whether it is known to be a density matrix."""
    is_loaded = False
    """Whether it came from a file, and may be moved onto other sites of the same sizes."""

    @abstractmethod
    def pairs(self, site: Emitters) -> frozenset[Pair]:
        """The oscillators that it fills."""

    @abstractmethod
    def support(self, frame: Frame) -> Support: ...

    @abstractmethod
    def values(self, frame: Frame, points: np.ndarray) -> np.ndarray: ...

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "stored"}

    @cached_property
    def stored(self) -> "Stored":
        """Its numbers, on the smallest region of the Schur basis."""
        pairs = {site: self.pairs(site) for site in ensembles(self.sites)}
        frame = reachable_frame(self.sites, [], pairs, "schur")
        region = invariant_region(frame, [], self.support(frame))
        region.require(16, "The state")
        vector = np.zeros(region.dim, complex)
        for indices, points in region.batches():
            vector[indices] = self.values(frame, points)
        return Stored(region, vector)

    def moments(self, words: Sequence[Word]) -> np.ndarray:
        """Tr(word · piece) for each word."""
        return self.stored.moments(words)


class Stored(Piece):
    """A vector on a region."""

    def __init__(self, region: Region, vector: np.ndarray, is_physical: bool = False) -> None:
        self.region, self.vector, self.is_physical = region, vector, is_physical
        self.sites = region.frame.sites

    def __reduce__(self) -> tuple[object, ...]:
        return Stored, (self.region, self.vector, self.is_physical), {"is_loaded": self.is_loaded}

    @property
    def stored(self) -> "Stored":
        return self

    def _occupied(self) -> Iterator[np.ndarray]:
        if not self.vector.any():
            yield self.region.frame.diagonal.origin[None]
        for _, points in self.region.batches(where=self.vector):
            yield points

    def pairs(self, site: Emitters) -> frozenset[Pair]:
        chart, columns = self.region.frame.part(site)
        assert isinstance(chart, EnsembleChart)
        if not isinstance(chart, OccupationChart):
            return chart.pairs
        used = np.any([points[:, columns].any(axis=0) for points in self._occupied()], axis=0)
        return frozenset(pair for pair, is_used in zip(chart.order, used, strict=True) if is_used)

    def support(self, frame: Frame) -> Support:
        return converted_support(Support.of_points(self._occupied), self.region.frame, frame)

    def values(self, frame: Frame, points: np.ndarray) -> np.ndarray:
        return converted_values(self.region, self.vector, frame, points)

    def moments(self, words: Sequence[Word]) -> np.ndarray:
        operators = [Polynomial.of(self.sites, [(word, 1)]) for word in words]
        return functionals(operators, self.region) @ self.vector


def warn_of_rounding(region: Region, size: float, tol: float) -> float:
    """The trace-norm error that rounding can cause in a vector of this 2-norm; warns above tol."""
    if region.frame.basis != "occupation":
        return float(_EPS * size * region.norm_ratio)
    if region.frame.log_condition > 600:
        raise OverflowError("traces overflow in the occupation basis at this N; use basis='auto'")
    loss = float(_EPS * size * region.norm_ratio)
    if loss > tol:
        warn(
            f"the occupation basis is ill-conditioned at this N: rounding can change the state by "
            f"{loss:.1e} in trace norm, against a tolerance of {tol:.1e}. Use basis='auto'.",
            AccuracyWarning,
        )
    return loss
