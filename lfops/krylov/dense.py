"""The exponential of a small dense matrix."""

import numpy as np
import scipy.linalg

from lfops.krylov.base import TINY


def expm(A: np.ndarray) -> np.ndarray:
    """SciPy's, without its shortcut for triangular matrices, such as those of decay cascades.

    That divides by the difference of neighbouring diagonal entries, and loses all digits where two
    rates differ only by rounding. An entry in the empty corner, far too small to matter, avoids it.
    """
    if A.ndim > 2:
        return np.array([expm(matrix) for matrix in A]).reshape(A.shape)
    if len(A) > 1 and bool(A[0, -1] == 0 or A[-1, 0] == 0):
        below, above = scipy.linalg.bandwidth(A)
        if bool(below) != bool(above):
            A = A.astype(np.result_type(A, float))
            A[(0, -1) if below else (-1, 0)] = TINY
            keep = np.tril if below else np.triu
            return keep(scipy.linalg.expm(A))
    return np.asarray(scipy.linalg.expm(A))
