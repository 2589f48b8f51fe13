"""Tr[A U(t+τ, t) B ρ(t) C] on a grid, with an error for each value."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lfops.correlations.two_time import TwoTimeProblem
from lfops.evolution import scaled_flow
from lfops.evolution.flow import Flow, Look
from lfops.evolution.scaled_flow import ScaledFlow
from lfops.kernels.threads import serial_blas
from lfops.krylov.base import norm

_MOST_STORED = 2**29  # bytes of vectors Bρ(t)C, beyond which each t gets a run of its own
_SAFETY = 10  # over the accuracy of a scaled flow, whose error estimate is not a bound


class Estimate(NamedTuple):
    values: np.ndarray
    errors: np.ndarray


def _after(
    flow: Flow, x: np.ndarray, start: float, delays: np.ndarray, tol: float, look: Look
) -> Iterator[np.ndarray]:
    """x at each delay after the start, to a tolerance relative to its size."""
    if isinstance(flow, ScaledFlow):
        flow.units = flow.envelope(x, start, start)
    vectors = flow.through(x, start + np.append(0, delays), tol * norm(x), look)
    next(vectors)
    return vectors


def _read(flow: Flow, row: np.ndarray, x: np.ndarray, error: float) -> tuple[complex, float]:
    """row · x and its error, where ``error`` is that of x in trace norm unless it is scaled."""
    if isinstance(flow, ScaledFlow):
        return row @ x, _SAFETY * scaled_flow.ACCURACY * (abs(row) @ np.maximum(flow.units, abs(x)))
    return row @ x, error * abs(row).max(initial=0)


class Regression:
    """Eq. (20) of arXiv:2207.14234: ρ is evolved to t, kicked, and evolved again by τ."""

    def __init__(self, setup: TwoTimeProblem) -> None:
        self._setup, self._largest = setup, abs(setup.row).max(initial=0)
        self.applications, self.span, self.method = 0, 0.0, ""

    def _second_leg(
        self, flow: Flow, kicked: np.ndarray, start: float, taus: np.ndarray, tol: float
    ) -> np.ndarray:
        setup, error = self._setup, tol * norm(kicked)
        accuracy, look = tol / setup.second.norm_ratio, setup.look_after(kicked)
        pairs = zip(taus, _after(flow, kicked, start, taus, accuracy, look), strict=True)
        return np.array([_read(flow, setup.row, y, error * (tau > 0)) for tau, y in pairs]).T

    def _all_at_once(
        self, flow: Flow, kicked: np.ndarray, taus: np.ndarray, tol: float
    ) -> np.ndarray:
        """The second leg for every row of ``kicked``, from one run of the adjoint flow."""
        setup = self._setup
        rows = _after(flow, setup.row.conj(), 0.0, taus, tol / setup.second.norm_ratio, None)
        values = np.column_stack([kicked @ y.conj() for y in rows])
        if setup.second_watch.is_needed:
            # One run from a random mixture of the vectors shows whether any meets a cutoff.
            sizes = np.linalg.norm(kicked, axis=1)
            mixture = np.random.default_rng(0).uniform(1, 2, len(sizes)) / np.where(sizes, sizes, 1)
            forwards = Flow.on(setup.problem, setup.second, is_real=False)
            self._second_leg(forwards, mixture @ kicked, 0.0, taus[-1:], tol)
            self.applications += forwards.applications
        return values

    def __call__(
        self, times: np.ndarray, taus: np.ndarray, tol: float, depth: float | None = None
    ) -> tuple[Estimate, Estimate]:
        """The correlation, with a row for each t; and the intensity at t and then at each t + τ.

        With a ``depth``, entries down to that share of the largest keep their own digits.
        """
        setup, problem = self._setup, self._setup.problem
        moments = np.add.outer(times, np.append(0, taus))
        # The state is followed to the very end only if an intensity or a cutoff needs that.
        end = moments[-1, -1 if setup.watch.is_needed else 0]
        grid = np.union1d(times, moments if len(setup.intensities) else end)
        is_adjoint = 1 < len(times) <= _MOST_STORED / (16 * setup.second.dim + 1)
        is_adjoint &= not problem.equation.depends_on_time and depth is None
        kind: Any = Flow if depth is None else ScaledFlow
        first = kind.on(problem, setup.first, setup.is_real)
        second = kind.on(problem, setup.second, first.dtype is float, is_adjoint)
        first.depth = second.depth = depth
        found, light = (
            np.zeros((2, len(times), len(taus)), complex),
            np.zeros((2, len(grid)), complex),
        )
        kicked = np.zeros((len(times) * is_adjoint, setup.second.dim), complex)
        accuracy, look = tol / setup.first.norm_ratio, partial(setup.watch.look_within, setup.first)
        setup.watch.beyond = {}  # That of an earlier, rougher run may be noise.
        setup.watch.look(setup.first, setup.x)
        with serial_blas():
            for k, x in enumerate(_after(first, setup.x, 0.0, grid, accuracy, look)):
                error, now = tol * (grid[k] > 0), times == grid[k]
                for row in setup.intensities:
                    light[:, k] = _read(first, row, x, error)
                if not now.any():
                    continue
                y = setup.kick @ x
                if is_adjoint:
                    kicked[now], found[1, now] = y, tol * norm(y) * self._largest
                else:
                    found[0, now], found[1, now] = self._second_leg(second, y, grid[k], taus, tol)
                if depth is None:
                    found[1, now] += error * setup.gain
                    continue
                # Where the kick cancels, the errors of ρ do not.
                before = abs(setup.kick) @ np.maximum(first.units, abs(x))
                gross, net = (
                    abs(setup.row) @ second.envelope(v, grid[k], grid[k]) for v in (before, y)
                )
                found[1, now] *= 1 + gross / (net or 1)
            if is_adjoint:
                found[0] = self._all_at_once(second, kicked, taus, tol)
        self.applications += first.applications + second.applications
        self.span = max(self.span, first.span, second.span)
        self.method = "adjoint " * is_adjoint + "regression" + ", entry by entry" * bool(depth)
        at = grid.searchsorted(moments).clip(max=len(grid) - 1)
        return Estimate(found[0], found[1].real), Estimate(*light.real[:, at])
