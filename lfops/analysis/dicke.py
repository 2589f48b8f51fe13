"""The entries of a two-level state in the Dicke basis."""

from collections.abc import Hashable, Sequence

import numpy as np

from lfops.algebra.reach import pairs_of
from lfops.algebra.sites import Emitters
from lfops.analysis.subsystems import partial_trace
from lfops.basis.joint import JointBasis, build_joint_basis
from lfops.states.state import State, stored_in

Levels = Sequence[Hashable] | None


def spin_levels(atoms: Emitters, levels: Levels) -> list[int]:
    """The indices of the lower and the upper level."""
    if atoms.M != 2:
        raise ValueError(f"a total spin needs two levels, not {atoms.M}; use diagram_distribution")
    return atoms._two_levels(levels)


def dicke_basis(atoms: Emitters, levels: Levels) -> tuple[JointBasis, np.ndarray]:
    """The ensemble's Schur basis, and the linear forms on it that give 2j, 2m and 2m'."""
    lower, upper = spin_levels(atoms, levels)
    joint = build_joint_basis([atoms], "schur", {atoms: pairs_of(((0, 1),))})
    site_basis = joint.site_bases[0]
    first, second = np.eye(site_basis.size, dtype=np.int64)[:2]
    sides = [side[upper] - side[lower] for side in np.split(site_basis.weights, 2)]
    return joint, joint.lifted([np.array([first - second, *sides])])


def dicke_entries(state: State, atoms: Emitters, levels: Levels) -> tuple[np.ndarray, ...]:
    """(2j, 2m, 2m', value) of the non-zero entries, with each block's multiplicity included."""
    joint, forms = dicke_basis(atoms, levels)
    stored = stored_in(partial_trace(state, atoms), joint)
    indices = np.flatnonzero(stored.vector)
    # About 100 bytes for each non-zero entry: its coordinates, (j, m, m') and its value.
    stored.subspace.require(100 * len(indices) / stored.subspace.dim, "Listing the state's entries")
    return *(forms @ stored.subspace.points(indices).T), stored.vector[indices]
