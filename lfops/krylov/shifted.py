"""(z − A) x = b for many z from one Krylov basis, by the restarted full orthogonalisation method.

The residuals of all z are multiples of the basis' next vector, so one restart serves them all.
SciPy's solvers take one shift at a time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import schur

from lfops.krylov.arnoldi import Arnoldi
from lfops.krylov.base import EPS, TINY

CYCLE = 20
"""Products between restarts. More would cost more in orthogonalisation than they save."""
_PATIENCE = 8  # cycles over which the rate of convergence is measured; single ones are erratic


class Readings(NamedTuple):
    values: np.ndarray
    residuals: np.ndarray
    """With an allowance for rounding."""
    sample: np.ndarray | None
    """The whole solution at the point where it began largest, if it converged there."""


def _projected(H: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(z − H)⁻¹ e₁, as a row for each z."""
    T, Z = schur(H, output="complex")
    y = np.zeros((len(points), len(H)), complex)
    for k in reversed(range(len(H))):
        y[:, k] = (Z[0, k].conj() + y[:, k + 1 :] @ T[k, k + 1 :]) / (points - T[k, k])
    return y @ Z.T


def readings(
    apply: Callable[[np.ndarray], np.ndarray],
    row: np.ndarray,
    b: np.ndarray,
    points: np.ndarray,
    tol: float,
    most: float,
) -> Readings:
    """row · x for a unit vector b. Stops if ``most`` products will not do for half the points."""
    values, weights = np.zeros(len(points), complex), np.ones(len(points), complex)
    rounding, waiting = np.zeros(len(points)), np.arange(len(points))
    history, sample, chosen = [np.zeros(len(points))], np.zeros(len(b), complex), None
    # The residuals do not rely on orthogonality, unless the basis is taken to span everything.
    passes = 1 if len(b) > CYCLE else 2
    while len(waiting) and len(history) * CYCLE <= most:
        arnoldi = Arnoldi(apply, b, np.zeros((0, len(b)), b.dtype), CYCLE, passes)
        while arnoldi.grow():
            pass
        H = arnoldi.hessenberg
        with np.errstate(all="ignore"):
            y = weights[waiting, None] * _projected(H[:-1], points[waiting])
            sizes = np.linalg.norm(y, axis=1)
            values[waiting] += y @ (arnoldi.basis @ row)
            weights[waiting] = H[-1, -1] * y[:, -1]
            rounding[waiting] += EPS * abs(H).max() * sizes
            chosen = int(np.nan_to_num(sizes).argmax()) if chosen is None else chosen
            if chosen in waiting:
                sample += y[waiting.searchsorted(chosen)] @ arnoldi.basis
            history.append(np.log(abs(weights) + TINY))
        waiting = waiting[(abs(weights[waiting]) > tol / 2) & (rounding[waiting] < tol / 2)]
        b = arnoldi.next_vector.copy()
        if len(history) > _PATIENCE and len(waiting):
            rates = (history[-1 - _PATIENCE] - history[-1])[waiting] / (_PATIENCE * CYCLE)
            ends = history[-1][waiting] - rates * (most - len(history) * CYCLE)
            if np.median(ends) > np.log(tol):
                break
    residuals = np.nan_to_num(abs(weights) + rounding, nan=np.inf)
    return Readings(values, residuals, sample if residuals[chosen or 0] <= tol else None)
