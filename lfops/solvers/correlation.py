"""Two-time averages, by the quantum regression theorem."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.correlations.regression import Estimate, Regression
from lfops.correlations.two_time import TwoTimeProblem
from lfops.errors import AccuracyWarning, warn
from lfops.evolution.flow import warn_of_span
from lfops.operators.expression import Operator, operator_polynomial
from lfops.problem.equation import Generator, MasterEquation
from lfops.runtime import checks
from lfops.runtime.info import Curve, Info
from lfops.states.state import State
from lfops.stationary.faint import noise_floor

_PESSIMISM = 1e4  # of the error bounds, which take the largest entry of each operator for all
_USEFUL = 1e-3  # the largest relative error that is ever passed without a warning
_TIGHTEST = 1e-13  # the smallest tolerance that is still above the rounding of a step
_DEPTHS = (1e-30, 1e-60, 1e-200)
"""Of the entries that are followed, in turn. Each decade costs steps."""


def _grids(taus: Any, t: Any) -> tuple[np.ndarray, np.ndarray]:
    taus, times = checks.grid(np.atleast_1d(taus), "taus"), checks.grid(np.atleast_1d(t), "t")
    if taus[0] < 0:
        raise ValueError("taus must not be negative; use ⟨A(t) B(t+τ)⟩ = ⟨B†(t+τ) A†(t)⟩*")
    if times[0] < 0:
        raise ValueError("t must not be negative: rho is the state at time 0")
    return taus, times


def _normalised(found: Estimate, light: Estimate, order: int) -> Estimate:
    """The values as g¹ or g², or as they are at order 0; with errors relative to their scale."""
    if not order:
        return Estimate(found.values, found.errors / (abs(found.values).max() or 1e-300))
    product = light.values[:, :1] * light.values[:, 1:]
    with np.errstate(all="ignore"):
        scale = np.where(product > 0, product, np.nan) ** (order / 2)
        shares = np.where(light.errors > 0, light.errors / abs(light.values), 0)
        errors = found.errors / np.maximum(scale, abs(found.values)) + shares[:, :1] + shares[:, 1:]
        values = found.values / scale
    is_dark = (light.values == 0) & (light.errors <= _DEPTHS[-1])
    errors = np.where(is_dark[:, :1] | is_dark[:, 1:], 0, np.nan_to_num(errors, nan=np.inf))
    return Estimate(values, errors)


def _two_time(
    L: Generator, rho: State, taus: Any, operators: Sequence[Polynomial], t: Any, order: int,
    basis: str = "auto", tol: float = 1e-10, breakpoints: Sequence[float] = (),
    max_step: float | None = None,
) -> Curve:  # fmt: skip
    """``operators`` are A, B and C. Values too small for an absolute tolerance are done again."""
    equation, tol = MasterEquation(L, basis), checks.tolerance(tol)
    taus, times = _grids(taus, t)
    outputs = np.union1d([0, *times], times[[0, -1], None] + taus)
    timeline = equation.survey(outputs, breakpoints, max_step, tol)
    equation.warn_if_unphysical()
    number = operators[1].adjoint() @ operators[1] if order else None
    A, B, C = operators
    problem = TwoTimeProblem(equation, rho, A, B, C, tol, number)
    run, target = Regression(equation, problem, timeline, max_step), min(_PESSIMISM * tol, _USEFUL)
    found, light = run(times, taus, tol)
    values, errors = _normalised(found, light, order)
    is_near = tol > _TIGHTEST and errors.max() * _TIGHTEST < target * tol
    for depth in [None, *_DEPTHS] if is_near else _DEPTHS:
        if not (again := errors.max(axis=1) > target).any():
            break
        before = errors
        for old, new in zip((found, light), run(times[again], taus, _TIGHTEST, depth), strict=True):
            old.values[again], old.errors[again] = new
        values, errors = _normalised(found, light, order)
        # Light that is still exactly zero may lie deeper; else only a gain is worth pursuing.
        is_deep = order and (abs(light.values) < (depth or 0) ** 0.25).any()
        if depth is not None and not is_deep and not (errors < 0.1 * before).any():
            break
    warn_of_span(run.span, tol)
    if order:
        _warn_of_darkness(errors, light, noise_floor(rho) * problem.gain, order, target)
    info = Info(**problem.facts(), applications=run.applications, error=2 * tol + problem.loss)
    values = values.real if order == 2 else values
    return Curve(values.reshape(np.shape(t) + values.shape[1:]), info)


def _warn_of_darkness(
    errors: np.ndarray, light: Estimate, noise: float, order: int, target: float
) -> None:
    """``noise`` is what the error of the initial state can add to the numerator."""
    brightest = abs(light.values).max()
    if brightest and noise > _USEFUL * brightest**order:
        warn(
            f"the light (an intensity of {brightest:.1e}) is too faint for the accuracy of rho, so "
            f"g{order} may be far off. Pass a result of steady_state, or the initial state and t.",
            AccuracyWarning,
        )
    elif errors.max() > max(target, _PESSIMISM * 1e-10):
        warn(
            f"g{order} has a relative error of up to {min(errors.max(), 1):.1e}: the light is too "
            "faint, or a small difference of large amplitudes",
            AccuracyWarning,
        )


def correlation(
    L: Generator,
    rho: State,
    taus: Any,
    A: Operator,
    B: Operator,
    t: Any = 0,
    *,
    C: Operator | complex = 1,
    basis: str = "auto",
    tol: float = 1e-10,
    breakpoints: Sequence[float] = (),
    max_step: float | None = None,
) -> Curve:
    """⟨A(t+τ) B(t)⟩ = Tr[A U(t+τ, t) B ρ(t)], with ``rho`` the state at time 0.

    Returns a complex array over ``taus``, or of shape (len(t), len(taus)) if ``t`` is a sequence.
    Both must be increasing and not negative. With ``C`` it is ⟨C(t) A(t+τ) B(t)⟩. The other
    arguments are those of `evolve`.

    For a constant L, a whole grid costs two evolutions: ρ forwards, and A under the adjoint
    equation. Otherwise there is one for each t.
    """
    operators = [operator_polynomial(*pair, True) for pair in zip((A, B, C), "ABC", strict=True)]
    return _two_time(L, rho, taus, operators, t, 0, basis, tol, breakpoints, max_step)


def g1(L: Generator, rho: State, taus: Any, op: Operator, t: Any = 0, **options: Any) -> Curve:
    """g¹ = ⟨op†(t+τ) op(t)⟩ / √(n(t) n(t+τ)), with n = ⟨op† op⟩; NaN where n is zero.

    The arguments, options and shape are those of `correlation`. The error is relative to the
    intensity, however faint: about 10⁴ ``tol`` at most, or `AccuracyWarning` is given.
    """
    a = operator_polynomial(op, "op", constant=True)
    return _two_time(L, rho, taus, [a.adjoint(), a, Polynomial.constant(1)], t, 1, **options)


def g2(L: Generator, rho: State, taus: Any, op: Operator, t: Any = 0, **options: Any) -> Curve:
    """g² = ⟨op†(t) op†(t+τ) op(t+τ) op(t)⟩ / (n(t) n(t+τ)); see `g1`."""
    a = operator_polynomial(op, "op", constant=True)
    return _two_time(L, rho, taus, [a.adjoint() @ a, a, a.adjoint()], t, 2, **options)
