"""The state that recurs after each period of a periodic L."""

import numpy as np

from lfops.basis.subspace import Subspace
from lfops.evolution import scaled_flow
from lfops.evolution.flow import TIGHTEST
from lfops.evolution.monodromy import Monodromy
from lfops.evolution.scaled_flow import ScaledFlow
from lfops.krylov.base import noise, norm
from lfops.krylov.gmres import Gmres
from lfops.problem.problem import Problem
from lfops.stationary.faint import CORRECTION, resolved
from lfops.stationary.null_space import REMOVED, SAFETY, SAMPLED_RATE, NullVector

_RESTART = 150  # vectors; each costs an evolution, so orthogonalising them is free
_CLEAR = 100  # times the error of a scaled flow: a defect above that is real


def _clear_defect(problem: Problem, subspace: Subspace, x: np.ndarray) -> np.ndarray:
    """x − U x, in the entries where it exceeds their own error."""
    assert problem.period is not None
    flow = ScaledFlow.on(problem, subspace, np.isrealobj(x))
    defect = x - flow.propagate(x, 0, problem.period, 0.0)
    return np.where(abs(defect) > _CLEAR * scaled_flow.ACCURACY * flow.units, defect, 0)


def fixed_point(
    problem: Problem, subspace: Subspace, U: Monodromy, x0: np.ndarray | None, keep: bool
) -> NullVector | None:
    """As `null_space.unique` or, with ``keep``, as `long_time_average`.

    GMRES on 1 − U corrects x0 only within the range of 1 − U, so conserved quantities stay.
    """

    def defect(x: np.ndarray, out: np.ndarray) -> None:
        np.subtract(x, U(x), out=out)

    gmres = Gmres(defect, lambda r, out: np.copyto(out, r), U.dim, U.dtype, _RESTART, TIGHTEST)
    zero, trace = np.zeros(U.dim, U.dtype), np.zeros(U.dim)
    trace[subspace.trace[0]] = subspace.trace[1] / norm(subspace.trace[1])
    probe = noise(U.dim, U.dtype, 1)
    left, residual, converged = gmres.solve(zero, TIGHTEST, probe - trace * (trace @ probe))
    is_unique = norm(left) < REMOVED / U.dim**0.5
    if converged and not is_unique and not keep:
        return None
    x0 = trace / subspace.trace_of(trace).real if x0 is None else x0
    if not is_unique:
        gmres.forget()  # Its directions near the steady states would change conserved quantities.
    x, last, has_converged = gmres.solve(zero, 0.0, x0.astype(U.dtype))
    facts = {"method": "GMRES on the map over a period", "residual": last / norm(x)}
    if not (converged and has_converged):
        error = np.inf
    elif is_unique:
        magnification = SAMPLED_RATE * subspace.norm_ratio * max(1, norm(left) / (residual or 1))
        error = magnification * max(last, TIGHTEST * norm(x))
        size = subspace.trace_of(x)  # GMRES leaves a free factor, which may be complex.
        x, more = resolved(
            subspace,
            x / (size if np.iscomplexobj(x) else size.real),
            lambda y: _clear_defect(problem, subspace, y),
            lambda b: gmres.solve(b, CORRECTION).x,
        )
        facts |= more
    else:
        gmres.forget()  # The second route must not share the first one's errors.
        error = SAFETY * subspace.trace_norm_bound(gmres.solve(zero, 0.0, (x0 + U(x0)) / 2).x - x)
    return NullVector(x, error, facts | {"iterations": gmres.iterations})
