"""The jumps of a bath that sees the eigenstates of H, out of one sector."""

import numpy as np

from lfops.assembly.ket_operators import times
from lfops.basis.kets import KetSpace
from lfops.blockwise.davies import Davies, Dressing
from lfops.lattice.rows import find
from lfops.trajectories.draws import drawn


class DressedChannel:
    """The sector is made of whole blocks. ``activity`` is Σ C†C on it."""

    def __init__(self, bath: Davies, space: KetSpace, kets: np.ndarray) -> None:
        dressing = Dressing(bath.arguments[0], space, bath.reach(space, kets, False))
        at, self._kets, self._vectors = find(kets, dressing.kets), dressing.kets, dressing.vectors
        self._found = list(bath.transitions(dressing, np.unique(dressing.block[at])))
        outward = self._vectors.tocsr()[at]
        self._inward = outward.conj().T.tocsr()
        self.activity = times(outward, times(bath.decay(dressing, self._found), self._inward))
        self.nbytes = 40 * (self._vectors.nnz + sum(len(found.ends) for found in self._found))

    def jumped(self, psi: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The kets and amplitudes after one jump."""
        psi, size, outcomes = self._inward @ psi, len(self._kets), []
        for ends, starts, amplitudes, jumps in self._found:
            keys, which = np.unique(jumps * size + ends, return_inverse=True)
            np.add.at(values := np.zeros(len(keys), complex), which, amplitudes * psi[starts])
            outcomes.append((*np.divmod(keys, size), values))
        jumps, ends, values = outcomes[
            drawn(np.array([np.vdot(x, x).real for *_, x in outcomes]), rng)
        ]
        chosen, after = jumps == jumps[drawn(abs(values) ** 2, rng)], np.zeros(size, complex)
        after[ends[chosen]] = values[chosen]
        after = self._vectors @ after
        return self._kets[after != 0], after[after != 0] / np.linalg.norm(after)
