"""The state that users hold."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from lfops.algebra.cancellation import high_part, warn_of_cancellation, warn_of_lost_mean
from lfops.algebra.ordering import Pair
from lfops.algebra.polynomial import BlockLetter, Polynomial, Word
from lfops.algebra.sites import Emitters, Site, ensembles, union
from lfops.assembly.rounding import can_cancel
from lfops.basis.joint import JointBasis
from lfops.basis.reduction import invariant_subspace, reachable_basis
from lfops.basis.site_bases import EnsembleBasis
from lfops.basis.subspace import Subspace
from lfops.lattice.support import Support
from lfops.runtime import checks
from lfops.runtime.info import Info
from lfops.states.pieces import Piece, StoredVector

Summand = tuple[complex, tuple[Piece, ...]]


class State:
    """A density matrix that does not change when identical emitters are exchanged.

    States come from the methods of `Ensemble` and `Mode`, from `tensor` and from the solvers. They
    can be added and scaled, so ``p * a + (1 - p) * b`` is a mixture; the result need not be a
    density matrix. A named state is kept as a recipe, which costs nothing until it is used.

    Attributes
    ----------
    subsystems
        The ensembles and modes that it describes, in order of creation.
    info
        How it was computed; empty for a recipe.

    Examples
    --------
    >>> atoms = lf.Ensemble(4, ("g", "e"))
    >>> rho = 0.25 * atoms.product_state("e") + 0.75 * atoms.product_state("g")
    >>> round(lf.expect(atoms.J("e", "e"), rho), 6)
    1.0
    """

    __array_ufunc__ = None

    def __init__(self, summands: Iterable[Summand], info: Info | None = None) -> None:
        self._summands = tuple(summands)
        self.subsystems = union(*(piece.sites for piece in self._summands[0][1]))
        self.info = Info() if info is None else info

    def __add__(self, other: "State | int") -> "State":
        if checks.is_number(other) and other == 0:
            return self
        if not isinstance(other, State):
            return NotImplemented
        if other.subsystems != self.subsystems:
            raise ValueError(
                f"only states of the same subsystems can be mixed, got {self.subsystems} and "
                f"{other.subsystems}; use lfops.tensor to combine subsystems"
            )
        summands = self._summands + other._summands
        return State([summand for summand in summands if summand[0]] or summands)

    __radd__ = __add__

    def __mul__(self, weight: complex) -> "State":
        if isinstance(weight, State):
            raise TypeError("to combine the states of two subsystems, use lfops.tensor(a, b)")
        if not checks.is_number(weight):
            return NotImplemented
        weight = checks.number(weight, "a state's weight")
        return State((weight * old, pieces) for old, pieces in self._summands)

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> "State":
        return self * (1 / checks.number(divisor, "a state's divisor"))

    def __neg__(self) -> "State":
        return self * -1

    def __sub__(self, other: "State") -> "State":
        return self + -other

    def trace(self) -> float | complex:
        """Tr ρ, as a float unless it has an imaginary part.

        Examples
        --------
        >>> round((2 * lf.Ensemble(3).ghz_state()).trace(), 6)
        2.0
        """
        value = expectation(Polynomial.constant(1), self)
        return value if abs(value.imag) > checks.ROUNDING * abs(value) else value.real

    def __repr__(self) -> str:
        facts = f", {self.info}" if self.info else ""
        return f"State({', '.join(map(repr, self.subsystems))}{facts})"


def tensor(*states: State | Sequence[State]) -> State:
    """The product state ρ₁ ⊗ ρ₂ ⊗ … of independent subsystems.

    Parameters
    ----------
    *states
        States of different subsystems, in any order, or one list of them.

    Returns
    -------
    State
        The state of all those subsystems together.

    Raises
    ------
    ValueError
        If a subsystem appears in two of the states.

    Examples
    --------
    >>> atoms, cavity = lf.Ensemble(2), lf.Mode(5)
    >>> lf.tensor(cavity.fock(1), atoms.product_state(0))
    State(Ensemble(2, levels=(0, 1)), Mode(5))
    """
    if len(states) == 1 and isinstance(states[0], list | tuple):
        states = tuple(states[0])
    if not states:
        raise ValueError("tensor needs at least one state")
    factors = []
    seen: set[Site] = set()
    for given in states:
        state = require_state(given, "each argument of tensor")
        if twice := seen.intersection(state.subsystems):
            raise ValueError(f"{twice.pop()!r} appears in two of the states given to tensor")
        seen.update(state.subsystems)
        factors.append(state._summands)
    return State(
        (
            math.prod(weight for weight, _ in choice),
            tuple(p for _, pieces in choice for p in pieces),
        )
        for choice in itertools.product(*factors)
    )


def require_state(state: object, name: str = "state") -> State:
    if not isinstance(state, State):
        raise TypeError(
            f"{name} must be a State, such as atoms.product_state(...), got {type(state).__name__}"
        )
    return state


def from_piece(piece: Piece, info: Info | None = None) -> State:
    return State([(1, (piece,))], info)


def summands_of(state: State) -> tuple[Summand, ...]:
    return state._summands


def as_stored(state: State) -> StoredVector | None:
    """The state's vector, if it is nothing but one."""
    (weight, pieces), *others = state._summands
    if others or len(pieces) > 1 or not isinstance(pieces[0], StoredVector):
        return None
    return pieces[0] if weight == 1 else StoredVector(pieces[0].subspace, weight * pieces[0].vector)


def pairs_of(state: State, site: Emitters) -> frozenset[Pair]:
    pieces = (piece for _, pieces in state._summands for piece in pieces if site in piece.sites)
    return frozenset().union(*(piece.pairs(site) for piece in pieces))


def fits(state: State, joint: JointBasis) -> bool:
    """Whether the joint basis has every oscillator that the state fills."""
    return all(
        pairs_of(state, site_basis.site) <= site_basis.pairs
        for site_basis in joint.site_bases
        if isinstance(site_basis, EnsembleBasis)
    )


def is_mixture(state: State) -> bool:
    """Whether it is a sum of known density matrices with weights that are not negative."""
    return all(
        weight.imag == 0 and weight.real >= 0 and all(piece.is_physical for piece in pieces)
        for weight, pieces in state._summands
    )


def support_of(state: State, joint: JointBasis) -> Support:
    supports = []
    for _, pieces in state._summands:
        parts = [(piece, *joint.of_sites(piece.sites)) for piece in pieces]
        supports.append(Support.product([(p.support(f), at) for p, f, at in parts], joint.size))
    return Support.union(supports)


def joint_basis_for(states: Sequence[State], words: Sequence[Word], basis: str) -> JointBasis:
    """A joint basis for states of the same subsystems, and all that the words make of them."""
    sites = states[0].subsystems
    pairs: dict[Site, frozenset[Pair]] = {
        site: frozenset().union(*(pairs_of(state, site) for state in states))
        for site in ensembles(sites)
    }
    return reachable_basis(sites, words, pairs, basis)


def subspace_for(state: State, words: Sequence[Word], basis: str) -> Subspace:
    """The smallest subspace found that holds the state and is invariant under the words."""
    joint = joint_basis_for([state], words, basis)
    return invariant_subspace(joint, words, support_of(state, joint))


def vector_of(state: State, subspace: Subspace) -> np.ndarray:
    """A new vector of the state's entries in the subspace; real if they all are."""
    subspace.require(24, "The state's vector")  # bytes per unknown: a complex and a real vector
    if (own := as_stored(state)) and own.subspace is subspace:
        vector = own.vector.astype(complex)
    else:
        vector = np.zeros(subspace.dim, complex)
        for indices, points in subspace.batches():
            for weight, pieces in state._summands:
                alive = np.arange(len(points))
                value = np.full(len(points), complex(weight))
                for piece in pieces:
                    joint, columns = subspace.joint.of_sites(piece.sites)
                    value = value * piece.values(joint, points.T[columns][:, alive].T)
                    alive, value = alive[value != 0], value[value != 0]
                vector[indices[alive]] += value
    return vector if vector.imag.any() else vector.real.copy()


def stored_in(state: State, joint: JointBasis) -> StoredVector:
    """The state's numbers in a joint basis that holds it."""
    if (own := as_stored(state)) and own.subspace.joint.site_bases == joint.site_bases:
        return own
    subspace = invariant_subspace(joint, [], support_of(state, joint))
    return StoredVector(subspace, vector_of(state, subspace))


def in_basis(state: State, basis: str) -> StoredVector:
    """The state's numbers in one of the two bases."""
    return stored_in(state, joint_basis_for([state], [], basis))


def _joined(pieces: tuple[Piece, ...], spans: list[set[int]]) -> tuple[Piece, ...]:
    """Pieces multiplied out, until each set of sites' keys lies within one."""
    for keys in spans:
        met = tuple(piece for piece in pieces if any(site.key in keys for site in piece.sites))
        if len(met) > 1:
            rest = (piece for piece in pieces if piece not in met)
            pieces = in_basis(State([(1, met)]), "schur"), *rest
    return pieces


def _factors(
    words: Sequence[Word], state: State
) -> Iterator[tuple[complex, list[tuple[Piece, list[Word]]]]]:
    """For each summand: its weight, and each of its pieces with its share of every word."""
    letters = {x for word in words for x in word}
    acts_on = {
        x: {s.key for s in x.recipe.arguments[0].sites} if isinstance(x, BlockLetter) else {x.site}
        for x in letters
    }
    for weight, pieces in state._summands if words else ():
        shares = []
        for piece in _joined(pieces, [keys for keys in acts_on.values() if len(keys) > 1]):
            keys = {site.key for site in piece.sites}
            shares.append((piece, [tuple(x for x in w if acts_on[x] <= keys) for w in words]))
        yield weight, shares


def moments(words: Sequence[Word], state: State) -> np.ndarray:
    """Tr(word · ρ) for each word. Tensor products are evaluated factor by factor."""
    total = np.zeros(len(words), complex)
    for weight, shares in _factors(words, state):
        values = np.full(len(words), complex(weight))
        for piece, own in shares:
            values *= piece.moments(own)
        total += values
    return total


def _rounding(word: Word, state: State) -> float:
    """A bound on the rounding error in the moment of a word that `can_cancel`."""
    total = 0.0
    for weight, shares in _factors([word], state):
        for piece, (own,) in shares:
            if can_cancel(own) and (error := piece.rounding(own)):
                others = (abs(p.moments(words)[0]) for p, words in shares if p is not piece)
                total += abs(weight) * error * math.prod(others)
    return total


def means(sums: Sequence[Mapping[Word, complex]], state: State) -> np.ndarray:
    """Tr(Oρ) for each O = Σ coefficient · word. A word that recurs is evaluated once."""
    words = list({word for terms in sums for word in terms})
    known = dict(zip(words, moments(words, state), strict=True))
    return np.array([sum(c * known[w] for w, c in terms.items()) for terms in sums], complex)


def scale_of(state: State) -> float:
    """Of order 1 for a density matrix, and in proportion for anything much smaller."""

    def size(piece: Piece) -> float:
        if piece.is_physical:
            return 1.0
        return min(1.0, piece.stored.subspace.trace_norm_bound(piece.stored.vector))

    return sum(abs(weight) * math.prod(map(size, pieces)) for weight, pieces in state._summands)


def expectation(operator: Polynomial, state: State) -> complex:
    """Tr(Oρ)."""
    words = [word for _, word in operator.terms]
    terms = moments(words, state) * np.array(list(operator.terms.values()))
    if (high := high_part(operator)) is not None:
        gross = abs(terms[[term in high.terms for term in operator.terms]]).sum()
        warn_of_cancellation(operator, gross, abs(terms.sum()), scale_of(state))
    risky = [(word, abs(c)) for (_, word), c in operator.terms.items() if can_cancel(word)]
    if risky:
        warn_of_lost_mean(sum(size * _rounding(w, state) for w, size in risky), abs(terms.sum()))
    return complex(terms.sum())


def only_piece(state: State) -> Piece | None:
    """The state's piece, if it is nothing but one."""
    (weight, pieces), *others = state._summands
    return pieces[0] if weight == 1 and len(pieces) == 1 and not others else None
