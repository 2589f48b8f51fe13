"""The line kernel's quick form, for lattices whose rows share their coefficients.

Along a row, a term's coefficient is a product of tables, and zero where its source ends. With three
or more dimensions, only a few such sequences occur, so each is worked out once and kept in a pool.
A product then needs no edge tests and no work for each row, and is about twice as fast.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from lfops.kernels.base import index_type, share
from lfops.kernels.simd import GROUP, WIDTHS, sum_pooled
from lfops.kernels.threads import compiled, run

_SMALL_POOL = 2**16  # doubles that any pool may have, since they stay in the cache
_POOL_SHARE = 0.5  # doubles for each unknown in a larger one; more would be a stored matrix
_RECORD_SHARE = 4  # doubles of records for each unknown at most, unless they are as few
_KEY = 2 + WIDTHS[-1]  # where a sequence begins and ends, and the places of its tables
_ALIGN = 4  # doubles; an aligned load never straddles two cache lines
_WIDEST = 4  # groups in a step: half of the registers of AVX2
_PIECES = 4  # for each thread, dealt in turn to even out the rows' costs; affects only speed
_u: Any = np.uint64  # Unsigned indices spare Numba's test for negative ones.


class _Tables(NamedTuple):
    start: np.ndarray
    lengths: np.ndarray
    reach: np.ndarray
    """For each row, the least and the greatest source."""
    records: np.ndarray
    """For each row and term: the source and the place as two halves of a double, and the scalar."""
    is_bare: np.ndarray
    """Terms whose sequences are all ones."""
    is_diagonal: np.ndarray
    pool: np.ndarray


@compiled(inline=True)
def _is_key(keys: Any, number: int, key: Any) -> bool:
    is_same = True
    for f in range(_KEY):
        is_same &= keys[number, f] == key[f]
    return is_same


@compiled()
def _list(lines: Any, tables: Any, pairs: Any, keys: Any, sizes: Any, most: int) -> int:
    """Number the distinct sequences, and return how many there are; -1 if over ``most`` doubles."""
    _, low, source_start, source_low, sources, skews, scalars, places, terms, _ = lines
    start, lengths, reach, records, is_bare, is_diagonal, _ = tables
    slots, key = np.full(2 * len(keys) + 1, -1, np.int32), np.zeros(_KEY, np.int64)
    count = total = 0
    for r in range(len(low)):
        length = lengths[r]
        for t in range(len(terms)):
            row, scalar = sources[r, terms[t, 0]], scalars[r, terms[t, 1]]
            if row < 0 or scalar == 0:
                continue
            skew = low[r] - source_low[row] + skews[terms[t, 0]]
            source = source_start[row] + skew
            begin, end = max(0, -skew), source_start[row + 1] - source
            if begin >= min(end, length):
                continue
            key[0], key[1] = begin, end if end < length else -1
            mixed = _u(key[0] * 1000003 + key[1])
            for f in range(_KEY - 2):
                place = terms[t, 4 + 2 * f] + places[r, terms[t, 3 + 2 * f]]
                key[2 + f] = place if f < terms[t, 2] else -1
                mixed = (mixed + _u(key[2 + f])) * _u(0x9E3779B97F4A7C15)
            slot = np.int64((mixed >> _u(32)) * _u(len(slots)) >> _u(32))
            while slots[slot] >= 0 and not _is_key(keys, slots[slot], key):
                slot = (slot + 1) % len(slots)
            if slots[slot] < 0:
                if count == len(keys):
                    return -1
                slots[slot] = count
                for f in range(_KEY):
                    keys[count, f] = key[f]
                count += 1
            number = slots[slot]
            total += max(0, length - sizes[number])
            if total > most:
                return -1
            sizes[number] = max(sizes[number], length)
            pairs[r, t, 0], pairs[r, t, 1], records[r, t, 1] = source, number, scalar
            is_bare[t] &= terms[t, 2] == 0 and begin == 0 and end >= length
            is_diagonal[t] &= source == start[r]
            reach[r, 0] = min(reach[r, 0], source)
            reach[r, 1] = max(reach[r, 1], source)
    return count


@compiled()
def _fill(table: Any, keys: Any, sizes: Any, places: Any, pool: Any) -> None:
    for number in range(len(places)):
        for k in range(keys[number, 0], sizes[number] if keys[number, 1] < 0 else keys[number, 1]):
            value = 1.0
            for f in range(2, _KEY):
                value *= table[keys[number, f] + k] if keys[number, f] >= 0 else 1.0
            pool[places[number] + k] = value


@compiled()
def _apply(first: int, last: int, x: Any, out: Any, weights: Any, tables: Any) -> None:
    start, lengths, reach, records, is_bare, is_diagonal, pool = tables
    parts, count = x.itemsize // 8, len(weights)
    order, real = np.empty(2 * count, np.int64), np.zeros((2 * count, 2))
    stops, n = np.zeros(6, np.int64), 0
    for kind in range(6):
        for t in range(count):
            weight = weights[t].imag if kind < 4 and (parts == 2 or kind > 1) else weights[t].real
            other = -weights[t].real if kind < 2 and parts == 2 else 0.0
            if (weight or other) and is_bare[t] != kind % 2 and is_diagonal[t] == (kind < 2):
                order[n], real[n, 0], real[n, 1], n = 2 * t, weight, other, n + 1
        stops[kind] = n
    ends = stops[0], stops[1], stops[2], stops[3], stops[4], stops[5]
    pairs = records.view(np.int32)
    step = GROUP // parts
    for r in range(_u(first), _u(last)):
        here, length, row, at = start[r], lengths[r], np.int64(r) * count, 0
        # A step reads and writes past the ends of its rows, which is safe between these limits.
        safe_from, safe_to = -reach[r, 0], min(start[last] - here, len(x) - reach[r, 1])
        if stops[1]:
            safe_to = min(safe_to, len(x) - here)
        while at < length:
            groups = min(_WIDEST, (length - at + step - 1) // step, (safe_to - at) // step)
            if at < safe_from or groups < 1:
                total = x.dtype.type(0)
                for t in range(count):
                    factor = records[r, t, 1] * pool[(pairs[r, t, 1] + at) * parts]
                    if factor != 0:
                        total += weights[t] * factor * x[pairs[r, t, 0] + at]
                out[here + at] = total
                at += 1
                continue
            if groups == _WIDEST:
                sum_pooled(_WIDEST, out, here, at, x, pool, records, row, order, real, ends)
            elif groups == 3:
                sum_pooled(3, out, here, at, x, pool, records, row, order, real, ends)
            elif groups == 2:
                sum_pooled(2, out, here, at, x, pool, records, row, order, real, ends)
            else:
                sum_pooled(1, out, here, at, x, pool, records, row, order, real, ends)
            at += groups * step


@compiled(parallel=True)
def _apply_threaded(
    threads: int, first: int, last: int, x: Any, out: Any, weights: Any, tables: Any
) -> None:
    pieces = _PIECES * threads
    for thread in prange(threads):
        for piece in range(np.int64(thread), pieces, threads):
            begin = share(tables.start, first, last, piece, pieces)
            _apply(
                begin, share(tables.start, first, last, piece + 1, pieces), x, out, weights, tables
            )


def _aligned(values: np.ndarray) -> np.ndarray:
    room = np.empty(len(values) + GROUP)
    skip = -room.ctypes.data // 8 % GROUP
    room[skip : skip + len(values)] = values
    return room[skip : skip + len(values)]


class Pooled:
    def __init__(self, tables: _Tables) -> None:
        self._tables = {8: tables._replace(pool=_aligned(tables.pool))}
        self.nbytes = sum(table.nbytes for table in tables[1:])

    def apply(self, first: int, last: int, x: Any, out: Any, weights: Any, work: int) -> None:
        if x.itemsize not in self._tables:
            real = self._tables[8]
            self._tables[x.itemsize] = real._replace(pool=_aligned(real.pool.repeat(2)))
        run(_apply, _apply_threaded, work, first, last, x, out, weights, self._tables[x.itemsize])


def pooled(lines: Any, lengths: np.ndarray) -> Pooled | None:
    """For the first so many entries of each row of some `LineTables`, unless it is too large."""
    shape, dim = (len(lengths), len(lines.terms)), int(lines.start[-1])
    most, count = max(_SMALL_POOL, int(_POOL_SHARE * dim)), shape[0] * shape[1]
    if not count or 2 * count > max(_SMALL_POOL, _RECORD_SHARE * dim):
        return None
    if index_type(max(most, lines.source_start[-1] + dim)) is not np.int32:
        return None
    records, reach = np.zeros((*shape, 2)), np.zeros((shape[0], 2), np.int32)
    is_bare, is_diagonal = np.ones((2, shape[1]), bool)
    tables = _Tables(lines.start, lengths, reach, records, is_bare, is_diagonal, np.zeros(0))
    keys = np.empty((min(count, most // _ALIGN), _KEY), np.int32)
    pairs, sizes = records.view(np.int32), np.zeros(len(keys), np.int64)
    if (found := _list(lines, tables, pairs, keys, sizes, most)) <= 0:
        return None
    places = np.append(0, np.cumsum(-(-sizes[:found] // _ALIGN) * _ALIGN))
    # A term that does not act on a row reads the start of the pool, for the whole row.
    pool = np.zeros(max(places[-1], lengths.max()) + _WIDEST * GROUP)
    _fill(lines.table, keys, sizes, places[:-1], pool)
    pairs[..., 1] = places.astype(np.int32)[pairs[..., 1]]
    return Pooled(tables._replace(pool=pool))
