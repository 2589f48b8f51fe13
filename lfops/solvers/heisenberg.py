"""Observables that move instead of the state, and the propagator as an operator."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from lfops.algebra.sites import Oscillator, union
from lfops.assembly.functionals import functionals, traceable
from lfops.basis.cutoff import CutoffWatch, limiting_modes, widened
from lfops.basis.joint import build_joint_basis
from lfops.basis.reduction import invariant_subspace, visible_part
from lfops.basis.subspace import Subspace
from lfops.evolution.flow import Flow, Look, warn_of_span
from lfops.kernels.threads import serial_blas
from lfops.krylov.base import norm
from lfops.operators.expression import Operator, operator_polynomial
from lfops.operators.linear import MatrixFree
from lfops.operators.space import Space
from lfops.operators.supervector import CutoffShift, Supervector
from lfops.problem.equation import Generator, MasterEquation
from lfops.runtime import checks
from lfops.states.pieces import warn_of_rounding
from lfops.states.state import State

_STATE = 1e-4  # how far the populations of a state may be from adding up to one


def heisenberg(
    L: Generator,
    op: Operator,
    times: Any,
    *,
    basis: str = "auto",
    tol: float = 1e-10,
    breakpoints: Sequence[float] = (),
    max_step: float | None = None,
) -> list[Supervector]:
    """O(t) under the adjoint equation dO/dt = L† O, at each time.

    ``expect(O(t), rho0)`` is ⟨op⟩ at t for any state ``rho0`` at ``times[0]``, so one evolution
    serves all initial states. With ``L.restrict(rho0)`` it serves those of that space. A
    time-dependent L takes one backward run for each time. The options are those of `evolve`.

    If a mode can reach its cutoff, all is done again with a higher one, and `expect` gives
    `CutoffWarning` for a state in which the two differ.
    """
    equation, times, tol = (
        MasterEquation(L, basis),
        checks.grid(times, "times"),
        checks.tolerance(tol),
    )
    observable = operator_polynomial(op, "op", constant=True)
    timeline = equation.survey(times, breakpoints, max_step, tol)
    subspace = equation.subspace
    if subspace is None:
        whole = Subspace(build_joint_basis(union(equation.sites, observable.sites), equation.basis))
        readers = traceable(observable, whole.joint).words
        subspace = visible_part(whole, equation.words, readers, trace=False)
    elif not set(observable.sites) <= set(equation.sites):
        raise ValueError(f"L is restricted to {equation.sites}, but op acts on {observable.sites}")
    subspace.require(16 * len(times) + 400, "The supervectors")
    warn_of_rounding(subspace, 1.0, tol)

    def rows(subspace: Subspace) -> list[np.ndarray]:
        y = functionals([observable], subspace).toarray()[0].conj()
        accuracy = tol * abs(y).max(initial=0) / np.exp(subspace.joint.log_condition)
        with serial_blas():
            flow = Flow.on(equation, subspace, timeline, np.isrealobj(y), max_step, adjoint=True)
            if equation.depends_on_time:
                vectors: Any = (flow.propagate(y, -t, -times[0], accuracy) for t in times)
            else:
                vectors = flow.through(y, times, accuracy)
            result = [np.conjugate(vector) for vector in vectors]
        warn_of_span(flow.span, tol)
        return result

    found, shifts = rows(subspace), list[CutoffShift | None]([None] * len(times))
    support = None if equation.space is None else subspace.support
    if modes := limiting_modes(subspace.joint, equation.words, support, observable.words):
        # Which states reach a cutoff is not known yet, so the run is repeated with higher ones.
        joint = widened(subspace.joint, modes)
        larger = invariant_subspace(joint, equation.words, subspace.support)
        larger = visible_part(
            larger, equation.words, traceable(observable, joint).words, trace=False
        )
        index = larger.index(subspace.points(np.arange(subspace.dim)))
        shifts = [
            CutoffShift(
                np.where(index < 0, 0, more[index] - row),
                100 * tol * abs(row).max(initial=0),
                list(modes),
            )
            for row, more in zip(found, rows(larger), strict=True)
        ]
    return [
        Supervector(subspace, row, equation.space, shift)
        for row, shift in zip(found, shifts, strict=True)
    ]


class Propagator(MatrixFree):
    """U(t, start) on ``space``. Each product is an evolution."""

    def __init__(
        self,
        equation: MasterEquation,
        subspace: Subspace,
        span: tuple[float, float],
        tol: float,
        timeline: Any,
    ) -> None:
        self.space = equation.space or Space(subspace)
        super().__init__((subspace.dim, subspace.dim))
        self._span, self._tol = span, tol / subspace.norm_ratio
        self._setup = equation, subspace, timeline

    @cached_property
    def _forwards(self) -> Flow:
        return Flow.on(*self._setup, is_real=False)

    @cached_property
    def _backwards(self) -> Flow:
        return Flow.on(*self._setup, is_real=False, adjoint=True)

    @cached_property
    def _limiting(self) -> dict[Oscillator, int]:
        equation, subspace, _ = self._setup
        return limiting_modes(subspace.joint, equation.words, subspace.support)

    def _run(
        self, flow: Flow, x: np.ndarray, start: float, stop: float, look: Look = None
    ) -> np.ndarray:
        x = np.asarray(x, complex).ravel()
        with serial_blas():
            y = flow.propagate(x, start, stop, self._tol * norm(x), look)
        warn_of_span(flow.span, self._tol)
        return y

    def _product(self, x: np.ndarray, adjoint: bool) -> np.ndarray:
        if adjoint:
            return self._run(self._backwards, x, -self._span[1], -self._span[0])
        subspace = self._setup[1]
        watch, weights = CutoffWatch(self._limiting), x[subspace.trace[0]] * subspace.trace[1]
        is_state = abs(weights.sum() - 1) + abs(abs(weights).sum() - 1) < _STATE
        if not (watch.weights and is_state):
            return self._run(self._forwards, x, *self._span)
        watch.look(subspace, x)
        y = self._run(self._forwards, x, *self._span, partial(watch.look_within, subspace))
        watch.report()
        return y


def propagator(
    L: Generator,
    t: float,
    rho0: State | None = None,
    *,
    start: float = 0.0,
    basis: str = "auto",
    tol: float = 1e-10,
    breakpoints: Sequence[float] = (),
) -> Propagator:
    """The map from the state at ``start`` to that at ``t``, as a `LinearOperator`.

    It acts on the space that ``L.restrict(rho0, basis)`` has, which is its ``.space``. With t one
    period of a periodic L, its eigenvalues are the Floquet multipliers.

    A product with a state's vector gives `CutoffWarning` as `evolve` does. Other vectors, such as
    the random ones of an eigensolver, fill every Fock state, so nothing can be said about them.
    """
    equation, tol = MasterEquation(L, basis), checks.tolerance(tol)
    first, last = checks.grid([start, t], "start and t")
    if rho0 is None:
        equation.require_sites()
        subspace = equation.subspace or Subspace(build_joint_basis(equation.sites, equation.basis))
    else:
        subspace = equation.subspace_for(equation.accept(rho0))
    subspace.require(400, "The propagator")
    warn_of_rounding(subspace, 1.0, tol)
    timeline = equation.survey([first, last], breakpoints, tol=tol)
    return Propagator(equation, subspace, (first, last), tol, timeline and timeline.recorded())
