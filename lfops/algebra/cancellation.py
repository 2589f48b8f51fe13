"""Polynomials of high degree and functions, whose terms can be far larger than their sum."""

import math
from sys import float_info

from lfops.algebra.polynomial import Kind, Polynomial, Word, has_blocks
from lfops.algebra.sites import Emitters
from lfops.errors import AccuracyWarning, warn

_HIGH = 3  # factors on one side; squares cancel only to 1/N, which rounding survives
_LOSS = 1e-8  # relative: half of the digits


def degree(word: Word) -> int:
    """The number of factors on the side of ρ that has more; b†b is one on each."""
    kinds = [letter.kind for letter in word]
    return max(kinds.count(Kind.LEFT), kinds.count(Kind.RIGHT)) + kinds.count(Kind.CREATE)


def high_part(polynomial: Polynomial) -> Polynomial | None:
    """The terms of high degree, if there are any."""
    terms = [
        (term, c)
        for term, c in polynomial.terms.items()
        if degree(term[1]) >= _HIGH and not has_blocks(term[1])
    ]
    return Polynomial(polynomial.sites, terms) if terms else None


def warn_of_cancellation(polynomial: Polynomial, gross: float, net: float, norm: float = 1) -> None:
    """``gross`` is the summed size of the high terms, and ``net`` that of the result.

    A result may be zero by symmetry, so it is also compared with what the longest words give when
    each J is at its shot noise √N, times the ``norm`` of what they act on.
    """
    polynomial = polynomial.split()[0]
    noise = {s.key: s.N**0.5 for s in polynomial.sites if isinstance(s, Emitters)}
    longest = max(len(word) for word in polynomial.words)
    unit = norm * max(
        abs(value) * math.prod(noise.get(letter.site, 1) for letter in word)
        for (_, word), value in polynomial.terms.items()
        if len(word) == longest
    )
    if (error := float_info.epsilon * gross) > _LOSS * max(net, unit):
        warn(
            f"the terms of this polynomial of degree {max(map(degree, polynomial.words))} cancel: "
            f"they reach {gross:.1e}, so rounding can change a result of size {net:.1e} by "
            f"{error:.1e}. Apply its factors to the state one after the other, or use the "
            "state's distributions.",
            AccuracyWarning,
        )


def warn_of_lost_mean(error: float, net: float, what: str = "mean") -> None:
    """``error`` bounds the rounding in what a function of an operator gives, of size ``net``."""
    if error > _LOSS * net:
        warn(
            f"the entries of this function of an operator cancel, or magnify the state's rounding: "
            f"a {what} of size {net:.1e} can be off by {error:.1e}. Use a function with a narrower "
            "range, or the state's distributions.",
            AccuracyWarning,
        )
