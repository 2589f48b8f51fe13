"""Spectra over a finite time, from a filter at each frequency that is evolved along with ρ."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from lfops.assembly.matrices import build_kernel
from lfops.correlations.two_time import Computed, TwoTimeProblem
from lfops.evolution.flow import Flow
from lfops.evolution.scaled_flow import ScaledFlow
from lfops.integrators.step import Step
from lfops.kernels.base import Kernel
from lfops.krylov.base import norm

_STACKED_UNKNOWNS = 2**21  # in one evolution; more frequencies go in batches, to save memory
SIGNAL = 1e-4  # of the state's norm: the usual size of the integrals, to which tol refers


class Detectors:
    """ρ, then y_ω with dy/dt = (L − iω) y + op ρ, then ∫ Tr(op† y) dt, as one linear system."""

    is_real = False

    def __init__(
        self, kernels: Sequence[Any], setup: TwoTimeProblem, omegas: np.ndarray, duration: float
    ) -> None:
        self._kernels, self._turns = kernels, -1j * omegas
        self._setup, self._duration, self.applications = setup, duration, 0
        self.span = 0.0
        # Scaled so that the three parts are of one size, and share one tolerance.
        strengths = [duration * (x or 1) for x in (abs(setup.kick).max(), norm(setup.row))]
        self._kick, self._row = setup.kick / strengths[0], setup.row / strengths[1]
        self.unit, self._first = float(np.prod(strengths)), setup.first.dim
        self.strength = strengths[0]
        """The unit of y, as ``unit`` is that of the integrals."""
        self.shape = (self._first + len(omegas) * (setup.second.dim + 1),) * 2

    def absolute(self) -> "Detectors":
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

    def run(self, kind: type[Flow], ys: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The filters at the end, and the integrals. The filters start at ``ys``, or empty."""
        setup, first, count, largest = self._setup, self._first, len(self._turns), 0.0
        flow = kind(self, setup.problem.timeline, is_real=False)
        start = np.pad(setup.x + 0j, (0, flow.dim - first))
        start[first:-count] = 0 if ys is None else ys.ravel()

        def look(step: Step, t: float) -> None:
            nonlocal largest
            setup.watch.look_within(setup.first, step, t)
            if setup.second_watch.is_needed:
                weights = step.weights(step.end)
                ys = (weights @ step.basis[: len(weights), first:-count]).reshape(count, -1)
                y = ys[np.linalg.norm(ys, axis=1).argmax()]
                if largest := max(largest, norm(y)):
                    setup.second_watch.look(setup.second, y, size=largest)

        tol = SIGNAL * setup.problem.tol * norm(setup.x)
        x = flow.propagate(start, 0, self._duration, tol, look)
        self.applications += flow.applications * (1 + count)
        self.span = max(self.span, flow.span)
        return x[first:-count].reshape(count, -1), x[-count:]


def in_frame(setup: TwoTimeProblem, omegas: np.ndarray) -> tuple[list[Kernel], np.ndarray]:
    """The kernels of ρ and of the filters, and the frequencies, all less any common carrier."""
    polynomial, spaces = setup.problem.equation.polynomial, (setup.first, setup.second)
    first, second = map(setup.frame, spaces)
    if first is not None and second is not None and not first[1]:
        polynomial, omegas = second[0], omegas + second[1]
    return [build_kernel(polynomial, space) for space in spaces], omegas


def batches(count: int, dim: int) -> list[np.ndarray]:
    """The indices of the frequencies that are evolved together."""
    return np.array_split(np.arange(count), min(count, 1 + count * dim // _STACKED_UNKNOWNS))


def by_integration(setup: TwoTimeProblem, omegas: np.ndarray, duration: float) -> Computed:
    kernels, omegas = in_frame(setup, omegas)
    setup.watch.look(setup.first, setup.x)
    parts = batches(len(omegas), setup.second.dim)
    systems = [Detectors(kernels, setup, omegas[part], duration) for part in parts]
    for kind in (Flow, ScaledFlow):
        values = np.concatenate([system.run(kind)[1] for system in systems])
        if abs(values).max() > SIGNAL**2:
            break
    applications = sum(system.applications for system in systems)
    facts = {"coherent": 0.0, "applications": applications, "error": setup.problem.tol}
    return setup.computed(systems[0].unit * values, facts, span=systems[0].span)
