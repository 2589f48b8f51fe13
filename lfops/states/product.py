"""ρ₁^⊗N: every emitter in the same state."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from lfops.algebra.ordering import Pair, distinct_form
from lfops.algebra.polynomial import Word
from lfops.algebra.sites import Emitters
from lfops.spaces import gelfand
from lfops.spaces.charts import EnsembleChart, OccupationChart
from lfops.spaces.frame import Frame
from lfops.spaces.moves import apply_forms
from lfops.spaces.multiplet import log_power, tensor_power
from lfops.spaces.schur import Group, SchurChart, rank
from lfops.spaces.support import Support
from lfops.states.pieces import Piece

_NEGLIGIBLE = -60.0


class EnsemblePiece(Piece):
    """A recipe on one ensemble, whose frame has the coordinates of its chart in another order."""

    def __init__(self, site: Emitters) -> None:
        self.site, self.sites = site, (site,)

    def support(self, frame: Frame) -> Support:
        chart = frame.charts[0]
        assert isinstance(chart, EnsembleChart)
        return Support.product([(self._support(chart), frame.columns[0])], frame.size)

    def values(self, frame: Frame, points: np.ndarray) -> np.ndarray:
        chart, points = frame.charts[0], points[:, frame.columns[0]]
        if isinstance(chart, OccupationChart):
            return self._in_occupation(chart, points)
        assert isinstance(chart, SchurChart)
        return self._in_schur(chart, points)

    def _support(self, chart: EnsembleChart) -> Support:
        raise NotImplementedError

    def _in_occupation(self, chart: OccupationChart, points: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _in_schur(self, chart: SchurChart, points: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class Product(EnsemblePiece):
    def __init__(self, site: Emitters, matrix: np.ndarray) -> None:
        super().__init__(site)
        self.matrix = matrix

    def pairs(self, site: Emitters) -> frozenset[Pair]:
        return frozenset((p, q) for p, q in np.argwhere(self.matrix).tolist())

    def moments(self, words: Sequence[Word]) -> np.ndarray:
        def moment(word: Word) -> complex:
            return sum(
                count
                * math.perm(self.site.N, len(pairs))
                * math.prod(self.matrix[q, p] for p, q in pairs)
                for pairs, count in distinct_form(word).items()
            )

        return np.array([moment(word) for word in words], complex)

    def _support(self, chart: EnsembleChart) -> Support:
        return chart.product_support(self.matrix)

    def _in_occupation(self, chart: OccupationChart, points: np.ndarray) -> np.ndarray:
        size, phase = log_power(points, np.array([self.matrix[pair] for pair in chart.order]))
        return np.exp(size + chart.log_norms(points)) * phase

    def _in_schur(self, chart: SchurChart, points: np.ndarray) -> np.ndarray:
        """R_λ = d_λ π_λ(ρ₁), a factor for each group."""
        size, phase = chart.log_multiplicity(points), np.ones(len(points))
        for group in chart.groups:
            more, factor = self._group_factor(chart, group, points)
            size, phase = size + more, phase * factor
        return np.exp(size) * phase

    def _group_factor(
        self, chart: SchurChart, group: Group, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        block, g = self.matrix[np.ix_(group, group)], len(group)
        left, right = (points[:, chart.columns(group, side)] for side in (0, 1))
        if g > 1 and rank(block) == 1:
            k = block.diagonal().real.argmax()
            ket = block[:, k] / block[k, k].real ** 0.5
            counts = np.hstack([apply_forms(gelfand.weights(g), side) for side in (left, right)])
            size, phase = log_power(counts, np.concatenate([ket, ket.conj()]))
            size += gammaln(left[:, 0] + 1.0) - gammaln(counts + 1.0).sum(axis=1) / 2
            return np.where(left[:, 1] == 0, size, -np.inf), phase
        copies = gammaln(left[:, :g].sum(axis=1) + 1.0) - gelfand.log_hooks(left[:, :g])
        return tensor_power(block, left, right, _NEGLIGIBLE - copies)
