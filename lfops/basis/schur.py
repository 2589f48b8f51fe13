"""The Schur-Weyl basis: ρ = ⊕_λ (R_λ / d_λ) ⊗ 1, with a diagram for each group of levels.

A point is an entry of R_λ: for each group, a left and a right Gelfand-Tsetlin pattern with the
same diagram. A level without coherences needs only its number of particles.
"""

import itertools
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from lfops.algebra.polynomial import Kind, Letter
from lfops.algebra.reach import Groups, groups_of
from lfops.basis import gelfand
from lfops.basis.site_bases import EnsembleBasis, Role
from lfops.lattice import integers
from lfops.lattice.moves import Move, Path, Transition, Vector, embedded, scattered

SPECTRAL_NOISE = 4e-15  # of a small matrix's norm; a margin over the rounding of its eigenvalues

Group = tuple[int, ...]


@dataclass(frozen=True)
class SchurBasis(EnsembleBasis):
    @cached_property
    def groups(self) -> Groups:
        return tuple(sorted(groups_of(self.pairs), key=len))

    @cached_property
    def roles(self) -> dict[Hashable, Role]:
        roles: dict[Hashable, Role] = {}
        only_single = len(self.groups[-1]) == 1
        for k, group in enumerate(self.groups):
            if len(group) == 1:
                late = only_single and 2 * k >= len(self.groups)
                roles[group, 0, (1, 0)] = Role.RIGHT if late else Role.LABEL
                continue
            for side, entry in itertools.product((0, 1), gelfand.positions(len(group))):
                left = Role.LABEL if entry[0] == len(group) else Role.LEFT
                roles[group, side, entry] = Role.RIGHT if side else left
        return roles

    def columns(self, group: Group, side: int) -> list[int]:
        """Where a group's left (0) or right (1) pattern is; its diagram comes first."""
        first = list(self.roles).index((group, side if len(group) > 1 else 0, (len(group), 0)))
        return list(range(first, first + len(gelfand.positions(len(group)))))

    def _scattered(self, group: Group, side: int, vector: Vector) -> np.ndarray:
        return np.array(scattered(tuple(vector), tuple(self.columns(group, side)), self.size))

    def _on_both_sides(self, vectors: dict[Group, Iterable[Vector]]) -> np.ndarray:
        rows = [
            self._scattered(group, side, vector)
            for group, listed in vectors.items()
            for vector in listed
            for side in range(min(2, len(group)))
        ]
        return integers.stacked(rows, self.size)

    def inequalities(self) -> tuple[np.ndarray, np.ndarray]:
        forms = self._on_both_sides({g: gelfand.inequalities(len(g)) for g in self.groups})
        return forms, np.zeros(len(forms), np.int64)

    @cached_property
    def inner_directions(self) -> np.ndarray:
        return self._on_both_sides({g: gelfand.inner_directions(len(g)) for g in self.groups})

    @cached_property
    def lower_rows(self) -> np.ndarray:
        """The coordinates that vanish in the symmetric subspace of each group."""
        units = {g: np.eye(len(gelfand.positions(len(g))), dtype=int) for g in self.groups}
        later = {g: [s > 0 for _, s in gelfand.positions(len(g))] for g in self.groups}
        return self._on_both_sides({g: units[g][later[g]].tolist() for g in self.groups})

    def generators(self, matrix: np.ndarray | None) -> list[tuple[int, np.ndarray]]:
        # A block of matrix^⊗n is a polynomial in the minors, each a pair of columns.
        found = []
        for group in self.groups:
            g = len(group)
            block = None if matrix is None else matrix[np.ix_(group, group)]
            for k in range(1, 1 + (g if block is None else rank(block))):
                for left, right in itertools.product(itertools.combinations(range(g), k), repeat=2):
                    if block is None or _minor(block, left, right):
                        point = self._scattered(group, 0, gelfand.column(g, left))
                        found.append(
                            (k, point | self._scattered(group, 1, gelfand.column(g, right)))
                        )
        return found

    def _pattern_transition(self, group: Group, side: int, moves: Iterable[Move]) -> Transition:
        columns = self.columns(group, side)
        return Transition(bool(side), tuple(embedded(move, columns, self.size) for move in moves))

    def paths(self, letter: Letter) -> list[Path]:
        if (letter.i, letter.j) not in self.pairs:
            return []
        group = next(group for group in self.groups if letter.i in group)
        g, p, q = len(group), group.index(letter.i), group.index(letter.j)
        if g == 1:
            k = self.columns(group, 0)[0]
            if letter.kind == Kind.CREATE:
                return [(self._transition(k, 1, (1, 1, 0)),)]
            return [(self._transition(k, -letter.is_ladder, (1, 0, 2)),)]
        if letter.kind == Kind.LEFT:
            return [(self._pattern_transition(group, 0, gelfand.generator(g, p, q)),)]
        if letter.kind == Kind.RIGHT:
            return [(self._pattern_transition(group, 1, gelfand.generator(g, q, p)),)]
        paths: list[Path] = []
        for row in range(g):
            left, right = gelfand.add_box(g, row, p), gelfand.add_box(g, row, q)
            if letter.kind == Kind.DESTROY:
                weight = gelfand.removal_weight(g, row)
                left = tuple(weight.then(move.transposed()) for move in left)
                right = tuple(move.transposed() for move in right)
            paths.append(
                (
                    self._pattern_transition(group, 0, left),
                    self._pattern_transition(group, 1, right),
                )
            )
        return paths

    def trace(self, points: np.ndarray) -> np.ndarray:
        same = np.ones(len(points), bool)
        for k, other in enumerate(self.mirror):
            if k < other:
                same &= points[:, k] == points[:, other]
        return same.astype(float)

    @cached_property
    def mirror(self) -> list[int]:
        order = list(range(self.size))
        for group in self.groups:
            for left, right in zip(self.columns(group, 0), self.columns(group, 1), strict=True):
                order[left], order[right] = right, left
        return order

    @cached_property
    def weights(self) -> np.ndarray:
        forms = np.zeros((2, self.site.M, self.size), np.int64)
        for group, side in itertools.product(self.groups, (0, 1)):
            for k, level in enumerate(group):
                forms[side, level] = self._scattered(group, side, gelfand.weight(len(group), k))
        return forms.reshape(-1, self.size)

    def diagrams(self, group: Group, points: np.ndarray) -> np.ndarray:
        return points[:, self.columns(group, 0)[: len(group)]]

    def log_multiplicity(self, points: np.ndarray) -> np.ndarray:
        """ln of the number of copies of each point's block."""
        hooks = sum(gelfand.log_hooks(self.diagrams(group, points)) for group in self.groups)
        return gammaln(self.n + 1.0) - hooks


def rank(matrix: np.ndarray) -> int:
    """The rank of a positive matrix, with rounding judged against each level's own population."""
    scale = np.sqrt(matrix.diagonal().real.clip(0))
    kept = scale > 0
    scaled = matrix[np.ix_(kept, kept)] / np.outer(scale[kept], scale[kept])
    return int((np.linalg.eigvalsh(scaled) > SPECTRAL_NOISE).sum())


def _minor(matrix: np.ndarray, rows: Group, columns: Group) -> bool:
    """Whether the zeros of the matrix leave this minor free to be non-zero."""
    orders = itertools.permutations(columns)
    return any(matrix[rows, order].all() for order in orders)
