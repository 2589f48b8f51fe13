"""A Liouvillian's terms, together with the Hamiltonian and the jumps that they came from."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from lfops.algebra.identities import is_hermitian
from lfops.algebra.polynomial import Polynomial
from lfops.algebra.printing import render
from lfops.errors import AmbiguityWarning, warn
from lfops.operators.expression import LocalJump, Operator
from lfops.runtime import checks


class DressedJumps:
    """All the jumps of a `bath` that are no polynomials. Together they are valid as one jump."""

    def __init__(self, dissipator: Polynomial) -> None:
        self._dissipator = dissipator

    def at(self, t: float) -> "DressedJumps":
        return self

    def __repr__(self) -> str:
        return render(self._dissipator, sided=True)


Jump = Operator | LocalJump | DressedJumps
RatedJumps = tuple[tuple[Jump, Polynomial], ...]
"""Each jump with its rate, which is a number times any functions of time."""


class Lindbladian(Polynomial):
    """Its sums, real multiples and modulations are of this kind too; other results are not."""

    def __init__(self, expanded: Polynomial, hamiltonian: Polynomial, jumps: RatedJumps) -> None:
        self.sites, self.terms = expanded.sites, expanded.terms
        self.hamiltonian, self.jumps = hamiltonian, jumps

    def __reduce__(self) -> tuple[object, ...]:
        expanded = Polynomial(self.sites, self.terms.items())
        return Lindbladian, (expanded, self.hamiltonian, self.jumps)

    def _gather(self, parts: list[Any]) -> None:
        self.hamiltonian = Polynomial(())
        self.hamiltonian._gather([part.hamiltonian for part in parts])
        self.jumps = tuple(itertools.chain(*(part.jumps for part in parts)))
        super()._gather(parts)

    @classmethod
    def total(cls, parts: list["Lindbladian"]) -> "Lindbladian":
        (total := object.__new__(cls))._gather(parts)
        return total

    def __add__(self, other: Polynomial) -> Polynomial:
        if isinstance(other, Lindbladian) and (self._is_wide() or other._is_wide()):
            return self._deferred(other, Lindbladian)
        total = super().__add__(other)
        if isinstance(other, Lindbladian):
            return Lindbladian(
                total, self.hamiltonian + other.hamiltonian, self.jumps + other.jumps
            )
        return total if other.terms else respelled(self, total)

    def _times(self, factor: Polynomial, product: Polynomial) -> Polynomial:
        if any(word or value.imag for (_, word), value in factor.terms.items()):
            return product
        jumps = tuple((jump, rate @ factor) for jump, rate in self.jumps)
        return Lindbladian(product, self.hamiltonian @ factor, jumps)

    def __matmul__(self, other: Polynomial) -> Polynomial:
        return self._times(other, super().__matmul__(other))

    def __rmatmul__(self, other: Polynomial) -> Polynomial:
        return self._times(other, Polynomial.__matmul__(other, self))

    def __radd__(self, other: Polynomial) -> Polynomial:
        total = Polynomial.__add__(other, self)
        return total if other.terms else respelled(self, total)

    def scaled(self, factor: complex) -> Polynomial:
        return self._times(Polynomial.constant(factor), super().scaled(factor))

    def at(self, t: float) -> Polynomial:
        jumps = tuple((jump.at(t), rate.at(t)) for jump, rate in self.jumps)
        if any(value.imag for _, rate in jumps for value in rate.terms.values()):
            return super().at(t)
        return Lindbladian(super().at(t), self.hamiltonian.at(t), jumps)


def respelled(old: Polynomial, new: Polynomial) -> Polynomial:
    """``new`` is the same map as ``old``, so it has the same Hamiltonian and jumps."""
    return Lindbladian(new, old.hamiltonian, old.jumps) if isinstance(old, Lindbladian) else new


class RateFunction:
    """A rate that depends on time. As the rate of a jump, it gives back the very same terms."""

    def __init__(self, polynomial: Polynomial) -> None:
        self.polynomial = polynomial

    def __call__(self, t: float) -> float:
        value = sum(self.polynomial.at(t).terms.values(), 0j)
        return checks.real(value, f"the rate at t = {t:g}")


def listed(jumps: RatedJumps) -> list[tuple[Jump, float | RateFunction]]:
    """With one entry for each jump object, and none for a rate of zero."""
    totals: dict[int, tuple[Jump, Polynomial]] = {}
    for jump, rate in jumps:
        totals[id(jump)] = jump, rate + totals[id(jump)][1] if id(jump) in totals else rate
    return [
        (jump, RateFunction(rate) if rate.depends_on_time else RateFunction(rate)(0.0))
        for jump, rate in totals.values()
        if rate.terms
    ]


def _is_same_jump(a: object, b: object) -> bool:
    if isinstance(a, LocalJump) and isinstance(b, LocalJump) and type(a) is type(b):
        is_alike = a._site == b._site and a._scale.terms == b._scale.terms
        return is_alike and np.array_equal(a._matrix, b._matrix)
    return isinstance(a, Operator) and isinstance(b, Operator) and bool(a == b)


def named_channels(name: Jump | int, jumps: Sequence[Jump]) -> list[int]:
    """The places in ``L.jumps`` that are meant by an index, by a jump, or else by its equals."""
    if checks.is_number(name):
        if not jumps:
            raise ValueError(f"the index {name} names no channel, since L lists no jumps")
        return [checks.integer(name, "the index of a channel in L.jumps", most=len(jumps) - 1)]
    found = [k for k, own in enumerate(jumps) if own is name]
    return found or [k for k, own in enumerate(jumps) if _is_same_jump(own, name)]


def warn_of_shifted_index(name: object, jumps: RatedJumps) -> None:
    """Warn if an index into ``L.jumps`` means another jump in the list that L was given."""
    if checks.is_number(name):
        k = checks.integer(name, "the index of a channel")
        if (jump := listed(jumps)[k][0]) is not jumps[k][0]:
            warn(
                f"the index {k} is taken in L.jumps, where it is {jump!r:.60}: that list merges "
                "repeated jumps and leaves out those with a rate of zero. Pass the jump itself.",
                AmbiguityWarning,
            )


def is_lindblad(form: Polynomial) -> bool:
    """Whether a map is known to be constant and of that form, with no negative rate."""
    if not isinstance(form, Lindbladian) or form.depends_on_time:
        return False
    rates = (value.real for _, rate in form.jumps for value in rate.terms.values())
    return is_hermitian(form.hamiltonian) and min(rates, default=0) >= 0
