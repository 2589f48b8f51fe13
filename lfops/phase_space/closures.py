"""Mean field and second-order cumulants, integrated by SciPy."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from lfops.algebra.commuting import Table, jacobian
from lfops.algebra.sites import Emitters, ensembles
from lfops.errors import AccuracyWarning, ConvergenceError, warn
from lfops.integrators.timeline import Panel
from lfops.phase_space.fokker_planck import derive
from lfops.phase_space.gaussian import Closure
from lfops.phase_space.moment_state import approximate_state
from lfops.problem.equation import Generator, MasterEquation
from lfops.problem.observables import Recorder
from lfops.problem.results import Evolution
from lfops.runtime import checks
from lfops.runtime.info import Info
from lfops.states.named import Field
from lfops.states.product import Product
from lfops.states.state import State, from_piece, tensor

_NAMES = {1: "mean field", 2: "second-order cumulants"}
_MOST_EVALUATIONS = 100_000
_STIFF = 2000


class _System:
    """The moving unknowns' equations."""

    def __init__(self, equation: MasterEquation, rho0: State, order: int, tol: float) -> None:
        self._equation, self.order, self._tol = equation, order, tol
        self.closure = Closure(derive(equation, rho0), order)
        self._all = self.closure.initial(rho0)
        self._kept, slopes = self.closure.moving(self._all)
        self.start, count = self._all[self._kept], len(equation.channels)
        self._slopes, self._jacobian = (
            Table(slopes, count),
            Table(jacobian(slopes, len(slopes)), count),
        )
        # Correlations between emitters matter from a size of 1/N.
        self._floor = tol * 1e-3 / max([1, *(site.N for site in ensembles(rho0.subsystems))])
        self.evaluations = 0

    def whole(self, x: np.ndarray) -> np.ndarray:
        """All the unknowns, from the moving ones."""
        result = np.zeros((len(self._all), *x.shape[1:]), complex)
        result[self._kept] = x
        return result

    def slope(self, x: np.ndarray, drives: Any = (1,)) -> np.ndarray:
        self.evaluations += 1
        return self._slopes(x, np.asarray(drives))

    def jacobian(self, x: np.ndarray, drives: Any = (1,)) -> np.ndarray:
        return self._jacobian(x, np.asarray(drives)).reshape(len(x), len(x))

    def integrate(
        self, x: np.ndarray, panel: Panel, times: np.ndarray, max_step: float | None
    ) -> np.ndarray:
        """A column for each time, of which the last is the panel's end."""
        from scipy.integrate import solve_ivp

        if not len(x):
            return np.zeros((0, len(times)), complex)
        span = panel.end - panel.start

        def drives(s: float) -> np.ndarray:
            if panel.constant is not None:
                return panel.constant
            return self._equation.drives([panel.inside(panel.start + s * span)])[0]

        def slope(s: float, y: np.ndarray) -> np.ndarray:
            if not abs(y).max() < 1e100:
                t = panel.start + s * span
                raise ConvergenceError(f"the {_NAMES[self.order]} diverged at t = {t:g}")
            return span * self.slope(y, drives(s))

        # Both methods work in complex numbers. Split into two real ones, the rounding in a
        # population's imaginary part would have to meet the absolute tolerance.
        fastest = max(abs(self.jacobian(x * 0 + 1, drives(s))).max() for s in (0.0, 0.5, 1.0))
        method: dict[str, Any] = {"method": "DOP853"}
        if fastest * span > _STIFF:
            method = {"method": "BDF", "jac": lambda s, y: span * self.jacobian(y, drives(s))}
        wanted, position = np.unique(((times - panel.start) / span).clip(0, 1), return_inverse=True)
        longest = min(1.0 if panel.constant is not None else 0.125, (max_step or np.inf) / span)
        limits = {"rtol": self._tol, "atol": self._floor, "max_step": longest}
        run = solve_ivp(slope, (0, 1), x, t_eval=wanted, **method, **limits)
        if not run.success:
            raise ConvergenceError(
                f"the {_NAMES[self.order]} could not be integrated: {run.message}"
            )
        return run.y[:, position]

    def info(self, **more: Any) -> Info:
        facts = {"dimension": len(self.start), "applications": self.evaluations}
        return Info(method=_NAMES[self.order], approximate=True, **facts, **more)

    def state(self, x: np.ndarray, info: Info) -> State:
        return approximate_state(
            self.closure.variables, partial(self.closure.averages, self.whole(x)), info
        )


def _evolve(
    order: int, L: Generator, rho0: State, times: Any, observables: Any, tol: float,
    breakpoints: Sequence[float], max_step: float | None,
) -> Evolution:  # fmt: skip
    equation, times, tol = (
        MasterEquation(L, "auto"),
        checks.grid(times, "times"),
        checks.tolerance(tol),
    )
    recorder = Recorder(observables, times)
    rho0 = equation.accept(rho0, also=recorder.sites)
    timeline = equation.survey(times, breakpoints, max_step, tol)
    system = _System(equation, rho0, order, tol)
    x = system.start
    columns = [np.repeat(x[:, None], (times == times[0]).sum(), axis=1)]
    for panel in timeline.panels if timeline else [Panel(times[0], times[-1], np.ones(1))]:
        if panel.end > panel.start:
            due = times[(times > panel.start) & (times <= panel.end)]
            found = system.integrate(x, panel, np.append(due, panel.end), max_step)
            columns.append(found[:, :-1])
            x = found[:, -1].copy()
    closure, path = system.closure, np.hstack(columns)
    for name, function in recorder.functions.items():
        recorder.called[name] = [function(system.state(column, system.info())) for column in path.T]
    functions = [closure.variables.mean(row) for row in recorder.rows]
    recorder.linear[:] = closure.averages(system.whole(path), functions).T
    expect, info = recorder.results(len(times), equation.keeps_hermiticity), system.info()
    return Evolution(times, expect, system.state(x, info), None, info)


def mean_field(
    L: Generator,
    rho0: State,
    times: Any,
    observables: Any = None,
    *,
    tol: float = 1e-10,
    breakpoints: Sequence[float] = (),
    max_step: float | None = None,
) -> Evolution:
    """The drift alone: the state stays a product, and each mode coherent. Approximate.

    The arguments and result are those of `lfops.evolve`; ``tol`` is that of the integration, not
    of the approximation. Nothing starts a burst from a state without a dipole: use `cumulants`.
    """
    return _evolve(1, L, rho0, times, observables, tol, breakpoints, max_step)


def cumulants(
    L: Generator,
    rho0: State,
    times: Any,
    observables: Any = None,
    *,
    tol: float = 1e-10,
    breakpoints: Sequence[float] = (),
    max_step: float | None = None,
) -> Evolution:
    """The second-order cumulant expansion: pairs are correlated, triples not. Approximate.

    The arguments and result are those of `mean_field`.
    """
    return _evolve(2, L, rho0, times, observables, tol, breakpoints, max_step)


def _featureless(equation: MasterEquation) -> State:
    equation.require_sites()
    pieces = [
        Product(site, np.eye(site.M) / site.M)
        if isinstance(site, Emitters)
        else Field.of_matrix(site, np.ones((1, 1)))  # type: ignore[arg-type]
        for site in equation.sites
    ]
    return tensor(*map(from_piece, pieces))


def steady_state(
    L: Generator, rho0: State | None = None, *, order: int = 2, tol: float = 1e-10
) -> State:
    """Where the cumulant equations (``order=2``) or the mean field (``order=1``) come to rest.

    They are nonlinear, so this can depend on ``rho0``: by default, equal populations and empty
    modes. The result is approximate, and serves `lfops.expect` and `lfops.reduced`. If the motion
    does not settle, as on a limit cycle, `ConvergenceError` is raised.
    """
    equation, tol = MasterEquation(L, "auto"), checks.tolerance(tol)
    equation.require_constant("phase_space.steady_state")
    order = checks.integer(order, "order", least=1, most=2)
    system = _System(
        equation, _featureless(equation) if rho0 is None else equation.accept(rho0), order, tol
    )
    x = system.start
    span = 1 / (abs(system.jacobian(x)).max(initial=0) or abs(system.slope(x)).max(initial=0) or 1)
    for _ in range(70):
        before, x = (
            x,
            system.integrate(x, Panel(0, span, np.ones(1)), np.array([span]), None)[:, 0].copy(),
        )
        J, slope, size = system.jacobian(x), system.slope(x), abs(x).max(initial=1)
        step = np.linalg.lstsq(J, slope, rcond=1e-13)[0] if len(x) else x
        is_still = (
            abs(slope).max(initial=0) * span <= 1e-6 * size or abs(x - before).max() <= tol * size
        )
        if is_still and (abs(step) <= 1e3 * tol * abs(x) + system._floor + 1e-13 * size).all():
            break
        if system.evaluations > _MOST_EVALUATIONS:
            break
        span *= 2
    residual = float(abs(slope).max(initial=0) / (abs(J).max(initial=0) * size or 1))
    state = system.state(x, system.info(residual=residual))
    if not is_still or system.evaluations > _MOST_EVALUATIONS:
        raise ConvergenceError(
            f"the {_NAMES[order]} did not come to rest; it may be on a limit cycle. Evolve it, or "
            "move to a rotating frame.",
            state,
        )
    if order == 1:
        everything = system.closure.slopes
        J = Table(jacobian(everything, len(everything)), 1)(system.whole(x), np.ones(1))
        rates = np.linalg.eigvals(J.reshape((len(everything),) * 2))
        if rates.real.max(initial=0) > 1e-7 * abs(rates).max(initial=0):
            warn(
                "this mean-field state is unstable, and is kept only by a symmetry; pass a rho0 "
                "that breaks it, or use order=2",
                AccuracyWarning,
            )
    return state
