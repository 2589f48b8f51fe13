"""The parts A(ω) of a coupling as polynomials, where H has no interaction.

Then every J between one emitter's eigenstates, and every a about its displaced centre, has one
frequency. The bath is an ordinary Lindbladian, at any N and for every method.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from lfops.algebra.polynomial import Kind, Letter, Polynomial, ordinary
from lfops.algebra.sites import ensembles
from lfops.blockwise.close_lines import (
    TYPED,
    UNRESOLVED,
    TransitionLines,
)
from lfops.blockwise.davies import Coupling, rates_at
from lfops.blockwise.eigen import clusters
from lfops.krylov.base import EPS
from lfops.lattice.rows import groups
from lfops.runtime.checks import ROUNDING

_NOISE = 1e-14  # of the largest entry; a margin over the rounding of a change of basis
_COMMENSURATE = 16 * EPS  # of the energies: what rounding leaves between 0.1 + 0.2 and 0.3


class OneBody(NamedTuple):
    """The eigenstates of one emitter, with the energies offsets + values. A mode has 0 and ω."""

    offsets: np.ndarray
    values: np.ndarray
    vectors: np.ndarray
    centre: complex = 0
    """The ⟨a⟩ about which a mode turns."""


Spectra = dict[int, OneBody]
"""By the sites' keys."""

Frequency = tuple[float, ...]
"""Its terms, which are added exactly."""


def _diagonalised(h: np.ndarray, centre: complex) -> OneBody:
    """Coupled levels are taken from the lowest among them, so that a carrier costs no digits."""
    offsets, values, vectors = h.diagonal().real.copy(), np.zeros(len(h)), np.eye(len(h)) + 0j
    is_diagonal = np.count_nonzero(h) == np.count_nonzero(h.diagonal())
    for part in () if is_diagonal else groups(connected_components(h != 0, False)[1]):
        offsets[part], at = offsets[part].min(), np.ix_(part, part)
        values[part], vectors[at] = np.linalg.eigh(h[at] - np.diag(offsets[part]))
    return OneBody(offsets, values, vectors, centre)


def one_body(H: Polynomial) -> Spectra | None:
    """None unless H is a sum of J, of a†a, and of a and a† on modes that have a frequency."""
    matrices = {site.key: np.zeros((getattr(site, "M", 2),) * 2, complex) for site in H.sites}
    emitters, forces = {site.key for site in ensembles(H.sites)}, dict[int, complex]()
    for (_, word), value in H.terms.items():
        letters = ordinary(word)
        if len(letters) < len(word) or len({x.site for x in letters}) > 1:
            return None
        if not letters:
            continue
        key, steps = letters[0].site, sorted((x.i, x.j) for x in letters)
        if key in emitters and len(steps) == 1:
            matrices[key][steps[0]] += value
        elif key not in emitters and steps == [(0, 1), (1, 0)]:
            matrices[key][1, 1] += value
        elif len(steps) > 1:
            return None
        elif steps == [(1, 0)]:
            forces[key] = value
    if not all(matrices[key][1, 1] for key in forces):
        return None
    centres = {key: -force / matrices[key][1, 1].real for key, force in forces.items()}
    return {key: _diagonalised(h, centres.get(key, 0)) for key, h in matrices.items()}


def _cleaned(matrix: np.ndarray, size: float) -> np.ndarray:
    real, imag = (np.where(abs(x) > _NOISE * size, x, 0) for x in (matrix.real, matrix.imag))
    return np.asarray(real + 1j * imag)


def _pieces(A: np.ndarray, states: OneBody) -> Iterator[tuple[Frequency, np.ndarray]]:
    """(ω, matrix) for each element of A between eigenstates."""
    offsets, values, U, _ = states
    dressed = _cleaned(U.conj().T @ A @ U, float(abs(A).max()))
    for p, q in np.argwhere(dressed).tolist():
        omega = offsets[q], -offsets[p], values[q], -values[p]
        yield omega, dressed[p, q] * np.outer(U[:, p], U[:, q].conj())


def _collective(op: Polynomial, spectra: Spectra) -> Iterator[tuple[Frequency, Polynomial]]:
    def parts(letter: Any) -> Iterator[tuple[Frequency, Polynomial]]:
        states = spectra[letter.site]
        A = np.zeros_like(states.vectors)
        A[letter.i, letter.j] = 1
        centre = Polynomial.constant(states.centre.conjugate() if letter.i else states.centre)
        for omega, matrix in _pieces(A, states):
            entries = np.argwhere(matrix).tolist()
            words = (((Letter(letter.site, Kind.LEFT, p, q),), matrix[p, q]) for p, q in entries)
            yield omega, Polynomial.of(op.sites, words) - centre
        if states.centre:
            yield (), centre

    for (_, word), value in op.terms.items():
        for choice in itertools.product(*map(parts, word)):
            product = Polynomial.of(op.sites, [((), value)])
            for _, factor in choice:
                product = product @ factor
            yield sum((omega for omega, _ in choice), ()), product


def _amplitude(jump: Any) -> float:
    """About the matrix element for a single quantum, which √N emitters enhance if they share it."""
    if not isinstance(jump, Polynomial):
        return float(abs(jump).max())
    roots = {site.key: site.N**0.5 for site in ensembles(jump.sites)}
    terms = ((word, abs(c)) for (_, word), c in jump.terms.items() if word)
    return max(c * math.prod(roots.get(x.site, 1) for x in word) for word, c in terms)


def harmonic_jumps(
    spectra: Spectra, op: Coupling, spectrum: Any, resolution: float
) -> tuple[list[tuple[Any, float]], TransitionLines]:
    """Each jump, as a polynomial or as a local matrix, with its rate; and the lines in them."""
    found: list[tuple[Frequency, Any]]
    if isinstance(op, Polynomial):
        found = list(_collective(op, spectra))
    else:
        found = list(_pieces(op[1], spectra[op[0].key]))
    omegas = np.array([math.fsum(terms) for terms, _ in found])
    tails = np.array([math.fsum([*terms, -x]) for (terms, _), x in zip(found, omegas, strict=True)])
    carriers = {abs(x) for states in spectra.values() for x in states.offsets.tolist()} | {0.0}
    slack = ROUNDING * max(abs(states.values).max() for states in spectra.values())
    slack += _COMMENSURATE * max(carriers) * (len(carriers) > 2)
    is_zero = abs(omegas) <= slack
    omegas[is_zero] = tails[is_zero] = 0
    # Terms of one frequency may cancel, and the spectrum is then not asked for it.
    parts, firsts = [], []
    for members in groups(clusters(omegas, slack, tails=tails)) if found else ():
        if (part := _sum([(1.0, found[k][1]) for k in members], op)) is not None:
            parts.append(part)
            firsts.append(members[0])
    if not parts:
        return [], TransitionLines(*np.zeros((5, 0)))
    omegas, tails = omegas[firsts], tails[firsts]
    rates = rates_at(spectrum, omegas)
    amplitudes = np.sqrt(rates) * [_amplitude(part) for part in parts]
    slack = np.minimum(TYPED * max(carriers), UNRESOLVED * amplitudes**2).clip(resolution)
    jumps = clusters(omegas, slack, tails=tails)
    lines = TransitionLines(omegas, tails, amplitudes, jumps, 0 * jumps)
    made = [
        (_sum([((rates[k] / rate) ** 0.5, parts[k]) for k in members], op), rate)
        for members in groups(jumps)
        if (rate := float(rates[members].max()))
    ]
    return made, lines


def _sum(parts: list[tuple[float, Any]], op: Coupling) -> Any:
    """None if nothing is left but a number, which makes no jump."""
    if not isinstance(op, Polynomial):
        matrix = _cleaned(np.sum([c * part for c, part in parts], axis=0), float(abs(op[1]).max()))
        return matrix if matrix.any() else None
    terms = [(term, c * value) for c, part in parts for term, value in part.terms.items()]
    floor, total = _NOISE * max(abs(value) for _, value in terms), Polynomial(op.sites, terms)
    kept = [(term, value) for term, value in total.terms.items() if abs(value) > floor]
    return Polynomial(op.sites, kept) if any(word for (_, word), _ in kept) else None
