"""A subspace's vector cut into diagonal blocks, and what it would cost to factor them."""

import numpy as np

from lfops.basis.subspace import Subspace
from lfops.kernels.base import Kernel


def boundaries(subspace: Subspace, kernel: Kernel, depth: int) -> np.ndarray:
    """The kernel rows at which the first ``depth`` lattice coordinates change, and both ends."""
    filled = np.flatnonzero(np.diff(kernel.start))
    z = subspace.layout.unrank(kernel.start[filled])[:, :depth]
    changes = filled[1:][np.diff(z, axis=0).any(axis=1)]
    return np.concatenate([[0], changes, [len(kernel.start) - 1]])


def coarsened(edges: np.ndarray, start: np.ndarray, size: int, count: int) -> np.ndarray:
    """Neighbouring blocks joined until each has ``size`` unknowns and ``count`` members."""
    positions, kept = start[edges], [0]
    while kept[-1] < len(edges) - 1:
        far_enough = int(positions.searchsorted(positions[kept[-1]] + size))
        kept.append(min(max(far_enough, kept[-1] + count), len(edges) - 1))
    return edges[kept]


def factor_cost(sizes: np.ndarray | float, rank: float) -> tuple[float, float]:
    """Rough (entries, operations) of the sparse LU of blocks that are lattices of this rank.

    Nested dissection ends on a dense separator of n^(1 − 1/rank) unknowns. Rank 1 is a narrow band.
    The prefactors are rough, and serve only to choose a method and to refuse a hopeless one.
    """
    sizes = np.array(sizes, float, ndmin=1)
    if rank <= 1:
        return 8 * sizes.sum(), 20 * sizes.sum()
    separators = sizes ** (1 - 1 / rank)
    entries = np.minimum(sizes**2, 12 * separators**2 + 4 * sizes * np.log2(sizes + 1))
    return entries.sum(), np.minimum(sizes**3, 40 * separators**3).sum()


def whole_cost(subspace: Subspace) -> tuple[float, float]:
    """The same for a whole subspace. A long and thin one is at worst a band."""
    polytope = subspace.polytope
    length = 1 + np.ptp(polytope.coordinates(polytope.sample())[0], axis=0).max(initial=0)
    width = 1 + polytope.rank * subspace.dim / length
    entries, operations = factor_cost(subspace.dim, polytope.rank)
    # Most of the band is as narrow as the mean cross-section, and a good ordering does no worse.
    banded = 4.0 * subspace.dim * (subspace.dim / length) ** 2
    return min(2.0 * subspace.dim * width, entries), min(banded, operations)
