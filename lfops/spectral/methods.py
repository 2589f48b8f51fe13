"""The slowest modes of one sector, by whichever method suits it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lfops.basis.subspace import Subspace
from lfops.krylov.base import norm
from lfops.linear.sector_operator import SectorOperator
from lfops.spectral.dense import dense_modes
from lfops.spectral.exclusion import dies_out
from lfops.spectral.iterative import Eigenpairs, slow_subspace, two_sided
from lfops.spectral.modes import EIGENVALUE_NOISE, Eigenmode, Query, snapped, zero_rate
from lfops.spectral.transforms import Exhausted, ExponentialTransform, Inverse, Transform

SMALL = 350  # unknowns; up to here LAPACK is taken to beat Arnoldi, which affects only speed
DENSE_LIMIT = 5000  # unknowns; a complex matrix takes 400 MB here, and the time grows as the cube
MOST_APPLICATIONS = 3e6  # products with L in one sector; a guess at the user's patience
BYTES_PER_POINT = 8 * 110  # 110 doubles: the bases of Arnoldi and of the propagator, and a margin
_BYTES_PER_MODE = 4 * 16  # for each point: two basis vectors, a right one and a left one, complex
_MANY_MODES = 12  # unknowns for each wanted mode; with fewer, Arnoldi would save little (a guess)
_SAFETY = 4  # on a rounding error that is sampled once; a margin


def locked_rows(subspace: Subspace, is_deflated: bool) -> np.ndarray:
    """The trace, if its zero eigenvalue is to be left out: traceless vectors stay traceless."""
    indices, traces = subspace.trace if is_deflated else (np.zeros(0, int), np.zeros(0))
    rows = np.zeros((int(len(indices) > 0), subspace.dim))
    rows[:, indices] = traces / (norm(traces) or 1)
    return rows


def both_sides(
    T: Transform,
    adjoint: Callable[[], Transform],
    apply: Callable[[np.ndarray], np.ndarray],
    query: Query,
    locked: np.ndarray,
) -> Eigenpairs | None:
    right = slow_subspace(T, query, locked)
    if not len(right):
        return None
    count = query.count if query.is_gap else len(right)
    left = slow_subspace(adjoint(), Query(count, -np.inf, query.is_gap), locked)
    # Copies of one eigenvalue may have surfaced on one side only.
    if len(left) < len(right):
        left = slow_subspace(adjoint(), Query(len(right), -np.inf, False), locked)
    return two_sided(apply, right, left)


def as_modes(
    pairs: Eigenpairs,
    values: np.ndarray,
    errors: np.ndarray,
    scale: float,
    subspace: Subspace,
    locked: int,
) -> list[Eigenmode]:
    """``locked`` is the number of zero eigenvalues that were left out."""
    values, decays = snapped(values, errors, scale)
    is_surplus = (~decays).sum() + locked > min(1, len(subspace.trace[0]))
    zeros = zero_rate(errors, scale) * ~decays * is_surplus
    point = subspace.points(np.zeros(1, int))[0]
    return [
        Eigenmode(
            complex(values[k]), errors[k], decays[k], subspace, point,
            partial(tuple, (pairs.right[k], pairs.left[k])),  # type: ignore[arg-type]
            partial(tuple, (pairs.residuals[k], norm(pairs.left[k]))),  # type: ignore[arg-type]
            zeros[k],
        )
        for k in range(len(values))
    ]  # fmt: skip


def _iterate(
    matrix: SectorOperator, query: Query, keeps_trace: bool, frequency: float | None
) -> list[Eigenmode]:
    subspace, twin = matrix.subspace, list[SectorOperator]()
    # With a dense fallback, the iteration may take about as long as that would: the rough cost
    # of diagonalising, over that of a product with its overhead. The constants are guesses.
    most = (
        1e-4 * matrix.dim**3 / (matrix.dim / 400 + 10)
        if matrix.dim <= DENSE_LIMIT
        else MOST_APPLICATIONS
    )
    T = ExponentialTransform(matrix, most) if frequency is None else Inverse(matrix, frequency)

    def adjoint() -> Transform:
        twin.append(
            SectorOperator(matrix.polynomial, subspace, matrix.method, matrix.budget, adjoint=True)
        )
        if isinstance(T, ExponentialTransform):
            return ExponentialTransform(twin[-1], 2 * most, T.duration)
        return Inverse(twin[-1], -(frequency or 0))

    locked = locked_rows(subspace, query.is_gap and keeps_trace)
    if frequency is None and -np.inf < query.cut < 0 and dies_out(matrix, query.cut, locked, most):
        return []
    pairs = both_sides(T, adjoint, matrix.__matmul__, query, locked)
    matrix.applications += sum(other.applications for other in twin)
    if pairs is None:
        return []
    rounding = [norm(y * matrix.rounding(x)) for x, y in zip(pairs.right, pairs.left, strict=True)]
    errors = pairs.errors + _SAFETY * np.array(rounding) + EIGENVALUE_NOISE * matrix.scale
    return as_modes(pairs, pairs.values, errors, matrix.scale, subspace, len(locked))


def sector_modes(
    matrix: SectorOperator, query: Query, keeps_trace: bool, tol: float
) -> list[Eigenmode]:
    """Raises `Exhausted` if the sector is too large for anything but iteration, and that fails."""
    can_be_dense = matrix.dim <= DENSE_LIMIT
    if (
        matrix.dim <= SMALL
        or not matrix.scale
        or (can_be_dense and _MANY_MODES * query.count > matrix.dim)
    ):
        return dense_modes(matrix, query)
    matrix.subspace.require(
        BYTES_PER_POINT + _BYTES_PER_MODE * query.count, "The Arnoldi iteration"
    )
    frequency = matrix.preconditioners.rate_frequency
    if query.count == 1 and frequency is not None and not len(matrix.subspace.trace[0]):
        try:
            modes = _iterate(matrix, query, keeps_trace, frequency)
            if all(mode.decays and mode.error <= tol * abs(mode.value.real) for mode in modes):
                return modes
        except Exhausted:
            pass  # The propagator needs no linear solves.
    try:
        modes = _iterate(matrix, query, keeps_trace, None)
    except Exhausted:
        if not can_be_dense:
            raise
        return dense_modes(matrix, query)
    is_poor = any(mode.decays and mode.error > tol * abs(mode.value.real) for mode in modes)
    return dense_modes(matrix, query) if is_poor and can_be_dense else modes
