"""Symmetric block Gauss-Seidel. What couples the blocks is applied by the kernel."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from lfops.kernels.base import Kernel
from lfops.linear.lu import Solve


class GaussSeidel:
    """A sweep up through the blocks, the coarse correction if any, and a sweep down.

    ``solvers[k]`` inverts L − shift on the kernel rows from ``edges[k]`` to ``edges[k + 1]``.
    """

    patience = math.inf
    """The iterations after which the next preconditioner is likely to be the quicker way."""
    price = 0.0
    """The iterations that take as long as making it did."""

    def __init__(
        self,
        name: str,
        kernel: Kernel,
        weights: np.ndarray,
        shift: complex,
        edges: np.ndarray,
        solvers: Sequence[Solve],
        coarse: Solve | None = None,
    ) -> None:
        self.name, self._kernel, self._weights, self._shift = name, kernel, weights, shift
        self._coarse = coarse
        self._blocks = [
            (rows, slice(*kernel.start[list(rows)]), solve)
            for rows, solve in zip(itertools.pairwise(edges.tolist()), solvers, strict=True)
        ]
        self._product = np.empty(kernel.shape[0], weights.dtype)

    def serves(self, kernel: Kernel, weights: np.ndarray) -> bool:
        """Turn to a nearby matrix, with the old blocks, if that has the same rows and type."""
        if weights.dtype != self._weights.dtype or not np.array_equal(
            kernel.start, self._kernel.start
        ):
            return False
        self._kernel, self._weights = kernel, weights
        return True

    def _defect(
        self, r: np.ndarray, x: np.ndarray, rows: tuple[int, int] | None, part: slice
    ) -> np.ndarray:
        self._kernel.apply(x, self._product, self._weights, rows)
        return r[part] - self._product[part] + self._shift * x[part]

    def __call__(self, r: np.ndarray, x: np.ndarray) -> None:
        x[:] = 0
        for k, (rows, part, solve) in enumerate(self._blocks):
            x[part] = solve(self._defect(r, x, rows, part) if k else r[part])
        if self._coarse is not None:
            x += self._coarse(self._defect(r, x, None, slice(None)))
        for rows, part, solve in self._blocks[-1 if self._coarse else -2 :: -1]:
            x[part] += solve(self._defect(r, x, rows, part))
