"""Recipes for entangled states of an ensemble, and for the states of a mode."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from scipy.special import gammaln

from lfops.algebra.ordering import Pair
from lfops.algebra.sites import Emitters, Oscillator
from lfops.spaces import gelfand, lattice
from lfops.spaces.charts import EnsembleChart, OccupationChart
from lfops.spaces.frame import Frame, frame_of
from lfops.spaces.moves import apply_forms
from lfops.spaces.region import Region
from lfops.spaces.schur import SchurChart
from lfops.spaces.support import Support
from lfops.states.pieces import Piece
from lfops.states.product import EnsemblePiece

Counts = tuple[int, ...]


def _around(points: np.ndarray) -> Support:
    return Support.of_points(lambda: [points])


class Symmetric(EnsemblePiece):
    """|ψ⟩⟨ψ| for ψ = Σ amplitude |n₀, n₁, …⟩ in the symmetric subspace."""

    def __init__(self, site: Emitters, amplitudes: Mapping[Counts, complex]) -> None:
        super().__init__(site)
        self.amplitudes = dict(amplitudes)
        self.levels = np.flatnonzero(np.any(list(amplitudes), axis=0)).tolist()

    def pairs(self, site: Emitters) -> frozenset[Pair]:
        return frozenset(itertools.product(self.levels, repeat=2))

    def _outer(self, chart: EnsembleChart, points: np.ndarray) -> np.ndarray:
        ket, bra = np.zeros((2, len(points)), complex)
        left, right = np.hsplit(apply_forms(chart.weights, points), 2)
        for counts, amplitude in self.amplitudes.items():
            ket[(left == counts).all(axis=1)] = amplitude
            bra[(right == counts).all(axis=1)] = amplitude
        return ket * bra.conj()

    def _support(self, chart: EnsembleChart) -> Support:
        corners = [a + b for a, b in itertools.product(self.amplitudes, repeat=2)]
        if isinstance(chart, OccupationChart):
            frame = frame_of((chart,))
            parts = (frame.polytope.sliced(chart.weights, np.array(c)) for c in corners)
            regions = [Region(frame, part) for part in parts]
            return Support.of_points(lambda: (x for r in regions for _, x in r.batches()))
        assert isinstance(chart, SchurChart)
        forms = np.vstack([chart.weights, chart.lower_rows])
        targets = np.pad(corners, ((0, 0), (0, len(chart.lower_rows))))
        points, _ = lattice.solve(forms.T, targets)
        assert points is not None
        return _around(points)

    def _in_occupation(self, chart: OccupationChart, points: np.ndarray) -> np.ndarray:
        size = gammaln(apply_forms(chart.weights, points) + 1.0).sum(axis=1) / 2
        size += chart.log_norms(points) - gammaln(chart.n + 1.0)
        return np.exp(size) * self._outer(chart, points)

    def _in_schur(self, chart: SchurChart, points: np.ndarray) -> np.ndarray:
        return self._outer(chart, points) * ~apply_forms(chart.lower_rows, points).any(axis=1)


class Determinant(EnsemblePiece):
    """The antisymmetric state of N emitters in N different levels."""

    def __init__(self, site: Emitters, levels: list[int]) -> None:
        super().__init__(site)
        self.levels = sorted(levels)

    def pairs(self, site: Emitters) -> frozenset[Pair]:
        return frozenset(itertools.product(self.levels, repeat=2))

    def _point(self, chart: SchurChart) -> np.ndarray:
        group = next(group for group in chart.groups if self.levels[0] in group)
        point = np.zeros(chart.size, np.int64)
        pattern = gelfand.column(len(group), [group.index(level) for level in self.levels])
        point[chart.columns(group, 0)] = point[chart.columns(group, 1)] = pattern
        return point

    def _permutations(self, chart: OccupationChart) -> dict[Counts, float]:
        terms = {}
        for order in itertools.permutations(self.levels):
            filled = set(zip(self.levels, order, strict=True))
            sign = (-1) ** sum(a > b for a, b in itertools.combinations(order, 2))
            point = tuple(int(pair in filled) for pair in chart.order)
            terms[point] = sign / math.sqrt(math.factorial(chart.n))
        return terms

    def _support(self, chart: EnsembleChart) -> Support:
        if isinstance(chart, OccupationChart):
            return _around(np.array(list(self._permutations(chart))))
        assert isinstance(chart, SchurChart)
        return _around(self._point(chart)[None])

    def _in_occupation(self, chart: OccupationChart, points: np.ndarray) -> np.ndarray:
        terms = self._permutations(chart)
        return np.array([terms.get(tuple(point), 0.0) for point in points.tolist()])

    def _in_schur(self, chart: SchurChart, points: np.ndarray) -> np.ndarray:
        return (points == self._point(chart)).all(axis=1).astype(float)


class Field(Piece):
    """A mode's density matrix, as its non-zero entries ⟨n|ρ|n'⟩ in row-major order."""

    def __init__(self, site: Oscillator, where: np.ndarray, entries: np.ndarray) -> None:
        self.sites, self.cutoff = (site,), site.cutoff
        self.where, self.entries = where, entries

    @classmethod
    def of_matrix(cls, site: Oscillator, matrix: np.ndarray, first: int = 0) -> "Field":
        """From the square part of the matrix that begins at Fock state ``first``."""
        return cls(site, np.argwhere(matrix) + first, matrix[matrix != 0])

    def pairs(self, site: Emitters) -> frozenset[Pair]:
        raise AssertionError("a field is not on an ensemble")

    def support(self, frame: Frame) -> Support:
        return _around(self.where)

    def values(self, frame: Frame, points: np.ndarray) -> np.ndarray:
        keys, wanted = (x[:, 0] * self.cutoff + x[:, 1] for x in (self.where, points))
        at = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where(keys[at] == wanted, self.entries[at], 0)
