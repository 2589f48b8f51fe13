"""A Hermitian operator as a large diagonal carrier, which is summed exactly, and a small rest.

An optical frequency on a conserved charge, or a large constant, would otherwise round away the
interactions beside it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from lfops.algebra.polynomial import Polynomial, Word, by_site, has_blocks, word_size
from lfops.algebra.sites import ensembles
from lfops.assembly.ket_operators import matrix_on
from lfops.basis.kets import KetSpace
from lfops.errors import AccuracyWarning, warn
from lfops.krylov.base import EPS
from lfops.lattice.moves import walk

_DOMINANT = 1e6  # times the other terms together; a smaller term leaves them ten digits as it is
_BITS = 49  # of the carrier's size; its sums are then exact, even with a cutoff doubled
_TERM_NOISE = 8 * EPS  # of the summed sizes of an operator's terms, which may cancel
_LAPACK = 16 * EPS  # of a part's norm, times the root of its rows: ten times its values' rounding
_HARMLESS = 1e-3  # of the smallest coefficient: a resolution that blurs nothing that the rest does


class Shifted(NamedTuple):
    """An operator between some kets, as matrix + diag(offsets).

    The offsets are exact, and the same throughout each independent part of the matrix.
    """

    matrix: Any
    offsets: np.ndarray


def exact_sum(a: Any, b: Any) -> tuple[np.ndarray, np.ndarray]:
    """The rounded a + b, and the tail that rounding takes from it."""
    total = a + b
    share = total - a
    return total, (a - (total - share)) + (b - share)


def _counts(word: Word, emitters: set[int]) -> bool:
    """Whether a word is diagonal with whole numbers, as products of J_pp and a†a are."""
    return not has_blocks(word) and all(
        all(x.i == x.j for x in part) if key in emitters else not sum(x.i - x.j for x in part)
        for key, part in by_site(word)
    )


class Carried:
    """An operator, split into ``carrier`` and ``rest``. Most operators have no carrier.

    ``beside`` is a further size that has to survive beside the carrier, as 1 does in an exponent.
    """

    def __init__(self, operator: Polynomial, beside: float = 0.0) -> None:
        self.operator, sites = operator, operator.sites
        terms = {word: c for (_, word), c in operator.terms.items()}
        sizes = {word: abs(c) * word_size(word, sites) for word, c in terms.items()}
        emitters = {site.key for site in ensembles(sites)}
        large = [word for word in terms if _counts(word, emitters)]
        large.sort(key=sizes.__getitem__)
        others = {word: sizes[word] for word in terms.keys() - set(large)}
        total = beside + sum(others.values())
        while large and not (sizes[large[0]] > _DOMINANT * total and (beside or any(others))):
            word = large.pop(0)
            others[word] = sizes[word]
            total += sizes[word]
        self._small = {word: abs(terms[word]) for word in others if word and not has_blocks(word)}
        gross = sum(sizes[word] for word in large)
        grid = math.ldexp(1, math.frexp(gross)[1] - _BITS)
        whole = [(word, round(terms[word].real / grid) * grid) for word in large]
        tails = {word: terms[word].real - value for word, value in whole}
        self.carrier = Polynomial.of(sites, whole)
        self.rest = Polynomial.of(sites, (terms | tails).items()) if large else operator
        plain = self.rest.split()[0].terms.items()
        self.noise = _TERM_NOISE * sum(abs(c) * word_size(word, sites) for (_, word), c in plain)
        """What rounding in the coefficients can do to an eigenvalue."""
        # Carriers such as 0.1 and 0.3 are meant to be commensurate, if the rest is not that fine.
        is_several = len({abs(terms[word]) for word in large if word}) > 1
        if is_several and _TERM_NOISE * gross < _HARMLESS * min(self._small.values(), default=0):
            self.noise += _TERM_NOISE * gross

    def on(self, space: KetSpace, kets: np.ndarray) -> Shifted:
        matrix, levels = matrix_on(self.rest, space, kets), np.zeros(len(kets))
        if not self.carrier.terms:
            return Shifted(matrix, levels)
        points = space.points(kets)
        for (_, word), value in self.carrier.terms.items():
            counts = np.zeros(len(kets))
            for path in space.joint.paths(word):
                owner, _, amplitude = walk(path, points)
                counts += np.bincount(owner, amplitude, len(kets))
            levels += value.real * np.rint(counts)
        count, part = connected_components(abs(matrix), False)
        np.minimum.at(lowest := np.full(count, np.inf), part, levels)
        offsets = lowest[part]
        return Shifted((matrix + scipy.sparse.diags_array(levels - offsets)).tocsr(), offsets)

    def resolution(self, norms: Any, rows: int) -> Any:
        """Eigenvalues that are closer, in shifted parts of these norms and rows, count as one."""
        return _LAPACK * rows**0.5 * norms + self.noise

    def leading_terms(self) -> list[tuple[Word, float]]:
        """The rest's largest coefficient of each degree, unless it is as cos(π/2) is beside 1."""
        floor, found = EPS / 2 * max(self._small.values(), default=0), {}
        for word, size in sorted(self._small.items(), key=lambda term: term[1]):
            if size > floor:
                found[len(word)] = word, size
        return list(found.values())

    def warn_of_hidden_terms(self, slack: float) -> None:
        """If the interactions are smaller than the resolution that the other terms leave."""
        # A term's steps between neighbouring levels are about its size with one factor less.
        steps = (c * word_size(word[1:], self.operator.sites) for word, c in self.leading_terms())
        weakest = min(steps, default=math.inf)
        if weakest <= slack:
            warn(
                f"some terms split levels by only {weakest:.1e}, but rounding in the larger terms "
                f"makes eigenvalues within {slack:.1e} count as one. Subtract the large terms, or "
                "choose levels in which they are diagonal.",
                AccuracyWarning,
            )
