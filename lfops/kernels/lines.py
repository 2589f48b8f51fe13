"""The kernel for long lines: each term is a shift times a product of one-dimensional tables.

For row r, a term with shift s reads the row ``sources[r, s]``, displaced by
``low[r] - source_low[sources[r, s]] + skews[s]``. Its coefficient at entry k of the row is

    weight · scalars[r, term's column] · Π table[base + places[r, form] + k].

A row of ``terms`` holds the shift, the column of ``scalars``, the number of tables, and then a
(form, base) pair for each, padded to four with a table of ones. Terms are sorted by that number.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from lfops.kernels.base import Kernel, share
from lfops.kernels.simd import BEGIN, END, LANES, RECORD, SOURCE, TABLES, WIDTHS, sum_terms
from lfops.kernels.threads import compiled

PADDING = LANES  # doubles after a table, since a step reads past the end of its row
SLOTS = WIDTHS[-1]  # the most tables in one term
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
    records = np.empty((len(terms), RECORD), np.int64)
    scaled = np.empty(len(terms), x.dtype)
    reads = np.empty((len(skews), 3), np.int64)
    step = LANES * 8 // x.itemsize
    u: Any = np.uint64  # Unsigned indices spare Numba's test for negative ones.
    for r in range(u(first), u(last)):
        here, length = start[r], start[r + u(1)] - start[r]
        # A step reads and writes past the ends of its rows, which is safe between these limits.
        safe_from, safe_to = 0, start[last] - here - step
        for s in range(u(len(skews))):
            row = sources[r, s]
            reads[s, END] = 0
            if row >= 0:
                skew = low[r] - source_low[u(row)] + skews[s]
                source = source_start[u(row)] + skew
                end = min(length, source_start[u(row + 1)] - source)
                if max(0, -skew) < end:
                    reads[s, SOURCE], reads[s, BEGIN], reads[s, END] = source, max(0, -skew), end
                    safe_from, safe_to = (
                        max(safe_from, -source),
                        min(safe_to, len(x) - source - step),
                    )
        n = ones = twos = 0
        for t in range(u(len(terms))):
            s, scalar, count = u(terms[t, 0]), scalars[r, u(terms[t, 1])], terms[t, 2]
            if reads[s, END] == 0 or scalar == 0:
                continue
            record = u(n)
            records[record, SOURCE] = reads[s, SOURCE]
            records[record, BEGIN] = reads[s, BEGIN]
            records[record, END] = reads[s, END]
            records[record, TABLES] = terms[t, 4] + places[r, u(terms[t, 3])]
            records[record, TABLES + 1] = terms[t, 6] + places[r, u(terms[t, 5])]
            if count > 2:
                records[record, TABLES + 2] = terms[t, 8] + places[r, u(terms[t, 7])]
                records[record, TABLES + 3] = terms[t, 10] + places[r, u(terms[t, 9])]
            scaled[record] = weights[t] * scalar
            n, ones, twos = n + 1, ones + (count <= 1), twos + (count <= 2)
        at = 0
        while at < length:
            if safe_from <= at <= safe_to:
                sum_terms(out, here, at, x, table, records, scaled, (ones, twos, n))
                at += step
                continue
            total = x.dtype.type(0)
            for e in range(n):
                if records[e, BEGIN] <= at < records[e, END]:
                    value = table[records[e, TABLES] + at] * table[records[e, TABLES + 1] + at]
                    if e >= twos:
                        value *= (
                            table[records[e, TABLES + 2] + at] * table[records[e, TABLES + 3] + at]
                        )
                    total += scaled[e] * (value * x[records[e, SOURCE] + at])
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
