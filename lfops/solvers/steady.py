"""The state that L leaves unchanged."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lfops.basis.cutoff import CutoffWatch, limiting_modes
from lfops.basis.reduction import neutral_subspace, visible_part
from lfops.basis.subspace import Subspace
from lfops.basis.window import wants_window
from lfops.errors import (
    CUTOFF_WEIGHT,
    AccuracyWarning,
    ConvergenceError,
    NonUniqueSteadyStateError,
    warn,
)
from lfops.kernels.threads import serial_blas
from lfops.krylov.base import norm
from lfops.lattice import integers
from lfops.linear.resolvent import BYTES_PER_POINT, check_options
from lfops.linear.sector_operator import SectorOperator
from lfops.problem.bright_branch import warn_of_bright_branch
from lfops.problem.equation import Generator, MasterEquation
from lfops.problem.rotation import without_rotation
from lfops.problem.sectors import phase_symmetries
from lfops.problem.undamped import relaxes_to_one_state, warn_if_only_slow
from lfops.runtime import checks
from lfops.runtime.info import Info
from lfops.runtime.progress import progress
from lfops.solvers import foreign
from lfops.spectral.floquet import Period
from lfops.states.pieces import StoredVector, warn_of_rounding
from lfops.states.state import State, fits, from_piece, support_of, vector_of
from lfops.stationary import null_space
from lfops.stationary.attractors import is_rate_equation, on_a_window
from lfops.stationary.long_time import long_time_state
from lfops.stationary.null_space import NullVector

_WORTH_A_WINDOW = 1_000_000
_USELESS = 1e-2


def _conserves_a_population(equation: MasterEquation, subspace: Subspace) -> bool:
    """Whether the shifts alone show that states of the subspace can never meet."""
    joint, forms = subspace.joint, subspace.joint.off_diagonality
    diagonal = subspace.polytope.sliced(forms, forms @ joint.diagonal.origin)
    if diagonal is None:
        return False
    values = diagonal.sample() @ integers.annihilator(joint.shifts(equation.words)).T
    return bool((values != values[:1]).any())


class _Search:
    """The two ways to a steady state, for a constant or a periodic L."""

    def __init__(
        self, equation: MasterEquation, period: Period | None, tol: float, method: str, memory: Any
    ):
        self._equation, self._period, self._tol = equation, period, tol
        self._options = method, memory
        self.applications = 0
        self.residual = self._floor = 0.0

    def __call__(
        self, subspace: Subspace, x0: np.ndarray | None, keep: bool, is_cut: bool = False
    ) -> NullVector | None:
        """With ``keep``, the long-time limit of x0. Otherwise the only one, with x0 as a guess."""
        if self._period is not None:
            found, self.residual = self._period.fixed_point(subspace, x0, keep, self._tol)
            self.applications = self._period.applications
            return found
        polynomial = self._equation.polynomial
        if not keep:  # The trace's sector does not turn.
            polynomial, _ = without_rotation(
                polynomial, phase_symmetries(subspace.joint, self._equation.words)[0]
            )
        matrix = SectorOperator(polynomial, subspace, *self._options)
        if keep:
            assert x0 is not None
            found = long_time_state(matrix, x0, self._tol)
        else:
            found = null_space.unique(matrix, self._tol, x0, is_cut)
        if found is not None:
            found = found._replace(x=_tidied(self._equation, subspace, found.x))
            self.residual = norm(matrix @ found.x) / (matrix.scale * norm(found.x) or 1)
        self.applications += matrix.applications
        self._floor = max(self._floor, null_space.ZERO_RATE * matrix.floor)
        return found

    def warn_if_only_slow(self) -> None:
        consequence = "this is the state that rho0 first settles in, and it may be metastable"
        if self._period is None:
            warn_if_only_slow(
                self._equation.polynomial, self._equation.basis, self._floor, consequence
            )
        else:
            self._period.warn_if_only_slow(consequence)


def _tidied(equation: MasterEquation, subspace: Subspace, x: np.ndarray) -> np.ndarray:
    if equation.keeps_hermiticity and len(subspace.trace[0]) < subspace.dim:
        x = (x + subspace.conjugate(x)) / 2
    elif equation.keeps_hermiticity:
        x = x.real
    return x / (subspace.trace_of(x).real if equation.keeps_hermiticity else subspace.trace_of(x))


def _guess_on(subspace: Subspace, guess: State | None) -> np.ndarray | None:
    if guess is None or not fits(guess, subspace.joint):
        return None
    x = vector_of(guess, subspace)
    trace = subspace.trace_of(x).real
    return x / trace if trace > 0.1 else None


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
    breakpoints: Sequence[float] = (),
) -> State:
    """Solve Lρ = 0 with Tr ρ = 1, by preconditioned GMRES.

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
        A state near the answer, as in a scan. It changes only the number of iterations.
    method
        ``"direct"`` assembles and factors the whole sector instead.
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
        Hermitian and of unit trace. Its ``info`` has the recomputed ``residual``,
        ‖Lρ‖ / (‖L‖ ‖ρ‖), and ``error``, which allows for a small gap.

    Raises
    ------
    NonUniqueSteadyStateError, ConvergenceError, TooLargeError
        If the estimated error exceeds ``tol`` only through rounding, `AccuracyWarning` instead.
        Cutoffs are watched in the result and throughout a period. The way there from ``rho0`` is
        never computed, so it cannot be watched.
    """
    tol = checks.tolerance(tol)
    if foreign.is_foreign(L, rho0):
        foreign.refuse_options(
            steady_state, basis=basis, guess=guess, method=method, memory=memory, window=window,
            period=period, breakpoints=breakpoints,
        )  # fmt: skip
        return foreign.steady_state(L, rho0, tol)  # type: ignore[return-value]
    equation = MasterEquation(L, basis)
    check_options(method, memory)
    cycle = Period.of(equation, period, breakpoints, "steady_state")
    if not equation.keeps_trace:
        raise ValueError("L does not preserve the trace, so it has no steady state of unit trace")
    equation.warn_if_unphysical()
    if rho0 is None:
        equation.require_sites()
        whole = equation.subspace or neutral_subspace(
            equation.sites, equation.words, equation.basis
        )
    else:
        rho0 = equation.accept(rho0)
        whole = equation.subspace_for(rho0)
    if guess is not None:
        guess = equation.accept(guess, "guess")
        if guess.subsystems != whole.joint.sites:
            raise ValueError(f"guess must describe {whole.joint.sites}, not {guess.subsystems}")
    # If the sector with the trace has one steady state, the other sectors have none.
    subspace = visible_part(whole, equation.words, [])
    if rho0 is not None and equation.space is not None:
        equation.vector(rho0, whole)
    search, found = _Search(equation, cycle, tol, method, memory), None

    def only_one(part: Subspace, start: np.ndarray | None) -> NullVector | None:
        part.require(BYTES_PER_POINT, "The steady state")
        if not len(part.trace[0]):
            raise ValueError("the space that L is restricted to holds no density matrix")
        start = _guess_on(part, guess) if start is None else start
        return search(part, start, keep=False, is_cut=part is not subspace)

    with serial_blas(), progress("steady_state, applications"):
        if is_connected := not _conserves_a_population(equation, subspace):
            is_possible = (
                cycle is None and subspace.polytope.rank > 0 and is_rate_equation(subspace)
            )
            least = np.inf if equation.space or method == "direct" else _WORTH_A_WINDOW
            if wants_window(window, subspace, is_possible, least):
                subspace, found = on_a_window(equation.polynomial, subspace, tol, only_one)
            else:
                found = only_one(subspace, None)
        if found is None and rho0 is not None:
            (subspace := whole).require(BYTES_PER_POINT, "The steady state")
            found = search(subspace, equation.vector(rho0, subspace), keep=True)
            if is_connected:
                search.warn_if_only_slow()
    if found is None:
        is_slow = is_connected and relaxes_to_one_state(equation.polynomial, equation.basis)
        raise NonUniqueSteadyStateError(
            "L has more than one steady state (or a decay rate below 1e-14 of its fastest"
            f"{', as its jumps show to be the case' * is_slow}). Pass the initial state, "
            "steady_state(L, rho0), to get its long-time limit."
        )
    support = None if rho0 is None else support_of(rho0, subspace.joint)
    watch = CutoffWatch(limiting_modes(subspace.joint, equation.words, support))
    watch.look(subspace, found.x)
    if cycle is not None:
        cycle.watch(watch, subspace, found.x)
    quiet = [mode for mode, weight in watch.weights.items() if weight <= CUTOFF_WEIGHT]
    warn_of_bright_branch(equation.polynomial, subspace.joint, quiet)
    error = found.error + warn_of_rounding(subspace, min(norm(found.x), 1), tol)
    facts = {
        "basis": equation.basis,
        "dimension": subspace.dim,
        "applications": search.applications,
    }
    info = Info(**facts, residual=search.residual, error=error, **found.facts, **watch.report())
    state = from_piece(StoredVector(subspace, found.x, equation.keeps_hermiticity), info)
    if not found.error < max(_USELESS, tol):
        remedy = (
            "basis='auto'"
            if equation.basis == "occupation"
            else "a larger memory= (if that much is free), method='direct'"
        )
        raise ConvergenceError(
            f"the steady state did not converge: residual {search.residual:.1e}, estimated error "
            f"{error:.1e}. Try {remedy}, or evolve. The best iterate is this error's .best.",
            state,
        )
    if found.error > tol:
        warn(
            f"the steady state is accurate only to about {error:.1e}, against tol = {tol:.1e}: "
            "its slowest relaxation is too slow beside its fastest for double precision",
            AccuracyWarning,
        )
    return state
