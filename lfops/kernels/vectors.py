"""Products of a few long vectors, on the kernels' own threads.

BLAS would bring a second pool of threads to compete for the cores, and would pass over the
vectors again for each norm and scaling that is fused here.
"""

from typing import Any

import numpy as np
from numba import prange

from lfops.kernels.simd import LANES, sum_rows
from lfops.kernels.threads import compiled, run

_TILE = 4096  # entries: 32 or 64 KiB, which stay in cache while the other vectors stream past
_STREAMS = 6
"""Vectors read at once. One at a time reaches only half of the memory's bandwidth."""
_CACHE_GAP = 16  # entries between the threads' partial sums, so that they share no cache line


@compiled()
def _overlaps(begin: int, end: int, basis: Any, w: Any, out: Any) -> None:
    count = len(basis)
    for at in range(begin, end, _TILE):
        stop = min(end, at + _TILE)
        tile = w[at:stop]
        for j in range(0, count, 4):
            a, b = basis[j, at:stop], basis[min(j + 1, count - 1), at:stop]
            c, d = basis[min(j + 2, count - 1), at:stop], basis[min(j + 3, count - 1), at:stop]
            p = q = r = s = w.dtype.type(0)
            if count - j > 2:
                for k in range(len(tile)):
                    p, q = p + np.conj(a[k]) * tile[k], q + np.conj(b[k]) * tile[k]
                    r, s = r + np.conj(c[k]) * tile[k], s + np.conj(d[k]) * tile[k]
            else:
                for k in range(len(tile)):
                    p, q = p + np.conj(a[k]) * tile[k], q + np.conj(b[k]) * tile[k]
            for k in range(min(4, count - j)):
                out[j + k] += (p, q, r, s)[k]


@compiled(parallel=True)
def _overlaps_threaded(threads: int, begin: int, end: int, basis: Any, w: Any, out: Any) -> None:
    parts = np.empty((threads, len(out) + _CACHE_GAP), out.dtype)
    for t in prange(threads):
        for j in range(len(out)):
            parts[t, j] = 0
        _overlaps(end * t // threads, end * (t + 1) // threads, basis, w, parts[t])
    for t in range(threads):
        for j in range(len(out)):
            out[j] += parts[t, j]


@compiled()
def _combine(
    begin: int, end: int, basis: Any, weights: Any, scale: float, w: Any, out: Any
) -> float:
    starts, used, count = np.empty(len(weights), np.int64), np.empty_like(weights), 0
    for j in range(len(weights)):
        starts[count], used[count] = j * basis.shape[1], weights[j]
        count += weights[j] != 0
    step, passes = LANES * 8 // out.itemsize, max(1, -(-count // _STREAMS))
    squares = 0.0
    for at in range(begin, end, _TILE):
        stop = min(end, at + _TILE)
        rest = stop - (stop - at) % step
        for part in range(passes):
            first, last = count * part // passes, count * (part + 1) // passes
            source, factor = (out, 1.0) if part else (w, scale)
            for k in range(at, rest, step):
                sum_rows(out, k, source, factor, basis, starts, used, first, last)
        for k in range(rest, stop):
            total = scale * w[k] if scale else 0
            for j in range(len(weights)):
                total += weights[j] * basis[j, k] if weights[j] != 0 else 0
            out[k] = total
        tile = out[at:stop]
        for k in range(len(tile)):
            squares += tile[k].real ** 2 + tile[k].imag ** 2
    return squares


@compiled(parallel=True)
def _combine_threaded(
    threads: int, begin: int, end: int, basis: Any, weights: Any, scale: float, w: Any, out: Any
) -> float:
    squares = 0.0
    for t in prange(threads):
        low, high = end * t // threads, end * (t + 1) // threads
        squares += _combine(low, high, basis, weights, scale, w, out)
    return squares


@compiled()
def _recur(
    begin: int, end: int, before: Any, last: Any, w: Any, scale: float, b: Any, a: Any
) -> tuple[Any, Any, float]:
    p = q = w.dtype.type(0)
    squares = 0.0
    for k in range(np.uint64(begin), np.uint64(end)):
        w[k] = value = scale * w[k] - b * before[k] - a * last[k]
        p, q = p + np.conj(before[k]) * value, q + np.conj(last[k]) * value
        squares += value.real**2 + value.imag**2
    return p, q, squares


@compiled(parallel=True)
def _recur_threaded(
    threads: int, begin: int, end: int, before: Any, last: Any, w: Any, scale: float, b: Any, a: Any
) -> tuple[Any, Any, float]:
    sums = np.empty((threads, 3), w.dtype)
    for t in prange(threads):
        low, high = end * t // threads, end * (t + 1) // threads
        sums[t, 0], sums[t, 1], sums[t, 2] = _recur(low, high, before, last, w, scale, b, a)
    for t in range(1, threads):
        for j in range(3):
            sums[0, j] += sums[t, j]
    return sums[0, 0], sums[0, 1], sums[0, 2].real


def recur(
    before: np.ndarray, last: np.ndarray, w: np.ndarray, scale: float, b: Any, a: Any
) -> tuple[Any, Any, float]:
    """w = scale · w − b · before − a · last. Returns its overlaps with these two and itself."""
    arguments = 0, len(w), before, last, w, float(scale), w.dtype.type(b), w.dtype.type(a)
    return run(_recur, _recur_threaded, 4 * len(w), *arguments)  # type: ignore[no-any-return]


def overlaps(basis: np.ndarray, w: np.ndarray) -> np.ndarray:
    """⟨v|w⟩ for each row v of the basis."""
    out = np.zeros(len(basis), w.dtype)
    run(_overlaps, _overlaps_threaded, basis.size, 0, len(w), basis, w, out)
    return out


def combine(
    basis: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    scale: float = 0.0,
    w: np.ndarray | None = None,
) -> float:
    """out = scale · w + Σ weights[j] · basis[j], with w = out by default. Returns its norm.

    ``out`` is contiguous, and is none of the rows that have a weight.
    """
    w = out if w is None else w
    weights, basis, w = (np.ascontiguousarray(x, out.dtype) for x in (weights, basis, w))
    work = (len(weights) + 1) * len(out)
    arguments = 0, len(out), basis, weights, float(scale), w, out
    return float(run(_combine, _combine_threaded, work, *arguments)) ** 0.5
