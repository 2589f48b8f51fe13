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

_THIN = 64
Solve = Callable[[np.ndarray], np.ndarray]


def _strict(triangle: Any) -> tuple[np.ndarray, ...]:
    size = triangle.shape[0]
    kept = triangle.indices != np.repeat(np.arange(size, dtype=np.int32), np.diff(triangle.indptr))
    starts = triangle.indptr - np.arange(size + 1)
    return starts.astype(np.uint32), triangle.indices[kept].astype(np.uint32), triangle.data[kept]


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
    return partial(substitute, _strict(lu.L), _strict(lu.U), 1 / lu.U.diagonal(), *orders)
