"""Whether a mode's cutoff has touched the result."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lfops.algebra.outline import block_words, outline, spreads
from lfops.algebra.polynomial import Kind, Word, on_site
from lfops.algebra.sites import Oscillator, Site
from lfops.basis.joint import JointBasis, joint_basis_of
from lfops.basis.reduction import invariant_subspace
from lfops.basis.site_bases import FockBasis
from lfops.basis.subspace import Subspace
from lfops.errors import CUTOFF_WEIGHT, CutoffWarning, warn
from lfops.integrators.step import Step
from lfops.lattice.support import Support

_LOOKS = 16  # in each Krylov step, which spans no more than some eight oscillations
_MISSING = 0.1  # of such a share counts, as a mean is off by some ten times the weight at a cutoff
FAINT = 0.1  # quanta; above this, the moments up to the third are far above any tolerance


class Climb(NamedTuple):
    """The most quanta that any of some words adds to a mode on the way."""

    rise: int
    detour: int
    """The rise of the words that come down again, such as a a†."""


def climb(words: Sequence[Word], mode: Oscillator) -> Climb:
    rise = detour = 0
    for word, kind in itertools.product(outline(words), (Kind.LEFT, Kind.RIGHT)):
        letters = (x for x in reversed(on_site(word, mode)) if x.kind == kind)
        steps = (1 if (x.i == 1) == (kind == Kind.LEFT) else -1 for x in letters)
        heights = list(itertools.accumulate(steps, initial=0))
        rise = max(rise, *heights)
        detour = max(detour, max(heights) * (max(heights) > heights[-1]))
    # An even function of a + a† leaves every other Fock state empty, so it counts as two steps.
    if functions := [word for word in block_words(words) if word[0].kind != Kind.BOTH]:
        rise = max(rise, 2 * climb(spreads(functions), mode).rise)
    return Climb(rise, detour)


def widened(joint: JointBasis, more: Mapping[Oscillator, int]) -> JointBasis:
    """The joint basis with more Fock states in some modes."""
    site_bases = (
        FockBasis(own.site, more[own.site])
        if isinstance(own, FockBasis) and own.site in more
        else own
        for own in joint.site_bases
    )
    return joint_basis_of(tuple(site_bases))


def limiting_modes(
    joint: JointBasis, words: Sequence[Word], support: Support | None, read: Sequence[Word] = ()
) -> dict[Oscillator, int]:
    """The modes whose cutoff can matter, each with the number of Fock states in which it does.

    ``words`` move the state, and ``read`` are only measured in it.
    """
    modes = {}
    for site_basis, sides in joint.parts():
        if not isinstance(mode := site_basis.site, Oscillator):
            continue
        rise, detour = climb(words, mode)
        detour = max(detour, climb(read, mode).detour)
        if not rise + detour:
            continue
        if support is not None:
            reached = invariant_subspace(widened(joint, {mode: rise}), words, support).polytope
            axes, edge = np.eye(joint.size, dtype=np.int64), np.array([detour - mode.cutoff])
            if not any(reached.cut(axes[[side]], edge).is_feasible for side in sides):
                continue
        modes[mode] = max(rise, detour)
    return modes


def warn_of_weight(weight: float, mode: Oscillator) -> None:
    if weight > CUTOFF_WEIGHT:
        message = f"a weight of {weight:.3g} reaches the last Fock state of {mode!r}"
        warn(f"{message}; raise the cutoff", CutoffWarning)


def warn_of_change(change: float, modes: Iterable[Site]) -> None:
    """Warn that a result has changed by this much when it was found again with higher cutoffs."""
    warn(
        f"this value changes by {change:.3g} with a few more Fock states in "
        f"{' and '.join(map(repr, modes))}; raise the cutoff",
        CutoffWarning,
    )


class _Edge(NamedTuple):
    """Where a mode's last Fock states are in a vector."""

    populations: np.ndarray
    traces: np.ndarray
    entries: np.ndarray | None


class CutoffWatch:
    """The largest weight seen in the Fock states from which a term would pass the cutoff."""

    def __init__(self, modes: Mapping[Oscillator, int]) -> None:
        self.weights, self.rises = dict.fromkeys(modes, 0.0), modes
        self._subspace: Subspace | None = None
        self._edges: dict[tuple[Oscillator, int, bool], _Edge] = {}
        self.beyond: dict[Oscillator, float] | None = None
        """If set to a dict: the weight that a faintly lit mode would have past its cutoff."""
        self.missing: dict[Oscillator, float] = {}
        """The share of a map's result that would have come from past the cutoff."""

    def edge(
        self, subspace: Subspace, mode: Oscillator, first: int, entries: bool = False
    ) -> _Edge:
        """From the Fock state ``first`` on; the coherences too if ``entries`` is set."""
        if subspace is not self._subspace:
            self._subspace, self._edges = subspace, {}
        if (key := (mode, first, entries)) not in self._edges:
            columns, (indices, traces) = list(subspace.joint.part(mode)[1]), subspace.trace
            at = subspace.points(indices)[:, columns[0]] >= first
            parts = (k[x[:, columns].max(axis=1) >= first] for k, x in subspace.batches())
            found = np.concatenate([indices[:0], *parts]) if entries else None
            self._edges[key] = _Edge(indices[at], traces[at], found)
        return self._edges[key]

    def look(self, subspace: Subspace, x: np.ndarray, size: float = 0.0) -> None:
        """At the vector x. With a ``size``, x is no state but something like Bρ."""
        self._look(subspace, x, None, size)

    def _look(
        self, subspace: Subspace, x: np.ndarray, mixes: np.ndarray | None, size: float
    ) -> None:
        """At the vector x, or at each combination ``mixes`` of the rows of x.

        With a ``size``, x is no state but something like Bρ, and |x / size|² is a weight too.
        """

        def mixed(indices: np.ndarray) -> np.ndarray:
            return x[..., indices] if mixes is None else mixes @ x[:, indices]

        def weight(edge: _Edge) -> float:
            found = x[..., edge.populations] @ edge.traces
            return float(abs(found if mixes is None else mixes @ found).max())

        for mode, rise in self.rises.items():
            edge = self.edge(subspace, mode, mode.cutoff - rise, entries=size > 0)
            found = weight(edge)
            if edge.entries is not None:
                squares = (abs(mixed(edge.entries) / size) ** 2).sum(axis=-1).max()
                found = max(found / (size * subspace.norm_ratio), float(squares))
            self.weights[mode] = max(self.weights[mode], found)
            if self.beyond is not None and found:
                lit, before = (
                    weight(self.edge(subspace, mode, n)) for n in (1, mode.cutoff - 2 * rise)
                )
                if lit < FAINT:  # The weights then fall by about the same factor with each step.
                    self.beyond[mode] = max(self.beyond.get(mode, 0), found**2 / max(before, found))

    def look_through(
        self,
        subspace: Subspace,
        x: np.ndarray,
        share: Callable[[np.ndarray], float],
        cut: Iterable[Oscillator] = (),
    ) -> None:
        """Before a map such as a·a, whose result can come mostly from the last Fock states.

        ``share`` gives the part of the result that comes from a part of x. The ``cut`` modes are
        those whose initial state goes on past the cutoff.
        """
        for mode, rise in (dict.fromkeys(cut, 1) | dict(self.rises)).items():
            edge, wider = (self.edge(subspace, mode, mode.cutoff - k * rise) for k in (1, 2))
            last, both = (abs(x[part.populations] @ part.traces) for part in (edge, wider))
            if last:
                part = np.zeros_like(x)
                part[edge.populations] = x[edge.populations]
                missing = _MISSING * share(part) * last / max(both, last)
                self.missing[mode] = max(self.missing.get(mode, 0), missing)

    def look_within(self, subspace: Subspace, step: Step, start: float, size: float = 0.0) -> None:
        """Throughout a step, since the weight can visit the cutoff between two outputs."""
        if self.weights and step.is_sampled:
            self._look(subspace, step.basis, None, size)
        elif self.weights:
            inside = np.linspace(start, step.end, 1 + _LOOKS)[1:] if step.is_long else [step.end]
            mixes = np.array([step.weights(t) for t in inside])
            self._look(subspace, step.basis[: mixes.shape[1]], mixes, size)

    def report(self, chance: float = 1.0) -> dict[str, float]:
        """Warn where needed, and return the entry for ``.info``.

        ``chance`` is the probability that the result measures, such as that of two photons.
        """
        for mode, weight in (dict.fromkeys(self.missing, 0.0) | self.weights).items():
            warn_of_weight(weight, mode)
            cut, missing = (self.beyond or {}).get(mode, 0), self.missing.get(mode, 0)
            if weight <= CUTOFF_WEIGHT and cut > CUTOFF_WEIGHT * chance:
                warn(
                    f"a weight of about {cut:.1e} is cut from {mode!r}, which matters beside the "
                    f"{chance:.1e} that this faint result rests on; raise the cutoff",
                    CutoffWarning,
                )
            elif weight <= CUTOFF_WEIGHT < missing:
                warn(
                    f"about {missing / _MISSING:.1e} of what an event or an operator leaves is cut "
                    f"from {mode!r}; raise the cutoff",
                    CutoffWarning,
                )
        return {"cutoff_weight": max(self.weights.values())} if self.weights else {}
