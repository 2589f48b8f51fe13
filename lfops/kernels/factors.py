"""The kernel for short lines: each term is A ⊗ B, two small, real, sparse factors.

The vector is a ragged matrix, and rows of one class have the same columns. For row r and term t,
A names the rows to combine, and B then gathers this class's columns from their sum:

    A: entries ``a_start[t, r] : a_start[t, r + 1]`` of (a_source, a_value), with a_source the
       position of a row in the vector;
    B: entries ``b_start[t, c] : b_start[t, c + 1]`` of (b_target, b_source, b_value), for class c.

``widths[t, c]`` is the length of the rows that are combined, or -1 where B is the identity.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from lfops.kernels.base import Kernel, index_type, share
from lfops.kernels.simd import GROUP, add_row, gather
from lfops.kernels.threads import compiled

_PIECES = 8  # for each thread, dealt in turn to even out the rows' costs; affects only speed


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


@compiled()
def _apply(first: int, last: int, x: Any, out: Any, weights: Any, tables: Any) -> None:
    """Rows of one class are taken a few at a time and interleaved, so that each entry of B is one
    vector operation. Terms with real and with imaginary weights are summed apart, in real numbers.
    The loops take offsets, not views, whose reference counts the threads would contend for.
    """
    start, classes, a_start, a_source, a_value = tables[:5]
    b_start, b_target, b_source, b_value, widths = tables[5:]
    parts = x.itemsize // 8
    together, longest = GROUP // parts, 1
    for r in range(first, last):
        longest = max(longest, start[r + 1] - start[r])
    widest = max(longest, widths.max()) if widths.size else longest
    # Whole rows, then interleaved ones; each for real weights, then for imaginary ones.
    size = GROUP * longest
    plain, gathered, tile = _aligned(parts * size), _aligned(parts * size), _aligned(GROUP * widest)
    result, order = out.view(np.float64), _by_class(classes, first, last, widths.shape[1])
    u: Any = np.uint64  # Unsigned indices spare Numba's test for negative ones.
    at = 0
    while at < len(order):
        c, count = classes[order[at]], 1
        while count < together and at + count < len(order) and classes[order[at + count]] == c:
            count += 1
        length = start[order[at] + 1] - start[order[at]]
        for t in range(len(weights)):
            for part in range(parts):
                scale, width = weights[t].imag if part else weights[t].real, widths[t, c]
                is_used = False
                for lane in range(count if scale else 0):
                    is_used |= a_start[t, order[at + lane]] < a_start[t, order[at + lane] + 1]
                for lane in range(count * is_used):
                    begin, end = a_start[t, order[at + lane]], a_start[t, order[at + lane] + 1]
                    for e in range(begin, end if width < 0 else begin):
                        place = part * size + lane * parts * longest
                        add_row(plain, place, parts, x, a_source[e], scale * a_value[e], length, 1)
                    if width >= 0 and begin == end:
                        add_row(tile, lane * parts, GROUP, x, 0, 0.0, width, 0)
                    for e in range(begin, begin if width < 0 else end):
                        weight = scale * a_value[e]
                        add_row(tile, lane * parts, GROUP, x, a_source[e], weight, width, e > begin)
                if is_used:
                    entries = b_start[t, c], b_start[t, c + 1]
                    gather(gathered, part * size, tile, b_target, b_source, b_value, *entries)
        for lane in range(count):
            row, whole = u(parts * start[order[at + lane]]), u(lane * parts * longest)
            for k in range(length):
                here, there = u(parts * k), u(GROUP * k + parts * lane)
                result[row + here] = plain[whole + here] + gathered[there]
                if parts == 2:
                    one, turned = u(1), whole + here + u(size)
                    imag = plain[whole + here + one] + gathered[there + one]
                    result[row + here] -= plain[turned + one] + gathered[there + u(size + 1)]
                    result[row + here + one] = imag + plain[turned] + gathered[there + u(size)]
        for part in range(parts):
            for k in range(u(GROUP * length)):
                gathered[u(part * size) + k] = 0
            for lane in range(count):
                for k in range(u(parts * length)):
                    plain[u(part * size + lane * parts * longest) + k] = 0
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
                    column = a_source[e] + (k if plain else np.int64(b_source[base + k]))
                    if column < left or column >= right:
                        continue
                    if count < len(v):
                        target = k if plain else np.int64(b_target[base + k])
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
