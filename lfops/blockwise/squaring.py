"""The exponential of a matrix, in which small entries keep their digits.

Padé's approximation and the eigenvectors are accurate only against the largest entry. Taylor's
series and squaring lose digits in an entry only where its own terms cancel.
"""

import math
from typing import Any

import numpy as np

from lfops.blockwise.eigen import require_size

SMALL = 2.0**-6  # a norm; past the last term of the series, all is then below 1e-50
_TERMS = 19  # of the series, at a norm of at most one: the next is below 1e-18
_FLUSHED = 1e-300  # smaller entries would make the products crawl through subnormal numbers


def finite(values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        raise OverflowError("expm overflows; subtract a number from its argument")
    return values


def exponential_columns(block: Any, rows: int, used: np.ndarray, halvings: int = 0) -> np.ndarray:
    """The ``used`` columns of exp of each part of a sparse matrix, whose parts have so many rows.

    Further ``halvings`` of the step give the same result with other roundings.
    """
    require_size(rows)
    norm, count = float(abs(block).sum(axis=0).max()), block.shape[0] // rows
    if norm > SMALL:
        # With a step for each row, even the farthest entry is reached by the first few terms.
        halvings += math.ceil(math.log2(max(norm, rows)))
    start = np.tile(np.eye(rows)[:, slice(None) if halvings else used], (count, 1))
    step, total = block * 0.5**halvings, start
    for order in range(_TERMS, 0, -1):
        total = (step / order) @ total
        total += start
    stack = total.reshape(count, rows, -1)
    with np.errstate(over="ignore", invalid="ignore"):
        for left in range(halvings, 0, -1):
            stack[abs(stack) < _FLUSHED] = 0
            stack = finite(stack @ (stack if left > 1 else stack[..., used]))
    return np.asarray(stack)
