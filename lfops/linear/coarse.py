"""A correction on a coarser lattice, for an L that is a rate equation.

Gauss-Seidel carries an error only a few blocks at a time, so alone it needs iterations in
proportion to N. Where all off-diagonal entries are rates, the slow errors are smooth on the
lattice, and a grid with a quarter of the points in each direction resolves them. A correction over
the block labels alone does not: the smooth errors vary inside the blocks too.
"""

import itertools

import numpy as np
import scipy.sparse

from lfops.basis.subspace import BATCH, Subspace
from lfops.kernels.base import Kernel, index_type
from lfops.linear.lu import factor

SPACING = 4  # lattice points between nodes; a guess that weighs the grid's LU against iterations
_SAMPLED_STRIPS = 6  # in which the signs are checked; the same terms act all over the lattice
_SIGN_NOISE = 1e-13  # of the largest entry; a margin over the rounding of a sum of terms
_DAMPING = 1e-7  # of ‖L‖; a guess, far above rounding and below the slow rates


def rate_frequency(kernel: Kernel) -> float | None:
    """ω if the matrix is iω plus a real one with no negative entry off the diagonal, else None."""
    weights, frequency = kernel.weights(float if kernel.is_real else complex), None
    for first, strip in kernel.strips(weights, most=_SAMPLED_STRIPS):
        entries = strip.tocoo()
        off = entries.data[entries.row + first != entries.col]
        spins, slack = strip.diagonal(first).imag, _SIGN_NOISE * abs(entries.data).max(initial=0)
        frequency = float(spins[0]) if frequency is None and len(spins) else frequency
        if (off.real < -slack).any() or (abs(off.imag) > slack).any():
            return None
        if (abs(spins - (frequency or 0)) > slack).any():
            return None
    return frequency


def interpolation(subspace: Subspace, spacing: int) -> tuple[scipy.sparse.csr_array, np.ndarray]:
    """Multilinear interpolation from the lattice points whose coordinates divide by ``spacing``;
    and those points, in units of the spacing.
    """
    polytope = subspace.polytope
    # The radix is odd, and has a margin over the range of any coordinate.
    radix = int(polytope.ceiling.max()) * 4 + 9
    strides = radix ** np.arange(polytope.rank)[::-1]
    corners = np.array(list(itertools.product((0, 1), repeat=polytope.rank)))
    keys, weights, counts = [], [], []
    for first in range(0, subspace.dim, BATCH):
        z = subspace.layout.unrank(np.arange(first, min(first + BATCH, subspace.dim)))
        cells, offsets = np.divmod(z, spacing)
        shares = np.ones((len(z), len(corners)), np.float32)
        for offset, corner in zip(offsets.T, corners.T, strict=True):
            shares *= np.where(corner, offset[:, None], spacing - offset[:, None]) / spacing
        keys.append(((cells @ strides)[:, None] + corners @ strides)[shares > 0])
        weights.append(shares[shares > 0])
        counts.append(np.count_nonzero(shares, axis=1))
    nodes = np.unique(np.concatenate([np.unique(part) for part in keys]))
    columns = np.concatenate([nodes.searchsorted(part).astype(np.int32) for part in keys])
    starts = np.cumsum(np.concatenate([[0], *counts]), dtype=index_type(len(columns)))
    digits = (nodes + radix // 2 * strides.sum())[:, None] // strides % radix
    up = scipy.sparse.csr_array((np.concatenate(weights, dtype=float), columns, starts))
    return up, digits - radix // 2


class CoarseGrid:
    """r → P (Pᵀ (L − shift) P)⁻¹ Pᵀ r. The weights of P add up to one, so Pᵀ keeps the trace."""

    def __init__(
        self, subspace: Subspace, kernel: Kernel, weights: np.ndarray, shift: complex, scale: float,
        spacing: int,
    ) -> None:  # fmt: skip
        up, points = interpolation(subspace, spacing)
        self._up = up
        parts = []
        for first, strip in kernel.strips(weights):
            rows = up[first : first + strip.shape[0]]
            part = (rows.T.tocsr() @ (strip @ up - shift * rows)).tocoo()
            parts.append((part.row, part.col, part.data))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        matrix = scipy.sparse.csr_array((values, (rows, columns)), shape=(up.shape[1],) * 2)
        # The coarse grid has a zero mode of its own, which is not the true one: it is damped.
        self._solve = factor(matrix, _DAMPING * scale, points)

    def __call__(self, r: np.ndarray) -> np.ndarray:
        return self._up @ self._solve(self._up.T @ r)
