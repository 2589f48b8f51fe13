"""The slowest eigenmodes of L, and its gap."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lfops.errors import AccuracyWarning, ConvergenceError, warn
from lfops.evolution.monodromy import watch_period
from lfops.linear.resolvent import check_options
from lfops.operators.expression import Operator
from lfops.operators.supervector import Supervector
from lfops.problem.basis_choice import basis_for
from lfops.problem.equation import Generator
from lfops.problem.foreign import Foreign, ForeignOperator, is_foreign, refuse_options
from lfops.problem.problem import (
    PASS_PERIOD,
    NoState,
    Problem,
    prepare,
    stationary,
    suggesting_a_state,
)
from lfops.problem.report import Findings, report
from lfops.problem.results import Gap, Spectrum
from lfops.problem.sectors import Sectors
from lfops.problem.undamped import warn_if_only_slow
from lfops.problem.watch import Watch
from lfops.runtime import checks
from lfops.runtime.info import Info
from lfops.runtime.parallel import check_executor
from lfops.spectral.methods import solve_foreign, solve_sector
from lfops.spectral.modes import EIGENVALUE_NOISE, Eigenmode, Query, snapped
from lfops.spectral.search import search
from lfops.spectral.transforms import Exhausted
from lfops.states.pieces import StoredVector
from lfops.states.state import State, from_piece

SectorNames = Sequence[int | Sequence[int]] | int | str | None
_HAS_TRACE = 1e-6  # of a unit vector; a smaller trace could be rounding, and is not divided by


def spectrum(
    L: Generator | Foreign,
    k: int = 6,
    near: complex | None = None,
    rho0: State | None = None,
    *,
    basis: str = "auto",
    tol: float = 1e-6,
    sectors: SectorNames = None,
    method: str = "gmres",
    memory: float | None = None,
    period: float | None = None,
    breakpoints: ArrayLike = (),
    executor: Executor | Any = None,
) -> Spectrum:
    """The k slowest modes, L X = λ X: those with the largest Re λ, over all charge sectors.

    They are those of the permutation-symmetric space, with their multiplicities; a space of fewer
    than k dimensions gives all it has. A slow mode is found however fast it oscillates.

    Parameters
    ----------
    L
        A superoperator. Any other square `LinearOperator` or matrix gives plain vectors as modes.
    k, basis
        The number of modes; and the basis, as in `evolve`.
    near
        A complex number z. The result is then the k eigenvalues closest to z, nearest first, with
        no claim about the others. For a stiff L that is far quicker.
    rho0
        Search only the space that this state reaches, which is that of ``L.restrict(rho0)``.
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

    Returns
    -------
    Spectrum
        The ``eigenvalues`` with their ``errors``, and the right and left eigenmodes.

    Raises
    ------
    ValueError
        If L depends on time and no ``period`` is given, or the sectors do not match its charges.
    ConvergenceError
        If the modes were not found, or slower ones could not be ruled out.
    TooLargeError
        If a sector does not fit in memory. A result that may miss ``tol`` gives `AccuracyWarning`,
        and weight at a cutoff `CutoffWarning`.

    Examples
    --------
    >>> atoms = lf.Ensemble(5, ("g", "e"))
    >>> L = lf.liouvillian(3 * atoms.J("e", "e"), [atoms.local("g", "e")])
    >>> print(lf.spectrum(L, 3).eigenvalues.round(6))
    [ 0. +0.j -0.5+3.j -0.5-3.j]
    >>> print(lf.spectrum(L, 1, near=-1 + 5.9j).eigenvalues.round(6))
    [-1.+6.j]
    """
    point = None if near is None else complex(checks.number(near, "near"))
    query = Query(checks.integer(k, "k", least=1), -np.inf, False, point)
    if is_foreign(L):
        refuse_options(spectrum, locals())
        return _of_foreign(L, query, rho0, tol)
    if near is not None and period is not None:
        raise ValueError("near= needs a constant L; ask for the slowest Floquet modes instead")
    problem = _prepared(L, rho0, basis, tol, period, breakpoints, "spectrum")
    with suggesting_a_state(rho0):
        found, info = _solve(problem, query, sectors, method, memory, executor)
    residuals, conditions = np.array([mode.quality() for mode in found]).T
    residuals *= problem.units.rate
    vectors = [(mode.subspace, *_normalised(mode)) for mode in found]
    return Spectrum(
        np.array([mode.value for mode in found], complex),
        np.array([mode.error for mode in found]),
        residuals,
        conditions,
        [Operator(charge) for charge in problem.symmetries.charges],
        [_sector(problem, mode) for mode in found],
        [
            from_piece(StoredVector(s, x), Info(basis=info.basis, dimension=s.dim))
            for s, x, _ in vectors
        ],
        [Supervector(subspace, y.conj()) for subspace, _, y in vectors],
        info,
    )


def gap(
    L: Generator | Foreign,
    rho0: State | None = None,
    *,
    basis: str = "auto",
    tol: float = 1e-6,
    sectors: SectorNames = None,
    method: str = "gmres",
    memory: float | None = None,
    period: float | None = None,
    breakpoints: ArrayLike = (),
    executor: Executor | Any = None,
) -> Gap:
    """The slowest non-zero decay rate, −Re λ, over all charge sectors; 0 if nothing decays.

    Modes that break the permutation symmetry can be slower still, but no symmetric state excites
    them.

    Parameters
    ----------
    L, rho0, basis, tol, sectors, method, memory, period, breakpoints, executor
        As in `spectrum`.

    Returns
    -------
    Gap
        A float. Its ``info`` has the ``method``, and the ``sector`` of the slowest mode.

    Raises
    ------
    ValueError, ConvergenceError, TooLargeError
        As for `spectrum`.

    Examples
    --------
    >>> atoms = lf.Ensemble(5, ("g", "e"))
    >>> rate = lf.gap(lf.liouvillian(jumps=[atoms.local("g", "e"), (atoms.local("e", "g"), 2)]))
    >>> print(round(rate, 6), rate.info.method)
    1.5 dense
    """
    query = Query(1, -np.inf, is_gap=True)
    if is_foreign(L):
        refuse_options(gap, locals())
        result = _of_foreign(L, query, rho0, tol)
        values, info = list(result.eigenvalues), result.info
    else:
        problem = _prepared(L, rho0, basis, tol, period, breakpoints, "gap")
        with suggesting_a_state(rho0):
            modes, info = _solve(problem, query, sectors, method, memory, executor)
        values = [mode.value for mode in modes]
        info = Info(**info, sector=_sector(problem, modes[0]) if modes else None)
    if values and values[0].real > 0:
        warn("L has a growing mode, so its gap is negative")
    return Gap(-values[0].real if values else 0.0, info)


def _prepared(
    L: Any,
    rho0: State | None,
    basis: str,
    tol: float,
    period: float | None,
    breakpoints: ArrayLike,
    user: str,
) -> Problem:
    basis = basis_for(L, basis, tol, solves=True)
    problem = prepare(L, NoState.ALL_SECTORS if rho0 is None else rho0, basis, tol)
    if rho0 is not None and problem.equation.space is not None:
        raise ValueError("L is already restricted to a space; pass either that or rho0, not both")
    return stationary(problem, user, period, breakpoints, PASS_PERIOD)


def _solve(
    problem: Problem,
    query: Query,
    sectors: SectorNames,
    method: str,
    memory: float | None,
    executor: Any,
) -> tuple[list[Eigenmode], Info]:
    check_options(method, memory)
    check_executor(executor)
    chosen = _chosen(sectors, [Operator(charge) for charge in problem.symmetries.charges])
    unit, solve = problem.units.rate, partial(solve_sector, problem, method, memory)
    query = query if query.near is None else replace(query, near=query.near / unit)
    try:
        with problem.watching_baths():
            modes, facts = search(problem, query, chosen, solve, executor)
            watch = _watched(problem, modes)
            _watch_baths(problem, watch, chosen)
    except Exhausted as failure:
        raise ConvergenceError(
            f"{'gap' if query.is_gap else 'spectrum'} did not converge: {failure}. "
            f"{_advice(problem, query, chosen)}"
        ) from None
    if floor := facts.pop("undamped"):
        warn_if_only_slow(problem, floor, "a slower mode than those reported may exist")
    modes = [replace(mode, value=unit * mode.value, error=unit * mode.error) for mode in modes]
    error = _warn_of_errors([m.value for m in modes], [m.error for m in modes], query, problem.tol)
    return modes, report(problem, Findings([watch], is_final=True), error=error, **facts)


def _advice(problem: Problem, query: Query, chosen: np.ndarray | str | None) -> str:
    """The remedies that apply, and that the call has not used yet."""
    is_constant, terms = problem.period is None, problem.symmetries.polynomial.terms
    is_whole = problem.rho0 is NoState.ALL_SECTORS and problem.equation.space is None
    remedies = {
        "remove fast rotations by a change of frame": any(value.imag for value in terms.values()),
        "name the sectors": problem.symmetries.charges and not isinstance(chosen, np.ndarray),
        "pass rho0 to search only what it reaches": is_whole,
        "ask for fewer modes": query.count > 1,
        "say where to look with near=": is_constant and not query.is_gap and query.near is None,
    }
    *others, last = *(text for text, applies in remedies.items() if applies), "lower N"
    return f"You could {', '.join(others)}{', or ' * bool(others)}{last}."


def _sector(problem: Problem, mode: Eigenmode) -> tuple[int, ...]:
    return tuple((problem.symmetries.forms @ mode.point).tolist())


def _watched(problem: Problem, modes: Sequence[Eigenmode]) -> Watch:
    """A mode's weight in the last Fock states is Σ |y x| there, which is how much they shift it."""
    watch = problem.watch()
    for mode in modes if watch.weights else ():
        x, y = mode.vectors()
        shares = abs(x * y) / max(1.0, float(abs(x) @ abs(y)))
        for site, rise in watch.rises.items():
            edge = watch.edge(mode.subspace, site, site.cutoff - rise, entries=True)
            watch.weights[site] = max(watch.weights[site], float(shares[edge.entries].sum()))
        watch_period(problem, watch, mode.subspace, x, size=1.0)
    return watch


def _watch_baths(problem: Problem, watch: Watch, chosen: np.ndarray | str | None) -> None:
    """Every level counts: if close lines interfered, any other mode could be the slowest."""
    if not watch.lines.baths or not isinstance(chosen, np.ndarray):
        watch.lines.look_everywhere(problem.subspace)
        return
    _, named, polynomial, *_ = problem.symmetries
    sectors = Sectors(problem.subspace, polynomial.words, named)
    for k in np.flatnonzero((sectors.names[:, None] == chosen).all(axis=2).any(axis=1)).tolist():
        if subspace := sectors.subspace(k):
            watch.lines.look_everywhere(subspace)


def _normalised(mode: Eigenmode) -> tuple[np.ndarray, np.ndarray]:
    x, y = mode.vectors()
    trace = mode.subspace.trace_of(x)
    largest = x[abs(x).argmax()]
    unit = trace if abs(trace) > _HAS_TRACE and not mode.decays else largest / abs(largest)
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
    """Returns the largest absolute error."""
    sizes, errors = abs(np.real(values) if query.is_gap else np.asarray(values)), np.asarray(errors)
    if (worst := (errors[sizes > 0] / sizes[sizes > 0]).max(initial=0)) > tol:
        warn(
            f"an eigenvalue has a relative error of about {worst:.1e}, against tol = {tol:.1e}: L "
            "is too far from normal, or the rate too small beside the fastest one",
            AccuracyWarning,
        )
    return float(errors.max(initial=0))


def _of_foreign(L: Any, query: Query, rho0: State | None, tol: float) -> Spectrum:
    if rho0 is not None or query.near is not None:
        raise ValueError("near= and rho0= need an lfops superoperator, not a foreign operator")
    pairs, method = solve_foreign(A := ForeignOperator(L), query)
    errors = pairs.errors + EIGENVALUE_NOISE * A.scale
    values, decays = snapped(pairs.values, errors, A.scale)
    order = np.lexsort((-values.imag, -values.real.astype(np.float32)))
    order = order[decays[order] | (not query.is_gap)][: query.count]
    error = _warn_of_errors(values[order], errors[order], query, checks.tolerance(tol))
    right, left = pairs.right[order], pairs.left[order]
    quality = errors[order], pairs.residuals[order], np.linalg.norm(left, axis=1)
    sectors: list[tuple[int, ...]] = [()] * len(order)
    return Spectrum(
        values[order], *quality, [], sectors, list(right), list(left), A.info(method, error=error)
    )
