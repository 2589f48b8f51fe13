"""An operator as numbers: a linear function of the state."""

from typing import NamedTuple

import numpy as np

from lfops.algebra.cancellation import warn_of_lost_mean
from lfops.algebra.sites import Site
from lfops.basis.cutoff import warn_of_change
from lfops.basis.subspace import Subspace
from lfops.errors import CUTOFF_WEIGHT
from lfops.operators.space import Space
from lfops.states.matching import onto
from lfops.states.state import State, fits, vector_of


class CutoffShift(NamedTuple):
    """How a supervector changes when the cutoffs of some modes are raised."""

    row: np.ndarray
    noise: float
    modes: list[Site]


class Supervector:
    """An observable in the Heisenberg picture, or a left eigenmode, held as numbers.

    It comes from `heisenberg` or `spectrum`, and `expect` evaluates it on a state. The former
    solves Eq. (21) of arXiv:2207.14234.

    Attributes
    ----------
    subsystems
        The ensembles and modes that it acts on.

    Examples
    --------
    >>> model = lf.models.cooperative_decay(1)
    >>> start, later = lf.heisenberg(model.L, model.observables["excited"], [0, 1])
    >>> round(lf.expect(later, model.rho0).real, 4)
    0.3679
    """

    _error = 0.0
    """That of any mean, if the operator is a function whose values span many decades."""

    def __init__(
        self,
        subspace: Subspace,
        row: np.ndarray,
        within: Space | None = None,
        shift: CutoffShift | None = None,
        error: float = 0.0,
    ) -> None:
        self._subspace, self._row, self._within, self._shift = subspace, row, within, shift
        self._error = error
        self.subsystems: tuple[Site, ...] = subspace.joint.sites

    def _expect(self, state: State) -> complex:
        state = onto(state, self.subsystems, "this supervector")
        if state.subsystems != self.subsystems:
            raise ValueError(
                f"this supervector acts on {self.subsystems}, but the state describes "
                f"{state.subsystems}"
            )
        if self._within is None and not fits(state, self._subspace.joint):
            raise ValueError("the state has coherences outside the space of this supervector")
        x = vector_of(state, self._subspace) if self._within is None else self._within.vector(state)
        value, shift = complex(self._row @ x), self._shift
        if shift and (change := abs(shift.row @ x)) > CUTOFF_WEIGHT * abs(value) + shift.noise:
            warn_of_change(change, shift.modes)
        if self._error:
            warn_of_lost_mean(self._error, abs(value))
        return value

    def __repr__(self) -> str:
        sites = ", ".join(map(repr, self.subsystems))
        return (
            f"Supervector({sites}, basis={self._subspace.joint.basis!r}, dim={self._subspace.dim})"
        )
