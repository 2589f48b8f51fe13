"""The sectors that the trajectories have met, and the jumps between them.

A sector is a function of the kets that it was entered at, in a fixed order. So a trajectory does
not depend on what the others have stored.
"""

import threading
from collections import defaultdict
from typing import Any

import numpy as np
import scipy.sparse

from lfops.algebra.outline import outline
from lfops.assembly.ket_operators import image_of, onto_kets
from lfops.assembly.rounding import error_image
from lfops.errors import TooLargeError
from lfops.kernels.diagonals import stretches
from lfops.lattice.rows import distinct, find
from lfops.runtime import memory
from lfops.trajectories.dressed import DressedChannel
from lfops.trajectories.ket_loop import HEADER, ROWS
from lfops.trajectories.tables import columns, reached
from lfops.trajectories.unravelling import Unravelling

_BUDGET = 5 * 2**28  # bytes; it holds the blocks that sixty emitters with three levels visit
_FREE_SHARE = 0.25  # of the free memory, at most
_OVERHEAD = 1000  # bytes of Python's own, for each sector and each link
_ENTRY = 100  # bytes for an entry of a matrix, while it is built
_MOST_ENTRIES = 2**27  # ten 32-bit indices for each can still be numbered

Compressed = tuple[np.ndarray, ...]


def _addresses(arrays: Compressed) -> list[int]:
    return [array.ctypes.data for array in arrays]


def _compressed(matrix: Any) -> Compressed:
    (matrix := matrix.tocsc()).sum_duplicates()
    return matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data + 0j


class Sector:
    """``record`` has its size, its matrices' addresses, and that of each link that is known."""

    def __init__(self, kets: np.ndarray, matrices: Compressed, links: int) -> None:
        self.kets, self.held = kets, [matrices]
        self.record = np.zeros(HEADER + links, np.int64)
        self.record[:HEADER] = len(kets), *_addresses(matrices)
        self.address = self.record.ctypes.data
        self.baths: dict[int, DressedChannel] = {}


class Atlas:
    """Threads share it. When it ``is_full``, they start another."""

    def __init__(self, model: Unravelling, threads: int) -> None:
        self.model, self._space, layout = model, model.space, model.layout
        free = memory.free_bytes()
        self._room = min(_BUDGET, _FREE_SHARE * free)
        bundles = max(1, model.table.bundles[layout.first[layout.offsets[-1]]])
        each = 16 * ROWS + _ENTRY * bundles + 32 * len(model.table.forms)
        self._most = int(min(free / threads / each, _MOST_ENTRIES / bundles))
        self._is_blocked = bool(model.baths) or any(k in model.blocked for k in model.closing)
        self._charges = self._space.charges(None if model.baths else outline(model.words))
        self._by_kets: dict[bytes, Sector] = {}
        self._connected: dict[bytes, list[Sector]] = defaultdict(list)
        self.by_address: dict[int, Sector] = {}
        self._lock, self.largest = threading.Lock(), 0

    @property
    def is_full(self) -> bool:
        return self._room < 0 and len(self.by_address) > 2

    def _columns(self, parts: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> Any:
        """The parts side by side, and whether they keep to the targets."""
        *arrays, missed = columns(self.model.table, parts, sources, targets)
        if not any(part in self.model.blocked for part in parts):
            return tuple(arrays), not missed
        plain = scipy.sparse.csc_array(tuple(arrays[::-1]), (len(targets), len(arrays[0]) - 1))
        found = [plain[:, k * len(sources) : (k + 1) * len(sources)] for k in range(len(parts))]
        for k, part in enumerate(parts):
            if part in self.model.blocked:
                image_for = error_image if part in self.model.bounded else image_of
                image = image_for(self.model.blocked[part], self._space, sources)
                found[k] = onto_kets(image, targets)
                missed += found[k].nnz < image.matrix.nnz
        return _compressed(scipy.sparse.hstack(found)), not missed

    def _closure(self, seeds: np.ndarray) -> np.ndarray:
        model = self.model
        if self._is_blocked:
            kets = self._space.around(None if model.baths else model.words, seeds)
        else:
            kets = reached(model.table, model.closing, seeds, True, self._most)
        if len(kets) > self._most:
            raise TooLargeError(
                f"one trajectory's ket would have more than {self._most} amplitudes, which is all "
                f"that fits in memory. Lower N or the cutoffs. {memory.ASK_PLAN}"
            )
        return kets[np.lexsort(kets.T[::-1])]

    def _neighbours(self, ket: np.ndarray) -> list[Sector]:
        """The known sectors with this ket's charges that any one of their kets leads to."""
        return self._connected[(self._charges @ ket).tobytes()]

    def _new(self, kets: np.ndarray) -> Sector:
        model, layout = self.model, self.model.layout
        parts = model.parts(0, layout.offsets[-1])
        matrices = self._columns(parts, kets, kets)[0]
        baths = {k: DressedChannel(bath, self._space, kets) for k, bath in model.baths.items()}
        if baths:
            matrices = self._with_baths(matrices, baths, len(kets))
        matrices = stretches(*matrices[:2], matrices[2].conj(), len(kets))
        sector = Sector(kets, matrices, layout.kraus[-1] - layout.kraus[0])
        sector.baths = baths
        self._room -= _OVERHEAD + 2 * kets.nbytes + sum(array.nbytes for array in matrices)
        self._room -= sum(bath.nbytes for bath in baths.values())
        return sector

    def _with_baths(self, matrices: Compressed, baths: dict[int, Any], n: int) -> Compressed:
        """Their activities, in the parts that were left empty for them."""
        total = scipy.sparse.csc_array(matrices[::-1], (n, len(matrices[0]) - 1))
        for k, part, weight in self.model.vacancies:
            entries = baths[k].activity.tocoo()
            where = entries.row, entries.col + part * n
            total = total + scipy.sparse.csc_array((weight * entries.data, where), total.shape)
        return _compressed(total)

    def sector(self, seeds: np.ndarray) -> Sector:
        """The smallest one around some distinct kets."""
        if (known := self._by_kets.get(entry := seeds.tobytes())) is not None:
            return known
        kets = self._closure(seeds[:1])
        if not (is_connected := len(seeds) == 1 or find(seeds, kets).min() >= 0):
            kets = self._closure(seeds)
        sector = self._by_kets.get(key := kets.tobytes()) or self._new(kets)
        with self._lock:
            sector = self._by_kets[entry] = self._by_kets.setdefault(key, sector)
            if sector.address not in self.by_address:
                self.by_address[sector.address] = sector
                self.largest = max(self.largest, len(kets))
                if is_connected:
                    self._neighbours(kets[0]).append(sector)
            self._room -= len(entry)
        return sector

    def _ends(self, parts: np.ndarray, kets: np.ndarray) -> np.ndarray:
        model = self.model
        ends = reached(model.table, parts, kets, False, _MOST_ENTRIES)
        more = [
            image_of(model.blocked[k], self._space, kets).ends for k in parts if k in model.blocked
        ]
        return distinct(np.vstack([ends, *more]))[0] if more else ends

    def link(self, sector: Sector, operator: int) -> None:
        """Find where a Kraus operator leads."""
        parts, kets = self.model.parts(operator), sector.kets
        shifts, target = self.model.shifts(parts), sector
        for target in self._neighbours(kets[0] + shifts[0]) if len(shifts) else ():
            matrices, is_inside = self._columns(parts, kets, target.kets)
            if is_inside:
                break
        else:
            ends = self._ends(parts, kets)
            target = self.sector(ends) if len(ends) else sector
            matrices = self._columns(parts, kets, target.kets)[0]
        record = np.array([target.address, *_addresses(matrices)], np.int64)
        with self._lock:
            sector.held.append((record, *matrices))
            sector.record[HEADER + operator - self.model.layout.kraus[0]] = record.ctypes.data
            self._room -= _OVERHEAD + sum(array.nbytes for array in matrices)
