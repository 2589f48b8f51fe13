"""A superoperator applied once to a state."""

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.info import Info
from lfops.krylov.base import norm
from lfops.spaces.lowering import applied
from lfops.spaces.reduction import image_support, invariant_region
from lfops.states.cutoff import CutoffWatch, limiting_modes
from lfops.states.pieces import Stored
from lfops.states.state import State, as_stored, frame_for, from_piece, stored_in


def watch_product(polynomial: Polynomial, stored: Stored) -> None:
    """Warn if one application would carry weight past a cutoff."""
    frame = stored.region.frame
    if limiting_modes(frame, polynomial.words, None) and (size := norm(stored.vector)):
        watch = CutoffWatch(limiting_modes(frame, polynomial.words, stored.support(frame)))
        watch.look(stored.region, stored.vector, size=size)
        watch.report()


def image(polynomial: Polynomial, stored: Stored) -> Stored:
    """The result, in the same frame, which has to hold it."""
    frame = stored.region.frame
    watch_product(polynomial, stored)
    region = invariant_region(
        frame, [], image_support(frame, polynomial.words, stored.support(frame))
    )
    region.require(32, "The result")
    vector = applied(polynomial, stored.vector, region, stored.region)
    return Stored(region, vector if vector.imag.any() else np.ascontiguousarray(vector.real))


def act(polynomial: Polynomial, state: State) -> State:
    own = as_stored(state)
    frame = frame_for([state], polynomial.words, own.region.frame.basis if own else "auto")
    result = image(polynomial, stored_in(state, frame))
    return from_piece(result, Info(basis=frame.basis, dimension=result.region.dim))
