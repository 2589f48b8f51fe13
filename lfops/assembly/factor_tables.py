"""Paths turned into the tables of the factor kernel."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from lfops.algebra.sums import CANCELLED, collect_by
from lfops.assembly.terms import Entries, Weighted, real_parts
from lfops.basis.subspace import Subspace
from lfops.kernels.base import index_type
from lfops.kernels.factors import FactorKernel, FactorTables
from lfops.kernels.simd import GROUP
from lfops.lattice.layouts import FactorLayout
from lfops.lattice.moves import Path, Walker, backwards, net_shift

Combination = Mapping[Path, float]


def _products(
    paths: Iterable[Weighted], layout: FactorLayout
) -> Iterator[tuple[int, complex, Combination, Combination]]:
    """(channel, constant, A, B): terms that share B are summed, then terms that share A."""
    size = len(layout.polytope.origin)
    halves = []
    for channel, path, value in paths:
        left = tuple(step for step in path if not step.on_right)
        right = tuple(step for step in path if step.on_right)
        # One term must read a single class of rows for each class that it writes.
        change = (
            (layout.coupling @ net_shift(left, size)).tobytes() if len(layout.coupling) else b""
        )
        halves.append(((channel, right, change), left, value))
    by_left = collect_by(
        ((channel, tuple(part.items())), right, constant)
        for (channel, right, _), lefts in collect_by(halves).items()
        for constant, part in real_parts(lefts)
    )
    for (channel, items), rights in by_left.items():
        for constant, part in real_parts(rights):
            yield channel, constant, dict(items), part


def _entries(
    combination: Combination,
    origins: Walker,
    find: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> Entries:
    """A sum of paths as (target, source, value), sorted by target and free of repeats."""
    walks = [(*origins(backwards(path)), weight) for path, weight in combination.items()]
    target = np.concatenate([owner for owner, *_ in walks])
    source = find(target, np.concatenate([points.T for _, points, *_ in walks], axis=1).T)
    values = np.concatenate([value * weight for *_, value, weight in walks])
    found = source >= 0
    # Each key holds a target in its upper 32 bits, and a source in the rest.
    keys, position = np.unique(target[found] << 32 | source[found], return_inverse=True)
    sums = np.bincount(position, values[found], len(keys)).astype(float)
    kept = abs(sums) > CANCELLED * np.bincount(position, abs(values[found]), len(keys))
    return keys[kept] >> 32, keys[kept] & (2**32 - 1), sums[kept]


def factor_kernel(paths: Iterable[Weighted], target: Subspace, source: Subspace) -> FactorKernel:
    to, since = target.factors, source.factors
    row_points = target.polytope.point(to.row_coordinates())
    column_class, column_points = to.column_points()
    row_origins, column_origins = Walker(row_points), Walker(column_points)
    read = np.zeros(len(to.widths), np.int64)

    def find_columns(columns: np.ndarray, points: np.ndarray) -> np.ndarray:
        return since.find_columns(read[column_class[columns]], points)

    constants, channels, parts = [], [], defaultdict(list)
    a_count = b_count = 0
    for channel, constant, a, b in _products(paths, since):
        rows, sources, values = _entries(a, row_origins, lambda _, x: since.find_rows(x))
        if not len(rows):
            continue
        read[:] = -1
        read[to.classes[rows]] = since.classes[sources]
        if to is since and b == {(): 1} and (to.classes[rows] == to.classes[sources]).all():
            columns, gathered, weights = rows[:0], rows[:0], values[:0]
            widths = np.full(len(read), -1)
        else:
            columns, gathered, weights = _entries(b, column_origins, find_columns)
            widths = since.widths[read]
            if not len(columns):
                continue
        constants.append(constant)
        channels.append(channel)
        parts["a_start"].append(a_count + np.searchsorted(rows, np.arange(len(to.start))))
        parts["a_source"].append(since.start[sources])
        parts["a_value"].append(values)
        parts["b_start"].append(b_count + np.searchsorted(columns, to.column_start))
        parts["b_target"].append(GROUP * (columns - to.column_start[column_class[columns]]))
        parts["b_source"].append(GROUP * gathered)
        parts["b_value"].append(weights)
        parts["widths"].append(widths)
        a_count, b_count = a_count + len(rows), b_count + len(columns)

    def flat(name: str, dtype: type) -> np.ndarray:
        return np.concatenate(
            [np.zeros(0, dtype), *parts.pop(name, [])], dtype=dtype, casting="unsafe"
        )

    def by_term(name: str, dtype: type, width: int) -> np.ndarray:
        return flat(name, dtype).reshape(len(constants), width)

    tables = FactorTables(
        to.start,
        to.classes,
        by_term("a_start", index_type(a_count), len(to.start)),
        flat("a_source", np.int64),
        flat("a_value", float),
        by_term("b_start", np.int64, len(to.column_start)),
        flat("b_target", np.uint32),
        flat("b_source", np.uint32),
        flat("b_value", float),
        by_term("widths", np.int64, len(to.widths)),
    )
    return FactorKernel(source.dim, constants, channels, tables)
