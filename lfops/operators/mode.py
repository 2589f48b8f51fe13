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
    """A bosonic mode, such as that of a cavity, and the operators and states built on it.

    Each call makes a distinct subsystem. Products of its operators are those of the truncated
    matrices.

    Parameters
    ----------
    cutoff
        The number of Fock states, which run from 0 to ``cutoff`` − 1.
    name
        Shown when printing, and used to match saved states.

    Examples
    --------
    >>> lf.Mode(10, name="cavity")
    Mode(10, name='cavity')
    """

    @property
    def a(self) -> Operator:
        """The annihilation operator, a|n⟩ = √n |n − 1⟩. Its adjoint is ``a.dag()``.

        Examples
        --------
        >>> cavity = lf.Mode(5)
        >>> round(lf.expect(cavity.a.dag() @ cavity.a, cavity.fock(3)), 6)
        3.0
        """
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
        """The Fock state |n⟩.

        Parameters
        ----------
        n
            The number of quanta, below the cutoff.

        Returns
        -------
        State
            |n⟩⟨n|.

        Examples
        --------
        >>> lf.photon_distribution(lf.Mode(3).fock(1)).tolist()
        [0.0, 1.0, 0.0]
        """
        n = checks.integer(n, f"the Fock state of {self!r}", most=self.cutoff - 1)
        return self._diagonal(np.array([n]), np.ones(1))

    def coherent(self, alpha: complex) -> State:
        """The coherent state |α⟩ = exp(−|α|²/2) Σ αⁿ/√n! |n⟩.

        Parameters
        ----------
        alpha
            The complex amplitude α. The mean number of quanta is |α|².

        Returns
        -------
        State
            |α⟩⟨α|, cut at the cutoff and renormalised. If that loses weight, `CutoffWarning` is
            given.

        Examples
        --------
        >>> cavity = lf.Mode(30)
        >>> round(lf.expect(cavity.a, cavity.coherent(1.5)).real, 6)
        1.5
        """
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
        """The thermal state, in which n quanta have the probability ⟨n⟩ⁿ / (1 + ⟨n⟩)ⁿ⁺¹.

        Parameters
        ----------
        mean
            The mean number of quanta ⟨n⟩.

        Returns
        -------
        State
            It is cut at the cutoff and renormalised. If that loses weight, `CutoffWarning` is
            given.

        Examples
        --------
        >>> lf.photon_distribution(lf.Mode(40).thermal(1.0))[:3].round(6).tolist()
        [0.5, 0.25, 0.125]
        """
        if checks.real(mean, "mean") < 0:
            raise ValueError(f"the mean number of quanta must not be negative, got {mean}")
        ratio = float(mean) / (1 + float(mean))
        self._warn_of_loss(ratio**self.cutoff, f"the thermal state with mean {mean:.4g}")
        # ratioⁿ ≤ exp(−n / (1 + mean)), which tells where the weights are below _TAIL.
        weights = ratio ** np.arange(min(self.cutoff, math.ceil(-math.log(_TAIL) * (1 + mean))))
        return self._diagonal(np.flatnonzero(weights > _TAIL), weights[weights > _TAIL])

    def state(self, state: ArrayLike) -> State:
        """Any state of the mode, from its entries in the Fock basis.

        Parameters
        ----------
        state
            A normalised ket of length ``cutoff``, or a density matrix of that size.

        Returns
        -------
        State
            The same state, for use with the mode's operators.

        Examples
        --------
        >>> lf.photon_distribution(lf.Mode(3).state([0.6, 0.8, 0])).round(6).tolist()
        [0.36, 0.64, 0.0]
        """
        matrix = checks.density_matrix(state, self.cutoff, "the field's state")
        return from_piece(Field.of_matrix(self, matrix))
