"""Probabilities of the total spin, the level populations and the photon number."""

import itertools

import numpy as np

from lfops.algebra.sites import Emitters, Oscillator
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
    state = partial_trace(state, atoms := the_one(state, Emitters, atoms, "Ensemble"))
    frame = frame_for([state], [], "schur")
    return _marginal(state, frame, frame.charts[0].weights[: atoms.M])


def _in_one_group(state: State, atoms: Emitters) -> tuple[State, Frame, np.ndarray]:
    """The ensemble's state, a frame with all its levels in one group, and the diagram's forms."""
    state = partial_trace(state, atoms)
    levels = {level for pair in pairs_of(state, atoms) for level in pair}
    frame = build_frame([atoms], "schur", {atoms: frozenset(itertools.product(levels, repeat=2))})
    chart = frame.charts[0]
    assert isinstance(chart, SchurChart)
    rows = chart.diagrams(chart.groups[0], np.eye(chart.size, dtype=np.int64)).T
    return state, frame, np.pad(rows, ((0, atoms.M - len(rows)), (0, 0)))


def diagram_distribution(state: State, atoms: Emitters | None = None) -> Distribution:
    """The probability of each Young diagram (λ₁ ≥ … ≥ λ_M) that occurs."""
    return _marginal(*_in_one_group(state, the_one(state, Emitters, atoms, "Ensemble")))


def _two_level(state: State, atoms: Emitters | None) -> Emitters:
    atoms = the_one(state, Emitters, atoms, "Ensemble")
    if atoms.M != 2:
        raise ValueError(f"a total spin needs two levels, not {atoms.M}; use diagram_distribution")
    return atoms


def spin_distribution(state: State, atoms: Emitters | None = None) -> dict[float, float]:
    """The probability of each total spin j = (λ₁ − λ₂)/2 of two-level emitters that occurs."""
    diagrams = diagram_distribution(state, _two_level(state, atoms))
    return {(first - second) / 2: weight for (first, second), weight in diagrams.items()}


def dicke_distribution(
    state: State, atoms: Emitters | None = None
) -> dict[tuple[float, float], float]:
    """The probability of each (j, m) that occurs, with m = (n₁ − n₀)/2."""
    state, frame, rows = _in_one_group(state, _two_level(state, atoms))
    lower, upper = frame.charts[0].weights[:2]
    doubled = _marginal(state, frame, np.array([rows[0] - rows[1], upper - lower]))
    return {(j / 2, m / 2): weight for (j, m), weight in doubled.items()}


def photon_distribution(state: State, mode: Oscillator | None = None) -> np.ndarray:
    """The probability of each photon number, from 0 to cutoff − 1."""
    state = partial_trace(state, mode := the_one(state, Oscillator, mode, "Mode"))
    frame, weights = build_frame([mode], "schur"), np.zeros(mode.cutoff)
    for (n,), weight in _marginal(state, frame, frame.charts[0].weights[:1]).items():
        weights[n] = weight
    return weights
