"""The sparse LU of one block: by nested dissection, or by SuperLU where that was measured to be as
quick, on small blocks and narrow bands. SuperLU's free pivoting is also the last resort.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from lfops.errors import TooLargeError
from lfops.kernels.triangular import substitute
from lfops.linear.multifrontal import Dissection, Factors
from lfops.runtime import memory

SMALL = 1000
"""Unknowns. A smaller block is not worth dissecting or repacking; this affects only speed."""

_THIN = 64  # entries of the factors for each unknown, up to which `substitute` is used (measured)
_LARGEST_INDEX = 2**31 - 1  # SuperLU counts in 32-bit integers
_FIRST_GUESS = 30
"""SuperLU begins by reserving this many times the matrix's entries for each factor."""
_PANEL, _DEFAULT_PANEL = 4, 20
"""Columns factored together. The work array holds one more, and its size in bytes is an int too."""
_REMEDY = f"Lower N or the cutoffs, or use method='gmres' with a smaller memory=. {memory.ASK_PLAN}"
# Of its column; a diagonal entry this large stays the pivot, and GMRES mends the rest.
_PIVOT = 1e-3
Solve = Callable[[np.ndarray], np.ndarray]


class TwoWaySolve(Protocol):
    def __call__(self, b: np.ndarray, adjoint: bool = False) -> np.ndarray: ...


def can_index(size: float, entries: float, fill: float = 0, careful: bool = False) -> bool:
    """Whether SuperLU's 32-bit integers hold for a matrix, and for factors of ``fill`` entries."""
    work = np.dtype(complex).itemsize * size * (1 + (_DEFAULT_PANEL if careful else _PANEL))
    return max(work, _FIRST_GUESS * entries, fill) <= _LARGEST_INDEX


def require_indices(size: float, entries: float, careful: bool = False) -> None:
    """Raise `TooLargeError` unless `can_index`."""
    if not can_index(size, entries, careful=careful):
        raise TooLargeError(
            f"a matrix of {size:.3g} unknowns and {entries:.2g} entries is too large for "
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


def _superlu(block: Any, shift: complex, careful: bool) -> Any:
    """A generator's pattern is nearly symmetric and its diagonal large. An ordering for that case,
    with little pivoting, halves the fill. ``careful`` is the default ordering and pivoting.
    """
    matrix = (block - shift * scipy.sparse.eye_array(block.shape[0])).tocsc()
    require_indices(block.shape[0], matrix.nnz, careful=careful)
    if careful:
        return _splu(matrix)
    return _splu(
        matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=_PIVOT, relax=1, panel_size=_PANEL,
        options={"SymmetricMode": True},
    )  # fmt: skip


def _solved(lu: Any, is_complex: bool, b: np.ndarray, adjoint: bool = False) -> np.ndarray:
    side = "NH"[adjoint]
    if is_complex or b.dtype.kind != "c":
        return lu.solve(b, side)
    return lu.solve(np.column_stack([b.real, b.imag]), side) @ np.array([1, 1j])


def _refusing(block: Any) -> Any:
    return memory.refusing(f"The sparse LU of {block.shape[0]} unknowns", _REMEDY)


def dissected(block: Any, points: np.ndarray) -> Dissection | None:
    """The plan for a block whose unknowns lie at these lattice points, unless it is small."""
    with _refusing(block):
        return Dissection(block, points) if block.shape[0] >= SMALL else None


def factor_both_ways(
    block: Any, shift: complex, plan: Dissection | None, careful: bool = False
) -> TwoWaySolve:
    """The inverse of block − shift, and its adjoint."""
    with _refusing(block):
        if plan is not None:
            return Factors(plan, block.data, shift)
        is_complex = np.result_type(block.dtype, shift).kind == "c"
        return partial(_solved, _superlu(block, shift, careful), is_complex)


def factor(block: Any, shift: complex, points: np.ndarray | None = None) -> Solve:
    """Nearly the inverse of block − shift. Without ``points``, the block is taken to be a band."""
    with _refusing(block):
        if points is not None and (plan := dissected(block, points)):
            return Factors(plan, block.data, shift).rounded()
        lu, size = _superlu(block, shift, careful=False), block.shape[0]
        # On thin factors SuperLU's solve is several times slower: it calls BLAS every few entries.
        is_thin = size >= SMALL and lu.nnz <= _THIN * size
        # It also keeps what it reserved and did not fill, which counts against a cap.
        if is_thin or (lu.nnz < _FIRST_GUESS * block.nnz and memory.is_capped()):
            orders = (order.astype(np.uint32) for order in (lu.perm_r, lu.perm_c))
            upper = lu.U
            return partial(substitute, _strict(lu.L), _strict(upper), 1 / upper.diagonal(), *orders)
        return partial(_solved, lu, np.result_type(block.dtype, shift).kind == "c")
