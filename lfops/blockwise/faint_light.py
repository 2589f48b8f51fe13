"""The eigenstates that a cold Gibbs state needs for the moments of its modes and ensembles."""

import numpy as np

from lfops.algebra.sites import Oscillator
from lfops.basis.kets import KetSpace
from lfops.basis.schur import SchurBasis

_ORDERS = 4  # of the moments ⟨a†ᵏaᵏ⟩ that keep their digits: up to four-photon coincidences


class FaintLight:
    """The moments of each subsystem, summed over the eigenstates that were seen so far.

    They are a mode's ⟨a†ᵏaᵏ⟩, and the mean numbers of an ensemble's emitters in each level and of
    its pairs in each two. An eigenstate is needed if it has more than the ``share`` of one of them.
    That is judged for each state, so a cold subsystem brings in no more states of a warm one.
    """

    def __init__(self, space: KetSpace, share: float) -> None:
        self._share, modes = share, [x for x in space.joint.sites if isinstance(x, Oscillator)]
        self._columns = [space.on(space.joint.part(mode)[1])[0] for mode in modes]
        units = space.points(np.eye(space.size, dtype=np.int64)).astype(float)
        self._occupations = [
            units[:, at] @ own.weights[: own.site.M].T
            for own, at in space.joint.parts()
            if isinstance(own, SchurBasis)
        ]
        """For each ensemble, the map from a ket to the numbers of emitters in its levels."""
        self._totals = self._factors(np.zeros((0, space.size), np.int64)).sum(axis=0)

    def _factors(self, kets: np.ndarray) -> np.ndarray:
        """The value of each moment in each ket, with the moments on the last axis."""
        steps = (kets[..., self._columns, None] - np.arange(_ORDERS)).clip(0)
        shape = *kets.shape[:-1], _ORDERS * len(self._columns)
        factors = [np.cumprod(steps, axis=-1, dtype=float).reshape(shape)]
        for forms in self._occupations:
            n, (p, q) = kets @ forms, np.triu_indices(forms.shape[1])
            factors += [n, n[..., p] * (n[..., q] - (p == q))]
        return np.concatenate(factors, axis=-1)

    def might_need(self, kets: np.ndarray, weights: np.ndarray) -> bool:
        """For a stack of parts, with a bound on the weight of each part's eigenstates."""
        most = self._factors(kets).max(axis=1) * weights[:, None]
        return bool((most > self._share * self._totals).any())

    def add(self, kets: np.ndarray, vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Count the eigenstates of a stack of parts, and give what each adds to each moment."""
        moments = (abs(vectors) ** 2).mT @ self._factors(kets) * weights[..., None]
        self._totals += moments.sum(axis=(0, 1))
        return np.asarray(moments)

    def needs(self, moments: np.ndarray) -> np.ndarray:
        """Which of the eigenstates with these moments matter so far."""
        return np.asarray((moments > self._share * self._totals).any(axis=-1))
