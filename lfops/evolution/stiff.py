"""Rational steps in place of explicit ones, once the state changes far more slowly than L acts."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from lfops.basis.subspace import Subspace
from lfops.errors import ConvergenceError, TooLargeError
from lfops.integrators.rational import SHIFT, rational_step
from lfops.integrators.step import Step
from lfops.krylov.base import EPS, norm
from lfops.linear.resolvent import Resolvent
from lfops.linear.sector_operator import SectorOperator
from lfops.runtime import memory

_SIZE = 40  # solves in a step at most; a step of the length aimed at takes about half
_ITERATION = 40  # products, for the time of one preconditioned iteration
_STEP = 10_000  # products, for the time of a step until one has been taken
_FIRST_WAIT = _STEP / 5  # products before the first attempt, so that short runs make none
_MARGIN = 2  # an attempt must promise to be this much cheaper, and a failure doubles the wait
_GROWTH = 3  # of a step over the last; also of its cost over the explicit one, before giving up
_CHANGES = 10  # the first step spans this many of the state's own time scales
_SOLVE_SHARE = 0.02  # of the error allowed, for each solve; together they take about half
_VECTORS = 5 * _SIZE  # the basis, GMRES's basis and the factors


class RationalSteps:
    """Tries a rational step when that promises to be cheaper, and less often after each failure.

    Costs are counted, not timed, so that a run repeats exactly.
    """

    def __init__(self, make_matrix: Callable[[], SectorOperator], stored: Subspace) -> None:
        self._make_matrix, self._stored = make_matrix, stored
        self._cost, self._wait, self._spent = float(_STEP), _FIRST_WAIT, 0.0
        self._price = 0.0
        """Products for each unit of time, in the last explicit step."""
        self._length = 0.0
        self.applications = 0

    @cached_property
    def _matrix(self) -> SectorOperator:
        return self._make_matrix()

    def note(self, products: int, duration: float) -> None:
        """Learn from an explicit step."""
        self._spent, self._price = self._spent + products, products / duration

    def _aim(self, x: np.ndarray, span: float) -> float:
        """The length of a rational step that is worth trying, or zero."""
        if self._spent < self._wait or span * self._price < _MARGIN * self._cost:
            return 0.0
        if self._length:
            return min(span, _GROWTH * self._length)
        self.applications, x = self.applications + 1, self._stored.expanded(x)
        length = min(span, _CHANGES * norm(x) / (norm(self._matrix @ x) or math.ulp(1.0) / span))
        return length if length * self._price > _MARGIN * self._cost else 0.0

    def step(self, x: np.ndarray, start: float, stop: float, rate: float) -> Step | None:
        """As `Exponential.step`, or None if an explicit step is to be taken instead."""
        if not (aim := self._aim(x, stop - start)):
            return None
        matrix, shift, before = self._matrix, SHIFT / aim, self._matrix.applications
        step, cost, x = None, 0.0, self._stored.expanded(x)

        def solve(b: np.ndarray) -> tuple[np.ndarray, float]:
            y, residual, converged = resolvent.solve(b, _SOLVE_SHARE * rate / (shift * norm(x)))
            if not converged or resolvent.iterations * _ITERATION > _GROWTH * aim * self._price:
                raise ConvergenceError("the solves are too costly")
            return -y, residual

        try:
            memory.require(_VECTORS * x.nbytes, "A rational step")
            resolvent = Resolvent(matrix, shift, x.dtype)
            allowed = max(0.5 * rate, EPS * matrix.scale * norm(x))
            step = rational_step(solve, shift, x, start, stop, allowed, _SIZE)
            cost = resolvent.iterations * _ITERATION
        except (ConvergenceError, TooLargeError):
            pass
        self.applications += matrix.applications - before
        self._length = 0.0 if step is None else step.end - start
        if self._length * self._price <= cost:
            self._length, self._spent, self._wait = (
                0.0,
                0.0,
                _MARGIN * max(self._wait, cost, self._cost),
            )
        self._cost = cost or self._cost
        if step is None:
            return None
        if self._stored is not matrix.subspace:
            step = step._replace(basis=step.basis.take(self._stored.places(matrix.subspace), 1))
        most = rate * (step.end - start)
        return step._replace(error=min(step.error + 0.5 * most, most))
