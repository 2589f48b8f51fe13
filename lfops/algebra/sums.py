"""Sums of coefficients in which what cancels is exactly zero.

The rounding error that a cancellation leaves would pose as a very slow process, and break a
conservation law. Real and imaginary parts are judged apart, so that a decay rate survives beside
an optical frequency.
"""

from collections.abc import Iterable
from typing import TypeVar

CANCELLED = 2e-15  # of the summed sizes; nine roundings, a margin for products of a few factors

Key = TypeVar("Key")


def collect(terms: Iterable[tuple[Key, complex]]) -> dict[Key, complex]:
    """The non-zero total of each key's values."""
    sums: dict[Key, complex] = {}
    sizes: dict[Key, complex] = {}
    for key, value in terms:
        if key in sums:
            before = sums[key]
            size = sizes.get(key) or complex(abs(before.real), abs(before.imag))
            sums[key], sizes[key] = before + value, size + complex(abs(value.real), abs(value.imag))
        else:
            sums[key] = complex(value)
    for key, size in sizes.items():
        real, imag = sums[key].real, sums[key].imag
        sums[key] = complex(
            0 if abs(real) < CANCELLED * size.real else real,
            0 if abs(imag) < CANCELLED * size.imag else imag,
        )
    return {key: value for key, value in sums.items() if value}


Inner = TypeVar("Inner")


def collect_by(terms: Iterable[tuple[Key, Inner, complex]]) -> dict[Key, dict[Inner, complex]]:
    """The same for pairs of keys, grouped by the first."""
    groups: dict[Key, dict[Inner, complex]] = {}
    for (outer, inner), value in collect(((a, b), value) for a, b, value in terms).items():
        groups.setdefault(outer, {})[inner] = value
    return groups
