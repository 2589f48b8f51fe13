"""Which method finds the slowest modes of a sector."""

from contextlib import nullcontext, suppress
from functools import partial

import numpy as np

from lfops.basis.subspace import Subspace
from lfops.kernels.threads import serial_blas
from lfops.krylov.base import norm
from lfops.linear.sector_operator import SectorOperator
from lfops.problem.foreign import ForeignOperator
from lfops.problem.problem import Problem
from lfops.spectral.dense import dense_modes
from lfops.spectral.exclusion import dies_out
from lfops.spectral.floquet import floquet_modes
from lfops.spectral.iterative import Eigenpairs, as_modes, both_sides, locked_rows, two_sided
from lfops.spectral.modes import EIGENVALUE_NOISE, Eigenmode, Query
from lfops.spectral.transforms import Exhausted, ExponentialTransform, Inverse, Transform

_SMALL = 350  # unknowns; up to here LAPACK is taken to beat Arnoldi, which affects only speed
_DENSE_LIMIT = 5000  # unknowns; a complex matrix takes 400 MB here, and the time grows as the cube
_MOST_APPLICATIONS = 3e6  # products with L in one sector; a guess at the user's patience
_BYTES_PER_POINT = 8 * 110  # 110 doubles: the bases of Arnoldi and of the propagator, and a margin
_BYTES_PER_MODE = 4 * 16  # for each point: two basis vectors, a right one and a left one, complex
_MANY_MODES = 12  # unknowns for each wanted mode; with fewer, Arnoldi would save little (a guess)
_SAFETY = 4  # on a rounding error that is sampled once; a margin


def _iterate(
    matrix: SectorOperator, query: Query, keeps_trace: bool, frequency: float | None
) -> list[Eigenmode]:
    subspace, twin = matrix.subspace, list[SectorOperator]()
    # With a dense fallback, the iteration may take about as long as that would: the rough cost
    # of diagonalising, over that of a product with its overhead. The constants are guesses.
    most = (
        1e-4 * matrix.dim**3 / (matrix.dim / 400 + 10)
        if matrix.dim <= _DENSE_LIMIT
        else _MOST_APPLICATIONS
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


def _prefers_dense(dim: int, scale: float, query: Query) -> bool:
    return dim <= max(_SMALL, min(_MANY_MODES * query.count, _DENSE_LIMIT)) or not scale


def _of_constant(
    matrix: SectorOperator, query: Query, keeps_trace: bool, tol: float
) -> tuple[list[Eigenmode], str]:
    """Raises `Exhausted` if the sector is too large for anything but iteration, and that fails."""
    if _prefers_dense(matrix.dim, matrix.scale, query):
        return dense_modes(matrix, query), "dense"
    matrix.subspace.require(
        _BYTES_PER_POINT + _BYTES_PER_MODE * query.count, "The Arnoldi iteration"
    )
    frequency, can_be_dense = matrix.preconditioners.rate_frequency, matrix.dim <= _DENSE_LIMIT
    if query.count == 1 and frequency is not None and not len(matrix.subspace.trace[0]):
        with suppress(Exhausted):  # The exponential needs no linear solves.
            modes = _iterate(matrix, query, keeps_trace, frequency)
            if all(mode.decays and mode.error <= tol * abs(mode.value.real) for mode in modes):
                return modes, "Arnoldi on the resolvent"
    with suppress(Exhausted) if can_be_dense else nullcontext():
        modes = _iterate(matrix, query, keeps_trace, None)
        is_poor = any(mode.decays and mode.error > tol * abs(mode.value.real) for mode in modes)
        if not (is_poor and can_be_dense):
            return modes, "Arnoldi on exp(τL)"
    return dense_modes(matrix, query), "dense"


def solve_sector(
    problem: Problem,
    method: str,
    memory: float | None,
    subspace: Subspace,
    query: Query,
    is_tiny: bool,
) -> tuple[list[Eigenmode], int, str]:
    """As `search.Solver`. ``method`` and ``memory`` are for the linear solves."""
    subspace.require(_BYTES_PER_POINT / 2, "The Arnoldi iteration")
    with serial_blas():
        if problem.period is not None:
            return *floquet_modes(problem, subspace, query), "Arnoldi on the map over a period"
        matrix = SectorOperator(problem.symmetries.polynomial, subspace, method, memory)
        if is_tiny:
            return dense_modes(matrix, query), 0, "dense"
        modes, name = _of_constant(matrix, query, problem.equation.keeps_trace, problem.tol)
        return modes, matrix.applications, name


def solve_foreign(A: ForeignOperator, query: Query) -> tuple[Eigenpairs, str]:
    with serial_blas():
        if _prefers_dense(A.dim, A.scale, query):
            units = np.eye(A.dim, dtype=A.dtype)
            return two_sided(A, units, units), "dense"
        try:
            twin = ForeignOperator(A.operator.H)
        except NotImplementedError:
            raise TypeError(
                "the error of an eigenvalue cannot be judged without L.rmatvec"
            ) from None
        T = ExponentialTransform(A, _MOST_APPLICATIONS)
        adjoint = partial(ExponentialTransform, twin, _MOST_APPLICATIONS)
        pairs = both_sides(T, lambda: adjoint(T.duration), A, query, np.zeros((0, A.dim)))
    assert pairs is not None
    return pairs, "Arnoldi on exp(τL)"
