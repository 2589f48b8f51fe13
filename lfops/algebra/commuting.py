"""Polynomials in commuting variables, with coefficients that may depend on time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lfops.algebra.sums import Key, collect

Monomial = tuple[int, ...]
"""The indices of its variables, sorted, with repeats."""

Function = Mapping[tuple[int, Monomial], complex]
"""(channel, monomial) → coefficient. Channel 0 is constant in time."""

Terms = Iterator[tuple[tuple[int, Monomial], complex]]


def without(items: tuple[Key, ...], item: Key) -> tuple[Key, ...]:
    """The items, less one copy of this one."""
    at = items.index(item)
    return items[:at] + items[at + 1 :]


def inserted(items: tuple[Any, ...], item: Any) -> tuple[Any, ...]:
    """The items and one more, sorted."""
    return tuple(sorted((*items, item)))


def signed(value: complex, unit: str = "j") -> tuple[str, str]:
    """A coefficient as text: the sign and the rest."""
    if value.real and value.imag:
        return "+", f"({value.real:.6g}{value.imag:+.6g}{unit})"
    size = value.real or value.imag
    return "-" if size < 0 else "+", f"{abs(size):.6g}" + unit * bool(value.imag)


def times(f: Function, g: Function) -> Terms:
    """The terms of a product, of which at most one factor depends on time."""
    for (c, m), a in f.items():
        for (d, n), b in g.items():
            yield (c + d, tuple(sorted(m + n))), a * b


def product(factors: Iterable[Function]) -> Function:
    result: Function = {(0, ()): 1}
    for factor in factors:
        result = collect(times(result, factor))
    return result


def variable(k: int) -> Function:
    return {(0, (k,)): 1}


def derivative(f: Function, k: int) -> Function:
    return {
        (channel, without(m, k)): m.count(k) * value for (channel, m), value in f.items() if k in m
    }


def written(f: Function, names: Sequence[str]) -> str:
    terms = []
    for (channel, m), value in sorted(f.items(), key=lambda term: (len(term[0][1]), term[0])):
        size = "".join(signed(value)).removeprefix("+")
        terms.append(" ".join([size, *[f"f{channel}(t)"] * bool(channel), *(names[k] for k in m)]))
    return " + ".join(terms).replace("+ -", "- ") or "0"


class Table:
    """Several functions, evaluated together at many points."""

    def __init__(self, functions: Sequence[Function], channels: int) -> None:
        monomials = sorted({m for f in functions for _, m in f})
        column = {m: k for k, m in enumerate(monomials)}
        self._factors = np.full((max([1, *map(len, monomials)]), len(monomials)), -1)
        for k, m in enumerate(monomials):
            self._factors[: len(m), k] = m
        self._coefficients = np.zeros((len(functions), len(monomials), channels), complex)
        for row, f in zip(self._coefficients, functions, strict=True):
            for (channel, m), value in f.items():
                row[column[m], channel] = value

    def __call__(self, x: np.ndarray, drives: np.ndarray) -> np.ndarray:
        """x has a row for each variable, and the result a row for each function."""
        padded = np.concatenate([x, np.ones((1, *x.shape[1:]))])
        monomials = padded[self._factors[0]]
        for factor in self._factors[1:]:
            monomials *= padded[factor]
        return (self._coefficients @ drives) @ monomials


def jacobian(functions: Sequence[Function], size: int) -> list[Function]:
    """The derivatives of each function by each of ``size`` variables, row by row."""
    return [derivative(f, k) for f in functions for k in range(size)]
