"""Products of a few long vectors, on the kernels' own threads.

BLAS would bring a second pool of threads to compete for the cores, and would pass over the
vectors again for each norm and scaling that is fused here.
"""

from typing import Any

import numpy as np
from numba import prange

from lfops.kernels.threads import compiled, run

_TILE = 1024


@compiled()
def _overlaps(begin: int, end: int, basis: Any, w: Any, out: Any) -> None:
    for at in range(begin, end, _TILE):
        tile = w[at : min(end, at + _TILE)]
        for j in range(len(basis)):
            row = basis[j, at : at + len(tile)]
            total = out[j] * 0
            for k in range(len(tile)):
                total += np.conj(row[k]) * tile[k]
            out[j] += total


@compiled(parallel=True)
def _overlaps_threaded(threads: int, begin: int, end: int, basis: Any, w: Any, out: Any) -> None:
    parts = np.empty((threads, len(out) + 16), out.dtype)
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
    squares = 0.0
    total = np.empty(_TILE, out.dtype)
    for at in range(begin, end, _TILE):
        size = min(end - at, _TILE)
        tile = w[at : at + size]
        for k in range(size):
            total[k] = scale * tile[k] if scale else 0
        for j in range(len(weights)):
            weight, row = weights[j], basis[j, at : at + size]
            if weight != 0:
                for k in range(size):
                    total[k] += weight * row[k]
        tile = out[at : at + size]
        for k in range(size):
            tile[k] = total[k]
            squares += total[k].real ** 2 + total[k].imag ** 2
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
    """out = scale · w + Σ weights[j] · basis[j], with w = out by default. Returns its norm."""
    weights = np.ascontiguousarray(weights, out.dtype)
    work = (len(weights) + 1) * len(out)
    arguments = 0, len(out), basis, weights, float(scale), out if w is None else w, out
    return float(run(_combine, _combine_threaded, work, *arguments)) ** 0.5
