"""The operators that a problem has besides L, and their scaling to order one."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from lfops.algebra.polynomial import Polynomial, Word
from lfops.algebra.sites import Site, union

_OCTAVES = 20
"""A unit is a power of 2 to this, so scaling is exact, and leaves 1e-3 to 1e3 as they are."""


class Question(NamedTuple):
    """Every operator that a solver uses besides L. A solver hands it to `prepare`."""

    observables: Sequence[Polynomial] = ()
    """Operators whose means are read."""
    kicks: Sequence[Polynomial] = ()
    """Maps that are applied once, as B is in ⟨A(τ) B(0)⟩. The basis has room for them."""
    clicks: Sequence[Polynomial] = ()
    """Maps that can act at any time, as a counted jump does. The subspace is closed under them."""
    events: Sequence[Polynomial] = ()
    """Maps after which the subspace is found anew."""

    @property
    def sites(self) -> tuple[Site, ...]:
        return union(*(operator.sites for group in self for operator in group))


def words_of(operators: Iterable[Polynomial]) -> list[Word]:
    return [word for operator in operators for word in operator.words]


def unit_of(sizes: Iterable[float]) -> float:
    """The unit in which the largest of these sizes is of order one."""
    largest = max(sizes, default=0.0)
    return 2.0 ** (_OCTAVES * round(math.log2(largest) / _OCTAVES)) if largest else 1.0


def in_units(operators: Sequence[Polynomial]) -> tuple[list[Polynomial], list[float]]:
    """Each operator divided by its own unit, and those units."""
    units = [unit_of(map(abs, operator.terms.values())) for operator in operators]
    pairs = zip(operators, units, strict=True)
    return [operator if unit == 1 else operator.scaled(1 / unit) for operator, unit in pairs], units
