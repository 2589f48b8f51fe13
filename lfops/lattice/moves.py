"""A term on a lattice: a shift, times a product of powers of linear forms."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from operator import add, mul
from typing import Any, NamedTuple

import numpy as np

_KEPT_COORDINATES = 2**22  # in the walks that are kept for reuse: some tens of megabytes
_KEPT_FORMS = 4096  # many levels have thousands of moves, which share a few hundred forms
_KEPT_WALKS = 8  # that are kept however long they are; a guess, which affects only speed

Vector = tuple[int, ...]


def dot(a: Sequence[int], b: Sequence[int]) -> int:
    return sum(map(mul, a, b))


class Factor(NamedTuple):
    """√(form · x + offset) ^ power where the radicand is positive, and zero elsewhere.

    With power 0 it only guards the edge of the lattice.
    """

    form: Vector
    offset: int
    power: int


def root_power(radicand: np.ndarray, power: int) -> np.ndarray:
    """The value of a `Factor`."""
    if power == 0:
        return (radicand > 0).astype(float)
    if power > 0:
        return np.maximum(radicand, 0.0) ** (power / 2)
    return np.maximum(radicand, 1.0) ** (power / 2) * (radicand > 0)


def merged(factors: Iterable[Factor]) -> tuple[Factor, ...]:
    """Powers of one radicand added up, and guards dropped that another factor implies."""
    powers: dict[tuple[Vector, int], int] = {}
    for form, offset, power in factors:
        powers[form, offset] = powers.get((form, offset), 0) + power
    result: list[Factor] = []
    for (form, offset), power in sorted(powers.items()):
        if power or not result or result[-1].form != form:
            result.append(Factor(form, offset, power))
    return tuple(result)


def apply_form(form: Sequence[int], points: np.ndarray, offset: int = 0) -> np.ndarray:
    """form · x + offset for each point. NumPy's integer matrix product is far slower."""
    value = np.full(len(points), offset, np.int64)
    for k, entry in enumerate(form):
        if entry:
            value += points[:, k] if entry == 1 else entry * points[:, k]
    return value


def apply_forms(forms: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A row for each point, with a column for each form."""
    values = [apply_form(form, points) for form in forms.tolist()]
    return np.array(values, np.int64).reshape(len(forms), len(points)).T


class Move(NamedTuple):
    """Sends the entry at x to x + shift, times sign · Π factors(x)."""

    sign: int
    shift: Vector
    factors: tuple[Factor, ...]

    def _displaced(self, shift: Vector) -> list[Factor]:
        changes = {form: dot(form, shift) for form in {factor.form for factor in self.factors}}
        return [Factor(f, offset + changes[f], power) for f, offset, power in self.factors]

    def then(self, other: "Move") -> "Move":
        shift = tuple(map(add, self.shift, other.shift))
        factors = merged([*self.factors, *other._displaced(self.shift)])
        return Move(self.sign * other.sign, shift, factors)

    def transposed(self) -> "Move":
        back = tuple(-step for step in self.shift)
        return Move(self.sign, back, tuple(self._displaced(back)))


@lru_cache(maxsize=_KEPT_FORMS)
def scattered(vector: Vector, columns: Vector, size: int) -> Vector:
    """A vector's entries put in the given columns of a longer one."""
    result = [0] * size
    for column, entry in zip(columns, vector, strict=True):
        result[column] = entry
    return tuple(result)


def embedded(move: Move, columns: Sequence[int], size: int) -> Move:
    """The same move on some of a longer list of coordinates."""
    at = tuple(columns)
    factors = [Factor(scattered(f, at, size), offset, power) for f, offset, power in move.factors]
    return Move(move.sign, scattered(move.shift, at, size), tuple(factors))


@dataclass(frozen=True, eq=False)
class Transition:
    """A sum of moves on the left or the right coordinates alone.

    They differ only inside a multiplet, so they change every charge alike.
    """

    on_right: bool
    moves: tuple[Move, ...]

    @cached_property
    def transposed(self) -> "Transition":
        return Transition(self.on_right, tuple(move.transposed() for move in self.moves))

    @cached_property
    def shift_entries(self) -> list[tuple[int, int]]:
        """The non-zero entries of the first move's shift."""
        return [(k, entry) for k, entry in enumerate(self.moves[0].shift) if entry]

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        signs, shifts, factors = zip(*self.moves, strict=True)
        forms, offsets, powers = map(np.array, zip(*itertools.chain(*factors), strict=True))
        first = np.cumsum([0, *map(len, factors[:-1])])
        columns = (np.array(x)[:, None] for x in (signs, offsets, powers / 2))
        return np.array(shifts).T, forms.astype(float), first, *columns

    def outcomes(
        self, points: np.ndarray, dtype: Any = float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every move that acts on a point: (index of the point, end point, amplitude)."""
        shifts, forms, first, signs, offsets, exponents = self._arrays
        radicands = forms @ points.T + offsets
        if np.dtype(dtype) == np.float64:
            factors = np.maximum(radicands, 1) ** exponents * (radicands > 0)
        else:  # Powers are slow in extended precision, and the radicands are few small integers.
            whole = radicands.astype(np.intp).clip(0)
            bases = np.arange(whole.max(initial=0) + 1).astype(dtype)
            factors = np.take_along_axis(bases.clip(1) ** exponents * (bases > 0), whole, 1)
        product = (
            factors.prod(0, keepdims=True)
            if len(first) == 1
            else np.multiply.reduceat(factors, first)
        )
        amplitudes = signs * product
        move, start = np.nonzero(amplitudes)
        return start, (points.T[:, start] + shifts[:, move]).T, amplitudes[move, start]


Path = tuple[Transition, ...]
"""Transitions in the order in which they act."""


def backwards(path: Path) -> Path:
    return tuple(step.transposed for step in reversed(path))


def net_shift(path: Path, size: int) -> Vector:
    """One of the path's shifts, which stands for all where charges are concerned."""
    total = [0] * size
    for step in path:
        for k, entry in step.shift_entries:
            total[k] += entry
    return tuple(total)


Walk = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Everywhere that some points go: (index of the start, end point, amplitude)."""


def _further(so_far: Walk, step: Transition, dtype: Any = float) -> Walk:
    owner, points, value = so_far
    if not len(owner):
        return so_far
    start, points, amplitude = step.outcomes(points, dtype)
    return owner[start], points, value[start] * amplitude


def walk(path: Path, points: np.ndarray, dtype: Any = float) -> Walk:
    found = np.arange(len(points)), points, np.ones(len(points))
    for step in path:
        found = _further(found, step, dtype)
    return found


class Walker:
    """Walks many paths from the same points, and keeps the latest for paths that begin alike."""

    def __init__(self, points: np.ndarray) -> None:
        self._start, self._known, self._held = walk((), points), dict[Path, Walk](), 0

    def __call__(self, path: Path) -> Walk:
        if not path:
            return self._start
        if (found := self._known.pop(path, None)) is None:
            found = _further(self(path[:-1]), path[-1])
            self._held += found[1].size
        self._known[path] = found
        while self._held > _KEPT_COORDINATES and len(self._known) > _KEPT_WALKS:
            self._held -= self._known.pop(next(iter(self._known)))[1].size
        return found
