"""X = U ((U⁻¹ R V⁻¹) ∘ F) V for many dense matrices R at once, each made of rows of one vector."""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from lfops.kernels.blas import GEMM, call
from lfops.kernels.threads import compiled

_PLAIN = ord("N")
_GATHER, _DIVIDE, _SCATTER = range(3)  # the stages; each needs all of the one before


class Sylvesters(NamedTuple):
    """All matrices are complex and stored by rows."""

    shapes: np.ndarray
    """For each R: its height, its width, where it begins in ``starts``, in F, in ``bases``."""
    starts: np.ndarray
    """Where each row of each R begins in the vector."""
    bases: np.ndarray
    """U⁻¹, U, V⁻¹ and V for each R."""
    factors: np.ndarray
    blas: np.ndarray


@compiled(inline=True)
def _multiply(blas: Any, rows: int, inner: int, columns: int, a: Any, b: Any, out: Any) -> None:
    sizes = _PLAIN, _PLAIN, columns, rows, inner
    call(blas[GEMM], sizes + (1 + 0j, b, columns, a, inner, 0j, out, columns))  # noqa: RUF005


@compiled()
def _stage(stage: int, part: int, parts: int, tables: Any, r: Any, x: Any, work: Any) -> None:
    """The threads share the rows of each matrix. ``work`` has three times the vector's length."""
    shapes, starts, bases, factors, blas = tables
    size = len(factors)
    for k in range(len(shapes)):
        h, w, row, entry, U = shapes[k, 0], shapes[k, 1], shapes[k, 2], shapes[k, 3], shapes[k, 4]
        first, V = h * part // parts, U + 2 * h * h
        count, at = h * (part + 1) // parts - first, entry + first * w
        if stage == _DIVIDE and count:
            one, two = (work, size + at), (work, 2 * size + at)
            _multiply(blas, count, h, w, (bases, U + first * h), (work, entry), one)
            _multiply(blas, count, w, w, one, (bases, V), two)
            for i in range(np.uint64(at), np.uint64(at + count * w)):
                work[np.uint64(2 * size) + i] *= factors[i]
            _multiply(blas, count, w, w, two, (bases, V + w * w), one)
            continue
        if stage == _SCATTER and count:
            left = bases, U + (h + first) * h
            _multiply(blas, count, h, w, left, (work, size + entry), (work, at))
        for i in range(count):
            source, own = np.uint64(starts[row + first + i]), np.uint64(at + i * w)
            for j in range(np.uint64(w)):
                if stage == _GATHER:
                    work[own + j] = r[source + j]
                else:
                    x[source + j] = work[own + j]


@compiled()
def solve(tables: Any, r: Any, x: Any, work: Any) -> None:
    for stage in range(3):
        _stage(stage, np.int64(0), np.int64(1), tables, r, x, work)


@compiled(parallel=True)
def solve_threaded(threads: int, tables: Any, r: Any, x: Any, work: Any) -> None:
    for stage in range(3):
        for thread in prange(threads):
            _stage(stage, np.int64(thread), threads, tables, r, x, work)
