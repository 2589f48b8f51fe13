"""Evidence that a sector has no mode above a cut, for much less than finding its slowest one.

A random vector is damped by a function of L that spares every such mode. An error in applying it
could hide a mode only by cancelling it, so loose tolerances will do.
"""

import math

import numpy as np

from lfops.errors import TooLargeError
from lfops.integrators.exponential import Exponential
from lfops.kernels.vectors import combine, overlaps
from lfops.krylov.base import noise
from lfops.linear.resolvent import Resolvent
from lfops.linear.sector_operator import SectorOperator
from lfops.spectral.iterative import MISSED

_WORTH_SOLVES = 100
"""The least ratio of ‖L‖ to the highest frequency above the cut."""
_THETA = 0.6
_PATIENCE = 40


def _reach(matrix: SectorOperator, cut: float) -> float:
    """The largest |λ| in the parts of Gershgorin's discs that lie above the cut, or more."""
    diagonal, radii = np.empty(matrix.dim, matrix.dtype), np.zeros(matrix.dim)
    for first, strip in matrix.kernel.strips(matrix.kernel.weights(matrix.dtype)):
        diagonal[first : first + strip.shape[0]] = strip.diagonal(first)
        radii += abs(strip).sum(axis=0)
    radii -= abs(diagonal)
    heights = np.sqrt((radii**2 - (cut - diagonal.real).clip(0) ** 2).clip(0)) + abs(diagonal.imag)
    right = (diagonal.real + radii).max()
    return math.hypot(heights[diagonal.real + radii >= cut].max(initial=0), max(right, -cut))


def _by_implicit_steps(matrix: SectorOperator, cut: float, locked: np.ndarray) -> bool:
    """Steps of the θ-method. In a rate equation, slow modes cannot oscillate fast: |λ|² is at most
    2 |cut| ‖L‖. The steps need not resolve more, and their number does not grow with N.
    """
    shift = max(_reach(matrix, cut), -10 * cut)
    if _WORTH_SOLVES * shift > matrix.scale:
        return False
    # Of the disc |λ| ≤ shift above the cut, the corners are damped most.
    corner = complex(cut, shift)
    spared = math.log(abs(shift / (shift - corner) / _THETA + 1 - 1 / _THETA))
    try:
        resolvent = Resolvent(matrix, shift, matrix.dtype)
    except TooLargeError:
        return False
    x, margins = noise(matrix.dim, matrix.dtype), [math.log(matrix.dim**0.5 / MISSED)]
    while margins[-1] > 0:
        combine(locked, -overlaps(locked, x), x, 1.0)
        y, _, converged = resolvent.solve(x, 1e-2)
        size = combine(y[None], np.array([-shift / _THETA]), x, 1 - 1 / _THETA)
        if not converged or (len(margins) > _PATIENCE and margins[-1] > margins[-10] - 0.5):
            return False
        if not size:
            break
        x /= size
        margins.append(margins[-1] + math.log(size) - spared)
    return True


def _by_evolution(
    matrix: SectorOperator, cut: float, locked: np.ndarray, most_applications: float
) -> bool:
    integrator = Exponential(matrix.apply, matrix.dim, matrix.dtype, matrix.scale, 24)
    x = noise(matrix.dim, matrix.dtype)
    times, margins, step_length = [0.0], [math.log(matrix.dim**0.5 / MISSED)], 10 / matrix.scale
    while margins[-1] > 0:
        t = times[-1]
        combine(locked, -overlaps(locked, x), x, 1.0)
        step = integrator.step(x, t, t + min(30 * step_length, -1 / cut), 1e-5 / step_length)
        if not (size := combine(step.basis, step.weights(step.end), x)):
            return True
        x /= size
        step_length = step.end - t
        times.append(step.end)
        margins.append(margins[-1] + math.log(size) - cut * step_length)
        recent = np.interp(step.end / 2, times, margins) - margins[-1]
        is_long = step.end * matrix.scale > 2e4 or step.end * cut < -3
        if (is_long and margins[-1] > 4 * recent) or matrix.applications > most_applications / 3:
            return False
    return True


def dies_out(
    matrix: SectorOperator, cut: float, locked: np.ndarray, most_applications: float
) -> bool:
    """Whether no mode but the ``locked`` ones lies above the cut. False means undecided."""
    locked = locked.astype(matrix.dtype)
    if matrix.preconditioners.rate_frequency is not None and _by_implicit_steps(
        matrix, cut, locked
    ):
        return True
    return _by_evolution(matrix, cut, locked, most_applications)
