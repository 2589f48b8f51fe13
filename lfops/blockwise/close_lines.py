"""Transitions that the secular approximation separates, although they would interfere."""

import math
from typing import NamedTuple

import numpy as np

from lfops.algebra.sites import Oscillator
from lfops.errors import AccuracyWarning, CutoffWarning, warn

TYPED = 1e-12  # of the energies: frequencies so close may differ only by the user's arithmetic
UNRESOLVED = 1e-3  # of a line's rate: a line that is as close, and TYPED, belongs to the same jump
_NEIGHBOURS = 12  # lines on each side that are compared; where more crowd, these show it as well
_OPPOSED = 0.1  # of the rate: emission and absorption are apart unless they are much closer still


class TransitionLines(NamedTuple):
    """Transitions with the frequencies ``omegas + tails``, and the jumps that they belong to."""

    omegas: np.ndarray
    tails: np.ndarray
    amplitudes: np.ndarray
    """The roots of their rates."""
    jumps: np.ndarray
    blocks: np.ndarray
    """Lines of different blocks never interfere."""


class Pairs(NamedTuple):
    """Pairs of lines, with their distances and the rates at which they would interfere."""

    first: np.ndarray
    second: np.ndarray
    gaps: np.ndarray
    rates: np.ndarray

    def chosen(self, which: np.ndarray) -> "Pairs":
        return Pairs(*(x[which] for x in self))


def neighbours(lines: TransitionLines) -> Pairs:
    """The pairs of lines that are near in frequency, in one block and in different jumps."""
    order = np.lexsort((lines.tails, lines.omegas, lines.blocks))
    steps = range(1, _NEIGHBOURS + 1)
    k = np.concatenate([order[:-step] for step in steps])
    l = np.concatenate([order[step:] for step in steps])
    is_split = (lines.blocks[k] == lines.blocks[l]) & (lines.jumps[k] != lines.jumps[l])
    return paired(lines, k[is_split], l[is_split])


def paired(lines: TransitionLines, k: np.ndarray, l: np.ndarray) -> Pairs:
    """The pairs of the lines k and l."""
    gaps = abs((lines.omegas[l] - lines.omegas[k]) + (lines.tails[l] - lines.tails[k]))
    is_alike = np.sign(lines.omegas[k]) == np.sign(lines.omegas[l])
    rates = lines.amplitudes[k] * lines.amplitudes[l] * np.where(is_alike, 1, _OPPOSED)
    return Pairs(k, l, gaps, rates)


def _enough(gaps: np.ndarray) -> str:
    """The argument that joins all these pairs, rounded up to one digit."""
    unit = 10.0 ** math.floor(math.log10(gaps.max()))
    return f"resolution={math.ceil(1.01 * gaps.max() / unit) * unit:.1g}"


class BathVerdict(NamedTuple):
    """A warning about a bath, with the widest gap that its advice closes."""

    message: str
    category: type[Warning]
    gap: float

    def warn(self) -> None:
        warn(self.message, self.category)


def of_close_lines(lines: TransitionLines, close: Pairs) -> BathVerdict | None:
    """For the pairs that are closer than their rates, if there are any."""
    if not len(close.gaps):
        return None
    k = (close.gaps / close.rates).argmin()
    rate = lines.amplitudes[close.first[k]] * lines.amplitudes[close.second[k]]
    message = (
        f"this bath separates transitions that are closer than their rates: near ω = "
        f"{lines.omegas[close.first[k]]:.6g}, two are {close.gaps[k]:.1e} apart at a rate of "
        f"{rate:.1e}. The secular approximation drops their interference; to keep it, pass "
        f"{_enough(close.gaps)} to bath."
    )
    return BathVerdict(message, AccuracyWarning, close.gaps.max())


def of_cut_lines(close: Pairs, mode: Oscillator) -> BathVerdict:
    """For pairs of which some are apart only because a mode is cut."""
    message = (
        f"the cutoff of {mode!r} shifts the energies of H, so that this bath separates transitions "
        f"that may be one; pass {_enough(close.gaps)} to bath"
    )
    return BathVerdict(message, CutoffWarning, close.gaps.max())
