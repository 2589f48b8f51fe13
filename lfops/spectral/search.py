"""The slowest modes over many sectors."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lfops.basis.reduction import parity_parts
from lfops.basis.subspace import Subspace
from lfops.errors import AccuracyWarning, warn
from lfops.operators.lindblad_form import Lindbladian
from lfops.problem.coherence_loss import least_rates
from lfops.problem.problem import NoState, Problem
from lfops.problem.sectors import Sectors
from lfops.runtime.parallel import run_all
from lfops.runtime.progress import progress
from lfops.spectral.modes import Eigenmode, Query

_EXHAUSTIVE = 20_000_000  # unknowns; ruling out that many takes minutes
_QUIET_SHELLS = 3  # successive charges without a slower mode, before the rest may be skipped
_WAVE = 8  # sectors sent to an executor at once; each wave sharpens the cut for the next
_TINY = 25  # unknowns in a mean sector; below, setting each up costs more than solving it
_TOGETHER = 100_000  # unknowns; up to here such sectors are assembled as one matrix
_WORTH_BOUNDS = 3  # sectors; the discs cost about as much as setting up two
_NEUTRAL_TURN = 1.5
"""A gap usually has charge 1, so the neutral sector comes after that, and is quickly ruled out."""

Solver = Callable[[Subspace, Query, bool], tuple[list[Eigenmode], int, str]]
"""Gives modes, a count of applications and the method. The flag: many tiny sectors at once."""


def _is_negative(names: np.ndarray) -> np.ndarray:
    """Whether the first non-zero charge is."""
    padded = np.pad(names, ((0, 0), (0, 1)))
    return padded[np.arange(len(names)), (padded != 0).argmax(axis=1)] < 0


def _in_frame(query: Query, frequencies: np.ndarray, charges: np.ndarray) -> Query:
    """For a sector from which the rotation with its charges has been taken out."""
    if query.near is None:
        return query
    return replace(query, near=query.near + 1j * (frequencies @ charges))


def search(
    problem: Problem, query: Query, chosen: np.ndarray | str | None, solve: Solver, executor: Any
) -> tuple[list[Eigenmode], dict[str, Any]]:
    """The modes in the ``chosen`` sectors, or in all; and the entries for ``.info``."""
    whole, (_, named, polynomial, frequencies, mixes) = problem.subspace, problem.symmetries
    methods: set[str] = set()

    def keep(found: list[Eigenmode]) -> list[Eigenmode]:
        """The modes in the user's frame, after noting any undamped one that is unexplained."""
        facts["undamped"] = max([facts["undamped"], *(m.zero for m in found)])
        if not frequencies.any():
            return found
        return [replace(m, value=m.value - 1j * (frequencies @ (named @ m.point))) for m in found]

    is_chosen = isinstance(chosen, np.ndarray)
    # Opposite charges have conjugate spectra, so that half of them will do.
    is_symmetric = problem.equation.space is None and problem.equation.keeps_hermiticity
    is_symmetric &= len(named) > 0 and not is_chosen and problem.rho0 is NoState.ALL_SECTORS
    is_symmetric &= query.near is None or not query.near.imag
    half = whole.polytope.cut(named[:1], np.zeros(1)) if is_symmetric else whole.polytope
    sectors = Sectors(Subspace(whole.joint, half), polynomial.words, named)
    wanted = ~_is_negative(sectors.names) if is_symmetric else np.ones(len(sectors.names), bool)
    if isinstance(chosen, np.ndarray):
        matches = (sectors.names[:, None] == chosen).all(axis=2)
        if not matches.any(axis=0).all():
            raise ValueError(f"L has no sector {chosen[matches.any(axis=0).argmin()].tolist()}")
        wanted = matches.any(axis=1)
    facts: dict[str, Any] = {
        "dimension": 0,
        "applications": 0,
        "sectors_solved": 0,
        "sectors_bounded": 0,
        "assumed": None,
        "undamped": 0.0,
    }
    is_constant = not polynomial.depends_on_time
    has_one_frame = query.near is None or not frequencies.any()
    is_tiny = whole.estimate < min(_TOGETHER, _TINY * len(wanted))
    if is_constant and not is_chosen and has_one_frame and is_tiny:
        facts |= {"dimension": whole.dim, "sectors_solved": len(wanted)}
        return query.best(keep(solve(whole, query, True)[0])), facts | {"method": "dense"}
    bounds, is_bounded = np.full(len(wanted), np.inf), not is_constant
    if (
        isinstance(form := problem.equation.polynomial, Lindbladian)
        and problem.equation.is_lindblad
    ):
        bounds = query.best_score(-least_rates(form, whole.joint, mixes, sectors.names))
    shells = abs(sectors.names).sum(axis=1)
    turns = np.where(shells == 0, _NEUTRAL_TURN, shells) if query.is_gap else shells
    order = [k for k in np.lexsort((-bounds, turns)) if wanted[k]]
    modes: list[Eigenmode] = []
    last_useful, mean_size = 1, sectors.whole.estimate / len(wanted)
    with progress("spectrum, applications"):
        while order:
            cut = query.level([query.score(mode.value) for mode in modes])
            left = [k for k in order if bounds[k] >= cut]
            if not is_bounded and cut > -np.inf and len(left) >= _WORTH_BOUNDS:
                discs = query.best_score(sectors.bounds(polynomial, left))
                bounds[left], is_bounded = np.minimum(bounds[left], discs), True
                order.sort(key=lambda k: (turns[k], -bounds[k]))
            facts["sectors_bounded"] += int((bounds[order] < cut).sum())
            if not (order := [k for k in order if bounds[k] >= cut]):
                break
            is_quiet = shells[order[0]] > last_useful + _QUIET_SHELLS and cut > -np.inf
            if chosen is None and is_quiet and len(order) * mean_size > _EXHAUSTIVE:
                facts["assumed"] = (
                    f"decay rates keep rising with the charge beyond {shells[order[0]] - 1}, where "
                    f"{len(order)} sectors were not searched; sectors='all' searches them"
                )
                warn(f"it is assumed that {facts['assumed']}", AccuracyWarning)
                break
            size = 1 if executor is None else _WAVE
            wave = [
                (k, part)
                for k in order[:size]
                if (subspace := sectors.subspace(k))
                for part in parity_parts(subspace, polynomial.words)
            ]
            facts["sectors_solved"] += len({k for k, _ in wave})
            order, asked = order[size:], replace(query, cut=cut)
            jobs = [
                partial(solve, part, _in_frame(asked, frequencies, sectors.names[k]), False)
                for k, part in wave
            ]
            for (k, part), (found, applications, method) in zip(
                wave, run_all(jobs, executor, ""), strict=True
            ):
                found = keep(found)
                methods.add(method)
                if is_symmetric and shells[k]:
                    found += [mode.mirrored() for mode in found if not query.is_gap]
                modes = query.best(modes + found)
                if any(mode is other for mode in modes for other in found):
                    last_useful = max(last_useful, shells[k])
                facts["applications"] += applications
                facts["dimension"] += part.dim
    return modes, facts | {"method": " and ".join(sorted(methods))}
