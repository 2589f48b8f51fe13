"""The entries of a two-level state in the Dicke basis."""

from collections.abc import Hashable, Sequence

import numpy as np

from lfops.algebra.reach import pairs_of
from lfops.algebra.sites import Emitters
from lfops.analysis.subsystems import partial_trace
from lfops.spaces.frame import Frame, build_frame
from lfops.states.state import State, stored_in

Levels = Sequence[Hashable] | None


def spin_levels(atoms: Emitters, levels: Levels) -> list[int]:
    """The indices of the lower and the upper level."""
    if atoms.M != 2:
        raise ValueError(f"a total spin needs two levels, not {atoms.M}; use diagram_distribution")
    return atoms._two_levels(levels)


def dicke_frame(atoms: Emitters, levels: Levels) -> tuple[Frame, np.ndarray]:
    """The Schur frame, and the forms that give 2j, 2m and 2m'."""
    lower, upper = spin_levels(atoms, levels)
    frame = build_frame([atoms], "schur", {atoms: pairs_of(((0, 1),))})
    chart = frame.charts[0]
    first, second = np.eye(chart.size, dtype=np.int64)[:2]
    sides = [side[upper] - side[lower] for side in np.split(chart.weights, 2)]
    return frame, frame.lifted([np.array([first - second, *sides])])


def dicke_entries(state: State, atoms: Emitters, levels: Levels) -> tuple[np.ndarray, ...]:
    """(2j, 2m, 2m', value) of the non-zero entries, with each block's multiplicity included."""
    frame, forms = dicke_frame(atoms, levels)
    stored = stored_in(partial_trace(state, atoms), frame)
    indices = np.flatnonzero(stored.vector)
    stored.region.require(100 * len(indices) / stored.region.dim, "Listing the state's entries")
    return *(forms @ stored.region.points(indices).T), stored.vector[indices]
