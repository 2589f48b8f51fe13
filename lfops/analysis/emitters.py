"""The state of a few emitters, and the entanglement and squeezing that it shows."""

import itertools
import math
from collections.abc import Hashable, Sequence

import numpy as np

from lfops.algebra.ordering import collective_form, ladder_word
from lfops.algebra.polynomial import Polynomial
from lfops.algebra.sites import Emitters
from lfops.analysis.occupation import dense
from lfops.analysis.subsystems import partial_trace, the_one
from lfops.basis.joint import build_joint_basis
from lfops.problem.observables import of_pairs
from lfops.runtime import checks, memory
from lfops.states.action import image
from lfops.states.state import State, from_piece, in_basis, means, stored_in

_FEW = 3  # emitters; the moments of more are sums whose terms cancel too much
_ZERO_WEIGHT = 1e-15  # an eigenvalue; the square root would magnify rounding below this to 1e-8
_ZERO_SPIN = 1e-9  # mean spin per emitter; the direction of a shorter one is numerical noise
_PAULI = np.array([[[0, 1], [1, 0]], [[0, 1j], [-1j, 0]], [[-1, 0], [0, 1]]])


def _from_moments(state: State, atoms: Emitters, k: int) -> np.ndarray:
    pairs = itertools.product(range(atoms.M), repeat=2)
    choices = list(itertools.combinations_with_replacement(pairs, k))
    values = means([collective_form(chosen, atoms.key) for chosen in choices], state)
    known = dict(zip(choices, values, strict=True))
    kets = list(itertools.product(range(atoms.M), repeat=k))
    rows = [[known[tuple(sorted(zip(bra, ket, strict=True)))] for bra in kets] for ket in kets]
    return np.array(rows) / float(math.perm(atoms.N, k))


def _by_removal(state: State, atoms: Emitters, k: int) -> np.ndarray:
    """Σ_p b_pp traces one emitter out. Moments of this order would cancel too much."""
    stored = in_basis(state, "schur")
    pairs = {atoms: stored.pairs(atoms)}
    words = [ladder_word(atoms, [], [(p, p)]) for p in range(atoms.M)]
    for n in range(atoms.N, k, -1):
        joint = build_joint_basis([atoms], "schur", pairs, {atoms: n - 1 - atoms.N})
        stored = image(Polynomial.of([atoms], [(word, 1 / n) for word in words]), stored, joint)
    joint = build_joint_basis([atoms], "occupation", gains={atoms: k - atoms.N})
    return dense(stored_in(from_piece(stored), joint))


def reduced(state: State, k: int = 1, atoms: Emitters | None = None) -> np.ndarray:
    """The density matrix of k of the emitters, with everything else traced out.

    Parameters
    ----------
    state
        The state ρ.
    k
        How many emitters to keep. They are identical, so it does not matter which.
    atoms
        The ensemble to use, if the state has several.

    Returns
    -------
    ndarray
        A complex Mᵏ × Mᵏ matrix, with its factors arranged as by `np.kron`.

    Examples
    --------
    >>> lf.reduced(lf.Ensemble(4).dicke_state(1)).real.round(6).tolist()
    [[0.75, 0.0], [0.0, 0.25]]
    """
    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    k = checks.integer(k, "the number of emitters k", least=1, most=atoms.N)
    memory.require_matrix([(atoms.M, k)], f"The matrix of {k} emitters", "Lower k.")
    if k <= _FEW:
        return _from_moments(state, atoms, k)
    return _by_removal(partial_trace(state, atoms), atoms, k)


def _pair(state: State, atoms: Emitters) -> np.ndarray:
    if atoms.N < 2:
        raise ValueError(f"entanglement within {atoms!r} needs at least two emitters")
    return reduced(state, 2, atoms)


@of_pairs
def concurrence(state: State, atoms: Emitters | None = None) -> float:
    """Wootters' concurrence, a measure of the entanglement of two of the two-level emitters.

    It is max(0, s₁ − s₂ − s₃ − s₄), where the s² are the eigenvalues, largest first, of
    ρ₂ (σy ⊗ σy) ρ₂* (σy ⊗ σy), and ρ₂ is the state of the pair.

    Parameters
    ----------
    state
        The state ρ.
    atoms
        The ensemble to use, if the state has several.

    Returns
    -------
    float
        From 0 for a separable pair to 1 for a Bell pair.

    Examples
    --------
    >>> round(lf.concurrence(lf.Ensemble(4).dicke_state(1)), 6)
    0.5
    """
    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    if atoms.M != 2:
        raise ValueError(f"concurrence needs two levels, not {atoms.M}; use negativity")
    values, vectors = np.linalg.eigh(_pair(state, atoms))
    root = vectors * np.sqrt(np.where(values > _ZERO_WEIGHT, values, 0))
    sizes = np.linalg.svd(root.T @ np.kron(_PAULI[1], _PAULI[1]) @ root, compute_uv=False)
    return max(0.0, float(sizes[0] - sizes[1:].sum()))


def negativity(state: State, atoms: Emitters | None = None) -> float:
    """The entanglement (‖ρ₂^T₁‖₁ − 1)/2 of two of the emitters, for any number of levels.

    Here ρ₂^T₁ is the state of the pair, transposed on one of the two.

    Parameters
    ----------
    state
        The state ρ.
    atoms
        The ensemble to use, if the state has several.

    Returns
    -------
    float
        The sum of |λ| over the negative eigenvalues of ρ₂^T₁; 0 for a separable pair.

    Examples
    --------
    >>> round(lf.negativity(lf.Ensemble(2).ghz_state()), 6)
    0.5
    """
    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    pair = _pair(state, atoms)
    transposed = pair.reshape((atoms.M,) * 4).swapaxes(0, 2).reshape(pair.shape)
    return float(abs(np.linalg.eigvalsh(transposed).clip(max=0).sum()))


@of_pairs
def spin_squeezing(
    state: State,
    atoms: Emitters | None = None,
    *,
    levels: Sequence[Hashable] | None = None,
    kind: str = "wineland",
) -> float:
    """The squeezing parameter ξ² = N min Var(J⊥) / |⟨J⟩|².

    The minimum is over the directions normal to the mean spin ⟨J⟩.

    Parameters
    ----------
    state
        The state ρ.
    atoms
        The ensemble to use, if the state has several.
    levels
        The labels of the two levels that form the spin; needed if there are more than two.
    kind
        ``"wineland"`` for the formula above, or ``"kitagawa"`` for 4 min Var(J⊥) / N.

    Returns
    -------
    float
        1 for a coherent spin state, and less for a squeezed one. If the mean spin is zero,
        Wineland's is infinite and Kitagawa's raises `ValueError`.

    Examples
    --------
    >>> round(lf.spin_squeezing(lf.Ensemble(10).spin_coherent_state(1.0)), 6)
    1.0
    """
    import opt_einsum

    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    if kind not in ("wineland", "kitagawa"):
        raise ValueError(f"unknown kind {kind!r}; choose 'wineland' or 'kitagawa'")
    N = atoms.N
    M = atoms.M
    chosen = atoms._two_levels(atoms.levels if levels is None else levels)
    spin = np.zeros((3, M, M), complex)
    spin[np.ix_(range(3), chosen, chosen)] = _PAULI / 2
    one = reduced(state, 1, atoms)
    mean = N * opt_einsum.contract("apq,qp->a", spin, one).real
    second = N * opt_einsum.contract("apq,bqr,rp->ab", spin, spin, one).real
    if N > 1:
        pair = reduced(state, 2, atoms).reshape((M,) * 4)
        second += N * (N - 1) * opt_einsum.contract("apq,brs,qspr->ab", spin, spin, pair).real
    length = float(np.linalg.norm(mean))
    if length < _ZERO_SPIN * N:
        if kind == "kitagawa":
            raise ValueError("the mean spin is zero, so no direction is normal to it")
        return math.inf
    normal = np.linalg.svd(mean[None])[2][1:]
    variance = float(np.linalg.eigvalsh(normal @ second @ normal.T)[0])
    return N * variance / length**2 if kind == "wineland" else 4 * variance / N
