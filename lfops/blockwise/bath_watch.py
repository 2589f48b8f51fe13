"""Whether a solver's states meet the transitions that a bath separates badly.

The secular approximation drops terms from the equation. Where they vanish on the solution, it is
the solution with them too. So a pair of lines counts by the entries of ρ that its terms act on.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from lfops.algebra.polynomial import BlockLetter, Kind, Polynomial
from lfops.assembly.conversion import into_blocks
from lfops.basis.kets import ket_space
from lfops.basis.subspace import Subspace
from lfops.blockwise.close_lines import BathVerdict, neighbours
from lfops.blockwise.davies import Davies, Dressing, Separation, unchecked
from lfops.errors import CUTOFF_WEIGHT
from lfops.integrators.step import Step
from lfops.kernels.blocks import Chain, Tiled
from lfops.lattice.rows import distinct, ranges

_ASSEMBLED = 500  # unknowns; up to here one matrix turns many vectors sooner than a chain does
_NEAREST = np.arange(-3, 4)  # the lines of the other level that each line is compared with
_ENTRIES = 2**13  # coherences at a time, so that their pairs of lines take only megabytes
_LOOKS = 4  # even ones in a long step; in the eigenbasis, the entries' sizes change slowly
_JUMPS = 200  # that are followed from an initial state; a longer cascade is rare
_KEPT = 4  # subspaces whose lines are remembered; a solver works on two or three at once

_BATHS: ContextVar[tuple["_Bath", ...]] = ContextVar("baths", default=())


class _Lines:
    """A bath's lines on one subspace, and the map from there to the eigenbasis of H."""

    def __init__(self, bath: Davies, subspace: Subspace, L: Polynomial, factor: float) -> None:
        self._inward: list[Tiled | csr_array] = []
        if subspace.joint.basis != "schur":
            subspace, *self._inward = into_blocks(subspace, L.words)
        space, points = ket_space(subspace.joint), subspace.points(np.arange(subspace.dim))
        kets = bath.reach(space, distinct(points[:, space.columns])[0], False)
        dressing = Dressing(bath.arguments[0], space, kets)
        stages, points = dressing.turned(points, is_inward=True)
        self._inward += stages
        self.size, (self.kets, self.bras) = len(dressing.kets), dressing.places(points)
        found = bath.transitions(dressing, np.unique(dressing.block[self.kets]))
        found = [x._replace(amplitudes=factor**0.5 * x.amplitudes) for x in found]
        self.separation = Separation(dressing, found, self.kets * self.size + self.bras)
        self.is_doubtful = self.separation.verdict() is not None

    @cached_property
    def _turn(self) -> Chain:
        return Chain(self._inward)

    def entries(self, rows: np.ndarray) -> np.ndarray:
        """The largest size that each entry has in the eigenbasis, among some vectors."""
        if rows.shape[1] <= _ASSEMBLED and len(rows) > len(_NEAREST):
            return np.asarray(abs(self._turn.matrix @ rows.T).max(axis=1))
        return np.asarray(np.max([abs(self._turn(row + 0j)) for row in rows], axis=0))

    def _populations(self, entries: np.ndarray) -> np.ndarray:
        return np.bincount(self.kets, entries * (self.kets == self.bras), self.size)

    def is_balanced(self, entries: np.ndarray) -> bool:
        """Whether each transition carries as much as its reverse, as in equilibrium with the bath.

        What the dropped terms make out of the populations then cancels.
        """
        flows = self.separation.rates.multiply(self._populations(entries)).tocsr()
        return bool(abs(flows - flows.T).sum() < CUTOFF_WEIGHT * flows.sum())

    def has_one_end(self) -> bool:
        """Whether the jumps lead from all levels to the same ones, past no dark superposition."""
        own, levels = self.separation, self.kets[self.kets == self.bras]
        merged = np.column_stack([own.operators, own.lines.jumps, own.ends])
        count, part = connected_components(
            graph := own.rates[levels][:, levels] > 0, connection="strong"
        )
        ends, starts = (part[x] for x in graph.nonzero())
        is_single = count - len(np.unique(starts[starts != ends])) == 1
        return bool(is_single and len(distinct(merged)[0]) == len(merged))

    def cascade(self, entries: np.ndarray) -> np.ndarray:
        """The entries, with the populations that the bath's jumps lead to on their way."""
        rates, is_level = self.separation.rates, self.kets == self.bras
        jump = rates.multiply(1 / np.where(totals := rates.sum(axis=0), totals, 1)).tocsr()
        most = now = self._populations(entries)
        for _ in range(_JUMPS):
            most = np.maximum(most, now := jump @ now)
        return np.where(is_level, most[self.kets], entries)

    def _coherent(self, entries: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Pairs of lines that start from the two levels of an entry, each with that entry."""
        own = self.separation
        count, rank = len(own.starts), np.lexsort((own.lines.tails, own.lines.omegas)).argsort()
        order = (keys := (own.operators * self.size + own.starts) * count + rank).argsort()
        by_start, numbers = own.starts.argsort(), np.bincount(own.starts, minlength=self.size)
        filled, keys = np.flatnonzero(entries), keys[order]
        for some in np.array_split(filled, 1 + len(filled) // _ENTRIES):
            kets = self.kets[some]
            k = by_start[ranges((np.cumsum(numbers) - numbers)[kets], numbers[kets])]
            at = np.repeat(some, numbers[kets])
            near = keys.searchsorted(
                (own.operators[k] * self.size + self.bras[at]) * count + rank[k]
            )
            l = order[(near[:, None] + _NEAREST).clip(0, count - 1)].ravel()
            k, at = np.repeat(k, len(_NEAREST)), np.repeat(at, len(_NEAREST))
            is_pair = (own.starts[l] == self.bras[at]) & (own.operators[k] == own.operators[l])
            yield k[is_pair], l[is_pair], at[is_pair]

    def verdict(self, entries: np.ndarray) -> BathVerdict | None:
        """On the pairs that matter to states with entries of these sizes."""
        own, levels = self.separation, np.zeros(self.size)
        for side in (self.kets, self.bras):
            np.maximum.at(levels, side, entries)
        # Two lines with one end make the coherence themselves, out of either level.
        joined = neighbours(own.lines._replace(blocks=own.operators * self.size + own.ends))
        a, b = own.starts[joined.first], own.starts[joined.second]
        fuller = len(entries) + np.where(levels[a] > levels[b], a, b)
        found = []
        for k, l, at in [(joined.first, joined.second, fuller), *self._coherent(entries)]:
            is_bad = own.is_doubtful(k, l)
            found.append((k[is_bad], l[is_bad], at[is_bad]))
        k, l, at = map(np.concatenate, zip(*found, strict=True))
        # A faint entry counts for more if much of all that the bath does passes through it.
        rates, flow = own.lines.amplitudes[k] * own.lines.amplitudes[l], levels @ own.decays
        gains = np.zeros(len(entries) + self.size)
        np.maximum.at(gains, at, np.maximum(rates / (flow or np.inf), 1))
        order = (shares := gains * np.append(entries, levels)).argsort()
        matters = np.zeros(len(shares), bool)
        matters[order] = np.cumsum(shares[order]) > CUTOFF_WEIGHT
        return own.verdict(k[matters[at]], l[matters[at]])


class _Bath:
    """One bath of the equation that is being solved."""

    def __init__(self, recipe: Davies, L: Polynomial, unit: float) -> None:
        self._recipe, self._L = recipe, L
        own = (c for (_, word), c in L.terms.items() if word == (BlockLetter(recipe, Kind.BOTH),))
        self._factor = unit * sum(map(abs, own)) or 1.0
        """By which the user has multiplied the bath. A function of time counts as one."""
        self._known: list[tuple[Subspace, _Lines | None]] = []

    def on(self, subspace: Subspace) -> _Lines | None:
        """Its lines there, unless they are well separated for every state."""
        for known, lines in self._known:
            if known is subspace:
                return lines
        found = _Lines(self._recipe, subspace, self._L, self._factor) if subspace.dim else None
        found = found if found is not None and found.is_doubtful else None
        self._known = [(subspace, found), *self._known[: _KEPT - 1]]
        return found


@contextmanager
def watching_baths(L: Polynomial, unit: float, is_possible: bool = True) -> Iterator[None]:
    """Within it the baths of L give no warning of their own, and each `BathWatch` judges them.

    That ``is_possible`` only if the solver shows its watches all that its result rests on.
    ``unit`` is what L has been divided by.
    """
    alone, inside = set[Davies](), set[Davies]()
    for word in L.words if is_possible and L.recipes else ():
        for x in word:
            if isinstance(x, BlockLetter) and isinstance(x.recipe, Davies):
                (inside if len(word) > 1 or x.is_adjoint else alone).add(x.recipe)
    token = _BATHS.set(tuple(_Bath(recipe, L, unit) for recipe in alone - inside))
    try:
        with unchecked(alone - inside):
            yield
    finally:
        _BATHS.reset(token)


def has_doubtful_lines(subspace: Subspace) -> bool:
    """Whether a watched bath has to see the states in this subspace."""
    return any(bath.on(subspace) for bath in _BATHS.get())


class BathWatch:
    """The largest entries seen in each bath's eigenbasis. Those below ``noise`` are not counted."""

    def __init__(self, noise: float) -> None:
        self.baths, self.noise = _BATHS.get(), min(noise, CUTOFF_WEIGHT)
        self._seen: dict[_Bath, tuple[_Lines, np.ndarray]] = {}
        self._verdicts: dict[_Bath, BathVerdict] = {}

    def look(
        self,
        subspace: Subspace,
        x: np.ndarray,
        mixes: np.ndarray | None = None,
        size: float = 0.0,
        is_start: bool = False,
    ) -> None:
        """At the rows of x or their combinations ``mixes``, in units of any ``size``.

        ``is_start`` is for a state of which only the limit is wanted, and whose way there is not
        shown. It matters only if there can be several limits.
        """
        for bath in self.baths:
            if (lines := bath.on(subspace)) is None or (is_start and lines.has_one_end()):
                continue
            rows = np.atleast_2d(x)[:, : subspace.dim]
            entries = lines.entries(rows if mixes is None else mixes @ rows) / (size or 1)
            entries = lines.cascade(entries) if is_start else entries
            if bath in self._seen and self._seen[bath][0] is lines:
                entries = np.maximum(entries, self._seen[bath][1])
            elif bath in self._seen:
                self._judge(bath)
            self._seen[bath] = lines, entries

    def look_within(self, subspace: Subspace, step: Step, start: float, size: float = 0.0) -> None:
        """Throughout a step. One can outlast a whole cascade, so its beginning gets more looks."""
        found = [lines for bath in self.baths if (lines := bath.on(subspace))]
        if found and step.is_sampled:
            self.look(subspace, step.basis, None, size)
        elif found:
            length, shares = step.end - start, np.ones(1)
            if step.is_long:
                decays = length * max(lines.separation.decays.max() for lines in found)
                early = float(_LOOKS) ** -np.arange(2, np.log(max(decays, 1)) / np.log(_LOOKS) + 1)
                shares = np.append(np.arange(1, 1 + _LOOKS) / _LOOKS, early)
            mixes = np.array([step.weights(step.end - (1 - x) * length) for x in shares])
            self.look(subspace, step.basis[: mixes.shape[1]], mixes, size)

    def look_everywhere(self, subspace: Subspace) -> None:
        """At all the states of a subspace, for a result that any of them could change."""
        for bath in self.baths:
            if (lines := bath.on(subspace)) is not None:
                self._note(bath, lines.separation.verdict())

    def _judge(self, bath: _Bath) -> None:
        lines, entries = self._seen.pop(bath)
        filled = np.where(entries > self.noise, entries, 0)
        if not filled[lines.kets != lines.bras].any() and lines.is_balanced(entries):
            return
        self._note(bath, lines.verdict(filled))

    def _note(self, bath: _Bath, verdict: BathVerdict | None) -> None:
        if verdict:
            self._verdicts[bath] = max(
                verdict, self._verdicts.get(bath, verdict), key=lambda v: v.gap
            )

    def verdicts(self) -> dict[_Bath, BathVerdict]:
        """For each bath whose badly separated lines were met."""
        for bath in list(self._seen):
            self._judge(bath)
        return self._verdicts
