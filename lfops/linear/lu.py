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

_THIN = 48
Solve = Callable[[np.ndarray], np.ndarray]


def _strict(triangle: Any, is_upper: bool) -> tuple[np.ndarray, ...]:
    rows = triangle.tocsr()
    kept = np.ones(rows.nnz, bool)
    kept[rows.indptr[:-1] if is_upper else rows.indptr[1:] - 1] = False
    starts = rows.indptr - np.arange(len(rows.indptr))
    return starts.astype(np.uint32), rows.indices[kept].astype(np.uint32), rows.data[kept]


def factor(block: Any, shift: complex, careful: bool = False) -> Solve:
    """The inverse of block − shift.

    A generator's pattern is nearly symmetric and its diagonal large. An ordering for that case,
    with little pivoting, halves the fill; ``careful`` is SuperLU's default instead.
    """
    size = block.shape[0]
    matrix = (block - shift * scipy.sparse.eye_array(size)).tocsc()
    if careful:
        return splu(matrix).solve
    lu = splu(matrix, "MMD_AT_PLUS_A", 1e-3, relax=1, panel_size=4, options={"SymmetricMode": True})
    if size < 1000 or lu.nnz > _THIN * size:
        return lu.solve
    # On thin factors SuperLU's solve is several times slower: it calls BLAS for each few entries.
    orders = (order.astype(np.uint32) for order in (lu.perm_r, lu.perm_c))
    return partial(
        substitute, _strict(lu.L, False), _strict(lu.U, True), 1 / lu.U.diagonal(), *orders
    )
