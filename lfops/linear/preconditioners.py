"""Which preconditioners to try, cheapest first, within a memory budget."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.basis.subspace import Subspace
from lfops.kernels.base import Kernel
from lfops.lattice.layouts import left_rank
from lfops.linear import partition
from lfops.linear.coarse import SPACING, CoarseGrid, rate_frequency
from lfops.linear.gauss_seidel import GaussSeidel
from lfops.linear.lu import BYTES_PER_ENTRY, Solve, can_index, factor
from lfops.linear.no_jump import NoJumpInverse

_SMALLEST_BLOCK = 2000
"""Unknowns. Smaller blocks are joined: each costs more in calls than in arithmetic."""
_CHEAP = 2.5e6
"""Operations for each unknown up to which factoring is tried before the no-jump inverse."""
_AFFORDABLE = 2e13  # operations for all the factors: about an hour at some gigaflops
_NEGLIGIBLE = 2e10  # operations, or some seconds; so few are cheap at any number of unknowns
_FEW_EDGES = 8  # of blocks; a sweep crosses so few quickly without a coarse grid (a guess)
_COARSE_RANK = 4  # at most, since a point is interpolated from 2^rank nodes
_THICKER = 4  # by which blocks grow after a failure; a guess, which affects only speed


class Preconditioners:
    """The candidates for one matrix, at any shift."""

    def __init__(
        self, polynomial: Polynomial, subspace: Subspace, kernel: Kernel, adjoint: bool
    ) -> None:
        self._polynomial, self._subspace, self._kernel = polynomial, subspace, kernel
        self._adjoint = adjoint

    @cached_property
    def rate_frequency(self) -> float | None:
        return rate_frequency(self._kernel)

    def candidates(
        self, weights: np.ndarray, shift: complex, scale: float, budget: float
    ) -> Iterator[GaussSeidel]:
        """Each is built only when it is asked for."""
        subspace, kernel, rank = self._subspace, self._kernel, self._subspace.polytope.rank
        room = budget / (weights.itemsize + BYTES_PER_ENTRY)
        # The number of directions that change a label.
        depth = left_rank(subspace.polytope, subspace.joint.labels)

        def is_indexable(size: float, rank: float, careful: bool = False) -> bool:
            fill, _ = partition.factor_cost(size, rank)
            # A row has at most an entry for each term. That usually settles it without sampling.
            return can_index(size, size * (len(weights) + 1), fill, careful) or can_index(
                size, size * (kernel.entries_per_row(weights) + 1), fill, careful
            )

        def cost(edges: np.ndarray, depth: int) -> tuple[float, float]:
            """Entries and operations, both infinite if SuperLU could not index some block."""
            # Joined blocks are slabs, whose rank lies between a block's and the lattice's.
            sizes = np.diff(kernel.start[edges])
            joined = (len(natural) - 1) / len(sizes)
            thickness = rank * np.log(joined) / np.log(subspace.dim + 1)
            block_rank = min(rank, rank - depth + thickness)
            if not is_indexable(float(sizes.max()), block_rank):
                return np.inf, np.inf
            return partition.factor_cost(sizes, block_rank)

        def factored(edges: np.ndarray, careful: bool = False) -> list[Solve]:
            return [
                factor(kernel.block(weights, rows, tuple(kernel.start[list(rows)])), shift, careful)
                for rows in itertools.pairwise(edges.tolist())
            ]

        def smoother(name: str, edges: np.ndarray, solvers: Any, coarse: Any = None) -> GaussSeidel:
            name = f"{name} on {len(edges) - 1} block{'s' * (len(edges) > 2)}"
            return GaussSeidel(name, kernel, weights, shift, edges, solvers, coarse)

        natural = partition.boundaries(subspace, kernel, depth)
        edges = partition.coarsened(natural, kernel.start, _SMALLEST_BLOCK, 1)
        entries, operations = cost(edges, depth)
        if (
            len(edges) > _FEW_EDGES
            and 2 <= rank <= _COARSE_RANK
            and self.rate_frequency is not None
        ):
            for spacing in (SPACING, 2 * SPACING):
                nodes = subspace.dim / spacing**rank
                grid, _ = partition.factor_cost(nodes, rank)
                # A node has 3^rank neighbours, so twice the usual fill is allowed for.
                fits = entries + 2 * grid + 2**rank * subspace.dim < room
                if fits and can_index(nodes, 3**rank * nodes, 2 * grid):
                    thick = partition.coarsened(natural, kernel.start, _SMALLEST_BLOCK, spacing)
                    thick = thick if rank - depth < 2 and cost(thick, depth)[0] < np.inf else edges
                    coarse = CoarseGrid(subspace, kernel, weights, shift, scale, spacing)
                    yield smoother("coarse grid and LU", thick, factored(thick), coarse)
                    del coarse
                    break
        is_costly = entries > room or operations > _CHEAP * subspace.dim + _NEGLIGIBLE
        if (
            is_costly
            and subspace.joint.basis == "schur"
            and 2 * NoJumpInverse.entries_needed(subspace) < room
        ):
            no_jump = NoJumpInverse(self._polynomial, subspace, shift, self._adjoint)
            ends = itertools.pairwise(kernel.start[edges].tolist())
            yield smoother("no-jump inverse", edges, [no_jump.solver(*end) for end in ends])
        # Blocks that do not fit are cut into slices, until they do.
        while depth < rank and (entries > room or operations > _AFFORDABLE):
            depth += 1
            edges = natural = partition.boundaries(subspace, kernel, depth)
            entries, operations = cost(edges, depth)
        count, size = 1, _SMALLEST_BLOCK
        while entries <= room and operations <= _AFFORDABLE:
            yield smoother("LU", edges, factored(edges))
            if len(edges) == 2:
                if is_indexable(subspace.dim, rank, careful=True):
                    yield smoother("pivoted LU", edges, factored(edges, careful=True))
                return
            while len(joined := partition.coarsened(natural, kernel.start, size, count)) == len(
                edges
            ):
                count, size = _THICKER * count, _THICKER * size
            edges = joined
            entries, operations = cost(edges, depth)
