"""dx/dt = A(t) x by the Dormand-Prince pair of order 8.

The tableau is SciPy's. Its own stepper allocates several vectors in each stage and combines them
on one thread, which costs more than the kernel's product.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lfops.errors import ConvergenceError
from lfops.kernels.vectors import combine
from lfops.krylov.base import EPS, Step, norm

VECTORS = 14
_SLOTS = [0, 1, 2, 8, 9, *range(1, 12)]
"""Where each of the 16 stages is kept. Stages 1 to 4 are overwritten once nothing reads them."""
_FOLD = np.eye(VECTORS - 2)[_SLOTS]


def _by_slot(weights: np.ndarray) -> np.ndarray:
    return weights @ _FOLD[: weights.shape[-1]]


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
        from scipy.integrate import DOP853

        self._prepare, self._apply, self._tableau = prepare, apply, DOP853
        self._rows = np.empty((VECTORS, dim), dtype)  # x, the stages, a trial point
        self._guess = math.inf
        self._last_ratio = 1.0

    def _stage(self, number: int, A: Any, increments: np.ndarray) -> None:
        rows = self._rows
        combine(rows[1:], increments, rows[-1], 1.0, rows[0])
        self._apply(A, rows[-1], rows[1 + _SLOTS[number]])

    def _attempt(self, start: float, h: float) -> float:
        tableau, rows = self._tableau, self._rows
        operators, increments = self._prepare(start + h * tableau.C), h * _by_slot(tableau.A)
        self._apply(operators[0], rows[0], rows[1])
        for number in range(1, 12):
            self._stage(number, operators[number], increments[number])
        errors = h * _by_slot(np.array([tableau.E5, tableau.E3]))
        fifth, third = (combine(rows[1:], weights, rows[-1]) for weights in errors)
        return fifth * (fifth / math.hypot(fifth, 0.1 * third)) if fifth else 0.0

    def step(self, x: np.ndarray, start: float, stop: float, rate: float) -> Step:
        """Advance towards ``stop``, with an error of at most ``rate`` for each unit of time."""
        rows, size, span = self._rows, norm(x), stop - start
        combine(rows, np.zeros(0), rows[0], 1.0, x)
        if self._guess == math.inf:
            self._apply(self._prepare(np.array([start]))[0], x, rows[1])
            self._guess = min(span, 0.3 * size / speed) if (speed := norm(rows[1])) else span
        while True:
            h = span if span < 1.05 * self._guess else self._guess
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
                change = combine(rows[1:], _FOLD[11] - _FOLD[0], rows[-1])
                allowed = max(allowed, EPS * max(abs(start), abs(end)) * change)
            ratio = error / allowed if error else 0.0
            if ratio <= 1:
                break
            self._guess = h * (max(0.2, 0.85 * ratio ** (-1 / 8)) if math.isfinite(ratio) else 0.1)
        if end < stop or h > self._guess:
            # The memory of the last step keeps the size from oscillating at the stability limit.
            ratio = max(ratio, 1e-6)
            self._guess = h * min(4.0, 0.92 * ratio**-0.1 * self._last_ratio**0.04)
            self._last_ratio = ratio
        return Step(end, rows[:-1], self._interpolant(start, end), min(error, rate * h))

    def _interpolant(self, start: float, end: float) -> Callable[[float], np.ndarray]:
        tableau, h = self._tableau, end - start
        whole = np.append(tableau.B, np.zeros(4))
        is_ready = False

        def weights(t: float) -> np.ndarray:
            nonlocal is_ready
            if t == end:
                return np.append(1, h * np.trim_zeros(_by_slot(whole), "b"))
            if not is_ready:
                operators = self._prepare(start + h * np.append(1, tableau.C_EXTRA))
                for k, increments in enumerate([whole, *tableau.A_EXTRA]):
                    self._stage(12 + k, operators[k], h * _by_slot(increments))
                is_ready = True
            s, (first, last) = (t - start) / h, np.eye(16)[[0, 12]]
            terms = np.vstack([whole, first - whole, 2 * whole - first - last, tableau.D])
            return np.append(1, h * _by_slot(np.cumprod([s, 1 - s] * 4)[:7] @ terms))

        return weights
