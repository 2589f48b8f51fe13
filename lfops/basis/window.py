"""A box of blocks around the weight of a state."""

import itertools
from functools import cached_property

import numpy as np

from lfops.basis.schur import SchurBasis
from lfops.basis.subspace import BATCH, Subspace
from lfops.lattice import integers
from lfops.lattice.moves import apply_forms
from lfops.runtime import memory

_NEARLY = 64
"""Bytes a point: two fifths of what an evolution without a window needs, in real arithmetic."""


def wants_window(window: bool | None, subspace: Subspace, is_possible: bool, least: float) -> bool:
    """The user's choice; by default, a window for a subspace of more than ``least`` points.

    By default the whole subspace must also be nearly affordable. Otherwise a hopeless problem would
    be refused only once its window had grown, which can take hours.
    """
    if window not in (None, True, False):
        raise ValueError(f"window must be True, False or None, got {window!r}")
    if window is None and is_possible and subspace.estimate > least:
        # No window cuts the coherences inside a block, and they usually make the vector complex.
        # A cap on the address space leaves no slack for that, such as swap or the page cache.
        slopes = block_forms(subspace) @ subspace.polytope.basis.T
        is_coherent = not slopes.size or np.linalg.matrix_rank(slopes) < subspace.polytope.rank
        subspace.require(
            _NEARLY * (2 if is_coherent and memory.is_capped() else 1),
            "Without window=True, which may find the weight concentrated, a solve",
        )
        return True
    return bool(window) and is_possible


def block_forms(subspace: Subspace) -> np.ndarray:
    """Quantities in which every state of the subspace is block diagonal, and that vary on it.

    Cutting such a quantity's range keeps the evolution completely positive. The true state then
    exceeds the cut one by a positive operator, so the lost trace is exactly the error.
    """
    joint, basis = subspace.joint, subspace.polytope.basis
    unit = np.eye(joint.size, dtype=np.int64)
    candidates, counts = [], []
    for site_basis, columns in joint.parts():
        for group in site_basis.groups if isinstance(site_basis, SchurBasis) else ():
            rows = unit[columns][site_basis.columns(group, 0)[: len(group)]]  # type: ignore[attr-defined]
            candidates += [a - b for a, b in itertools.pairwise(rows)] + [rows.sum(axis=0)]
        counts += list(site_basis.weights[: len(site_basis.weights) // 2] @ unit[columns])
    weights = np.array(counts)
    skew = (weights - weights[:, joint.mirror]) @ np.vstack([basis, subspace.polytope.origin]).T
    candidates += list(integers.annihilator(skew.T) @ weights)
    kept: dict[tuple[int, ...], np.ndarray] = {}
    for form in candidates:
        slope = basis @ form
        if slope.any():
            kept.setdefault(_direction(slope), form)
    return integers.stacked(list(kept.values()), joint.size)


def _direction(slope: np.ndarray) -> tuple[int, ...]:
    return tuple(slope // (np.gcd.reduce(slope) * np.sign(slope[slope != 0][0])))


class Window:
    """The part of a subspace where ``low ≤ forms · x ≤ high``."""

    def __init__(
        self, whole: Subspace, forms: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> None:
        self.whole, self.forms, self.low, self.high = whole, forms, low, high
        self.subspace = Subspace(whole.joint, whole.polytope.between(forms, low, high))

    @cached_property
    def open_faces(self) -> np.ndarray:
        """Whether the subspace goes on below, and above, the range of each form."""
        faces = zip(np.vstack([-self.forms, self.forms]), [*self.low, *-self.high], strict=True)
        beyond = (self.whole.polytope.cut(form[None], np.array([edge - 1])) for form, edge in faces)
        return np.array([part.is_feasible for part in beyond]).reshape(2, -1)

    @property
    def is_everything(self) -> bool:
        return not self.open_faces.any()


class Marginals:
    """The distribution of each form in the states on a subspace."""

    def __init__(self, subspace: Subspace, forms: np.ndarray) -> None:
        indices = subspace.trace[0]
        self._batches = []
        for first in range(0, len(indices), BATCH):
            part = indices[first : first + BATCH]
            values = apply_forms(forms, subspace.points(part)).T
            least = values.min(axis=1)
            values = values - least[:, None]
            self._batches.append((part, least, values.astype(np.min_scalar_type(values.max()))))
        self.least = np.min([least for _, least, _ in self._batches], axis=0)
        most = np.max([least + values.max(axis=1) for _, least, values in self._batches], axis=0)
        self._lengths = most - self.least + 1

    def of(self, x: np.ndarray) -> list[np.ndarray]:
        """For each form, the weight of each value from ``least`` on."""
        totals = [np.zeros(length) for length in self._lengths]
        for indices, least, values in self._batches:
            weights = x[indices].real
            for total, first, row in zip(totals, least - self.least, values, strict=True):
                part = np.bincount(row, weights)
                total[first : first + len(part)] += part
        return totals

    def span(self, x: np.ndarray, tail: float) -> tuple[np.ndarray, np.ndarray]:
        """The range of each form that leaves out at most ``tail`` of weight on each side."""
        low, high = [], []
        for weights in self.of(x):
            below, above = (np.cumsum(abs(w))[:-1] for w in (weights, weights[::-1]))
            low.append(below.searchsorted(tail, "right"))
            high.append(len(above) - above.searchsorted(tail, "right"))
        return self.least + np.minimum(low, high), self.least + np.maximum(low, high)
