"""The state of a few emitters, and the entanglement and squeezing that it shows."""

import itertools
import math
from collections.abc import Hashable, Sequence

import numpy as np

from lfops.algebra.ordering import collective_form, ladder_word
from lfops.algebra.polynomial import Polynomial
from lfops.algebra.sites import Emitters, ensembles
from lfops.analysis.occupation import dense
from lfops.analysis.subsystems import partial_trace, the_one
from lfops.assembly.matrices import build_kernel
from lfops.basis.joint import build_joint_basis
from lfops.basis.reduction import image_support, invariant_subspace
from lfops.basis.site_bases import OccupationBasis
from lfops.basis.subspace import Subspace
from lfops.errors import AccuracyWarning, warn
from lfops.krylov.base import EPS
from lfops.operators.ensemble import Ensemble
from lfops.problem.observables import of_pairs
from lfops.runtime import checks, memory
from lfops.states.matching import relabelled
from lfops.states.pieces import Piece, StoredVector
from lfops.states.product import Product
from lfops.states.state import State, from_piece, in_basis, means, stored_in, summands_of

_FEW = 3  # emitters; the moments of more are sums whose terms cancel too much
_ZERO_WEIGHT = 1e-15  # an eigenvalue; the square root would magnify rounding below this to 1e-8
_ZERO_SPIN = 8 * EPS  # of the two levels' population: a shorter mean spin is only rounding
_SOLVED_SPIN = 1e-9  # the same in a state from a solver, whose error is about so large
_ROUGH, _ROUGH_APPROXIMATE = 1e-5, 1e-3  # relative rounding in ξ² that is worth a warning
_PAULI = np.array([[[0, 1], [1, 0]], [[0, 1j], [-1j, 0]], [[-1, 0], [0, 1]]])


def _from_moments(state: State, atoms: Emitters, k: int) -> np.ndarray:
    pairs = itertools.product(range(atoms.M), repeat=2)
    choices = list(itertools.combinations_with_replacement(pairs, k))
    values = means([collective_form(chosen, atoms.key) for chosen in choices], state)
    known = dict(zip(choices, values, strict=True))
    kets = list(itertools.product(range(atoms.M), repeat=k))
    rows = [[known[tuple(sorted(zip(bra, ket, strict=True)))] for bra in kets] for ket in kets]
    return np.array(rows) / float(math.perm(atoms.N, k))


def _by_removal(piece: Piece, atoms: Emitters, k: int) -> StoredVector:
    """Σ_p b_pp traces one emitter out. Moments of this order would cancel too much."""
    stored = in_basis(from_piece(piece), "schur")
    pairs = {site: stored.pairs(site) for site in ensembles(piece.sites)}
    words = [ladder_word(atoms, [], [(p, p)]) for p in range(atoms.M)]
    support = stored.support(stored.subspace.joint)
    for n in range(atoms.N, k, -1):
        joint = build_joint_basis(piece.sites, "schur", pairs, {atoms: n - 1 - atoms.N})
        support = image_support(joint, words, support)
        (target := invariant_subspace(joint, [], support)).require(32, "The reduced state")
        removal = Polynomial.of([atoms], [(word, 1 / n) for word in words])
        kernel, x = build_kernel(removal, target, stored.subspace), stored.vector
        kernel.apply(x, y := np.empty(target.dim, x.dtype), kernel.weights(x.dtype))
        support = (stored := StoredVector(target, y, piece.is_physical)).support(joint)
    return stored


def _fewer(piece: Piece, atoms: Emitters, few: Emitters) -> Piece:
    if atoms not in piece.sites:
        return piece
    if isinstance(piece, Product):
        return Product(few, piece.matrix)
    if few.N <= _FEW and len(piece.sites) == 1:
        matrix, whole = (
            _from_moments(from_piece(piece), atoms, few.N),
            Subspace(build_joint_basis([few], "occupation")),
        )
        own, points = whole.joint.site_bases[0], whole.points(np.arange(whole.dim))
        assert isinstance(own, OccupationBasis)
        counts, places = points[:, whole.joint.columns[0]], atoms.M ** np.arange(few.N)
        where = np.array([places @ np.repeat(own.order, row, axis=0) for row in counts])
        return StoredVector(
            whole, matrix[tuple(where.T)] * np.exp(own.log_norms(counts)), piece.is_physical
        )
    sites = [few if site == atoms else site for site in piece.sites]
    return summands_of(relabelled(from_piece(_by_removal(piece, atoms, few.N)), sites))[0][1][0]


def with_fewer(state: State, atoms: Emitters, few: Emitters) -> State:
    """The state with a smaller ensemble in the place of one, and all other subsystems kept."""
    summands = summands_of(state)
    return State(
        (w, tuple(_fewer(piece, atoms, few) for piece in pieces)) for w, pieces in summands
    )


def reduced_state(state: State, k: int | Emitters, atoms: Emitters | None = None) -> State:
    """The state ρ_k = Tr_(N−k) ρ of k of the emitters, with everything else traced out.

    Unlike `reduced`, it is a symmetric `State`, so k can be anything up to N.

    Parameters
    ----------
    state
        The state ρ.
    k
        How many emitters to keep; or an `Ensemble` of that many, on which the result then lies.
    atoms
        The ensemble to use, if the state has several.

    Returns
    -------
    State
        Its one subsystem, ``.subsystems[0]``, is a new ensemble unless one was given.

    Raises
    ------
    ValueError
        If k exceeds N, or the state has several ensembles and none is named.

    Examples
    --------
    >>> half = lf.reduced_state(lf.Ensemble(100).ghz_state(), 50)
    >>> half.subsystems[0].N, round(lf.entropy(half), 4)
    (50, 0.6931)
    """
    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    count = k.N if isinstance(k, Emitters) else k
    count = checks.integer(count, "the number of emitters k", least=1, most=atoms.N)
    few = k if isinstance(k, Emitters) else Ensemble(count, atoms.levels)
    if few.M != atoms.M:
        raise ValueError(f"{few!r} must have the {atoms.M} levels of {atoms!r}")
    return with_fewer(partial_trace(state, atoms), atoms, few)


def reduced(state: State, k: int = 1, atoms: Emitters | None = None) -> np.ndarray:
    """The density matrix of k of the emitters, with everything else traced out.

    Parameters
    ----------
    state
        The state ρ.
    k
        How many emitters to keep. They are identical, so it does not matter which. For more than
        about ten, use `reduced_state`.
    atoms
        The ensemble to use, if the state has several.

    Returns
    -------
    ndarray
        A complex Mᵏ × Mᵏ matrix, with its factors arranged as by `np.kron`.

    Raises
    ------
    ValueError
        If k exceeds N, or the state has several ensembles and none is named.
    TooLargeError
        If the matrix does not fit in memory.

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
    few = reduced_state(state, k, atoms)
    return dense(stored_in(few, build_joint_basis(few.subsystems, "occupation")))


def _trace_of(matrix: np.ndarray) -> float:
    if not (trace := float(matrix.trace().real)):
        raise ValueError("the state has no trace, so it cannot be normalised")
    return trace


def pair_state(state: State, atoms: Emitters) -> np.ndarray:
    """The density matrix of two emitters, divided by its trace."""
    if atoms.N < 2:
        raise ValueError(f"entanglement within {atoms!r} needs at least two emitters")
    pair = reduced(state, 2, atoms)
    return pair / _trace_of(pair)


@of_pairs
def concurrence(state: State, atoms: Emitters | None = None) -> float:
    """Wootters' concurrence, a measure of the entanglement of two of the two-level emitters.

    It is max(0, s₁ − s₂ − s₃ − s₄), where the s² are the eigenvalues, largest first, of
    ρ₂ (σy ⊗ σy) ρ₂* (σy ⊗ σy), and ρ₂ is the normalised state of the pair.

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

    Raises
    ------
    ValueError
        If there is only one emitter, or more than two levels.

    Examples
    --------
    >>> round(lf.concurrence(lf.Ensemble(4).dicke_state(1)), 6)
    0.5
    """
    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    if atoms.M != 2:
        raise ValueError(f"concurrence needs two levels, not {atoms.M}; use negativity")
    values, vectors = np.linalg.eigh(pair_state(state, atoms))
    root = vectors * np.sqrt(np.where(values > _ZERO_WEIGHT, values, 0))
    sizes = np.linalg.svd(root.T @ np.kron(_PAULI[1], _PAULI[1]) @ root, compute_uv=False)
    return max(0.0, float(sizes[0] - sizes[1:].sum()))


def _spin_moments(
    state: State, atoms: Emitters, spin: np.ndarray, one: np.ndarray
) -> tuple[np.ndarray, float]:
    """⟨J_a J_b⟩ for components of zero mean, and a bound on its rounding.

    ``one`` is the normalised state of one emitter.
    """
    import opt_einsum

    N = atoms.N
    second = N * opt_einsum.contract("apq,bqr,rp->ab", spin, spin, one).real
    (_, pieces), *others = summands_of(state)
    if N == 1 or (not others and any(isinstance(x, Product) and atoms in x.sites for x in pieces)):
        return second, 0.0  # Independent emitters add nothing in pairs.
    pair = N * (N - 1.0) * pair_state(state, atoms).reshape((atoms.M,) * 4)
    net, gross = (
        opt_einsum.contract("apq,brs,qspr->ab", s, s, x).real
        for s, x in ((spin, pair), (abs(spin), abs(pair)))
    )
    return second + net, float(EPS * gross.max())


@of_pairs
def spin_squeezing(
    state: State,
    atoms: Emitters | None = None,
    *,
    levels: Sequence[Hashable] | None = None,
    kind: str = "wineland",
) -> float:
    """The squeezing parameter ξ² = N min Var(J⊥) / |⟨J⟩|².

    The minimum is over the directions normal to the mean spin ⟨J⟩. Means are divided by the trace.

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
        Wineland's is infinite and Kitagawa's raises `ValueError`. In a solver's state, 1e-9 of the
        full length counts as zero. A value that rounding spoils gives `AccuracyWarning`.

    Raises
    ------
    ValueError
        If the kind is unknown, or the two levels or the ensemble have to be named.

    Examples
    --------
    >>> round(lf.spin_squeezing(lf.Ensemble(10).spin_coherent_state(1.0)), 6)
    1.0
    """
    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    if kind not in ("wineland", "kitagawa"):
        raise ValueError(f"unknown kind {kind!r}; choose 'wineland' or 'kitagawa'")
    chosen = atoms._two_levels(atoms.levels if levels is None else levels)
    spin = np.zeros((3, atoms.M, atoms.M), complex)
    spin[np.ix_(range(3), chosen, chosen)] = _PAULI / 2
    N, one = atoms.N, reduced(state, 1, atoms)
    one = one / _trace_of(one)
    mean = np.einsum("apq,qp->a", spin, one).real
    length, filled = math.hypot(*mean), abs(one.diagonal()[chosen].sum())
    is_approximate = bool(state.info.get("approximate"))
    pieces = (piece for _, pieces in summands_of(state) for piece in pieces)
    is_solved = is_approximate or any(isinstance(piece, StoredVector) for piece in pieces)
    if length <= (_SOLVED_SPIN if is_solved else _ZERO_SPIN) * filled:
        if kind == "kitagawa":
            raise ValueError("the mean spin is zero, so no direction is normal to it")
        return math.inf
    normal = np.linalg.svd(mean[None])[2][1:]
    second, error = _spin_moments(state, atoms, np.tensordot(normal, spin, 1), one)
    variance = float(np.linalg.eigvalsh(second)[0])
    rough = _ROUGH_APPROXIMATE if is_approximate else _ROUGH
    if error > rough * abs(variance) or EPS * filled > rough * length:
        warn(
            f"rounding spoils this squeezing parameter: a variance of {variance:.1e} is uncertain "
            f"by {error:.1e}, and a mean spin of {N * length:.1e} by {N * EPS * filled:.1e}",
            AccuracyWarning,
        )
    return variance / (N * length**2) if kind == "wineland" else 4 * variance / N
