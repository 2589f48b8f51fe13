"""Spectra over a finite time, from a filter at each frequency that is evolved along with ρ."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from lfops.assembly.matrices import build_kernel
from lfops.correlations.resolvent_spectrum import Computed
from lfops.correlations.two_time import TwoTimeProblem
from lfops.evolution.flow import Flow
from lfops.evolution.scaled_flow import ScaledFlow
from lfops.integrators.step import Step
from lfops.krylov.base import norm

_STACKED_UNKNOWNS = 2**21  # in one evolution; more frequencies go in batches, to save memory
_SIGNAL = 1e-4  # of the state's norm: the usual size of the integrals, to which tol refers


class _Detectors:
    """ρ, then y_ω with dy/dt = (L − iω) y + op ρ, then ∫ Tr(op† y) dt, as one linear system."""

    is_real = False

    def __init__(
        self, kernels: Sequence[Any], setup: TwoTimeProblem, omegas: np.ndarray, duration: float
    ) -> None:
        self._kernels, self._turns = kernels, -1j * omegas
        # Scaled so that the three parts are of one size, and share one tolerance.
        strengths = [duration * (x or 1) for x in (abs(setup.kick).max(), norm(setup.row))]
        self._kick, self._row = setup.kick / strengths[0], setup.row / strengths[1]
        self.unit, self._first = float(np.prod(strengths)), setup.first.dim
        self.shape = (self._first + len(omegas) * (setup.second.dim + 1),) * 2

    def absolute(self) -> "_Detectors":
        twin = copy.copy(self)
        twin._kernels = [kernel.absolute() for kernel in self._kernels]
        twin._kick, twin._row, twin._turns = abs(self._kick), abs(self._row), abs(self._turns)
        return twin

    def weights(self, dtype: Any, drives: np.ndarray | None = None) -> Any:
        return [kernel.weights(dtype, drives) for kernel in self._kernels]

    def apply(self, x: np.ndarray, out: np.ndarray, weights: Any) -> None:
        first, count = self._first, len(self._turns)
        ys, slopes = (v[first:-count].reshape(count, -1) for v in (x, out))
        self._kernels[0].apply(x[:first], out[:first], weights[0])
        for y, slope in zip(ys, slopes, strict=True):
            self._kernels[1].apply(y, slope, weights[1])
        slopes += self._kick @ x[:first] + self._turns[:, None] * ys
        out[-count:] = ys @ self._row


def by_integration(setup: TwoTimeProblem, omegas: np.ndarray, duration: float) -> Computed:
    equation, timeline, tol = setup.problem.equation, setup.problem.timeline, setup.problem.tol
    kernels = [
        build_kernel(equation.polynomial, subspace) for subspace in (setup.first, setup.second)
    ]
    batches = min(len(omegas), 1 + len(omegas) * setup.second.dim // _STACKED_UNKNOWNS)
    setup.watch.look(setup.first, setup.x)
    applications = 0

    def integrals(part: np.ndarray, kind: type[Flow]) -> tuple[np.ndarray, float]:
        nonlocal applications
        flow = kind(
            detectors := _Detectors(kernels, setup, part, duration), timeline, is_real=False
        )
        start, largest = np.pad(setup.x, (0, flow.dim - len(setup.x))), 0.0

        def look(step: Step, t: float) -> None:
            nonlocal largest
            setup.watch.look_within(setup.first, step, t)
            if setup.second_watch.weights:
                weights = step.weights(step.end)
                ys = weights @ step.basis[: len(weights), setup.first.dim : -len(part)]
                ys = ys.reshape(len(part), -1)
                y = ys[np.linalg.norm(ys, axis=1).argmax()]
                if largest := max(largest, norm(y)):
                    setup.second_watch.look(setup.second, y, size=largest)

        x = flow.propagate(start, 0, duration, _SIGNAL * tol * norm(start), look)
        applications += flow.applications * (1 + len(part))
        return x[-len(part) :], detectors.unit

    for kind in (Flow, ScaledFlow):
        parts, units = zip(
            *(integrals(part, kind) for part in np.array_split(omegas, batches)), strict=True
        )
        if abs(values := np.concatenate(parts)).max() > _SIGNAL**2:
            break
    return units[0] * values, setup.facts(1.0) | {
        "coherent": 0.0,
        "applications": applications,
        "error": tol,
    }
