"""The eigenvalues of an operator over all of the Hilbert space, and its lowest states."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from lfops.algebra.polynomial import Polynomial
from lfops.basis.kets import KetSpace, whole_space
from lfops.blockwise.carrier import Carried, Shifted, exact_sum
from lfops.blockwise.eigen import (
    Eigensystems,
    block_of,
    clusters,
    diagonalised,
    eigensystems,
    parts_of,
)
from lfops.errors import AccuracyWarning, ConvergenceError, warn
from lfops.krylov.base import EPS, noise

_TYPED = 1e-9  # relative; an eigenvalue typed with ten digits is recognised
_COMPUTED = 4 * EPS  # relative; what a few products and sums leave in the user's eigenvalue
_ITERATED = 400  # rows for each wanted level; from here Lanczos's method beats LAPACK
_LANCZOS = 60  # vectors; a guess, which affects only speed
_ROUGH = 1e-4  # of the norm: the residual of a first look at a block's lowest level


class Levels(NamedTuple):
    """Eigenvalues, each with its rounded-off tail, its resolution and ln of its block's copies."""

    values: np.ndarray
    tails: np.ndarray
    slack: np.ndarray
    logs: np.ndarray

    @classmethod
    def of(
        cls, H: Carried, parts: Eigensystems, offsets: np.ndarray, logs: np.ndarray, norms: Any
    ) -> "Levels":
        """``offsets`` and ``logs`` have an entry for each row of the matrix."""
        first, slack = parts.rows[:, :1], H.resolution(norms, parts.rows.shape[1])
        found = *exact_sum(offsets[first], parts.values), slack, logs[first]
        return cls(*(x.ravel() for x in np.broadcast_arrays(*found)))

    @classmethod
    def joined(cls, some: list["Levels"]) -> "Levels":
        return cls(*map(np.concatenate, zip(*some, strict=True)))

    def above(self, value: Any, tail: Any = 0.0) -> np.ndarray:
        """How far each lies above value + tail."""
        return np.asarray((self.values - value) + (self.tails - tail))

    def chosen(self, which: Any) -> "Levels":
        return Levels(*(x[which] for x in self))

    def merged(self) -> "Levels":
        """The distinct ones, rising, with their copies added up."""
        values, tails, slack, logs = rising = self.chosen(np.lexsort((self.tails, self.values)))
        numbers = clusters(values, slack, tails=tails)
        first = np.flatnonzero(np.diff(numbers, prepend=-1))
        means = np.add.reduceat(rising.above(values[first][numbers]), first) / np.bincount(numbers)
        widest, total = np.maximum.reduceat(slack, first), np.logaddexp.reduceat(logs, first)
        return Levels(*exact_sum(values[first], means), widest, total)


def batches(H: Carried, space: KetSpace) -> Iterator[tuple[np.ndarray, Shifted, np.ndarray]]:
    """Some whole sectors at a time: their kets, H's matrix, and ln of each ket's copies."""
    for kets in space.sectors(H.operator.words):
        yield kets, H.on(space, kets), space.log_multiplicity(kets)


def levels_in(H: Carried, shifted: Shifted, logs: np.ndarray) -> Levels:
    found = eigensystems(shifted.matrix, has_vectors=False)
    return Levels.joined([Levels.of(H, x, shifted.offsets, logs, x.norms) for x in found])


def eigenvalue_near(operator: Polynomial, value: float) -> tuple[float, float]:
    """The eigenvalue that the user means, and its rounded-off tail.

    It is the nearest one. A value that matches only as typed must not match two.
    """
    A, found = Carried(operator), []
    for _, shifted, logs in batches(A, whole_space(operator)):
        levels = levels_in(A, shifted, logs)
        distances = abs(levels.above(value))
        is_near = distances <= levels.slack + _TYPED * abs(value)
        is_near[k := distances.argmin()] = True
        found.append(levels.chosen(is_near))
        if not A.carrier.terms and distances[k] <= levels.slack[k]:
            break
    levels = Levels.joined(found).merged()
    distances = abs(levels.above(value))
    nearest, tail, slack, _ = (float(x[distances.argmin()]) for x in levels)
    computed, typed = (
        int((distances <= levels.slack + share * abs(value)).sum()) for share in (_COMPUTED, _TYPED)
    )
    if not computed and typed != 1:
        raise ValueError(f"{value!r} is not an eigenvalue of A; the nearest is {nearest!r}")
    if computed > 1:
        warn(
            f"{computed} eigenvalues of A are within the rounding of {value!r}, and the nearest is "
            "taken. Subtract the large terms from A, or multiply a projector for each part.",
            AccuracyWarning,
        )
    A.warn_of_hidden_terms(slack)
    return nearest, tail if A.carrier.terms else 0.0


def _lowest_other(block: Any, known: np.ndarray, size: float, tol: float) -> tuple[float, Any]:
    """The lowest eigenpair apart from the known rows. ``size`` bounds the norm.

    It is scaled and shifted to lie near −2, since ARPACK's tolerance is relative to it and has an
    absolute floor.
    """
    unit = block / size

    def product(x: np.ndarray) -> np.ndarray:
        return np.asarray(unit @ x - 2 * x + 3 * (known.conj() @ x) @ known)

    operator = LinearOperator(block.shape, product, dtype=block.dtype)
    start = noise(block.shape[0], block.dtype, len(known))
    try:
        vectors = eigsh(operator, 1, which="SA", v0=start, ncv=_LANCZOS, tol=tol)[1]
    except ArpackNoConvergence:
        raise ConvergenceError(
            f"the lowest level of a block of {block.shape[0]} rows did not converge"
        ) from None
    vector = vectors[:, 0] / np.linalg.norm(vectors[:, 0])
    return float(np.vdot(vector, block @ vector).real), vector


class Eigenstates(NamedTuple):
    """The lowest eigenvectors of a stack of parts, or all. Each array has a row for each part."""

    kets: np.ndarray
    values: np.ndarray
    vectors: np.ndarray
    offsets: np.ndarray
    logs: np.ndarray
    """ln of the copies of its block."""
    norms: np.ndarray
    following: float = np.inf
    """The next value of the part, if it has more."""


class LowestLevels:
    """The ``count`` lowest distinct levels. A block is passed over where a bound allows."""

    def __init__(self, H: Carried, space: KetSpace, count: int) -> None:
        self.H, self.space, self._count = H, space, count
        self.levels = Levels(*np.zeros((4, 0)))
        self.found: list[Eigenstates] = []
        """The states of the levels are all among these."""
        for kets, shifted, logs in batches(H, space):
            matrix, offsets = shifted
            radii = np.asarray(abs(matrix).sum(axis=1)).ravel()
            floors = (diagonal := matrix.diagonal().real) + abs(diagonal) - radii
            for index in parts_of(matrix, np.flatnonzero(self.holds(offsets, floors))):
                first, following = index[:, :1], np.inf
                if len(index) == 1 and index.size > _ITERATED * count:
                    norms = radii[index].max(axis=1, keepdims=True)
                    parts, following = self._iterate(shifted, index, logs, norms.item())
                elif self.holds(offsets[first], diagonalised(matrix, index, False).values).any():
                    norms = (parts := diagonalised(matrix, index)).norms
                    self._note(Levels.of(H, parts, offsets, logs, norms))
                else:
                    continue
                facts = offsets[first], logs[first], norms, following
                found = [*self.found, Eigenstates(kets[index], parts.values, parts.vectors, *facts)]
                self.found = [x for x in found if self.holds(x.offsets, x.values).any()]

    def holds(self, offsets: Any, values: Any) -> np.ndarray:
        """Which of the energies offsets + values are low enough to matter."""
        if len(self.levels.values) < self._count:
            return np.full(np.shape(offsets + values), True)
        top, tail, slack, _ = (x[-1] for x in self.levels)
        return np.asarray((offsets - top) + (values - tail) <= slack)

    def _note(self, levels: Levels) -> None:
        self.levels = Levels.joined([self.levels, levels]).merged().chosen(slice(self._count))

    def _iterate(
        self, shifted: Shifted, index: np.ndarray, logs: np.ndarray, size: float
    ) -> tuple[Eigensystems, float]:
        """The states of one part that matter, and its next value.

        They are found one at a time, each from a new start, so that no copy of a level is missed.
        """
        block, offset = block_of(shifted.matrix, index), shifted.offsets[index[0, 0]]
        known, values = np.zeros((0, block.shape[0]), block.dtype), list[float]()
        while len(known) < block.shape[0]:
            if len(self.levels.values) == self._count:
                value, _ = _lowest_other(block, known, size, _ROUGH)
                if not self.holds(offset, value - 3 * size * _ROUGH):
                    break
            value, vector = _lowest_other(block, known, size, 0)
            if not self.holds(offset, value):
                break
            known, values = np.vstack([known, vector]), [*values, value]
            one = Eigensystems(index, np.array([[value]]), None)
            self._note(Levels.of(self.H, one, shifted.offsets, logs, size))
        following = value if len(known) < block.shape[0] else np.inf
        return Eigensystems(index, np.array([values]), known.T[None]), following
