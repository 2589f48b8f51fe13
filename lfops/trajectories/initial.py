"""Random kets whose mean is a given state."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import gammaln

from lfops.algebra.polynomial import Polynomial
from lfops.basis import gelfand
from lfops.basis.joint import JointBasis
from lfops.basis.kets import KetSpace, ket_space
from lfops.basis.multiplet import log_power
from lfops.basis.schur import SchurBasis, rank
from lfops.kernels.threads import compiled
from lfops.lattice.rows import distinct, groups
from lfops.operators.channels import unitary_logarithm
from lfops.operators.expression import collective
from lfops.runtime import memory
from lfops.states.kets import Kets
from lfops.states.pieces import Piece
from lfops.states.product import Product
from lfops.states.state import State, from_piece, is_mixture, stored_in, summands_of
from lfops.trajectories.draws import INITIAL, Draws

_FAINT = 1e-12  # of the largest amplitude; what is smaller is left out
_DEVIATIONS, _EXTRA = 11, 40  # beyond so many σ of a count, and so many more, amplitudes are faint
_NO_WEIGHT = 1e-14  # an eigenvalue of a state that is rounding


class Ket(NamedTuple):
    """Distinct basis states and their amplitudes, of norm one."""

    points: np.ndarray
    amplitudes: np.ndarray


def cleaned(points: np.ndarray, amplitudes: np.ndarray) -> Ket:
    kept = abs(amplitudes) > _FAINT * abs(amplitudes).max()
    return Ket(points[kept], amplitudes[kept] / np.linalg.norm(amplitudes[kept]) + 0j)


Draw = Callable[[Draws], Ket]


def _one_of(weights: np.ndarray, kets: list[Ket], draws: Draws) -> Ket:
    return kets[draws.choice(weights, INITIAL) if len(kets) > 1 else 0]


def _eigenvectors(state: State, joint: JointBasis) -> Draw:
    space, stored = ket_space(joint), stored_in(state, joint)
    points = stored.subspace.points(filled := np.flatnonzero(stored.vector))
    kets, which = distinct(np.vstack([points[:, space.columns], points[:, space.bra_columns]]))
    where = tuple(np.split(which, 2))
    matrix = scipy.sparse.csr_array((stored.vector[filled], where), (len(kets),) * 2)
    weights, found, diagonal = list[float](), list[Ket](), matrix.diagonal()
    for rows in groups(connected_components(abs(matrix), False)[1]):
        memory.require(64 * len(rows) ** 2, "The eigenvectors of the initial state")
        block = matrix[rows][:, rows].toarray() if len(rows) > 1 else diagonal[rows, None]
        values, vectors = np.linalg.eigh(block)
        for k in np.flatnonzero(values > _NO_WEIGHT):
            weights.append(values[k])
            found.append(cleaned(kets[rows], vectors[:, k]))
    return partial(_one_of, np.array(weights), found)


def _columns(piece: Kets) -> Draw:
    root, parts = piece.root.tocsc(), []
    for a, b in itertools.pairwise(root.indptr):
        parts += [(root.indices[a:b], root.data[a:b])] * bool(root.data[a:b].any())
    weights = np.array([np.vdot(x, x).real for _, x in parts])
    return partial(_one_of, weights, [cleaned(piece.kets[rows], x) for rows, x in parts])


def _as_kets(space: KetSpace, patterns: list[np.ndarray]) -> np.ndarray:
    """From the patterns of each group of one ensemble."""
    own, points = (
        space.joint.site_bases[0],
        np.zeros((len(patterns[0]), space.joint.size), np.int64),
    )
    assert isinstance(own, SchurBasis)
    for group, pattern in zip(own.groups, patterns, strict=True):
        points[:, np.array(space.joint.columns[0])[own.columns(group, 0)]] = pattern
    return np.ascontiguousarray(points[:, space.columns])


def _coherent(piece: Product, space: KetSpace, own: SchurBasis) -> Ket:
    """All emitters in one pure state: the amplitudes are roots of a multinomial distribution."""
    N, chances = piece.site.N, piece.matrix.diagonal().real.clip(0, 1)
    ket = piece.matrix[:, main := chances.argmax()] / chances[main] ** 0.5
    reach = (_DEVIATIONS * np.sqrt(N * chances * (1 - chances)) + _EXTRA) * (chances > 0)
    low, high = (np.clip(N * chances + x, 0, N).astype(np.int64) for x in (-reach, reach))
    low[main] = high[main] = 0
    memory.require(100.0 * space.joint.size * np.prod(high - low + 1.0), "The initial ket")
    counts = np.indices(high - low + 1).reshape(len(low), -1).T + low
    counts[:, main] = N - counts.sum(axis=1)
    counts = counts[counts[:, main] >= 0]
    size, phase = log_power(counts, ket)
    size -= gammaln(counts + 1.0).sum(axis=1) / 2
    patterns = [
        counts[:, group] @ np.array([gelfand.column(len(group), [k]) for k in range(len(group))])
        for group in own.groups
    ]
    return cleaned(_as_kets(space, patterns), np.exp(size - size.max()) * phase)


@compiled()
def _inserted(word: np.ndarray, g: int) -> np.ndarray:
    """The tableau of a word by Schensted's row insertion, as counts [row, level]."""
    counts = np.zeros((g, g), np.int64)
    for level in word:
        for row in range(g):
            counts[row, level] += 1
            level += 1
            while level < g and not counts[row, level]:
                level += 1
            if level == g:
                break
            counts[row, level] -= 1
    return counts


def _tableau(space: KetSpace, chances: np.ndarray, draws: Draws) -> Ket:
    """For a diagonal ρ₁. A pattern has as many words as its block has copies."""
    own, patterns = space.joint.site_bases[0], []
    assert isinstance(own, SchurBasis)
    counts = draws.counts(own.site.N, chances / chances.sum())
    for group in own.groups:
        g, filled = len(group), counts[list(group)]
        rows = np.vstack([filled, np.zeros((g - 1, g), np.int64)])
        if np.count_nonzero(filled) > 1:
            memory.require(16 * int(filled.sum()), "The initial ket")
            rows = _inserted(draws.rng.permutation(np.repeat(np.arange(g), filled)), g)
        patterns.append(np.array([[rows[s, :r].sum() for r, s in gelfand.positions(g)]]))
    return Ket(_as_kets(space, patterns), np.ones(1, complex))


def _of_piece(piece: Piece, joint: JointBasis) -> tuple[Draw, Polynomial | None]:
    """With a Hamiltonian that has to act for unit time afterwards, if any."""
    if isinstance(piece, Kets) and piece.joint.site_bases == joint.site_bases:
        return _columns(piece), None
    if not isinstance(piece, Product):
        return _eigenvectors(from_piece(piece), joint), None
    own, space, matrix = joint.site_bases[0], ket_space(joint), piece.matrix
    assert isinstance(own, SchurBasis)
    if rank(matrix) == 1:
        return partial(_one_of, np.ones(1), [_coherent(piece, space, own)]), None
    chances, H = matrix.diagonal().real.copy(), np.zeros(matrix.shape, complex)
    for group in own.groups:
        block = matrix[at := np.ix_(group, group)]
        if np.count_nonzero(block) > np.count_nonzero(block.diagonal()):
            chances[list(group)], U = np.linalg.eigh(block)
            H[at] = 1j * unitary_logarithm(U)
    return partial(_tableau, space, chances.clip(0)), collective(piece.site, H) if H.any() else None


class Source:
    """``turns`` has, for each summand, the Hamiltonian that finishes its kets in unit time."""

    def __init__(self, state: State, space: KetSpace) -> None:
        joint, self._size = space.joint, space.size
        self._factors: list[list[tuple[np.ndarray, Draw]]] = []
        self.turns: list[Polynomial] = []
        summands = summands_of(state) if is_mixture(state) else ()
        self._weights = np.array([weight.real for weight, _ in summands] or [1.0])
        for _, pieces in summands:
            self._factors.append([])
            self.turns.append(Polynomial(()))
            for piece in pieces:
                own, columns = joint.of_sites(piece.sites)
                draw, H = _of_piece(piece, own)
                self._factors[-1].append((space.on(columns), draw))
                self.turns[-1] += H or Polynomial(())
        if not summands:
            self._factors.append([(np.arange(space.size), _eigenvectors(state, joint))])
            self.turns.append(Polynomial(()))

    def __call__(self, draws: Draws) -> tuple[Ket, int]:
        """A ket, and its summand."""
        k = draws.choice(self._weights, INITIAL) if len(self._weights) > 1 else 0
        if len(self._factors[k]) == 1:
            return self._factors[k][0][1](draws), k
        points, amplitudes = np.zeros((1, self._size), np.int64), np.ones(1, complex)
        for at, draw in self._factors[k]:
            own = draw(draws)
            memory.require(32.0 * self._size * len(points) * len(own.points), "The initial ket")
            points = np.repeat(points, len(own.points), axis=0)
            points[:, at] = np.tile(own.points, (len(amplitudes), 1))
            amplitudes = np.outer(amplitudes, own.amplitudes).ravel()
        return Ket(points, amplitudes), k
