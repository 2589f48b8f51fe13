"""One irreducible representation of U(g), as small dense matrices."""

import itertools

import numpy as np

from lfops.spaces import gelfand
from lfops.spaces.layouts import LineLayout
from lfops.spaces.moves import Step, walk
from lfops.spaces.polytope import Polytope


class Multiplet:
    """The Gelfand-Tsetlin patterns under one diagram."""

    def __init__(self, diagram: tuple[int, ...]) -> None:
        self.g = g = len(diagram)
        forms = np.array(gelfand.inequalities(g))
        size = forms.shape[1]
        origin = np.array([*diagram, *[0] * (size - g)])
        directions = np.eye(size, dtype=np.int64)[g:]
        bounds = forms, np.zeros(len(forms), np.int64), np.full(size, diagram[0])
        self._layout = LineLayout(Polytope(origin, directions, *bounds))
        self.dim = self._layout.tree.size
        self.patterns = self._layout.polytope.point(self._layout.unrank(np.arange(self.dim)))

    def index(self, patterns: np.ndarray) -> np.ndarray:
        return self._layout.rank(patterns[:, self.g :])

    def collective(self, matrix: np.ndarray) -> np.ndarray:
        """Σ matrix[p, q] J_pq."""
        result = np.zeros((self.dim, self.dim), matrix.dtype)
        for p, q in itertools.product(range(self.g), repeat=2):
            step = Step(False, gelfand.generator(self.g, p, q))
            start, ends, amplitude = walk((step,), self.patterns)
            result[self.index(ends), start] += matrix[p, q] * amplitude
        return result
