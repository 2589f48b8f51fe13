"""The sparse LU of one diagonal block."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from lfops.kernels.triangular import substitute

BYTES_PER_ENTRY = 4
"""Beside the value itself."""

_SMALL, _THIN = 1000, 64
Solve = Callable[[np.ndarray], np.ndarray]


def _strict(triangle: Any) -> tuple[np.ndarray, ...]:
    size = triangle.shape[0]
    kept = triangle.indices != np.repeat(np.arange(size, dtype=np.int32), np.diff(triangle.indptr))
    starts = (triangle.indptr - np.arange(size + 1)).astype(np.uint32)
    rows = triangle.indices[kept].astype(np.uint16 if size <= 2**16 else np.uint32)
    return starts, rows, triangle.data[kept]


def _real_phases(matrix: Any) -> np.ndarray | None:
    """p of ones and i's for which p* · matrix · p is real, as with a resonant drive, if any."""
    from scipy.sparse.csgraph import connected_components

    entries, size = matrix.tocoo(), matrix.shape[0]
    turns = entries.data.imag != 0
    if entries.data.real[turns].any():
        return None
    # Each unknown has a node for either phase; an imaginary entry joins unlike ones.
    rows = np.concatenate([entries.row, entries.row + size])
    columns = np.concatenate([entries.col + size * turns, entries.col + size * ~turns])
    graph = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(2 * size,) * 2)
    plain, turned = connected_components(graph, directed=False)[1].reshape(2, size)
    return None if (plain == turned).any() else np.where(plain < turned, 1, 1j)


def _solver(matrix: Any, thin: int) -> Solve:
    """A generator's pattern is nearly symmetric and its diagonal large. An ordering for that case,
    with little pivoting, halves the fill.
    """
    size = matrix.shape[0]
    lu = splu(matrix, "MMD_AT_PLUS_A", 1e-3, relax=1, panel_size=4, options={"SymmetricMode": True})
    if size >= _SMALL and lu.nnz <= thin * size:
        # On thin factors SuperLU's solve is several times slower: it calls BLAS every few entries.
        orders = (order.astype(np.uint32) for order in (lu.perm_r, lu.perm_c))
        upper = lu.U
        return partial(substitute, _strict(lu.L), _strict(upper), 1 / upper.diagonal(), *orders)
    dtype = matrix.dtype

    def solve(b: np.ndarray) -> np.ndarray:
        if b.dtype == dtype:
            return lu.solve(b)
        return lu.solve(np.column_stack([b.real, b.imag])) @ np.array([1, 1j])

    return solve


def factor(block: Any, shift: complex, careful: bool = False) -> Solve:
    """The inverse of block − shift. ``careful`` is SuperLU's default ordering and pivoting."""
    matrix = (block - shift * scipy.sparse.eye_array(block.shape[0])).tocsc()
    if careful:
        return splu(matrix).solve
    is_worth_it = matrix.dtype.kind == "c" and block.shape[0] >= _SMALL
    if not is_worth_it or (phases := _real_phases(matrix)) is None:
        return _solver(matrix, _THIN)
    back = phases.conj()
    values = matrix.data * back[matrix.indices] * np.repeat(phases, np.diff(matrix.indptr))
    real = scipy.sparse.csc_array((values.real.copy(), matrix.indices, matrix.indptr), matrix.shape)
    solve = _solver(real, 3 * _THIN)
    return lambda b: phases * solve(back * b)
