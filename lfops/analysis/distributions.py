"""Probabilities of the total spin, the level populations and the photon number."""

import itertools

import numpy as np

from lfops.algebra.sites import Emitters, Oscillator
from lfops.analysis.dicke import Levels, dicke_frame, spin_levels
from lfops.analysis.subsystems import partial_trace, the_one
from lfops.spaces.frame import Frame, build_frame
from lfops.spaces.moves import apply_forms
from lfops.spaces.reduction import invariant_region
from lfops.spaces.region import Region
from lfops.spaces.schur import SchurChart
from lfops.states.state import State, frame_for, pairs_of, support_of, vector_of

Distribution = dict[tuple[int, ...], float]


def _marginal(state: State, frame: Frame, forms: np.ndarray) -> Distribution:
    """The distribution of some forms in the coordinates of a frame of one site."""
    whole, zero = invariant_region(frame, [], support_of(state, frame)), frame.off_diagonality
    diagonal = whole.polytope.sliced(zero, zero @ frame.diagonal.origin)
    if diagonal is None:
        return {}
    region = Region(frame, diagonal)
    vector = vector_of(state, region)
    indices, traces = region.trace
    values = apply_forms(frame.lifted([forms]), region.points(indices))
    outcomes, which = np.unique(values, axis=0, return_inverse=True)
    weights = np.bincount(which.ravel(), traces * vector[indices].real, len(outcomes))
    found = zip(map(tuple, outcomes.tolist()), weights.tolist(), strict=True)
    return {outcome: weight for outcome, weight in found if weight}


def population_distribution(state: State, atoms: Emitters | None = None) -> Distribution:
    """The probability of each tuple of level populations (n₀, n₁, …) that occurs."""
    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    state = partial_trace(state, atoms)
    frame = frame_for([state], [], "schur")
    return _marginal(state, frame, frame.charts[0].weights[: atoms.M])


def diagram_distribution(state: State, atoms: Emitters | None = None) -> Distribution:
    """The probability of each Young diagram (λ₁ ≥ … ≥ λ_M) that occurs."""
    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    state = partial_trace(state, atoms)
    levels = {level for pair in pairs_of(state, atoms) for level in pair}
    frame = build_frame([atoms], "schur", {atoms: frozenset(itertools.product(levels, repeat=2))})
    chart = frame.charts[0]
    assert isinstance(chart, SchurChart)
    rows = chart.diagrams(chart.groups[0], np.eye(chart.size, dtype=np.int64)).T
    return _marginal(state, frame, np.pad(rows, ((0, atoms.M - len(rows)), (0, 0))))


def dicke_distribution(
    state: State, atoms: Emitters | None = None, *, levels: Levels = None
) -> dict[tuple[float, float], float]:
    """The probability of each (j, m) of two-level emitters that occurs.

    ``levels`` is (lower, upper): by default ("g", "e") if those are the labels, else their order.
    """
    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    frame, forms = dicke_frame(atoms, levels)
    doubled = _marginal(partial_trace(state, atoms), frame, forms[:2, frame.columns[0]])
    return {(j / 2, m / 2): weight for (j, m), weight in doubled.items()}


def spin_distribution(state: State, atoms: Emitters | None = None) -> dict[float, float]:
    """The probability of each total spin j = (λ₁ − λ₂)/2 of two-level emitters that occurs."""
    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    spin_levels(atoms, atoms.levels)
    return {(a - b) / 2: weight for (a, b), weight in diagram_distribution(state, atoms).items()}


def photon_distribution(state: State, mode: Oscillator | None = None) -> np.ndarray:
    """The probability of each photon number, from 0 to cutoff − 1."""
    state, mode = the_one(state, Oscillator, mode, "Mode")
    state = partial_trace(state, mode)
    frame, weights = build_frame([mode], "schur"), np.zeros(mode.cutoff)
    for (n,), weight in _marginal(state, frame, frame.charts[0].weights[:1]).items():
        weights[n] = weight
    return weights
