"""Tr[A U(t+τ, t) B ρ(t) C] on a grid, with an error for each value."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lfops.kernels.threads import serial_blas
from lfops.krylov.base import norm
from lfops.krylov.timeline import Timeline
from lfops.solvers import scaled_flow
from lfops.solvers.flow import Flow, Look
from lfops.solvers.legs import Legs
from lfops.solvers.model import Model
from lfops.solvers.scaled_flow import ScaledFlow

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
        self, model: Model, legs: Legs, timeline: Timeline | None, max_step: float | None
    ) -> None:
        self._model, self._legs, self._timeline, self._max_step = model, legs, timeline, max_step
        self.applications, self.span = 0, 0.0

    def _second_leg(
        self, flow: Flow, kicked: np.ndarray, start: float, taus: np.ndarray, tol: float
    ) -> np.ndarray:
        legs, size = self._legs, norm(kicked)
        vectors = _after(
            flow, kicked, start, taus, tol / legs.second.norm_ratio, legs.look_after(kicked)
        )
        pairs = zip(taus, vectors, strict=True)
        return np.array([_read(flow, legs.row, y, tol * size * (tau > 0)) for tau, y in pairs]).T

    def __call__(
        self, times: np.ndarray, taus: np.ndarray, tol: float, depth: float | None = None
    ) -> tuple[Estimate, Estimate]:
        """The correlation, with a row for each t; and the intensity at t and then at each t + τ.

        With a ``depth``, entries down to that share of the largest keep their own digits.
        """
        model, legs = self._model, self._legs
        moments = np.add.outer(times, np.append(0, taus))
        # The state is followed to the very end only if an intensity or a cutoff needs that.
        last = moments if legs.intensity is not None else moments[-1, -1]
        grid = (
            np.union1d(times, last) if legs.intensity is not None or legs.watch.weights else times
        )
        is_adjoint = 1 < len(times) <= _MOST_STORED / (16 * legs.second.dim + 1)
        is_adjoint &= not model.is_driven and depth is None
        flows = [Flow.on, ScaledFlow.on][depth is not None]
        found = np.zeros((2, len(times), len(taus)), complex)
        light = np.zeros((2, len(grid)), complex)
        with serial_blas():
            first = flows(model, legs.first, self._timeline, legs.is_real, self._max_step)
            make = partial(flows, model, legs.second, self._timeline, first.dtype is float)
            second = make(self._max_step, adjoint=is_adjoint)
            if depth is not None:
                first.depth = second.depth = depth  # type: ignore[attr-defined]
            kicked = np.zeros((len(times) * is_adjoint, legs.second.dim), complex)
            accuracy, look = (
                tol / legs.first.norm_ratio,
                partial(legs.watch.look_within, legs.first),
            )
            legs.watch.look(legs.first, legs.x)
            for k, x in enumerate(_after(first, legs.x, 0.0, grid, accuracy, look)):
                error, now = tol * (grid[k] > 0), times == grid[k]
                if legs.intensity is not None:
                    light[:, k] = _read(first, legs.intensity, x, error)
                if not now.any():
                    continue
                y = legs.kick @ x
                if is_adjoint:
                    kicked[now] = y
                    found[1, now] = error * legs.gain + tol * norm(y) * abs(legs.row).max(initial=0)
                    continue
                values, errors = self._second_leg(second, y, grid[k], taus, tol)
                if isinstance(first, ScaledFlow) and isinstance(second, ScaledFlow):
                    # Where the kick cancels, the errors of ρ do not.
                    before = abs(legs.kick) @ np.maximum(first.units, abs(x))
                    gross, net = (second.envelope(v, grid[k], grid[k]) for v in (before, y))
                    errors *= 1 + (abs(legs.row) @ gross) / (abs(legs.row) @ net or 1)
                else:
                    errors += error * legs.gain
                found[0, now], found[1, now] = values, errors
            if is_adjoint:
                accuracy = tol / legs.second.norm_ratio
                for k, y in enumerate(_after(second, legs.row.conj(), 0.0, taus, accuracy, None)):
                    found[0, :, k] = kicked @ y.conj()
                self._watch_together(kicked, taus, tol)
        self.applications += first.applications + second.applications
        self.span = max(self.span, first.span, second.span)
        at = grid.searchsorted(moments).clip(max=len(grid) - 1)
        return Estimate(found[0], found[1].real), Estimate(*light.real[:, at])

    def _watch_together(self, kicked: np.ndarray, taus: np.ndarray, tol: float) -> None:
        """One run from a random mixture of the vectors shows whether any meets a cutoff."""
        legs = self._legs
        if not legs.second_watch.weights:
            return
        sizes = np.linalg.norm(kicked, axis=1)
        mixture = np.random.default_rng(0).uniform(1, 2, len(sizes)) / np.where(sizes, sizes, 1)
        flow = Flow.on(self._model, legs.second, None, False, self._max_step)
        self._second_leg(flow, mixture @ kicked, 0.0, taus[-1:], tol)
        self.applications += flow.applications
