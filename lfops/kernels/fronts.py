"""The multifrontal LU on the tree of `dissection`, and solves with it.

The fronts of one level are independent, so they are shared among the threads. Rows are exchanged
only among a front's own pivots. The loops take unsigned offsets, not views, whose reference counts
the threads would contend for.
"""

from typing import Any

import numpy as np
from numba import prange

from lfops.kernels.base import share
from lfops.kernels.blas import GEMM, GETRF, TRSM, call
from lfops.kernels.simd import GROUP, padded_dot, prefetch, subtract_columns
from lfops.kernels.threads import compiled

_FEW_PIVOTS = 12  # up to which plain loops were measured to beat the calls to LAPACK
_PLAIN, _TRANSPOSED, _RIGHT, _LOWER, _UPPER, _UNIT = map(ord, "NTRLUU")
_ASSEMBLE, _PANELS, _UPDATE = range(3)  # the stages of a front; threads can share the last two
_FRONTS_EACH = 3  # for each thread; with fewer in a level, the threads share each front
_STRIP = 8  # columns of a solve at once; few enough streams for the prefetcher to follow
_AHEAD = 1024  # entries of the next front that are fetched early; it is too short to be foreseen
_u: Any = np.uint64


@compiled()
def _subtract(target: Any, at: int, source: Any, start: int, count: int, factor: Any) -> None:
    for i in range(_u(count)):
        target[_u(at) + i] -= source[_u(start) + i] * factor


@compiled()
def _gather(k: int, fronts: Any, values: Any, work: Any) -> None:
    """Add the children's Schur complements to the front."""
    p, m, lower, own = fronts.pivots[k], fronts.sizes[k], fronts.panels[k], fronts.updates[k]
    above = fronts.above
    for i in range(_u((m - p) ** 2)):
        work[_u(own) + i] = 0
    for child in range(fronts.children[k], fronts.children[k + 1]):
        border = fronts.sizes[child] - fronts.pivots[child]
        rows, split = _u(fronts.rows[child] + fronts.pivots[child]), 0
        while split < border and above[rows + _u(split)] < p:
            split += 1
        for j in range(border):
            source, column = _u(fronts.updates[child] + j * border), np.int64(above[rows + _u(j)])
            if j < split:
                for i in range(_u(border)):
                    values[_u(lower + column * m) + above[rows + i]] += work[source + i]
                continue
            for i in range(_u(split)):
                values[_u(lower + p * m + column) + _u(m) * above[rows + i]] += work[source + i]
            for i in range(_u(split), _u(border)):
                work[_u(own + (column - p) * (m - p) - p) + above[rows + i]] += work[source + i]


@compiled()
def _exchange(values: Any, a: int, b: int, count: int, stride: int) -> None:
    for i in range(0, count * stride if a != b else 0, stride):
        values[_u(a + i)], values[_u(b + i)] = values[_u(b + i)], values[_u(a + i)]


@compiled()
def _eliminate(p: int, m: int, values: Any, lower: int, swaps: Any, first: int) -> None:
    """Both panels of a small front."""
    upper = lower + p * m
    for k in range(p):
        column, best, largest = lower + k * m, k, 0.0
        for i in range(k, p):
            size = abs(values[_u(column + i)].real) + abs(values[_u(column + i)].imag)
            if size > largest:
                best, largest = i, size
        swaps[first + k] = best + 1
        _exchange(values, lower + k, lower + best, p, m)
        _exchange(values, upper + k * m + p, upper + best * m + p, m - p, 1)
        inverse = np.reciprocal(values[column + k])
        for i in range(_u(column + k + 1), _u(column + m)):
            values[i] *= inverse
        for j in range(k + 1, p):
            at = lower + j * m + k
            _subtract(values, at + 1, values, column + k + 1, m - k - 1, values[_u(at)])
            factor = values[_u(column + j)]
            _subtract(values, upper + j * m + p, values, upper + k * m + p, m - p, factor)


@compiled()
def _stage(stage: int, k: int, part: int, parts: int, fronts: Any, arrays: Any) -> None:
    values, swaps, work, blas = arrays
    p, m, lower, first = fronts.pivots[k], fronts.sizes[k], fronts.panels[k], fronts.first[k]
    upper, one = lower + p * m, values.dtype.type(1)
    begin = p + (m - p) * part // parts
    count = p + (m - p) * (part + 1) // parts - begin
    if stage == _ASSEMBLE:
        _gather(k, fronts, values, work)
        if p <= _FEW_PIVOTS:
            _eliminate(p, m, values, lower, swaps, first)
            return
        call(blas[GETRF], (p, p, (values, lower), m, (swaps, first), 0))
        for i in range(p):
            _exchange(values, upper + i * m + p, upper + (swaps[first + i] - 1) * m + p, m - p, 1)
    elif stage == _PANELS and p > _FEW_PIVOTS and count:
        square, columns, rows = (values, lower), (values, lower + begin), (values, upper + begin)
        call(blas[TRSM], (_RIGHT, _UPPER, _PLAIN, _PLAIN, count, p, one, square, m, columns, m))
        call(blas[TRSM], (_RIGHT, _LOWER, _TRANSPOSED, _UNIT, count, p, one, square, m, rows, m))
    elif stage == _UPDATE:
        if count and p:
            left, right = (values, lower + p), (values, upper + begin)
            target, b = (work, fronts.updates[k] + (begin - p) * (m - p)), m - p
            call(
                blas[GEMM],
                (_PLAIN, _TRANSPOSED, b, count, p, -one, left, m, right, m, one, target, b),
            )
        # U's triangle joins its rows, and each panel's diagonal becomes its own inverse.
        for j in range(part, p, parts):
            for i in range(j):
                values[_u(upper + i * m + j)] = values[_u(lower + j * m + i)]
            values[upper + j * m + j] = np.reciprocal(values[lower + j * m + j])
            values[lower + j * m + j] = 1


@compiled()
def factor_level(first: int, last: int, fronts: Any, arrays: Any) -> None:
    """``arrays`` are the panels, the row exchanges, the workspace and `blas.routines`."""
    for k in range(first, last):
        for stage in range(3):
            _stage(stage, k, np.int64(0), np.int64(1), fronts, arrays)


@compiled(parallel=True)
def factor_level_threaded(threads: int, first: int, last: int, fronts: Any, arrays: Any) -> None:
    is_shared = last - first < _FRONTS_EACH * threads
    for stage in range(3 if is_shared else 1):
        for thread in prange(threads):
            t = np.int64(thread)
            if not is_shared:
                begin = share(fronts.panels, first, last, t, threads)
                factor_level(
                    begin, share(fronts.panels, first, last, t + 1, threads), fronts, arrays
                )
            elif stage == _ASSEMBLE:
                for k in range(first + t, last, threads):
                    _stage(stage, k, np.int64(0), np.int64(1), fronts, arrays)
            else:
                for k in range(first, last):
                    _stage(stage, k, t, threads, fronts, arrays)


@compiled(inline=True)
def _fetch(fronts: Any, values: Any, k: int, upper: bool) -> None:
    size = fronts.pivots[k] * fronts.sizes[k]
    prefetch(values, fronts.panels[k] + size * upper, min(size, _AHEAD))


@compiled()
def _up(first: int, last: int, fronts: Any, arrays: Any) -> None:
    values, swaps, v, x, transposed = arrays
    order, above = fronts.order, fronts.above
    for k in range(first, last):
        p, m, at, own = fronts.pivots[k], fronts.sizes[k], fronts.rows[k], fronts.first[k]
        if k + 1 < last:
            _fetch(fronts, values, k + 1, transposed)
        for i in range(_u(p)):
            v[_u(at) + i] = x[order[_u(own) + i]]
        for i in range(_u(at + p), _u(at + m)):
            v[i] = 0
        for child in range(fronts.children[k], fronts.children[k + 1]):
            rows = fronts.rows[child]
            for i in range(_u(rows + fronts.pivots[child]), _u(rows + fronts.sizes[child])):
                v[_u(at) + above[i]] += v[i]
        for i in range(0 if transposed else p):
            j = _u(at + swaps[_u(own + i)] - 1)
            v[_u(at + i)], v[j] = v[j], v[_u(at + i)]
        panel = fronts.panels[k] + p * m * transposed
        for begin in range(0, p, _STRIP):
            end = min(p, begin + _STRIP)
            for j in range(begin, end):
                total = v[_u(at + j)]
                for i in range(begin, j):
                    total -= values[_u(panel + i * m + j)] * v[_u(at + i)]
                v[_u(at + j)] = total * values[_u(panel + j * m + j)]
            subtract_columns(v, at + begin, at + end, at + m, values, panel + begin * m + end, m)


@compiled()
def _down(first: int, last: int, fronts: Any, arrays: Any) -> None:
    values, swaps, v, x, transposed = arrays
    order, above = fronts.order, fronts.above
    for k in range(last - 1, first - 1, -1):
        p, m, at, own = fronts.pivots[k], fronts.sizes[k], fronts.rows[k], fronts.first[k]
        if k > first:
            _fetch(fronts, values, k - 1, not transposed)
        parent = _u(fronts.rows[fronts.parents[k]])
        for i in range(_u(at + p), _u(at + m)):
            v[i] = v[parent + above[i]]
        for i in range(_u(GROUP)):
            v[_u(at + m) + i] = 0
        panel = fronts.panels[k] + p * m * (1 - transposed)
        for end in range(p, 0, -_STRIP):
            begin = max(0, end - _STRIP)
            for j in range(begin, end):
                v[_u(at + j)] -= padded_dot(v, at + end, at + m, values, panel + j * m + end)
            for j in range(end - 1, begin - 1, -1):
                total = v[_u(at + j)]
                for i in range(end - 1, j, -1):
                    total -= values[_u(panel + j * m + i)] * v[_u(at + i)]
                v[_u(at + j)] = total * values[_u(panel + j * m + j)]
        for i in range(p - 1 if transposed else -1, -1, -1):
            j = _u(at + swaps[_u(own + i)] - 1)
            v[_u(at + i)], v[j] = v[j], v[_u(at + i)]
        for i in range(_u(p)):
            x[order[_u(own) + i]] = v[_u(at) + i]


@compiled()
def _sweep(first: int, last: int, depth: int, is_up: bool, fronts: Any, arrays: Any) -> None:
    """Through some fronts of a level and their descendants, over so many levels in all."""
    for step in range(depth):
        begin, end = first, last
        for _ in range(depth - 1 - step if is_up else step):
            begin, end = fronts.children[begin], fronts.children[end]
        if is_up:
            _up(begin, end, fronts, arrays)
        else:
            _down(begin, end, fronts, arrays)


@compiled()
def solve(levels: Any, fronts: Any, arrays: Any) -> None:
    """``arrays`` are the panels, the row exchanges, a vector over all rows, b (which becomes x),
    and whether the matrix is transposed.
    """
    for step in range(2):
        _sweep(levels[0], levels[1], len(levels) - 1, step == 0, fronts, arrays)


@compiled()
def _subtrees(first: int, last: int, part: int, parts: int, fronts: Any) -> int:
    """The front of a level at which a thread's share of the unknowns below it begins."""
    ends, goal, before = fronts.first, len(fronts.order) * part / parts, 0
    while first < last and (part == parts or before + ends[first] < 2 * goal):
        before, first = ends[first], first + 1
    return first


@compiled(parallel=True)
def solve_threaded(threads: int, levels: Any, fronts: Any, arrays: Any) -> None:
    """Below the first levels each thread keeps its own subtrees, and waits for no other."""
    top = 0
    while top < len(levels) - 2 and 2**top < _FRONTS_EACH * threads:
        top += 1
    for step in range(2 * top + 2):
        level = top - step if step <= top else step - top - 1
        first, last = levels[level], levels[level + 1]
        depth = len(levels) - 1 - top if level == top else 1
        for thread in prange(threads):
            begin = _subtrees(first, last, np.int64(thread), threads, fronts)
            end = _subtrees(first, last, np.int64(thread) + 1, threads, fronts)
            _sweep(begin, end, depth, step <= top, fronts, arrays)
