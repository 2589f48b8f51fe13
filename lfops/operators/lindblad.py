"""Superoperators built from operators."""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from lfops.algebra.drives import Drive
from lfops.algebra.identities import is_hermitian
from lfops.algebra.ordering import ladder_word
from lfops.algebra.polynomial import Polynomial
from lfops.algebra.sites import Emitters
from lfops.errors import warn
from lfops.operators.expression import (
    Expression,
    LocalJump,
    Operator,
    collective,
    operator_polynomial,
)
from lfops.operators.superoperator import superoperator
from lfops.runtime import checks

Jump = Operator | LocalJump
Rate = float | Callable[[float], float]


def left(A: Operator | complex) -> Any:
    """The superoperator ρ → Aρ."""
    return superoperator(operator_polynomial(A, "the argument of left"))


def right(A: Operator | complex) -> Any:
    """The superoperator ρ → ρA."""
    return superoperator(operator_polynomial(A, "the argument of right").from_right())


def _anticommutator(operator: Polynomial) -> Polynomial:
    return operator + operator.from_right()


def local_dissipator(site: Emitters, gamma: np.ndarray) -> Polynomial:
    """Σ Γ_ijpq Σ_μ (σ_ij ρ σ_qp − ½ δ_ip {σ_qj, ρ}), where the first part is b†_ip b_jq."""
    jumps = (
        (ladder_word(site, [(i, p)], [(j, q)]), gamma[i, j, p, q])
        for i, j, p, q in np.argwhere(gamma).tolist()
    )
    decay = collective(site, np.einsum("ijiq->qj", gamma))
    return Polynomial.of([site], jumps) - _anticommutator(decay).scaled(0.5)


def _rate(rate: Any) -> Polynomial:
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


def _dissipator(op: Any, rate: Any) -> Polynomial:
    if isinstance(op, LocalJump):
        gamma = np.multiply.outer(op._matrix, op._matrix.conj())
        # A fused multiply-add leaves |A|² a tiny imaginary part, which would act as a process.
        gamma = (gamma + gamma.transpose(2, 3, 0, 1).conj()) / 2
        return local_dissipator(op._site, gamma) @ op._scale @ op._scale.adjoint() @ _rate(rate)
    jump = operator_polynomial(op, "a jump")
    decay = _anticommutator(jump.adjoint() @ jump)
    return (jump @ jump.mirrored() - decay.scaled(0.5)) @ _rate(rate)


def dissipator(op: Jump, rate: Rate = 1) -> Any:
    """rate · D[op], where D[A]ρ = AρA† − ½{A†A, ρ}.

    For ``atoms.local(...)`` it is the sum of D over the emitters. ``rate`` may be a real function
    of time. A negative rate gives a warning.
    """
    return superoperator(_dissipator(op, rate))


def liouvillian(H: Operator | None = None, jumps: Iterable[Jump | tuple[Jump, Rate]] = ()) -> Any:
    """Lρ = −i[H, ρ] + Σ D[jump]ρ, with ħ = 1.

    Each jump is an operator, a local jump, or a pair ``(jump, rate)``. A non-Hermitian H gives a
    warning.
    """
    hamiltonian = operator_polynomial(0 if H is None else H, "the Hamiltonian H")
    if not hamiltonian.depends_on_time and not is_hermitian(hamiltonian):
        warn("the Hamiltonian H is not Hermitian; is its Hermitian conjugate missing?")
    parts = [(hamiltonian - hamiltonian.from_right()).scaled(-1j)]
    for jump in [jumps] if isinstance(jumps, Expression | LocalJump) else jumps:
        if checks.is_number(jump):
            raise TypeError(
                f"jumps holds the number {jump} on its own; a rate goes in a pair, as in "
                "jumps=[(jump, rate)]"
            )
        is_pair = isinstance(jump, tuple | list) and len(jump) == 2
        parts.append(_dissipator(*jump) if is_pair else _dissipator(jump, 1))  # type: ignore[misc]
    sites = itertools.chain(*(part.sites for part in parts))
    return superoperator(Polynomial(sites, itertools.chain(*(p.terms.items() for p in parts))))
