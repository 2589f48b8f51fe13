"""Which method finds the slowest modes of a sector."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lfops.basis.subspace import Subspace
from lfops.errors import TooLargeError
from lfops.kernels.threads import serial_blas
from lfops.krylov.base import norm
from lfops.linear.costs import Cost, product_time
from lfops.linear.sector_operator import Gauge, Lightest, SectorOperator
from lfops.problem.equation import MasterEquation
from lfops.problem.foreign import ForeignOperator
from lfops.problem.problem import Problem
from lfops.spectral.dense import DENSE_LIMIT, dense_modes, exact_secular
from lfops.spectral.exclusion import dies_out, products_to_exclude
from lfops.spectral.floquet import floquet_modes
from lfops.spectral.iterative import Eigenpairs, as_modes, both_sides, locked_rows, two_sided
from lfops.spectral.modes import EIGENVALUE_NOISE, Eigenmode, Query
from lfops.spectral.poles import MOST_STEPS, TYPICAL_POLES, PoleSearch
from lfops.spectral.shift_invert import OFFSET, Inverse, ShiftInvert, factoring_cost
from lfops.spectral.transforms import Exhausted, ExponentialTransform, Transform

_SMALL = 220  # unknowns; about where Arnoldi was measured to overtake LAPACK
_MOST_APPLICATIONS = 3e6  # products with L in one sector; a guess at the user's patience
_BYTES_PER_POINT = 8 * 110  # 110 doubles: the bases of Arnoldi and of the propagator, and a margin
_BYTES_PER_MODE = 4 * 16  # for each point: two basis vectors, a right one and a left one, complex
_MANY_MODES = 12  # unknowns for each wanted mode; with fewer, Arnoldi would save little (a guess)
_LEAST_PRODUCTS = 8000  # that exp(τL) usually needs; a trial with fewer would be wasted
_MILD = 12  # poles; ruling a sector out by evolution usually takes a quarter of its estimate
_ORTHOGONALISING = 6  # products that take as long as orthogonalising a vector at a pole
_REAL = np.dtype(float).itemsize
_SAFETY = 4  # on a rounding error that is sampled once; a margin
_EXPONENTIAL, _RESOLVENT = "Arnoldi on exp(τL)", "Arnoldi on the resolvent"


def _modes(matrix: SectorOperator, pairs: Eigenpairs | None, locked: int) -> list[Eigenmode]:
    if pairs is None:
        return []
    rounding = [norm(y * matrix.rounding(x)) for x, y in zip(pairs.right, pairs.left, strict=True)]
    errors = pairs.errors + _SAFETY * np.array(rounding) + EIGENVALUE_NOISE * matrix.scale
    return as_modes(pairs, pairs.values, errors, matrix.scale, matrix.subspace, locked)


def _two_sided(
    matrix: SectorOperator,
    query: Query,
    locked: np.ndarray,
    T: Transform,
    adjoint: Callable[[], Transform],
) -> list[Eigenmode]:
    return _modes(matrix, both_sides(T, adjoint, matrix.__matmul__, query, locked), len(locked))


def _by_exponential(
    matrix: SectorOperator, query: Query, locked: np.ndarray, products: float
) -> list[Eigenmode]:
    most = matrix.applications + products
    if -np.inf < query.cut < 0 and dies_out(matrix, query.cut, locked, most):
        return []
    T = ExponentialTransform(Lightest(matrix), most)

    def adjoint() -> Transform:
        return ExponentialTransform(Lightest(matrix.twin), 2 * most, T.duration)

    return _two_sided(matrix, query, locked, T, adjoint)


def _by_inverse(
    matrix: SectorOperator, query: Query, locked: np.ndarray, frequency: float
) -> list[Eigenmode]:
    return _two_sided(matrix, query, locked, T := Inverse(matrix, frequency), T.adjoint)


def _by_poles(matrix: SectorOperator, query: Query, products: float) -> list[Eigenmode]:
    locked = locked_rows(matrix.subspace, is_deflated=True)
    pairs = PoleSearch(matrix, query, locked, products)()
    return _modes(matrix, pairs, len(locked) * query.is_gap)


def _by_shift_invert(matrix: SectorOperator, query: Query, locked: np.ndarray) -> list[Eigenmode]:
    assert query.near is not None
    offset = OFFSET * matrix.scale
    T = ShiftInvert(matrix, query.near + offset, 2 * offset)
    return _two_sided(matrix, query, locked, T, T.adjoint)


def _pole_products(matrix: SectorOperator, cost: Cost) -> float:
    """The products with L that take as long as one pole."""
    itemsize = np.dtype(matrix.dtype).itemsize
    step = cost.solving(itemsize) + _ORTHOGONALISING * product_time(matrix.dim, itemsize)
    return (cost.factoring(itemsize) + MOST_STEPS * step) / product_time(matrix.dim, _REAL)


def _prefers_dense(dim: int, scale: float, query: Query) -> bool:
    return dim <= max(_SMALL, min(_MANY_MODES * query.count, DENSE_LIMIT)) or not scale


def _attempts(
    matrix: SectorOperator, query: Query, equation: MasterEquation
) -> Iterator[tuple[str, Callable[[], list[Eigenmode]]]]:
    """The iterative methods that apply, in the order in which to try them."""
    task = matrix, query, locked_rows(matrix.subspace, query.is_gap and equation.keeps_trace)
    if query.near is not None:
        yield "shift-invert Arnoldi", partial(_by_shift_invert, *task)
        return
    frequency = matrix.preconditioners.rate_frequency
    if query.count == 1 and frequency is not None and not len(matrix.subspace.trace[0]):
        yield _RESOLVENT, partial(_by_inverse, *task, frequency)
    # With a dense fallback, the iteration may take about as long as that would: the rough cost
    # of diagonalising, over that of a product with its overhead. The constants are guesses.
    most = _MOST_APPLICATIONS
    if matrix.dim <= DENSE_LIMIT:
        most = 1e-4 * matrix.dim**3 / (matrix.dim / 400 + 10)
    if equation.is_lindblad:
        # exp(τL) goes first where poles are costly, for as long as they would take.
        products = _pole_products(matrix, matrix.preconditioners.whole.rough_cost)
        is_mild = -np.inf < query.cut and products_to_exclude(matrix, -query.cut) < _MILD * products
        if is_mild or products > _LEAST_PRODUCTS:
            yield _EXPONENTIAL, partial(_by_exponential, *task, min(TYPICAL_POLES * products, most))
        if factoring_cost(matrix, np.dtype(complex).itemsize):
            yield "Arnoldi at poles along the axis", partial(_by_poles, matrix, query, products)
    yield _EXPONENTIAL, partial(_by_exponential, *task, most)


def _of_constant(
    matrix: SectorOperator, query: Query, equation: MasterEquation, tol: float
) -> tuple[list[Eigenmode], str]:
    """Raises `Exhausted` if the sector is too large for anything but iteration, and that fails."""
    if _prefers_dense(matrix.dim, matrix.scale, query) or (
        matrix.kernel.is_dense and exact_secular(matrix)
    ):
        return dense_modes(matrix, query), "dense"
    matrix.subspace.require(
        _BYTES_PER_POINT + _BYTES_PER_MODE * query.count, "The Arnoldi iteration"
    )
    poor: tuple[list[Eigenmode], str] | None = None
    for name, attempt in _attempts(matrix, query, equation):
        try:
            modes = attempt()
        except (Exhausted, TooLargeError) as error:
            failure = error.with_traceback(None)
            continue
        if name == _RESOLVENT and not all(mode.decays for mode in modes):
            continue
        sizes = [abs(mode.value if query.near is not None else mode.value.real) for mode in modes]
        if not any(m.decays and m.error > tol * size for m, size in zip(modes, sizes, strict=True)):
            return modes, name
        poor = modes, name
        if name == _EXPONENTIAL:  # It loses the fewest digits of the iterations.
            break
    if matrix.dim <= DENSE_LIMIT:
        return dense_modes(matrix, query), "dense"
    if poor is None:
        raise failure
    return poor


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
            return floquet_modes(problem, subspace, query)
        gauge = Gauge.of(problem.symmetries.polynomial, subspace.joint)
        matrix = SectorOperator(gauge.polynomial, subspace, method, memory)
        if is_tiny:
            modes, name = dense_modes(matrix, query), "dense"
        else:
            modes, name = _of_constant(matrix, query, problem.equation, problem.tol)
        modes = [mode.turned(partial(gauge.phases, subspace)) for mode in modes]
        return modes, matrix.all_applications, name


def solve_foreign(A: ForeignOperator, query: Query) -> tuple[Eigenpairs, str]:
    with serial_blas():
        if _prefers_dense(A.dim, A.scale, query):
            units = np.eye(A.dim, dtype=A.dtype)
            return two_sided(A, units, units), "dense"
        try:
            # SciPy makes an adjoint even without rmatvec, and its products then fail obscurely.
            A.operator.rmatvec(np.zeros(A.dim, A.dtype))
        except NotImplementedError:
            raise TypeError(
                "the error of an eigenvalue cannot be judged without L.rmatvec"
            ) from None
        twin = ForeignOperator(A.operator.H)
        T = ExponentialTransform(A, _MOST_APPLICATIONS)
        adjoint = partial(ExponentialTransform, twin, _MOST_APPLICATIONS)
        pairs = both_sides(T, lambda: adjoint(T.duration), A, query, np.zeros((0, A.dim)))
    assert pairs is not None
    return pairs, _EXPONENTIAL
