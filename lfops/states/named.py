"""Recipes for entangled states of an ensemble, and for the states of a mode."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.special import gammaln, xlogy

from lfops.algebra.ordering import Pair
from lfops.algebra.polynomial import Polynomial, Word
from lfops.algebra.sites import Emitters, Oscillator
from lfops.assembly.functionals import error_rows
from lfops.assembly.rounding import can_cancel
from lfops.basis import gelfand
from lfops.basis.cutoff import warn_of_weight
from lfops.basis.joint import JointBasis, joint_basis_of
from lfops.basis.schur import SchurBasis
from lfops.basis.site_bases import EnsembleBasis, OccupationBasis
from lfops.basis.subspace import Subspace
from lfops.lattice import integers
from lfops.lattice.moves import apply_forms
from lfops.lattice.support import Support
from lfops.runtime import memory
from lfops.states.pieces import Piece
from lfops.states.product import EnsemblePiece

_TAIL = 1e-15  # relative size; smaller entries are cut, so a generous cutoff costs no unknowns
_FAR_TAIL = 1e-100  # the same under a function such as exp(a†a), which can magnify the tail
_FOCK_BYTES = 64  # for each Fock state: its number and its weight, with their copies

Counts = tuple[int, ...]


def _around(points: np.ndarray) -> Support:
    return Support.of_points(lambda: [points])


class _Entangled(EnsemblePiece):
    """A pure state, which fills every oscillator (p, q) of the levels that it uses."""

    levels: list[int]

    def pairs(self, site: Emitters) -> frozenset[Pair]:
        return frozenset(itertools.product(self.levels, repeat=2))


class Symmetric(_Entangled):
    """|ψ⟩⟨ψ| for ψ = Σ amplitude |n₀, n₁, …⟩ in the symmetric subspace."""

    def __init__(self, site: Emitters, amplitudes: Mapping[Counts, complex]) -> None:
        super().__init__(site)
        self.amplitudes = dict(amplitudes)
        self.levels = np.flatnonzero(np.any(list(amplitudes), axis=0)).tolist()

    def _outer(self, site_basis: EnsembleBasis, points: np.ndarray) -> np.ndarray:
        ket, bra = np.zeros((2, len(points)), complex)
        left, right = np.hsplit(apply_forms(site_basis.weights, points), 2)
        for counts, amplitude in self.amplitudes.items():
            ket[(left == counts).all(axis=1)] = amplitude
            bra[(right == counts).all(axis=1)] = amplitude
        return ket * bra.conj()

    def _support(self, site_basis: EnsembleBasis) -> Support:
        corners = [a + b for a, b in itertools.product(self.amplitudes, repeat=2)]
        if isinstance(site_basis, OccupationBasis):
            joint = joint_basis_of((site_basis,))
            parts = (joint.polytope.sliced(site_basis.weights, np.array(c)) for c in corners)
            subspaces = [Subspace(joint, part) for part in parts]
            return Support.of_points(lambda: (x for r in subspaces for _, x in r.batches()))
        assert isinstance(site_basis, SchurBasis)
        forms = np.vstack([site_basis.weights, site_basis.lower_rows])
        targets = np.pad(corners, ((0, 0), (0, len(site_basis.lower_rows))))
        points, _ = integers.solve(forms.T, targets)
        assert points is not None
        return _around(points)

    def _in_occupation(self, site_basis: OccupationBasis, points: np.ndarray) -> np.ndarray:
        size = gammaln(apply_forms(site_basis.weights, points) + 1.0).sum(axis=1) / 2
        size += site_basis.log_norms(points) - gammaln(site_basis.n + 1.0)
        return np.exp(size) * self._outer(site_basis, points)

    def _in_schur(self, site_basis: SchurBasis, points: np.ndarray) -> np.ndarray:
        is_symmetric = ~apply_forms(site_basis.lower_rows, points).any(axis=1)
        return self._outer(site_basis, points) * is_symmetric


class Determinant(_Entangled):
    """The antisymmetric state of N emitters in N different levels."""

    def __init__(self, site: Emitters, levels: list[int]) -> None:
        super().__init__(site)
        self.levels = sorted(levels)

    def _point(self, site_basis: SchurBasis) -> np.ndarray:
        group = next(group for group in site_basis.groups if self.levels[0] in group)
        point = np.zeros(site_basis.size, np.int64)
        pattern = gelfand.column(len(group), [group.index(level) for level in self.levels])
        point[site_basis.columns(group, 0)] = point[site_basis.columns(group, 1)] = pattern
        return point

    def _permutations(self, site_basis: OccupationBasis) -> dict[Counts, float]:
        terms = {}
        for order in itertools.permutations(self.levels):
            filled = set(zip(self.levels, order, strict=True))
            sign = (-1) ** sum(a > b for a, b in itertools.combinations(order, 2))
            point = tuple(int(pair in filled) for pair in site_basis.order)
            terms[point] = sign / math.sqrt(math.factorial(site_basis.n))
        return terms

    def _support(self, site_basis: EnsembleBasis) -> Support:
        if isinstance(site_basis, OccupationBasis):
            return _around(np.array(list(self._permutations(site_basis))))
        assert isinstance(site_basis, SchurBasis)
        return _around(self._point(site_basis)[None])

    def _in_occupation(self, site_basis: OccupationBasis, points: np.ndarray) -> np.ndarray:
        terms = self._permutations(site_basis)
        return np.array([terms.get(tuple(point), 0.0) for point in points.tolist()])

    def _in_schur(self, site_basis: SchurBasis, points: np.ndarray) -> np.ndarray:
        return (points == self._point(site_basis)).all(axis=1).astype(float)


class Field(Piece):
    """A mode's density matrix, as its non-zero entries ⟨n|ρ|n'⟩ in row-major order."""

    def __init__(self, site: Oscillator, where: np.ndarray, entries: np.ndarray) -> None:
        self.sites, self.cutoff = (site,), site.cutoff
        self.where, self.entries = where, entries

    @classmethod
    def of_matrix(cls, site: Oscillator, matrix: np.ndarray, first: int = 0) -> "Field":
        """From the square part of the matrix that begins at Fock state ``first``."""
        return cls(site, np.argwhere(matrix) + first, matrix[matrix != 0])

    def pairs(self, site: Emitters) -> frozenset[Pair]:
        return frozenset()

    def support(self, joint: JointBasis) -> Support:
        return _around(self.where)

    def values(self, joint: JointBasis, points: np.ndarray) -> np.ndarray:
        keys, wanted = (x[:, 0] * self.cutoff + x[:, 1] for x in (self.where, points))
        at = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where(keys[at] == wanted, self.entries[at], 0)


class GaussianField(Field):
    """A coherent or a thermal state. Only its entries are cut, and only when they are asked for."""

    def __init__(self, site: Oscillator, alpha: complex, thermal: float) -> None:
        self.sites, self.cutoff = (site,), site.cutoff
        self.parameters = np.array([alpha, thermal], complex)

    @cached_property
    def _cut(self) -> Field:
        return self._down_to(_TAIL)

    def moments(self, words: Sequence[Word]) -> np.ndarray:
        if any(map(can_cancel, words)):
            return self._down_to(_FAR_TAIL).moments(words)
        return super().moments(words)

    def rounding(self, word: Word) -> float:
        """It also warns if the word magnifies the last Fock state, since the state goes on."""
        stored, mode = self._down_to(_FAR_TAIL).stored, self.sites[0]
        assert isinstance(mode, Oscillator)
        row = error_rows([Polynomial.of(self.sites, [(word, 1)])], stored.subspace)
        shares = row.data * abs(stored.vector[row.indices])
        is_last = stored.subspace.points(row.indices).max(axis=1) == self.cutoff - 1
        if shares.any() and self.parameters.any():
            warn_of_weight(shares[is_last].sum() / shares.sum(), mode)
        return float(shares.sum())

    def _down_to(self, tail: float) -> Field:
        """The entries without weights, or amplitudes, that are relatively smaller than this."""
        alpha, thermal, site = complex(self.parameters[0]), self.parameters[1].real, self.sites[0]
        assert isinstance(site, Oscillator)
        if thermal:
            # ratioⁿ ≤ exp(−n / (1 + mean)), which tells where the weights are below the tail.
            count = min(self.cutoff, math.ceil(-math.log(tail) * (1 + thermal)))
            memory.require(_FOCK_BYTES * count, "The thermal state")
            weights = (thermal / (1 + thermal)) ** np.arange(count)
            n = np.flatnonzero(weights > tail)
            return Field(site, np.column_stack([n, n]), weights[n] / weights[n].sum())
        # By Bernstein's bound, the weights are below exp(−d) from ⟨n⟩ + √(2d⟨n⟩) + 2d/3 on.
        depth = -2.5 * math.log(tail)
        count = abs(alpha) ** 2 + (2 * depth) ** 0.5 * abs(alpha) + 2 * depth / 3
        memory.require(_FOCK_BYTES * min(self.cutoff, count), "The coherent state")
        n = np.arange(min(self.cutoff, int(count)))
        logs = xlogy(n, abs(alpha)) - gammaln(n + 1.0) / 2
        sizes = np.exp(logs - logs.max())
        n = n[sizes > tail]
        memory.require(48 * len(n) ** 2, "The coherent state")  # bytes: three complex matrices
        ket = sizes[n] * (alpha / abs(alpha) if alpha else 1) ** n / np.linalg.norm(sizes)
        return Field.of_matrix(site, np.outer(ket, ket.conj()), n[0])

    @property
    def where(self) -> np.ndarray:  # type: ignore[override]
        return self._cut.where

    @property
    def entries(self) -> np.ndarray:  # type: ignore[override]
        return self._cut.entries
