"""row · (z − L)⁻¹ b for many z, from one Krylov basis or from solves at a few of them."""

from collections.abc import Callable

import numpy as np

from lfops.errors import ConvergenceError
from lfops.krylov.base import EPS, norm
from lfops.krylov.entrywise import envelope, significant
from lfops.krylov.shifted import FEWEST, readings
from lfops.linear.costs import product_time
from lfops.linear.resolvent import Resolvent
from lfops.linear.sector_operator import SectorOperator
from lfops.problem.report import USEFUL

_MOST_VECTORS = 48  # then the basis starts afresh, since least squares cost their cube
NEAR_ZERO = 1e-7  # of ‖L‖; nearer to z = 0, rounding adds a visible steady part
_SOLVE_SHARE = 1e-3  # of tol, so that combinations of the solutions can still meet it
_REGULARISATION = 1e-3 * EPS  # keeps a triangle invertible without changing any digit
_DEPENDENT = 50 * EPS  # of a solution; if no more is new in it, that is rounding
_BATCH = 512  # least-squares problems at once: some tens of megabytes
_NUDGE = 1e-10  # of ‖L‖: far above rounding, and far below any linewidth that can be resolved
_SMALL_READING = 1e-3  # of b's norm; below it, a residual's norm says too little about the value
_WATCHED = 0.1  # a tolerance whose share is enough for a solve that only shows a cutoff
_CORRECTIONS = 3  # each gains some ten digits
_TYPICAL_SOLVES = 20  # that a spectrum of a few lines takes
_COMPLEX = np.dtype(complex).itemsize
_MOST_PRODUCTS = 20_000  # as many as those solves take once they are iterative themselves


def _triangle(matrices: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def _least_squares(R: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """min ‖b − (z − L) V y‖ at each z, where the columns of R are b, v₁, Lv₁, v₂, Lv₂, …"""
    systems = points[:, None, None] * R[:, 1::2] - R[:, 2::2]
    right = np.broadcast_to(R[:, :1], (len(points), len(R), 1))
    size = systems.shape[2]
    T = _triangle(np.concatenate([systems, right], axis=2))
    square = T[:, :size, :size] + np.eye(size) * (_REGULARISATION * abs(R[:, 1:]).max())
    y = np.linalg.solve(square, T[:, :size, size:])
    return y[..., 0], np.linalg.norm(systems @ y - right, axis=(1, 2))


def _solved(
    matrix: SectorOperator, z: complex, omega: float, b: np.ndarray, tol: float, is_faint: bool
) -> tuple[np.ndarray, float]:
    """(z − L)⁻¹ b and its residual; if ``is_faint``, with each entry to its own digits."""
    is_near_zero = abs(z) < NEAR_ZERO * matrix.scale
    # A correction need not be free of steady parts, so the system must not be singular. Nor may
    # it be if the rounding of b has left it without a solution.
    for is_nudged in dict.fromkeys([is_near_zero and is_faint, is_near_zero]):
        resolvent = Resolvent(matrix, z + _NUDGE * matrix.scale * is_nudged, complex)
        x, residual, converged = resolvent.solve(-b, _SOLVE_SHARE * tol)
        if converged:
            break
    if not converged or residual > USEFUL:
        raise ConvergenceError(
            f"the resolvent did not converge at ω = {omega:g}: is there an undamped line at that "
            "frequency?"
        )
    for _ in range(_CORRECTIONS if is_faint else int(is_nudged)):
        r = significant(b + matrix @ x - z * x, abs(b) + matrix.sizes(x) + abs(z * x))
        if not (size := norm(r)):
            break
        x = x + size * resolvent.solve(-r / size, _SOLVE_SHARE * tol).x
    return x, residual


def _patience(matrix: SectorOperator) -> float:
    """Products that take about as long as the solves would."""
    solve = matrix.preconditioners.whole.rough_cost.factoring(_COMPLEX)
    return min(_TYPICAL_SOLVES * solve / product_time(matrix.dim, _COMPLEX), _MOST_PRODUCTS)


def scan(
    matrix: SectorOperator,
    row: np.ndarray,
    b: np.ndarray,
    points: np.ndarray,
    omegas: np.ndarray,
    tol: float,
    steady_part: Callable[[np.ndarray], np.ndarray],
    look: Callable[[np.ndarray], None] | None,
) -> tuple[np.ndarray, float]:
    """The values, and the largest relative residual. ``look`` is shown some full solutions.

    Where solves are costly, one basis of products with L is tried first. For the points that it
    leaves, as it does if L is stiff, the solutions where the residual is worst so far span a space
    in which the others are found by least squares. Each point's own residual decides when it is
    done. b must hold no steady state; ``steady_part`` finds what a solve near z = 0 adds of one.
    If the row reads only small entries, residuals are measured in units of the first solution.
    ``omegas`` are the user's names for the points.
    """
    values, size = np.zeros(len(points), complex), norm(b)
    if not size:
        return values, 0.0
    b, scale = b / size + 0j, matrix.scale or 1.0
    read = abs(row) @ abs(b) / (abs(row).max() or 1)
    is_faint, units = 0 < read < _SMALL_READING, None
    residuals, waiting, worst = np.ones(len(points)), np.arange(len(points)), 0.0
    if not is_faint and (most := _patience(matrix)) > FEWEST:
        is_real = matrix.dtype is float and not (b.imag.any() or row.imag.any())
        reader, start = (x.real.copy() if is_real else x + 0j for x in (row, b))
        sides = matrix.apply, matrix.twin.apply
        values, residuals = readings(*sides, reader, start, points, tol, most)
        if (is_done := residuals <= tol).any():
            worst, waiting = residuals[is_done].max(), waiting[~is_done]
            if look is not None:
                k = np.where(is_done, abs(values), -1).argmax()
                x = _solved(matrix, points[k], omegas[k], b, _WATCHED, False)[0]
                look(x - steady_part(x) if abs(points[k]) < NEAR_ZERO * scale else x)
        residuals = residuals.clip(max=1)
    basis = np.zeros((0, matrix.dim), complex)
    while len(waiting):
        k = waiting[residuals[waiting].argmax()]
        x, residual = _solved(matrix, points[k], omegas[k], b, tol, is_faint)
        if abs(points[k]) < NEAR_ZERO * scale:
            x = x - steady_part(x)
        if look is not None:
            look(x)
        values[k], worst, waiting = row @ x, max(worst, residual), waiting[waiting != k]
        if units is None:
            units = envelope(matrix.sizes, abs(b) + abs(x) / norm(x), read) if is_faint else 1.0
            units *= norm(b / units)
        if len(basis) in (0, min(_MOST_VECTORS, matrix.dim + 1)):
            basis, columns = basis[:0], [b / units]
        before = norm(x := x / units)
        for _ in range(2):
            x = x - (basis.conj() @ x) @ basis
        if norm(x) <= _DEPENDENT * before:
            basis = basis[:0]
            continue
        basis = np.vstack([basis, x / norm(x)])
        columns += [basis[-1], matrix @ (units * basis[-1]) / (units * scale)]
        R = _triangle(np.array(columns).T)
        for part in np.array_split(waiting, 1 + len(waiting) // _BATCH) if len(waiting) else ():
            y, residuals[part] = _least_squares(R, points[part] / scale)
            values[part] = y @ (basis @ (units * row)) / scale
        worst = residuals[waiting][residuals[waiting] <= tol].max(initial=worst)
        waiting = waiting[~(residuals[waiting] <= tol)]
    return size * values, float(worst)
