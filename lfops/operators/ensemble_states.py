"""The named states of N identical emitters."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lfops.algebra.sites import Emitters
from lfops.runtime import checks
from lfops.states.named import Determinant, Symmetric
from lfops.states.product import Product
from lfops.states.state import State, from_piece

_ZERO_AMPLITUDE = 2e-16  # cos(π/2) rounds to 6e-17, which would fill levels that are empty


class EnsembleStates(Emitters):
    """The methods of `Ensemble` that make states."""

    def _unit(self, p: Any, q: Any) -> np.ndarray:
        matrix = np.zeros((self.M, self.M), complex)
        matrix[self._index(p), self._index(q)] = 1
        return matrix

    def product_state(self, state: Hashable | ArrayLike) -> State:
        """ρ₁^⊗N, for a level's label, a normalised ket of length M, or an M×M density matrix."""
        is_label = isinstance(state, str) or checks.is_number(state)
        if is_label or (
            isinstance(state, tuple) and all(map(np.isscalar, state)) and state in self.levels
        ):
            return from_piece(Product(self, self._unit(state, state)))
        return from_piece(
            Product(self, checks.density_matrix(state, self.M, "the emitter's state"))
        )

    def dicke_state(self, excitations: int | Sequence[int] | Mapping[Hashable, int]) -> State:
        """The symmetric state with definite populations.

        With two levels, an integer is the number of emitters in the second. For any M, give the
        number in each level, as a sequence or as a mapping from labels.
        """
        counts: Any = excitations
        if isinstance(excitations, Mapping):
            given = {self._index(label): count for label, count in excitations.items()}
            counts = [given.get(level, 0) for level in range(self.M)]
        elif np.ndim(counts) == 0:
            if self.M != 2:
                raise ValueError(f"with {self.M} levels, give the number of emitters in each level")
            self._warn_if_inverted("give the populations by label, as {label: number}")
            upper = checks.integer(excitations, "the number of excitations", most=self.N)
            counts = [self.N - upper, upper]
        counts = tuple(checks.integer(count, "a population") for count in counts)
        if len(counts) != self.M or sum(counts) != self.N:
            raise ValueError(f"expected {self.M} populations that add up to {self.N}, got {counts}")
        return from_piece(Symmetric(self, {counts: 1}))

    def spin_coherent_state(
        self, theta: float, phi: float = 0.0, levels: Sequence[Hashable] | None = None
    ) -> State:
        """Each emitter in cos(θ/2) |upper⟩ + e^(iφ) sin(θ/2) |lower⟩; ``levels`` = (lower, upper).

        The mean spin is N/2 (sin θ cos φ, sin θ sin φ, cos θ), so θ = 0 is full inversion.
        """
        half = checks.real(theta, "theta") / 2
        phi = checks.real(phi, "phi")
        ket = np.zeros(self.M, complex)
        ket[self._two_levels(levels)] = np.exp(1j * phi) * math.sin(half), math.cos(half)
        return self.product_state(np.where(abs(ket) < _ZERO_AMPLITUDE, 0, ket))

    def ghz_state(self, levels: Sequence[Hashable] | None = None) -> State:
        """The equal superposition of |p, p, …, p⟩ over the given levels (default: all)."""
        chosen = self._distinct(levels)
        kets = (tuple(self.N * (level == p) for level in range(self.M)) for p in chosen)
        return from_piece(Symmetric(self, dict.fromkeys(kets, len(chosen) ** -0.5)))

    def determinant_state(self, levels: Sequence[Hashable] | None = None) -> State:
        """The antisymmetric (fermionic) state of N emitters in N different levels."""
        chosen = self._distinct(levels)
        if len(chosen) != self.N:
            raise ValueError(
                f"a determinant of {self.N} emitters needs {self.N} levels, got {len(chosen)}"
            )
        return from_piece(Determinant(self, chosen))
