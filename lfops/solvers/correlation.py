"""Two-time averages, by the quantum regression theorem."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lfops import checks
from lfops.info import Curve, Info
from lfops.kernels.threads import serial_blas
from lfops.krylov.base import norm
from lfops.operators.expression import Operator, operator_polynomial
from lfops.solvers.evolve import evolve
from lfops.solvers.flow import Flow
from lfops.solvers.legs import Legs
from lfops.solvers.model import Generator, Model
from lfops.states.state import State

_MOST_STORED = 2**29
_LOOKS = 200


def _grids(taus: Any, t: Any) -> tuple[np.ndarray, np.ndarray]:
    taus, times = checks.grid(np.atleast_1d(taus), "taus"), checks.grid(np.atleast_1d(t), "t")
    if taus[0] < 0:
        raise ValueError("taus must not be negative; use ⟨A(t) B(t+τ)⟩ = ⟨B†(t+τ) A†(t)⟩*")
    if times[0] < 0:
        raise ValueError("t must not be negative: rho is the state at time 0")
    return taus, times


def _after(
    flow: Flow, x: np.ndarray, start: float, delays: np.ndarray, tol: float
) -> Iterator[np.ndarray]:
    """x at each delay after the start, to a tolerance relative to its size."""
    vectors = flow.through(x, start + np.append(0, delays), tol * norm(x))
    next(vectors)
    return vectors


def _second_leg(
    flow: Flow, legs: Legs, x: np.ndarray, start: float, taus: np.ndarray, tol: float
) -> np.ndarray:
    """Tr[A U(start + τ, start) B ρ C] at each τ, where x is ρ."""
    kicked, values = legs.kick @ x, []
    size = norm(kicked)
    delays = np.union1d(taus, np.linspace(0, taus[-1], _LOOKS * bool(legs.second_watch.weights)))
    for y in _after(flow, kicked, start, delays, tol):
        legs.second_watch.look_at_amplitudes(legs.second, y, size)
        values.append(legs.row @ y)
    return np.array(values)[delays.searchsorted(taus)]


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
    model, tol = Model(L, basis), checks.tolerance(tol)
    taus, times = _grids(taus, t)
    a, b, c = (
        operator_polynomial(op, name, True) for op, name in zip((A, B, C), "ABC", strict=True)
    )
    timeline = model.survey(
        np.union1d([0, *times], times[[0, -1], None] + taus), breakpoints, max_step, tol
    )
    model.warn_if_unphysical()
    legs = Legs(model, rho, a, b, c, tol)
    values = np.zeros((len(times), len(taus)), complex)
    is_adjoint = not model.is_driven and 1 < len(times) <= _MOST_STORED / (16 * legs.second.dim + 1)
    is_adjoint &= not legs.second_watch.weights
    with serial_blas():
        first = Flow.on(model, legs.first, timeline, legs.is_real, max_step)
        is_real = first.dtype is float
        second = Flow.on(model, legs.second, timeline, is_real, max_step, adjoint=is_adjoint)
        # The state is followed to the very end if only that shows whether a cutoff is reached.
        watched = np.linspace(0, times[-1] + taus[-1], _LOOKS * bool(legs.watch.weights))
        grid = np.union1d(times, watched)
        kicked = np.zeros((len(times) * is_adjoint, legs.second.dim), complex)
        accuracy = tol / legs.second.norm_ratio
        for time, x in zip(
            grid, _after(first, legs.x, 0.0, grid, tol / legs.first.norm_ratio), strict=True
        ):
            legs.watch.look(legs.first, x)
            if not (now := times == time).any():
                continue
            if is_adjoint:
                kicked[now] = legs.kick @ x
            else:
                values[now] = _second_leg(second, legs, x, time, taus, accuracy)
        if is_adjoint:
            for k, y in enumerate(_after(second, legs.row.conj(), 0.0, taus, accuracy)):
                values[:, k] = kicked @ y.conj()
    first.warn_of_span(tol, second)
    applications = first.applications + second.applications
    info = Info(**legs.facts(), applications=applications, error=2 * tol + legs.loss)
    return Curve(values.reshape(np.shape(t) + values.shape[1:]), info)


def _coherence(
    L: Generator, rho: State, taus: Any, op: Operator, t: Any, order: int, options: Any
) -> Curve:
    operator_polynomial(op, "op", constant=True)
    number = op.dag() @ op
    A, C = (op.dag(), 1) if order == 1 else (number, op.dag())
    values = correlation(L, rho, taus, A, op, t, C=C, **options)
    taus, times = _grids(taus, t)
    moments = np.add.outer(times, np.append(0, taus))
    grid = np.union1d(0, moments)
    intensity = evolve(L, rho, grid, [number], **options).expect[0].real[grid.searchsorted(moments)]
    scale = (intensity[:, :1] * intensity[:, 1:]).reshape(values.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = values / np.where(scale > 0, scale, np.nan) ** (order / 2)
    return Curve(ratio if order == 1 else ratio.real, values.info)


def g1(L: Generator, rho: State, taus: Any, op: Operator, t: Any = 0, **options: Any) -> Curve:
    """g¹ = ⟨op†(t+τ) op(t)⟩ / √(n(t) n(t+τ)), with n = ⟨op† op⟩; NaN where n is zero.

    The arguments, options and shape are those of `correlation`.
    """
    return _coherence(L, rho, taus, op, t, 1, options)


def g2(L: Generator, rho: State, taus: Any, op: Operator, t: Any = 0, **options: Any) -> Curve:
    """g² = ⟨op†(t) op†(t+τ) op(t+τ) op(t)⟩ / (n(t) n(t+τ)); see `g1`."""
    return _coherence(L, rho, taus, op, t, 2, options)
