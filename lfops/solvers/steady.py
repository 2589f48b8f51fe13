"""The state that L leaves unchanged."""

from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from lfops.basis.subspace import Subspace
from lfops.errors import ConvergenceError, NonUniqueSteadyStateError
from lfops.evolution.flow import TIGHTEST
from lfops.evolution.monodromy import watch_period
from lfops.krylov.base import norm
from lfops.linear.resolvent import check_options
from lfops.problem.basis_choice import basis_for
from lfops.problem.equation import Generator
from lfops.problem.foreign import Foreign, ForeignOperator, is_foreign, refuse_options
from lfops.problem.problem import (
    PASS_PERIOD,
    NoState,
    Problem,
    prepare,
    stationary,
    suggesting_a_state,
)
from lfops.problem.report import Findings, report
from lfops.runtime import checks
from lfops.runtime.info import Curve
from lfops.states.pieces import StoredVector, warn_of_rounding
from lfops.states.state import State, from_piece, vector_of
from lfops.stationary.foreign import limit_of_vector
from lfops.stationary.history import leave_with
from lfops.stationary.methods import Search
from lfops.stationary.null_space import USELESS, NullVector


@overload
def steady_state(
    L: Generator,
    rho0: State | None = None,
    *,
    basis: str = "auto",
    tol: float = 1e-8,
    guess: State | None = None,
    method: str = "gmres",
    memory: float | None = None,
    window: bool | None = None,
    period: float | None = None,
    breakpoints: ArrayLike = (),
) -> State: ...
@overload
def steady_state(L: Generator | Foreign, rho0: np.ndarray, *, tol: float = 1e-8) -> Curve: ...
def steady_state(
    L: Generator | Foreign,
    rho0: State | np.ndarray | None = None,
    *,
    basis: str = "auto",
    tol: float = 1e-8,
    guess: State | None = None,
    method: str = "gmres",
    memory: float | None = None,
    window: bool | None = None,
    period: float | None = None,
    breakpoints: ArrayLike = (),
) -> State | Curve:
    """Find the state that no longer changes: Lρ = 0 with Tr ρ = 1.

    Cutoffs are watched in the result and throughout a period. The way there from ``rho0`` is never
    computed, so it cannot be watched.

    Parameters
    ----------
    L
        A superoperator that preserves the trace. Any other `LinearOperator` needs a plain vector
        as ``rho0``, gives one back, and is not preconditioned.
    rho0
        With it, the result is its long-time limit, or the time average if oscillations remain.
        Without it, the steady state must be unique.
    basis
        ``"auto"``, ``"schur"`` or ``"occupation"``.
    tol
        The error allowed, in trace norm. The iteration aims well below it.
    guess
        A state near the answer, which changes only the work. In a scan, pass each result to the
        next call: its factors and the last few solutions are then reused too.
    method
        Preconditioned ``"gmres"``; ``"direct"`` assembles and factors the whole sector instead.
    memory
        Bytes for the Krylov basis and the preconditioner; by default 4 GiB, or what is free.
    window
        Whether to solve only around the attractors of the mean drift, where the unknowns are all
        probabilities. The weight left out counts towards ``tol``. By default large problems do.
    period, breakpoints
        For an L(t) of this period: the state at t = 0 that recurs. See `evolve` for breakpoints.

    Returns
    -------
    State
        Hermitian and of unit trace. Its ``info`` has the ``method``, the recomputed ``residual``,
        ‖Lρ‖ / (‖L‖ ‖ρ‖), and ``error``, which allows for a small gap.

    Raises
    ------
    NonUniqueSteadyStateError
        If there are several steady states, and no ``rho0`` to choose among them.
    ConvergenceError
        If the iteration misses ``tol``. If only rounding does, `AccuracyWarning` is given instead.
    TooLargeError
        If the problem does not fit in memory.

    Examples
    --------
    >>> atoms = lf.Ensemble(6, ("g", "e"))
    >>> L = lf.liouvillian(jumps=[atoms.local("g", "e"), (atoms.local("e", "g"), 2)])
    >>> round(lf.expect(atoms.J("e", "e"), lf.steady_state(L)), 8)
    4.0
    """
    if is_foreign(L, rho0):
        refuse_options(steady_state, locals())
        return limit_of_vector(ForeignOperator(L), rho0, checks.tolerance(tol))
    with suggesting_a_state(rho0):
        return _solve(L, rho0, basis, tol, memory, guess, method, window, period, breakpoints)


def _solve(
    L: Generator | Foreign,
    rho0: State | np.ndarray | None,
    basis: str,
    tol: float,
    memory: float | None,
    guess: State | None = None,
    method: str = "gmres",
    window: bool | None = None,
    period: float | None = None,
    breakpoints: ArrayLike = (),
) -> State:
    check_options(method, memory)
    basis = basis_for(L, basis, tol, solves=True)
    problem = prepare(L, NoState.NEUTRAL_SECTOR if rho0 is None else rho0, basis, tol)
    problem = stationary(problem, "steady_state", period, breakpoints, PASS_PERIOD)
    with problem.watching_baths():
        search = Search(problem, method, memory, _checked(problem, guess))
        state = _report(problem, *search.solve(window), search.applications)
    if search.history is not None:
        leave_with(state, search.history)
    return state


def _checked(problem: Problem, guess: State | None) -> State | None:
    """The guess, after the checks that only this solver needs."""
    equation = problem.equation
    if not equation.keeps_trace:
        raise ValueError("L does not preserve the trace, so it has no steady state of unit trace")
    equation.warn_if_unphysical()
    if equation.space is not None and isinstance(problem.rho0, State):
        equation.space.vector(problem.rho0)
    if guess is not None:
        guess, sites = equation.accept(guess, "guess"), problem.subspace.joint.sites
        if guess.subsystems != sites:
            raise ValueError(f"guess must describe {sites}, not {guess.subsystems}")
    return guess


def _report(problem: Problem, subspace: Subspace, found: NullVector, applications: int) -> State:
    equation, tol, watch = problem.equation, problem.tol, problem.watch()
    watch.lines.noise = min(watch.lines.noise, max(found.error, TIGHTEST))
    watch.look(subspace, found.x)
    if watch.lines.baths and isinstance(problem.rho0, State):
        # The way from there decides which steady state is reached.
        watch.lines.look(subspace, vector_of(problem.rho0, subspace), is_start=True)
    watch_period(problem, watch, subspace, found.x)
    error = found.error + warn_of_rounding(subspace, min(norm(found.x), 1), tol)
    doubts = []
    if tol < found.error < USELESS:
        doubts.append(
            f"the steady state is accurate only to about {error:.1e}, against tol = {tol:.1e}: "
            "its slowest relaxation is too slow beside its fastest for double precision"
        )
    work = {"dimension": subspace.dim, "applications": applications, "error": error}
    info = report(problem, Findings([watch], is_final=True, doubts=doubts), **found.facts, **work)
    state = from_piece(StoredVector(subspace, found.x, equation.keeps_hermiticity), info)
    if not found.error < max(USELESS, tol):
        remedy = "a larger memory= (if that much is free), method='direct'"
        remedy = "basis='auto'" if equation.basis == "occupation" else remedy
        raise ConvergenceError(
            f"the steady state did not converge: residual {info.residual:.1e}, estimated error "
            f"{error:.1e}. Try {remedy}, or evolve. The best iterate is this error's .best.",
            state,
        )
    return state


def steady_state_for(
    L: Generator, rho0: State | None, remedy: str, basis: str, tol: float, memory: float | None
) -> State:
    """The steady state as another solver's start. ``remedy`` says how that one takes a state."""
    try:
        return _solve(L, rho0, basis, tol, memory)
    except NonUniqueSteadyStateError:
        raise NonUniqueSteadyStateError(
            "L has more than one steady state (or a decay rate below 1e-14 of its fastest). "
            + remedy
        ) from None
