"""A bosonic mode, and the operators and states that are built on it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import pdtrc

from lfops.algebra.polynomial import Kind, Letter, Polynomial
from lfops.algebra.sites import Oscillator
from lfops.errors import CUTOFF_WEIGHT, CutoffWarning, warn
from lfops.operators.expression import Operator
from lfops.runtime import checks, memory
from lfops.states.named import Field, GaussianField
from lfops.states.state import State, from_piece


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

    def _warn_of_loss(self, lost: float, what: str) -> None:
        if lost > CUTOFF_WEIGHT:
            warn(
                f"{what} loses a weight of {lost:.3g} beyond the cutoff of {self!r}, and is "
                "renormalised; raise the cutoff, unless it is for phase_space, which never cuts it",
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

        Raises
        ------
        ValueError
            If n is negative, or not below the cutoff.

        Examples
        --------
        >>> lf.photon_distribution(lf.Mode(3).fock(1)).tolist()
        [0.0, 1.0, 0.0]
        """
        n = checks.integer(n, f"the Fock state of {self!r}", most=self.cutoff - 1)
        return from_piece(Field(self, np.array([[n, n]]), np.ones(1)))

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
            given. The methods of `phase_space` use the whole state.

        Examples
        --------
        >>> cavity = lf.Mode(30)
        >>> round(lf.expect(cavity.a, cavity.coherent(1.5)).real, 6)
        1.5
        """
        alpha = checks.number(alpha, "alpha")
        mean = abs(alpha) ** 2
        self._warn_of_loss(pdtrc(self.cutoff - 1, mean), f"the coherent state with mean {mean:.4g}")
        return from_piece(GaussianField(self, alpha, 0))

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
            given. The methods of `phase_space` use the whole state.

        Raises
        ------
        ValueError
            If the mean is negative.

        Examples
        --------
        >>> lf.photon_distribution(lf.Mode(40).thermal(1.0))[:3].round(6).tolist()
        [0.5, 0.25, 0.125]
        """
        if checks.real(mean, "mean") < 0:
            raise ValueError(f"the mean number of quanta must not be negative, got {mean}")
        ratio = float(mean) / (1 + float(mean))
        self._warn_of_loss(ratio**self.cutoff, f"the thermal state with mean {mean:.4g}")
        return from_piece(GaussianField(self, 0, float(mean)))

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

        Raises
        ------
        ValueError
            If it has the wrong size, or is no normalised state.

        Examples
        --------
        >>> lf.photon_distribution(lf.Mode(3).state([0.6, 0.8, 0])).round(6).tolist()
        [0.36, 0.64, 0.0]
        """
        memory.require_matrix(
            [(self.cutoff, 1)], f"A density matrix of {self!r}", "Lower the cutoff."
        )
        matrix = checks.density_matrix(state, self.cutoff, "the field's state")
        return from_piece(Field.of_matrix(self, matrix))
