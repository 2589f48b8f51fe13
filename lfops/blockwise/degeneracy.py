"""Whether the states of a lowest level are degenerate, or only closer than rounding can tell.

Tunnelling splits two wells by an amount that falls exponentially with N, and no precision can rule
that out. But it joins only states that share every continuous charge. So a degeneracy is taken as
exact if such a charge tells the states apart, if H is a function of the charges, or if it recurs in
every level of their sector.
"""

from functools import cached_property

import numpy as np

from lfops.algebra.polynomial import Kind, Letter, Polynomial, Word, word_size
from lfops.algebra.sites import ensembles
from lfops.assembly.ket_operators import image_of, matrix_on
from lfops.basis.site_bases import EnsembleBasis
from lfops.blockwise.eigen import clusters
from lfops.blockwise.levels import LowestLevels, levels_in
from lfops.krylov.base import EPS, TINY
from lfops.lattice.moves import apply_forms
from lfops.lattice.rows import distinct, groups

_SAMPLE = 50  # kets; a commutator that vanishes on so many scattered ones vanishes on all
_COMMUTES = 1e-13  # of the terms of a commutator; a margin over their rounding
_DISTINCT = 1e-6  # in a charge with coefficients of order one, whose steps are of order one
_MOST_ROWS = 1500  # of a sector whose whole spectrum is compared, which then takes under a second


class GroundLevel:
    """The states that a search has found in the lowest level."""

    def __init__(self, search: LowestLevels) -> None:
        self._search, self._H, self._space = search, search.H, search.space
        self._held = [search.holds(x.offsets, x.values) for x in search.found]
        places = [
            np.column_stack([np.full(held.sum(), k), *np.nonzero(held)])
            for k, held in enumerate(self._held)
        ]
        self._states = np.vstack(places)
        """For each state: which of the stacks that were found, which part, and which column."""

    def blur(self) -> float:
        """The amplitude with which rounding can mix a state with the next level of its part."""
        found = []
        for x, held in zip(self._search.found, self._held, strict=True):
            gaps = np.where(held, x.following, x.values).min(axis=1) - x.values[:, 0]
            parts = held.any(axis=1)
            found.append((EPS * x.norms[parts, 0] / gaps[parts]).max())
        return float(max(found))

    def unresolved(self) -> int:
        """How many of the states may be different levels. It is 1 if they are known to be one."""
        found = self._search.found
        if len(self._states) == 1 or self._hides_terms():
            return len(self._states)
        if all(x.kets.shape[1] == 1 for x in found):
            return 1
        firsts = [x.kets[np.nonzero(held)[0], 0] for x, held in zip(found, self._held, strict=True)]
        charges = self._space.charges(self._H.operator.words)
        sectors = groups(distinct(apply_forms(charges, np.vstack(firsts)))[1])
        return max(self._in_sector(self._states[members]) for members in sectors)

    def _hides_terms(self) -> bool:
        """Whether a term is so weak that the resolution hides its first or second order."""
        slack, sites = self._search.levels.slack[0], self._H.operator.sites
        norm = max(x.norms.max() * (x.kets.shape[1] > 1) for x in self._search.found)
        return any(
            size <= slack or (size * word_size(word, sites)) ** 2 <= slack * norm
            for word, size in self._H.leading_terms()
        )

    def _in_sector(self, states: np.ndarray) -> int:
        if len(states) == 1:
            return 1
        found = self._search.found
        own = [found[k].kets[part] for k, part, _ in states]
        kets, rows = distinct(np.vstack(own))
        vectors = np.zeros((len(kets), len(states)), complex)
        columns = np.repeat(np.arange(len(states)), [len(x) for x in own])
        vectors[rows, columns] = np.concatenate([found[k].vectors[p, :, c] for k, p, c in states])
        charge = vectors.conj().T @ (matrix_on(self._charge, self._space, kets) @ vectors)
        counts = np.bincount(numbers := clusters(values := np.linalg.eigvalsh(charge), _DISTINCT))
        if (count := int(counts.max())) == 1 or len(kets) > _MOST_ROWS:
            return count
        if self._fill_their_charges(kets, values, counts[numbers]):
            return 1
        levels = levels_in(self._H, self._H.on(self._space, kets), np.zeros(len(kets))).merged()
        return 1 if np.exp(levels.logs).round().min() >= count else count

    def _fill_their_charges(self, kets: np.ndarray, values: np.ndarray, counts: np.ndarray) -> bool:
        """Whether no other state has these values of the charge, so that H is a function of it."""
        mixing = [word for word in self._charge.words if word[0].i != word[0].j]
        if not mixing or len(kets := self._space.around(None, kets)) > _MOST_ROWS:
            return False
        spectrum = np.linalg.eigvalsh(matrix_on(self._charge, self._space, kets).toarray())
        return bool(((abs(spectrum - values[:, None]) <= _DISTINCT).sum(axis=1) == counts).all())

    @cached_property
    def _charge(self) -> Polynomial:
        """A generic Hermitian sum of J that commutes with H, as Jx does with Jx²."""
        space, sites, words = self._space, self._H.operator.sites, list[Word]()
        for site in ensembles(sites):
            own = space.joint.part(site)[0]
            assert isinstance(own, EnsembleBasis)
            words += [(Letter(site.key, Kind.LEFT, p, q),) for p, q in sorted(own.pairs)]
        if not words:
            return Polynomial(sites)
        kets = distinct(space.polytope.sample())[0]
        kets = kets[np.random.default_rng(0).permutation(len(kets))[:_SAMPLE]]
        tables = [self._commutators(part, words, kets) for part in (self._H.rest, self._H.carrier)]
        padding = np.zeros((len(words), len(words)))
        _, sizes, rows = np.linalg.svd(np.vstack([*tables, padding]), full_matrices=False)
        free = rows[sizes <= _COMMUTES * len(kets) ** 0.5].conj()
        weights = np.random.default_rng(0).normal(size=(len(free), 2)) @ [1, 1j]
        terms = zip(words, weights @ free, strict=True)
        charge = Polynomial.of(sites, (term for term in terms if abs(term[1]) > _COMMUTES))
        return charge + charge.adjoint()

    def _commutators(self, H: Polynomial, words: list[Word], kets: np.ndarray) -> np.ndarray:
        """A column for each word, with its commutator's entries relative to the largest term."""
        places, values, largest = [], [], TINY
        for word in words:
            J = Polynomial.of(H.sites, [(word, 1)])
            ends, matrix, size = image_of(H @ J - J @ H, self._space, kets)
            entries, largest = matrix.tocoo(), max(largest, size)
            places.append(np.column_stack([entries.col, ends[entries.row]]))
            values.append(entries.data)
        keys, rows = distinct(np.vstack(places))
        table = np.zeros((len(keys), len(words)), complex)
        table[rows, np.repeat(range(len(words)), list(map(len, values)))] = np.concatenate(values)
        return table / largest
