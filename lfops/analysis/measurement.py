"""Projective measurements."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.analysis.subsystems import partial_trace
from lfops.assembly.ket_operators import times
from lfops.assembly.terms import sparse
from lfops.basis.kets import ket_space
from lfops.blockwise.carrier import Carried, exact_sum
from lfops.blockwise.eigen import clusters, eigensystems
from lfops.blockwise.functions import EigenProjector, as_polynomial, snapped
from lfops.lattice.rows import distinct, find
from lfops.operators.expression import Operator, hermitian_polynomial
from lfops.states.action import act
from lfops.states.kets import Kets
from lfops.states.matching import onto
from lfops.states.state import State, joint_basis_for, only_piece, stored_in
from lfops.states.validity import require_unit_trace

_IMPOSSIBLE = 1e-14  # a probability; the state after a less likely outcome would be mostly rounding


class Measurement(NamedTuple):
    """The result of `measure`. It unpacks as its three attributes.

    Attributes
    ----------
    outcomes
        The eigenvalues that can be found, rising.
    probabilities
        One for each outcome.
    states
        The normalised state after each outcome. Each is computed when it is asked for.
    """

    outcomes: np.ndarray
    probabilities: np.ndarray
    states: Sequence[State]


class _OnDemand(Sequence[State]):
    def __init__(self, makers: list[Callable[[], State]]) -> None:
        self._makers = makers

    def __len__(self) -> int:
        return len(self._makers)

    def __getitem__(self, index: Any) -> Any:
        found = self._makers[index]
        return _OnDemand(found) if isinstance(index, slice) else found()

    def __repr__(self) -> str:
        return f"<{len(self)} states>"


def _after(
    A: Polynomial, value: float, probability: float, state: State, tail: float = 0.0
) -> State:
    """Pickled measurements call it by its name, and those of 0.2.0 pass no tail."""
    P = as_polynomial(EigenProjector(A, value, tail))
    return act((P @ P.mirrored()).scaled(1 / probability), state)


def _weights(A: Carried, state: State) -> tuple[np.ndarray, ...]:
    """The eigenvalues in the blocks that the state fills, their tails, resolutions and weights."""
    joint, piece = joint_basis_for([state], A.operator.words, "schur"), only_piece(state)
    space, found = ket_space(joint), []
    if is_root := isinstance(piece, Kets) and piece.joint.site_bases == joint.site_bases:
        kets, rho = piece.kets, piece.root  # type: ignore[union-attr]
    else:
        stored = stored_in(state, joint)
        points = stored.subspace.points(filled := np.flatnonzero(stored.vector))
        kets, rows = distinct(points[:, space.columns])
        columns = find(points[:, space.bra_columns], kets)
        rho = sparse(stored.vector[filled], rows, columns, (len(kets),) * 2)
    for sector in space.sectors(A.operator.words, kets):
        place = find(sector, kets)
        matrix, offsets = A.on(space, sector)
        for parts in eigensystems(matrix, np.flatnonzero(place >= 0)):
            part, row, column = np.indices(parts.vectors.shape).reshape(3, -1)
            where = part * parts.rows.shape[1] + column, place[parts.rows[part, row]]
            bras = sparse(parts.vectors.conj().ravel(), *where, (parts.rows.size, len(kets)))
            product = times(bras, rho)
            weights = product.multiply((product if is_root else bras).conj()).sum(axis=1)
            slack = A.resolution(parts.norms, parts.rows.shape[1])
            levels = exact_sum(offsets[parts.rows], snapped(parts.values, parts.norms))
            found.append((*(x.ravel() for x in np.broadcast_arrays(*levels, slack)), weights.real))
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def measure(A: Operator, state: State) -> Measurement:
    """Measure A: the outcome a has the probability p = Tr(Pρ), and leaves PρP/p.

    P is the `projector` onto all states with the eigenvalue a.

    Parameters
    ----------
    A
        A Hermitian operator. On a mode, the outcomes are those of the truncated A.
    state
        The state ρ.

    Returns
    -------
    Measurement
        The ``outcomes``, their ``probabilities``, and the ``states`` after them. Outcomes less
        likely than 1e-14 are left out.

    Raises
    ------
    ValueError
        If A is not Hermitian, or the state has no unit trace.

    Examples
    --------
    >>> atoms = lf.Ensemble(2, ("g", "e"))
    >>> outcomes, probabilities, states = lf.measure(atoms.J("e", "e"), atoms.ghz_state())
    >>> outcomes.tolist(), probabilities.round(6).tolist(), round(lf.purity(states[0]), 6)
    ([0.0, 2.0], [0.5, 0.5], 1.0)
    """
    polynomial = hermitian_polynomial(A, "the observable A")
    require_unit_trace(state, "the state")
    state = onto(state, polynomial.sites, "the observable")
    carried = Carried(polynomial)
    values, tails, slack, weights = _weights(carried, partial_trace(state, *polynomial.sites))
    carried.warn_of_hidden_terms(slack.max())
    numbers = clusters(values, slack, tails=tails)
    _, first, which = np.unique(numbers, return_index=True, return_inverse=True)
    chances = np.bincount(which, weights)
    first, chances = first[chances > _IMPOSSIBLE], chances[chances > _IMPOSSIBLE]
    found = zip(values[first].tolist(), tails[first].tolist(), chances.tolist(), strict=True)
    states = _OnDemand([partial(_after, polynomial, x, p, state, tail) for x, tail, p in found])
    return Measurement(values[first], chances, states)
