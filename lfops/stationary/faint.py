"""Steady states in which something is barely excited, as under weak driving.

The chance of two photons is then far below the rounding of the trace, yet g² divides by it.
"""

from collections.abc import Callable

import numpy as np

from lfops.basis.cutoff import FAINT
from lfops.basis.subspace import BATCH, Subspace
from lfops.krylov.base import norm
from lfops.krylov.entrywise import unsettled
from lfops.lattice.moves import apply_forms

_DARK = 1e-30  # quanta; no light is this weak, and an exact zero must end the refinement
_DIGITS = 1e-9  # the relative accuracy aimed at in the chance of three quanta
CORRECTION = 1e-11  # the relative accuracy of each correction; tighter would meet rounding
_ROUNDS = 10  # each gains some ten digits


def _means(subspace: Subspace, x: np.ndarray, least: float) -> np.ndarray:
    """The mean distance from each face of the space, over the weights above ``least``.

    These are the photon numbers, the populations, and the heights above a Dicke ladder's end.
    """
    whole, (indices, traces) = subspace.joint.polytope, subspace.trace
    varies = (whole.forms @ subspace.polytope.basis.T).any(axis=1)
    weights = abs(x[indices] * traces)
    indices, weights = indices[weights > least], weights[weights > least]
    means = np.zeros(varies.sum())
    for part in np.array_split(np.arange(len(indices)), 1 + len(indices) // BATCH):
        distances = apply_forms(whole.forms[varies], subspace.points(indices[part]))
        means += weights[part] @ (distances + whole.offsets[varies])
    return means


def wanted_resolution(subspace: Subspace, x: np.ndarray) -> float:
    """The size down to which a state's entries should be right; infinite if nothing is faint."""
    if _means(subspace, x, FAINT**2 / (len(subspace.trace[0]) + 1)).min(initial=1) >= FAINT:
        return np.inf
    means = _means(subspace, x, 0.0)
    lit = means[means > _DARK].min(initial=1)
    return min(_DIGITS * lit**3, np.inf if lit == means.min() else _DARK)


def resolved(
    subspace: Subspace,
    x: np.ndarray,
    residual: Callable[[np.ndarray], np.ndarray],
    solve: Callable[[np.ndarray], np.ndarray | None],
    wanted: float | None = None,
) -> tuple[np.ndarray, dict[str, float]]:
    """The state with its small entries corrected, and the entry for ``.info``.

    ``residual`` gives only what exceeds each entry's own rounding, so that the large entries drop
    out and the next correction is computed on the scale of the small ones. For an x that is no
    state, ``wanted`` is the resolution to reach.
    """
    resolution, (indices, traces) = np.inf, subspace.trace
    for _ in range(_ROUNDS):
        if resolution <= (wanted or wanted_resolution(subspace, x)):
            break
        b, largest = residual(x), abs(x[indices] * traces).argmax()
        trace = subspace.trace_of(b)
        b[indices[largest]] -= (trace if np.iscomplexobj(b) else trace.real) / traces[largest]
        if not (size := norm(b)):
            return x, {"resolution": 0.0}
        if (change := solve(b / size)) is None:
            break
        x = x - size * change
        resolution = unsettled(size * change, x)
    return x, {"resolution": resolution} if resolution < np.inf else {}
