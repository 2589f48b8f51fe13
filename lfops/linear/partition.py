"""A subspace's vector cut into diagonal blocks."""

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
