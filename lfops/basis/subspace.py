"""A set of basis elements, which owns all indexing into vectors over them."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from lfops.basis.joint import JointBasis
from lfops.kernels.base import index_type
from lfops.lattice.layouts import FactorLayout, LineLayout, left_rank
from lfops.lattice.places import places
from lfops.lattice.polytope import Polytope
from lfops.lattice.support import Support
from lfops.runtime import memory

BATCH = 2**15  # points at once; their coordinates take a few megabytes
_WORTH_A_SLICE = 20_000  # points that can be looked at in the time that a polytope is set up
_LONG_LINE = 12  # points, on average; such a line fills most of a step of the line kernel
_SMALL = 2000  # points; below this, building the tables matters more than applying them (a guess)
_FEW_COORDINATES = 8  # with more, a term may need too many tables for the line kernel (a guess)
_LINES_PER_ROW = 3  # up to here, the factor kernel's rows would be short too (a guess)
_INDEX_BYTES = 4 * 8  # for each coordinate of each row: an integer, and about three temporaries


def _compact(traces: np.ndarray) -> np.ndarray:
    """In the Schur basis every trace is one, which takes no memory."""
    return np.broadcast_to(1.0, len(traces)) if (traces == 1).all() else traces


class Subspace:
    """The points of a polytope in a joint basis. Nothing is enumerated until it is needed."""

    def __init__(self, joint: JointBasis, polytope: Polytope | None = None) -> None:
        self.joint = joint
        self.polytope = joint.polytope if polytope is None else polytope

    def __reduce__(self) -> tuple[object, ...]:
        return Subspace, (self.joint, self.polytope)

    @property
    def whole(self) -> "Subspace":
        """The one that its vectors stand for; it differs only for a `Half`."""
        return self

    def expanded(self, vector: np.ndarray) -> np.ndarray:
        """A new vector on the `whole`."""
        return vector.copy()

    def equals(self, other: "Subspace") -> bool:
        """True only if both have the same points in the same order."""
        sides = ((p.origin, p.basis, p.forms, p.offsets) for p in (self.polytope, other.polytope))
        return self.joint is other.joint and all(map(np.array_equal, *sides))

    @property
    def estimate(self) -> float:
        """About how many points there are, at no cost."""
        return self.polytope.census[-1]

    def require(self, bytes_per_point: float, what: str) -> None:
        """Raise `TooLargeError` unless that much memory is free."""
        sites = " and ".join(map(repr, self.joint.sites))
        text = f"{what} for {sites}, with about {self.estimate:.2g} unknowns,"
        memory.require(self.estimate * bytes_per_point, text)

    @cached_property
    def prefers_lines(self) -> bool:
        if len(self.joint.inner_directions):
            return False
        census = self.polytope.census
        lines, rows = census[-2:][0], census[self._left_rank]
        is_small = self.estimate < _SMALL and self.joint.size <= _FEW_COORDINATES
        return is_small or self.estimate >= _LONG_LINE * lines or lines <= _LINES_PER_ROW * rows

    @property
    def _left_rank(self) -> int:
        return left_rank(self.polytope, self.joint.left)

    def _require_rows(self, depth: int) -> None:
        rows = max(self.polytope.census[: depth + 1])
        self.require(
            _INDEX_BYTES * self.joint.size * rows / max(self.estimate, 1), "Indexing the space"
        )

    @cached_property
    def lines(self) -> LineLayout:
        self._require_rows(max(self.polytope.rank - 1, 0))
        return LineLayout(self.polytope)

    @cached_property
    def factors(self) -> FactorLayout:
        self._require_rows(self._left_rank)
        return FactorLayout(self.polytope, self.joint.left)

    @property
    def layout(self) -> LineLayout | FactorLayout:
        return self.lines if self.prefers_lines else self.factors

    @cached_property
    def dim(self) -> int:
        return int(self.layout.start[-1]) if self.polytope.is_feasible else 0

    def points(self, indices: np.ndarray) -> np.ndarray:
        return self.polytope.point(self.layout.unrank(indices))

    def index(self, points: np.ndarray) -> np.ndarray:
        """Where each point is in a vector, or -1 if it is not in the subspace."""
        if not self.dim:
            return np.full(len(points), -1)
        z, on_lattice = self.polytope.coordinates(points)
        return np.where(on_lattice, self.layout.rank(z), -1)

    def batches(
        self, among: np.ndarray | None = None, where: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """(indices, points), a few at a time: all, or some, or ``where`` a vector is non-zero."""
        count = self.dim if among is None else len(among)
        for first in range(0, count, BATCH):
            last = min(first + BATCH, count)
            indices = np.arange(first, last) if among is None else among[first:last]
            if where is not None:
                indices = indices[where[indices] != 0]
            if len(indices):
                yield indices, self.points(indices)

    def near(self, forms: np.ndarray, values: np.ndarray) -> np.ndarray | None:
        """Rising indices that include those where forms · x is one of the rows of ``values``.

        None stands for all, where it is as quick to look at every point.
        """
        if self.dim < _WORTH_A_SLICE * len(values) or not (forms @ self.polytope.basis.T).any():
            return None
        slices = (self.polytope.sliced(forms, row) for row in values)
        found = [Subspace(self.joint, part).places(self) for part in slices if part is not None]
        return np.sort(np.concatenate([np.zeros(0, index_type(self.dim)), *found]))

    def places(self, other: "Subspace", order: Any = slice(None)) -> np.ndarray:
        """Where each point x[order] is in another subspace of the same joint basis, or -1."""
        is_long = self.dim > BATCH and self.prefers_lines and other.prefers_lines
        if is_long and (found := places(self.lines, other.lines, order)) is not None:
            return found
        found = np.empty(self.dim, index_type(other.dim))
        for indices, points in self.batches():
            found[indices] = other.index(points[:, order])
        return found

    @property
    def support(self) -> Support:
        return Support.of_points(lambda: (points for _, points in self.batches()))

    def gather(self, vector: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The vector's entries at the points, and zero outside the subspace."""
        index = self.index(points)
        return np.where(index < 0, 0, vector[index] if self.dim else 0)

    def transfer(self, vector: np.ndarray, target: "Subspace") -> np.ndarray:
        """The vector on another subspace of the same joint basis, cut or padded with zeros."""
        if self.dim < target.dim:
            result, index = np.zeros(target.dim + 1, vector.dtype), self.places(target)
            result[index] = vector
            return result[:-1]
        index = target.places(self)
        result = vector[index]
        result[index < 0] = 0
        return result

    @cached_property
    def mirrored(self) -> np.ndarray:
        """Where each entry of ρ is in ρ†, or -1."""
        return self.places(self, self.joint.mirror)

    @cached_property
    def is_own_mirror(self) -> bool:
        """Whether it holds ρ† with every ρ. One point usually shows that it does not."""
        first = self.points(np.zeros(min(1, self.dim), int))
        return bool(
            (self.index(first[:, self.joint.mirror]) >= 0).all()
            and self.dim
            and self.mirrored.min() >= 0
        )

    def conjugate(self, vector: np.ndarray) -> np.ndarray:
        """ρ†, as far as it lies in the subspace."""
        return np.where(self.mirrored < 0, 0, vector[self.mirrored].conj())

    @cached_property
    def trace(self) -> tuple[np.ndarray, np.ndarray]:
        """The indices with a trace, and their traces."""
        kind = index_type(self.dim)
        where, traces = [np.zeros(0, kind)], [np.zeros(0)]
        forms, origin = self.joint.off_diagonality, self.joint.diagonal.origin
        for indices, points in self.batches(self.near(forms, (forms @ origin)[None])):
            weights = self.joint.trace(points)
            where.append(indices[weights != 0].astype(kind))
            traces.append(_compact(weights[weights != 0]))
        where_all = np.concatenate(where)
        if all((part == 1).all() for part in traces):
            return where_all, np.broadcast_to(1.0, len(where_all))
        return where_all, np.concatenate(traces)

    def trace_of(self, vector: np.ndarray) -> complex:
        indices, weights = self.trace
        entries = vector if len(indices) == len(vector) else vector[indices]
        return complex(weights @ entries if weights.strides[0] else entries.sum())

    def trace_norm_bound(self, vector: np.ndarray) -> float:
        bound = self.norm_ratio * float(np.linalg.norm(vector))
        return min(bound, float(abs(vector).sum())) if self.joint.basis == "schur" else bound

    @cached_property
    def norm_ratio(self) -> float:
        """A bound on an operator's trace norm, divided by the 2-norm of its vector."""
        if self.joint.basis == "occupation":
            photons = (
                site_basis.ceiling + 1
                for site_basis in self.joint.site_bases
                if site_basis.size == 2
            )
            return math.exp(self.joint.log_condition) * min(self.dim, math.prod(photons)) ** 0.5
        # The rank of the stored blocks is at most the number of distinct left indices.
        rows = self.polytope.census[self._left_rank]
        return max(1.0, len(self.trace[0]), min(rows, self.dim)) ** 0.5
