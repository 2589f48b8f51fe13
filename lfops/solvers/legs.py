"""The two regions of a two-time average: before and after an operator is applied."""

from typing import Any

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.solvers.cutoff import CutoffWatch, limiting_modes
from lfops.solvers.model import Model
from lfops.spaces.functionals import functionals, traceable
from lfops.spaces.lowering import matrix
from lfops.spaces.reduction import image_support, invariant_region, visible_part
from lfops.states.pieces import warn_of_rounding
from lfops.states.state import State, frame_for, support_of, vector_of

_BYTES_PER_POINT = 400


class Legs:
    """For Tr[A U (B ρ C)]: ρ on ``first``, the map ``kick`` to ``second``, and the row of A there.

    Both regions hold only the sectors that contribute.
    """

    def __init__(
        self, model: Model, rho: State, A: Polynomial, B: Polynomial, C: Polynomial, tol: float
    ) -> None:
        rho = model.accept(rho, "rho", also=A.sites + B.sites + C.sites)
        kick, words = B @ C.from_right(), model.words
        frame = frame_for([rho], words + kick.words, model.basis)
        support = support_of(rho, frame)
        whole = invariant_region(frame, words, support)
        self.first = visible_part(whole, words, traceable(C @ A @ B, frame).words)
        self.first.require(_BYTES_PER_POINT, "The correlation")
        kicked = image_support(frame, kick.words, self.first.support)
        after = invariant_region(frame, words, kicked)
        self.second = visible_part(after, words, traceable(A, frame).words, trace=False)
        self.second.require(_BYTES_PER_POINT, "The correlation")
        self.loss = warn_of_rounding(self.first, 1.0, tol)
        self.x = vector_of(rho, self.first)
        self.kick = _lightest(matrix(kick, self.second, self.first))
        self.row = _lightest(functionals([A], self.second).toarray()[0])
        self.watch = CutoffWatch(limiting_modes(frame, words + kick.words, support))
        # A kick that adds quanta can lead to a cutoff that ρ itself never meets.
        before, later = (limiting_modes(frame, words, start) for start in (support, kicked))
        self.second_watch = CutoffWatch({m: rise for m, rise in later.items() if m not in before})

    @property
    def is_real(self) -> bool:
        return all(np.isrealobj(x) for x in (self.x, self.kick, self.row))

    def facts(self) -> dict[str, Any]:
        dimension = max(self.first.dim, self.second.dim)
        for mode, weight in self.second_watch.weights.items():
            self.watch.weights[mode] = max(weight, self.watch.weights.get(mode, 0.0))
        return {"basis": self.first.frame.basis, "dimension": dimension, **self.watch.report()}


def _lightest(array: Any) -> Any:
    return array if abs(array.imag).sum() else array.real
