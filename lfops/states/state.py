"""The state that users hold."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from lfops import checks
from lfops.algebra.cancellation import high_part, warn_of_cancellation
from lfops.algebra.ordering import Pair
from lfops.algebra.polynomial import Polynomial, Word
from lfops.algebra.sites import Emitters, Site, ensembles, union
from lfops.info import Info
from lfops.spaces.charts import EnsembleChart
from lfops.spaces.frame import Frame, frame_of
from lfops.spaces.reduction import invariant_region, reachable_frame
from lfops.spaces.region import Region
from lfops.spaces.support import Support
from lfops.states.pieces import Piece, Stored

Summand = tuple[complex, tuple[Piece, ...]]


class State:
    """A permutation-invariant density matrix, or any other such operator.

    States come from the subsystems' constructors, from `tensor` and from the solvers. A named
    state is a recipe, which costs nothing until a basis evaluates it. ``p * a + (1 - p) * b`` is
    a mixture.

    Attributes
    ----------
    subsystems
        The ensembles and modes that it describes, in order of creation.
    info
        How it was computed; empty for a recipe.
    """

    __array_ufunc__ = None

    def __init__(self, summands: Iterable[Summand], info: Info | None = None) -> None:
        self._summands = tuple(summands)
        self.subsystems = union(*(piece.sites for piece in self._summands[0][1]))
        self.info = Info() if info is None else info

    def __add__(self, other: Any) -> "State":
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

    def __mul__(self, weight: Any) -> "State":
        if isinstance(weight, State):
            raise TypeError("to combine the states of two subsystems, use lfops.tensor(a, b)")
        if not checks.is_number(weight):
            return NotImplemented
        weight = checks.number(weight, "a state's weight")
        return State((weight * old, pieces) for old, pieces in self._summands)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "State":
        return self * (1 / checks.number(divisor, "a state's divisor"))

    def __neg__(self) -> "State":
        return self * -1

    def __sub__(self, other: "State") -> "State":
        return self + -other

    def trace(self) -> float | complex:
        """Tr ρ, as a float unless it has an imaginary part."""
        value = expectation(Polynomial.constant(1), self)
        return value if abs(value.imag) > checks.ROUNDING * abs(value) else value.real

    def __repr__(self) -> str:
        facts = f", {self.info}" if self.info else ""
        return f"State({', '.join(map(repr, self.subsystems))}{facts})"


def tensor(*states: State) -> State:
    """The product state of independent subsystems. The order of the arguments does not matter."""
    if len(states) == 1 and isinstance(states[0], list | tuple):
        states = tuple(states[0])
    if not states:
        raise ValueError("tensor needs at least one state")
    summands: list[Summand] = [(1, ())]
    seen: set[Site] = set()
    for state in states:
        require_state(state, "each argument of tensor")
        if twice := seen.intersection(state.subsystems):
            raise ValueError(f"{twice.pop()!r} appears in two of the states given to tensor")
        seen.update(state.subsystems)
        summands = [(a * b, p + q) for a, p in summands for b, q in state._summands]
    return State(summands)


def require_state(state: Any, name: str = "state") -> None:
    if not isinstance(state, State):
        raise TypeError(
            f"{name} must be a State, such as atoms.product_state(...), got {type(state).__name__}"
        )


def from_piece(piece: Piece, info: Info | None = None) -> State:
    return State([(1, (piece,))], info)


def summands_of(state: State) -> tuple[Summand, ...]:
    return state._summands


def as_stored(state: State) -> Stored | None:
    """The state's vector, if it is nothing but one."""
    (weight, pieces), *others = state._summands
    if others or len(pieces) > 1 or not isinstance(pieces[0], Stored):
        return None
    return pieces[0] if weight == 1 else Stored(pieces[0].region, weight * pieces[0].vector)


def pairs_of(state: State, site: Emitters) -> frozenset[Pair]:
    pieces = (piece for _, pieces in state._summands for piece in pieces if site in piece.sites)
    return frozenset().union(*(piece.pairs(site) for piece in pieces))


def fits(state: State, frame: Frame) -> bool:
    """Whether the frame has every oscillator that the state fills."""
    charts = (chart for chart in frame.charts if isinstance(chart, EnsembleChart))
    return all(pairs_of(state, chart.site) <= chart.pairs for chart in charts)


def is_mixture(state: State) -> bool:
    """Whether it is a sum of known density matrices with weights that are not negative."""
    return all(
        weight.imag == 0 and weight.real >= 0 and all(piece.is_physical for piece in pieces)
        for weight, pieces in state._summands
    )


def _part(frame: Frame, piece: Piece) -> tuple[Frame, list[int]]:
    charts, columns = zip(*(frame.part(site) for site in piece.sites), strict=True)
    return frame_of(charts), sorted(k for some in columns for k in some)


def support_of(state: State, frame: Frame) -> Support:
    supports = []
    for _, pieces in state._summands:
        parts = [(piece, *_part(frame, piece)) for piece in pieces]
        supports.append(Support.product([(p.support(f), at) for p, f, at in parts], frame.size))
    return Support.union(supports)


def frame_for(states: Sequence[State], words: Sequence[Word], basis: str) -> Frame:
    """A frame for states of the same subsystems, and all that the words make of them."""
    sites = states[0].subsystems
    pairs: dict[Site, frozenset[Pair]] = {
        site: frozenset().union(*(pairs_of(state, site) for state in states))
        for site in ensembles(sites)
    }
    return reachable_frame(sites, words, pairs, basis)


def region_for(state: State, words: Sequence[Word], basis: str) -> Region:
    """The smallest region found that holds the state and is invariant under the words."""
    frame = frame_for([state], words, basis)
    return invariant_region(frame, words, support_of(state, frame))


def vector_of(state: State, region: Region) -> np.ndarray:
    """A new vector of the state's entries in the region; real if they all are."""
    region.require(24, "The state's vector")
    if (own := as_stored(state)) and own.region is region:
        vector = own.vector.astype(complex)
    else:
        vector = np.zeros(region.dim, complex)
        for indices, points in region.batches():
            for weight, pieces in state._summands:
                alive, value = np.arange(len(points)), np.full(len(points), complex(weight))
                for piece in pieces:
                    frame, columns = _part(region.frame, piece)
                    value = value * piece.values(frame, points.T[columns][:, alive].T)
                    alive, value = alive[value != 0], value[value != 0]
                vector[indices[alive]] += value
    return vector if vector.imag.any() else vector.real.copy()


def stored_in(state: State, frame: Frame) -> Stored:
    """The state's numbers in a frame that holds it."""
    if (own := as_stored(state)) and own.region.frame.charts == frame.charts:
        return own
    region = invariant_region(frame, [], support_of(state, frame))
    return Stored(region, vector_of(state, region))


def in_basis(state: State, basis: str) -> Stored:
    """The state's numbers in one of the two bases."""
    return stored_in(state, frame_for([state], [], basis))


def moments(words: Sequence[Word], state: State) -> np.ndarray:
    """Tr(word · ρ) for each word. Tensor products are evaluated factor by factor."""
    total = np.zeros(len(words), complex)
    for weight, pieces in state._summands if words else ():
        values = np.full(len(words), complex(weight))
        for piece in pieces:
            keys = {site.key for site in piece.sites}
            values *= piece.moments([tuple(x for x in word if x.site in keys) for word in words])
        total += values
    return total


def expectation(operator: Polynomial, state: State) -> complex:
    """Tr(Oρ)."""
    words = [word for _, word in operator.terms]
    terms = moments(words, state) * np.array(list(operator.terms.values()))
    if (high := high_part(operator)) is not None:
        gross = abs(terms[[term in high.terms for term in operator.terms]]).sum()
        warn_of_cancellation(operator, gross, abs(terms.sum()))
    return complex(terms.sum())
