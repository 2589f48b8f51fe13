"""The kernel for long lines: each term is a shift times a product of one-dimensional tables.

For row r, a term with shift s reads the row ``sources[r, s]``, displaced by
``low[r] - source_low[sources[r, s]] + skews[s]``. Its coefficient at entry k of the row is

    weight · scalars[r, term's column] · Π table[base + places[r, form] + k].

A row of ``terms`` holds the shift, the column of ``scalars``, the number of tables, and then a
(form, base) pair for each, padded to four with a table of ones. Terms are sorted by that number.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from lfops.kernels.base import Kernel, share
from lfops.kernels.pooled import Pooled, pooled
from lfops.kernels.simd import BEGIN, END, LANES, RECORD, SOURCE, TABLES, WIDTHS, sum_terms
from lfops.kernels.threads import compiled

PADDING = LANES  # doubles after a table, since a step reads past the end of its row
SLOTS = WIDTHS[-1]  # the most tables in one term
_TERM, _READ = 3 + 2 * SLOTS, END + 1  # integers for a term, and for the row that a shift reads
_HALF = LANES // 2  # doubles in the last step of a line, if no more are left
_u: Any = np.uint64  # Unsigned indices spare Numba's test for negative ones.
_PIECES = 4  # for each thread, dealt in turn to even out the rows' costs; affects only speed
_ROUND_UP = 1 + 1e-14  # a margin that keeps a bound above the rounding of its own sum


class LineTables(NamedTuple):
    start: np.ndarray
    low: np.ndarray
    source_start: np.ndarray
    source_low: np.ndarray
    sources: np.ndarray
    skews: np.ndarray
    scalars: np.ndarray
    places: np.ndarray
    terms: np.ndarray
    table: np.ndarray


@compiled()
def _apply(first: int, last: int, x: Any, out: Any, weights: Any, tables: Any) -> None:
    start, low, source_start, source_low, sources, skews, scalars, places, terms, table = tables
    records, scaled = np.empty(len(terms) * RECORD, np.int64), np.empty(len(terms), x.dtype)
    reads, shifts = np.empty(len(skews) * _READ, np.int64), _u(len(skews))
    fields, numbers, offsets = terms.ravel(), scalars.ravel(), places.ravel()

    def note(n: int, t: Any, count: int, r: Any) -> int:
        """Write term t's record for row r in slot n, and give the next free slot. There is no
        branch to mispredict: the slot is used again if the term does not act.
        """
        term, record = t * _u(_TERM), _u(n * RECORD)
        read = _u(fields[term]) * _u(_READ)
        scalar = numbers[r * _u(scalars.shape[1]) + _u(fields[term + _u(1)])]
        records[record + _u(SOURCE)] = reads[read + _u(SOURCE)]
        records[record + _u(BEGIN)] = reads[read + _u(BEGIN)]
        records[record + _u(END)] = end = reads[read + _u(END)]
        for f in range(count):
            place = offsets[r * _u(places.shape[1]) + _u(fields[term + _u(3 + 2 * f)])]
            records[record + _u(TABLES + f)] = fields[term + _u(4 + 2 * f)] + place
        scaled[_u(n)] = weights[t] * scalar
        return n + ((end > 0) & (scalar != 0))

    step, neighbours = LANES * 8 // x.itemsize, sources.ravel()
    with_none = with_one = with_two = _u(0)
    for t in range(len(terms)):
        with_none += _u(terms[t, 2] < 1)
        with_one += _u(terms[t, 2] < 2)
        with_two += _u(terms[t, 2] < 3)
    for r in range(_u(first), _u(last)):
        here, length = start[r], start[r + _u(1)] - start[r]
        lowest = highest = 0
        for s in range(shifts):
            row = neighbours[r * shifts + s]
            own = _u(max(row, 0))
            skew = low[r] - source_low[own] + skews[s]
            source, begin = source_start[own] + skew, max(0, -skew)
            end = min(length, source_start[own + _u(1)] - source)
            acts = (row >= 0) & (begin < end)
            source, read = source * acts, s * _u(_READ)
            reads[read + _u(SOURCE)], reads[read + _u(BEGIN)] = source, begin
            reads[read + _u(END)] = end * acts
            lowest, highest = min(lowest, source), max(highest, source)
        # A step reads and writes past the ends of its rows, which is safe between these limits.
        safe_from, safe_to = -lowest, min(start[last] - here, len(x) - highest) - step
        n = 0
        for t in range(with_none):
            n = note(n, t, 0, r)
        nones = n
        for t in range(with_none, with_one):
            n = note(n, t, 1, r)
        ones = n
        for t in range(with_one, with_two):
            n = note(n, t, 2, r)
        twos = n
        for t in range(with_two, _u(len(terms))):
            n = note(n, t, SLOTS, r)
        at, ends = 0, (nones, ones, twos, n)
        while at < length:
            if safe_from <= at <= safe_to:
                if 2 * (length - at) > step:
                    sum_terms(LANES, out, here, at, x, table, records, scaled, ends)
                else:
                    sum_terms(_HALF, out, here, at, x, table, records, scaled, ends)
                at += step
                continue
            total = x.dtype.type(0)
            for e in range(n):
                record = e * RECORD
                if records[record + BEGIN] <= at < records[record + END]:
                    value = x[records[record + SOURCE] + at]
                    for f in range(SLOTS if e >= twos else (e >= nones) + (e >= ones)):
                        value *= table[records[record + TABLES + f] + at]
                    total += scaled[e] * value
            out[here + at] = total
            at += 1


@compiled(parallel=True)
def _apply_threaded(
    threads: int, first: int, last: int, x: Any, out: Any, weights: Any, tables: Any
) -> None:
    pieces = _PIECES * threads
    for thread in prange(threads):
        for piece in range(np.int64(thread), pieces, threads):
            begin = share(tables.start, first, last, piece, pieces)
            _apply(
                begin, share(tables.start, first, last, piece + 1, pieces), x, out, weights, tables
            )


@compiled()
def _entries(
    first: int, last: int, left: int, right: int, weights: Any, tables: Any, i: Any, j: Any, v: Any
) -> int:
    start, low, source_start, source_low, sources, skews, scalars, places, terms, table = tables
    count = 0
    for r in range(first, last):
        for t in range(len(terms)):
            row = sources[r, terms[t, 0]]
            if row < 0 or scalars[r, terms[t, 1]] == 0:
                continue
            skew = low[r] - source_low[row] + skews[terms[t, 0]]
            source = source_start[row] + skew
            end = min(start[r + 1] - start[r], min(source_start[row + 1], right) - source)
            for k in range(max(0, -skew, left - source), end):
                if count < len(v):
                    value = scalars[r, terms[t, 1]]
                    for f in range(terms[t, 2]):
                        value *= table[terms[t, 4 + 2 * f] + places[r, terms[t, 3 + 2 * f]] + k]
                    i[count] = start[r] - start[first] + k
                    j[count] = source + k - left
                    v[count] = weights[t] * value
                count += 1
    return count


class LineKernel(Kernel):
    _serial, _threaded, _list = _apply, _apply_threaded, _entries
    _signed = ("scalars",)
    _unread: np.ndarray | None = None

    def leave(self, entries: np.ndarray) -> None:
        self._unread = entries
        vars(self).pop("_pooled", None)

    @cached_property
    def _pooled(self) -> Pooled | None:
        lengths = np.diff(self.start)
        if self._unread is not None:
            rows = self.start.searchsorted(self._unread, "right") - 1
            counts = np.bincount(rows, minlength=len(lengths))
            if (self._unread >= (self.start[1:] - counts)[rows]).all():
                lengths -= counts
        return pooled(self.tables, lengths)

    def _run(self, first: int, last: int, x: Any, out: Any, weights: Any, work: int) -> None:
        (super()._run if self._pooled is None else self._pooled.apply)(
            first, last, x, out, weights, work
        )

    def _doubled_tables(self, terms: np.ndarray, is_second: np.ndarray) -> LineTables:
        tables: LineTables = self.tables
        records = tables.terms[terms]
        reads, records[:, 0] = np.unique(2 * records[:, 0] + is_second, return_inverse=True)
        rows, starts = tables.sources[:, reads // 2], tables.source_start
        rows += (rows >= 0) * (reads % 2 * len(tables.source_low)).astype(rows.dtype)
        return tables._replace(
            source_start=np.concatenate([starts[:-1], starts + self.shape[1]]),
            source_low=np.tile(tables.source_low, 2),
            sources=np.ascontiguousarray(rows),
            skews=tables.skews[reads // 2],
            terms=records,
        )

    def row_bounds(self) -> np.ndarray:
        """For each row of a square matrix, at least Re(diagonal) + Σ |other entries|."""
        tables: LineTables = self.tables
        same_row = (tables.sources == np.arange(len(tables.low))[:, None]).all(axis=0)
        is_diagonal = (same_row & (tables.skews == 0))[tables.terms[:, 0]]
        weights, ones = self.weights(complex), np.ones(self.shape[0])
        diagonal, others = np.empty_like(ones), np.empty_like(ones)
        self.apply(ones, diagonal, weights.real * is_diagonal)
        self.absolute().apply(ones, others, abs(weights) * ~is_diagonal)
        others *= _ROUND_UP
        others += diagonal
        return others
