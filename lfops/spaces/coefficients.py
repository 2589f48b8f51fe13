"""Weighted paths, and their complex weights split so that the kernels' tables stay real."""

from collections.abc import Iterator, Mapping
from typing import TypeVar

from lfops.algebra.polynomial import Polynomial
from lfops.spaces.frame import Frame
from lfops.spaces.moves import Path, backwards

Key = TypeVar("Key")
Weighted = tuple[int, Path, complex]
"""(index into the polynomial's channels, path, coefficient)."""


def weighted_paths(polynomial: Polynomial, frame: Frame, adjoint: bool) -> Iterator[Weighted]:
    """The polynomial in a frame, or the conjugate transpose of that matrix."""
    channels = polynomial.channels
    for (drives, word), value in polynomial.terms.items():
        for path in frame.paths(word):
            if adjoint:
                yield channels.index(drives), backwards(path), value.conjugate()
            else:
                yield channels.index(drives), path, value


def real_parts(terms: Mapping[Key, complex]) -> Iterator[tuple[complex, dict[Key, float]]]:
    """A complex combination as one or two real ones, each with its constant."""
    lead = max(terms.values(), key=abs)
    noise = 4e-16 if lead.real and lead.imag else 0
    for phase in (1, 1j):
        ratios = {key: value / (lead * phase) for key, value in terms.items()}
        part = {key: r.real for key, r in ratios.items() if abs(r.real) > noise * abs(r)}
        if part:
            yield lead * phase, part
