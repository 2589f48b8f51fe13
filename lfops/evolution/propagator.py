"""The map from one time to another, as an operator."""

from functools import cached_property, partial

import numpy as np

from lfops.basis.cutoff import CutoffWatch
from lfops.evolution.flow import Flow
from lfops.kernels.threads import serial_blas
from lfops.krylov.base import norm
from lfops.operators.linear import MatrixFree
from lfops.operators.space import Space
from lfops.problem.problem import Problem
from lfops.problem.report import Findings, report

_STATE = 1e-4  # how far a vector's populations may be from probabilities, for it to be watched


class Propagator(MatrixFree):
    """The result of `propagator`: U(t, start) as a `LinearOperator`. Each product is an evolution.

    Attributes
    ----------
    space
        Converts between states and the vectors that it acts on.
    """

    def __init__(self, problem: Problem, start: float, stop: float) -> None:
        self.space: Space = problem.equation.space or Space(problem.subspace)
        super().__init__((problem.subspace.dim,) * 2)
        self._problem, self._start, self._stop = problem, start, stop

    @cached_property
    def _forwards(self) -> Flow:
        return Flow.on(self._problem, self._problem.subspace, is_real=False)

    @cached_property
    def _backwards(self) -> Flow:
        return Flow.on(self._problem, self._problem.subspace, is_real=False, adjoint=True)

    @cached_property
    def _watch(self) -> CutoffWatch:
        return self._problem.watch()

    def _product(self, x: np.ndarray, adjoint: bool) -> np.ndarray:
        subspace, x = self._problem.subspace, np.asarray(x, complex)
        weights, tol = x[subspace.trace[0]] * subspace.trace[1], self._problem.tol
        is_state = not adjoint and abs(weights.sum() - 1) + abs(abs(weights).sum() - 1) < _STATE
        watch = CutoffWatch(self._watch.rises if is_state else {})
        watch.look(subspace, x)
        flow = self._backwards if adjoint else self._forwards
        span = (-self._stop, -self._start) if adjoint else (self._start, self._stop)
        with serial_blas():
            look = partial(watch.look_within, subspace)
            y = flow.propagate(x, *span, tol * norm(x) / subspace.norm_ratio, look)
        report(self._problem, Findings([watch], flow.span))
        return y
