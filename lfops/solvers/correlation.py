"""Two-time averages, by the quantum regression theorem."""

from typing import TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from lfops.algebra.polynomial import Polynomial
from lfops.correlations import methods
from lfops.correlations.regression import Regression
from lfops.correlations.two_time import TwoTimeProblem, two_time_question
from lfops.operators.expression import Operator, operator_polynomial
from lfops.phase_space.regression import Lines, is_approximate
from lfops.problem.basis_choice import basis_for
from lfops.problem.equation import Generator
from lfops.problem.problem import prepare
from lfops.problem.report import USEFUL, report
from lfops.runtime import checks, memory
from lfops.runtime.info import Curve
from lfops.states.state import State
from lfops.states.validity import noise_floor

_TOL = 1e-10  # the default; a tighter one is not held against g¹ and g²
_GRID_BYTES = 250  # for each value: its time, errors and intensities, and their temporaries


class _Options(TypedDict, total=False):
    basis: str
    tol: float
    breakpoints: ArrayLike
    max_step: float | None


def correlation(
    L: Generator,
    rho: State,
    taus: ArrayLike,
    A: Operator,
    B: Operator,
    t: ArrayLike = 0,
    *,
    C: Operator | complex = 1,
    basis: str = "auto",
    tol: float = _TOL,
    breakpoints: ArrayLike = (),
    max_step: float | None = None,
) -> Curve:
    """The two-time average ⟨A(t+τ) B(t)⟩ = Tr[A U(t+τ, t) B ρ(t)], Eq. (20) of arXiv:2207.14234.

    For a constant L, a whole grid costs two evolutions: ρ forwards, and A under the adjoint
    equation. Otherwise there is one for each t.

    Parameters
    ----------
    L, rho
        A superoperator, and the state at time 0. For a result of `phase_space.steady_state`, the
        regression equations of its cumulants are used.
    taus, t
        The delays, and the first time or times. Both must be increasing and not negative.
    A, B, C
        Operators. With ``C`` the result is ⟨C(t) A(t+τ) B(t)⟩.
    basis, tol, breakpoints, max_step
        As in `evolve`.

    Returns
    -------
    Curve
        A complex array over ``taus``, or of shape (len(t), len(taus)) if ``t`` is a sequence.

    Raises
    ------
    ValueError
        If a time or a delay is negative, or they do not increase.
    TooLargeError
        If the problem does not fit in memory. A result that may miss ``tol`` gives
        `AccuracyWarning`, and weight at a cutoff `CutoffWarning`.

    Examples
    --------
    >>> mode = lf.Mode(3)
    >>> a = mode.a
    >>> print(lf.correlation(lf.dissipator(a), mode.fock(1), [0, 2], a.dag(), a).real)
    [1.         0.36787944]
    """
    a, b, c = (operator_polynomial(*pair, True) for pair in zip((A, B, C), "ABC", strict=True))
    return _two_time(L, rho, taus, (a, b, c), t, 0, basis, tol, breakpoints, max_step)


def g1(
    L: Generator,
    rho: State,
    taus: ArrayLike,
    op: Operator,
    t: ArrayLike = 0,
    **options: Unpack[_Options],
) -> Curve:
    """The first-order coherence g¹ = ⟨op†(t+τ) op(t)⟩ / √(n(t) n(t+τ)), with n = ⟨op† op⟩.

    It is NaN where n is zero. The error is relative to the intensity, however faint: about 10⁴
    ``tol`` at most, or `AccuracyWarning` is given.

    Parameters
    ----------
    op
        The operator that emits the light, such as ``mode.a``.
    L, rho, taus, t, **options
        As in `correlation`, which also gives the shape.

    Returns
    -------
    Curve
        A complex array, of the shape that `correlation` gives.

    Raises
    ------
    ValueError
        If a time or a delay is negative, or they do not increase.

    Examples
    --------
    >>> a = lf.Mode(30).a
    >>> L = lf.liouvillian(jumps=[(a, 3), a.dag()])
    >>> print(lf.g1(L, lf.steady_state(L), [0, 1], a).real.round(4))
    [1.     0.3679]
    """
    a = operator_polynomial(op, "op", constant=True)
    return _two_time(L, rho, taus, (a.adjoint(), a, Polynomial.constant(1)), t, 1, **options)


def g2(
    L: Generator,
    rho: State,
    taus: ArrayLike,
    op: Operator,
    t: ArrayLike = 0,
    **options: Unpack[_Options],
) -> Curve:
    """The second-order coherence g² = ⟨op†(t) op†(t+τ) op(t+τ) op(t)⟩ / (n(t) n(t+τ)).

    Parameters
    ----------
    L, rho, taus, op, t, **options
        As in `g1`, which also gives the accuracy.

    Returns
    -------
    Curve
        A real array, of the shape that `correlation` gives. It is below 1 for antibunched light.

    Raises
    ------
    ValueError
        If a time or a delay is negative, or they do not increase.
    TypeError
        For a cumulant state, whose closure would fix the answer.

    Examples
    --------
    >>> a = lf.Mode(30).a
    >>> L = lf.liouvillian(jumps=[(a, 3), a.dag()])
    >>> print(lf.g2(L, lf.steady_state(L), [0, 1], a).round(4))
    [2.     1.1353]
    """
    a = operator_polynomial(op, "op", constant=True)
    return _two_time(L, rho, taus, (a.adjoint() @ a, a, a.adjoint()), t, 2, **options)


def _two_time(
    L: Generator,
    rho: State,
    taus: ArrayLike,
    operators: tuple[Polynomial, Polynomial, Polynomial],
    t: ArrayLike,
    order: int,
    basis: str = "auto",
    tol: float = _TOL,
    breakpoints: ArrayLike = (),
    max_step: float | None = None,
) -> Curve:
    """``operators`` are A, B and C. ``order`` is that of g¹ or g², and 0 for a bare average."""
    taus, times = checks.grid(np.atleast_1d(taus), "taus"), checks.grid(np.atleast_1d(t), "t")
    if taus[0] < 0:
        raise ValueError("taus must not be negative; use ⟨A(t) B(t+τ)⟩ = ⟨B†(t+τ) A†(t)⟩*")
    if times[0] < 0:
        raise ValueError("t must not be negative: rho is the state at time 0")
    what = f"A correlation at {len(times)} times and {len(taus)} delays"
    memory.require(_GRID_BYTES * len(times) * len(taus), what, "Ask for fewer times or delays.")
    if is_approximate(rho):
        return _by_cumulants(L, rho, taus, operators, np.shape(t), order)
    outputs = np.union1d([0, *times], times[[0, -1], None] + taus)
    basis, question = basis_for(L, basis, tol, solves=False), two_time_question(*operators)
    problem = prepare(L, rho, basis, tol, question, outputs, breakpoints, max_step, "rho")
    problem.equation.warn_if_unphysical()
    with problem.watching_baths():
        run = Regression(setup := TwoTimeProblem(problem, *operators, order))
        result = methods.solve(run, times, taus, order, problem.tol)
    if order:
        values = result.values.real if order == 2 else result.values
        chance = setup.chance(result.brightest, setup.intensities[0]) ** order
        doubts = _doubts(result, setup, noise_floor(rho), order)
    else:
        values, doubts = setup.unit * result.values, []
        chance = setup.chance(float(abs(result.values).max()))
    work = {"applications": run.applications, "error": 2 * problem.tol + setup.loss}
    found = setup.computed(values, work, chance, run.span, doubts)
    info = report(problem, found.findings, method=run.method, **found.facts)
    return Curve(values.reshape(np.shape(t) + taus.shape), info)


def _by_cumulants(
    L: Generator,
    rho: State,
    taus: np.ndarray,
    operators: tuple[Polynomial, Polynomial, Polynomial],
    shape: tuple[int, ...],
    order: int,
) -> Curve:
    if order == 2:
        raise TypeError(
            "g2 of a cumulant state would show only the closure, which makes any light thermal or "
            "coherent; use an exact steady state, or the clicks of monte_carlo"
        )
    lines = Lines(L, rho, *operators)
    values = lines.correlation(taus) / ((lines.at_zero.real or np.nan) if order else 1)
    return Curve(np.broadcast_to(values, shape + taus.shape).copy(), lines.info)


def _doubts(
    result: methods.Correlation, setup: TwoTimeProblem, noise: float, order: int
) -> list[str]:
    """Whether the light is too faint for g¹ or g². ``noise`` is that of the state's entries."""
    if result.brightest and noise * setup.gain > USEFUL * result.brightest**order:
        intensity = result.brightest * setup.unit ** (1 / order)
        return [
            f"the light (an intensity of {intensity:.1e}) is too faint for the accuracy of rho, so "
            f"g{order} may be far off. Pass a result of steady_state, or the initial state and t."
        ]
    error = result.errors.max()
    if error > min(methods.PESSIMISM * max(setup.problem.tol, _TOL), USEFUL):
        return [
            f"g{order} has a relative error of up to {min(error, 1):.1e}: the light is too "
            "faint, or a small difference of large amplitudes"
        ]
    return []
