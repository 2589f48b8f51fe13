"""Functions of L whose largest eigenvalues belong to its slowest modes."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lfops.errors import ConvergenceError
from lfops.integrators.exponential import Exponential
from lfops.kernels.vectors import combine
from lfops.krylov.base import TINY, norm
from lfops.linear.resolvent import Resolvent
from lfops.linear.sector_operator import SectorOperator

_FIRST_DURATION = 100  # over ‖L‖; a guess, which `sharpen` corrects
_LONGER = 5  # by which `sharpen` lengthens it; a guess, which affects only speed
_KRYLOV_SIZE = 40  # products in a step; a guess, which affects only speed
_STEP_TOL = 1e-13  # over the whole duration; a hundredth of `Transform.accuracy`
_LARGEST_LOG = 300  # the exponential of this can still be squared
_INVERSE_SHIFT = 1e-9  # of ‖L‖; keeps the inverse regular, and hardly crowds the slow modes
_LOOSEST_SOLVE = 1e-3  # relative residual, however far Arnoldi has converged; a margin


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

    def sharpen(self) -> bool:
        """Separate the slow modes further, if that is possible."""
        return False


class ExponentialTransform(Transform):
    """exp(τ L). It orders modes by decay rate alone, however fast they oscillate."""

    def __init__(self, matrix: Any, most_applications: float, duration: float | None = None):
        self.dim, self.dtype, self._matrix = matrix.dim, matrix.dtype, matrix
        self._most_applications = most_applications
        self.duration = duration or _FIRST_DURATION / matrix.scale
        self._integrator = Exponential(
            matrix.apply, self.dim, self.dtype, matrix.scale, _KRYLOV_SIZE
        )
        self._log_unit: float | None = None

    def __call__(self, x: np.ndarray) -> np.ndarray:
        x, t, log_size = x.copy(), 0.0, 0.0
        while t < self.duration:
            if self._matrix.applications > self._most_applications:
                raise Exhausted("the slow modes are too close together beside the fastest rate")
            step = self._integrator.step(x, t, self.duration, _STEP_TOL / self.duration)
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

    def sharpen(self) -> bool:
        self.duration, self._log_unit = _LONGER * self.duration, None
        return True


class Inverse(Transform):
    """(iω + s − L)⁻¹ for a rate equation, whose slowest mode is real (Perron-Frobenius)."""

    accuracy = 1e-9  # The solves are asked for no more.
    needs_proof = False

    def __init__(self, matrix: SectorOperator, frequency: float) -> None:
        self._offset = _INVERSE_SHIFT * matrix.scale
        self._resolvent = Resolvent(matrix, self._offset + 1j * frequency, matrix.dtype)
        self.dim, self.dtype = matrix.dim, self._resolvent.dtype

    def __call__(self, x: np.ndarray) -> np.ndarray:
        solution = self._resolvent.solve(
            x, min(self.accuracy / self.progress, _LOOSEST_SOLVE) * norm(x)
        )
        if not solution.converged:
            raise Exhausted("a linear solve failed")
        return -self._offset * solution.x

    def real_parts(self, moduli: np.ndarray) -> np.ndarray:
        return self._offset * (1 - 1 / moduli.clip(TINY))

    def modulus(self, real_part: float) -> float:
        return self._offset / (self._offset - min(real_part, 0))
