"""The modes of a balanced matrix, in the user's scaling."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import scipy.linalg

from lfops.errors import AccuracyWarning, warn
from lfops.krylov.base import TINY, norm
from lfops.linear.lu import Solve
from lfops.spectral.balancing import Balanced
from lfops.spectral.modes import Eigenmode, VectorPair
from lfops.spectral.shift_invert import factoring_cost

_OFFSET = 1e-11  # of ‖L‖; keeps the factors regular, and each solve gains about as many digits
_RESIDUAL = 1e-2  # of tol ‖L‖; a vector's error is about its residual over the gap
_WORSE = 10  # times the balanced residual; a margin within which scaling has done no harm
_MOST_SOLVES = 40  # enough to cross the range of floating point
_LARGEST_LOG = 690  # of an entry of a left vector, which then stays finite


def _scaled(x: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, float]:
    """exp(logs) x as a unit vector, and ln of its norm."""
    top = (logs + np.log(abs(x).clip(TINY))).max()
    size = norm(x := x * np.exp(logs - top))
    return x / size, top + np.log(size)


def _is_spoilt(matrix: Balanced, value: complex, x: np.ndarray, tol: float) -> bool:
    """Whether scaling back leaves x with a residual that is too large, and larger than before."""
    residual = norm(matrix @ x - value * x) / norm(x)
    x = _scaled(x, matrix.logs)[0]
    return norm(matrix.plain @ x - value * x) > max(
        _RESIDUAL * tol * matrix.scale, _WORSE * residual
    )


def _polished(solve: Solve, x: np.ndarray, logs: np.ndarray, tol: float) -> np.ndarray:
    """By inverse iteration. Its rounding errors are local, so that the tails come out right."""
    for _ in range(_MOST_SOLVES):
        x, last = solve(x), x
        x *= np.vdot(last, last) / np.vdot(last, x)
        if norm(_scaled(x, logs)[0] - _scaled(last, logs)[0]) < tol:
            break
    return x


def unbalanced(mode: Eigenmode, matrix: Balanced, tol: float) -> Eigenmode:
    """A mode's largest entries can lie in the far tail of the balanced vector."""
    logs, value = matrix.logs, mode.value

    @cache
    def vectors() -> VectorPair:
        x, y = mode.vectors()
        if _is_spoilt(matrix, value, x, tol) or _is_spoilt(matrix.twin, value.conjugate(), y, tol):
            pole = (value if value.imag else value.real) + _OFFSET * matrix.scale
            if factoring_cost(matrix, np.result_type(pole, matrix.dtype).itemsize):
                solve = matrix.preconditioners.whole.factor(pole)
                x = _polished(solve, x, logs, tol)
                y = _polished(partial(solve, adjoint=True), y, -logs, tol)
                y /= np.vdot(x, y)
            else:
                warn(
                    "the modes may miss tol, though their eigenvalues are not affected: L is far "
                    "from normal, and too large to factor",
                    AccuracyWarning,
                )
        (x, right), (y, left) = _scaled(x, logs), _scaled(y, -logs)
        return x, y * np.exp(min(right + left, _LARGEST_LOG))

    def quality() -> tuple[float, float]:
        x, y = vectors()
        return norm(matrix.plain @ x - value * x), float(scipy.linalg.norm(y))

    return replace(mode, vectors=vectors, quality=quality)
