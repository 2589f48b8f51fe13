"""The kernel for short lines: each term is A ⊗ B, two small, real, sparse factors.

The vector is a ragged matrix, and rows of one class have the same columns. For row r and term t,
A names the rows to combine, and B then gathers this class's columns from their sum:

    A: entries ``a_start[t, r] : a_start[t, r + 1]`` of (a_source, a_value), with a_source the
       position of a row in the vector;
    B: entries ``b_start[t, c] : b_start[t, c + 1]`` of (b_target, b_source, b_value), for class c.

B's columns are numbered in steps of GROUP, which saves two shifts in the innermost loop.
``widths[t, c]`` is the length of the rows that are combined, or -1 where B is the identity.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from lfops.kernels.base import Kernel, index_type, share
from lfops.kernels.simd import GROUP, LANES, sum_rows
from lfops.kernels.threads import compiled
from lfops.kernels.tiles import empty_tile, fill_tile, gather, turn_tile

_PIECES = 8  # for each thread, dealt in turn to even out the rows' costs; affects only speed
_LISTED = 32  # rows of x that are summed in one pass; at least two for each row of a tile
_u: Any = np.uint64  # Unsigned indices spare Numba's test for negative ones.


class FactorTables(NamedTuple):
    start: np.ndarray
    classes: np.ndarray
    a_start: np.ndarray
    a_source: np.ndarray
    a_value: np.ndarray
    b_start: np.ndarray
    b_target: np.ndarray
    b_source: np.ndarray
    b_value: np.ndarray
    widths: np.ndarray


@compiled()
def _by_class(classes: Any, first: int, last: int, count: int) -> np.ndarray:
    """The rows of a range, in a stable counting sort."""
    places, order = np.zeros(count + 1, np.int64), np.empty(last - first, np.int64)
    for r in range(first, last):
        places[classes[r] + 1] += 1
    for c in range(count):
        places[c + 1] += places[c]
    for r in range(first, last):
        order[places[classes[r]]] = r
        places[classes[r]] += 1
    return order


@compiled()
def _aligned(size: int) -> np.ndarray:
    """Zeros that begin on a cache line, so that no column of a tile straddles two.

    A line has 64 bytes, and a double 8.
    """
    zeros = np.zeros(size + GROUP)
    skip = (-np.int64(zeros.ctypes.data) % 64) // 8
    return zeros[skip : skip + size]


@compiled(inline=True)
def _add_rows(
    out: Any, here: int, length: int, x: Any, shifts: Any, factors: Any, count: int
) -> None:
    """out[k] += Σ_j factors[j] · x[k + shifts[j]], for j < count and k in the row."""
    step = LANES * 8 // x.itemsize
    whole = here + length // step * step
    for k in range(here, whole, step):
        sum_rows(out, k, out, 1.0, x, shifts, factors, 0, count)
    for k in range(whole, here + length):
        total = out[_u(k)]
        for j in range(_u(count)):
            total += factors[j] * x[_u(k + shifts[j])]
        out[_u(k)] = total


@compiled()
def _apply(first: int, last: int, x: Any, out: Any, weights: Any, tables: Any) -> None:
    """Rows of one class are taken a few at a time and interleaved, so that each entry of B is one
    vector operation. Imaginary weights come first, and their sum is then multiplied by i.
    The loops take offsets, not views, whose reference counts the threads would contend for.
    """
    start, classes, a_start, a_source, a_value = tables[:5]
    b_start, b_target, b_source, b_value, widths = tables[5:]
    parts = x.itemsize // 8
    together, longest = GROUP // parts, 1
    for r in range(first, last):
        longest = max(longest, start[r + 1] - start[r])
    widest = max(0, widths.max()) if widths.size else 0
    total, tile = _aligned(GROUP * longest), _aligned(GROUP * widest)
    order = _by_class(classes, first, last, widths.shape[1])
    sources, scales = np.empty(_LISTED, np.int64), np.empty(_LISTED)
    factors = np.empty(_LISTED, x.dtype)
    at = 0
    while at < len(order):
        c, count = classes[order[at]], 1
        while count < together and at + count < len(order) and classes[order[at + count]] == c:
            count += 1
        length, is_used = start[order[at] + 1] - start[order[at]], False
        for part in range(parts - 1, -1, -1):
            for t in range(_u(len(weights))):
                scale, width = weights[t].imag if part else weights[t].real, widths[t, c]
                if scale == 0 or width <= 0:
                    continue
                most = spare = 0
                for lane in range(count):
                    r = _u(order[_u(at + lane)])
                    if a_start[t, r + _u(1)] - a_start[t, r] > most:
                        most = a_start[t, r + _u(1)] - a_start[t, r]
                        spare = a_source[_u(a_start[t, r])]
                # Two entries of A at a time. A row that has run out reads another's, times zero.
                for done in range(0, most, 2):
                    for k in range(_u(2 * together)):
                        sources[k], scales[k] = spare, 0
                    for lane in range(count):
                        r = _u(order[_u(at + lane)])
                        begin = a_start[t, r] + done
                        for d in range(min(2, a_start[t, r + _u(1)] - begin)):
                            k, e = _u(d * together + lane), _u(begin + d)
                            sources[k], scales[k] = a_source[e], scale * a_value[e]
                    if most - done == 1:
                        fill_tile(1, tile, x, sources, scales, width, done > 0)
                    else:
                        fill_tile(2, tile, x, sources, scales, width, done > 0)
                if most:
                    gather(
                        total, tile, b_target, b_source, b_value, b_start[t, c], b_start[t, c + 1]
                    )
                    is_used = True
            if part and is_used:
                turn_tile(total, length)
        for lane in range(together):
            sources[lane] = start[order[at + lane * (lane < count)]]
        empty_tile(total, out, sources, length)
        for lane in range(count):
            r, listed = _u(order[_u(at + lane)]), 0
            for t in range(_u(len(weights))):
                if widths[t, c] >= 0 or weights[t] == 0:
                    continue
                for e in range(_u(a_start[t, r]), _u(a_start[t, r + _u(1)])):
                    sources[_u(listed)] = a_source[e] - start[r]
                    factors[_u(listed)] = weights[t] * a_value[e]
                    listed += 1
                    if listed == _LISTED:
                        _add_rows(out, start[r], length, x, sources, factors, listed)
                        listed = 0
            if listed:
                _add_rows(out, start[r], length, x, sources, factors, listed)
        at += count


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
    start, classes, a_start, a_source, a_value = tables[:5]
    b_start, b_target, b_source, b_value, widths = tables[5:]
    count = 0
    for r in range(first, last):
        c = classes[r]
        for t in range(len(weights)):
            plain, base = widths[t, c] < 0, b_start[t, c]
            for e in range(a_start[t, r], a_start[t, r + 1]):
                if a_source[e] >= right:
                    continue
                for k in range(start[r + 1] - start[r] if plain else b_start[t, c + 1] - base):
                    column = a_source[e] + (k if plain else np.int64(b_source[base + k]) // GROUP)
                    if column < left or column >= right:
                        continue
                    if count < len(v):
                        target = k if plain else np.int64(b_target[base + k]) // GROUP
                        i[count] = start[r] - start[first] + target
                        j[count] = column - left
                        v[count] = weights[t] * a_value[e] * (1.0 if plain else b_value[base + k])
                    count += 1
    return count


class FactorKernel(Kernel):
    _serial, _threaded, _list = _apply, _apply_threaded, _entries
    _signed = ("a_value", "b_value")

    def _doubled_tables(self, terms: np.ndarray, is_second: np.ndarray) -> FactorTables:
        tables: FactorTables = self.tables
        starts, count = tables.a_start[terms], len(tables.a_source)
        kind = np.promote_types(tables.a_source.dtype, index_type(2 * self.shape[1]))
        sources = tables.a_source.astype(kind)
        return tables._replace(
            a_start=(starts + count * is_second[:, None]).astype(index_type(2 * count)),
            a_source=np.concatenate([sources, sources + self.shape[1]]),
            a_value=np.tile(tables.a_value, 2),
            b_start=tables.b_start[terms],
            widths=tables.widths[terms],
        )
