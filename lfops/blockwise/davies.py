"""The secular dissipator, which is a sparse matrix in the eigenbasis of H."""

import itertools
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from lfops.algebra.ordering import ladder_word
from lfops.algebra.outline import outline, spreads
from lfops.algebra.polynomial import BlockLetter, Kind, Letter, Polynomial, Word, tidy
from lfops.algebra.sites import Emitters, Oscillator
from lfops.assembly.chains import Stages, SuperoperatorRecipe, on_columns
from lfops.assembly.ket_operators import Image, matrix_on, onto_kets, times, walked
from lfops.assembly.terms import sparse
from lfops.basis.cutoff import climb
from lfops.basis.joint import JointBasis
from lfops.basis.kets import KetSpace, ket_space
from lfops.blockwise.carrier import Carried, exact_sum
from lfops.blockwise.close_lines import (
    TYPED,
    UNRESOLVED,
    BathVerdict,
    Pairs,
    TransitionLines,
    neighbours,
    of_close_lines,
    of_cut_lines,
    paired,
)
from lfops.blockwise.comparison import Compared
from lfops.blockwise.eigen import clusters, eigenbasis
from lfops.blockwise.functions import evaluated, name_of
from lfops.blockwise.kraus import kraus_operators
from lfops.lattice.rows import distinct, find, ranges
from lfops.runtime import checks, memory

_NOISE = 1e-13  # of the largest matrix element; smaller ones are the eigenvectors' rounding
_SAME = 1e-12  # of a part's norm: a margin of 100 over the rounding of its eigenvalues
_BRANCH = 0.1  # of their states' decay rates: lines that interfere more weakly change little
_SHIFT = (
    10  # times a state's weight at a cutoff and ‖H‖: a bound on what the cut does to its energy
)
_UNSEEN = 1e-9  # a weight at a cutoff; the shifts from less are too small to span lines by chance
_PAIR_BYTES = 150  # for each pair of transitions, with the copies on the way to a sparse matrix

Coupling = Polynomial | tuple[Emitters, np.ndarray]
"""An operator, or the matrix of a local one."""


def rates_at(spectrum: Callable[[Any], Any], omegas: np.ndarray) -> np.ndarray:
    what = f"the spectrum {name_of(spectrum, 'S')}"
    rates = evaluated(spectrum, omegas, what, "ω =")
    slack = checks.ROUNDING * abs(rates).max(initial=0)
    if (wrong := (abs(rates.imag) > slack) | (rates.real < -slack)).any():
        k = wrong.argmax()
        raise ValueError(
            f"{what} must be real and not negative, but is {rates.flat[k]:.6g} at "
            f"ω = {omegas.flat[k]:.12g}"
        )
    return np.asarray(rates.real.clip(0))


class Dressing:
    """H's eigenvectors in whole blocks. Each takes the place of one of the kets that it mixes."""

    def __init__(self, H: Polynomial, space: KetSpace, kets: np.ndarray) -> None:
        self.space, self.kets = space, space.around(None, kets)
        self.H, carried = H, Carried(H)
        matrix, self.offsets = carried.on(space, self.kets)
        self.energies, self.vectors, self.norms = eigenbasis(matrix)
        """The energies are counted from the offsets."""
        self.slack = _SAME * self.norms + carried.noise
        self.block = distinct(self.kets[:, space.labels])[1]

    def dressed(self, matrix: Any) -> Any:
        """U† A U."""
        return times(self.vectors.conj().T.tocsr(), times(matrix, self.vectors))

    def frequencies(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The energy that each transition gives off, and its rounded-off tail."""
        omegas, tails = exact_sum(*(x[starts] - x[ends] for x in (self.offsets, self.energies)))
        is_zero = abs(omegas) <= np.maximum(self.slack[ends], self.slack[starts])
        omegas[is_zero] = tails[is_zero] = 0
        return omegas, tails

    def cutoff_weights(self) -> Iterator[tuple[Oscillator, np.ndarray]]:
        """Each mode that H raises, with each eigenstate's weight in its last Fock states."""
        for mode in self.H.sites:
            if isinstance(mode, Oscillator) and (rise := climb(self.H.words, mode).rise):
                photons = self.kets[:, self.space.on(self.space.joint.part(mode)[1])[0]]
                last = self.vectors[np.flatnonzero(photons >= mode.cutoff - rise)]
                yield mode, np.asarray(abs(last).power(2).sum(axis=0))

    def _image(self, matrix: Any, kets: np.ndarray) -> Image:
        columns = matrix.tocsc()[:, find(kets, self.kets)].tocsr()
        reached = np.flatnonzero(np.diff(columns.indptr))
        return Image(self.kets[reached], columns[reached])

    def turned(self, points: np.ndarray, is_inward: bool) -> Stages:
        """ρ → U†ρU, or back."""
        U, space = self.vectors.conj().T if is_inward else self.vectors, self.space
        first, points = on_columns(points, space.columns, partial(self._image, U))
        second, points = on_columns(points, space.bra_columns, partial(self._image, U.conj()))
        return first + second, points

    def places(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ket and the bra of each point."""
        space = self.space
        return find(points[:, space.columns], self.kets), find(
            points[:, space.bra_columns], self.kets
        )


class Transitions(NamedTuple):
    """The elements √S(ω) ⟨end|A|start⟩ between eigenstates, sorted by the jump that they make."""

    ends: np.ndarray
    starts: np.ndarray
    amplitudes: np.ndarray
    jumps: np.ndarray


class Separation:
    """The strong lines among some transitions, and which of their pairs are badly separated.

    Two lines interfere through the coherence between the states that they start from.
    """

    def __init__(
        self, dressing: Dressing, found: list[Transitions], coherences: np.ndarray | None
    ) -> None:
        size, none = len(dressing.kets), Transitions(*np.zeros((4, 0), np.int64))
        ends, starts, amplitudes, jumps = map(np.concatenate, zip(none, *found, strict=True))
        operators = np.repeat(np.arange(len(found)), [len(x.jumps) for x in found])
        (omegas, tails), amplitudes = dressing.frequencies(starts, ends), abs(amplitudes)
        self.decays = np.bincount(starts, amplitudes**2 * (omegas != 0), size)
        self.rates = sparse(amplitudes**2 * (starts != ends), ends, starts, (size, size))
        """From the level of each column to that of each row."""
        kept = amplitudes**2 >= _BRANCH**2 * self.decays[starts]
        blocks = operators * size + dressing.block[starts]
        self.lines = TransitionLines(*(x[kept] for x in (omegas, tails, amplitudes, jumps, blocks)))
        self.starts, self.ends, self.operators = starts[kept], ends[kept], operators[kept]
        self._coherences, self._norms = coherences, dressing.norms[self.starts]
        self._weights = {
            mode: np.maximum(weights[self.starts], weights[self.ends])
            for mode, weights in dressing.cutoff_weights()
        }

    def _interfere(self, k: np.ndarray, l: np.ndarray) -> np.ndarray:
        lines, ket, bra = self.lines, self.starts[k], self.starts[l]
        strength = lines.amplitudes[k] * lines.amplitudes[l]
        is_strong = strength >= _BRANCH * (self.decays[ket] + self.decays[bra]) / 2
        is_split = (lines.jumps[k] != lines.jumps[l]) & (lines.blocks[k] == lines.blocks[l])
        return np.asarray(is_strong & is_split)

    def _cut(self, pairs: Pairs, mode: Oscillator) -> tuple[np.ndarray, np.ndarray]:
        """Which gaps the cutoff may have made, and which of those lie far from it."""
        weight = np.maximum(self._weights[mode][pairs.first], self._weights[mode][pairs.second])
        is_cut = pairs.gaps <= _SHIFT * weight * self._norms[pairs.first]
        return is_cut, is_cut & (weight < _UNSEEN)

    def is_doubtful(self, k: np.ndarray, l: np.ndarray) -> np.ndarray:
        """Whether the lines k and l are closer than their rates, or apart only by a cutoff."""
        pairs = paired(self.lines, k, l)
        reasons = [pairs.gaps < pairs.rates, *(self._cut(pairs, x)[1] for x in self._weights)]
        return np.asarray(self._interfere(k, l) & np.any(reasons, axis=0))

    def _is_possible(self, k: np.ndarray, l: np.ndarray, coherences: np.ndarray) -> np.ndarray:
        """Whether these coherences leave room for the interference of the lines k and l.

        Two lines with one end also mix their levels on one side alone, as in the vector Bρ.
        """
        size, ket, bra = len(self.decays), self.starts[k], self.starts[l]
        found = np.zeros(len(k), bool)
        for own, other in (sides := np.divmod(coherences, size), sides[::-1]):
            partners, keys = np.full(size, -1), own * size + other
            partners[own] = other
            is_mixed = (self.ends[k] == self.ends[l]) & (partners[ket] >= 0)
            both = np.isin([ket * size + bra, bra * size + partners[ket]], keys)
            found |= both[0] | (is_mixed & both[1])
        return found

    def verdict(self, *chosen: np.ndarray) -> BathVerdict | None:
        """On some pairs of lines, given as two arrays, or else on all neighbours."""
        k, l = chosen or neighbours(self.lines)[:2]
        matters = self.is_doubtful(k, l)
        k, l = k[matters], l[matters]
        if self._coherences is not None and len(k):
            matters = self._is_possible(k, l, self._coherences)
            k, l = k[matters], l[matters]
        pairs = paired(self.lines, k, l)
        is_close = pairs.gaps < pairs.rates
        for mode in self._weights:
            is_cut, is_unseen = self._cut(pairs, mode)
            if is_unseen.any() or (is_close.any() and is_cut[is_close].all()):
                return of_cut_lines(pairs.chosen(is_close | is_unseen), mode)
        return of_close_lines(self.lines, pairs.chosen(is_close))


_UNCHECKED: ContextVar[Collection["Davies"]] = ContextVar("unchecked", default=())


@contextmanager
def unchecked(baths: Collection["Davies"]) -> Iterator[None]:
    """Within it these baths do not warn of their lines, since the caller judges them."""
    token = _UNCHECKED.set(baths)
    try:
        yield
    finally:
        _UNCHECKED.reset(token)


def _pairs(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All (k, l) with first[k] = second[l], where the second is sorted."""
    low = second.searchsorted(first)
    counts = second.searchsorted(first, "right") - low
    remedy = "Lower N, the cutoffs or the resolution."
    memory.require(_PAIR_BYTES * counts.sum(dtype=float), "The bath's transitions", remedy)
    return np.repeat(np.arange(len(first)), counts), ranges(low, counts)


class Davies(Compared, SuperoperatorRecipe):
    """Σ_ω D[√S(ω) A(ω)]. Frequencies that chain within ``resolution`` make one jump."""

    name, is_hermitian, trace = "bath", True, 0

    def __init__(
        self, H: Polynomial, op: Coupling, spectrum: Callable[[Any], Any], resolution: float
    ) -> None:
        self.op, self.spectrum, self.resolution = op, spectrum, resolution
        jumps: list[Word]
        if isinstance(op, Polynomial):
            words, shown = outline(op.words), op
            jumps = [u + tuple(x.mirrored() for x in v) for u in words for v in words]
            # A function of the operator's own block letters can spread on one side alone.
            spread = spreads(op.words)
        else:
            site, entries = op[0], np.argwhere(op[1]).tolist()
            words, spread = [(Letter(site.key, Kind.LEFT, p, q),) for p, q in entries], []
            shown = Polynomial.of([site], zip(words, op[1][op[1] != 0].tolist(), strict=True))
            pairs = itertools.product(entries, repeat=2)
            jumps = [ladder_word(site, [(i, p)], [(j, q)]) for (i, j), (p, q) in pairs]
        self.arguments = H, shown
        back = {word: tuple(x.adjoint() for x in reversed(word)) for word in words}
        is_local = not isinstance(op, Polynomial)
        sided = [back[u] + v for u in words for v in words if u != v or not is_local]
        sided += [*outline(H.words), *outline(H.adjoint().words), *spread]
        mirrored = [tuple(x.mirrored() for x in word) for word in sided]
        self.moves = list(dict.fromkeys(map(tidy, [*jumps, *sided, *mirrored])))

    def reach(self, space: KetSpace, kets: np.ndarray, is_adjoint: bool) -> np.ndarray:
        """Kets of every block that a jump joins to the blocks of these."""
        if isinstance(self.op, Polynomial):
            return kets
        site, A = self.op
        points = space.points(kets := space.around(None, kets))
        matrices = [A, A.T] if is_adjoint else [A]
        operators = (K for matrix in matrices for K in kraus_operators(space.joint, site, matrix))
        return np.vstack([kets, *(walked(K, points, space.columns).ends for K in operators)])

    def _operators(self, dressing: Dressing, is_reversed: bool) -> Iterator[Any]:
        space, kets = dressing.space, dressing.kets
        if isinstance(self.op, Polynomial):
            yield matrix_on(self.op.adjoint() if is_reversed else self.op, space, kets)
            return
        site, A = self.op
        for K in kraus_operators(space.joint, site, A.conj().T if is_reversed else A):
            yield onto_kets(walked(K, space.points(kets), space.columns), kets)

    def transitions(
        self, dressing: Dressing, blocks: np.ndarray, coherences: np.ndarray | None = None
    ) -> list[Transitions]:
        """Out of some blocks, for each Kraus operator. It warns if they are badly separated.

        ``coherences`` are those that a state can have, each as ket × number of kets + bra.
        """
        found = list(self._transitions(dressing, blocks, False))
        if self not in _UNCHECKED.get() and (
            verdict := Separation(dressing, found, coherences).verdict()
        ):
            verdict.warn()
        return found

    def _transitions(
        self, dressing: Dressing, blocks: np.ndarray, is_reversed: bool
    ) -> Iterator[Transitions]:
        """Reversed, they are the jumps' adjoints."""
        for operator in self._operators(dressing, is_reversed):
            entries = dressing.dressed(operator).tocoo()
            sizes = abs(entries.data)
            largest = np.zeros(len(dressing.block))
            np.maximum.at(largest, block := dressing.block[entries.col], sizes)
            kept = (sizes > _NOISE * largest[block]) & np.isin(block, blocks)
            ends, starts = entries.row[kept].astype(np.int64), entries.col[kept].astype(np.int64)
            omegas, tails = dressing.frequencies(
                *((ends, starts) if is_reversed else (starts, ends))
            )
            amplitudes = entries.data[kept] * np.sqrt(rates_at(self.spectrum, omegas))
            typed = TYPED * np.maximum(abs(dressing.offsets[ends]), abs(dressing.offsets[starts]))
            slack = np.maximum(dressing.slack[ends], dressing.slack[starts]).clip(self.resolution)
            slack = np.maximum(slack, np.minimum(typed, UNRESOLVED * abs(amplitudes) ** 2))
            jumps = clusters(omegas, slack, block[kept], tails)
            order = np.flatnonzero(amplitudes)
            order = order[jumps[order].argsort(kind="stable")]
            yield Transitions(ends[order], starts[order], amplitudes[order], jumps[order])

    def decay(self, dressing: Dressing, found: list[Transitions]) -> Any:
        """Σ C†C over the jumps, between eigenstates."""
        total = csr_array((size := len(dressing.kets), size))
        for ends, starts, amplitudes, jumps in found:
            rows = np.unique(jumps * size + ends, return_inverse=True)[1]
            C = sparse(amplitudes, rows, starts, (len(rows), size))
            total = total + C.conj().T @ C
        return total

    def in_eigenbasis(self, dressing: Dressing, points: np.ndarray, is_adjoint: bool) -> Image:
        """The image of points that stand for |eigenstate⟩⟨eigenstate|."""
        (kets, bras), size = dressing.places(points), len(dressing.kets)
        order, blocks = (keys := kets * size + bras).argsort(), np.unique(dressing.block[kets])
        found = self.transitions(dressing, blocks, keys)
        decay, parts = self.decay(dressing, found).tocsc().tocoo(), []
        for ends, starts, amplitudes, jumps in (
            self._transitions(dressing, blocks, True) if is_adjoint else found
        ):
            k, l = _pairs(jumps, jumps)
            wanted = starts[k] * size + starts[l]
            at = order[keys[order].searchsorted(wanted).clip(max=len(keys) - 1)]
            k, l, at = (x[keys[at] == wanted] for x in (k, l, at))
            parts.append((amplitudes[k] * amplitudes[l].conj(), ends[k] * size + ends[l], at))
        at, k = _pairs(kets, decay.col)
        parts.append((-decay.data[k] / 2, decay.row[k] * np.int64(size) + bras[at], at))
        at, k = _pairs(bras, decay.col)
        parts.append((-decay.data[k].conj() / 2, kets[at] * size + decay.row[k], at))
        values, keys, columns = map(np.concatenate, zip(*parts, strict=True))
        keys, rows = np.unique(keys, return_inverse=True)
        reached = dressing.space.points(*(dressing.kets[k] for k in np.divmod(keys, size)))
        return Image(reached, sparse(values, rows, columns, (len(keys), len(points))))

    def stages(self, letter: BlockLetter, joint: JointBasis, points: np.ndarray) -> Stages:
        space = ket_space(joint)
        kets = self.reach(space, distinct(points[:, space.columns])[0], letter.is_adjoint)
        dressing = Dressing(self.arguments[0], space, kets)
        inward, points = dressing.turned(points, is_inward=True)
        points, matrix, _ = self.in_eigenbasis(dressing, points, letter.is_adjoint)
        outward, points = dressing.turned(points, is_inward=False)
        return [*inward, matrix, *outward], points
