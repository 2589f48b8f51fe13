"""A bosonic mode, and the operators and states that are built on it."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, pdtrc, xlogy

from lfops.algebra.polynomial import Kind, Letter, Polynomial
from lfops.algebra.sites import Oscillator
from lfops.errors import CUTOFF_WEIGHT, CutoffWarning, warn
from lfops.operators.expression import Operator
from lfops.runtime import checks, memory
from lfops.states.named import Field
from lfops.states.state import State, from_piece

_TAIL = 1e-15  # relative size; smaller entries are cut, so a generous cutoff costs no unknowns
# By Bernstein's bound, coherent amplitudes are below _TAIL from about n = ⟨n⟩ + 12 √⟨n⟩ + 46 on.
_DEVIATIONS = 14  # standard deviations of n
_EXTRA = 50  # Fock states


class Mode(Oscillator):
    """A bosonic mode with the Fock states 0 to ``cutoff`` − 1.

    Products of its operators are those of the truncated matrices. Each call makes a distinct
    subsystem; ``name`` is shown when printing, and used to match saved states.
    """

    @property
    def a(self) -> Operator:
        """The annihilation operator."""
        return Operator(Polynomial.of([self], [((Letter(self.key, Kind.LEFT, 0, 1),), 1)]))

    def _diagonal(self, numbers: np.ndarray, weights: np.ndarray) -> State:
        return from_piece(Field(self, np.column_stack([numbers, numbers]), weights / weights.sum()))

    def _warn_of_loss(self, lost: float, what: str) -> None:
        if lost > CUTOFF_WEIGHT:
            warn(
                f"{what} loses a weight of {lost:.3g} beyond the cutoff of {self!r}, and is "
                "renormalised; raise the cutoff",
                CutoffWarning,
            )

    def fock(self, n: int) -> State:
        """The state of exactly n quanta."""
        n = checks.integer(n, f"the Fock state of {self!r}", most=self.cutoff - 1)
        return self._diagonal(np.array([n]), np.ones(1))

    def coherent(self, alpha: complex) -> State:
        """|α⟩, cut and renormalised. Gives `CutoffWarning` if that loses weight."""
        alpha = checks.number(alpha, "alpha")
        mean = abs(alpha) ** 2
        self._warn_of_loss(pdtrc(self.cutoff - 1, mean), f"the coherent state with mean {mean:.4g}")
        n = np.arange(min(self.cutoff, int(mean + _DEVIATIONS * mean**0.5 + _EXTRA)))
        logs = xlogy(n, abs(alpha)) - gammaln(n + 1.0) / 2
        sizes = np.exp(logs - logs.max())
        n = n[sizes > _TAIL]
        memory.require(48 * len(n) ** 2, "The coherent state")  # bytes: three complex matrices
        ket = sizes[n] * (alpha / abs(alpha) if alpha else 1) ** n / np.linalg.norm(sizes)
        return from_piece(Field.of_matrix(self, np.outer(ket, ket.conj()), n[0]))

    def thermal(self, mean: float) -> State:
        """The thermal state with this mean number of quanta, cut and renormalised."""
        if checks.real(mean, "mean") < 0:
            raise ValueError(f"the mean number of quanta must not be negative, got {mean}")
        ratio = float(mean) / (1 + float(mean))
        self._warn_of_loss(ratio**self.cutoff, f"the thermal state with mean {mean:.4g}")
        # ratioⁿ ≤ exp(−n / (1 + mean)), which tells where the weights are below _TAIL.
        weights = ratio ** np.arange(min(self.cutoff, math.ceil(-math.log(_TAIL) * (1 + mean))))
        return self._diagonal(np.flatnonzero(weights > _TAIL), weights[weights > _TAIL])

    def state(self, state: ArrayLike) -> State:
        """Any state, from a normalised ket of length ``cutoff`` or a density matrix."""
        matrix = checks.density_matrix(state, self.cutoff, "the field's state")
        return from_piece(Field.of_matrix(self, matrix))
