"""The slowest eigenmodes of L, and its gap."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.basis.cutoff import CutoffWatch, limiting_modes
from lfops.basis.joint import build_joint_basis
from lfops.basis.subspace import Subspace
from lfops.errors import CUTOFF_WEIGHT, AccuracyWarning, ConvergenceError, warn
from lfops.kernels.threads import serial_blas
from lfops.krylov.base import EPS
from lfops.linear.resolvent import check_options
from lfops.linear.sector_operator import SectorOperator
from lfops.operators.expression import Operator
from lfops.operators.supervector import Supervector
from lfops.problem.bright_branch import warn_of_bright_branch
from lfops.problem.equation import Generator, MasterEquation
from lfops.problem.results import Gap, Spectrum
from lfops.problem.rotation import without_rotation
from lfops.problem.sectors import phase_symmetries
from lfops.problem.undamped import warn_if_only_slow
from lfops.runtime import checks
from lfops.runtime.info import Info
from lfops.runtime.parallel import check_executor
from lfops.solvers import foreign
from lfops.spectral.dense import dense_modes
from lfops.spectral.floquet import Period
from lfops.spectral.methods import sector_modes
from lfops.spectral.modes import Eigenmode, Query, snapped
from lfops.spectral.search import search
from lfops.spectral.transforms import Exhausted
from lfops.states.pieces import StoredVector
from lfops.states.state import from_piece

SectorNames = Sequence[int | Sequence[int]] | int | str | None


def _normalised(mode: Eigenmode) -> tuple[np.ndarray, np.ndarray]:
    x, y = mode.vectors()
    trace = mode.subspace.trace_of(x)
    largest = x[abs(x).argmax()]
    unit = trace if abs(trace) > 1e-6 and not mode.decays else largest / abs(largest)
    return x / unit, y * np.conj(unit)


def _chosen(sectors: SectorNames, charges: list[Operator]) -> np.ndarray | str | None:
    if sectors is None or (isinstance(sectors, str) and sectors == "all"):
        return sectors
    names = [] if isinstance(sectors, str) else [np.ravel(name) for name in np.atleast_1d(sectors)]  # type: ignore[arg-type]
    if not charges and all(not name.any() for name in names) and names:
        return np.zeros((1, 0), int)
    if not names or any(len(name) != len(charges) or name.dtype.kind not in "iu" for name in names):
        raise ValueError(
            f"sectors must be 'all' or a list with one integer in each entry for each of L's "
            f"charges {charges}; got {sectors!r}"
        )
    return np.array(names)


def _warn_of_errors(values: Any, errors: Any, query: Query, tol: float) -> float:
    """Refrequencies the largest absolute error."""
    sizes, errors = abs(np.real(values) if query.is_gap else np.asarray(values)), np.asarray(errors)
    if (worst := (errors[sizes > 0] / sizes[sizes > 0]).max(initial=0)) > tol:
        warn(
            f"an eigenvalue has a relative error of about {worst:.1e}, against tol = {tol:.1e}: L "
            "is too far from normal, or the rate too small beside the fastest one",
            AccuracyWarning,
        )
    return float(errors.max(initial=0))


@dataclass(frozen=True)
class _SectorSolver:
    equation: MasterEquation
    polynomial: Polynomial
    cycle: Period | None
    tol: float
    method: str
    memory: float | None

    def __call__(
        self, subspace: Subspace, query: Query, is_tiny: bool
    ) -> tuple[list[Eigenmode], int]:
        subspace.require(8 * 60, "The Arnoldi iteration")
        with serial_blas():
            if self.cycle is not None:
                before = self.cycle.applications
                return self.cycle.modes(subspace, query), self.cycle.applications - before
            matrix = SectorOperator(self.polynomial, subspace, self.method, self.memory)
            if is_tiny:
                return dense_modes(matrix, query), 0
            return sector_modes(
                matrix, query, self.equation.keeps_trace, self.tol
            ), matrix.applications


def _watch(
    equation: MasterEquation, cycle: Period | None, whole: Subspace, modes: Sequence[Eigenmode]
) -> dict[str, float]:
    """A mode's weight in the last Fock states is Σ |y x| there, which is how much they shift it."""
    support = None if equation.space is None else whole.support
    rises = limiting_modes(whole.joint, equation.words, support)
    watch = CutoffWatch(rises)
    for mode in modes if rises else ():
        x, y = mode.vectors()
        shares = abs(x * y) / max(1.0, float(abs(x) @ abs(y)))
        for site, rise in rises.items():
            edge = watch.edge(mode.subspace, site, site.cutoff - rise, entries=True)
            watch.weights[site] = max(watch.weights[site], float(shares[edge.entries].sum()))
        if cycle is not None:
            cycle.watch(watch, mode.subspace, x, size=1.0)
    quiet = [site for site, weight in watch.weights.items() if weight <= CUTOFF_WEIGHT]
    warn_of_bright_branch(equation.polynomial, whole.joint, quiet)
    return watch.report()


def _solve(
    L: Generator, query: Query, user: str, basis: str, tol: float, sectors: SectorNames,
    method: str, memory: float | None, period: float | None, breakpoints: Sequence[float],
    executor: Any,
) -> tuple[list[Eigenmode], list[Operator], np.ndarray, Info]:  # fmt: skip
    equation, tol = MasterEquation(L, basis), checks.tolerance(tol)
    check_options(method, memory)
    check_executor(executor)
    equation.require_sites()
    cycle = Period.of(equation, period, breakpoints, user)
    whole = equation.subspace or Subspace(build_joint_basis(equation.sites, equation.basis))
    polynomials, forms = phase_symmetries(whole.joint, equation.words)
    charges = [Operator(polynomial) for polynomial in polynomials]
    # Floquet exponents are defined only up to 2πi/T, so they are left in the user's frame.
    slow, frequencies = without_rotation(equation.polynomial, polynomials if cycle is None else [])
    solve = _SectorSolver(equation, slow, cycle, tol, method, memory)
    chosen, is_symmetric = (
        _chosen(sectors, charges),
        equation.space is None and equation.keeps_hermiticity,
    )
    try:
        modes, facts = search(
            whole, slow, forms, chosen, is_symmetric, query, solve, executor, frequencies
        )
    except Exhausted as failure:
        raise ConvergenceError(
            f"{user} did not converge: {failure}. Remove fast rotations by a change of frame, name "
            "the sectors, or lower N."
        ) from None
    if floor := facts.pop("undamped"):
        consequence = "a slower mode than those reported may exist"
        if cycle is None:
            warn_if_only_slow(slow, equation.basis, floor, consequence)
        else:
            cycle.warn_if_only_slow(consequence)
    facts |= _watch(equation, cycle, whole, modes)
    error = _warn_of_errors([m.value for m in modes], [m.error for m in modes], query, tol)
    return modes, charges, forms, Info(basis=equation.basis, error=error, **facts)


def _of_foreign(L: Any, query: Query, tol: float) -> Spectrum:
    A = foreign.Foreign(L)
    pairs = foreign.eigenpairs(A, query)
    errors = pairs.errors + 4 * EPS * A.scale
    values, decays = snapped(pairs.values, errors, A.scale)
    order = np.lexsort((-values.imag, -values.real.astype(np.float32)))
    order = order[decays[order] | (not query.is_gap)][: query.count]
    error = _warn_of_errors(values[order], errors[order], query, checks.tolerance(tol))
    right, left = pairs.right[order], pairs.left[order]
    quality = errors[order], pairs.residuals[order], np.linalg.norm(left, axis=1)
    sectors: list[tuple[int, ...]] = [()] * len(order)
    return Spectrum(
        values[order], *quality, [], sectors, list(right), list(left), A.info(error=error)
    )


def spectrum(
    L: Generator,
    k: int = 6,
    *,
    basis: str = "auto",
    tol: float = 1e-6,
    sectors: SectorNames = None,
    method: str = "gmres",
    memory: float | None = None,
    period: float | None = None,
    breakpoints: Sequence[float] = (),
    executor: Any = None,
) -> Spectrum:
    """The k eigenvalues of L with the largest real parts, over all charge sectors.

    They are those of the permutation-symmetric space, with their multiplicities; a space of fewer
    than k dimensions gives all it has. Arnoldi's method runs on exp(τL), so that a slow mode is
    found however fast it oscillates.

    Parameters
    ----------
    L
        A superoperator. Any other square `LinearOperator` or matrix gives plain vectors as modes.
    tol
        The relative error of an eigenvalue above which `AccuracyWarning` is given.
    sectors
        The charges to search, such as ``[0, 1]``; see `Spectrum`. By default a sector is skipped
        only on a bound or, in a huge problem, with `AccuracyWarning`. ``"all"`` assumes nothing.
    method, memory
        For the linear solves, as in `steady_state`.
    period, breakpoints
        For an L(t) of this period T: the Floquet exponents ln(μ)/T, with |Im| ≤ π/T.
    executor
        A `concurrent.futures` executor or Dask client, for the sectors.
    """
    query = Query(checks.integer(k, "k", least=1), -np.inf, is_gap=False)
    if foreign.is_foreign(L):
        foreign.refuse_options(
            spectrum, basis=basis, sectors=sectors, method=method, memory=memory, period=period,
            breakpoints=breakpoints, executor=executor,
        )  # fmt: skip
        return _of_foreign(L, query, tol)
    options = basis, tol, sectors, method, memory, period, breakpoints, executor
    found, charges, forms, info = _solve(L, query, "spectrum", *options)
    residuals, conditions = np.array([mode.quality() for mode in found]).T
    vectors = [(mode.subspace, *_normalised(mode)) for mode in found]
    return Spectrum(
        np.array([mode.value for mode in found], complex),
        np.array([mode.error for mode in found]),
        residuals,
        conditions,
        charges,
        [tuple((forms @ mode.point).tolist()) for mode in found],
        [
            from_piece(StoredVector(r, x), Info(basis=info.basis, dimension=r.dim))
            for r, x, _ in vectors
        ],
        [Supervector(subspace, y.conj()) for subspace, _, y in vectors],
        info,
    )


def gap(
    L: Generator,
    *,
    basis: str = "auto",
    tol: float = 1e-6,
    sectors: SectorNames = None,
    method: str = "gmres",
    memory: float | None = None,
    period: float | None = None,
    breakpoints: Sequence[float] = (),
    executor: Any = None,
) -> float:
    """The slowest non-zero decay rate, −Re λ, over all charge sectors; 0 if nothing decays.

    Modes that break the permutation symmetry can be slower still, but no symmetric state excites
    them. The arguments are those of `spectrum`. The float has an ``info`` attribute.
    """
    query = Query(1, -np.inf, is_gap=True)
    if foreign.is_foreign(L):
        foreign.refuse_options(
            gap, basis=basis, sectors=sectors, method=method, memory=memory, period=period,
            breakpoints=breakpoints, executor=executor,
        )  # fmt: skip
        result = _of_foreign(L, query, tol)
        values, info = result.eigenvalues, result.info
    else:
        options = basis, tol, sectors, method, memory, period, breakpoints, executor
        modes, _, forms, info = _solve(L, query, "gap", *options)
        values = np.array([mode.value for mode in modes])
        info = Info(**info, sector=tuple((forms @ modes[0].point).tolist()) if modes else None)
    if len(values) and values[0].real > 0:
        warn("L has a growing mode, so its gap is negative")
    return Gap(-values[0].real if len(values) else 0.0, info)
