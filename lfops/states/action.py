"""A superoperator applied once to a state."""

import numpy as np

from lfops.algebra.outline import block_words
from lfops.algebra.polynomial import Polynomial, Word
from lfops.assembly.chains import chains_from, warn_of_lost_image
from lfops.assembly.matrices import applied
from lfops.basis.cutoff import CutoffWatch, limiting_modes
from lfops.basis.joint import JointBasis
from lfops.basis.reduction import image_support, invariant_subspace
from lfops.krylov.base import norm
from lfops.runtime.info import Info
from lfops.states.pieces import StoredVector
from lfops.states.state import State, as_stored, from_piece, joint_basis_for, stored_in


def _watch(words: list[Word], stored: StoredVector) -> None:
    joint = stored.subspace.joint
    if limiting_modes(joint, words, None) and (size := norm(stored.vector)):
        watch = CutoffWatch(limiting_modes(joint, words, stored.support(joint)))
        watch.look(stored.subspace, stored.vector, size=size)
        watch.report()


def watch_product(polynomial: Polynomial, stored: StoredVector) -> None:
    """Warn if one application would carry weight past a cutoff."""
    _watch(polynomial.words, stored)


def _by_chains(polynomial: Polynomial, stored: StoredVector) -> StoredVector:
    """From the entries that are filled."""
    joint, filled = stored.subspace.joint, np.flatnonzero(stored.vector)
    points, x = stored.subspace.points(filled), stored.vector[filled]
    parts = [(joint.diagonal.origin[None], np.zeros(1))]
    if len(filled):
        parts += [(ends, chain(x)) for chain, ends in chains_from(polynomial, joint, points)]
    ends, values = map(np.concatenate, zip(*parts, strict=True))
    kept = values != 0
    kept[0] = not kept.any()
    result = StoredVector.of_entries(joint, ends[kept], values[kept])
    warn_of_lost_image(polynomial, joint, points, x, norm(result.vector))
    return result


def _image(polynomial: Polynomial, stored: StoredVector, joint: JointBasis) -> StoredVector:
    source = stored.subspace
    if polynomial.recipes and joint.basis == "schur":
        return _by_chains(polynomial, stored)
    support = image_support(joint, polynomial.words, stored.support(source.joint))
    subspace = invariant_subspace(joint, [], support)
    subspace.require(32, "The result")  # bytes per unknown: two complex vectors
    vector = applied(polynomial, stored.vector, subspace, source)
    return StoredVector(subspace, vector if vector.imag.any() else vector.real.copy())


def image(
    polynomial: Polynomial, stored: StoredVector, target: JointBasis | None = None
) -> StoredVector:
    """The result, in a joint basis that has to hold it: by default, that of the given vector."""
    _watch(polynomial.words, stored)
    result = _image(polynomial, stored, target or stored.subspace.joint)
    # A block letter can reach a cutoff in one step.
    _watch(block_words(polynomial.words), result)
    return result


def _in_basis_for(polynomial: Polynomial, state: State) -> StoredVector:
    own = as_stored(state)
    basis = own.subspace.joint.basis if own and not polynomial.recipes else "auto"
    return stored_in(state, joint_basis_for([state], polynomial.words, basis))


def act(polynomial: Polynomial, state: State) -> State:
    result = image(polynomial, _in_basis_for(polynomial, state))
    return from_piece(
        result, Info(basis=result.subspace.joint.basis, dimension=result.subspace.dim)
    )


def act_unwatched(polynomial: Polynomial, stored: StoredVector) -> StoredVector:
    """The same for a vector that is no state, so that its weight at a cutoff means nothing."""
    stored = _in_basis_for(polynomial, from_piece(stored))
    return _image(polynomial, stored, stored.subspace.joint)
