"""What an evolution returns."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from lfops.info import Info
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
        ``basis``, ``dimension``, ``applications``, ``steps``, and ``error``, the estimated error
        of the states in trace norm.
    """

    def __init__(
        self,
        times: np.ndarray,
        expect: dict[Any, np.ndarray],
        final_state: State | Callable[[], State],
        states: list[State] | None,
        info: Info,
    ) -> None:
        self.times, self.expect, self.states, self.info = times, expect, states, info
        self._final = final_state

    @cached_property
    def final_state(self) -> State:
        """The state at the last time. Sectors that no observable read are evolved only now."""
        return self._final if isinstance(self._final, State) else self._final()

    def __reduce__(self) -> tuple[object, ...]:
        return Evolution, (self.times, self.expect, self.final_state, self.states, self.info)

    def __repr__(self) -> str:
        lines = [
            f"Evolution over {len(self.times)} times from {self.times[0]:g} to {self.times[-1]:g}"
        ]
        for name, values in self.expect.items():
            is_scalar = values.ndim == 1 and values.dtype.kind in "iufc"
            lines.append(
                f"  {name!r}: " + (f"{values[0]:.6g} → {values[-1]:.6g}" if is_scalar else "…")
            )
        return "\n".join([*lines, f"  {self.info}"])
