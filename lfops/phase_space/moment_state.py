"""Approximate results: states known only by their moments, and the observables' functions."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from lfops.algebra.commuting import Function
from lfops.algebra.polynomial import Polynomial, Word
from lfops.algebra.symbols import Variables
from lfops.runtime.info import Info
from lfops.states.pieces import Piece
from lfops.states.state import State, from_piece

Average = Callable[[Sequence[Function]], np.ndarray]


class _Moments(Piece):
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


def approximate_state(variables: Variables, average: Average, info: Info) -> State:
    return from_piece(_Moments(variables, average), info)
