"""An operator's vector in another basis: occupation or Schur, or with other groups of levels."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.special import gammaln

from lfops.algebra.polynomial import Kind, Letter, Polynomial, Word
from lfops.assembly.elements import word_matrix
from lfops.assembly.terms import Entries, sparse
from lfops.assembly.two_levels import from_occupations, to_occupations
from lfops.basis.joint import JointBasis, joint_basis_of
from lfops.basis.reduction import invariant_subspace, reachable_basis
from lfops.basis.schur import SchurBasis
from lfops.basis.site_bases import EnsembleBasis, OccupationBasis, SiteBasis
from lfops.basis.subspace import Subspace
from lfops.lattice import integers
from lfops.lattice.moves import apply_forms
from lfops.lattice.support import Support

_ENTRY_BYTES = 200  # for each entry of the transform, with the products that build it; a margin
_IN_SPAN = 1e-9  # misfit between small integer vectors; a margin over the rounding of `lstsq`


def _renames(old: SiteBasis, new: SiteBasis) -> bool:
    """Whether the site bases differ only by coordinates that one of them holds at zero."""
    if isinstance(old, SchurBasis) and isinstance(new, SchurBasis):
        return set(old.groups) <= set(new.groups)
    return type(old) is type(new)


def _renaming(old: SiteBasis, new: SiteBasis) -> np.ndarray:
    return np.array([[a == b for b in new.roles] for a in old.roles], np.int64)


@lru_cache(maxsize=2)  # Transforms are large; this keeps one there and back.
def _transform(old: EnsembleBasis, new: EnsembleBasis) -> scipy.sparse.csr_array:
    """T_n = (1/n) Σ b†_ij T_(n-1) b_ij: each particle leaves one basis and enters the other.

    Averaging over the oscillators makes each step a contraction, so errors do not build up.
    """
    is_occupation = [isinstance(site_basis, OccupationBasis) for site_basis in (old, new)]
    exponent = (is_occupation[0] - is_occupation[1]) / 2 - 1
    shells = [
        [Subspace(joint_basis_of((replace(site_basis, n=n),))) for n in range(old.n + 1)]
        for site_basis in (old, new)
    ]
    largest = max(shells[0][-1], shells[1][-1], key=lambda subspace: subspace.estimate)
    levels = len({i for i, _ in new.pairs})
    weights = np.prod([(old.n + k) / k for k in range(1, levels)]) ** 2
    largest.require(_ENTRY_BYTES * (1 + shells[0][-1].estimate / weights), "Changing the basis")
    transform = scipy.sparse.csr_array(np.ones((1, 1)))
    for n in range(1, old.n + 1):
        terms = []
        for pair in sorted(old.pairs & new.pairs):
            down, up = (
                Polynomial.of([old.site], [((Letter(old.site.key, kind, *pair),), 1)])
                for kind in (Kind.DESTROY, Kind.CREATE)
            )
            removed = transform @ word_matrix(down, shells[0][n - 1], shells[0][n]).real
            terms.append(word_matrix(up, shells[1][n], shells[1][n - 1]).real @ removed)
        transform = sum(terms[1:], terms[0]) * n**exponent
    return transform


def _is_paired(basis: SchurBasis) -> bool:
    return len(basis.groups[-1]) <= 2


def _pull(old: SiteBasis, new: SiteBasis, points: np.ndarray) -> Entries:
    """(index into ``points``, point in the old basis, coefficient), to be summed."""
    if _renames(old, new):
        renaming = _renaming(old, new)
        kept = np.flatnonzero(~points[:, ~renaming.any(axis=0)].any(axis=1))
        return kept, apply_forms(renaming, points[kept]), np.ones(len(kept))
    assert isinstance(old, EnsembleBasis) and isinstance(new, EnsembleBasis)
    if isinstance(old, SchurBasis) and isinstance(new, SchurBasis) and len(old.groups[-1]) == 1:
        # Without coherences, every arrangement of the same populations is equally likely.
        counts = apply_forms(new.weights[: new.site.M], points)
        kept = np.flatnonzero(new.trace(points))
        counts = counts[kept]
        arrangements = gammaln(new.n + 1.0) - gammaln(counts + 1.0).sum(axis=1)
        share = np.exp(new.log_multiplicity(points[kept]) - arrangements)
        return kept, counts[:, [level for (level,) in old.groups]], share
    if isinstance(old, OccupationBasis) and isinstance(new, SchurBasis) and _is_paired(new):
        return from_occupations(old, new, points)
    if isinstance(old, SchurBasis) and isinstance(new, OccupationBasis) and _is_paired(old):
        return to_occupations(old, new, points)
    before, after = (Subspace(joint_basis_of((site_basis,))) for site_basis in (old, new))
    ordered = np.empty_like(points)
    ordered[:, after.joint.columns[0]] = points
    rows = _transform(old, new)[after.index(ordered)].tocoo()
    return rows.row, before.points(rows.col)[:, before.joint.columns[0]], rows.data


def pulled(old: JointBasis, new: JointBasis, points: np.ndarray) -> Entries:
    """`_pull` for all sites."""
    owner, weight = np.arange(len(points)), np.ones(len(points))
    origins = np.zeros((len(points), old.size), np.int64)
    for (before, at), (after, columns) in zip(old.parts(), new.parts(), strict=True):
        kept, found, factor = _pull(before, after, points[owner][:, columns])
        owner, origins, weight = owner[kept], origins[kept], weight[kept] * factor
        origins[:, at] = found
    return owner, origins, weight


def converted_values(
    subspace: Subspace, vector: np.ndarray, joint: JointBasis, points: np.ndarray
) -> np.ndarray:
    """The entries, at points of another joint basis, of the operator that the vector stands for."""
    if joint.site_bases == subspace.joint.site_bases:
        return subspace.gather(vector, points)
    owner, origins, weight = pulled(subspace.joint, joint, points)
    result = np.zeros(len(points), vector.dtype)
    np.add.at(result, owner, weight * subspace.gather(vector, origins))
    return result


def into_blocks(subspace: Subspace, words: Sequence[Word]) -> tuple[Subspace, Any]:
    """The subspace in a Schur basis that the words do not leave, and the matrix into it."""
    old = subspace.joint
    pairs = {own.site: own.pairs for own in old.site_bases if isinstance(own, EnsembleBasis)}
    found = reachable_basis(old.sites, words, pairs, "schur").site_bases
    # A mode keeps its basis, which may have been widened to test the cutoff.
    bases = zip(old.site_bases, found, strict=True)
    joint = joint_basis_of(tuple(b if isinstance(a, EnsembleBasis) else a for a, b in bases))
    if joint.site_bases == old.site_bases:
        return subspace, scipy.sparse.eye_array(subspace.dim, format="csr")
    inner = invariant_subspace(joint, [], converted_support(subspace.support, old, joint))
    inner.require(_ENTRY_BYTES, "Changing the basis")
    owner, origins, weight = pulled(old, joint, inner.points(np.arange(inner.dim)))
    return inner, sparse(weight, owner, subspace.index(origins), (inner.dim, subspace.dim))


def _kept_forms(
    old: SiteBasis, new: SiteBasis, most: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Forms on the old basis, and forms on the new one that have the same values in a state.

    They are the weights, and the diagram of a new group whose emitters were all in one old group.
    ``most`` gives the largest value of some old forms in that state.
    """
    if _renames(old, new):
        return _renaming(old, new).T, np.eye(new.size, dtype=np.int64)
    before, after = [old.weights], [new.weights]
    if isinstance(old, SchurBasis) and isinstance(new, SchurBasis):
        levels = set(np.flatnonzero(most(old.weights[: old.site.M]) > 0).tolist())
        for group in new.groups:
            filled = [own for own in old.groups if levels.intersection(own, group)]
            if len(filled) == 1 and set(filled[0]) <= set(group):
                rows = old.diagrams(filled[0], np.eye(old.size, dtype=np.int64)).T
                before.append(np.pad(rows, [(0, len(group) - len(rows)), (0, 0)]))
                after.append(new.diagrams(group, np.eye(new.size, dtype=np.int64)).T)
    return np.vstack(before), np.vstack(after)


def converted_support(support: Support, old: JointBasis, new: JointBasis) -> Support:
    """A support in another basis. Of a site whose basis changes, only `_kept_forms` carry over."""
    if old.site_bases == new.site_bases:
        return support

    def most(columns: list[int], forms: np.ndarray) -> np.ndarray:
        return -support.floor(-integers.in_columns(forms, columns, old.size))

    shared = [
        _kept_forms(a, b, partial(most, columns))
        for (a, columns), b in zip(old.parts(), new.site_bases, strict=True)
    ]
    before, after = old.lifted(a for a, _ in shared), new.lifted(b for _, b in shared)
    whole = new.polytope
    spanned = whole.basis @ after.T
    start = support.origin @ before.T - whole.origin @ after.T
    z, kernel = integers.solve(spanned, np.vstack([start, support.directions @ before.T]))
    assert z is not None

    def lowest(forms: np.ndarray) -> np.ndarray:
        slopes = whole.basis @ forms.T
        mix = np.linalg.lstsq(spanned, slopes)[0].T
        known = (abs(spanned @ mix.T - slopes) < _IN_SPAN).all(axis=0)
        value = support.lowest(mix @ before) + (forms - mix @ after) @ whole.origin
        return np.where(known, value, -np.inf)

    directions = np.vstack([z[1:], kernel]) @ whole.basis
    return Support(whole.origin + z[0] @ whole.basis, directions, lowest)
