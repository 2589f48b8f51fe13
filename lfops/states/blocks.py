"""A vector of the Schur basis as the dense matrices on its block diagonal."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse

from lfops.basis.schur import SchurBasis
from lfops.basis.subspace import Subspace
from lfops.runtime import memory
from lfops.states.pieces import StoredVector

_SMALL = 10_000  # unknowns; up to here finding the blocks costs more than using them, so it is kept


class Blocks(NamedTuple):
    """Blocks of one size: ``matrices[operator, block]``, and ln of each block's multiplicity."""

    matrices: np.ndarray
    log_multiplicity: np.ndarray


def _entries(
    operators: Sequence[StoredVector],
) -> tuple[list[np.ndarray], list[np.ndarray], np.ndarray]:
    """For each operator its (row, column) pairs and values, and the multiplicity of each row."""
    joint = operators[0].subspace.joint
    kets = np.flatnonzero(joint.mirror >= np.arange(joint.size))
    radices = joint.polytope.ceiling[kets] + 1
    # Past 63 bits the products wrap around, and with odd weights the keys are a 64-bit hash.
    weights = np.cumprod(np.append(1, radices[:-1] | 1))
    keys, values = [], []
    for operator in operators:
        found = [np.zeros((2, 0), np.int64)]
        for _, points in operator.subspace.batches(where=operator.vector):
            found.append(
                np.stack([points[:, side] @ weights for side in (kets, joint.mirror[kets])])
            )
        keys.append(np.concatenate(found, axis=1))
        values.append(operator.vector[operator.vector != 0])
    distinct = np.unique(np.concatenate([np.unique(key) for key in keys]))
    where = [np.searchsorted(distinct, key) for key in keys]
    logs = np.zeros(len(distinct))
    for operator, (rows, _) in zip(operators, where, strict=True):
        used, first = np.unique(rows, return_index=True)
        points = operator.subspace.points(np.flatnonzero(operator.vector)[first])
        logs[used] = sum(
            site_basis.log_multiplicity(points[:, at])
            for site_basis, at in joint.parts()
            if isinstance(site_basis, SchurBasis)
        )
    return where, values, logs


def _split(*operators: StoredVector) -> Iterator[Blocks]:
    from scipy.sparse.csgraph import connected_components

    for operator in operators:
        # Bytes per unknown, estimated: the keys, their sorted copies and the graph.
        operator.subspace.require(120, "Splitting the state into blocks")
    where, values, logs = _entries(operators)
    if not len(logs):
        return
    pattern = np.concatenate(where, axis=1)
    links = np.ones(pattern.shape[1], bool), tuple(pattern)
    _, block = connected_components(scipy.sparse.csr_array(links, shape=(len(logs),) * 2), False)
    sizes = np.bincount(block)
    order = np.argsort(block, kind="stable")
    position = np.empty(len(block), int)
    position[order] = np.arange(len(block)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    block_logs = np.zeros(len(sizes))
    np.maximum.at(block_logs, block, logs)
    by_size = []
    for rows, _ in where:
        size_of = sizes[block[rows]]
        by_size.append((np.argsort(size_of, kind="stable"), np.sort(size_of)))
    for size in np.unique(sizes).tolist():
        members = np.flatnonzero(sizes == size)
        # Room for four complex arrays: the blocks, and the copies that diagonalising them takes.
        memory.require(64.0 * len(operators) * len(members) * size**2, "The state's dense blocks")
        matrices = np.zeros((len(operators), len(members), size, size), np.result_type(*values))
        for k, (order, ordered) in enumerate(by_size):
            at = order[slice(*np.searchsorted(ordered, [size, size + 1]))]
            rows, columns = where[k][:, at]
            member = np.searchsorted(members, block[rows])
            matrices[k, member, position[rows], position[columns]] = values[k][at]
        yield Blocks(matrices, block_logs[members])


@lru_cache(maxsize=2)
def _places(subspace: Subspace, filled: bytes) -> list[Blocks]:
    """One more than the index of each entry of each block, or zero."""
    numbers = np.arange(1, subspace.dim + 1) * np.frombuffer(filled, bool)
    return list(_split(StoredVector(subspace, numbers)))


def blocks_of(*operators: StoredVector) -> Iterator[Blocks]:
    """The smallest diagonal blocks that operators in one basis share, grouped by their size."""
    subspace, vector = operators[0].subspace, operators[0].vector
    if len(operators) > 1 or len(vector) > _SMALL:
        return _split(*operators)
    padded, places = np.append(0, vector), _places(subspace, (vector != 0).tobytes())
    return (Blocks(padded[numbers], logs) for numbers, logs in places)
