"""The last step of every solver: the warnings that its findings call for, and its ``info``."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from lfops.algebra.cancellation import high_part
from lfops.basis.cutoff import CutoffWatch, warn_of_change
from lfops.errors import CUTOFF_WEIGHT, ROUNDING_LIMIT, AccuracyWarning, warn
from lfops.krylov.base import EPS
from lfops.problem.bright_branch import warn_of_bright_branch
from lfops.problem.observables import Recorder, checked_mean
from lfops.problem.problem import Problem
from lfops.problem.watch import warn_of_lines
from lfops.runtime.info import Info
from lfops.states.state import State

USEFUL = 1e-3  # the largest relative error that is ever passed without a warning
_LEAST_DRIFT = 1e-11  # of the trace; summing a long vector can be off by this much


class Findings(NamedTuple):
    """What a solver saw that could make its result wrong."""

    watches: Sequence[CutoffWatch]
    """They have looked at every vector that the result rests on."""
    span: float = 0.0
    """∫ ‖L‖ dt over the longest evolution."""
    is_final: bool = False
    """Whether the result is about infinite times."""
    chance: float = 1.0
    """The probability that the result rests on, such as that of two photons."""
    drift: float = 0.0
    """The change of the trace that rounding does not explain."""
    unresolved: float | None = None
    """The error from a coefficient's unresolved peaks, if it was measured on the state."""
    recorder: Recorder | None = None
    """The means, if they were recorded."""
    change: float = 0.0
    """By how much the result has changed with higher cutoffs, if by too much."""
    doubts: Sequence[str] = ()
    """Sentences on what only this solver can know, each for an `AccuracyWarning`."""


def warn_of_span(span: float, tol: float) -> None:
    """Warn if rounding adds up over a long evolution. ``span`` is ∫ ‖L‖ dt."""
    if EPS * span > max(tol, ROUNDING_LIMIT):
        warn(
            f"the time span is {span:.1e} times the fastest time scale, so rounding can change the "
            f"state by {EPS * span:.1e}. Use a rotating frame, or steady_state for the "
            "long-time limit.",
            AccuracyWarning,
        )


def _cutoffs(problem: Problem, findings: Findings) -> dict[str, float]:
    """Warn of weight at a cutoff, and give the entry for ``.info``."""
    span, weights = math.inf if findings.is_final else findings.span, list[float]()
    # A trickle across the cutoff, kept up for long, could fill a branch beyond it.
    least = CUTOFF_WEIGHT / span if span else math.inf
    for watch in findings.watches[:1]:
        if hidden := [mode for mode, x in watch.weights.items() if least <= x <= CUTOFF_WEIGHT]:
            warn_of_bright_branch(problem.equation.polynomial, problem.subspace.joint, hidden)
    for watch in findings.watches:
        # What follows from a vector that was cut adds nothing to the first warning.
        if max(weights, default=0) <= CUTOFF_WEIGHT:
            weights += watch.report(findings.chance).values()
    if findings.change:
        warn_of_change(findings.change, findings.watches[0].rises)
    return {"cutoff_weight": max(weights)} if weights else {}


def report(problem: Problem, findings: Findings, **facts: object) -> Info:
    """Warn of cutoffs, normalisation, rounding and cancellation; and complete the facts."""
    tol = problem.tol
    if findings.drift > max(2 * tol, _LEAST_DRIFT):
        warn(
            f"the trace has drifted by {findings.drift:.1e}, with tol = {tol:.1e}", AccuracyWarning
        )
    warn_of_span(findings.span, tol)
    problem.equation.warn_of_peak(tol, findings.unresolved)
    warn_of_lines(findings.watches)
    cutoffs = _cutoffs(problem, findings)
    if findings.recorder is not None:
        findings.recorder.warn_of_cancellation()
        findings.recorder.warn_of_cutoffs()
    elif isinstance(problem.rho0, State):
        # What cancels or is cut in the state itself does so in what is derived from it too.
        for operator in problem.question.observables:
            if operator.recipes or high_part(operator):
                checked_mean(operator, problem.rho0)
    for doubt in findings.doubts:
        warn(doubt, AccuracyWarning)
    return Info(**{"basis": problem.equation.basis} | facts | cutoffs)
