"""What the solvers return."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lfops.operators.expression import Operator
from lfops.operators.supervector import Supervector
from lfops.runtime.info import Curve, Info
from lfops.states.state import State


class Evolution:
    """The result of `evolve`.

    Attributes
    ----------
    times
        The output times.
    expect
        For each observable's name, its values at those times; real for a Hermitian operator.
    states
        The state at each time if ``store_states`` was set, and otherwise None.
    info
        ``method``, ``basis``, ``dimension``, ``applications``, ``steps``, and ``error``, the
        estimated error of the states in trace norm. An approximate method sets ``approximate``.
    stderr
        The standard errors of ``expect`` from a stochastic evolution, and otherwise None.
    """

    def __init__(
        self,
        times: np.ndarray,
        expect: dict[Any, np.ndarray],
        final_state: State | Callable[[], State],
        states: list[State] | None,
        info: Info,
        stderr: dict[Any, np.ndarray] | None = None,
    ) -> None:
        self.times, self.expect, self.states, self.info = times, expect, states, info
        self._final, self.stderr = final_state, stderr

    @cached_property
    def final_state(self) -> State:
        """The state at the last time. Sectors that no observable read are evolved only now."""
        return self._final() if callable(self._final) else self._final

    def __reduce__(self) -> tuple[object, ...]:
        return Evolution, (
            self.times,
            self.expect,
            self.final_state,
            self.states,
            self.info,
            self.stderr,
        )

    def __repr__(self) -> str:
        span = f" from {self.times[0]:g} to {self.times[-1]:g}" if len(self.times) else ""
        is_approximate = self.info.get("approximate")
        kind = f"Approximate evolution ({self.info.method})" if is_approximate else "Evolution"
        lines = [f"{kind} over {len(self.times)} times{span}"]
        for name, values in self.expect.items():
            is_scalar = values.ndim == 1 and len(values) and values.dtype.kind in "iufc"
            lines.append(
                f"  {name!r}: " + (f"{values[0]:.6g} → {values[-1]:.6g}" if is_scalar else "…")
            )
        return "\n".join([*lines, f"  {self.info}"])


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The result of `spectrum`. Each array has an entry for each eigenvalue.

    Attributes
    ----------
    eigenvalues
        By falling real part.
    errors
        Their estimated absolute errors.
    residuals, condition_numbers
        ‖Lx − λx‖ and ‖y‖, for right and left vectors with ‖x‖ = 1 and y†x = 1.
    charges, sectors
        The operators Q that generate L's phase symmetries, and for each mode X the tuple of q in
        [Q, X] = q X.
    modes
        The right eigenmodes, as `State` objects: of unit trace if they have one, else unit norm.
    left_modes
        Supervectors with ``expect(left_modes[i], modes[j])`` = δ_ij.
    info
        ``method``, ``sectors_solved``, ``sectors_bounded`` (ruled out by a bound), and ``assumed``:
        None, or what was taken for granted about the rest.
    """

    eigenvalues: np.ndarray
    errors: np.ndarray
    residuals: np.ndarray
    condition_numbers: np.ndarray
    charges: list[Operator]
    sectors: list[tuple[int, ...]]
    modes: list[State]
    left_modes: list[Supervector]
    info: Info

    def __repr__(self) -> str:
        rows = zip(self.eigenvalues, self.errors, self.sectors, strict=True)
        lines = [f"  {value:.8g} ± {error:.0e}, sector {sector}" for value, error, sector in rows]
        return "\n".join([f"Spectrum with charges {self.charges}", *lines, f"  {self.info}"])


class Gap(float):
    """The result of `gap`: a float whose ``info`` says how it was found, and in which sector."""

    info: Info

    def __new__(cls, value: float, info: Any = None) -> "Gap":
        rate = super().__new__(cls, value)
        rate.info = info
        return rate


class EmissionSpectrum(Curve):
    """S(ω) as an array, with the weight of the elastic line set apart as ``coherent``."""

    @property
    def coherent(self) -> float:
        """The full spectrum is this array plus 2π · coherent · δ(ω)."""
        return self.info.coherent
