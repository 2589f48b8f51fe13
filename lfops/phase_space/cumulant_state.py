"""A state known by its cumulants, and the cumulants of any state."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lfops.algebra.commuting import Monomial
from lfops.algebra.ordering import Pair, collective_form
from lfops.algebra.polynomial import Polynomial, Word
from lfops.algebra.sites import Emitters, Site, ensembles
from lfops.algebra.symbols import Variables
from lfops.phase_space.expansion import averages
from lfops.phase_space.moment_state import Moments, moved_variables
from lfops.phase_space.terms import Words, padded, symbol
from lfops.phase_space.unknowns import Unknowns, products
from lfops.states.named import GaussianField
from lfops.states.pieces import Piece
from lfops.states.product import Product
from lfops.states.state import State, from_piece, means, summands_of

CONSTANT = np.ones(1)
"""The drive coefficients of anything that does not depend on time."""

Listed = tuple[np.ndarray, np.ndarray]
"""Rows of variables, and their cumulants."""


class Cumulants(Moments):
    def __init__(self, unknowns: Unknowns, x: np.ndarray) -> None:
        self.unknowns, self.x, self.sites = unknowns, x, unknowns.variables.sites

    def moments(self, words: Sequence[Word]) -> np.ndarray:
        listed = Words(self.sites, ((k, word, 1) for k, word in enumerate(words)))
        terms = symbol(listed, self.unknowns.variables, 0, 0)
        return averages(terms, self.unknowns, len(words))(self.x, CONSTANT)

    def moved(self, sites: Sequence[Site]) -> "Cumulants":
        """Onto other sites with the same numbers of levels, in order."""
        variables, places = moved_variables(self.unknowns.variables, sites)
        rows = np.append(0, places + 1)[self.unknowns.rows]
        unknowns, x = Unknowns(variables, self.unknowns.order, rows), np.empty_like(self.x)
        x[unknowns.find(rows)] = self.x
        return Cumulants(unknowns, x)


def filled(state: State) -> tuple[dict[Site, frozenset[Pair]], dict[Site, Pair]]:
    """The entries of β that each ensemble has, and any population that is already left out."""
    pairs: dict[Site, frozenset[Pair]] = {}
    spare: dict[Site, Pair] = {}
    for piece in (piece for _, pieces in summands_of(state) for piece in pieces):
        known = piece.unknowns.variables if isinstance(piece, Cumulants) else None
        spare |= known.spare if known else {}
        for site in ensembles(piece.sites):
            own = known.pairs[site] if known else piece.pairs(site)
            pairs[site] = own | pairs.get(site, own)
    return pairs, spare


def _moment_operator(variables: Variables, chosen: Monomial) -> Polynomial:
    """The operator whose mean is that of a product of variables."""
    result = Polynomial.constant(1)
    for site in dict.fromkeys(variables.keys[k][0] for k in chosen):
        letters = [variables.letter(k) for k in chosen if variables.keys[k][0] == site]
        words: list[tuple[Word, float]] = [(tuple(sorted(letters, reverse=True)), 1.0)]
        if isinstance(site, Emitters):
            form = collective_form(tuple(sorted((x.i, x.j) for x in letters)), site.key)
            words = [
                (word, count / math.perm(site.N, len(letters))) for word, count in form.items()
            ]
        result = result @ Polynomial.of([site], words)
    return result


def _of_piece(piece: Piece, variables: Variables, order: int) -> Listed:
    own = [k for site in piece.sites for k in variables.on(site)]
    if isinstance(piece, Product):
        values = [piece.matrix[variables.keys[k][1]] for k in own]
        return np.array(own, np.int64)[:, None] + 1, np.array(values, complex)
    if isinstance(piece, GaussianField):
        (alpha, thermal), k = piece.parameters, own[0] + 1
        return np.array([[0, k], [0, k + 1], [k, k + 1]]), np.array([alpha, alpha.conj(), thermal])
    if isinstance(piece, Cumulants):
        old = piece.unknowns.variables
        if all(variables.spare[site] == pair for site, pair in old.spare.items()):
            return np.array([0, *(variables.index[key] + 1 for key in old.keys)])[
                piece.unknowns.rows
            ], piece.x
    unknowns = Unknowns(variables, order, products(variables, order, own))
    operators = (
        _moment_operator(variables, tuple(k - 1 for k in row if k)) for row in unknowns.rows
    )
    sums = [{word: c for (_, word), c in operator.terms.items()} for operator in operators]
    return unknowns.rows, unknowns.converted(means(sums, from_piece(piece)), to_moments=False)


def cumulants_of(state: State, variables: Variables, order: int) -> Listed:
    """Those that are not zero. Independent pieces have none in common."""
    listed: list[Any] = []
    for weight, pieces in summands_of(state):
        rows, values = zip(*(_of_piece(piece, variables, order) for piece in pieces), strict=True)
        listed.append((weight, padded(rows), np.concatenate(values)))
    _, named, x = listed[0]
    if len(listed) > 1:
        unknowns = Unknowns(variables, order, products(variables, order))
        moments: Any = sum(
            w * unknowns.converted(unknowns.placed(*rest), True) for w, *rest in listed
        )
        named, x = unknowns.rows, unknowns.converted(moments, to_moments=False)
    kept = (x != 0) & (np.count_nonzero(named, axis=1) <= order)
    return named[kept], x[kept]


def means_of(listed: Listed, variables: Variables) -> np.ndarray:
    """Of each variable, after a one for padding."""
    first = Unknowns(variables, 1, np.arange(len(variables.keys))[:, None] + 1)
    return np.append(1, first.placed(*listed))


def uncorrelated(
    sites: Sequence[Site], matrix: Callable[[int], np.ndarray], alpha: complex = 0
) -> State:
    """Each emitter of M levels in the state ``matrix(M)``, and each mode in a coherent one."""
    pieces = (
        Product(site, matrix(site.M))
        if isinstance(site, Emitters)
        else GaussianField(site, alpha, 0)  # type: ignore[arg-type]
        for site in sites
    )
    return State([(1, tuple(pieces))])
