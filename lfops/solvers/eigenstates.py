"""The energies of a Hamiltonian, its ground state and its thermal states."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from lfops.algebra.polynomial import Polynomial
from lfops.algebra.sites import Oscillator
from lfops.assembly.ket_operators import image_of, onto_kets
from lfops.basis.cutoff import climb, limiting_modes, warn_of_weight, widened
from lfops.basis.kets import KetSpace, ket_space, whole_space
from lfops.blockwise.carrier import Carried
from lfops.blockwise.degeneracy import GroundLevel
from lfops.blockwise.eigen import diagonalised, parts_of
from lfops.blockwise.faint_light import FaintLight
from lfops.blockwise.levels import Levels, LowestLevels, batches, levels_in
from lfops.errors import CUTOFF_WEIGHT, AccuracyWarning, CutoffWarning, warn
from lfops.kernels.threads import serial_blas
from lfops.krylov.base import EPS
from lfops.lattice.rows import distinct
from lfops.operators.expression import Operator, hermitian_polynomial
from lfops.runtime import checks, memory
from lfops.runtime.info import Info
from lfops.states.kets import Kets
from lfops.states.state import State, from_piece

_LEFT_OUT = 1e-15  # the weight of all the eigenstates that a Gibbs state drops
_FAINT_SHARE = 1e-10  # of a faint mean: what the eigenstates that are dropped may take from it
_UNDERFLOW = -650.0  # ln of the least weight that is kept; a smaller one would lose digits
_ENTRY_BYTES = 100  # for each amplitude of a Gibbs state, with the copies on the way
_FAR = (1, 1.5, 2, 4, 8, 16, 64)  # times a cutoff: the Fock states at which H's diagonal is read
_SAMPLE = 500  # kets of the other subsystems there, spread over the state and over the space
_CUT_SHIFT = 1e6  # times the resolution: what a harmless weight at a cutoff does to an energy
_BLUR = 1e-6  # an amplitude that rounding may change; as for a cutoff, six digits


@dataclass(frozen=True, eq=False)
class Energies:
    """The result of `energies`. It unpacks as (values, multiplicities).

    Attributes
    ----------
    values
        The distinct energies, rising.
    log_multiplicities
        The natural logarithm of how often each occurs in the full Hilbert space.
    """

    values: np.ndarray
    log_multiplicities: np.ndarray

    @property
    def multiplicities(self) -> np.ndarray:
        """As floats. They overflow from N of about 1000."""
        return np.round(np.exp(self.log_multiplicities))

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.values, self.multiplicities))


class _Solution(NamedTuple):
    """The lowest levels or a Gibbs state, in the terms in which a cutoff is judged."""

    piece: Kets
    levels: Levels
    """The lowest levels; of a Gibbs state, the likeliest one with ln Z from there as its copies."""
    beta: float = math.inf

    def differs(self, other: "_Solution", margin: float) -> bool:
        """Whether it has other levels, by ``margin`` times their resolution, or another Z."""
        own, new = self.levels, other.levels
        if len(own.values) != len(new.values):
            return True
        shifts, gains = new.above(own.values, own.tails), new.logs - own.logs
        if self.beta != math.inf:
            return bool(abs(gains - self.beta * shifts)[0] > CUTOFF_WEIGHT)
        is_moved = abs(shifts) > margin * (own.slack + new.slack)
        return bool((is_moved | (abs(gains) > CUTOFF_WEIGHT)).any())

    def lacks(self, energies: np.ndarray, logs: np.ndarray) -> bool:
        """Whether states with these mean energies, and ln of copies, would have to be in it."""
        top, _, slack, total = (x[-1] for x in self.levels)
        if self.beta == math.inf:
            return bool((energies < top - slack - 8 * EPS * abs(top)).any())
        return bool((logs - self.beta * (energies - top) - total > math.log(CUTOFF_WEIGHT)).any())


def _far_states(H: Polynomial, piece: Kets, mode: Oscillator) -> tuple[np.ndarray, ...]:
    """For some kets beyond a mode's cutoff: mean energies, Gershgorin's floors, ln of copies."""
    column, rng = piece.space.on(piece.joint.part(mode)[1])[0], np.random.default_rng(0)
    samples = [piece.kets, piece.space.polytope.sample()]
    kets = np.vstack([x[rng.permutation(len(x))[:_SAMPLE]] for x in samples])
    kets = np.repeat(kets, len(_FAR), axis=0)
    kets[:, column] = np.resize(mode.cutoff * np.array(_FAR), len(kets))
    kets = distinct(kets)[0]
    space = ket_space(widened(piece.joint, {mode: 2 * int(_FAR[-1]) * mode.cutoff}))
    means = onto_kets(image := image_of(H, space, kets), kets).diagonal().real
    floors = means + abs(means) - abs(image.matrix).sum(axis=0)
    return means, floors, space.log_multiplicity(kets)


def _watched(
    H: Polynomial, found: _Solution, solve: Callable[[KetSpace], _Solution]
) -> dict[str, float]:
    """Warn if a cutoff changes the solution, and give the entry for ``.info``.

    Where H leads past the cutoff, the weight there tells. But whole states may also be missing. If
    the last Fock state is in use, or those beyond could be low, the cutoff is doubled to find out.
    """
    piece, joint, weights = found.piece, found.piece.joint, []
    modes = limiting_modes(joint, H.words, None)
    cut = modes and limiting_modes(joint, H.words, piece.support(joint))
    for mode in (site for site in H.sites if isinstance(site, Oscillator)):
        photons = piece.kets[:, piece.space.on(joint.part(mode)[1])[0]]
        rise = max(1, climb(H.words, mode).rise)
        steps = np.minimum((mode.cutoff - 1 - photons) // rise, 2)
        last, before, _ = np.bincount(steps, piece.populations, 3).tolist()
        # A thermal tail falls slowly, and then far more lies beyond the last state than in it.
        beyond = last * min(last / max(before - last, EPS * last), mode.cutoff) if last else 0.0
        weight = min(1.0, max(last, beyond if found.beta != math.inf else 0.0))
        means, floors, logs = np.zeros((3, 0)) if H.recipes else _far_states(H, piece, mode)
        is_used = weight > CUTOFF_WEIGHT
        is_changed = (is_used and mode in cut) or found.lacks(means, logs)
        if not is_changed and (is_used or found.lacks(floors, logs)):
            doubled = solve(ket_space(widened(joint, {mode: mode.cutoff})))
            is_changed = found.differs(doubled, _CUT_SHIFT if mode in cut else 1)
        if mode in cut or (is_changed and is_used):
            weights.append(weight)
        if is_changed and is_used:
            warn_of_weight(weight, mode)
        elif is_changed:
            warn(
                f"H has states beyond the last Fock state of {mode!r} that would change this "
                "result; raise the cutoff, and check that H is bounded",
                CutoffWarning,
            )
    return {"cutoff_weight": max(weights)} if weights else {}


def _search(H: Carried, count: int, space: KetSpace) -> LowestLevels:
    with serial_blas():
        return LowestLevels(H, space, count)


def _mixture(search: LowestLevels, counts_copies: bool = True) -> _Solution:
    """The equal mixture of all the levels' states, or of those in one copy of each block."""
    shares = [
        np.where(search.holds(x.offsets, x.values), x.logs * counts_copies, -np.inf)
        for x in search.found
    ]
    total = logsumexp(np.concatenate([share.ravel() for share in shares]))
    columns = [
        (x.kets, x.vectors * np.exp((share - total) / 2)[:, None])
        for x, share in zip(search.found, shares, strict=True)
    ]
    return _Solution(Kets.of_columns(search.space, columns), search.levels)


def _lowest(H: Carried, count: int, space: KetSpace) -> _Solution:
    return _mixture(_search(H, count, space), counts_copies=False)


def _thermal(H: Carried, beta: float, space: KetSpace) -> tuple[_Solution, float]:
    """The Gibbs state and its mean energy."""
    memory.require(_ENTRY_BYTES * space.polytope.census[-1], "The Gibbs state")
    # First the energies alone, which tell in which few blocks the vectors are needed.
    found = [(kets, levels_in(H, matrix, logs)) for kets, matrix, logs in batches(H, space)]
    levels = Levels.joined([some for _, some in found])
    nearby = levels.values.min() if beta >= 0 else levels.values.max()
    first = levels.chosen([(beta * levels.above(nearby)).argmin()])
    origin, tail, slack, _ = (float(x[0]) for x in first)

    def heights(above: np.ndarray) -> np.ndarray:
        """A degenerate level stays one, however cold it is."""
        return np.where(abs(above) <= slack, 0, above)

    above = heights(levels.above(origin, tail))
    total = float(logsumexp(exponents := levels.logs - beta * above))
    # However cold it is, the states with one and with two excitations keep their digits.
    excited = float(np.logaddexp.reduce(exponents[above != 0])) - total
    least = min(math.log(_LEFT_OUT), math.log(_FAINT_SHARE) + 2 * excited)
    least = math.exp(max(least - math.log(len(exponents)), _UNDERFLOW))
    light, stacks = FaintLight(space, _FAINT_SHARE / len(exponents)), []

    def weights_of(exponents: np.ndarray) -> np.ndarray:
        return np.exp(np.where(exponents - total > _UNDERFLOW, exponents - total, -np.inf))

    chances = [weights_of(x.logs - beta * heights(x.above(origin, tail))) for _, x in found]
    # The likeliest come first, so that the moments which they give rule out most of the others.
    for k in np.argsort([-some.max() for some in chances]):
        kets, count = found[k][0], int((chances[k] > least).sum())
        if not count and not light.might_need(kets[None], chances[k].max(keepdims=True)):
            continue
        (matrix, offsets), logs = H.on(space, kets), space.log_multiplicity(kets)
        indices = list(parts_of(matrix))
        parts = np.split(chances[k], np.cumsum([index.size for index in indices])[:-1])
        for index, some in sorted(zip(indices, parts, strict=True), key=lambda x: -x[1].max()):
            bounds = some.reshape(index.shape).max(axis=1)
            if bounds.max() <= least and not light.might_need(kets[index], bounds):
                continue
            memory.require(_ENTRY_BYTES * index.shape[1] * count, "The Gibbs state")
            _, values, vectors = diagonalised(matrix, index)
            above_origin = heights((offsets[index] - origin) + (values - tail))
            weights = weights_of(logs[index] - beta * above_origin)
            moments = light.add(kets[index], vectors, weights)
            used = ((weights > least) | light.needs(moments)).any(axis=0)
            stacks.append((kets[index], vectors[..., used], weights[:, used], moments[:, used]))
    columns = (
        (kets, vectors * np.sqrt(weights * ((weights > least) | light.needs(moments)))[:, None])
        for kets, vectors, weights, moments in stacks
    )
    piece = Kets.of_columns(space, columns)
    piece.root /= piece.populations.sum() ** 0.5
    energy = origin + (tail + float(np.exp(exponents - total) @ above))
    return _Solution(piece, first._replace(logs=np.array([total])), beta), energy


def energies(H: Operator, k: int | None = None) -> Energies:
    """The eigenvalues of H over all of the Hilbert space, with their multiplicities.

    Parameters
    ----------
    H
        A Hermitian operator. With a mode, the levels are those of the truncated H, so the high ones
        depend on the cutoff.
    k
        Find only the k lowest distinct levels. That works in far larger blocks, and gives
        `CutoffWarning` if a cutoff changes them.

    Returns
    -------
    Energies
        Levels that rounding cannot tell apart count as one: about 1e-13 of ‖H‖, not counting a
        large constant or a carrier frequency on a conserved charge.

    Raises
    ------
    ValueError
        If H is not Hermitian, or depends on time.
    TooLargeError
        If a block is too large to diagonalise; pass ``k``.

    Examples
    --------
    >>> values, multiplicities = lf.energies(lf.Ensemble(3).J(1, 1))
    >>> values.tolist(), multiplicities.tolist()
    ([0.0, 1.0, 2.0, 3.0], [1.0, 3.0, 3.0, 1.0])
    """
    polynomial = hermitian_polynomial(H, "the Hamiltonian H")
    count = None if k is None else checks.integer(k, "k", least=1)
    carried, space = Carried(polynomial), whole_space(polynomial)
    if count is None:
        memory.require(_ENTRY_BYTES * space.polytope.census[-1], "All energies", "Pass k.")
        some = [levels_in(carried, matrix, logs) for _, matrix, logs in batches(carried, space)]
        levels = Levels.joined(some).merged()
    else:
        solve = partial(_lowest, carried, count)
        _watched(polynomial, found := solve(space), solve)
        levels = found.levels
    carried.warn_of_hidden_terms(levels.slack.max())
    return Energies(levels.values, levels.logs)


def ground_state(H: Operator) -> State:
    """The state of lowest energy, in whichever block it lies.

    A degenerate level gives the equal mixture of all its states, which is the Gibbs state at zero
    temperature. So do levels that rounding cannot tell apart, as past a symmetry-breaking
    transition; they give `AccuracyWarning`, unless a symmetry shows that they are degenerate.

    Parameters
    ----------
    H
        A Hermitian operator.

    Returns
    -------
    State
        It is held as kets, so means, distributions and entropies need no density matrix. Its
        ``info`` has the ``energy``, ``log_degeneracy``, and ``unresolved_levels``: how many levels
        it may mix, which is normally 1. A cutoff that changes it gives `CutoffWarning`.

    Raises
    ------
    ValueError
        If H is not Hermitian, or depends on time.

    Examples
    --------
    >>> atoms = lf.Ensemble(10, ("g", "e"))
    >>> round(lf.ground_state(atoms.J("e", "g") + atoms.J("g", "e")).info.energy, 6)
    -10.0
    """
    polynomial = hermitian_polynomial(H, "the Hamiltonian H")
    carried = Carried(polynomial)
    search = _search(carried, 1, whole_space(polynomial))
    level, found = GroundLevel(search), _mixture(search)
    if (unresolved := level.unresolved()) > 1:
        warn(
            f"the ground state is an equal mixture of {unresolved} levels that lie within "
            f"{found.levels.slack[0]:.1e}, where rounding cannot tell them apart. To choose one, "
            "add a small term to H, such as a multiple of a parity, or apply a projector.",
            AccuracyWarning,
        )
    elif (blur := level.blur()) > _BLUR:
        warn(
            f"the next level is so close that rounding can mix it into the ground state, with an "
            f"amplitude of {min(blur, 1):.1e}. Add a small term to H that separates them.",
            AccuracyWarning,
        )
    info = Info(
        energy=float(found.levels.values[0]),
        log_degeneracy=float(found.levels.logs[0]),
        unresolved_levels=unresolved,
        **_watched(polynomial, found, partial(_lowest, carried, 1)),
    )
    return from_piece(found.piece, info)


def gibbs_state(H: Operator, beta: float) -> State:
    """The thermal state exp(−βH)/Z, over all of the Hilbert space.

    Parameters
    ----------
    H
        A Hermitian operator.
    beta
        The inverse temperature β. Infinity gives `ground_state`.

    Returns
    -------
    State
        It is held as the eigenstates that have all but 1e-15 of the weight. A cold state also keeps
        ten digits of each mode's ⟨a†ᵏaᵏ⟩ up to k = 4, and of each ensemble's populations and pairs
        in the levels; a higher moment that lies in the dropped weight is lost. Its ``info`` has the
        mean ``energy``, and ``log_partition``, which is ln Z. A cutoff that changes them gives
        `CutoffWarning`.

    Raises
    ------
    TooLargeError
        If a block is too large to diagonalise.

    Examples
    --------
    >>> n = lf.Ensemble(1000).J(1, 1)
    >>> round(lf.expect(n, lf.gibbs_state(n, np.log(3))), 6)
    250.0
    """
    polynomial = hermitian_polynomial(H, "the Hamiltonian H")
    if checks.is_number(beta) and beta == math.inf:
        return ground_state(H)
    beta, carried = checks.real(beta, "beta"), Carried(polynomial)
    found, energy = _thermal(carried, beta, whole_space(polynomial))
    origin, tail, _, total = (float(x[0]) for x in found.levels)
    watched = _watched(polynomial, found, lambda space: _thermal(carried, beta, space)[0])
    facts = {"energy": energy, "log_partition": total - beta * tail - beta * origin}
    return from_piece(found.piece, Info(**facts, **watched))
