"""Whether two expressions are the same map, up to rounding in their coefficients."""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable

import numpy as np

from lfops.algebra.ordering import normal_form, on_shell, traced
from lfops.algebra.polynomial import Kind, Polynomial, Word, has_blocks, on_site, tidy
from lfops.algebra.sites import Emitters, Oscillator, Site
from lfops.runtime import memory
from lfops.runtime.checks import ROUNDING

_DEPENDENT = 1e-13  # of a diagonal's norm; a margin over what Gram-Schmidt leaves of a known one
_FOCK_BYTES = 48  # for each Fock state: a diagonal, and the temporaries that make it

Coordinates = dict[Word, list[tuple[Hashable, float]]]


def mode_diagonal(word: Word, cutoff: int) -> tuple[int, np.ndarray]:
    """A product of truncated a and a† as (k, d), where it maps |n⟩ to d[n] |n + k⟩."""
    memory.require(_FOCK_BYTES * cutoff, "Comparing operators on a mode", "Lower the cutoff.")
    n = np.arange(cutoff)
    squares, shift = np.ones(cutoff), 0
    for letter in reversed(word):
        step = letter.i - letter.j
        upper = n + shift + max(step, 0)
        squares *= np.where((upper > 0) & (upper < cutoff), upper, 0)
        shift += step
    return shift, np.sqrt(squares)


def _mode_coordinates(site: Oscillator, words: Iterable[Word]) -> Coordinates:
    """Each word in a basis of the few diagonals that occur, found by Gram-Schmidt."""
    bases: dict[int, list[np.ndarray]] = defaultdict(list)
    result: Coordinates = {}
    for word in sorted(words, key=len):
        shift, rest = mode_diagonal(word, site.cutoff)
        floor = _DEPENDENT * np.linalg.norm(rest)
        parts = np.zeros(len(bases[shift]))
        for _ in range(2):  # The second pass removes the rounding of the first.
            for k, unit in enumerate(bases[shift]):
                overlap = unit @ rest
                parts[k] += overlap
                rest = rest - overlap * unit
        if (norm := np.linalg.norm(rest)) > floor:
            bases[shift].append(rest / norm)
            parts = np.append(parts, norm)
        result[word] = [((shift, k), part) for k, part in enumerate(parts) if abs(part) > floor]
    return result


def _coordinates(site: Site, words: set[Word]) -> Coordinates:
    if isinstance(site, Oscillator):
        return _mode_coordinates(site, words)
    assert isinstance(site, Emitters)
    return {
        word: [
            (key, count * weight)
            for pairs, count in normal_form(word, site.M).items()
            for key, weight in on_shell(*pairs, site.N, site.M).items()
        ]
        for word in words
    }


def _commuting_parts(word: Word, site: Site) -> list[Word]:
    part = on_site(word, site)
    if isinstance(site, Emitters):
        return [part]
    return [tuple(x for x in part if x.kind == kind) for kind in (Kind.LEFT, Kind.RIGHT)]


def equal(a: Polynomial, b: Polynomial, only_traces: bool = False) -> bool:
    """Decide a = b on the shell of N particles and the truncated Fock spaces.

    With ``only_traces``, words that `traced` could not turn into operators count by their traces.
    """
    if a.terms == b.terms:
        return True
    difference = a - b
    sizes = {t: abs(a.terms.get(t, 0)) + abs(b.terms.get(t, 0)) for t in difference.terms}
    left = [t[1] for t, value in difference.terms.items() if abs(value) > ROUNDING * sizes[t]]
    if not left:
        return True
    if any(map(has_blocks, left)):
        return difference.recipes[0].agree(a, b, only_traces)
    difference = difference.split()[0] if difference.recipes else difference
    sites = difference.sites
    parts = {w: [_commuting_parts(w, site) for site in sites] for w in difference.words}
    tables = [
        _coordinates(site, {part for split in parts.values() for part in split[k]})
        for k, site in enumerate(sites)
    ]
    sums: dict[Hashable, complex] = defaultdict(complex)
    scales: dict[Hashable, float] = defaultdict(float)
    for (drives, word), value in difference.terms.items():
        factors = [t[part] for t, split in zip(tables, parts[word], strict=True) for part in split]
        for choice in itertools.product(*factors):
            key = drives, tuple(name for name, _ in choice)
            weight = math.prod(weight for _, weight in choice)
            sums[key] += value * weight
            scales[key] += sizes[drives, word] * abs(weight)
    return all(abs(value) <= ROUNDING * scales[key] for key, value in sums.items())


def is_hermitian(operator: Polynomial) -> bool:
    return equal(operator, operator.adjoint())


def keeps_hermiticity(superoperator: Polynomial) -> bool:
    return equal(superoperator, superoperator.mirrored())


def _without_frequencies(generator: Polynomial) -> Polynomial:
    """The generator less its exact commutators, beside which a rate could pass for rounding."""
    terms = dict(generator.terms)
    for (drives, word), value in generator.terms.items():
        if value.imag and all(x.kind == Kind.LEFT for x in word) and not has_blocks(word):
            twin = drives, tidy(x.adjoint().mirrored() for x in reversed(word))
            if word and terms.get(twin, 0j).imag == -value.imag:
                terms[drives, word], terms[twin] = value.real, terms[twin].real
    return Polynomial(generator.sites, terms.items())


def keeps_trace(generator: Polynomial) -> bool:
    """Whether Tr(Lρ) = 0 for every ρ."""
    generator = _without_frequencies(generator)
    # Gains are compared with losses, so that rounding is judged against the size of the rates.
    halves = [
        Polynomial(
            generator.sites,
            (
                (term, complex(max(sign * c.real, 0), max(sign * c.imag, 0)))
                for term, c in generator.terms.items()
            ),
        )
        for sign in (1, -1)
    ]
    return equal(traced(halves[0]), traced(halves[1]), only_traces=True)
