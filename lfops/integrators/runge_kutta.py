"""dx/dt = A(t) x by the Dormand-Prince pair of order 8.

SciPy's stepper allocates several vectors in each stage and combines them on one thread, which costs
more than the kernel's product.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lfops.errors import ConvergenceError
from lfops.integrators.dormand_prince import ERRORS, INCREMENTS, NODES, dense
from lfops.integrators.step import Step
from lfops.kernels.vectors import combine
from lfops.krylov.base import EPS, norm

_BLUR = 8 * EPS  # of t; the error weights add up to about 8, and each stage's time is rounded
_SLOTS = [0, 1, 2, 8, 9, *range(1, 12)]
"""Where each of the 16 stages is kept. Stages 1 to 4 are overwritten once nothing reads them."""
VECTORS = len(set(_SLOTS)) + 2  # the stages, x and a trial point
_FOLD = np.eye(VECTORS - 2)[_SLOTS]  # turns weights of stages into weights of their slots
_INCREMENTS, _ERRORS = INCREMENTS @ _FOLD, ERRORS @ _FOLD
_WHOLE = np.trim_zeros(_INCREMENTS[12], "b")
_FIRST_CHANGE = 0.3  # of ‖x‖, over the first trial step; a guess that the control corrects
_STRETCH = 1.05  # of a step; it may be this much longer, so as not to leave a sliver


class RungeKutta:
    """Adaptive steps with dense output.

    ``prepare(times)`` gives some A for each time, and ``apply(A, x, out)`` writes A x into ``out``.
    """

    def __init__(
        self,
        prepare: Callable[[np.ndarray], Any],
        apply: Callable[[Any, np.ndarray, np.ndarray], None],
        dim: int,
        dtype: Any,
    ) -> None:
        self._prepare, self._apply = prepare, apply
        self._rows = np.empty((VECTORS, dim), dtype)  # x, the stages, a trial point
        self._guess = math.inf
        self._last_ratio = 1.0

    def _stage(self, number: int, A: Any, increments: np.ndarray) -> None:
        rows = self._rows
        combine(rows[1:], increments, rows[-1], 1.0, rows[0])
        self._apply(A, rows[-1], rows[1 + _SLOTS[number]])

    def _attempt(self, start: float, h: float) -> float:
        rows = self._rows
        operators, increments = self._prepare(start + h * NODES[:12]), h * _INCREMENTS
        self._apply(operators[0], rows[0], rows[1])
        for number in range(1, 12):
            self._stage(number, operators[number], increments[number])
        fifth, third = (combine(rows[1:], weights, rows[-1]) for weights in h * _ERRORS)
        # DOP853's blend of its two embedded errors.
        return fifth * (fifth / math.hypot(fifth, 0.1 * third)) if fifth else 0.0

    def step(self, x: np.ndarray, start: float, stop: float, rate: float) -> Step:
        """Advance towards ``stop``, with an error of at most ``rate`` for each unit of time."""
        rows, size, span = self._rows, norm(x), stop - start
        combine(rows, np.zeros(0), rows[0], 1.0, x)
        if self._guess == math.inf:
            self._apply(self._prepare(np.array([start]))[0], x, rows[1])
            self._guess = (
                min(span, _FIRST_CHANGE * size / speed) if (speed := norm(rows[1])) else span
            )
        while True:
            h = span if span < _STRETCH * self._guess else self._guess
            end = stop if h == span else start + h
            if not (h := end - start):
                raise ConvergenceError(
                    f"the step fell below the resolution of time at t = {start:.12g}; is a "
                    "coefficient singular there?"
                )
            error = self._attempt(start, h)
            allowed = max(rate * h, EPS * size)
            if error > allowed:
                # On a very steep pulse, the rounding of t itself shows as an error.
                # The weights carry that factor, because the square of a bare slope can overflow.
                blur = _BLUR * max(abs(start), abs(end))
                change = combine(rows[1:], blur * (_FOLD[11] - _FOLD[0]), rows[-1])
                allowed = max(allowed, change) if math.isfinite(change) else allowed
            ratio = error / allowed if error else 0.0
            if ratio <= 1:
                break
            # The error goes as h⁸. Aim 15% short, and shrink by at most 5, or 10 after an overflow.
            self._guess = h * (max(0.2, 0.85 * ratio ** (-1 / 8)) if math.isfinite(ratio) else 0.1)
        if end < stop or h > self._guess:
            # A PI controller: the memory of the last step keeps the size from oscillating at the
            # stability limit. It grows by at most 4, so a tinier error tells nothing more. Its
            # gains only propose a step, which is then tested.
            ratio = max(ratio, 1e-6)
            self._guess = h * min(4.0, 0.92 * ratio**-0.1 * self._last_ratio**0.04)
            self._last_ratio = ratio
        return Step(end, rows[:-1], self._interpolant(start, end), min(error, rate * h))

    def _interpolant(self, start: float, end: float) -> Callable[[float], np.ndarray]:
        h, is_ready = end - start, False

        def weights(t: float) -> np.ndarray:
            nonlocal is_ready
            if t == end:
                return np.append(1, h * _WHOLE)
            if not is_ready:
                for number, A in enumerate(self._prepare(start + h * NODES[12:]), 12):
                    self._stage(number, A, h * _INCREMENTS[number])
                is_ready = True
            return np.append(1, h * (dense((t - start) / h) @ _FOLD))

        return weights
