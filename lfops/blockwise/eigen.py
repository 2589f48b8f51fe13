"""The eigenvectors of a sparse Hermitian matrix that falls into independent parts."""

import hashlib
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from lfops.assembly.terms import sparse
from lfops.errors import TooLargeError
from lfops.krylov.base import EPS
from lfops.runtime import memory

LARGEST = 12_000  # rows; a complex block takes 9 GB here, and a quarter of an hour on two cores
_STACKED = 48  # rows; smaller parts are diagonalised together, since a call would cost more
_STACK = 2**21  # entries in such a stack
_NARROW = 20  # rows for each diagonal, from which LAPACK's banded eigenvalues are the quicker ones
_KEPT_BYTES = 2**28  # of eigenvectors; an operator's adjoint and its other functions need the same
_KNOWN: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
_LOCK = threading.Lock()


class Eigensystems(NamedTuple):
    """Parts of one size. Each has its rows in the matrix, its rising values and their vectors."""

    rows: np.ndarray
    values: np.ndarray
    vectors: Any

    @property
    def norms(self) -> np.ndarray:
        return np.asarray(abs(self.values).max(axis=1, keepdims=True))


def require_size(size: int) -> None:
    remedy = "Lower N or the cutoffs."
    if size > LARGEST:
        raise TooLargeError(
            f"a block of {size} rows is too large to diagonalise; the limit is {LARGEST}. {remedy}"
        )
    memory.require(64.0 * size**2, f"Diagonalising a block of {size} rows", remedy)  # four arrays


def parts_of(matrix: Any, wanted: np.ndarray | None = None) -> Iterator[np.ndarray]:
    """The rows of the parts, the largest first and those of one size stacked: all, or those that
    hold a ``wanted`` row.
    """
    _, part = connected_components(abs(matrix), False)
    sizes, order = np.bincount(part), np.argsort(part, kind="stable")
    starts = np.cumsum(sizes) - sizes
    chosen = np.arange(len(sizes)) if wanted is None else np.unique(part[wanted])
    for size in np.unique(sizes[chosen])[::-1].tolist():
        alike = starts[chosen[sizes[chosen] == size]]
        step = _STACK // size**2 if size < _STACKED else 1
        for first in range(0, len(alike), step):
            yield order[alike[first : first + step, None] + np.arange(size)]


def block_of(matrix: Any, index: np.ndarray) -> Any:
    """The parts as one sparse matrix, real if they are."""
    block = matrix[index.ravel()][:, index.ravel()]
    return block if block.data.imag.any() else block.real


def stacked(matrix: Any, index: np.ndarray) -> np.ndarray:
    """The parts as dense matrices."""
    require_size(size := index.shape[1])
    entries = block_of(matrix, index).tocoo()
    stack = np.zeros((index.size, size), entries.dtype)
    stack[entries.row, entries.col % size] = entries.data
    return stack.reshape(-1, size, size)


def bands(matrix: Any, index: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The diagonal of each part and the one above it, if the parts are tridiagonal."""
    entries = (block := block_of(matrix, index)).tocoo()
    if abs(entries.row - entries.col).max(initial=0) > 1:
        return None
    above = np.append(block.diagonal(1), 0).reshape(index.shape)
    return block.diagonal().real.reshape(index.shape), above[:, :-1]


def _one(block: Any, has_vectors: bool) -> tuple[np.ndarray, Any]:
    entries = block.tocoo()
    width = int(abs(entries.row - entries.col).max())
    if width == 1:
        # Phases on the rows make a tridiagonal matrix real.
        diagonal, below = block.diagonal().real, block.diagonal(-1)
        if not has_vectors:
            return scipy.linalg.eigvalsh_tridiagonal(diagonal, abs(below)), None
        phases = np.cumprod(np.append(1, np.sign(below) + (below == 0)))
        values, vectors = scipy.linalg.eigh_tridiagonal(diagonal, abs(below))
        return values, (phases / abs(phases))[:, None] * vectors
    if has_vectors:
        return np.linalg.eigh(block.toarray())
    if _NARROW * width > block.shape[0]:
        return np.linalg.eigvalsh(block.toarray()), None
    band = [np.pad(block.diagonal(-k), (0, k)) for k in range(width + 1)]
    return scipy.linalg.eigvals_banded(np.array(band), lower=True), None


def _remembered(block: Any) -> tuple[np.ndarray, np.ndarray]:
    block.sort_indices()
    arrays = (np.ascontiguousarray(x) for x in (block.data, block.indices, block.indptr))
    key = hashlib.blake2b(b"".join(x.tobytes() for x in arrays)).digest()
    found = _KNOWN.get(key) or _one(block, has_vectors=True)
    with _LOCK:
        _KNOWN[key] = _KNOWN.pop(key, found)
        while sum(vectors.nbytes for _, vectors in _KNOWN.values()) > _KEPT_BYTES:
            del _KNOWN[next(iter(_KNOWN))]
    return found


def diagonalised(matrix: Any, index: np.ndarray, has_vectors: bool = True) -> Eigensystems:
    """For one stack of `parts_of`."""
    if index.shape[1] < _STACKED:
        stack = stacked(matrix, index)
        found = np.linalg.eigh(stack) if has_vectors else (np.linalg.eigvalsh(stack), None)
        return Eigensystems(index, *found)
    require_size(index.shape[1])
    block = block_of(matrix, index)
    values, vectors = _remembered(block) if has_vectors else _one(block, False)
    return Eigensystems(index, values[None], vectors[None] if has_vectors else None)


def eigensystems(
    matrix: Any, wanted: np.ndarray | None = None, has_vectors: bool = True
) -> Iterator[Eigensystems]:
    return (diagonalised(matrix, index, has_vectors) for index in parts_of(matrix, wanted))


def eigenbasis(matrix: Any) -> tuple[np.ndarray, Any, np.ndarray]:
    """The values, the sparse unitary of their vectors, and the norm of the part of each.

    A part's vectors take the places of its own rows.
    """
    size = matrix.shape[0]
    values, norms = np.zeros((2, size))
    found: list[Any] = [np.zeros((3, 0), int)]
    for parts in eigensystems(matrix):
        values[parts.rows], norms[parts.rows] = parts.values, parts.norms
        part, row, column = np.nonzero(abs(parts.vectors) > EPS)
        entries = (
            parts.vectors[part, row, column],
            parts.rows[part, row],
            parts.rows[part, column],
        )
        found.append(entries)
    data, rows, columns = map(np.concatenate, zip(*found, strict=True))
    return values, sparse(data + 0.0, rows, columns, (size, size)), norms


def clusters(
    values: np.ndarray, slack: Any, kinds: np.ndarray | None = None, tails: Any = 0.0
) -> np.ndarray:
    """Rising numbers for the values, the same along any chain of steps within the slack.

    Values of different ``kinds`` never share one. ``tails`` are what rounding took from the values.
    """
    tails = np.broadcast_to(tails, values.shape)
    order = np.lexsort((tails, values) if kinds is None else (tails, values, kinds))
    slack = np.broadcast_to(slack, values.shape)[order]
    is_new = np.diff(values[order]) + np.diff(tails[order]) > np.maximum(slack[1:], slack[:-1])
    if kinds is not None:
        is_new |= np.diff(kinds[order]) != 0
    numbers = np.zeros(len(values), np.int64)
    numbers[order[1:]] = np.cumsum(is_new)
    return numbers
