"""Functions of L whose largest eigenvalues belong to its slowest modes."""

import math
from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import numpy as np

from lfops.errors import ConvergenceError
from lfops.integrators.exponential import Exponential
from lfops.kernels.vectors import combine
from lfops.krylov.base import TINY, Apply, noise
from lfops.linear.sector_operator import Lightest

_FIRST_DURATION = 100  # over ‖L‖; a guess, which `sharpen` corrects
_LONGER = 5  # by which `sharpen` lengthens it; a guess, which affects only speed
_KRYLOV_SIZE = 40  # products in a step; a guess, which affects only speed
_STEP_SHARE = 0.01  # of `Transform.accuracy`, for the error over the whole duration
_LARGEST_LOG = 300  # the exponential of this can still be squared
_LOOSEST_STEP = 1e-6  # however far Arnoldi has converged; a margin
_CENTRINGS = 2  # evolutions that find the largest Re λ; the first only sheds the fast modes


class Exhausted(ConvergenceError):
    """A transform has used up the work that it was allowed."""


class Transform(ABC):
    """T, with |μ| rising with Re λ among the modes that are sought."""

    dim: int
    dtype: Any
    most = 40
    """The size of Arnoldi basis beyond which it is better to `sharpen`."""
    accuracy = 1e-11
    """The relative Ritz residual that is worth reaching."""
    needs_proof = True
    """Whether a slower mode could hide behind a converged one."""

    progress = 1.0
    """The leading Ritz residual so far. Later products may be that much less accurate."""

    @abstractmethod
    def __call__(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def real_parts(self, moduli: np.ndarray) -> np.ndarray:
        """Re λ, given |μ|."""

    @abstractmethod
    def modulus(self, real_part: float) -> float: ...

    def rates(self, values: np.ndarray) -> np.ndarray:
        """Re λ, given eigenvalues of the operator that this is a function of."""
        return values.real

    def outward(self, rows: np.ndarray) -> np.ndarray:
        """Its own vectors, as those of L."""
        return rows

    def sharpen(self) -> bool:
        """Separate the slow modes further, if that is possible."""
        return False


def _shifted(apply: Apply, shift: float, x: np.ndarray, out: np.ndarray) -> None:
    apply(x, out)
    combine(x[None], np.array([-shift]), out, 1.0)


class ExponentialTransform(Transform):
    """exp(τ L). It orders modes by decay rate alone, however fast they oscillate."""

    _shift = 0.0

    def __init__(self, matrix: Any, most_applications: float, duration: float | None = None):
        self.dim, self.dtype, self._matrix = matrix.dim, matrix.dtype, matrix
        self._most_applications = most_applications
        self.duration = duration or _FIRST_DURATION / matrix.scale
        self._integrator = Exponential(
            matrix.apply, self.dim, self.dtype, matrix.scale, _KRYLOV_SIZE
        )
        self._log_unit: float | None = None

    def centred(self) -> "ExponentialTransform":
        """Itself, stepping with L less about its largest Re λ, for an L without a steady state.

        A step's error is relative to its start, so it would swamp a vector that shrinks quickly.
        """
        x = noise(self.dim, self.dtype)
        for _ in range(_CENTRINGS):
            x = self(x)
            self._shift, self._log_unit = (self._log_unit or 0) / self.duration, None
            apply = partial(_shifted, self._matrix.apply, self._shift)
            scale = self._matrix.scale
            self._integrator = Exponential(apply, self.dim, self.dtype, scale, _KRYLOV_SIZE)
        return self

    def __call__(self, x: np.ndarray) -> np.ndarray:
        x, t, log_size = x.copy(), 0.0, self._shift * self.duration
        tol = min(_STEP_SHARE * self.accuracy / self.progress, _LOOSEST_STEP)
        while t < self.duration:
            if self._matrix.applications > self._most_applications:
                raise Exhausted("the slow modes are too close together beside the fastest rate")
            step = self._integrator.step(x, t, self.duration, tol / self.duration)
            size = combine(step.basis, step.weights(t := step.end), x)
            if not size:
                return x
            x /= size
            log_size += math.log(size)
        # A constant factor keeps a sector that decays quickly within floating-point range.
        if self._log_unit is None:
            self._log_unit = log_size
        return x * math.exp(min(log_size - self._log_unit, _LARGEST_LOG))

    def real_parts(self, moduli: np.ndarray) -> np.ndarray:
        return (np.log(moduli.clip(TINY)) + (self._log_unit or 0)) / self.duration

    def modulus(self, real_part: float) -> float:
        return math.exp(min(real_part * self.duration - (self._log_unit or 0), _LARGEST_LOG))

    def outward(self, rows: np.ndarray) -> np.ndarray:
        return self._matrix.outward(rows) if isinstance(self._matrix, Lightest) else rows

    def sharpen(self) -> bool:
        self.duration, self._log_unit = _LONGER * self.duration, None
        return True
