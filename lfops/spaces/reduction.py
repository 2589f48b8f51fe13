"""The smallest invariant region that the terms' shifts reveal."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lfops.algebra.ordering import Pair
from lfops.algebra.polynomial import Word
from lfops.algebra.reach import phase_locked, reached
from lfops.algebra.sites import Site, ensembles
from lfops.spaces import lattice
from lfops.spaces.frame import Frame, build_frame
from lfops.spaces.moves import net_shift
from lfops.spaces.region import Region
from lfops.spaces.support import Support

BASES = ("auto", "occupation", "schur")


def resolve_basis(basis: str) -> str:
    """The Schur basis is the automatic one: it is as small, and loses no digits."""
    if basis not in BASES:
        raise ValueError(f"unknown basis {basis!r}; choose from {', '.join(map(repr, BASES))}")
    return "schur" if basis == "auto" else basis


def reachable_frame(
    sites: Sequence[Site], words: Sequence[Word], start: Mapping[Any, frozenset[Pair]], basis: str
) -> Frame:
    """A frame without the oscillators that the words cannot fill from ``start``."""
    basis = resolve_basis(basis)
    pairs: dict[Site, frozenset[Pair]] = {}
    for site in ensembles(sites):
        # A population is kept beside each coherence, so that traces can be taken.
        seeds = start[site] | {(p, p) for pair in start[site] for p in pair}
        pairs[site] = reached(site, words, seeds, whole_groups=basis == "schur")
    return build_frame(sites, basis, pairs)


def invariant_region(frame: Frame, words: Sequence[Word], support: Support) -> Region:
    """Where a state within the support can go under the words.

    It stays on the lattice that the shifts span, which fixes every conserved charge and parity,
    and no form that the shifts never lower can fall below its starting value.
    """
    shifts = frame.shifts(words)
    polytope = frame.polytope.moved(support.origin, np.vstack([shifts, support.directions]))
    # Forms on one side alone come first: with several sectors, they give the tighter bounds.
    is_left = np.arange(frame.size) < frame.left
    candidates = []
    for side in (is_left, ~is_left, is_left | True):
        rising = lattice.rising_forms(shifts[:, side])
        candidates.append(np.zeros((len(rising), frame.size), np.int64))
        candidates[-1][:, side] = rising
    forms = np.vstack(candidates)
    forms = forms[(forms @ polytope.basis.T).any(axis=1)]
    if not len(forms):
        return Region(frame, polytope)
    floors = support.floor(forms)
    useful = floors > frame.everything.floor(forms)
    return Region(frame, polytope.cut(forms[useful], -floors[useful]))


def neutral_region(sites: Sequence[Site], words: Sequence[Word], basis: str) -> Region:
    """A region that holds a steady state, and a second one if there is any anywhere.

    Only continuous symmetries are used to shrink it. Under a parity, an odd conserved quantity
    need not show in the even sector.
    """
    frame = reachable_frame(
        sites, words, {s: phase_locked(s, words) for s in ensembles(sites)}, basis
    )
    charges = weak_charges(frame, words)
    return Region(frame, frame.polytope.sliced(charges, charges @ frame.diagonal.origin))


def image_support(frame: Frame, words: Sequence[Word], support: Support) -> Support:
    """Where one application of any of the words leads."""
    shifts = {net_shift(path, frame.size) for word in words for path in frame.paths(word)}
    moved = [support.shifted(np.array(shift)) for shift in sorted(shifts)]
    return Support.union(moved or [support]).widened(frame.inner_directions)


def weak_charges(frame: Frame, words: Sequence[Word]) -> np.ndarray:
    """The conserved forms that only coherences carry: the generators of phase symmetries."""
    return lattice.annihilator(np.vstack([frame.shifts(words), frame.diagonal.directions]))


def visible_part(
    region: Region, words: Sequence[Word], readers: Sequence[Word], trace: bool = True
) -> Region:
    """The sectors on which the expectation of any of the readers, or the trace, depends."""
    frame, polytope = region.frame, region.polytope
    charges = weak_charges(frame, words)
    shifts = {net_shift(path, frame.size) for word in readers for path in frame.paths(word)}
    if trace or not shifts:
        shifts.add((0,) * frame.size)
    values = (frame.diagonal.origin - np.array(sorted(shifts))) @ charges.T
    low, high = values.min(axis=0), values.max(axis=0)
    moving = (charges @ polytope.basis.T).any(axis=1)
    fixed, ranged = moving & (low == high), moving & (low < high)
    part = polytope.sliced(charges[fixed], low[fixed]) if moving.any() else None
    if part is None:
        return region
    bounds = np.vstack([charges[ranged], -charges[ranged]]), np.append(-low[ranged], high[ranged])
    return Region(frame, part.cut(*bounds))


def independent_parts(region: Region, words: Sequence[Word], most: int) -> list[Region]:
    """Invariant parts of about equal size, cut along the conserved form with the most values."""
    polytope = region.polytope
    charges, sample = lattice.annihilator(region.frame.shifts(words)), polytope.sample()
    if not len(charges):
        return [region]
    form = max(charges, key=lambda charge: len(np.unique(sample @ charge)))
    values = np.sort(sample @ form)
    cuts = np.unique(values[:: -(-len(values) // most)])[1:]
    parts = []
    for low, high in zip([None, *cuts], [*cuts, None], strict=True):
        part = polytope if low is None else polytope.cut(form[None], np.array([-low]))
        parts.append(part if high is None else part.cut(-form[None], np.array([high - 1])))
    return [Region(region.frame, part) for part in parts]
