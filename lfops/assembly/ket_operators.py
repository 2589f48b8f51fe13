"""An operator's matrix in the Schur blocks, a few columns at a time."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from lfops.algebra.polynomial import BlockLetter, Polynomial, Recipe, Word, has_blocks
from lfops.algebra.sites import Emitters
from lfops.algebra.sums import CANCELLED
from lfops.assembly.terms import sparse
from lfops.basis.kets import KetSpace, ket_space
from lfops.lattice.moves import walk
from lfops.lattice.rows import distinct, find, groups

DENSE_ROWS = 12  # entries in a column; from here BLAS beats a sparse product, with its copies


class Image(NamedTuple):
    """Where some kets or points go. The matrix has a column for each, and a row for each end."""

    ends: np.ndarray
    matrix: Any
    size: float = 0.0
    """That of the largest term, against which the entries are rounded."""


class Bounds(NamedTuple):
    """The sizes of an image's entries, and bounds on their rounding errors, as two matrices."""

    ends: np.ndarray
    sizes: Any
    errors: Any
    unit: float
    """The size of the operator's ordinary values, against which a mean of zero is judged."""


class OperatorRecipe(Recipe):
    """Its sites are those of its first argument."""

    is_contraction = False
    """Whether it is a unitary or a projector, whose means are always good to a rounding of one."""

    @abstractmethod
    def image(self, space: KetSpace, kets: np.ndarray, is_adjoint: bool) -> Image:
        """Of distinct kets of its own sites."""

    @abstractmethod
    def bounds(self, space: KetSpace, kets: np.ndarray, is_adjoint: bool) -> Bounds:
        """For that image."""

    def on_one_emitter(self, site: Emitters) -> np.ndarray | None:
        """The matrix u, if it is known to be u^⊗N on its only site."""
        return None


def _largest(matrix: Any) -> float:
    return float(abs(matrix.data).max(initial=0))


def linked(matrix: Any) -> tuple[int, np.ndarray, np.ndarray]:
    """The number of a matrix's independent parts, and the part of each row and of each column."""
    height, width = (matrix := matrix.tocsr()).shape
    starts = np.append(matrix.indptr, np.full(width, matrix.nnz))
    links = np.ones(matrix.nnz, bool), matrix.indices + height, starts
    count, part = connected_components(scipy.sparse.csr_array(links, (height + width,) * 2), False)
    return count, part[:height], part[height:]


def times(A: Any, B: Any) -> Any:
    """A product of sparse matrices, by BLAS where both are made of dense blocks."""
    if min(A.nnz, B.nnz) <= DENSE_ROWS * A.shape[1]:
        return A @ B
    A, B, (count, rows, inner) = A.tocsr(), B.tocsr(), linked(A)
    found = []
    for i, k in zip(groups(rows, count), groups(inner, count), strict=True):
        if len(i) and len(k):
            j = np.unique((strip := B[k]).indices)
            block = A[i][:, k].toarray() @ strip[:, j].toarray()
            found.append((block.ravel(), np.repeat(i, len(j)), np.tile(j, len(i))))
    values, i, j = map(np.concatenate, zip(*found, strict=True))
    return sparse(values, i, j, (A.shape[0], B.shape[1]))


def summed(parts: Sequence[tuple[np.ndarray, ...]], count: int) -> Image:
    """From entries (column, end, value). What cancels is dropped."""
    columns, ends, values = map(np.concatenate, zip(*parts, strict=True))
    ends, rows = distinct(ends)
    matrix = sparse(values, rows, columns, shape := (len(ends), count))
    if matrix.nnz < len(values):
        matrix.data[
            abs(matrix.data) <= CANCELLED * sparse(abs(values), rows, columns, shape).data
        ] = 0
        matrix.eliminate_zeros()
    return Image(ends, matrix, float(abs(values).max(initial=0)))


def walked(paths: Sequence[tuple[Any, complex]], points: np.ndarray, kept: Any) -> Image:
    """The image under weighted paths, of which the ``kept`` coordinates are given."""
    parts: list[Any] = [(np.zeros(0, int), points[:0, kept], np.zeros(0))]
    for path, value in paths:
        owner, ends, amplitude = walk(path, points)
        parts.append((owner, ends[:, kept], amplitude * (value if value.imag else value.real)))
    return summed(parts, len(points))


def lifted(points: np.ndarray, at: np.ndarray, which: np.ndarray, own: Image) -> Image:
    """The image of points under a map of their coordinates ``at``, where they are ``which``."""
    entries = own.matrix.tocsc()[:, which].tocoo()
    rest = distinct(np.delete(points, at, axis=1))[1]
    keys = rest[entries.col] * len(own.ends) + entries.row
    _, first, rows = np.unique(keys, return_index=True, return_inverse=True)
    ends = points[entries.col[first]]
    ends[:, at] = own.ends[entries.row[first]]
    return Image(ends, sparse(entries.data, rows, entries.col, (len(ends), len(points))), own.size)


def _of_letter(letter: BlockLetter, space: KetSpace, kets: np.ndarray) -> Image:
    recipe = letter.recipe
    assert isinstance(recipe, OperatorRecipe)
    joint, columns = space.joint.of_sites(recipe.arguments[0].sites)
    if len(at := space.on(columns)) == space.size:
        return recipe.image(space, kets, letter.is_adjoint)
    own, which = distinct(kets[:, at])
    return lifted(kets, at, which, recipe.image(ket_space(joint), own, letter.is_adjoint))


def _of_words(words: Sequence[tuple[Word, complex]], space: KetSpace, kets: np.ndarray) -> Image:
    paths = [(path, value) for word, value in words for path in space.joint.paths(word)]
    return walked(paths, space.points(kets), space.columns)


def _of_sum(words: Sequence[tuple[Word, complex]], space: KetSpace, kets: np.ndarray) -> Image:
    """By Horner's rule. Each factor is found only where the one before has led."""
    plain, by_first = [], defaultdict(list)
    for word, value in words:
        if not has_blocks(word):
            plain.append((word, value))
            continue
        last = max(k for k, letter in enumerate(word) if isinstance(letter, BlockLetter))
        cut = min(last + 1, len(word) - 1)
        by_first[word[cut:]].append((word[:cut], value))
    images = [_of_words(plain, space, kets)] if plain or not by_first else []
    for first, rests in by_first.items():
        if isinstance(first[0], BlockLetter):
            ends, step, _ = _of_letter(first[0], space, kets)
        else:
            ends, step, _ = _of_words([(first, 1)], space, kets)
        ends, matrix, size = _of_sum(rests, space, ends)
        images.append(Image(ends, times(matrix, step), size * _largest(step)))
    if len(images) == 1:
        return images[0]
    parts = [(x.col, ends[x.row], x.data) for ends, matrix, _ in images for x in [matrix.tocoo()]]
    return summed(parts, len(kets))._replace(size=max(image.size for image in images))


def image_of(operator: Polynomial, space: KetSpace, kets: np.ndarray) -> Image:
    """The columns of a constant operator at some distinct kets."""
    return _of_sum([(word, c) for (_, word), c in operator.terms.items()], space, kets)


def onto_kets(image: Image, kets: np.ndarray) -> Any:
    """The image's matrix with a row for each of these kets, and no other."""
    entries, rows = image.matrix.tocoo(), find(image.ends, kets)
    return sparse(entries.data, rows[entries.row], entries.col, (len(kets), entries.shape[1]))


def matrix_on(operator: Polynomial, space: KetSpace, kets: np.ndarray) -> Any:
    """The operator between some distinct kets."""
    return onto_kets(image_of(operator, space, kets), kets)
