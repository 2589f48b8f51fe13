"""Approximate results: states known only by their moments."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from lfops.algebra.commuting import Table
from lfops.algebra.polynomial import Polynomial, Word
from lfops.algebra.sites import Site, union
from lfops.algebra.symbols import Variables
from lfops.states.pieces import Piece


def moved_variables(old: Variables, sites: Sequence[Site]) -> tuple[Variables, np.ndarray]:
    """The variables on other sites, taken in order; and the new place of each old one."""
    new = dict(zip(old.sites, sites, strict=True))
    pairs, spare = ({new[s]: x for s, x in known.items()} for known in (old.pairs, old.spare))
    variables = Variables(union(sites), pairs, spare)  # type: ignore[arg-type]
    return variables, np.array([variables.index[new[site], pair] for site, pair in old.keys], int)


class Moments(Piece):
    """A state that gives the means of operators, and nothing else."""

    def _refuse(self, *_: Any) -> NoReturn:
        raise TypeError(
            "this approximate state is known only by its moments: expect, reduced (up to three "
            "emitters) and what derives from them work, but not the whole density matrix"
        )

    pairs = support = values = _refuse  # type: ignore[assignment]


class Samples(Moments):
    """The mean over points x of phase space, as [variable, sample]."""

    def __init__(self, variables: Variables, x: np.ndarray) -> None:
        self.sites, self.variables, self.x = variables.sites, variables, x

    def moments(self, words: Sequence[Word]) -> np.ndarray:
        means = [self.variables.mean(Polynomial.of(self.sites, [(w, 1)])) for w in words]
        return np.asarray(Table(means, 1)(self.x, np.ones(1)).mean(axis=1))

    def moved(self, sites: Sequence[Site]) -> "Samples":
        """Onto other sites with the same numbers of levels, in order."""
        variables, places = moved_variables(self.variables, sites)
        return Samples(variables, self.x[places.argsort()])
