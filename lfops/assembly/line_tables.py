"""Paths turned into the tables of the line kernel."""

import itertools
from collections.abc import Iterable, Iterator
from functools import lru_cache, reduce

import numpy as np

from lfops.algebra.sums import CANCELLED, collect, collect_by
from lfops.assembly.terms import Weighted, real_parts
from lfops.basis.subspace import BATCH, Subspace
from lfops.kernels.lines import PADDING, SLOTS, LineKernel, LineTables
from lfops.lattice.moves import Factor, Move, Path, Vector, apply_form, dot, merged, root_power

Factors = tuple[Factor, ...]


@lru_cache(maxsize=4096)  # A guess at the paths of a large model; it affects only speed.
def _expanded(path: Path, size: int) -> list[Move]:
    stay = Move(1, (0,) * size, ())
    choices = itertools.product(*(step.moves for step in path))
    return [reduce(Move.then, choice, stay) for choice in choices]


class _Builder:
    """Collects the tables, each distinct one once. Forms here are in the target's z."""

    def __init__(self, target: Subspace, source: Subspace) -> None:
        self.target, self.source = target.lines, source.lines
        self.z = self.target.row_coordinates()
        self.length = np.diff(self.target.start)
        self.filled = self.length > 0
        polytope = source.polytope
        bounds = zip(map(tuple, polytope.forms.tolist()), polytope.offsets.tolist(), strict=True)
        self.source_bounds = dict(bounds)
        self.directions = target.polytope.basis.tolist() or [[0] * target.joint.size]
        self.origin = target.polytope.origin.tolist()
        self.ranges: dict[Vector, tuple[np.ndarray, int, int]] = {}
        self.projections: dict[Vector, tuple[Vector, int, list[tuple[int, int]]]] = {}
        self.scalars: dict[object, int] = {}
        self.scalar_columns: list[np.ndarray] = []
        self.forms: dict[Vector, int] = {(): 0}
        self.places = [np.zeros(len(self.z), np.int32)]
        self.bases: dict[Factors, int] = {}
        self.table = [np.ones(self.length.max(initial=0) + PADDING)]

    def range(self, form: Vector) -> tuple[np.ndarray, int, int]:
        """A form's value where each row begins, and its least and greatest value anywhere."""
        if form not in self.ranges:
            first = apply_form(form[:-1], self.z) + form[-1] * self.target.low
            ends = np.stack([first, first + form[-1] * (self.length - 1)])[:, self.filled]
            least, most = (int(ends.min()), int(ends.max())) if ends.size else (0, 0)
            self.ranges[form] = np.where(self.filled, first, least), least, most
        return self.ranges[form]

    def projected(self, form: Vector) -> tuple[Vector, int, list[tuple[int, int]]]:
        """A form of x as one of z, its value at the origin, and its non-zero entries."""
        if form not in self.projections:
            along = tuple(dot(form, direction) for direction in self.directions)
            entries = [(k, entry) for k, entry in enumerate(form) if entry]
            self.projections[form] = along, dot(form, self.origin), entries
        return self.projections[form]

    def at_target(self, move: Move) -> Factors | None:
        """The move's factors as functions of where it ends, or None if it never acts."""
        factors = []
        for form, offset, power in move.factors:
            if power == 0 and self.source_bounds.get(form, offset) < offset:
                continue
            along, base, entries = self.projected(form)
            offset += base - sum(entry * move.shift[k] for k, entry in entries)
            if self.range(along)[2] + offset <= 0:
                return None
            factors.append(Factor(along, offset, power))
        return tuple(f for f in merged(factors) if f.power or self.range(f.form)[1] + f.offset <= 0)

    def scalar(self, products: dict[Factors, float]) -> int:
        """The column that holds a sum of products which are constant along each row."""
        key = frozenset(products.items())
        if key not in self.scalars:
            total, size = np.zeros((2, len(self.z)))
            for factors, weight in products.items():
                value = np.full(len(self.z), weight)
                for form, offset, power in factors:
                    value *= root_power(self.range(form)[0] + offset, power)
                total += value
                size += abs(value)
            self.scalars[key] = len(self.scalar_columns)
            self.scalar_columns.append(np.where(abs(total) < CANCELLED * size, 0, total))
        return self.scalars[key]

    def tabulate(self, factors: Factors) -> tuple[int, int]:
        """(form, base) of the table for factors of one form, laid out in the order of a row."""
        form = factors[0].form
        first, least, most = self.range(form)
        stride = abs(form[-1])
        count = (most - least) // stride + 1
        if form not in self.forms:
            distance = first - least if form[-1] > 0 else most - first
            self.forms[form] = len(self.places)
            self.places.append((distance % stride * count + distance // stride).astype(np.int32))
        if factors not in self.bases:
            distance = np.arange(count * stride).reshape(count, stride).T.ravel()
            values = least + distance if form[-1] > 0 else most - distance
            self.bases[factors] = sum(map(len, self.table))
            self.table.append(np.prod([root_power(values + o, p) for _, o, p in factors], axis=0))
        return self.forms[form], self.bases[factors]

    def neighbours(self, shifts: list[Vector]) -> tuple[np.ndarray, np.ndarray]:
        """For each shift, the source row of each row, and the displacement along it."""
        origins = np.array(self.origin) - np.array(shifts, np.int64).reshape(-1, len(self.origin))
        steps, on_lattice = self.source.polytope.coordinates(origins)
        rows = np.full((len(self.z), len(shifts)), -1, np.int32)
        used, depth = np.flatnonzero(on_lattice), self.target.depth
        together = max(1, BATCH // max(1, len(self.z)))
        for some in (used[k : k + together] for k in range(0, len(used), together)):
            z = (self.z + steps[some, None, :depth]).reshape(len(some) * len(self.z), depth)
            found = self.source.tree.rank(np.zeros(len(z), np.int64), z)
            rows[:, some] = found.reshape(len(some), -1).T
        return rows, steps[:, -1].copy() if steps.shape[1] else np.zeros(len(shifts), np.int64)


def _terms(
    builder: _Builder, paths: Iterable[Weighted]
) -> Iterator[tuple[int, Vector, Factors, complex, dict[Factors, float]]]:
    """(channel, shift, factors that vary along a row, constant, what multiplies each row)."""
    moves = collect(
        ((channel, move.shift, move.factors), move.sign * value)
        for channel, path, value in paths
        for move in _expanded(path, len(builder.origin))
    )
    groups = collect_by(
        (
            (channel, shift, tuple(factor for factor in factors if factor.form[-1])),
            tuple(factor for factor in factors if not factor.form[-1]),
            value,
        )
        for (channel, shift, original), value in moves.items()
        if (factors := builder.at_target(Move(1, shift, original))) is not None
    )
    for key, products in groups.items():
        for constant, part in real_parts(products):
            yield *key, constant, part


def line_kernel(paths: Iterable[Weighted], target: Subspace, source: Subspace) -> LineKernel | None:
    """None if a term needs too many tables. The lattices must have the same directions."""
    builder = _Builder(target, source)
    shifts: dict[Vector, int] = {}
    records, constants, channels = [], [], []
    found = sorted(_terms(builder, paths), key=lambda term: len({f.form for f in term[2]}))
    for channel, shift, varying, constant, products in found:
        by_form = itertools.groupby(varying, lambda factor: factor.form)
        slots = [builder.tabulate(tuple(factors)) for _, factors in by_form]
        if len(slots) > SLOTS:
            return None
        head = [shifts.setdefault(shift, len(shifts)), builder.scalar(products), len(slots)]
        records.append(head + [x for slot in slots for x in slot])
        constants.append(constant)
        channels.append(channel)
    terms = np.zeros((len(records), 3 + 2 * SLOTS), np.int32)  # As `kernels.lines` lays it out.
    for row, record in zip(terms, records, strict=True):
        row[: len(record)] = record
    if not len(source.lines.low):  # The kernel reads row 0 in place of a missing one.
        shifts, terms, constants, channels = {}, terms[:0], [], []
    tables = LineTables(
        target.lines.start,
        target.lines.low,
        source.lines.start,
        source.lines.low,
        *builder.neighbours(list(shifts)),
        np.column_stack(builder.scalar_columns or [np.zeros(len(builder.z))]),
        np.column_stack(builder.places),
        terms,
        np.concatenate([*builder.table, np.zeros(PADDING)]),
    )
    return LineKernel(source.dim, constants, channels, tables)
