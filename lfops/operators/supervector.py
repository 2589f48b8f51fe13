"""An operator as numbers: a linear function of the state."""

import numpy as np

from lfops.algebra.sites import Site
from lfops.operators.space import Space
from lfops.spaces.region import Region
from lfops.states.matching import onto
from lfops.states.state import State, fits, vector_of


class Supervector:
    """An observable in the Heisenberg picture, or a left eigenmode. `expect` evaluates it.

    Attributes
    ----------
    subsystems
        The ensembles and modes that it acts on.
    """

    def __init__(self, region: Region, row: np.ndarray, within: Space | None = None) -> None:
        self._region, self._row, self._within = region, row, within
        self.subsystems: tuple[Site, ...] = region.frame.sites

    def _expect(self, state: State) -> complex:
        state = onto(state, self.subsystems, "this supervector")
        if state.subsystems != self.subsystems:
            raise ValueError(
                f"this supervector acts on {self.subsystems}, but the state describes "
                f"{state.subsystems}"
            )
        if self._within is not None:
            return complex(self._row @ self._within.vector(state))
        if not fits(state, self._region.frame):
            raise ValueError("the state has coherences outside the space of this supervector")
        return complex(self._row @ vector_of(state, self._region))

    def __repr__(self) -> str:
        sites = ", ".join(map(repr, self.subsystems))
        return f"Supervector({sites}, basis={self._region.frame.basis!r}, dim={self._region.dim})"
