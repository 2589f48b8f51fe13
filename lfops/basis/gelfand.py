"""Gelfand-Tsetlin patterns of U(g): generators and fundamental Clebsch-Gordan maps as moves.

A pattern has rows r = g (the Young diagram λ) down to 1; row r has the entries m[r, s] for s < r,
and each lies between its two neighbours in the row above. Level k holds Σ row (k+1) − Σ row k
particles. With l[r, s] = m[r, s] − s, every matrix element is a signed square root of a ratio of
differences of the l. For g = 2 this is the Dicke basis, with 2j = λ₁ − λ₂.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from scipy.special import gammaln

from lfops.lattice.moves import Factor, Move, Vector, dot, merged

Entry = tuple[int, int]


@cache
def positions(g: int) -> tuple[Entry, ...]:
    """The coordinates (row, position) of a pattern, with the diagram first."""
    return tuple((r, s) for r in range(g, 0, -1) for s in range(r))


def _vector(g: int, plus: Sequence[Entry], minus: Sequence[Entry] = ()) -> Vector:
    return tuple((entry in plus) - (entry in minus) for entry in positions(g))


@cache
def inequalities(g: int) -> tuple[Vector, ...]:
    """The forms that are non-negative exactly on the patterns."""
    forms = [_vector(g, [(g, g - 1)])]
    for r, s in positions(g)[g:]:
        forms += [_vector(g, [(r + 1, s)], [(r, s)]), _vector(g, [(r, s)], [(r + 1, s + 1)])]
    return tuple(forms)


def weight(g: int, k: int) -> Vector:
    """The form that counts the particles in level k."""
    return _vector(g, [(k + 1, s) for s in range(k + 1)], [(k, s) for s in range(k)])


def weights(g: int) -> np.ndarray:
    return np.array([weight(g, k) for k in range(g)])


def column(g: int, levels: Sequence[int]) -> Vector:
    """The pattern of one antisymmetric column of levels. Every pattern is a sum of such."""
    return tuple(int(s < sum(k < r for k in levels)) for r, s in positions(g))


def inner_directions(g: int) -> list[Vector]:
    """Changes of a pattern that keep its diagram and its weights."""
    return [_vector(g, [(r, 0)], [(r, s)]) for r, s in positions(g)[g:] if s]


@cache
def _gap(g: int, a: Entry, b: Entry, offset: int, power: int) -> Factor:
    """|l[a] − l[b] + offset|, whose sign interlacing fixes."""
    sign = 1 if a[0] - 2 * a[1] > b[0] - 2 * b[1] else -1
    form = tuple(sign * x for x in _vector(g, [a], [b]))
    return Factor(form, sign * (b[1] - a[1] + offset), power)


def _move(g: int, sign: int, boxes: Sequence[Entry], factors: list[Factor]) -> Move:
    shift = _vector(g, boxes)
    for form in inequalities(g):
        if change := dot(form, shift):
            factors = [*factors, Factor(form, 1 + min(change, 0), 0)]
    return Move(sign, shift, merged(factors))


def _chains(g: int, r: int, i: int, k: int) -> Iterator[tuple[int, list[Entry], list[Factor]]]:
    """The ways in which a box of level k enters row r at position i, and the rows below it."""
    others = [s for s in range(r) if s != i]
    below = [_gap(g, (r, s), (r, i), 0, -1) for s in others]
    if r == k + 1:
        yield 1, [(r, i)], below + [_gap(g, (r - 1, s), (r, i), -1, 1) for s in range(r - 1)]
        return
    for j in range(r - 1):
        factors = below + [_gap(g, (r, s), (r - 1, j), 0, 1) for s in others]
        for s in range(r - 1):
            if s != j:
                factors.append(_gap(g, (r - 1, s), (r, i), -1, 1))
                factors.append(_gap(g, (r - 1, s), (r - 1, j), -1, -1))
        for sign, boxes, rest in _chains(g, r - 1, j, k):
            yield (sign if i <= j else -sign), [(r, i), *boxes], factors + rest


@cache
def add_box(g: int, i: int, k: int) -> tuple[Move, ...]:
    """⟨λ | μ; k⟩: a particle in level k joins μ, and lengthens row i of its diagram."""
    return tuple(_move(g, *chain) for chain in _chains(g, g, i, k))


@cache
def generator(g: int, p: int, q: int) -> tuple[Move, ...]:
    """J_pq within a block."""
    if p == q:
        return (Move(1, _vector(g, []), (Factor(weight(g, p), 0, 2),)),)
    if p > q:
        return tuple(move.transposed() for move in generator(g, q, p))
    # The J_pq with p < q form a vector under U(q): a reduced element times that group's coupling.
    moves = []
    for i in range(q):
        reduced = [_gap(g, (q + 1, s), (q, i), 0, 1) for s in range(q + 1)]
        reduced += [_gap(g, (q, s), (q, i), -1, -1) for s in range(q) if s != i]
        moves += [_move(g, s, boxes, reduced + rest) for s, boxes, rest in _chains(g, q, i, p)]
    return tuple(moves)


@cache
def removal_weight(g: int, i: int) -> Move:
    """n · d_μ / d_λ, where μ is λ with row i shortened and d counts a block's copies."""
    factors = [Factor(_vector(g, [(g, i)]), g - 1 - i, 2)]
    for j in range(g):
        if j != i:
            factors += [_gap(g, (g, i), (g, j), -1, 2), _gap(g, (g, i), (g, j), 0, -2)]
    return Move(1, _vector(g, []), merged(factors))


def log_hooks(diagrams: np.ndarray) -> np.ndarray:
    """ln(n! / d_λ) for each row λ."""
    g = diagrams.shape[1]
    shifted = diagrams + np.arange(g - 1, -1, -1)
    value = gammaln(shifted + 1.0).sum(axis=1)
    for i, j in itertools.combinations(range(g), 2):
        value -= np.log(shifted[:, i] - shifted[:, j])
    return value
