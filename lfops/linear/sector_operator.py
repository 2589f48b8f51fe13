"""L on one subspace, with the scales on which its products are judged."""

from functools import cached_property
from typing import Any

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.assembly.matrices import build_kernel
from lfops.basis.subspace import Subspace
from lfops.krylov.base import EPS, estimate_norm, noise, norm
from lfops.linear.preconditioners import Preconditioners
from lfops.runtime.progress import tick

_ABOVE_NOISE = 10  # times its own rounding; a smaller L is a sum of terms that cancel (a margin)


class SectorOperator:
    """L, or its conjugate transpose, on a subspace; counts its applications."""

    def __init__(
        self,
        polynomial: Polynomial,
        subspace: Subspace,
        method: str = "gmres",
        budget: float | None = None,
        adjoint: bool = False,
    ) -> None:
        self.polynomial, self.subspace, self.adjoint = polynomial, subspace, adjoint
        self.method, self.budget = method, budget
        self.kernel = build_kernel(polynomial, subspace, adjoint=adjoint)
        self.dim, self.applications = subspace.dim, 0
        self.dtype: Any = float if self.kernel.is_real else complex
        self._weights = {"f": self.kernel.weights(float), "c": self.kernel.weights(complex)}

    def apply(self, x: np.ndarray, out: np.ndarray) -> None:
        self.applications += 1
        tick()
        self.kernel.apply(x, out, self._weights[x.dtype.kind])

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        x = np.ascontiguousarray(x, np.result_type(x, self.dtype))
        self.apply(x, out := np.empty_like(x))
        return out

    @cached_property
    def scale(self) -> float:
        """The order of ‖L‖, against which every threshold is set."""
        scale = estimate_norm(self.apply, self.dim, self.dtype)
        return scale if scale > _ABOVE_NOISE * self._noise else 0.0

    @cached_property
    def _noise(self) -> float:
        return max(norm(self.rounding(noise(self.dim, self.dtype), seed)) for seed in range(2))

    @cached_property
    def preconditioners(self) -> Preconditioners:
        return Preconditioners(self.polynomial, self.subspace, self.kernel, self.adjoint)

    @cached_property
    def _absolute(self) -> Any:
        return self.kernel.absolute()

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """|L| |x|, term by term."""
        self._absolute.apply(abs(x), out := np.empty(self.dim), self._absolute.weights(float))
        return out

    def rounding(self, x: np.ndarray, seed: int = 0) -> np.ndarray:
        """A vector like the rounding error of L x: the same terms, too uneven to cancel."""
        # The signs have a seed apart from x's, and the weights are distinct and of order one.
        x = x * np.sign(noise(self.dim, self.dtype, seed + 100).real).astype(self.dtype)
        weights, out = self._weights[x.dtype.kind], np.empty_like(x)
        spread = np.linspace(0.6, 1.6, len(weights)) * (-1) ** np.arange(len(weights))
        self.kernel.apply(x, out, EPS * weights * np.random.default_rng(seed).permutation(spread))
        return out

    @cached_property
    def floor(self) -> float:
        """The rounding error of L x for a unit vector x, to its order."""
        return max(EPS * self.scale, self._noise)
