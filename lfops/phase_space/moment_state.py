"""Approximate results: states known only by their moments."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from lfops.algebra.commuting import Function
from lfops.algebra.polynomial import Polynomial, Word
from lfops.algebra.symbols import Variables
from lfops.states.pieces import Piece

Average = Callable[[Sequence[Function]], np.ndarray]


class Moments(Piece):
    """A state for which ``average`` gives the means of functions of the variables."""

    def __init__(self, variables: Variables, average: Average) -> None:
        self.sites, self._variables, self._average = variables.sites, variables, average

    def _refuse(self, *_: Any) -> NoReturn:
        raise TypeError(
            "this approximate state is known only by its moments: expect, reduced (up to three "
            "emitters) and what derives from them work, but not the whole density matrix"
        )

    pairs = support = values = _refuse  # type: ignore[assignment]

    def moments(self, words: Sequence[Word]) -> np.ndarray:
        return self._average(
            [self._variables.mean(Polynomial.of(self.sites, [(w, 1)])) for w in words]
        )
