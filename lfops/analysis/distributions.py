"""Probabilities of the total spin, the level populations and the photon number."""

import itertools

import numpy as np

from lfops.algebra.sites import Emitters, Oscillator
from lfops.analysis.dicke import Levels, dicke_basis, spin_levels
from lfops.analysis.subsystems import partial_trace, the_one
from lfops.basis.joint import JointBasis, build_joint_basis
from lfops.basis.reduction import invariant_subspace
from lfops.basis.schur import SchurBasis
from lfops.basis.subspace import Subspace
from lfops.lattice.moves import apply_forms
from lfops.runtime import memory
from lfops.states.state import State, joint_basis_for, pairs_of, support_of, vector_of

Distribution = dict[tuple[int, ...], float]


def _marginal(state: State, joint: JointBasis, forms: np.ndarray) -> Distribution:
    """The probabilities of the values of some linear forms, for a state of one subsystem."""
    whole = invariant_subspace(joint, [], support_of(state, joint))
    zero = joint.off_diagonality
    diagonal = whole.polytope.sliced(zero, zero @ joint.diagonal.origin)
    if diagonal is None:
        return {}
    subspace = Subspace(joint, diagonal)
    vector = vector_of(state, subspace)
    indices, traces = subspace.trace
    values = apply_forms(joint.lifted([forms]), subspace.points(indices))
    outcomes, which = np.unique(values, axis=0, return_inverse=True)
    weights = np.bincount(which.ravel(), traces * vector[indices].real, len(outcomes))
    found = zip(map(tuple, outcomes.tolist()), weights.tolist(), strict=True)
    return {outcome: weight for outcome, weight in found if weight}


def population_distribution(state: State, atoms: Emitters | None = None) -> Distribution:
    """The probability of finding n₀ emitters in the first level, n₁ in the second, and so on.

    Parameters
    ----------
    state
        The state ρ.
    atoms
        The ensemble to use, if the state has several.

    Returns
    -------
    dict
        The probability of each tuple (n₀, n₁, …) that occurs.

    Raises
    ------
    ValueError
        If the state has several ensembles and none is named.

    Examples
    --------
    >>> rho = lf.Ensemble(2).product_state(np.diag([0.5, 0.5]))
    >>> round(lf.population_distribution(rho)[1, 1], 6)
    0.5
    """
    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    state = partial_trace(state, atoms)
    joint = joint_basis_for([state], [], "schur")
    return _marginal(state, joint, joint.site_bases[0].weights[: atoms.M])


def diagram_distribution(state: State, atoms: Emitters | None = None) -> Distribution:
    """The probability of each kind of exchange symmetry, labelled by its Young diagram.

    A diagram has M rows of lengths λ₁ ≥ … ≥ λ_M that add up to N. A single row is fully symmetric.
    This extends `spin_distribution` to any number of levels.

    Parameters
    ----------
    state
        The state ρ.
    atoms
        The ensemble to use, if the state has several.

    Returns
    -------
    dict
        The probability of each tuple (λ₁, …, λ_M) that occurs.

    Raises
    ------
    ValueError
        If the state has several ensembles and none is named.

    Examples
    --------
    >>> rho = lf.Ensemble(3, levels=3).determinant_state()
    >>> round(lf.diagram_distribution(rho)[1, 1, 1], 6)
    1.0
    """
    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    state = partial_trace(state, atoms)
    levels = {level for pair in pairs_of(state, atoms) for level in pair}
    joint = build_joint_basis(
        [atoms], "schur", {atoms: frozenset(itertools.product(levels, repeat=2))}
    )
    site_basis = joint.site_bases[0]
    assert isinstance(site_basis, SchurBasis)
    rows = site_basis.diagrams(site_basis.groups[0], np.eye(site_basis.size, dtype=np.int64)).T
    return _marginal(state, joint, np.pad(rows, ((0, atoms.M - len(rows)), (0, 0))))


def dicke_distribution(
    state: State, atoms: Emitters | None = None, *, levels: Levels = None
) -> dict[tuple[float, float], float]:
    """The probability of each total spin j and projection m of two-level emitters.

    Parameters
    ----------
    state
        The state ρ.
    atoms
        The ensemble to use, if the state has several.
    levels
        The labels (lower, upper). By default they are ("g", "e") if the ensemble has those, and
        otherwise its two levels in order.

    Returns
    -------
    dict
        The probability of each (j, m) that occurs, with m = (n_upper − n_lower)/2.

    Raises
    ------
    ValueError
        If the emitters have more than two levels, or the ensemble has to be named.

    Examples
    --------
    >>> rho = lf.Ensemble(4).dicke_state(1)
    >>> {jm: round(p, 6) for jm, p in lf.dicke_distribution(rho).items()}
    {(2.0, -1.0): 1.0}
    """
    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    joint, forms = dicke_basis(atoms, levels)
    doubled = _marginal(partial_trace(state, atoms), joint, forms[:2, joint.columns[0]])
    return {(j / 2, m / 2): weight for (j, m), weight in doubled.items()}


def spin_distribution(state: State, atoms: Emitters | None = None) -> dict[float, float]:
    """The probability of each total spin j of two-level emitters, where J² = j(j + 1).

    Parameters
    ----------
    state
        The state ρ.
    atoms
        The ensemble to use, if the state has several.

    Returns
    -------
    dict
        The probability of each j that occurs.

    Raises
    ------
    ValueError
        If the emitters have more than two levels, or the ensemble has to be named.

    Examples
    --------
    >>> rho = lf.Ensemble(2).product_state(np.diag([0.5, 0.5]))
    >>> {j: round(p, 6) for j, p in sorted(lf.spin_distribution(rho).items())}
    {0.0: 0.25, 1.0: 0.75}
    """
    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    spin_levels(atoms, atoms.levels)
    return {(a - b) / 2: weight for (a, b), weight in diagram_distribution(state, atoms).items()}


def photon_distribution(state: State, mode: Oscillator | None = None) -> np.ndarray:
    """The probability ⟨n|ρ|n⟩ of each photon number in a mode.

    Parameters
    ----------
    state
        The state ρ.
    mode
        The mode to use, if the state has several.

    Returns
    -------
    ndarray
        The probabilities for n from 0 to cutoff − 1.

    Raises
    ------
    ValueError
        If the state has no mode, or several and none is named.

    Examples
    --------
    >>> lf.photon_distribution(lf.Mode(4).fock(2)).round(6).tolist()
    [0.0, 0.0, 1.0, 0.0]
    """
    state, mode = the_one(state, Oscillator, mode, "Mode")
    state = partial_trace(state, mode)
    joint = build_joint_basis([mode], "schur")
    memory.require(8 * mode.cutoff, f"The distribution over {mode!r}", "Lower the cutoff.")
    weights = np.zeros(mode.cutoff)
    for (n,), weight in _marginal(state, joint, joint.site_bases[0].weights[:1]).items():
        weights[n] = weight
    return weights
