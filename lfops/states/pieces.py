"""The factors of which a state is a sum of tensor products."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from lfops.algebra.ordering import Pair
from lfops.algebra.polynomial import Polynomial, Word
from lfops.algebra.sites import Emitters, Site, ensembles
from lfops.assembly.conversion import converted_support, converted_values
from lfops.assembly.functionals import error_rows, functionals
from lfops.basis.joint import JointBasis
from lfops.basis.reduction import invariant_subspace, reachable_basis
from lfops.basis.site_bases import EnsembleBasis, OccupationBasis
from lfops.basis.subspace import Subspace
from lfops.errors import AccuracyWarning, warn
from lfops.krylov.base import EPS
from lfops.lattice.support import Support

_MOST_LOG_CONDITION = 600  # a natural logarithm; floats overflow at exp(709)
_KEPT_SETS, _MOST_KEPT = 4, 2**21  # sets of rows for a subspace, and entries in each: 40 MB
_ROWS = WeakKeyDictionary[Subspace, dict[tuple[Word, ...], Any]]()
"""The states of one evolution share a subspace, and are asked for the same moments."""


class Piece(ABC):
    """An operator on some sites. Any joint basis passed to it covers exactly those sites."""

    sites: tuple[Site, ...]
    is_physical = True
    """Whether it is known to be a density matrix."""
    is_loaded = False
    """Whether it came from a file, and may be moved onto other sites of the same sizes."""

    @abstractmethod
    def pairs(self, site: Emitters) -> frozenset[Pair]:
        """The oscillators that it fills."""

    @abstractmethod
    def support(self, joint: JointBasis) -> Support: ...

    @abstractmethod
    def values(self, joint: JointBasis, points: np.ndarray) -> np.ndarray: ...

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "stored"}

    @cached_property
    def stored(self) -> "StoredVector":
        """Its numbers, on the smallest subspace of the Schur basis."""
        pairs = {site: self.pairs(site) for site in ensembles(self.sites)}
        joint = reachable_basis(self.sites, [], pairs, "schur")
        subspace = invariant_subspace(joint, [], self.support(joint))
        subspace.require(16, "The state")  # bytes per unknown: one complex vector
        vector = np.zeros(subspace.dim, complex)
        for indices, points in subspace.batches():
            vector[indices] = self.values(joint, points)
        return StoredVector(subspace, vector)

    def moments(self, words: Sequence[Word]) -> np.ndarray:
        """Tr(word · piece) for each word."""
        return self.stored.moments(words)

    def rounding(self, word: Word) -> float:
        """A bound on the rounding error in the moment of a word that `can_cancel`."""
        stored = self.stored
        row = error_rows([Polynomial.of(self.sites, [(word, 1)])], stored.subspace)
        return float((row @ self._entry_scales())[0]) if row.nnz else 0.0

    def _entry_scales(self) -> np.ndarray:
        """The size against which each of the stored numbers is rounded."""
        return abs(self.stored.vector)


class StoredVector(Piece):
    """A vector on a subspace."""

    def __init__(
        self,
        subspace: Subspace,
        vector: np.ndarray,
        is_physical: bool = False,
        is_loaded: bool = False,
    ) -> None:
        self.subspace, self.vector = subspace, vector
        self.is_physical, self.is_loaded = is_physical, is_loaded
        self.sites = subspace.joint.sites

    @classmethod
    def of_entries(
        cls, joint: JointBasis, points: np.ndarray, values: np.ndarray
    ) -> "StoredVector":
        """The vector with the sums of these entries, on the smallest subspace around them."""
        subspace = invariant_subspace(joint, [], Support.of_points(lambda: [points]))
        subspace.require(16, "The state")  # bytes per unknown: one complex vector
        vector = np.zeros(subspace.dim, complex)
        np.add.at(vector, subspace.index(points), values)
        return cls(subspace, vector if vector.imag.any() else vector.real.copy())

    @property
    def stored(self) -> "StoredVector":
        return self

    def _occupied(self) -> Iterator[np.ndarray]:
        if not self.vector.any():
            yield self.subspace.joint.diagonal.origin[None]
        for _, points in self.subspace.batches(where=self.vector):
            yield points

    def pairs(self, site: Emitters) -> frozenset[Pair]:
        site_basis, columns = self.subspace.joint.part(site)
        assert isinstance(site_basis, EnsembleBasis)
        if not isinstance(site_basis, OccupationBasis):
            return site_basis.pairs
        used = np.any([points[:, columns].any(axis=0) for points in self._occupied()], axis=0)
        return frozenset(
            pair for pair, is_used in zip(site_basis.order, used, strict=True) if is_used
        )

    def support(self, joint: JointBasis) -> Support:
        return converted_support(Support.of_points(self._occupied), self.subspace.joint, joint)

    def values(self, joint: JointBasis, points: np.ndarray) -> np.ndarray:
        return converted_values(self.subspace, self.vector, joint, points)

    def moments(self, words: Sequence[Word]) -> np.ndarray:
        known, key = _ROWS.get(self.subspace, {}), tuple(words)
        if (rows := known.get(key)) is None:
            operators = [Polynomial.of(self.sites, [(word, 1)]) for word in words]
            rows = functionals(operators, self.subspace)
            if rows.nnz <= _MOST_KEPT:
                _ROWS[self.subspace] = dict(list(known.items())[1 - _KEPT_SETS :]) | {key: rows}
        return rows @ self.vector


def warn_of_rounding(subspace: Subspace, size: float, tol: float) -> float:
    """The trace-norm error that rounding can cause in a vector of this 2-norm; warns above tol."""
    is_occupation = subspace.joint.basis == "occupation"
    if is_occupation and subspace.joint.log_condition > _MOST_LOG_CONDITION:
        raise OverflowError("traces overflow in the occupation basis at this N; use basis='auto'")
    loss = float(EPS * size * subspace.norm_ratio)
    if is_occupation and loss > tol:
        warn(
            f"the occupation basis is ill-conditioned at this N: rounding can change the state by "
            f"{loss:.1e} in trace norm, against a tolerance of {tol:.1e}. Use basis='auto'.",
            AccuracyWarning,
        )
    return loss
