"""A state held as a few vectors in the Schur blocks, where its matrix may be far too large."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from lfops.algebra.ordering import Pair
from lfops.algebra.outline import outline
from lfops.algebra.polynomial import Polynomial, Word
from lfops.algebra.sites import Emitters, Site
from lfops.assembly.conversion import converted_support
from lfops.assembly.ket_operators import Image, image_of, linked, onto_kets, times
from lfops.assembly.rounding import word_bounds
from lfops.assembly.terms import sparse
from lfops.basis.joint import JointBasis
from lfops.basis.kets import KetSpace, ket_space
from lfops.basis.reduction import invariant_subspace
from lfops.basis.site_bases import EnsembleBasis
from lfops.krylov.base import EPS
from lfops.lattice import integers
from lfops.lattice.rows import distinct, find, groups
from lfops.lattice.support import Support
from lfops.states.blocks import Blocks
from lfops.states.pieces import Piece, StoredVector

_KETS = 4096  # rows at once, so that a dense operator or block takes only tens of megabytes
_LAST_KEPT = 1e-15  # a column's weight; a Gibbs state leaves out those that are a little fainter


class Kets(Piece):
    """R = root · root†. The root is sparse, with a row for each of the distinct ``kets``.

    Each of its columns lies within one block.
    """

    def __init__(self, space: KetSpace, kets: np.ndarray, root: Any) -> None:
        root = scipy.sparse.csr_array(root)
        used = np.flatnonzero(np.diff(root.indptr))
        self.joint, self.sites = space.joint, space.joint.sites
        self.kets, self.root = kets[used], root[used]

    @classmethod
    def of_columns(cls, space: KetSpace, parts: Iterable[tuple[np.ndarray, np.ndarray]]) -> "Kets":
        """From stacks of parts: their kets[part, row], and their columns[part, row, column]."""
        found, rows, columns = [], 0, 0
        for kets, stack in parts:
            part, row, column = np.nonzero(stack)
            used, column_index = np.unique(part * stack.shape[2] + column, return_inverse=True)
            where = rows + part * stack.shape[1] + row, columns + column_index
            found.append((kets.reshape(-1, space.size), stack[part, row, column], *where))
            rows, columns = rows + len(found[-1][0]), columns + len(used)
        kets, values, i, j = map(np.concatenate, zip(*found, strict=True))
        kets, which = distinct(kets)
        return cls(space, kets, sparse(values, which[i], j, (len(kets), columns)))

    @property
    def space(self) -> KetSpace:
        return ket_space(self.joint)

    @property
    def populations(self) -> np.ndarray:
        """Of each ket."""
        return np.add.reduceat(abs(self.root.data) ** 2, self.root.indptr[:-1])

    def pairs(self, site: Emitters) -> frozenset[Pair]:
        own = self.joint.part(site)[0]
        assert isinstance(own, EnsembleBasis)
        return own.pairs

    @cached_property
    def _parts(self) -> np.ndarray:
        """For each ket, a number that it shares with all that it has coherences with."""
        return np.asarray(np.unique(linked(self.root)[1], return_inverse=True)[1])

    def support(self, joint: JointBasis) -> Support:
        space, order = self.space, self._parts.argsort(kind="stable")
        kets, first = self.kets[order], np.flatnonzero(np.diff(self._parts[order], prepend=-1))
        leaders, none = kets[first], np.zeros((0, space.size), np.int64)
        within = integers.extended(none, kets - leaders[self._parts[order]])
        between = integers.extended(none, leaders - leaders[0])
        sides = space.points(within, 0 * within), space.points(0 * within, within)

        def lowest(forms: np.ndarray) -> np.ndarray:
            right = forms[:, space.bra_columns] * (space.columns != space.bra_columns)
            values = (kets @ part.T.astype(float) for part in (forms[:, space.columns], right))
            return np.asarray(sum(np.minimum.reduceat(x, first) for x in values)).min(axis=0)

        directions = np.vstack([space.points(between), *sides])
        own = Support(space.points(leaders[:1])[0], directions, lowest)
        return converted_support(own, self.joint, joint)

    def _strips(self) -> list[np.ndarray]:
        """The rows, in whole parts."""
        sizes = np.bincount(self._parts)
        strips = groups(((np.cumsum(sizes) - sizes) // _KETS)[self._parts])
        return [rows for rows in strips if len(rows)]

    @cached_property
    def stored(self) -> StoredVector:
        subspace = invariant_subspace(self.joint, [], self.support(self.joint))
        subspace.require(40, "The state's matrix")  # bytes per unknown: the vector, and a product
        vector = np.zeros(subspace.dim, self.root.dtype)
        for rows in self._strips():
            R = times(root := self.root[rows], root.conj().T.tocsr()).tocoo()
            points = self.space.points(self.kets[rows[R.row]], self.kets[rows[R.col]])
            vector[subspace.index(points)] = R.data
        return StoredVector(subspace, vector, self.is_physical, self.is_loaded)

    def values(self, joint: JointBasis, points: np.ndarray) -> np.ndarray:
        if joint.site_bases != self.joint.site_bases or not joint.trace(points).all():
            return self.stored.values(joint, points)
        index = find(points[:, self.space.columns], self.kets)
        return np.where(index < 0, 0, self.populations[index])

    def moments(self, words: Sequence[Word]) -> np.ndarray:
        if not self.joint.holds(outline(words)):
            return self.stored.moments(words)
        total = np.zeros(len(words), complex)
        for rows in self._strips():
            kets, root = self.kets[rows], self.root[rows]
            for k, word in enumerate(words):
                found = image_of(Polynomial.of(self.sites, [(word, 1)]), self.space, kets)
                total[k] += root.conj().multiply(times(onto_kets(found, kets), root)).sum()
        return total

    def rounding(self, word: Word) -> float:
        """An eigenvector's amplitudes are rounded against its norm, which the word may magnify.

        What the faintest columns contribute stands for the fainter ones that were left out.
        """
        if not self.joint.holds(outline([word])):
            return super().rounding(word)
        total = 0.0
        for rows in self._strips():
            kets, root = self.kets[rows], abs(self.root[rows])
            ends, sizes, errors, _ = word_bounds(word, self.space, kets)
            if errors.nnz:
                sizes, errors = (onto_kets(Image(ends, x), kets) for x in (sizes, errors))
                weights = np.bincount(root.indices, root.data**2)[root.indices]
                blur, faint = root.copy(), root.copy()
                blur.data, faint.data = EPS * weights**0.5, root.data * (weights < _LAST_KEPT)
                total += root.multiply(times(errors, root)).sum()
                total += (blur + faint).multiply(times(sizes + sizes.T, root + blur)).sum()
        return float(total)

    def traced(self, keep: Sequence[Site]) -> "Kets":
        """The other sites' kets join the columns."""
        joint, columns = self.joint.of_sites(site for site in self.sites if site in keep)
        at, entries = self.space.on(columns), self.root.tocoo()
        kets, rows = distinct(self.kets[:, at])
        rest = distinct(np.delete(self.kets, at, axis=1))[1]
        used, which = np.unique(
            rest[entries.row] * entries.shape[1] + entries.col, return_inverse=True
        )
        root = sparse(entries.data, rows[entries.row], which, (len(kets), len(used)))
        piece = Kets(ket_space(joint), kets, root)
        piece.is_loaded = self.is_loaded
        return piece

    def spectral_blocks(self) -> Iterator[Blocks]:
        """Small matrices with the same non-zero eigenvalues."""
        count, of_row, of_column = linked(self.root)
        logs, is_alone = self.space.log_multiplicity(self.kets), np.bincount(of_row)[of_row] == 1
        if is_alone.any():
            yield Blocks(self.populations[None, is_alone, None, None], logs[is_alone])
        rows, columns = groups(of_row, count), groups(of_column, count)
        for part in np.unique(of_row[~is_alone]):
            root = self.root[rows[part]][:, columns[part]]
            root = root if root.shape[0] < root.shape[1] else root.T
            gram = times(root.tocsr(), root.conj().T.tocsr()).toarray()
            yield Blocks(gram[None, None], logs[rows[part][:1]])
