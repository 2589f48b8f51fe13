"""The far tails of a tridiagonal matrix's eigenvectors, which LAPACK leaves as noise or as zero.

A function with a wide range weighs them heavily: in exp(Jx), amplitudes of 2^(−N/2) meet e^(N/2).
"""

import numpy as np

from lfops.krylov.base import EPS, TINY

_BODY = 1e-2  # of a vector's largest amplitude: its tails end at the first one that is larger
_FAINT = 1e-4  # a tail that ends higher has twelve digits as it is
_AGREED = 64  # times LAPACK's error: a tail that differs by more was ill-conditioned, and is unused


def amplitude_error(rows: int) -> float:
    """About the most that rounding changes an amplitude of a unit eigenvector."""
    return float(EPS * (4 + rows**0.5))


def _mend_start(
    diagonal: np.ndarray, above: np.ndarray, values: np.ndarray, vectors: np.ndarray
) -> np.ndarray:
    """Recompute the first amplitudes in place, and give the factor by which each error falls.

    The ratio of neighbours is a continued fraction, which is stable where the vector grows.
    """
    sizes = abs(vectors)
    first = (sizes > _BODY * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
    first[sizes[:, 0] > _FAINT] = 0
    gains, depth = np.ones(vectors.shape), int(first.max(initial=0))
    if not depth:
        return gains
    ratios = np.empty((len(vectors), depth, vectors.shape[2]), vectors.dtype)
    carried, squares = np.zeros(values.shape), abs(above) ** 2
    is_tail = np.arange(depth)[:, None] < first[:, None]
    with np.errstate(all="ignore"):
        for row in range(depth):
            pivots = values - diagonal[:, row, None] - carried
            pivots[pivots == 0] = EPS * abs(above[:, row]).min() + TINY
            ratios[:, row], carried = above[:, row, None] / pivots, squares[:, row, None] / pivots
        falls = np.cumprod(np.where(is_tail, ratios, 1)[:, ::-1], axis=1)[:, ::-1]
        tails = falls * np.take_along_axis(vectors, first[:, None], axis=1)
        agrees = abs(tails - vectors[:, :depth]) <= _AGREED * amplitude_error(vectors.shape[1])
    is_tail &= (agrees | ~is_tail).all(axis=1, keepdims=True)
    np.copyto(vectors[:, :depth], tails, where=is_tail)
    np.copyto(gains[:, :depth], abs(falls), where=is_tail)
    return gains


def with_tails(
    diagonal: np.ndarray, above: np.ndarray, values: np.ndarray, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For a stack of matrices: the vectors with accurate tails, and each amplitude's error.

    ``diagonal`` and ``above`` have a row for each matrix, with its two diagonals.
    """
    vectors = vectors.astype(np.result_type(vectors, above))
    gains = _mend_start(diagonal, above, values, vectors)
    back = diagonal[:, ::-1], above[:, ::-1].conj(), values, vectors[:, ::-1]
    gains *= _mend_start(*back)[:, ::-1]
    return vectors, amplitude_error(vectors.shape[1]) * gains
