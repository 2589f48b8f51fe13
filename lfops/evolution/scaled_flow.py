"""An evolution in which every entry keeps its own digits, however small it is."""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from lfops.evolution.dense_maps import exponential_time
from lfops.evolution.flow import Flow
from lfops.integrators.step import Step
from lfops.kernels.vectors import combine
from lfops.krylov.base import norm
from lfops.krylov.dense import expm
from lfops.krylov.entrywise import envelope
from lfops.linear.costs import product_time

ACCURACY = 1e-12
"""Of each entry, in units of its envelope, over a whole run."""
_FALL = 1e-3  # of an entry within one step, which loses as many of its digits
_GROWTH = 4  # of a step over the last, so that its envelope is still close
_EXPONENTIALS = 20  # in a dense step besides its outputs, if it is shortened and watched
_PRODUCTS = 5  # for each unit of ‖L‖ t in explicit steps, with those for the envelope; roughly
_SMALLEST = 1e-290  # a unit whose reciprocal, times a rate, does not overflow


class ScaledFlow(Flow):
    """Each step is taken in units of the vector's envelope, down to ``depth`` of its largest entry.

    Its error is `ACCURACY` whatever tolerance is passed. Steps are explicit, but for the dense
    exponentials of a small, constant L.
    """

    depth = 1e-60  # enough for two photons out of 1e-25
    units: np.ndarray
    """The envelope during the last step."""
    _length = math.inf
    _span = 0.0
    _began = math.inf

    @cached_property
    def _absolute(self) -> Any:
        return self.kernel.absolute()

    def _apply(self, weights: Any, x: np.ndarray, out: np.ndarray) -> None:
        super()._apply(weights, x * self.units, out)
        out /= self.units

    def envelope(self, x: np.ndarray, s: float, stop: float) -> np.ndarray:
        """That of x, under the largest coefficients from s to ``stop`` within one panel."""
        drives, panel = None, self._panel_at(s)
        if self._timeline is not None:
            times = np.array([panel.inside(t) for t in np.linspace(s, stop, _GROWTH)])
            drives = abs(self._timeline.values(-times if self._adjoint else times)).max(axis=0)
        weights = self._absolute.weights(float, drives)

        def sizes(d: np.ndarray) -> np.ndarray:
            self._absolute.apply(d, out := np.empty_like(d), weights)
            return out

        return envelope(sizes, x, max(self.depth * abs(x).max(initial=0), _SMALLEST))

    def _prefers_dense(self, duration: float, outputs: int) -> bool:
        if self._small is None or self._timeline is not None:
            return False
        price = (_EXPONENTIALS + outputs) * exponential_time(self.dim, self.dtype is float)
        product = product_time(self.dim, np.dtype(self.dtype).itemsize)
        return price < _PRODUCTS * self._scale * duration * product

    def _dense_step(self, y: np.ndarray, s: float, stop: float) -> Step:
        matrix = self.kernel.assembled(self.kernel.weights(self.dtype)).toarray()
        matrix *= self.units / self.units[:, None]
        self.integrator = "dense exponential"
        self.rounding += self._scale * (stop - s)
        weights = lru_cache(1)(lambda t: expm(matrix * (t - s)) @ y)
        return Step(stop, np.eye(self.dim, dtype=self.dtype), weights, 0.0)

    def step(
        self, x: np.ndarray, s: float, stop: float, rate: float, outputs: np.ndarray | None = None
    ) -> Step:
        self._span, self._rational = max(self._span, stop - s), None
        panel = self._panel_at(s)
        self._began = min(self._began, s)
        far = min(stop, s + _GROWTH * (s - self._began))
        within = 0 if outputs is None else int((outputs < far).sum())
        is_dense = self._prefers_dense(far - s, within)
        stop = far if is_dense else min(stop, s + _GROWTH * self._length, panel.end)
        self.units = self.envelope(x, s, stop)
        y = x / self.units
        if is_dense:
            step = self._dense_step(y.copy(), s, stop)
        else:
            step = super().step(y, s, stop, ACCURACY * norm(y) / self._span)
        end = step.end
        step.weights((s + end) / 2)  # Completes the basis of a Runge-Kutta step.
        while True:
            combine(step.basis, step.weights(end), y)
            is_kept = (self.envelope(y * self.units, s, stop) >= _FALL * self.units).all()
            if is_kept or (s + end) / 2 == s:
                break
            end = (s + end) / 2
        self._length = end - s if end < stop else max(end - s, min(self._length, self._span))
        basis = step.basis * self.units
        return step._replace(end=end, basis=basis, error=ACCURACY * (end - s) / self._span)
