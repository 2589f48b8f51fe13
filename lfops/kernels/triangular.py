"""Forward and back substitution with sparse factors."""

from typing import Any

import numpy as np

from lfops.kernels.threads import compiled


@compiled()
def substitute(lower: Any, upper: Any, inverse: Any, rows: Any, columns: Any, b: Any) -> np.ndarray:
    """Solve with unit-lower and upper factors, each as the CSC arrays of its strict triangle.

    ``inverse`` is one over the upper factor's diagonal; the last two are SuperLU's permutations.
    """
    y, x = np.empty_like(b), np.empty_like(b)
    for k in range(len(b)):
        y[rows[k]] = b[k]
    starts, indices, values = lower
    for k in range(len(b)):
        known = y[k]
        for e in range(starts[k], starts[k + 1]):
            y[indices[e]] -= values[e] * known
    starts, indices, values = upper
    for k in range(len(b) - 1, -1, -1):
        y[k] = known = y[k] * inverse[k]
        for e in range(starts[k], starts[k + 1]):
            y[indices[e]] -= values[e] * known
    for k in range(len(b)):
        x[k] = y[columns[k]]
    return x
