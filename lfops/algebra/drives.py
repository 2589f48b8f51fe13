"""Scalar functions of time that multiply terms."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from operator import length_hint
from typing import Any

import numpy as np

from lfops.errors import warn
from lfops.runtime.checks import ROUNDING

_UNDERSHOOT = 1e-9  # of a rate's peak; a margin for rounding where the rate touches zero
_PLAIN = {float, int, bool, complex, np.float64, np.complex128}  # need no conversion one by one


@dataclass(frozen=True, eq=False)
class Drive:
    """f(t) or its conjugate. A rate has to be real, and should not be negative."""

    function: Callable[[float], Any]
    conjugated: bool = False
    is_rate: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                f"a coefficient must be a function of time, got {type(self.function).__name__}; "
                "for an array of samples use lfops.sampled(times, values)"
            )

    @property
    def key(self) -> tuple[int, bool, bool]:
        return id(self.function), self.conjugated, self.is_rate

    @property
    def name(self) -> str:
        name = getattr(self.function, "__name__", "f")
        return name if name.isidentifier() else "f"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Drive) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def conjugate(self) -> "Drive":
        return self if self.is_rate else replace(self, conjugated=not self.conjugated)

    def sample(self, times: Sequence[float] | np.ndarray) -> np.ndarray:
        """The values at some times. The function is called with one float at a time."""
        moments = np.asarray(times, float).tolist()
        remaining = iter(moments)
        try:
            found = list(map(self.function, remaining))
            if not set(map(type, found)) <= _PLAIN:
                found = list(map(complex, remaining := iter(found)))
        except Exception as error:
            t = moments[-1 - length_hint(remaining)]
            raise ValueError(
                f"the coefficient {self.name}(t) failed at t = {t:.12g}: {error!r}"
            ) from error
        values = np.array(found).astype(complex)
        if not (fine := np.isfinite(values)).all():
            t = times[int(fine.argmin())]
            raise ValueError(f"the coefficient {self.name}(t) is NaN or infinite at t = {t:.12g}")
        if not self.is_rate:
            return values.conj() if self.conjugated else values
        if not (fine := abs(values.imag) <= ROUNDING * abs(values)).all():
            raise ValueError(
                f"the rate {self.name}(t) is not real at t = {times[int(fine.argmin())]:.12g}"
            )
        return values.real


Drives = tuple[Drive, ...]


def in_order(drives: Iterable[Drive]) -> Drives:
    """Commuting factors in one standard order."""
    return tuple(sorted(drives, key=lambda drive: drive.key))


def evaluate(drives: Drives, t: float) -> complex:
    """The product of the factors at time t."""
    value = 1 + 0j
    for drive in drives:
        value *= complex(drive.sample([t])[0])
    return value


def warn_if_negative(drives: Iterable[Drive], times: np.ndarray) -> None:
    """Warn once for each rate that falls below zero at one of the times."""
    for rate in (drive for drive in drives if drive.is_rate):
        values = rate.sample(times)
        if values.min() < -_UNDERSHOOT * values.max():
            warn(
                f"the rate {rate.name}(t) is negative at t = {times[values.argmin()]:g}; "
                "the state may not stay positive"
            )
