"""The long-time limit of a given vector, where L has several steady states."""

from typing import Any

import numpy as np
import scipy.sparse

from lfops.algebra.identities import keeps_trace
from lfops.krylov.base import norm
from lfops.krylov.entrywise import significant, unsettled
from lfops.lattice import integers
from lfops.lattice.moves import apply_forms
from lfops.linear.resolvent import Resolvent
from lfops.linear.sector_operator import SectorOperator
from lfops.problem.sectors import Sectors
from lfops.stationary.faint import CORRECTION, wanted_resolution
from lfops.stationary.null_space import SAFETY, ZERO_RATE, NullVector, facts_of, unique

_DRAINING = 1e-6
"""Net over gross flow of an entry, above which it is not just out of step with its neighbours."""
_MOST_STEPS = 200  # Each either gains a factor of three or lowers s, so 60 would do in theory.
_FIRST_RATES = 1e-4, 3.7e-4
"""s / ‖L‖ on the two routes. Rounding leaks in as ε ‖L‖ / s, and differently on each."""
_STALLED = 0.3  # of the last residual; if more is left, the slowest mode is slower than s
_SLOWER, _MUCH_SLOWER = 6, 30
"""Factors by which s falls. Once only clear residuals are used, a small s leaks nothing."""
_AT_ROUNDING, _NEAR_ROUNDING = 2, 20  # rounding errors in a residual that ends, or has stalled
_NEGLIGIBLE = 1e-3  # of tol, of a residual or of the trace: too little to change a decision
_SOLVE_SHARE = 1e-4  # of tol for the error of each solve, of which there can be hundreds
_BALANCED = 0.01  # a relative loss of trace that is a leak; more would be a missing flow
_MAIN = 0.1  # of a stalled residual; a drain that makes less of it is not what stalls


class _Relaxation:
    """x ← s (s − L)⁻¹ x until nothing moves, which keeps every conserved quantity.

    Rounding leaks into those quantities as 1/s, so s is lowered only while that speeds things up.
    With a source, the fixed point has L x = −source.
    """

    def __init__(
        self, matrix: SectorOperator, x: np.ndarray, rate: float, tol: float, source: Any
    ) -> None:
        self._matrix, self._rate, self._tol, self._source = matrix, rate, tol, source
        self._resolvent = Resolvent(matrix, rate, x.dtype)
        self.x, self.facts = x.astype(self._resolvent.dtype), dict[str, Any]()

    def _slow_down(self, factor: float) -> bool:
        if self._rate / factor < ZERO_RATE * self._matrix.floor:
            return False
        del self._resolvent  # Frees one set of factors before the next is made.
        self._rate /= factor
        self._resolvent = Resolvent(self._matrix, self._rate, self.x.dtype)
        return True

    def _move(self, b: np.ndarray, accuracy: float) -> np.ndarray | None:
        change = self._resolvent.solve(b / norm(b), accuracy)
        if not change.converged:
            return None
        self.x = self.x - (step := norm(b) * change.x)
        return step

    def _as_a_whole(self) -> bool:
        """Until the residual's norm is that of rounding."""
        matrix, last = self._matrix, np.inf
        floor = _NEGLIGIBLE * self._tol * norm(np.atleast_1d(self._source))
        for _ in range(_MOST_STEPS):
            b = matrix @ self.x + self._source
            size, floor = norm(b), max(floor, norm(matrix.rounding(self.x)))
            is_stalled, last = size > _STALLED * last, size
            if size <= (_NEAR_ROUNDING if is_stalled else _AT_ROUNDING) * floor:
                return True
            if is_stalled and not self._slow_down(_SLOWER):
                break
            accuracy = _SOLVE_SHARE * self._tol * self._rate / (matrix.subspace.norm_ratio * size)
            if self._move(b, min(_NEGLIGIBLE, accuracy)) is None:
                break
        return False

    def _entry_by_entry(self, is_state: bool) -> float:
        """Until no entry drains, however little it holds. Returns the error that this adds.

        A small weight with a slow rate gives a residual below the rounding of the other entries.
        """
        matrix, subspace = self._matrix, self._matrix.subspace
        last, error, resolution = np.inf, 0.0, np.inf
        goal = self._tol * ZERO_RATE * matrix.floor / subspace.norm_ratio
        for _ in range(_MOST_STEPS):
            b, terms = matrix @ self.x + self._source, matrix.sizes(self.x) + abs(self._source)
            clear = significant(b, terms)
            size, lost = norm(clear), norm(b - clear)
            is_balanced = is_state and abs(subspace.trace_of(clear)) < _BALANCED * size
            # An entry that is fed only by rounding in its neighbours is no drain.
            gross = terms + matrix.sizes(terms) / matrix.scale
            flow = size if is_balanced else norm(clear[abs(clear) > _DRAINING * gross])
            is_stalled, last = size > _STALLED * last, size
            is_draining = flow > goal and (flow > _MAIN * size or not is_stalled)
            is_coarse = is_state and size and resolution > wanted_resolution(subspace, self.x)
            if not is_draining and (
                not is_coarse or (is_stalled and resolution < _NEGLIGIBLE * size)
            ):
                break
            if is_stalled and not self._slow_down(_MUCH_SLOWER):
                return error + is_draining * subspace.norm_ratio * flow / self._rate
            if (change := self._move(clear, CORRECTION if is_coarse else _SOLVE_SHARE)) is None:
                return np.inf if is_draining else error
            error += min(subspace.trace_norm_bound(change), lost / self._rate) * (not is_balanced)
            resolution = unsettled(change, self.x)
        else:
            error = np.inf if is_draining else error
        if is_state and (resolution < np.inf or not size):
            self.facts["resolution"] = resolution if size else 0.0
        return error

    def finish(self) -> NullVector:
        is_state = not np.any(self._source) and not self._matrix.adjoint
        is_state = is_state and abs(self._matrix.subspace.trace_of(self.x) - 1) < _NEGLIGIBLE
        error = self._entry_by_entry(is_state) if self._as_a_whole() else np.inf
        return NullVector(self.x, error, facts_of(self._resolvent) | self.facts)


def _restore_sector_weights(matrix: SectorOperator, x0: np.ndarray, *results: np.ndarray) -> None:
    """Undo the leak in the conserved quantities that are known: each sector's trace."""
    subspace = matrix.subspace
    charges = integers.annihilator(subspace.joint.shifts(matrix.polynomial.words))
    charges = charges[(charges @ subspace.polytope.basis.T).any(axis=1)]
    if not len(charges):
        return
    values = np.vstack([apply_forms(charges, points) for _, points in subspace.batches()])
    sector = np.unique(values, axis=0, return_inverse=True)[1].ravel()
    indices, traces = subspace.trace
    summing = scipy.sparse.csr_array(
        (traces, (sector[indices], indices)), (sector.max() + 1, subspace.dim)
    )
    wanted = summing @ x0
    for x in results:
        found = summing @ x
        is_near = abs(found - wanted) < _BALANCED * abs(wanted)
        x *= np.divide(wanted, found, out=np.ones_like(found), where=is_near)[sector]


def long_time_average(
    matrix: SectorOperator, x0: np.ndarray, tol: float, source: Any = 0
) -> NullVector:
    """Where dx/dt = L x + source settles, from x0. Two routes to it give the error."""
    if not matrix.scale:
        return NullVector(x0, 0.0, {"iterations": 0})
    first, second = (
        _Relaxation(matrix, x0, rate * matrix.scale, tol, source).finish() for rate in _FIRST_RATES
    )
    if not np.any(source) and not matrix.adjoint and keeps_trace(matrix.polynomial):
        _restore_sector_weights(matrix, x0, first.x, second.x)
    error = (
        first.error + second.error + SAFETY * matrix.subspace.trace_norm_bound(first.x - second.x)
    )
    iterations = first.facts["iterations"] + second.facts["iterations"]
    return NullVector(first.x, error, first.facts | {"iterations": iterations})


def long_time_state(matrix: SectorOperator, x0: np.ndarray, tol: float) -> NullVector:
    """`long_time_average` of a state; if that is not accurate enough, sector by sector.

    A sector with one steady state has no conserved quantity but its trace, so nothing can leak.
    """
    together, subspace = long_time_average(matrix, x0, tol), matrix.subspace
    if together.error <= tol:
        return together
    sectors = Sectors(
        subspace, matrix.polynomial.words, np.zeros((0, subspace.joint.size), np.int64)
    )
    x, error, iterations = np.zeros_like(together.x), 0.0, together.facts["iterations"]
    for part in filter(None, map(sectors.subspace, range(len(sectors.values)))):
        indices = subspace.index(part.points(np.arange(part.dim)))
        if not x0[indices].any():
            continue
        block = SectorOperator(matrix.polynomial, part, matrix.method, matrix.budget)
        weight = part.trace_of(x0[indices]).real
        found = unique(block, tol / 2) if weight else None
        if found is None:
            found, weight = long_time_average(block, x0[indices], tol), 1.0
        x[indices], error = weight * found.x, error + abs(weight) * found.error
        iterations += found.facts["iterations"]
        matrix.applications += block.applications
        if not error < together.error:
            return together
    facts = {name: value for name, value in together.facts.items() if name != "resolution"}
    return NullVector(x, error, facts | {"iterations": iterations})
