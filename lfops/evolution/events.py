"""Instantaneous pulses and channels within an evolution."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lfops.algebra.identities import keeps_hermiticity
from lfops.algebra.polynomial import Polynomial, Word, word_size
from lfops.algebra.sites import Site
from lfops.assembly.matrices import build_kernel
from lfops.basis.reduction import is_closed
from lfops.basis.subspace import Subspace
from lfops.evolution.propagator import Propagator
from lfops.kernels.base import Kernel
from lfops.operators.expression import Operator
from lfops.operators.linear import Restricted
from lfops.operators.superoperator import SymbolicMap
from lfops.runtime import checks
from lfops.states.action import act, act_unwatched
from lfops.states.pieces import StoredVector
from lfops.states.state import State, from_piece, in_basis

_NOISE = 1e-15  # of the largest entry; what a π pulse leaves of the coherences on its way
_SAME_TIME = 1e-15  # of the largest time: a few roundings, as between 3 · 0.1 and 0.3


class Change:
    """What an event does to the state. Events that are the same object share one."""

    def __init__(self, action: Polynomial | Propagator) -> None:
        self.action = action
        equation = action._problem.equation if isinstance(action, Propagator) else None
        polynomial = (
            action._problem.equation.polynomial if isinstance(action, Propagator) else action
        )
        self.polynomial = polynomial
        """The map, or a propagator's generator."""
        self.words: list[Word] = polynomial.words
        self.sites: tuple[Site, ...] = polynomial.sites
        self.keeps_hermiticity = (
            keeps_hermiticity(polynomial) if equation is None else equation.keeps_hermiticity
        )
        self._known: tuple[Subspace, Kernel | None] | None = None

    def kernel_on(self, subspace: Subspace, words: Sequence[Word]) -> Kernel | None:
        """None unless it keeps to the subspace, which L's words do."""
        if self._known is None or self._known[0] is not subspace:
            self._known = subspace, None
            if isinstance(self.action, Polynomial) and is_closed(subspace, [*words, *self.words]):
                self._known = subspace, build_kernel(self.action, subspace)
        return self._known[1]

    @property
    def largest_gain(self) -> float:
        """Roughly the most by which it can enlarge anything."""
        if isinstance(self.action, Propagator):
            return 1.0
        return sum(abs(c) * word_size(w, self.sites) for (_, w), c in self.action.terms.items())

    def unwatched(self, subspace: Subspace, x: np.ndarray) -> StoredVector:
        """What a map that is no propagator makes of a vector that is no state."""
        if self._known and self._known[0] is subspace and (kernel := self._known[1]) is not None:
            return StoredVector(subspace, applied_to(kernel, x))
        return act_unwatched(self.polynomial, StoredVector(subspace, x))

    def __call__(self, state: State) -> State:
        if isinstance(self.action, Propagator):
            space = self.action.space
            return space.state(self.action @ space.vector(state))
        return act(self.action, state)


def applied_to(kernel: Kernel, x: np.ndarray) -> np.ndarray:
    """A new vector, which is complex only if it has to be."""
    x = x.astype(x.dtype if kernel.is_real else complex, copy=False)
    kernel.apply(x, result := np.empty_like(x), kernel.weights(x.dtype))
    return result


def without_noise(state: State, most: float) -> State:
    """Rounding would make a state seem to fill sectors that it does not. At ``most`` is dropped."""
    stored = in_basis(state, state.info.get("basis", "schur"))
    sizes = abs(stored.vector)
    is_noise = sizes < _NOISE * sizes.max(initial=0)
    if stored.subspace.trace_norm_bound(sizes * is_noise) > most:
        return state
    return from_piece(StoredVector(stored.subspace, stored.vector * ~is_noise))


class Event(NamedTuple):
    time: float
    change: Change


def _action(X: Any, t: float) -> Polynomial | Propagator:
    if isinstance(X, Operator):
        polynomial = X.at(t)._polynomial
        return polynomial @ polynomial.mirrored()
    if isinstance(X, SymbolicMap):
        return X.at(t)._conserving
    if isinstance(X, Restricted) and not X._flipped:
        return X._polynomial
    if isinstance(X, Propagator):
        return X
    raise TypeError(
        f"the event at t = {t:g} must be an operator or a superoperator, got {type(X).__name__}; "
        "for the same matrices on every emitter, use atoms.channel"
    )


def checked_events(events: Any, times: np.ndarray) -> list[Event]:
    """In order of time; those at one time stay in the order given."""
    found, known, given = [], {}, list(() if events is None else events)
    for event in given:
        if not isinstance(event, tuple | list) or len(event) != 2:
            raise TypeError(f"events must be a list of pairs (t, X), but holds {event!r:.80}")
        t, X = checks.real(event[0], "the time of an event"), event[1]
        # A time that was meant to be an output's may differ from it by rounding.
        nearest = times[abs(times - t).argmin()]
        t = float(nearest) if abs(nearest - t) <= _SAME_TIME * abs(times).max() else t
        if not times[0] <= t <= times[-1]:
            raise ValueError(
                f"the event at t = {t:g} lies outside the times, {times[0]:g} to {times[-1]:g}"
            )
        is_varying = isinstance(X, Operator | SymbolicMap) and X._polynomial.depends_on_time
        if (key := (id(X), t * is_varying)) not in known:
            known[key] = Change(_action(X, t))
        found.append(Event(t, known[key]))
    return sorted(found, key=lambda event: event.time)
