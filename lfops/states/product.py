"""ρ₁^⊗N: every emitter in the same state."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from lfops.algebra.ordering import Pair, distinct_form
from lfops.algebra.polynomial import BlockLetter, Word, has_blocks
from lfops.algebra.sites import Emitters
from lfops.assembly.ket_operators import OperatorRecipe
from lfops.basis import gelfand
from lfops.basis.joint import JointBasis
from lfops.basis.kets import ket_space
from lfops.basis.multiplet import log_power, tensor_power
from lfops.basis.schur import Group, SchurBasis, rank
from lfops.basis.site_bases import EnsembleBasis, OccupationBasis
from lfops.krylov.base import EPS
from lfops.lattice.moves import apply_forms
from lfops.lattice.rows import distinct
from lfops.lattice.support import Support
from lfops.states.pieces import Piece

_NEGLIGIBLE = -60.0  # ln of a weight; blocks below 1e-26 are lost in the rounding of the trace
_ORDINARY = 10.0  # summed terms of one emitter's mean; up to here its rounding is that of one


class EnsemblePiece(Piece):
    """A recipe on one ensemble. Subclasses see its coordinates in the site basis's own order."""

    def __init__(self, site: Emitters) -> None:
        self.site, self.sites = site, (site,)

    def support(self, joint: JointBasis) -> Support:
        site_basis = joint.site_bases[0]
        assert isinstance(site_basis, EnsembleBasis)
        return Support.product([(self._support(site_basis), joint.columns[0])], joint.size)

    def values(self, joint: JointBasis, points: np.ndarray) -> np.ndarray:
        site_basis, points = joint.site_bases[0], points[:, joint.columns[0]]
        if isinstance(site_basis, OccupationBasis):
            return self._in_occupation(site_basis, points)
        assert isinstance(site_basis, SchurBasis)
        return self._in_schur(site_basis, points)

    @abstractmethod
    def _support(self, site_basis: EnsembleBasis) -> Support: ...

    @abstractmethod
    def _in_occupation(self, site_basis: OccupationBasis, points: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _in_schur(self, site_basis: SchurBasis, points: np.ndarray) -> np.ndarray: ...


def _power(base: complex, N: int) -> complex:
    try:
        return base**N if base.imag else base.real**N
    except OverflowError:
        raise OverflowError("expm overflows; subtract a number from its argument") from None


class Product(EnsemblePiece):
    """ρ₁^⊗N for the one-emitter density matrix ``matrix``."""

    def __init__(self, site: Emitters, matrix: np.ndarray) -> None:
        super().__init__(site)
        self.matrix = matrix

    def pairs(self, site: Emitters) -> frozenset[Pair]:
        return frozenset((p, q) for p, q in np.argwhere(self.matrix).tolist())

    def _one_mean(self, word: Word) -> tuple[complex, float] | None:
        """If the word is u^⊗N: Tr(uρ₁), and the summed size of its terms."""
        product, sizes = self.matrix, abs(self.matrix)
        for x in reversed(word):
            if not isinstance(x, BlockLetter) or not isinstance(x.recipe, OperatorRecipe):
                return None
            if (u := x.recipe.on_one_emitter(self.site)) is None:
                return None
            u = u.conj().T if x.is_adjoint else u
            product, sizes = u @ product, abs(u) @ sizes
        trace = self.matrix.trace().real
        return complex(product.trace() / trace), float(sizes.trace())

    def rounding(self, word: Word) -> float:
        if (found := self._one_mean(word)) is None:
            return super().rounding(word)
        N, (mean, gross) = self.site.N, found
        return N * EPS * gross * (abs(mean) + EPS * gross) ** (N - 1) if gross > _ORDINARY else 0.0

    def _entry_scales(self) -> np.ndarray:
        """A mixed state's blocks are rounded against their largest entry, and faint ones cut."""
        sizes, subspace = super()._entry_scales(), self.stored.subspace
        is_diagonal = np.count_nonzero(self.matrix) == np.count_nonzero(self.matrix.diagonal())
        if is_diagonal or rank(self.matrix) == 1:
            return sizes
        joint, points = subspace.joint, subspace.points(np.arange(subspace.dim))
        block = distinct(points[:, ket_space(joint).columns[ket_space(joint).labels]])[1]
        np.maximum.at(largest := np.zeros(block.max() + 1), block, sizes)
        return np.where(largest > 0, largest, math.exp(_NEGLIGIBLE) / EPS)[block]

    def moments(self, words: Sequence[Word]) -> np.ndarray:
        def moment(word: Word) -> complex:
            if has_blocks(word) and (found := self._one_mean(word)):
                return _power(found[0], self.site.N)
            if has_blocks(word):
                return complex(self.stored.moments([word])[0])
            return sum(
                count
                * math.perm(self.site.N, len(pairs))
                * math.prod(self.matrix[q, p] for p, q in pairs)
                for pairs, count in distinct_form(word).items()
            )

        return np.array([moment(word) for word in words], complex)

    def _support(self, site_basis: EnsembleBasis) -> Support:
        return site_basis.product_support(self.matrix)

    def _in_occupation(self, site_basis: OccupationBasis, points: np.ndarray) -> np.ndarray:
        size, phase = log_power(points, np.array([self.matrix[pair] for pair in site_basis.order]))
        return np.exp(size + site_basis.log_norms(points)) * phase

    def _in_schur(self, site_basis: SchurBasis, points: np.ndarray) -> np.ndarray:
        """R_λ = d_λ π_λ(ρ₁), a factor for each group."""
        size = site_basis.log_multiplicity(points)
        phase = np.ones(len(points))
        for group in site_basis.groups:
            more, factor = self._group_factor(site_basis, group, points)
            size, phase = size + more, phase * factor
        return np.exp(size) * phase

    def _group_factor(
        self, site_basis: SchurBasis, group: Group, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        block, g = self.matrix[np.ix_(group, group)], len(group)
        left, right = (points[:, site_basis.columns(group, side)] for side in (0, 1))
        if g > 1 and rank(block) == 1:
            k = block.diagonal().real.argmax()
            ket = block[:, k] / block[k, k].real ** 0.5
            counts = np.hstack([apply_forms(gelfand.weights(g), side) for side in (left, right)])
            size, phase = log_power(counts, np.concatenate([ket, ket.conj()]))
            size += gammaln(left[:, 0] + 1.0) - gammaln(counts + 1.0).sum(axis=1) / 2
            return np.where(left[:, 1] == 0, size, -np.inf), phase
        copies = gammaln(left[:, :g].sum(axis=1) + 1.0) - gelfand.log_hooks(left[:, :g])
        return tensor_power(block, left, right, _NEGLIGIBLE - copies)
