"""The long-time limit of a given vector, where L has several steady states."""

from typing import Any

import numpy as np
import scipy.sparse

from lfops.algebra.identities import keeps_trace
from lfops.krylov.base import norm
from lfops.linear.resolvent import Matrix, Resolvent
from lfops.solvers.null_space import ZERO_RATE, Found, facts_of, unique
from lfops.spaces import lattice
from lfops.spaces.moves import apply_forms
from lfops.spectral.sectors import Sectors


def _relaxed(matrix: Matrix, x: np.ndarray, rate: float, tol: float, source: Any = 0) -> Found:
    """x ← s (s − L)⁻¹ x until nothing moves, which keeps every conserved quantity.

    Rounding leaks into those quantities as 1/s, so s is lowered only while that speeds things up.
    With a source, the fixed point has L x = −source.
    """
    ratio, floor = matrix.region.norm_ratio, 1e-3 * tol * norm(np.atleast_1d(source))
    resolvent = Resolvent(matrix, rate, x.dtype)
    x, last = x.astype(resolvent.dtype), np.inf
    for _ in range(200):
        b = matrix @ x + source
        size, floor = norm(b), max(floor, norm(matrix.rounding(x)))
        if size <= 2 * floor:
            return Found(x, 0.0, facts_of(resolvent))
        if size > 0.3 * last:
            if size <= 20 * floor:
                return Found(x, 0.0, facts_of(resolvent))
            if (rate := rate / 6) < ZERO_RATE * matrix.floor:
                break
            del resolvent
            resolvent = Resolvent(matrix, rate, x.dtype)
        change = resolvent.solve(b / size, min(1e-3, 1e-4 * tol * rate / (ratio * size)))
        if not change.converged:
            break
        x, last = x - size * change.x, size
    return Found(x, np.inf, facts_of(resolvent))


def _restore_sector_weights(matrix: Matrix, x0: np.ndarray, *results: np.ndarray) -> None:
    """Undo the leak in the conserved quantities that are known: each sector's trace."""
    region = matrix.region
    charges = lattice.annihilator(region.frame.shifts(matrix.polynomial.words))
    charges = charges[(charges @ region.polytope.basis.T).any(axis=1)]
    if not len(charges):
        return
    values = np.vstack([apply_forms(charges, points) for _, points in region.batches()])
    sector = np.unique(values, axis=0, return_inverse=True)[1].ravel()
    indices, traces = region.trace
    summing = scipy.sparse.csr_array(
        (traces, (sector[indices], indices)), (sector.max() + 1, region.dim)
    )
    wanted = summing @ x0
    for x in results:
        found = summing @ x
        is_near = abs(found - wanted) < 0.01 * abs(wanted)
        x *= np.divide(wanted, found, out=np.ones_like(found), where=is_near)[sector]


def long_time_average(matrix: Matrix, x0: np.ndarray, tol: float, source: Any = 0) -> Found:
    """Where dx/dt = L x + source settles, from x0. Two routes to it give the error."""
    if not matrix.scale:
        return Found(x0, 0.0, {"iterations": 0})
    first, second = (
        _relaxed(matrix, x0, rate * matrix.scale, tol, source) for rate in (1e-4, 3.7e-4)
    )
    if not np.any(source) and not matrix.adjoint and keeps_trace(matrix.polynomial):
        _restore_sector_weights(matrix, x0, first.x, second.x)
    error = first.error + second.error + 3 * matrix.region.trace_norm_bound(first.x - second.x)
    iterations = first.facts["iterations"] + second.facts["iterations"]
    return Found(first.x, error, first.facts | {"iterations": iterations})


def long_time_state(matrix: Matrix, x0: np.ndarray, tol: float) -> Found:
    """`long_time_average` of a state; if that is not accurate enough, sector by sector.

    A sector with one steady state has no conserved quantity but its trace, so nothing can leak.
    """
    together, region = long_time_average(matrix, x0, tol), matrix.region
    if together.error <= tol:
        return together
    sectors = Sectors(region, matrix.polynomial.words, np.zeros((0, region.frame.size), np.int64))
    x, error, iterations = np.zeros_like(together.x), 0.0, together.facts["iterations"]
    for part in filter(None, map(sectors.region, range(len(sectors.values)))):
        indices = region.index(part.points(np.arange(part.dim)))
        if not x0[indices].any():
            continue
        block = Matrix(matrix.polynomial, part, matrix.method, matrix.budget)
        weight = part.trace_of(x0[indices]).real
        found = unique(block, tol / 2) if weight else None
        if found is None:
            found, weight = long_time_average(block, x0[indices], tol), 1.0
        x[indices], error = weight * found.x, error + abs(weight) * found.error
        iterations += found.facts["iterations"]
        matrix.applications += block.applications
        if not error < together.error:
            return together
    return Found(x, error, together.facts | {"iterations": iterations})
