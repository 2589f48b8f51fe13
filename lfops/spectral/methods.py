"""Which method finds the slowest modes of a sector."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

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
from lfops.spectral.balancing import Balanced, balanced, refitted
from lfops.spectral.dense import DENSE_LIMIT, dense_modes, exact_secular
from lfops.spectral.exclusion import dies_out, products_to_exclude
from lfops.spectral.floquet import floquet_modes
from lfops.spectral.iterative import Eigenpairs, as_modes, both_sides, locked_rows, two_sided
from lfops.spectral.modes import EIGENVALUE_NOISE, Eigenmode, Query
from lfops.spectral.poles import MOST_STEPS, TYPICAL_POLES, PoleSearch
from lfops.spectral.shift_invert import OFFSET, Inverse, ShiftInvert, factoring_cost, rate_ceiling
from lfops.spectral.transforms import Exhausted, ExponentialTransform, Transform
from lfops.spectral.unbalancing import unbalanced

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
_ILL_CONDITIONED = 1e3  # rounding floors; a smaller error of an eigenvalue is not the scaling's
_SECOND_TRY = 2e4  # products with a balanced L, after those that failed without; a guess
_MOST_SCALINGS = 4  # each can gain as many digits as the rough vectors have
_SLOW_LU = 0.5  # seconds; a guess, which affects only speed
_DENSE = "dense"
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
    matrix: SectorOperator, query: Query, locked: np.ndarray, products: float, drifts: bool = False
) -> list[Eigenmode]:
    """L ``drifts`` if it does not keep the trace, so that its largest Re λ can be far from zero."""
    most = matrix.applications + products
    if -np.inf < query.cut < 0 and dies_out(matrix, query.cut, locked, most):
        return []
    T = ExponentialTransform(Lightest(matrix), most)

    def adjoint() -> Transform:
        twin = ExponentialTransform(Lightest(matrix.twin), 2 * most, T.duration)
        return twin.centred() if drifts else twin

    return _two_sided(matrix, query, locked, T.centred() if drifts else T, adjoint)


def _by_inverse(
    matrix: SectorOperator, query: Query, locked: np.ndarray, frequency: float, can_grow: bool
) -> list[Eigenmode]:
    T = Inverse(matrix, frequency, rate_ceiling(matrix) if can_grow else 0.0)
    query = replace(query, is_gap=False) if can_grow else query
    return _two_sided(matrix, query, locked, T, T.adjoint)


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
    knows_trace = equation.keeps_trace and not isinstance(matrix, Balanced)
    task = matrix, query, locked_rows(matrix.subspace, query.is_gap and knows_trace)
    if query.near is not None:
        yield "shift-invert Arnoldi", partial(_by_shift_invert, *task)
        return
    frequency = matrix.preconditioners.rate_frequency
    has_steady_state = equation.keeps_trace and len(matrix.subspace.trace[0]) > 0
    if query.count == 1 and frequency is not None and not has_steady_state:
        yield _RESOLVENT, partial(_by_inverse, *task, frequency, not equation.is_lindblad)
    # With a dense fallback, the iteration may take about as long as that would: the rough cost
    # of diagonalising, over that of a product with its overhead. The constants are guesses.
    most = _SECOND_TRY if equation.keeps_trace and not knows_trace else _MOST_APPLICATIONS
    if matrix.dim <= DENSE_LIMIT:
        most = 1e-4 * matrix.dim**3 / (matrix.dim / 400 + 10)
    if equation.is_lindblad and knows_trace:
        # exp(τL) goes first where poles are costly, for as long as they would take.
        products = _pole_products(matrix, matrix.preconditioners.whole.rough_cost)
        is_mild = -np.inf < query.cut and products_to_exclude(matrix, -query.cut) < _MILD * products
        if is_mild or products > _LEAST_PRODUCTS:
            yield _EXPONENTIAL, partial(_by_exponential, *task, min(TYPICAL_POLES * products, most))
        if factoring_cost(matrix, np.dtype(complex).itemsize):
            yield "Arnoldi at poles along the axis", partial(_by_poles, matrix, query, products)
    yield _EXPONENTIAL, partial(_by_exponential, *task, most, not equation.keeps_trace)


class _Result(NamedTuple):
    """``form`` is L or a balanced L, and ``worst`` the mode that misses ``tol`` most, if any."""

    form: SectorOperator
    modes: list[Eigenmode]
    method: str
    worst: Eigenmode | None

    @property
    def miss(self) -> float:
        return self.worst.error if self.worst else 0.0


class _SectorSearch:
    """The search in one sector of a constant L, which goes on until a result meets ``tol``."""

    def __init__(
        self, matrix: SectorOperator, query: Query, problem: Problem, is_tiny: bool
    ) -> None:
        self._matrix, self._query, self._problem = matrix, query, problem
        self._results: list[_Result] = []
        self._is_small = is_tiny or _prefers_dense(matrix.dim, matrix.scale, query)
        self._is_small = self._is_small or bool(matrix.kernel.is_dense and exact_secular(matrix))

    def _meets_tol(self, form: SectorOperator, modes: list[Eigenmode], method: str) -> bool:
        """Notes the result."""
        query, tol = self._query, self._problem.tol
        size = abs if query.near is not None else lambda value: abs(value.real)
        wanted = query.best(modes) if method == _DENSE else modes
        poor = [mode for mode in wanted if mode.decays and mode.error > tol * size(mode.value)]
        worst = max(poor, key=lambda mode: mode.error, default=None)
        self._results.append(_Result(form, modes, method, worst))
        return not poor

    def _dense(self, form: SectorOperator) -> bool:
        if not self._is_small and form.dim > DENSE_LIMIT:
            return False
        return self._meets_tol(form, dense_modes(form, self._query), _DENSE)

    def _iterated(self, form: SectorOperator) -> bool:
        if self._is_small:
            return False
        per_point = _BYTES_PER_POINT + _BYTES_PER_MODE * self._query.count
        form.subspace.require(per_point, "The Arnoldi iteration")
        equation = self._problem.equation
        for name, attempt in _attempts(form, self._query, equation):
            try:
                modes = attempt()
            except (Exhausted, TooLargeError) as error:
                self._failure = error.with_traceback(None)
                continue
            if name == _RESOLVENT and not all(mode.decays for mode in modes):
                continue
            if self._meets_tol(form, modes, name):
                return True
            # exp(τL) loses the fewest digits of the iterations, but a better scaling gains more.
            if name == _EXPONENTIAL or isinstance(form, Balanced):
                break
        return False

    def _rescaled(self, solve: Callable[[SectorOperator], bool], form: SectorOperator) -> bool:
        """Each poor result shows how to scale the next."""
        for _ in range(_MOST_SCALINGS):
            is_done = solve(form)
            if form is not self._matrix:
                self._matrix.applications += form.all_applications
            if is_done or not self._results or (last := self._results[-1]).form is not form:
                return is_done
            assert last.worst is not None
            if (better := refitted(form, *last.worst.vectors())) is None:
                break
            form = better
        return False

    def _search(self) -> None:
        """L is balanced if it proves far from normal, and at once if it does not keep the trace.

        But the modes of a balanced L can need its LU, so where that is slow, L itself goes first.
        """
        matrix = self._matrix
        if self._problem.equation.keeps_trace or self._is_small:
            if self._iterated(matrix) or self._dense(matrix):
                return
            if self._results and self._results[-1].miss < _ILL_CONDITIONED * matrix.floor:
                return
            if (form := balanced(matrix)) and not self._rescaled(self._iterated, form):
                self._rescaled(self._dense, form)
            return
        is_slow = matrix.preconditioners.whole.rough_cost.factoring(_REAL) > _SLOW_LU
        if is_slow and self._rescaled(self._iterated, matrix):
            return
        if (form := balanced(matrix)) and self._rescaled(self._iterated, form):
            return
        if is_slow or not self._rescaled(self._iterated, matrix):
            self._rescaled(self._dense, form or matrix)

    def __call__(self) -> tuple[list[Eigenmode], str]:
        """Raises `Exhausted` if the sector is too large for all but iteration, and that fails."""
        self._search()
        if not self._results:
            raise self._failure
        form, modes, method, _ = min(reversed(self._results), key=lambda result: result.miss)
        if isinstance(form, Balanced):
            modes = [unbalanced(mode, form, self._problem.tol) for mode in modes]
        return modes, method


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
        modes, name = _SectorSearch(matrix, query, problem, is_tiny)()
        modes = [mode.turned(partial(gauge.phases, subspace)) for mode in modes]
        return modes, matrix.all_applications, name


def solve_foreign(A: ForeignOperator, query: Query) -> tuple[Eigenpairs, str]:
    with serial_blas():
        if _prefers_dense(A.dim, A.scale, query):
            units = np.eye(A.dim, dtype=A.dtype)
            return two_sided(A, units, units), _DENSE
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
