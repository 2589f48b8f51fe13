"""Functions of operators."""

from collections.abc import Callable
from functools import partial
from typing import Any, overload

import numpy as np

from lfops.algebra.identities import is_hermitian
from lfops.algebra.outline import block_words
from lfops.algebra.polynomial import Kind, Letter, Polynomial
from lfops.algebra.sites import Oscillator
from lfops.basis.cutoff import climb
from lfops.blockwise.exponential import MapExponential
from lfops.blockwise.functions import (
    EigenProjector,
    GeneralExponential,
    NormalExponential,
    UserFunction,
    as_polynomial,
)
from lfops.blockwise.levels import eigenvalue_near
from lfops.operators.expression import Operator, hermitian_polynomial, operator_polynomial
from lfops.operators.lindblad_form import is_lindblad
from lfops.operators.superoperator import Superoperator
from lfops.runtime import checks


def function(f: Callable[[Any], Any], A: Operator) -> Operator:
    """The operator f(A) = Σ f(a) |a⟩⟨a|, over the eigenvalues a of a Hermitian A.

    It is computed when it is used, and only in the blocks that are needed. On a mode, it is the
    function of the truncated A.

    Parameters
    ----------
    f
        A function of a real number or of an array, with real or complex values. An eigenvalue
        within rounding of 0, or of any multiple of ¼, reaches it as exactly that.
    A
        A Hermitian operator that does not depend on time.

    Returns
    -------
    Operator
        It works wherever an operator does, except in `lfops.phase_space`. A mean that is lost in
        the rounding of much larger values of f gives `AccuracyWarning`.

    Raises
    ------
    ValueError
        If A is not Hermitian, or depends on time.
    TooLargeError
        When it is used, if a block is too large to diagonalise.

    Examples
    --------
    >>> atoms = lf.Ensemble(4, ("g", "e"))
    >>> root = lf.function(np.sqrt, atoms.J("e", "g") @ atoms.J("g", "e"))
    >>> round(lf.expect(root, atoms.dicke_state(1)), 6)
    2.0
    """
    if isinstance(f, Operator) or not callable(f):
        raise TypeError(f"function takes f first, as in function(np.sqrt, A); got {f!r:.80}")
    return Operator(as_polynomial(UserFunction(f, hermitian_polynomial(A, "A"))))


def exponential(A: Polynomial) -> Polynomial:
    """Of an operator."""
    number = A.terms.get(((), ()), 0j)
    for z in (1, 1j):
        # The part of the constant that spoils Hermiticity becomes a factor.
        rest = 1j * z * (number / z).imag
        if is_hermitian(H := (A - Polynomial.constant(rest)).scaled(1 / z)):
            return as_polynomial(NormalExponential(H, z)).scaled(complex(np.exp(rest)))
    return as_polynomial(GeneralExponential("exp", A))


@overload
def expm(A: Operator) -> Operator: ...
@overload
def expm(A: Superoperator) -> Superoperator: ...
def expm(A: Operator | Superoperator) -> Operator | Superoperator:
    """The exponential e^A, such as a rotation exp(−iθJx), a parity or a displacement.

    Parameters
    ----------
    A
        An operator or a superoperator that does not depend on time. It need not be Hermitian.

    Returns
    -------
    Operator or Superoperator
        Of the same kind as A. As for `function`, a mode's A is the truncated one.

    Raises
    ------
    ValueError
        If A depends on time.
    TooLargeError
        When it is used, if a block is too large.

    Examples
    --------
    >>> atoms = lf.Ensemble(4, ("g", "e"))
    >>> flip = lf.expm(-0.5j * np.pi * (atoms.J("e", "g") + atoms.J("g", "e")))
    >>> round(lf.expect(flip.dag() @ atoms.J("e", "e") @ flip, atoms.dicke_state(1)), 6)
    3.0
    """
    is_map = isinstance(A, Superoperator)
    polynomial = A._conserving if isinstance(A, Superoperator) else operator_polynomial(A, "A")
    if polynomial.depends_on_time:
        raise ValueError("A must not depend on time; evaluate it with .at(t)")
    if not polynomial.sites:
        raise ValueError("A mentions no subsystem")
    if is_map:
        recipe = MapExponential(polynomial, is_lindblad(polynomial))
        return Superoperator(as_polynomial(recipe, Kind.BOTH))
    return Operator(exponential(polynomial))


def projector(A: Operator, value: float) -> Operator:
    """The projector P onto all states with A|ψ⟩ = value·|ψ⟩.

    Parameters
    ----------
    A
        A Hermitian operator that does not depend on time.
    value
        One of its eigenvalues. Nine digits are enough, unless another eigenvalue shares them. Any
        other number raises `ValueError`.

    Returns
    -------
    Operator
        Its mean is the probability of measuring that value.

    Raises
    ------
    ValueError
        If A is not Hermitian, or has no such eigenvalue.

    Examples
    --------
    >>> atoms = lf.Ensemble(4, ("g", "e"))
    >>> P = lf.projector(atoms.J("e", "e"), 2)
    >>> round(lf.expect(P, atoms.spin_coherent_state(np.pi / 2)), 6)
    0.375
    """
    polynomial = hermitian_polynomial(A, "A")
    exact, tail = eigenvalue_near(polynomial, checks.real(value, "the eigenvalue"))
    return Operator(as_polynomial(EigenProjector(polynomial, exact, tail)))


def edge_probes(operator: Polynomial) -> dict[Oscillator, tuple[Polynomial, Polynomial]]:
    """For each mode in which a function F of the operator spreads, ΣF†PF and ΣF†F.

    P is onto the last Fock states. The ratio of their means is the weight that F carries there.
    """
    found = {}
    blocked = [Polynomial.of(operator.sites, [(w, 1)]) for w in operator.split()[1].words]
    for mode in (site for site in operator.sites if isinstance(site, Oscillator)):
        rises = [climb(block_words(F.words), mode).rise for F in blocked]
        if spreading := [F for F, rise in zip(blocked, rises, strict=True) if rise]:
            a = Polynomial.of([mode], [((Letter(mode.key, Kind.LEFT, 0, 1),), 1)])
            is_last = partial(np.less_equal, mode.cutoff - max(rises))
            P, zero = as_polynomial(UserFunction(is_last, a.adjoint() @ a)), Polynomial(())
            found[mode] = (
                sum((F.adjoint() @ P @ F for F in spreading), zero),
                sum((F.adjoint() @ F for F in spreading), zero),
            )
    return found
