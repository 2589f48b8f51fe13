"""row · (z − L)⁻¹ b for many z, from solves at a few of them."""

from collections.abc import Callable

import numpy as np

from lfops.errors import ConvergenceError
from lfops.krylov.base import EPS, norm
from lfops.linear.resolvent import Matrix, Resolvent

_MOST_VECTORS = 48
_NEAR_ZERO = 1e-7


def _triangle(matrices: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def _least_squares(R: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """min ‖b − (z − L) V y‖ at each z, where the columns of R are b, v₁, Lv₁, v₂, Lv₂, …"""
    systems = points[:, None, None] * R[:, 1::2] - R[:, 2::2]
    right = np.broadcast_to(R[:, :1], (len(points), len(R), 1))
    size = systems.shape[2]
    T = _triangle(np.concatenate([systems, right], axis=2))
    square = T[:, :size, :size] + np.eye(size) * (1e-3 * EPS * abs(R[:, 1:]).max())
    y = np.linalg.solve(square, T[:, :size, size:])
    return y[..., 0], np.linalg.norm(systems @ y - right, axis=(1, 2))


def scan(
    matrix: Matrix,
    row: np.ndarray,
    b: np.ndarray,
    points: np.ndarray,
    tol: float,
    steady_part: Callable[[np.ndarray], np.ndarray],
) -> tuple[np.ndarray, float]:
    """The values, and the largest relative residual.

    The solutions at the points where the residual is worst so far span a space in which the others
    are found by least squares. Each point's own residual decides when it is done. b must hold
    no steady state; ``steady_part`` finds what a solve near z = 0 adds of one, to be taken out.
    """
    values, size = np.zeros(len(points), complex), norm(b)
    if not size:
        return values, 0.0
    b, scale = b / size + 0j, matrix.scale or 1.0
    residuals, waiting, worst = np.ones(len(points)), np.arange(len(points)), 0.0
    basis = np.zeros((0, matrix.dim), complex)
    while len(waiting):
        if len(basis) in (0, min(_MOST_VECTORS, matrix.dim + 1)):
            basis, columns = basis[:0], [b]
        k = waiting[residuals[waiting].argmax()]
        x, residual, converged = Resolvent(matrix, points[k], complex).solve(-b, 1e-3 * tol)
        if not converged or residual > 1e-3:
            raise ConvergenceError(
                f"the resolvent did not converge at ω = {points[k].imag:g}: is there an undamped "
                "line at that frequency?"
            )
        if abs(points[k]) < _NEAR_ZERO * scale:
            x = x - steady_part(x)
        values[k], worst, waiting = row @ x, max(worst, residual), waiting[waiting != k]
        before = norm(x)
        for _ in range(2):
            x = x - (basis.conj() @ x) @ basis
        if norm(x) <= 1e-14 * before:
            basis = basis[:0]
            continue
        basis = np.vstack([basis, x / norm(x)])
        columns += [basis[-1], matrix @ basis[-1] / scale]
        R = _triangle(np.array(columns).T)
        for part in np.array_split(waiting, 1 + len(waiting) // 512) if len(waiting) else ():
            y, residuals[part] = _least_squares(R, points[part] / scale)
            values[part] = y @ (basis @ row) / scale
        worst = residuals[waiting][residuals[waiting] <= tol].max(initial=worst)
        waiting = waiting[~(residuals[waiting] <= tol)]
    return size * values, float(worst)
