"""The sparse LU of one diagonal block."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from lfops.errors import TooLargeError
from lfops.kernels.triangular import substitute
from lfops.runtime import memory

BYTES_PER_ENTRY = 4
"""For its index, beside the value itself."""

_SMALL = 1000  # unknowns; a smaller block is not worth repacking (a guess; affects only speed)
_THIN = 64  # entries of the factors for each unknown, up to which `substitute` is used; likewise
_LARGEST_INDEX = 2**31 - 1  # SuperLU counts in 32-bit integers
_FIRST_GUESS = 30
"""SuperLU begins by reserving this many times the matrix's entries for each factor."""
_PANEL, _DEFAULT_PANEL = 4, 20
"""Columns factored together. The work array holds one more, and its size in bytes is an int too."""
_REMEDY = "Lower N or the cutoffs, or use method='gmres' with a smaller memory=."
# Of its column; a diagonal entry this large stays the pivot, and GMRES mends the rest.
_PIVOT = 1e-3
Solve = Callable[[np.ndarray], np.ndarray]


def can_index(size: float, entries: float, fill: float = 0, careful: bool = False) -> bool:
    """Whether SuperLU's 32-bit integers hold for a matrix, and for factors of ``fill`` entries."""
    work = np.dtype(complex).itemsize * size * (1 + (_DEFAULT_PANEL if careful else _PANEL))
    return max(work, _FIRST_GUESS * entries, fill) <= _LARGEST_INDEX


def require_indices(size: float, entries: float, fill: float = 0, careful: bool = False) -> None:
    """Raise `TooLargeError` unless `can_index`."""
    if not can_index(size, entries, fill, careful):
        factors = f", with about {fill:.2g} in its factors," if fill else ""
        raise TooLargeError(
            f"a matrix of {size:.3g} unknowns and {entries:.2g} entries{factors} is too large for "
            f"SuperLU, whose 32-bit indices end at {_LARGEST_INDEX:.2g} and must also cover its "
            f"workspace. {_REMEDY}"
        )


def _splu(matrix: Any, **options: Any) -> Any:
    """SuperLU reports a lack of memory in three ways, which all become `MemoryError`."""
    try:
        return splu(matrix, **options)
    except (RuntimeError, SystemError) as error:
        # The status is the number of bytes in use. Past 2 GiB it wraps, to mean a bad argument.
        if any(word in str(error).lower() for word in ("alloc", "memory", "invalid arguments")):
            raise MemoryError(str(error).strip()) from error
        raise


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
    lu = _splu(
        matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=_PIVOT, relax=1, panel_size=_PANEL,
        options={"SymmetricMode": True},
    )  # fmt: skip
    # On thin factors SuperLU's solve is several times slower: it calls BLAS every few entries.
    is_thin = size >= _SMALL and lu.nnz <= thin * size
    # It also keeps what it reserved and did not fill, which counts against a cap.
    if is_thin or (lu.nnz < _FIRST_GUESS * matrix.nnz and memory.is_capped()):
        orders = (order.astype(np.uint32) for order in (lu.perm_r, lu.perm_c))
        upper = lu.U
        return partial(substitute, _strict(lu.L), _strict(upper), 1 / upper.diagonal(), *orders)
    dtype = matrix.dtype

    def solve(b: np.ndarray) -> np.ndarray:
        if b.dtype == dtype:
            return lu.solve(b)
        return lu.solve(np.column_stack([b.real, b.imag])) @ np.array([1, 1j])

    return solve


def _lightest_solver(matrix: Any) -> Solve:
    """In real arithmetic, where that is possible."""
    is_worth_it = matrix.dtype.kind == "c" and matrix.shape[0] >= _SMALL
    if not is_worth_it or (phases := _real_phases(matrix)) is None:
        return _solver(matrix, _THIN)
    back = phases.conj()
    values = matrix.data * back[matrix.indices] * np.repeat(phases, np.diff(matrix.indptr))
    real = scipy.sparse.csc_array((values.real.copy(), matrix.indices, matrix.indptr), matrix.shape)
    # SuperLU would solve for the two parts as separate columns, so `substitute` pays for longer.
    solve = _solver(real, 3 * _THIN)
    return lambda b: phases * solve(back * b)


def factor(block: Any, shift: complex, careful: bool = False) -> Solve:
    """The inverse of block − shift. ``careful`` is SuperLU's default ordering and pivoting."""
    size = block.shape[0]
    with memory.refusing(f"The sparse LU of {size} unknowns", _REMEDY):
        matrix = (block - shift * scipy.sparse.eye_array(size)).tocsc()
        require_indices(size, matrix.nnz, careful=careful)
        return _splu(matrix).solve if careful else _lightest_solver(matrix)
