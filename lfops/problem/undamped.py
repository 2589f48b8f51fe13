"""Whether modes that seem not to decay may only be too slow for double precision."""

import math
from collections import defaultdict

from lfops.algebra.outline import outline
from lfops.algebra.polynomial import Kind, Letter, Polynomial, Word, has_blocks, on_site, ordinary
from lfops.algebra.sites import Emitters, Site
from lfops.errors import AccuracyWarning, warn
from lfops.problem.problem import Problem

_FLOQUET_ZERO = 1e-10  # in units of 1/period: a thousand times the error of the map over one


def _averaged(problem: Problem) -> Polynomial:
    """L without its rotation, and with each coefficient in time at its mean size."""
    polynomial, channels = problem.symmetries.polynomial, problem.equation.channels
    if problem.timeline is None or problem.period is None:
        return polynomial
    means = problem.timeline.areas / problem.period
    terms = ((word, c * means[channels.index(f)]) for (f, word), c in polynomial.terms.items())
    return Polynomial.of(polynomial.sites, terms)


def _lone_jumps(polynomial: Polynomial) -> set[tuple[int, bool, int, int]]:
    """(site, is local, p, q) for each σ_pq, J_pq or a that is a jump of its own."""
    partners: dict[object, set[object]] = defaultdict(set)
    for (_, word), value in polynomial.terms.items():
        kinds = [letter.kind for letter in word]
        left: object = tuple(x for x in word if x.kind == Kind.LEFT)
        right: object = tuple(x.mirrored() for x in word if x.kind == Kind.RIGHT)
        if has_blocks(word) and len(word) > 1 and max(kinds) > Kind.RIGHT:
            return set()
        if kinds == [Kind.CREATE, Kind.DESTROY] and word[0].site == word[1].site:
            (site, _, i, p), (_, _, j, q) = ordinary(word)
            left, right = (site, True, i, j), (site, True, p, q)
        elif Kind.CREATE in kinds:
            return set()
        if left and right:
            partners[left].add(right if value.real > 0 else None)
    lone = (jump for jump, others in partners.items() if others == {jump} and not has_blocks(jump))  # type: ignore[arg-type]
    return {
        (jump[0].site, False, jump[0].i, jump[0].j) if isinstance(jump[0], Letter) else jump  # type: ignore[index,misc]
        for jump in lone
        if len(jump) == 1 or not isinstance(jump[0], Letter)  # type: ignore[arg-type,index]
    }


def _is_drained(
    site: Site, jumps: set[tuple[int, bool, int, int]], words: list[Word], basis: str
) -> bool:
    """Whether the jumps alone lead every state of the site to one and the same, in each sector."""
    if not isinstance(site, Emitters):
        return (site.key, False, 0, 1) in jumps
    is_collective = not any(x.is_ladder for word in outline(words) for x in on_site(word, site))
    if site.M == 2 and is_collective and basis == "schur":  # There each total spin is a sector.
        return not jumps.isdisjoint([(site.key, False, 0, 1), (site.key, False, 1, 0)])
    steps = [(p, q) for key, is_local, p, q in jumps if key == site.key and is_local]
    for sink in range(site.M):
        found = {sink}
        while more := {q for p, q in steps if p in found} - found:
            found |= more
        if len(found) == site.M:
            return True
    return False


def relaxes_to_one_state(problem: Problem) -> bool:
    """True only if each conserved sector provably has one steady state and nothing else undamped.

    The support of a steady state is invariant under each jump. Where some jumps lead every vector
    to one basis state, all supports contain that state, so there cannot be two orthogonal ones.
    """
    polynomial, equation = _averaged(problem), problem.equation
    jumps = _lone_jumps(polynomial)
    return all(_is_drained(site, jumps, equation.words, equation.basis) for site in equation.sites)


def _weakest_rate(polynomial: Polynomial) -> float:
    """The slowest decay that one term could cause, directly or through a weak coupling."""
    rates, couplings = [], []
    for (_, word), value in polynomial.split()[0].terms.items():
        if len({letter.kind for letter in word}) > 1:
            rates.append(abs(value))
        elif any(letter.i != letter.j for letter in word) and value.imag:
            couplings.append(abs(value.imag))
    if not rates:
        return float("inf")
    # A level that decays at κ, and lies Δ away, drains one coupled to it by g at κ g² / (Δ² + κ²).
    coupling = min(couplings, default=float("inf"))
    detuning = max(abs(value.imag) for value in polynomial.terms.values())
    return min(rate * min(1, (coupling / math.hypot(detuning, rate)) ** 2) for rate in rates)


def warn_if_only_slow(problem: Problem, floor: float, consequence: str) -> None:
    """For a solver that has met more undamped modes than symmetry explains.

    ``floor`` is the rate that it cannot tell from zero.
    """
    unit = problem.units.rate
    floor = unit * floor if problem.period is None else _FLOQUET_ZERO / problem.period
    if relaxes_to_one_state(problem):
        reason = "L's jumps leave only one steady state, so a rate"
    elif (weakest := unit * _weakest_rate(_averaged(problem))) < floor:
        reason = f"L has terms that may act as slowly as {weakest:.0e}, so a rate"
    else:
        return
    warn(f"{reason} below {floor:.0e} may have been taken for zero: {consequence}", AccuracyWarning)
