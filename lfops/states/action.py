"""A superoperator applied once to a state."""

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.assembly.matrices import applied
from lfops.basis.cutoff import CutoffWatch, limiting_modes
from lfops.basis.reduction import image_support, invariant_subspace
from lfops.krylov.base import norm
from lfops.runtime.info import Info
from lfops.states.pieces import StoredVector
from lfops.states.state import State, as_stored, from_piece, joint_basis_for, stored_in


def watch_product(polynomial: Polynomial, stored: StoredVector) -> None:
    """Warn if one application would carry weight past a cutoff."""
    joint = stored.subspace.joint
    if limiting_modes(joint, polynomial.words, None) and (size := norm(stored.vector)):
        watch = CutoffWatch(limiting_modes(joint, polynomial.words, stored.support(joint)))
        watch.look(stored.subspace, stored.vector, size=size)
        watch.report()


def image(polynomial: Polynomial, stored: StoredVector) -> StoredVector:
    """The result, in the same joint basis, which has to hold it."""
    joint = stored.subspace.joint
    watch_product(polynomial, stored)
    subspace = invariant_subspace(
        joint, [], image_support(joint, polynomial.words, stored.support(joint))
    )
    subspace.require(32, "The result")
    vector = applied(polynomial, stored.vector, subspace, stored.subspace)
    return StoredVector(
        subspace, vector if vector.imag.any() else np.ascontiguousarray(vector.real)
    )


def act(polynomial: Polynomial, state: State) -> State:
    own = as_stored(state)
    joint = joint_basis_for([state], polynomial.words, own.subspace.joint.basis if own else "auto")
    result = image(polynomial, stored_in(state, joint))
    return from_piece(result, Info(basis=joint.basis, dimension=result.subspace.dim))
