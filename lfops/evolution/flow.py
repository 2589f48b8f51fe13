"""The equation of motion on one subspace, with the right integrator for each stretch of time."""

import math
import weakref
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from typing import Any, Self

import numpy as np

from lfops.algebra.sites import Oscillator
from lfops.basis.half import Half
from lfops.basis.subspace import Subspace
from lfops.blockwise.bath_watch import has_doubtful_lines
from lfops.evolution.rotating_frame import Phases, frame_for
from lfops.evolution.small_sector import SMALL, SMALL_DRIVEN, ConstantSector, DrivenSector
from lfops.evolution.stiff import RationalSteps
from lfops.integrators import runge_kutta
from lfops.integrators.exponential import Exponential
from lfops.integrators.panels import Panel
from lfops.integrators.step import Step
from lfops.integrators.timeline import Timeline
from lfops.kernels.vectors import combine
from lfops.krylov.base import estimate_norm
from lfops.linear.sector_operator import SectorOperator
from lfops.problem.problem import Problem
from lfops.runtime import memory

TIGHTEST = 1e-13
"""The smallest relative tolerance that is still above the rounding of a step."""
_FEWEST, _USUAL, _MOST = 16, 24, 48
"""Vectors in a Krylov step. Fewer need many more products, and more save hardly any."""
_PREFERRED_BYTES = 2**28  # for the basis; larger problems keep to the usual size
_LARGE_BYTES = 2**33  # for the basis; past this, fewer vectors save gigabytes for a little time
_SHORT = 2**20  # bytes; a basis of such vectors always fits, and asking costs a millisecond
_FREE_SHARE = 0.6  # of the free memory; the rest is for the observables and a moving window
_KRYLOV = "Krylov exponential"
_ALWAYS = Panel(-math.inf, math.inf, np.ones(1))
BYTES_PER_POINT = 8 * (runge_kutta.VECTORS + 6)
"""The least that an evolution needs, in real arithmetic: the stages, the state and the tables."""

Look = Callable[[Step, float], None] | None
"""Is shown each step, with the time at which it starts."""


class Flow:
    """dx/dt = L(t) x. The adjoint flow, dy/ds = L(−s)† y, runs backwards as s = −t rises."""

    def __init__(
        self,
        kernel: Any,
        timeline: Timeline | None,
        is_real: bool,
        max_step: float | None = None,
        adjoint: bool = False,
    ) -> None:
        self.kernel, self.dim, self._timeline = kernel, kernel.shape[0], timeline
        tiling = timeline.tiling if timeline else None
        self._tiling = tiling.reversed() if tiling is not None and adjoint else tiling
        self._adjoint, self._max_step = adjoint, max_step or math.inf
        is_real = is_real and kernel.is_real and (timeline is None or timeline.is_real)
        self.dtype: Any = float if is_real else complex
        memory.require(BYTES_PER_POINT * (2 - is_real) * self.dim, f"Evolving {self.dim} unknowns")
        self.applications = 0
        self.integrator = ""
        """The name of the one that took the last step."""
        self.rounding = 0.0
        """∫ ‖L‖ dt over the steps taken: times ε, the relative error that rounding can add."""
        self.span = 0.0
        """The largest share of that in any one call of `through`."""
        self._panel = Panel(-math.inf, math.inf, None)
        self._integrator: Exponential | runge_kutta.RungeKutta | None = None
        self._scale = 0.0
        self._rational: RationalSteps | None = None
        self._phases: Phases | None = None
        self._small: Callable[[], ConstantSector | DrivenSector] | None = None
        self._half: Half | None = None

    @classmethod
    def on(cls, problem: Problem, subspace: Subspace, is_real: bool, adjoint: bool = False) -> Self:
        subspace.require(BYTES_PER_POINT, "The evolution")
        polynomial, kernel, phases = frame_for(problem, subspace, adjoint)
        flow = cls(kernel, problem.timeline, is_real and phases is None, problem.max_step, adjoint)
        flow._phases = phases
        if isinstance(subspace, Half):
            flow._half = subspace
            kernel.leave(subspace.ghosts[0])
        elif 0 < flow.dim <= (SMALL_DRIVEN if problem.timeline else SMALL * (not problem.max_step)):
            is_watched = any(isinstance(site, Oscillator) for site in subspace.joint.sites)
            is_watched = is_watched or has_doubtful_lines(subspace)
            given: Any = kernel, flow.dtype, is_watched
            if problem.timeline is not None:
                given += problem.timeline, flow._tiling, adjoint, flow._max_step
            kind: Any = DrivenSector if problem.timeline else ConstantSector
            flow._small = cache(partial(kind, *given))
        if problem.timeline is None:
            flow._rational = RationalSteps(
                partial(SectorOperator, polynomial, subspace.whole, adjoint=adjoint), subspace
            )
        return flow

    @property
    def is_plain(self) -> bool:
        """Whether the bases of its steps are in the user's frame."""
        return self._phases is None

    def vector(self, step: Step, start: float, t: float, out: np.ndarray) -> None:
        """x(t), within a step that began at ``start``. The basis gives only its populations."""
        combine(step.basis, step.weights(t), out)
        if self._phases is not None:
            self._phases.turn(out, t - start)
        if self._half is not None:
            self._half.mend(out)

    def _apply(self, weights: Any, x: np.ndarray, out: np.ndarray) -> None:
        self.applications += 1
        self.kernel.apply(x.view(self.dtype), out := out.view(self.dtype), weights)
        if self._half is not None:
            self._half.reflect(out)

    def _weights(self, drives: np.ndarray) -> list[Any]:
        if self.dtype is float and drives.imag.any():
            raise ValueError(
                "a coefficient is complex only for an instant; mark it with breakpoints"
            )
        return [
            self.kernel.weights(self.dtype, row)
            for row in (drives.conj() if self._adjoint else drives)
        ]

    def _weights_at(self, times: np.ndarray) -> list[Any]:
        assert self._timeline is not None
        times = times.clip(
            self._panel.inside(self._panel.start), self._panel.inside(self._panel.end)
        )
        return self._weights(self._timeline.values(-times if self._adjoint else times))

    @cached_property
    def _krylov_size(self) -> int:
        vector = self.dim * np.dtype(self.dtype).itemsize + 1
        size = min(_MOST, max(_USUAL, _PREFERRED_BYTES // vector))
        if vector > _SHORT:
            room = min(_LARGE_BYTES, _FREE_SHARE * memory.free_bytes())
            size = max(_FEWEST, min(size, int(room / vector) - 1))
        return size

    def _enter(self, panel: Panel) -> None:
        self._panel = panel
        # A reference cycle would keep the workspace alive until the next garbage collection.
        dim, me = self.dim, weakref.proxy(self)
        if panel.constant is None:
            if not isinstance(self._integrator, runge_kutta.RungeKutta):
                self._integrator = None  # Frees one workspace before the other is made.
                self._integrator = runge_kutta.RungeKutta(
                    partial(Flow._weights_at, me), partial(type(self)._apply, me), dim, self.dtype
                )
            return
        self._integrator = None
        apply = partial(type(self)._apply, me, self._weights(panel.constant[None])[0])
        dtype = self.dtype
        if self._half is not None:  # Only real combinations are Hermitian.
            dim, dtype = dim * np.dtype(dtype).itemsize // 8, float
        self._scale = estimate_norm(apply, dim, dtype)
        self._integrator = Exponential(apply, dim, dtype, self._scale, self._krylov_size)

    def _panel_at(self, s: float) -> Panel:
        """In the flow's own time."""
        return _ALWAYS if self._tiling is None else self._tiling[self._tiling.index(s)]

    def step(
        self, x: np.ndarray, s: float, stop: float, rate: float, outputs: np.ndarray | None = None
    ) -> Step:
        """One step towards ``stop``, with a 2-norm error of at most ``rate`` in unit time.

        With ``outputs``, which lie after s and end at ``stop``, it need give x at no other times.
        """
        small = self._small() if self._small and outputs is not None else None
        found: Any = stop
        if small is not None and outputs is not None:
            products, span = small.applications, small.span
            found = small.step(x, s, stop, rate, outputs)
            self.applications += small.applications - products
            self.rounding += small.span - span
        if isinstance(found, tuple):
            step, self.integrator = found
        else:
            before, step = self.applications, self._matrix_free_step(x, s, found, rate)
            if small is not None and self.integrator == _KRYLOV:
                small.note(self.applications - before, step.end - s)
        if self._phases is not None:
            self.rounding += abs(self._phases.rates).max(initial=0) * (step.end - s)
        return step  # type: ignore[no-any-return]

    def _matrix_free_step(self, x: np.ndarray, s: float, stop: float, rate: float) -> Step:
        if (panel := self._panel_at(s))[:2] != self._panel[:2] or self._integrator is None:
            self._enter(panel)
        assert self._integrator is not None
        stop, step, rational = min(stop, panel.end, s + self._max_step), None, self._rational
        if rational is not None:
            before = rational.applications
            step = rational.step(x, s, stop, rate)
            self.applications += rational.applications - before
        kind = "Runge-Kutta" if panel.constant is None else _KRYLOV
        self.integrator = kind if step is None else "rational Krylov"
        if step is None:
            before = self.applications
            if self._half is not None and panel.constant is not None:
                step = self._integrator.step(x.view(float), s, stop, rate)
                step = step._replace(basis=step.basis.view(self.dtype))
            else:
                step = self._integrator.step(x, s, stop, rate)
            if rational is not None:
                rational.note(self.applications - before, step.end - s)
        if self._panel.constant is None:
            return step._replace(is_long=False)
        self.rounding += self._scale * (step.end - s)
        return step

    def through(
        self, x: np.ndarray, times: np.ndarray, tol: float, look: Look = None
    ) -> Iterator[np.ndarray]:
        """The vector at each time, starting with x at the first. One buffer serves for all."""
        x, t, k = x.astype(self.dtype), times[0], 0
        rate = tol / (times[-1] - t) if times[-1] > t else 0.0
        step, start, began = None, t, self.rounding
        while k < len(times):
            if times[k] <= t:
                if step is not None:
                    self.vector(step, start, times[k], x)
                yield x
                k += 1
                continue
            if step is not None:
                self.vector(step, start, t, x)
            step, start = self.step(x, t, times[-1], rate, times[k:]), t
            if look is not None:
                look(step, t)
            t, self.span = step.end, max(self.span, self.rounding - began)

    def propagate(
        self, x: np.ndarray, start: float, stop: float, tol: float, look: Look = None
    ) -> np.ndarray:
        """A new vector: x carried from start to stop, with a 2-norm error of at most tol."""
        *_, result = self.through(x, np.array([start, stop]), tol, look)
        return result
