"""Observables that move instead of the state, and the propagator as an operator."""

from numpy.typing import ArrayLike

from lfops.assembly.rounding import can_cancel
from lfops.evolution.adjoint import cutoff_shifts, moved_rows
from lfops.evolution.flow import BYTES_PER_POINT
from lfops.evolution.propagator import Propagator
from lfops.operators.expression import Operator, operator_polynomial
from lfops.operators.supervector import Supervector
from lfops.problem.basis_choice import basis_for
from lfops.problem.equation import Generator
from lfops.problem.problem import NoState, prepare, suggesting_a_state
from lfops.problem.question import Question
from lfops.problem.report import Findings, report
from lfops.runtime import checks
from lfops.states.pieces import warn_of_rounding
from lfops.states.state import State

_TYPICAL_ERROR = 0.01  # of tol, which bounds the error of a whole row, for that of one mean


def heisenberg(
    L: Generator,
    op: Operator,
    times: ArrayLike,
    *,
    basis: str = "auto",
    tol: float = 1e-10,
    breakpoints: ArrayLike = (),
    max_step: float | None = None,
) -> list[Supervector]:
    """Evolve an observable instead of a state: dO/dt = L† O, Eq. (21) of arXiv:2207.14234.

    ``expect(O(t), rho0)`` is ⟨op⟩ at t for any state ``rho0`` at ``times[0]``, so one evolution
    serves all initial states. If a mode can reach its cutoff, all is done again with a higher one,
    and `expect` gives `CutoffWarning` for a state in which the two differ.

    Parameters
    ----------
    L
        A superoperator. One that depends on time takes a backward run for each time. With
        ``L.restrict(rho0)``, the result serves the states of that space.
    op, times
        The observable, and the increasing times at which O(t) is returned.
    basis, tol, breakpoints, max_step
        As in `evolve`.

    Returns
    -------
    list of Supervector
        O(t) at each time, for `expect`.

    Raises
    ------
    ValueError
        If the times do not increase.
    TooLargeError
        If the problem does not fit in memory.

    Examples
    --------
    >>> atoms = lf.Ensemble(4, ("g", "e"))
    >>> later = lf.heisenberg(lf.dissipator(atoms.local("g", "e")), atoms.J("e", "e"), [0, 1])[-1]
    >>> round(lf.expect(later, atoms.dicke_state(2)).real, 4)
    0.7358
    """
    times, observable = checks.grid(times, "times"), operator_polynomial(op, "op", constant=True)
    basis = basis_for(L, basis, tol, solves=False)
    question = Question([observable])
    problem = prepare(L, NoState.ALL_SECTORS, basis, tol, question, times, breakpoints, max_step)
    subspace = problem.equation.subspace or problem.read_by([observable], trace=False)
    subspace.require(16 * len(times) + 2 * BYTES_PER_POINT, "The supervectors")
    warn_of_rounding(subspace, 1.0, problem.tol)
    rows, span = moved_rows(problem, subspace, observable, times)
    # Cutoffs are judged when a state is known, by these shifts.
    pairs = zip(rows, cutoff_shifts(problem, subspace, observable, times, rows), strict=True)
    report(problem, Findings([], span))
    is_wide, space = any(map(can_cancel, observable.words)), problem.equation.space
    error = is_wide * problem.tol * _TYPICAL_ERROR * abs(rows[0]).max(initial=0)
    return [Supervector(subspace, row, space, shift, error) for row, shift in pairs]


def propagator(
    L: Generator,
    t: float,
    rho0: State | None = None,
    *,
    start: float = 0.0,
    basis: str = "auto",
    tol: float = 1e-10,
    breakpoints: ArrayLike = (),
) -> Propagator:
    """The map U with ρ(t) = U ρ(start), as a `LinearOperator`; exp((t − start) L) if L is constant.

    With t one period of a periodic L, its eigenvalues are the Floquet multipliers. A product with
    a state's vector gives `CutoffWarning` as `evolve` does. Other vectors, such as the random ones
    of an eigensolver, fill every Fock state, so their cutoff cannot be watched.

    Parameters
    ----------
    L, t, start
        A superoperator, and the two times.
    rho0, basis
        U acts on the space that ``L.restrict(rho0, basis)`` has, which is its ``.space``.
    tol, breakpoints
        As in `evolve`.

    Returns
    -------
    Propagator
        Apply it to the vectors of its ``space``. Each product is one evolution.

    Raises
    ------
    ValueError
        If t is before ``start``.
    TooLargeError
        If the problem does not fit in memory.

    Examples
    --------
    >>> atoms = lf.Ensemble(4, ("g", "e"))
    >>> U = lf.propagator(lf.dissipator(atoms.local("g", "e")), 1.0)
    >>> later = U.space.state(U @ U.space.vector(atoms.product_state("e")))
    >>> round(lf.expect(atoms.J("e", "e"), later), 4)
    1.4715
    """
    span = checks.grid([start, t], "start and t")
    start_state = NoState.ALL_SECTORS if rho0 is None else rho0
    problem = prepare(L, start_state, basis, tol, times=span, breakpoints=breakpoints)
    with suggesting_a_state(rho0):
        problem.subspace.require(2 * BYTES_PER_POINT, "The propagator")
    warn_of_rounding(problem.subspace, 1.0, problem.tol)
    return Propagator(problem.detached(), *span)
