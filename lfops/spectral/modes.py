"""Eigenpairs, and the question that is put to each sector."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lfops.basis.subspace import Subspace
from lfops.krylov.base import EPS

EIGENVALUE_NOISE = 4 * EPS  # of ‖L‖; the least error of any eigenvalue, a few roundings
_TIED = 1e-11  # relative; a margin over the rounding between the real parts of a conjugate pair
_ZERO_ERRORS = 5  # a rate within this many of its estimated errors is zero; a margin
_LARGEST_ZERO = 1e-9  # of ‖L‖; however poor the estimate, a faster rate is never taken for zero

VectorPair = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Eigenmode:
    """``vectors()`` gives x and y with L x = λ x, y† L = λ y†, ‖x‖ = 1 and y† x = 1."""

    value: complex
    error: float
    decays: bool
    subspace: Subspace
    point: np.ndarray
    """One point of its sector."""
    vectors: Callable[[], VectorPair]
    quality: Callable[[], tuple[float, float]]
    """The residual ‖L x − λ x‖ and the condition number ‖y‖."""
    zero: float = 0.0
    """If it is undamped and the trace does not explain that: the rate that was counted as none."""

    def __getstate__(self) -> dict[str, object]:
        """With the two functions evaluated, since closures cannot be pickled."""
        return vars(self) | {
            "vectors": partial(tuple, self.vectors()),
            "quality": partial(tuple, self.quality()),
        }

    def turned(self, phases: Callable[[], np.ndarray | float]) -> "Eigenmode":
        """With both vectors multiplied by these, once they are asked for."""

        def vectors() -> VectorPair:
            (x, y), factors = self.vectors(), phases()
            return factors * x, factors * y

        return replace(self, vectors=vectors)

    def mirrored(self) -> "Eigenmode":
        """The Hermitian conjugate, which is a mode too if L keeps states Hermitian."""
        mirror, subspace = self.subspace.joint.mirror, self.subspace
        image = Subspace(subspace.joint, subspace.polytope.permuted(mirror))

        def vectors() -> VectorPair:
            index = subspace.index(image.points(np.arange(image.dim))[:, mirror])
            x, y = self.vectors()
            return x[index].conj(), y[index].conj()

        value = self.value.conjugate()
        return replace(self, value=value, subspace=image, point=self.point[mirror], vectors=vectors)


@dataclass(frozen=True)
class Query:
    """Up to ``count`` eigenvalues with the largest real parts, of those above ``cut``.

    For a gap, modes that do not decay are passed over, and neither vectors nor copies are needed.
    With ``near``, minus the distance from that point takes the place of the real part.
    """

    count: int
    cut: float
    is_gap: bool
    near: complex | None = None

    def score(self, values: Any) -> Any:
        return np.real(values) if self.near is None else -abs(values - self.near)

    def best_score(self, real_parts: np.ndarray) -> np.ndarray:
        """The most that an eigenvalue scores whose real part is no larger."""
        return real_parts if self.near is None else np.minimum(real_parts - self.near.real, 0)

    def level(self, real_parts: Sequence[float]) -> float:
        """The real part below which nothing is of interest, once these have been found."""
        if len(real_parts) < self.count:
            return self.cut
        return max(self.cut, sorted(real_parts)[-self.count])

    def best(self, modes: Sequence[Eigenmode]) -> list[Eigenmode]:
        """By falling real part; within its error, by rising frequency with the positive first."""
        rest = sorted(
            (m for m in modes if m.decays or not self.is_gap), key=lambda m: -self.score(m.value)
        )
        ordered: list[Eigenmode] = []
        while rest and len(ordered) < self.count:
            lead = self.score(rest[0].value)
            tied = sum(lead - self.score(m.value) <= _TIED * abs(lead) for m in rest)
            # Nine digits, so that rounding does not order the two of a conjugate pair.
            key = lambda m: (float(f"{abs(m.value.imag):.9g}"), -m.value.imag)  # noqa: E731
            ordered, rest = ordered + sorted(rest[:tied], key=key), rest[tied:]
        return ordered[: self.count]


def zero_rate(errors: np.ndarray, scale: float) -> np.ndarray:
    return np.minimum(_ZERO_ERRORS * errors, _LARGEST_ZERO * scale)


def snapped(values: np.ndarray, errors: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """The values with parts that cannot be told from zero set to it, and whether each decays."""
    floor = zero_rate(errors, scale)
    real = np.where(abs(values.real) <= floor, 0, values.real)
    return real + 1j * np.where(abs(values.imag) <= floor, 0, values.imag), real != 0
