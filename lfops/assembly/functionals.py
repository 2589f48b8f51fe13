"""Observables as sparse row vectors: Tr(Oρ) = row · vector."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from lfops.algebra.ordering import by_ensemble, distinct_form, ladder_word
from lfops.algebra.polynomial import Polynomial, Word
from lfops.algebra.sites import Emitters
from lfops.assembly.conversion import into_blocks
from lfops.assembly.ket_operators import Image, image_of
from lfops.assembly.rounding import can_cancel, error_image
from lfops.assembly.terms import check_cancellation, sparse
from lfops.basis.joint import JointBasis
from lfops.basis.kets import KetSpace, ket_space
from lfops.basis.schur import SchurBasis
from lfops.basis.site_bases import EnsembleBasis
from lfops.basis.subspace import Subspace
from lfops.lattice.moves import Path, Vector, apply_form, net_shift, walk
from lfops.lattice.rows import distinct, find, groups

_KETS = 4096  # columns of a dense operator at once: a few blocks, and tens of megabytes
_ROW_BYTES = 40  # for each coordinate of each point: itself, and its copies while it is sorted


def traceable(operator: Polynomial, joint: JointBasis) -> Polynomial:
    """A map with the same Tr(Oρ) that fills no oscillator outside the basis.

    For one J this is Eq. (28) of arXiv:2207.14234, with b† on any population that is kept.
    """

    def rule(site: Emitters, word: Word) -> Iterator[tuple[Word, complex]]:
        site_basis = joint.part(site)[0]
        assert isinstance(site_basis, EnsembleBasis)
        if isinstance(site_basis, SchurBasis) and all((x.i, x.j) in site_basis.pairs for x in word):
            yield word, 1
            return
        # Tr(σ_pq ρ) on one emitter takes a particle out of |q⟩⟨p|; any population will do after.
        spare = min(pair for pair in site_basis.pairs if pair[0] == pair[1])
        for pairs, count in distinct_form(word).items():
            yield ladder_word(site, [spare] * len(pairs), [(q, p) for p, q in pairs]), count

    return by_ensemble(operator, rule)


def functionals(operators: Sequence[Polynomial], subspace: Subspace) -> scipy.sparse.csr_array:
    """A row for each operator."""
    if not any(operator.recipes for operator in operators):
        return _word_rows(operators, subspace)
    plain, rest = zip(*(operator.split() for operator in operators), strict=True)
    rows = [_block_row(operator, subspace, partial(image_of, operator)) for operator in rest]
    return scipy.sparse.csr_array(_word_rows(plain, subspace) + scipy.sparse.vstack(rows))


def error_rows(operators: Sequence[Polynomial], subspace: Subspace) -> scipy.sparse.csr_array:
    """A row for each operator, such that row · |vector| bounds the rounding of its functions' mean.

    Errors that are negligible beside the functions' ordinary values are left out, so most rows are
    empty.
    """
    rows = [scipy.sparse.csr_array((0, subspace.dim))]
    for operator in operators:
        risky = Polynomial(
            operator.sites, (t for t in operator.terms.items() if can_cancel(t[0][1]))
        )
        rows.append(_block_row(risky, subspace, partial(error_image, risky), is_bound=True))
    return scipy.sparse.csr_array(scipy.sparse.vstack(rows))


def _block_row(
    operator: Polynomial,
    subspace: Subspace,
    image: Callable[[KetSpace, np.ndarray], Image],
    is_bound: bool = False,
) -> Any:
    """The entry |ket⟩⟨bra| is read with ⟨bra|O|ket⟩, where ``image`` gives the columns of O."""
    if not operator.terms or not subspace.dim:
        return scipy.sparse.csr_array((1, subspace.dim))
    subspace.require(_ROW_BYTES * subspace.joint.size, "Reading a function of an operator")
    subspace, inward = into_blocks(subspace, operator.words)
    points, (joint, columns) = (
        subspace.points(np.arange(subspace.dim)),
        subspace.joint.of_sites(operator.sites),
    )
    others = np.delete(np.arange(subspace.joint.size), columns)
    read = np.flatnonzero(
        (points[:, others] == points[:, subspace.joint.mirror[others]]).all(axis=1)
    )
    space, points = ket_space(joint), points[read][:, columns]
    kets, which = distinct(points[:, space.columns])
    values = np.zeros(len(read), complex)
    for k, members in enumerate(groups(which // _KETS)):
        ends, matrix, _ = image(space, kets[k * _KETS : (k + 1) * _KETS])
        rows = find(points[members][:, space.bra_columns], ends)
        if len(members := members[rows >= 0]):
            (matrix := matrix.tocsr()).sum_duplicates()
            values[members] = matrix[rows[rows >= 0], which[members] % _KETS]
    kept = values != 0
    row = sparse(values[kept], 0 * read[kept], read[kept], (1, subspace.dim))
    return row @ (abs(inward) if is_bound else inward)


def _word_rows(operators: Sequence[Polynomial], subspace: Subspace) -> scipy.sparse.csr_array:
    for operator in operators:
        if len(operator.terms) > 1:
            check_cancellation(operator, subspace)
    joint = subspace.joint
    forms = joint.off_diagonality
    # Only the points that a path carries onto the diagonal are walked.
    wanted: dict[Vector, list[tuple[int, Path, complex]]] = defaultdict(list)
    for row, operator in enumerate(operators):
        for (_, word), value in traceable(operator, joint).terms.items():
            for path in joint.paths(word):
                start = joint.diagonal.origin - net_shift(path, joint.size)
                wanted[tuple((forms @ start).tolist())].append(
                    (row, path, value if value.imag else value.real)
                )
    strips, among = [], subspace.near(forms, np.array(list(wanted)))
    for _, points in subspace.batches(among) if wanted else ():
        found: Any = [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))]
        distances = [apply_form(form, points) for form in forms.tolist()]
        for key, paths in wanted.items():
            near = np.ones(len(points), bool)
            for distance, target in zip(distances, key, strict=True):
                near &= distance == target
            chosen = np.flatnonzero(near).astype(np.int32)
            starts = points.T[:, chosen].T
            for row, path, value in paths if len(chosen) else ():
                owner, ends, amplitude = walk(path, starts)
                weight = value * amplitude * joint.trace(ends)
                kept = weight != 0
                found.append(
                    (np.full(kept.sum(), row, np.int32), chosen[owner[kept]], weight[kept])
                )
        rows, columns, values = map(np.concatenate, zip(*found, strict=True))
        shape = len(operators), len(points)
        strips.append(scipy.sparse.csr_array((values, (rows, columns)), shape=shape))
    if not strips:
        return scipy.sparse.csr_array((len(operators), subspace.dim))
    found = strips[0] if len(strips) == 1 else scipy.sparse.hstack(strips, format="csr")
    if among is None:
        return found
    arrays = found.data, among[found.indices], found.indptr
    return scipy.sparse.csr_array(arrays, shape=(len(operators), subspace.dim))
