"""Superoperators built from operators."""

import itertools
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from lfops.algebra.drives import Drive
from lfops.algebra.identities import is_hermitian
from lfops.algebra.ordering import ladder_word
from lfops.algebra.polynomial import Kind, Letter, Polynomial
from lfops.algebra.sites import Emitters
from lfops.errors import warn
from lfops.operators.expression import (
    Expression,
    LocalJump,
    Operator,
    PairJump,
    collective,
    interaction,
    operator_polynomial,
)
from lfops.operators.lindblad_form import DressedJumps, Jump, Lindbladian, RateFunction
from lfops.operators.superoperator import Superoperator, superoperator
from lfops.runtime import checks

Rate = float | Callable[[float], complex]
_UNSCALED = Polynomial.constant(1).terms


def left(A: Operator | complex) -> Superoperator:
    """The superoperator ρ → Aρ. For A = J_pq it is Σ_t b†_pt b_qt, Eq. (8) of arXiv:2207.14234.

    Parameters
    ----------
    A
        An operator or a number.

    Returns
    -------
    Superoperator
        The product from the left.

    Raises
    ------
    TypeError
        If A is neither an operator nor a number.

    Examples
    --------
    >>> atoms = lf.Ensemble(4, ("g", "e"))
    >>> round((lf.left(atoms.J("e", "e")) @ atoms.dicke_state(3)).trace(), 8)
    3.0
    """
    return superoperator(operator_polynomial(A, "the argument of left"))


def right(A: Operator | complex) -> Superoperator:
    """The superoperator ρ → ρA. For A = J_pq it is Σ_s b†_sq b_sp, Eq. (9) of arXiv:2207.14234.

    Parameters
    ----------
    A
        An operator or a number.

    Returns
    -------
    Superoperator
        The product from the right.

    Raises
    ------
    TypeError
        If A is neither an operator nor a number.

    Examples
    --------
    >>> n = lf.Ensemble(4, ("g", "e")).J("e", "e")
    >>> -1j * (lf.left(n) - lf.right(n)) == lf.liouvillian(n)
    True
    """
    return superoperator(operator_polynomial(A, "the argument of right").from_right())


def _anticommutator(operator: Polynomial) -> Polynomial:
    return operator + operator.from_right()


def _local_terms(site: Emitters, gamma: np.ndarray) -> Polynomial:
    """Σ Γ_ijpq Σ_μ (σ_ij ρ σ_qp − ½ δ_ip {σ_qj, ρ}), where the first part is b†_ip b_jq.

    This is Eq. (10) of arXiv:2207.14234.
    """
    jumps = (
        (ladder_word(site, [(i, p)], [(j, q)]), gamma[i, j, p, q])
        for i, j, p, q in np.argwhere(gamma).tolist()
    )
    decay = collective(site, np.einsum("ijiq->qj", gamma))
    return Polynomial.of([site], jumps) - _anticommutator(decay).scaled(0.5)


@lru_cache(maxsize=64)  # Thousands of ensembles share a few jumps.
def _local_words(M: int, matrix: bytes) -> list[tuple[list[tuple[Kind, int, int]], complex]]:
    """The terms of D[A] on any ensemble of M levels."""
    A = np.frombuffer(matrix, complex).reshape(M, M)
    gamma = np.multiply.outer(A, A.conj())
    # A fused multiply-add leaves |A|² a tiny imaginary part, which would act as a process.
    terms = _local_terms(Emitters(1, M), (gamma + gamma.transpose(2, 3, 0, 1).conj()) / 2).terms
    return [([(x.kind, x.i, x.j) for x in word], c) for (_, word), c in terms.items()]


def local_dissipator(site: Emitters, gamma: np.ndarray) -> Polynomial:
    """The same. If Γ is Hermitian, its eigenvectors are the jumps and its eigenvalues the rates."""
    terms, matrix = _local_terms(site, gamma), gamma.reshape(site.M**2, site.M**2)
    slack = checks.ROUNDING * abs(matrix).max()
    if abs(matrix - matrix.conj().T).max() > slack:
        warn("Gamma is not Hermitian in (ij), (pq); the state will not stay Hermitian")
        return terms
    rates, vectors = np.linalg.eigh(matrix)
    if rates[0] < -slack:
        warn("Gamma has a negative eigenvalue (a negative rate); the state may not stay positive")
    jumps = (
        (
            LocalJump(site, (vector * (abs(vector) > checks.ROUNDING)).reshape(site.M, site.M)),
            Polynomial.constant(rate),
        )
        for rate, vector in zip(rates, vectors.T, strict=True)
        if abs(rate) > slack
    )
    return Lindbladian(terms, Polynomial([site]), tuple(jumps))


def rate_polynomial(rate: Any) -> Polynomial:
    """A number or a function of time, checked to be a rate."""
    if isinstance(rate, RateFunction):
        return rate.polynomial
    if callable(rate) and not isinstance(rate, Expression):
        return Polynomial.drive(Drive(rate, is_rate=True))
    if not checks.is_number(rate):
        raise TypeError(
            f"rate must be a number or a function of time, got {type(rate).__name__}; for an "
            "array of samples use lfops.sampled(times, values)"
        )
    if checks.real(rate, "rate") < 0:
        warn(f"the rate {rate} is negative; the state may not stay positive")
    return Polynomial.constant(checks.real(rate, "rate"))


def _pair_terms(site: Emitters, A: np.ndarray) -> Polynomial:
    """½ Σ_(μ≠ν) D[A_μν]. The jump is Eq. (10) of arXiv:2207.14234 for two particles."""
    shape = (site.M,) * 4
    tensor = A.reshape(shape)
    entries = [(index, complex(tensor[tuple(index)])) for index in np.argwhere(tensor).tolist()]
    jumps = (
        (
            ladder_word(site, sorted([(i, p), (k, r)]), sorted([(j, q), (l, s)])),
            a * b.conjugate() / 2,
        )
        for ((i, k, j, l), a), ((p, r, q, s), b) in itertools.product(entries, repeat=2)
    )
    square = A.conj().T @ A
    decay = interaction(site, (square + square.conj().T).reshape(shape) / 8)
    return Polynomial.of([site], jumps if site.N > 1 else ()) - _anticommutator(decay)


def recycling(op: Any) -> Polynomial:
    """ρ → AρA†, summed over the emitters or their pairs for a local jump."""
    if not isinstance(op, LocalJump):
        jump = operator_polynomial(op, "a jump")
        return jump @ jump.mirrored()
    terms = lindbladian(op).terms.items()
    return Polynomial(
        [op._site], (item for item in terms if item[0][1][:1] and item[0][1][0].is_ladder)
    )


def lindbladian(op: Any, rate: Any = 1) -> Lindbladian:
    """rate · D[op]."""
    if isinstance(op, DressedJumps):
        terms = op._dissipator
    elif isinstance(op, PairJump):
        terms = _pair_terms(op._site, op._matrix) @ op._scale @ op._scale.adjoint()
    elif isinstance(op, LocalJump):
        site, matrix = op._site, np.asarray(op._matrix, complex)
        known = _local_words(site.M, matrix.tobytes())
        words = ((((), tuple(Letter(site.key, *x) for x in word)), c) for word, c in known)
        terms = Polynomial([site], words)
        if op._scale.terms != _UNSCALED:
            terms = terms @ op._scale @ op._scale.adjoint()
    else:
        jump = operator_polynomial(op, "a jump")
        terms = jump @ jump.mirrored() - _anticommutator(jump.adjoint() @ jump).scaled(0.5)
        op = op if isinstance(op, Operator) else Operator(jump)
    rate = rate_polynomial(rate)
    if rate.terms != _UNSCALED:
        terms = terms @ rate if rate.depends_on_time else terms.scaled(sum(rate.terms.values()))
    return Lindbladian(terms, Polynomial(terms.sites), ((op, rate),))


def dissipator(op: Jump, rate: Rate = 1) -> Superoperator:
    """rate · D[op], where D[A]ρ = AρA† − ½{A†A, ρ}.

    With op = J_ge this is cooperative emission, Eq. (22) of arXiv:2207.14234.

    Parameters
    ----------
    op
        An operator, or ``atoms.local(...)`` for the sum of D over the emitters.
    rate
        A number, or a real function of time. A negative rate gives a warning.

    Returns
    -------
    Superoperator
        Add it to others, or to a `liouvillian`.

    Raises
    ------
    TypeError
        If ``op`` is a plain matrix, or the rate is neither a number nor a function.
    ValueError
        If the rate is complex.

    Examples
    --------
    >>> atoms = lf.Ensemble(4, ("g", "e"))
    >>> change = lf.dissipator(atoms.J("g", "e"), 0.5) @ atoms.dicke_state(2)
    >>> round(lf.expect(atoms.J("e", "e"), change), 8)
    -3.0
    """
    return superoperator(lindbladian(op, rate))


def liouvillian(
    H: Operator | None = None, jumps: Iterable[Jump | tuple[Jump, Rate]] | Jump = ()
) -> Superoperator:
    """The generator of a master equation: Lρ = −i[H, ρ] + Σ rate · D[jump]ρ, with ħ = 1.

    This is Eq. (19) of arXiv:2207.14234.

    Parameters
    ----------
    H
        The Hamiltonian. A non-Hermitian one gives a warning.
    jumps
        Each is an operator, a local jump, or a pair ``(jump, rate)``; see `dissipator`.

    Returns
    -------
    Superoperator
        L, which every solver takes. It remembers its ``hamiltonian`` and its ``jumps``.

    Raises
    ------
    TypeError
        If H or a jump is not an operator, or a rate stands outside its pair.

    Examples
    --------
    >>> a = lf.Mode(20).a
    >>> L = lf.liouvillian(0.5 * (a + a.dag()), [(a, 2)])
    >>> round(lf.expect(a.dag() @ a, lf.steady_state(L)), 8)
    0.25
    """
    hamiltonian = operator_polynomial(0 if H is None else H, "the Hamiltonian H")
    if not hamiltonian.depends_on_time and not is_hermitian(hamiltonian):
        warn("the Hamiltonian H is not Hermitian; is its Hermitian conjugate missing?")
    parts = [Lindbladian((hamiltonian - hamiltonian.from_right()).scaled(-1j), hamiltonian, ())]
    for jump in [jumps] if isinstance(jumps, Expression | LocalJump | DressedJumps) else jumps:
        if checks.is_number(jump):
            raise TypeError(
                f"jumps holds the number {jump} on its own; a rate goes in a pair, as in "
                "jumps=[(jump, rate)]"
            )
        is_pair = isinstance(jump, tuple | list) and len(jump) == 2
        parts.append(lindbladian(*jump) if is_pair else lindbladian(jump))  # type: ignore[misc]
    return superoperator(Lindbladian.total(parts))
