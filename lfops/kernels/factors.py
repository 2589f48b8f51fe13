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

from lfops.kernels.base import Kernel, share
from lfops.kernels.threads import compiled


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
def _apply(first: int, last: int, x: Any, out: Any, weights: Any, tables: Any) -> None:
    start, classes, a_start, a_source, a_value = tables[:5]
    b_start, b_target, b_source, b_value, widths = tables[5:]
    combined = np.empty(max(1, widths.max()) if widths.size else 1, x.dtype)
    u = np.uint64  # Unsigned indices spare Numba's test for negative ones.
    for r in range(first, last):
        here, length, c = u(start[r]), u(start[r + 1] - start[r]), classes[r]
        for k in range(length):
            out[here + k] = 0
        for t in range(len(weights)):
            begin, end = a_start[t, r], a_start[t, r + 1]
            if begin == end:
                continue
            if widths[t, c] < 0:
                for e in range(begin, end):
                    weight, source = weights[t] * a_value[e], u(a_source[e])
                    for k in range(length):
                        out[here + k] += weight * x[source + k]
                continue
            gathered = range(u(b_start[t, c]), u(b_start[t, c + 1]))
            weight, source = weights[t] * a_value[begin], u(a_source[begin])
            if end - begin == 1:
                for e in gathered:
                    out[here + b_target[e]] += weight * (b_value[e] * x[source + b_source[e]])
                continue
            for k in range(u(widths[t, c])):
                combined[k] = weight * x[source + k]
            for e in range(begin + 1, end):
                weight, source = weights[t] * a_value[e], u(a_source[e])
                for k in range(u(widths[t, c])):
                    combined[k] += weight * x[source + k]
            for e in gathered:
                out[here + b_target[e]] += b_value[e] * combined[b_source[e]]


@compiled(parallel=True)
def _apply_threaded(
    threads: int, first: int, last: int, x: Any, out: Any, weights: Any, tables: Any
) -> None:
    pieces = 8 * threads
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
