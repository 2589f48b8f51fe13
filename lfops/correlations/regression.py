"""Tr[A U(t+τ, t) B ρ(t) C] on a grid, with an error for each value."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lfops.correlations.two_time import TwoTimeProblem
from lfops.evolution import scaled_flow
from lfops.evolution.flow import Flow, Look
from lfops.evolution.scaled_flow import ScaledFlow
from lfops.integrators.timeline import Timeline
from lfops.kernels.threads import serial_blas
from lfops.krylov.base import norm
from lfops.problem.equation import MasterEquation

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
    """The two legs of a correlation, which can be run again more accurately."""

    def __init__(
        self,
        equation: MasterEquation,
        problem: TwoTimeProblem,
        timeline: Timeline | None,
        max_step: float | None,
    ) -> None:
        self._equation, self._problem, self._timeline, self._max_step = (
            equation,
            problem,
            timeline,
            max_step,
        )
        self.applications, self.span = 0, 0.0

    def _second_leg(
        self, flow: Flow, kicked: np.ndarray, start: float, taus: np.ndarray, tol: float
    ) -> np.ndarray:
        problem, size = self._problem, norm(kicked)
        vectors = _after(
            flow, kicked, start, taus, tol / problem.second.norm_ratio, problem.look_after(kicked)
        )
        pairs = zip(taus, vectors, strict=True)
        return np.array([_read(flow, problem.row, y, tol * size * (tau > 0)) for tau, y in pairs]).T

    def __call__(
        self, times: np.ndarray, taus: np.ndarray, tol: float, depth: float | None = None
    ) -> tuple[Estimate, Estimate]:
        """The correlation, with a row for each t; and the intensity at t and then at each t + τ.

        With a ``depth``, entries down to that share of the largest keep their own digits.
        """
        equation, problem = self._equation, self._problem
        moments = np.add.outer(times, np.append(0, taus))
        # The state is followed to the very end only if an intensity or a cutoff needs that.
        last = moments if problem.intensity is not None else moments[-1, -1]
        grid = (
            np.union1d(times, last)
            if problem.intensity is not None or problem.watch.weights
            else times
        )
        is_adjoint = 1 < len(times) <= _MOST_STORED / (16 * problem.second.dim + 1)
        is_adjoint &= not equation.depends_on_time and depth is None
        flows = [Flow.on, ScaledFlow.on][depth is not None]
        found = np.zeros((2, len(times), len(taus)), complex)
        light = np.zeros((2, len(grid)), complex)
        with serial_blas():
            first = flows(equation, problem.first, self._timeline, problem.is_real, self._max_step)
            make = partial(flows, equation, problem.second, self._timeline, first.dtype is float)
            second = make(self._max_step, adjoint=is_adjoint)
            if depth is not None:
                first.depth = second.depth = depth  # type: ignore[attr-defined]
            kicked = np.zeros((len(times) * is_adjoint, problem.second.dim), complex)
            accuracy, look = (
                tol / problem.first.norm_ratio,
                partial(problem.watch.look_within, problem.first),
            )
            problem.watch.look(problem.first, problem.x)
            for k, x in enumerate(_after(first, problem.x, 0.0, grid, accuracy, look)):
                error, now = tol * (grid[k] > 0), times == grid[k]
                if problem.intensity is not None:
                    light[:, k] = _read(first, problem.intensity, x, error)
                if not now.any():
                    continue
                y = problem.kick @ x
                if is_adjoint:
                    kicked[now] = y
                    found[1, now] = error * problem.gain + tol * norm(y) * abs(problem.row).max(
                        initial=0
                    )
                    continue
                values, errors = self._second_leg(second, y, grid[k], taus, tol)
                if isinstance(first, ScaledFlow) and isinstance(second, ScaledFlow):
                    # Where the kick cancels, the errors of ρ do not.
                    before = abs(problem.kick) @ np.maximum(first.units, abs(x))
                    gross, net = (second.envelope(v, grid[k], grid[k]) for v in (before, y))
                    errors *= 1 + (abs(problem.row) @ gross) / (abs(problem.row) @ net or 1)
                else:
                    errors += error * problem.gain
                found[0, now], found[1, now] = values, errors
            if is_adjoint:
                accuracy = tol / problem.second.norm_ratio
                for k, y in enumerate(
                    _after(second, problem.row.conj(), 0.0, taus, accuracy, None)
                ):
                    found[0, :, k] = kicked @ y.conj()
                self._watch_together(kicked, taus, tol)
        self.applications += first.applications + second.applications
        self.span = max(self.span, first.span, second.span)
        at = grid.searchsorted(moments).clip(max=len(grid) - 1)
        return Estimate(found[0], found[1].real), Estimate(*light.real[:, at])

    def _watch_together(self, kicked: np.ndarray, taus: np.ndarray, tol: float) -> None:
        """One run from a random mixture of the vectors shows whether any meets a cutoff."""
        problem = self._problem
        if not problem.second_watch.weights:
            return
        sizes = np.linalg.norm(kicked, axis=1)
        mixture = np.random.default_rng(0).uniform(1, 2, len(sizes)) / np.where(sizes, sizes, 1)
        flow = Flow.on(self._equation, problem.second, None, False, self._max_step)
        self._second_leg(flow, mixture @ kicked, 0.0, taus[-1:], tol)
        self.applications += flow.applications
