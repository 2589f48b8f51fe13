"""The eigenstates that a cold Gibbs state needs for the moments of its modes."""

import numpy as np

from lfops.algebra.sites import Oscillator
from lfops.basis.kets import KetSpace

_ORDERS = 4  # of the moments ⟨a†ᵏaᵏ⟩ that keep their digits: up to four-photon coincidences


class FaintLight:
    """The moments ⟨a†ᵏaᵏ⟩ of every mode, summed over the eigenstates that were seen so far.

    An eigenstate is needed if it has more than the ``share`` of one of them. That is judged for
    each state, so a cold mode brings in no more states of the warm emitters beside it.
    """

    def __init__(self, space: KetSpace, share: float) -> None:
        self._share, modes = share, [x for x in space.joint.sites if isinstance(x, Oscillator)]
        self._columns = [space.on(space.joint.part(mode)[1])[0] for mode in modes]
        self._totals = np.zeros(_ORDERS * len(modes))

    def _factors(self, kets: np.ndarray) -> np.ndarray:
        """n (n − 1) … (n − k + 1) in each ket, with the modes and orders on the last axis."""
        steps = (kets[..., self._columns, None] - np.arange(_ORDERS)).clip(0)
        return np.cumprod(steps, axis=-1, dtype=float).reshape(*kets.shape[:-1], len(self._totals))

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
