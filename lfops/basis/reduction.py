"""The smallest invariant subspace that the terms' shifts reveal."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lfops.algebra.ordering import Pair
from lfops.algebra.outline import outline, spreads
from lfops.algebra.polynomial import Word, has_blocks
from lfops.algebra.reach import phase_locked, reached
from lfops.algebra.sites import Site, ensembles
from lfops.basis.joint import JointBasis, build_joint_basis
from lfops.basis.site_bases import EnsembleBasis
from lfops.basis.subspace import Subspace
from lfops.lattice import integers
from lfops.lattice.support import Support
from lfops.runtime import checks

BASES = ("auto", "occupation", "schur")
_SAME_SIZE = 1.1  # of two estimated sizes; beyond, the subspaces differ and need not be counted
_MOST_PARTS = 64  # of a sector; more would cost more to set up than they save (a guess)


def resolve_basis(basis: str) -> str:
    """The Schur basis is the usual one: it is as small, and loses no digits."""
    checks.choice(basis, "basis", BASES)
    return "schur" if basis == "auto" else basis


def reachable_basis(
    sites: Sequence[Site], words: Sequence[Word], start: Mapping[Any, frozenset[Pair]], basis: str
) -> JointBasis:
    """A joint basis without the oscillators that the words cannot fill from ``start``."""
    basis = resolve_basis(basis)
    pairs: dict[Site, frozenset[Pair]] = {}
    for site in ensembles(sites):
        # A population is kept beside each coherence, so that traces can be taken.
        seeds = start[site] | {(p, p) for pair in start[site] for p in pair}
        pairs[site] = reached(site, words, seeds, whole_groups=basis == "schur")
    return build_joint_basis(sites, basis, pairs)


def invariant_subspace(joint: JointBasis, words: Sequence[Word], support: Support) -> Subspace:
    """Where a state within the support can go under the words.

    It stays on the lattice that the shifts span, which fixes every conserved charge and parity,
    and no form that the shifts never decrease can fall below its starting value.
    """
    shifts = joint.shifts(words)
    polytope = joint.polytope.moved(support.origin, np.vstack([shifts, support.directions]))
    # Forms on one side alone come first: with several sectors, they give the tighter bounds.
    is_left = np.arange(joint.size) < joint.left
    forms = np.vstack(
        [
            integers.in_columns(integers.rising_forms(shifts[:, side]), side, joint.size)
            for side in (is_left, ~is_left, is_left | True)
        ]
    )
    forms = forms[(forms @ polytope.basis.T).any(axis=1)]
    if not len(forms):
        return Subspace(joint, polytope)
    floors = support.floor(forms)
    useful = floors > joint.everything.floor(forms)
    return Subspace(joint, polytope.cut(forms[useful], -floors[useful]))


def is_closed(subspace: Subspace, words: Sequence[Word]) -> bool:
    """Whether the words' shifts show that they never lead out of the subspace."""
    joint = subspace.joint
    pairs = {own.site: own.pairs for own in joint.site_bases if isinstance(own, EnsembleBasis)}
    if reachable_basis(joint.sites, words, pairs, joint.basis).site_bases != joint.site_bases:
        return False
    reached = invariant_subspace(joint, words, subspace.support)
    return reached.estimate < _SAME_SIZE * subspace.estimate and reached.dim == subspace.dim


def neutral_subspace(sites: Sequence[Site], words: Sequence[Word], basis: str) -> Subspace:
    """A subspace that holds a steady state, and a second one if there is any anywhere.

    Only continuous symmetries are used to shrink it. Under a parity, an odd conserved quantity
    need not show in the even sector.
    """
    joint = reachable_basis(
        sites, words, {s: phase_locked(s, words) for s in ensembles(sites)}, basis
    )
    charges = weak_charges(joint, words)
    return Subspace(joint, joint.polytope.sliced(charges, charges @ joint.diagonal.origin))


def image_support(joint: JointBasis, words: Sequence[Word], support: Support) -> Support:
    """Where one application of any of the words leads."""
    moved = [support.shifted(np.array(shift)) for shift in joint.net_shifts(words)]
    return Support.union(moved or [support]).widened(joint.spread(words))


def weak_charges(joint: JointBasis, words: Sequence[Word]) -> np.ndarray:
    """The conserved forms that only coherences carry: the generators of phase symmetries."""
    return integers.annihilator(np.vstack([joint.shifts(words), joint.diagonal.directions]))


def visible_part(
    subspace: Subspace, words: Sequence[Word], readers: Sequence[Word], trace: bool = True
) -> Subspace:
    """The sectors on which the expectation of any of the readers, or the trace, depends."""
    joint, polytope = subspace.joint, subspace.polytope
    if (blocked := list(filter(has_blocks, readers))) and not joint.holds(outline(blocked)):
        return subspace
    charges = weak_charges(joint, [*words, *spreads(blocked)])
    shifts = joint.net_shifts(readers)
    if trace or not shifts:
        shifts.append((0,) * joint.size)
    values = (joint.diagonal.origin - np.array(shifts)) @ charges.T
    low, high = values.min(axis=0), values.max(axis=0)
    moving = (charges @ polytope.basis.T).any(axis=1)
    fixed, ranged = moving & (low == high), moving & (low < high)
    part = polytope.sliced(charges[fixed], low[fixed]) if moving.any() else None
    if part is None:
        return subspace
    return Subspace(joint, part.between(charges[ranged], low[ranged], high[ranged]))


def independent_parts(subspace: Subspace, words: Sequence[Word], most: int) -> list[Subspace]:
    """Invariant parts of about equal size, cut along the conserved form with the most values."""
    polytope = subspace.polytope
    charges, sample = integers.annihilator(subspace.joint.shifts(words)), polytope.sample()
    if not len(charges):
        return [subspace]
    form = max(charges, key=lambda charge: len(np.unique(sample @ charge)))
    values = np.sort(sample @ form)
    cuts = np.unique(values[:: -(-len(values) // most)])[1:]
    parts = []
    for low, high in zip([None, *cuts], [*cuts, None], strict=True):
        part = polytope if low is None else polytope.cut(form[None], np.array([-low]))
        parts.append(part if high is None else part.cut(-form[None], np.array([high - 1])))
    return [Subspace(subspace.joint, part) for part in parts]


def even_part(neutral: Subspace, words: Sequence[Word]) -> Subspace:
    """What the populations reach: every charge modulo an integer, such as a parity, is zero too."""
    joint = neutral.joint
    directions = np.vstack([joint.shifts(words), joint.diagonal.directions])
    return Subspace(joint, joint.polytope.moved(joint.diagonal.origin, directions))


def parity_parts(sector: Subspace, words: Sequence[Word]) -> list[Subspace]:
    """The sector split by its charges modulo an integer, odd ones first.

    It is left whole where that would make its lines too short for their kernel.
    """
    joint, polytope = sector.joint, sector.polytope
    steps, is_inside = polytope.coordinates(polytope.origin + joint.shifts(words))
    steps = integers.echelon(steps)
    if not is_inside.all() or len(steps) < polytope.rank:
        return [sector]
    orders = steps.diagonal().tolist()
    if not 1 < math.prod(orders) <= _MOST_PARTS:
        return [sector]
    origins = polytope.point(np.array(list(itertools.product(*map(range, orders)))))
    parts = [Subspace(joint, polytope.moved(x, steps @ polytope.basis)) for x in origins]
    if sector.prefers_lines and not all(part.prefers_lines for part in parts):
        return [sector]
    return sorted((part for part in parts if part.dim), key=lambda part: len(part.trace[0]))
