"""Peaks of the coefficients that floating point cannot resolve, judged by the state they meet.

A run pauses at each, since a singular term does no harm to a state on which it vanishes.
"""

import numpy as np

from lfops.assembly.matrices import build_kernel
from lfops.basis.subspace import Subspace
from lfops.evolution.events import applied_to
from lfops.problem.problem import Problem


def measures_peaks(problem: Problem) -> bool:
    """Whether there are peaks that could matter, and few enough to pause at each."""
    timeline = problem.timeline
    is_single = timeline is not None and not timeline.tiling.period
    return is_single and problem.equation.has_peak(problem.tol)


def peaks_between(problem: Problem, start: float, stop: float) -> dict[float, np.ndarray]:
    """The times at which to pause, each with the unresolved area of every coefficient."""
    peaks = problem.timeline.peaks if problem.timeline and measures_peaks(problem) else {}
    return {t: areas for t, areas in peaks.items() if start <= t < stop}


def peak_effect(problem: Problem, areas: np.ndarray, subspace: Subspace, x: np.ndarray) -> float:
    """The most that these areas can do to x, in trace norm."""
    equation, whole, x, effect = problem.equation, subspace.whole, subspace.expanded(x), 0.0
    for channel, area in zip(equation.channels, areas, strict=True):
        if area and (terms := equation.polynomial.channel(channel)).terms:
            effect += area * whole.trace_norm_bound(applied_to(build_kernel(terms, whole), x))
    return effect
