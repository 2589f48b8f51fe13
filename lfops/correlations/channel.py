"""The channel of L that is counted: which one the user means, and at what rate L has it."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from lfops.algebra.drives import Drives
from lfops.algebra.polynomial import Kind, Polynomial, Word, ordinary
from lfops.errors import AmbiguityWarning, warn
from lfops.operators.expression import LocalJump, Operator, operator_polynomial
from lfops.operators.lindblad import Rate, rate_polynomial, recycling
from lfops.operators.lindblad_form import (
    DressedJumps,
    Jump,
    Lindbladian,
    listed,
    named_channels,
    warn_of_shifted_index,
)
from lfops.problem.equation import MasterEquation
from lfops.runtime import checks

_EXCESS = 1e-9  # of a rate; two rates that differ by more do not do so through rounding
_MOST_TIMES = 512  # at which rates in time are compared; each takes a small diagonalisation


class Channel(NamedTuple):
    """The clicks are those of 𝒥ρ = rate · AρA†."""

    jump: Operator | LocalJump
    rate: Polynomial | None
    """None if it has still to be found from the terms of L."""
    listed_rate: Polynomial | None
    """The rate that ``L.jumps`` has for this jump, if it has one."""

    @property
    def click(self) -> Polynomial:
        """𝒥, at the rate 1 while none is known."""
        return recycling(self.jump) if self.rate is None else recycling(self.jump) @ self.rate


def named_channel(equation: MasterEquation, name: Jump | int, rate: Rate | None) -> Channel:
    """The channel that a counting function's ``jump`` and ``rate`` stand for."""
    form = equation.polynomial
    given = form.jumps if isinstance(form, Lindbladian) else ()
    pairs = listed(given)
    if not isinstance(name, LocalJump | DressedJumps):
        operator_polynomial(name, "jump")
    found = [pairs[k] for k in named_channels(name, [jump for jump, _ in pairs])]
    warn_of_shifted_index(name, given)
    if not found and not checks.is_number(name):  # L.jumps leaves out those with a rate of zero.
        found = [(given[k][0], 0.0) for k in named_channels(name, [jump for jump, _ in given])]
    jump = found[0][0] if found else name
    if not isinstance(jump, Operator | LocalJump):
        raise TypeError("the jumps of a bath can be counted only by monte_carlo")
    if others := [site for site in recycling(jump).sites if site not in equation.sites]:
        raise ValueError(f"the jump acts on {others[0]!r}, which L does not mention")
    own = sum((rate_polynomial(x) for _, x in found), Polynomial(())) if found else None
    if rate is None:
        return Channel(jump, own, own)
    return Channel(
        jump, rate_polynomial(rate if callable(rate) else checks.positive(rate, "rate")), own
    )


def _sides(word: Word) -> tuple[Hashable, Hashable] | None:
    """What a term Aρ B† has as A and as B, or None for a term of another form."""
    kinds = {letter.kind for letter in word}
    if kinds == {Kind.LEFT, Kind.RIGHT}:
        left = tuple(x for x in word if x.kind == Kind.LEFT)
        return left, tuple(x.mirrored() for x in word if x.kind == Kind.RIGHT)
    if kinds == {Kind.CREATE, Kind.DESTROY}:
        letters = ordinary(word)
        return tuple((x.site, x.i) for x in letters), tuple((x.site, x.j) for x in letters)
    return None


def _rate_matrices(
    maps: Sequence[Polynomial], channels: Sequence[Drives], samples: np.ndarray
) -> np.ndarray:
    """[map, time, A, B]: the coefficient of AρB†, for the operators that the last map leads to.

    A map is completely positive if these matrices are positive.
    """
    entries = [
        (k, channels.index(f), *sides, c)
        for k, terms in enumerate(maps)
        for (f, word), c in terms.terms.items()
        if (sides := _sides(word))
    ]
    partners = defaultdict(set)
    for _, _, a, b, _ in entries:
        partners[a].add(b)
    keys, new = dict[Hashable, int](), {a for k, _, a, _, _ in entries if k == len(maps) - 1}
    while new:
        keys |= {key: len(keys) + k for k, key in enumerate(sorted(new, key=repr))}
        new = set().union(*(partners[key] for key in new)) - keys.keys()
    found = np.zeros((len(maps), len(samples), len(keys), len(keys)), complex)
    for k, f, a, b, c in entries:
        if a in keys:
            found[k, :, keys[a], keys[b]] += c * samples[:, f]
    return found


def _largest_share(whole: np.ndarray, part: np.ndarray) -> float:
    """The largest r for which ``whole`` − r · ``part`` is positive, which may be infinite."""
    if not part.any():
        return np.inf
    # In units of each operator's own rate, so that a weak channel is judged beside itself.
    sizes = np.sqrt(abs(whole.diagonal()) + abs(part.diagonal()) * ~whole.diagonal().astype(bool))
    units = np.outer(*[np.where(sizes, sizes, 1)] * 2)
    rates, vectors = np.linalg.eigh(whole / units)
    part = vectors.conj().T @ (part / units) @ vectors
    is_there = rates > checks.ROUNDING
    if part.diagonal()[~is_there].real.sum() > _EXCESS * part.trace().real:
        return 0.0
    roots = np.sqrt(rates[is_there])
    return 1 / np.linalg.eigvalsh(part[is_there][:, is_there] / np.outer(roots, roots))[-1]


def _shares(equation: MasterEquation, click: Polynomial, samples: np.ndarray) -> np.ndarray:
    """At each time at which the click is not zero, how many times L holds it."""
    matrices = _rate_matrices([equation.polynomial, click], equation.channels, samples)
    shares = np.array([_largest_share(*pair) for pair in zip(*matrices, strict=True)])
    return shares[np.isfinite(shares)]


def _telling(samples: np.ndarray) -> np.ndarray:
    """Few samples of the coefficients: evenly spaced ones, and the extremes of their ratios."""
    sizes = abs(samples)
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(sizes[:, :, None] / sizes[:, None, :])
    even = np.linspace(0, len(samples) - 1, _MOST_TIMES).astype(int)
    return samples[np.union1d(even, ratios.argmax(axis=0))]


def _has_own_factor(jump: Operator | LocalJump) -> bool:
    """Whether it is neither a bare operator, such as J or a + b, nor a normalised mixture."""
    terms = ((_sides(word), c) for (_, word), c in recycling(jump).terms.items())
    squares = [c.real for sides, c in terms if sides and sides[0] == sides[1]]
    return all(abs(size - 1) > _EXCESS for size in (max(squares), sum(squares)))


def checked_factor(equation: MasterEquation, channel: Channel, samples: np.ndarray) -> float:
    """What ``channel.click`` is to be multiplied by: the rate in L, if none was known, and else 1.

    L less the clicks must have no negative rate. ``samples`` are those of the coefficients.
    """
    jump, rate, listed_rate = channel
    if rate is not None and listed_rate is not None:
        spare = listed_rate - rate.scaled(1 - _EXCESS)
        values = (c * samples[:, equation.channels.index(f)] for (f, _), c in spare.terms.items())
        if (sum(values, np.zeros(len(samples))).real >= 0).all():
            return 1.0
    shares = _shares(equation, channel.click, _telling(samples))
    if not len(shares):
        return 1.0
    if rate is None and shares.min() > 0:
        if shares.max() > (1 + _EXCESS) * shares.min():
            raise ValueError(
                f"L holds the channel of {jump!r:.60} at a rate that varies; pass that function as "
                "rate=, or the index of the jump in L.jumps"
            )
        if shares.min() < 1 + _EXCESS or not _has_own_factor(jump):
            return float(shares.min())
        warn(
            f"the factor in the jump {jump!r:.60} is taken as the root of its rate, which counts "
            f"{1 / shares.min():.3g} of that channel of L. Pass rate=1 if you mean that, or the "
            "jump without its factor.",
            AmbiguityWarning,
        )
    elif rate is None and isinstance(equation.polynomial, Lindbladian):
        jumps = [own for own, _ in listed(equation.polynomial.jumps)]
        raise ValueError(
            f"{jump!r:.80} is none of the jumps of L, {jumps!r:.300}, nor a mixture of them; you "
            "can also give its index in that list"
        )
    elif shares.min() < 1 - _EXCESS:
        warn(
            f"L does not seem to hold the channel of {jump!r:.60} at this rate, but only "
            f"{shares.min():.3g} of it, so these are not the statistics of any clicks; pass the "
            "jump as it was given to L, and leave out rate= or lower it"
        )
    return 1.0
