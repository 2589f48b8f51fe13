"""x(t) = exp(tA) x₀ from the Krylov space of (s − A)⁻¹, where the cost does not grow with ‖A‖ t.

With (s − A)⁻¹ V = V K + k v e_mᵀ and H = s − K⁻¹, the approximation V y(t), y = exp(tH) e₁, has the
defect (s − A) v u(t), where u = k e_mᵀ K⁻¹ y. Integrating by parts removes A: where exp(tA) does
not grow, the error is at most |u(0)| + |u(t)| + ∫ (|u′| + s |u|). Inexact solves and the
rounding of K add terms in y′ and y″, which matter where the state still oscillates.
"""

import math
from collections.abc import Callable

import numpy as np

from lfops.integrators.exponential import ProjectedSolution
from lfops.integrators.step import Step
from lfops.krylov.arnoldi import Arnoldi
from lfops.krylov.base import EPS, norm
from lfops.krylov.dense import expm
from lfops.runtime.checks import ROUNDING

SHIFT = 10
"""s times the length of step that is aimed at."""
_PROBES = 32  # even times at which the error bound is sampled and the step may end
_REACH = 3  # times the length aimed at, that a step may have; a guess, which affects only speed


def _errors(
    H: np.ndarray, row: np.ndarray, shift: float, span: float, residual: float
) -> tuple[np.ndarray, ...]:
    """Evenly spaced times up to the span, and the bound on the error until each."""
    stride = span / _PROBES
    # Fast transients are sampled too, at times that double.
    doublings = max(0, math.ceil(math.log2(1 + abs(H).sum(axis=0).max() * stride)))
    propagator = expm(H * (stride / 2**doublings))
    path = [np.eye(len(H))[0]]
    for _ in range(doublings):
        path.append(propagator[:, 0])
        propagator = propagator @ propagator
    path.append(propagator[:, 0])
    for _ in range(_PROBES - 1):
        path.append(propagator @ path[-1])
    times = stride * np.append(2.0 ** np.arange(-doublings, 0), np.arange(1, _PROBES + 1))
    y = np.array(path)
    speeds = y @ H.T
    u, flaws = abs(y @ row), EPS * np.linalg.norm(speeds @ H.T, axis=1) / shift
    flaws += (residual + EPS) * np.linalg.norm(speeds, axis=1)
    # Derivatives, not differences: the samples need not resolve an oscillation.
    integrand = abs(speeds @ row) + shift * u + flaws
    areas = np.diff(times, prepend=0) * np.maximum(integrand[1:], integrand[:-1])
    bounds = np.cumsum(areas) + u[0] + np.maximum.accumulate(u)[1:]
    return times[doublings:], bounds[doublings:]


def rational_step(
    solve: Callable[[np.ndarray], tuple[np.ndarray, float]], shift: float, x: np.ndarray,
    start: float, stop: float, rate: float, size: int,
) -> Step | None:  # fmt: skip
    """The longest step of up to ``size`` solves with an error of ``rate`` in unit time, if any.

    ``solve`` applies (shift − A)⁻¹ to a unit vector, and gives the residual r too. Of the defect
    that this causes, r · shift · ‖x‖ is the caller's to count.
    """
    residuals = []

    def apply(b: np.ndarray) -> np.ndarray:
        y, residual = solve(b)
        residuals.append(residual)
        return y

    arnoldi, length = Arnoldi(apply, x, np.zeros((0, len(x))), size), norm(x)
    span, best = min(stop - start, _REACH * SHIFT / shift), None
    while arnoldi.grow():
        K = arnoldi.hessenberg
        with np.errstate(all="ignore"):
            inverse = np.linalg.pinv(K[:-1], rcond=0)
            H = shift * np.eye(len(inverse)) - inverse
            if not np.isfinite(H).all():
                break
            times, errors = _errors(H, K[-1] @ inverse, shift, span, max(residuals))
            errors *= length
        good = np.flatnonzero(errors <= rate * times)
        if len(good) and (best is None or times[good[-1]] > best[0]):
            best = float(times[good[-1]]), float(errors[good[-1]]), H
            if good[-1] == _PROBES - 1:
                break
    if best is None:
        return None
    duration, error, H = best
    end = stop if duration >= (stop - start) * (1 - ROUNDING) else start + duration
    return Step(
        end, arnoldi.basis[: len(H)], ProjectedSolution(H, start, np.full(len(H), length)), error
    )
