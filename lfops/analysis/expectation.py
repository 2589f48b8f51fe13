"""Expectation values."""

from collections.abc import Sequence
from typing import overload

import numpy as np

from lfops.algebra.sites import Oscillator
from lfops.analysis.distributions import photon_distribution
from lfops.basis.cutoff import climb, warn_of_weight
from lfops.errors import TooLargeError
from lfops.krylov.base import TINY
from lfops.operators.expression import Operator, operator_polynomial
from lfops.operators.supervector import Supervector
from lfops.problem.observables import checked_mean
from lfops.states.matching import onto
from lfops.states.state import (
    State,
    is_mixture,
    require_state,
    scale_of,
)

_IMAGINARY = 1e-8  # relative; a smaller imaginary part is put down to the solver's error


def _is_known_hermitian(op: Operator | complex) -> bool:
    """A function's mean may have a closed form where its blocks are too many to compare."""
    try:
        return op.is_hermitian if isinstance(op, Operator) else bool(np.isreal(op))
    except TooLargeError:
        return False


@overload
def expect(op: Operator | Supervector | complex, state: State) -> float | complex: ...
@overload
def expect(op: Operator | Supervector | complex, state: Sequence[State]) -> np.ndarray: ...
def expect(
    op: Operator | Supervector | complex, state: State | Sequence[State]
) -> float | complex | np.ndarray:
    """The expectation value Tr(Oρ), Eq. (15) of arXiv:2207.14234.

    A product such as a a† is cut in a mode's last Fock state, so weight there gives
    `CutoffWarning`. A mean that is lost in the rounding of larger terms gives `AccuracyWarning`.

    Parameters
    ----------
    op
        The observable O: an operator, a number, or a supervector from `heisenberg` or `spectrum`.
    state
        The state ρ, or a list or tuple of states.

    Returns
    -------
    float, complex or ndarray
        A float for a Hermitian operator, and otherwise a complex number. If the state is not
        Hermitian, as an eigenmode may be, an imaginary part is kept. Several states give an array.

    Raises
    ------
    ValueError
        If ``op`` depends on time, or acts on a subsystem that the state lacks.

    Examples
    --------
    >>> atoms = lf.Ensemble(4, ("g", "e"))
    >>> intensity = atoms.J("e", "g") @ atoms.J("g", "e")
    >>> round(lf.expect(intensity, atoms.dicke_state(2)), 6)
    6.0
    """
    if isinstance(state, list | tuple):
        return np.array([expect(op, one) for one in state])
    state = require_state(state)
    if isinstance(op, Supervector):
        return op._expect(state)
    polynomial = operator_polynomial(op, "the observable", constant=True)
    state = onto(state, polynomial.sites, "the observable")
    value = checked_mean(polynomial, state)
    for site in polynomial.sites if not state.info.get("approximate") else ():
        if isinstance(site, Oscillator) and (detour := climb(polynomial.words, site).detour):
            at_edge = abs(photon_distribution(state, site)[-detour:]).sum()
            warn_of_weight(at_edge / max(scale_of(state), TINY), site)
    if not _is_known_hermitian(op):
        return value
    if is_mixture(state):
        return value.real
    size = sum(map(abs, polynomial.terms.values())) * scale_of(state)
    return value.real if abs(value.imag) <= _IMAGINARY * max(abs(value), size) else value
