"""The sparse LU of one diagonal block."""

from typing import Any

import scipy.sparse
from scipy.sparse.linalg import splu

BYTES_PER_ENTRY = 4
"""Beside the value itself."""


def factor(block: Any, shift: complex, careful: bool = False) -> Any:
    """The LU of block − shift.

    A generator's pattern is nearly symmetric and its diagonal large. An ordering for that case,
    with little pivoting, halves the fill; ``careful`` is SuperLU's default instead.
    """
    matrix = (block - shift * scipy.sparse.eye_array(block.shape[0])).tocsc()
    if careful:
        return splu(matrix)
    options = {"SymmetricMode": True}
    return splu(matrix, "MMD_AT_PLUS_A", 1e-3, relax=1, panel_size=4, options=options)
