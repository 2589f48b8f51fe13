"""Words with block letters, as chains of matrices from one list of points to the next."""

import itertools
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from lfops.algebra.cancellation import warn_of_lost_mean
from lfops.algebra.polynomial import BlockLetter, Kind, Polynomial, Recipe, Word, gain, has_blocks
from lfops.algebra.sites import Site
from lfops.assembly.conversion import into_blocks, pulled
from lfops.assembly.ket_operators import DENSE_ROWS, Image, image_of, lifted, linked, times, walked
from lfops.assembly.rounding import can_cancel, word_bounds
from lfops.assembly.terms import sparse
from lfops.basis.joint import JointBasis
from lfops.basis.kets import ket_space
from lfops.basis.subspace import Subspace
from lfops.kernels.base import index_type
from lfops.kernels.blocks import Chain, Tiled
from lfops.krylov.base import norm
from lfops.lattice.rows import distinct, find, groups
from lfops.runtime import memory

_BYTES = (
    40  # for each coordinate of each point of a list: itself, and its copies while it is sorted
)
_FILLED = 0.1  # of a tile's entries; a sparser one stays a sparse matrix

Stages = tuple[list[Any], np.ndarray]
"""Matrices in the order in which they act, and the points at which the last one ends."""
Link = Callable[[JointBasis, np.ndarray], Stages]


class SuperoperatorRecipe(Recipe):
    @abstractmethod
    def stages(self, letter: BlockLetter, joint: JointBasis, points: np.ndarray) -> Stages:
        """From distinct points of a Schur basis, which may have more sites than it acts on."""


def _require(count: float, points: np.ndarray) -> None:
    memory.require(_BYTES * points.shape[1] * count, f"A block operator on {count:.2g} unknowns")


def on_columns(points: np.ndarray, at: np.ndarray, image: Callable[[np.ndarray], Image]) -> Stages:
    """A map of the coordinates ``at`` alone. The other ones count the columns of its products."""
    own, which = distinct(points[:, at])
    ends, matrix, _ = found = image(own)
    if matrix.nnz <= DENSE_ROWS * len(own):
        result = lifted(points, at, which, found)
        return [result.matrix], result.ends
    count, of_row, of_column = linked(matrix := matrix.tocsr())
    rest, kind = distinct(np.delete(points, at, axis=1))[1], index_type(len(points))
    tiles, reached, total = [], [points[:0]], 0
    parts = (groups(part, count) for part in (of_row, of_column, of_column[which]))
    for rows, columns, members in zip(*parts, strict=True):
        if len(rows) and len(columns):
            _, first, place = np.unique(rest[members], return_index=True, return_inverse=True)
            _require(total + len(rows) * len(first), points)
            sources = np.full((len(columns), len(first)), -1, kind)
            sources[columns.searchsorted(which[members]), place] = members
            new = np.tile(points[members[first]], (len(rows), 1))
            new[:, at] = np.repeat(ends[rows], len(first), axis=0)
            tile = matrix[rows][:, columns]
            tile = tile.toarray() if tile.nnz > _FILLED * len(rows) * len(columns) else tile
            tiles.append((total + np.arange(len(new)).reshape(len(rows), -1), tile, sources))
            reached.append(new)
            total += len(new)
    return [Tiled((total, len(points)), tiles)], np.vstack(reached)


def _one_side(operator: Polynomial, is_left: bool, joint: JointBasis, points: np.ndarray) -> Stages:
    """ρ → Aρ, or ρ → ρA†."""
    own, columns = joint.of_sites(operator.sites)
    space = ket_space(own)

    def image(kets: np.ndarray) -> Image:
        found = image_of(operator, space, kets)
        return found if is_left else found._replace(matrix=found.matrix.conj())

    at = np.array(columns)[space.columns if is_left else space.bra_columns]
    return on_columns(points, at, image)


def _ordinary(word: Word, value: complex, joint: JointBasis, points: np.ndarray) -> Stages:
    if any(gain(word, site) for site in joint.sites):
        raise ValueError("a function of an operator cannot stand between a bdag and its b")
    ends, matrix, _ = walked([(path, value) for path in joint.paths(word)], points, slice(None))
    return [matrix], ends


def _operator(sites: tuple[Site, ...], words: list[tuple[Word, complex]]) -> Polynomial:
    """On just the sites that it needs, since its matrix is the same for all states of the rest."""
    letters = [x for word, _ in words for x in word]
    keys = {x.site for x in letters if not isinstance(x, BlockLetter)}
    inner = (x.recipe.arguments[0].sites for x in letters if isinstance(x, BlockLetter))
    return Polynomial.of([*(s for s in sites if s.key in keys), *itertools.chain(*inner)], words)


def _sides(word: Word) -> tuple[Word, Word]:
    """A and B in ρ → AρB†."""
    right = tuple(x.mirrored() for x in word if x.kind == Kind.RIGHT)
    return tuple(x for x in word if x.kind == Kind.LEFT), right


def _sandwich(sites: tuple[Site, ...], left: Any, right: Any) -> Iterator[Link]:
    """For two sums of words."""
    for words, is_left in ((right, False), (left, True)):
        if any(word for word, _ in words):
            yield partial(_one_side, _operator(sites, words), is_left)
        elif (value := sum(c for _, c in words)) != 1:
            yield partial(_ordinary, (), value if is_left else np.conj(value))


def _mixed(sites: tuple[Site, ...], word: Word, value: complex) -> Iterator[Link]:
    if value != 1:
        yield partial(_ordinary, (), value)
    for kind, run in itertools.groupby(
        reversed(word), lambda x: (x.is_ladder, x.kind == Kind.BOTH)
    ):
        part = tuple(run)[::-1]
        if not has_blocks(part):
            yield partial(_ordinary, part, 1)
        elif any(kind):
            yield from (partial(x.recipe.stages, x) for x in part[::-1])  # type: ignore[union-attr]
        else:
            yield from _sandwich(sites, *([(side, 1)] for side in _sides(part)))


def _products(polynomial: Polynomial) -> Iterator[list[Link]]:
    """The words with block letters. All that share one side are applied together."""
    sites, by_right, only_right = polynomial.sites, defaultdict(list), []
    for (_, word), value in polynomial.terms.items():
        if any(letter.kind > Kind.RIGHT for letter in word):
            yield list(_mixed(sites, word, value))
        elif (sides := _sides(word))[0] or not word:
            by_right[sides[1]].append((sides[0], value))
        else:
            only_right.append((sides[1], value.conjugate()))
    for right, lefts in by_right.items():
        yield list(_sandwich(sites, lefts, [(right, 1)])) or [partial(_ordinary, (), 1)]
    if only_right:
        yield list(_sandwich(sites, [((), 1)], only_right))


def chains_from(
    polynomial: Polynomial, joint: JointBasis, points: np.ndarray
) -> Iterator[tuple[Chain, np.ndarray]]:
    """A constant map as a sum of chains from some points of a Schur basis, each with its ends."""
    _require(len(points), points)
    for links in _products(polynomial):
        stages, ends = [], points
        for link in links:
            more, ends = link(joint, ends)
            stages += more
        yield Chain(stages), ends


def warn_of_lost_image(
    polynomial: Polynomial, joint: JointBasis, points: np.ndarray, x: np.ndarray, size: float
) -> None:
    """If AρB† cancels, for functions A or B. ρ has the entries x, and the image the 2-norm size."""
    terms = polynomial.terms.items()
    risky = [
        (w, c) for (_, w), c in terms if can_cancel(w) and max(x.kind for x in w) <= Kind.RIGHT
    ]
    if not risky:
        return
    space, error = ket_space(joint), 0.0
    (kets, rows), (bras, columns) = (
        distinct(points[:, at]) for at in (space.columns, space.bra_columns)
    )
    rho = sparse(abs(x), rows, columns, (len(kets), len(bras)))
    on_kets, on_bras = (cache(partial(word_bounds, space=space, kets=x)) for x in (kets, bras))
    for word, value in risky:
        left, right = _sides(word)
        A, B = on_kets(left), on_bras(right)
        for first, second in ((A.errors, B.sizes + B.errors), (A.sizes, B.errors)):
            if first.nnz and second.nnz:
                error += abs(value) * norm(times(times(first, rho), second.T.tocsr()).data)
    warn_of_lost_mean(error, size, "state")


def chains_between(
    polynomial: Polynomial, target: Subspace, source: Subspace
) -> list[tuple[int, Chain]]:
    """The words with block letters, each chain with the index of its channel."""
    if not polynomial.recipes:
        return []
    if target.joint.site_bases != source.joint.site_bases:
        raise ValueError("a function of an operator cannot be mixed with a change of N")
    if not target.dim or not source.dim:
        return [(0, Chain([csr_array((target.dim, source.dim))]))]
    source.require(_BYTES * source.joint.size, "A block operator")
    inner, inward, outward = source, list[Any](), None
    if source.joint.basis != "schur":
        inner, *inward = into_blocks(source, polynomial.words)
        outward = pulled(inner.joint, target.joint, target.points(np.arange(target.dim)))
    points, rest, found = inner.points(np.arange(inner.dim)), polynomial.split()[1], []
    for k, drives in enumerate(polynomial.channels):
        matrices = []
        for chain, ends in chains_from(rest.channel(drives), inner.joint, points):
            if outward is None:
                chain = chain.renumbered(target.index(ends), target.dim)
            else:
                owner, origins, weight = outward
                back = sparse(weight, owner, find(origins, ends), (target.dim, len(ends)))
                chain = Chain([*inward, *chain.stages, back])
            if chain.is_sparse:
                matrices.append(chain.matrix)
            else:
                found.append((k, chain))
        found += [(k, Chain([sum(matrices[1:], matrices[0])]))] if matrices else []
    return found
