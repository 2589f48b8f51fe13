"""Mean field and second-order cumulants, integrated by SciPy."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lfops.algebra.commuting import Table, jacobian
from lfops.algebra.sites import ensembles
from lfops.errors import ConvergenceError
from lfops.evolution.flow import warn_of_span
from lfops.integrators.panels import Panel
from lfops.phase_space.fokker_planck import CONSTANT, FokkerPlanck
from lfops.phase_space.frame import rotating
from lfops.phase_space.gaussian import Closure
from lfops.phase_space.moment_state import Moments
from lfops.problem.equation import Generator, MasterEquation
from lfops.problem.observables import Recorder
from lfops.problem.results import Evolution
from lfops.runtime import checks
from lfops.runtime.info import Info
from lfops.states.state import State, from_piece

_STIFF = 2000  # fastest rate × duration; explicit steps multiply with it, so BDF takes over here
_DIVERGED = 1e100  # size of a moment; the cube of a much larger one overflows
_SMALL_CORRELATION = 1e-3  # in units of 1/N; correlations keep ``tol`` as relative error to here
_PULSE_STEP = 0.125  # share of a panel on which a drive varies; a longer step could miss a pulse


class MomentEquations:
    """The equations of those means and covariances that do not stay zero.

    For a run of length ``span`` they are in a rotating frame, in which each turns at its ``rates``.
    """

    def __init__(
        self, equation: MasterEquation, rho0: State, order: int, tol: float, span: float = 0.0
    ) -> None:
        self._equation, self._tol = equation, tol
        self.name = "mean field" if order == 1 else "second-order cumulants"
        fokker_planck, rates = rotating(FokkerPlanck(equation, rho0), rho0, span)
        self.closure = Closure(fokker_planck, order)
        self._all = self.closure.initial(rho0)
        self._kept, slopes = self.closure.moving(self._all)
        self.start, self.rates = self._all[self._kept], self.closure.rates(rates)[self._kept]
        count = len(equation.channels)
        self._slopes = Table(slopes, count)
        self._jacobian = Table(jacobian(slopes, len(slopes)), count)
        # Correlations between emitters matter from a size of 1/N.
        self.floor = (
            tol * _SMALL_CORRELATION / max([1, *(site.N for site in ensembles(rho0.subsystems))])
        )
        self.evaluations = 0

    def whole(self, x: np.ndarray) -> np.ndarray:
        """All the unknowns, from the moving ones."""
        result = np.zeros((len(self._all), *x.shape[1:]), complex)
        result[self._kept] = x
        return result

    def slope(self, x: np.ndarray, drives: np.ndarray = CONSTANT) -> np.ndarray:
        self.evaluations += 1
        return self._slopes(x, drives)

    def jacobian(self, x: np.ndarray, drives: np.ndarray = CONSTANT) -> np.ndarray:
        return self._jacobian(x, drives).reshape(len(x), len(x))

    def integrate(
        self, x: np.ndarray, panel: Panel, times: np.ndarray, max_step: float | None
    ) -> np.ndarray:
        """A column for each time, of which the last is the panel's end."""
        from scipy.integrate import solve_ivp

        if not len(x):
            return np.zeros((0, len(times)), complex)
        span = panel.length

        def drives(s: float) -> np.ndarray:
            if panel.constant is not None:
                return panel.constant
            return self._equation.drives([panel.inside(panel.start + s * span)])[0]

        def slope(s: float, y: np.ndarray) -> np.ndarray:
            if not abs(y).max() < _DIVERGED:
                t = panel.start + s * span
                raise ConvergenceError(f"the {self.name} diverged at t = {t:g}")
            return span * self.slope(y, drives(s))

        # Both methods work in complex numbers. Split into two real ones, the rounding in a
        # population's imaginary part would have to meet the absolute tolerance.
        fastest = max(abs(self.jacobian(x * 0 + 1, drives(s))).max() for s in (0.0, 0.5, 1.0))
        method: dict[str, Any] = {"method": "DOP853"}
        if fastest * span > _STIFF:
            method = {"method": "BDF", "jac": lambda s, y: span * self.jacobian(y, drives(s))}
        wanted, position = np.unique(((times - panel.start) / span).clip(0, 1), return_inverse=True)
        longest = min(
            1.0 if panel.constant is not None else _PULSE_STEP, (max_step or np.inf) / span
        )
        run = solve_ivp(
            slope,
            (0, 1),
            x,
            t_eval=wanted,
            rtol=self._tol,
            atol=self.floor,
            max_step=longest,
            **method,
        )
        if not run.success:
            raise ConvergenceError(f"the {self.name} could not be integrated: {run.message}")
        return run.y[:, position]

    def info(self, **more: Any) -> Info:
        return Info(
            method=self.name,
            approximate=True,
            dimension=len(self.start),
            applications=self.evaluations,
            **more,
        )

    def state(self, x: np.ndarray, info: Info) -> State:
        average = partial(self.closure.averages, self.whole(x))
        return from_piece(Moments(self.closure.variables, average), info)


def _evolve(
    order: int, L: Generator, rho0: State, times: ArrayLike, observables: Any, tol: float,
    breakpoints: Sequence[float], max_step: float | None,
) -> Evolution:  # fmt: skip
    equation = MasterEquation(L, "auto")
    times = checks.grid(times, "times")
    tol = checks.tolerance(tol)
    recorder = Recorder(observables, times)
    rho0 = equation.accept(rho0, also=recorder.sites)
    timeline = equation.survey(times, breakpoints, max_step, tol)
    system = MomentEquations(equation, rho0, order, tol, span := np.ptp(times))
    warn_of_span(abs(system.rates).max(initial=0) * span, tol)
    x = system.start
    columns = [np.repeat(x[:, None], (times == times[0]).sum(), axis=1)]
    for panel in timeline.panels if timeline else [Panel(times[0], times[-1], CONSTANT)]:
        if panel.length > 0:
            due = times[(times > panel.start) & (times <= panel.end)]
            found = system.integrate(x, panel, np.append(due, panel.end), max_step)
            columns.append(found[:, :-1])
            x = found[:, -1].copy()
    phases = np.exp(-1j * np.outer(system.rates, times - times[0]))
    closure, path = system.closure, np.hstack(columns) * phases
    for name, function in recorder.functions.items():
        recorder.called[name] = [function(system.state(column, system.info())) for column in path.T]
    functions = [closure.variables.mean(row) for row in recorder.measured]
    recorder.linear[:] = closure.averages(system.whole(path), functions).T
    recorder.warn_of_cancellation()
    expect = recorder.results(len(times), equation.keeps_hermiticity)
    info = system.info()
    return Evolution(times, expect, system.state(path[:, -1].copy(), info), None, info)


def mean_field(
    L: Generator,
    rho0: State,
    times: ArrayLike,
    observables: Any = None,
    *,
    tol: float = 1e-10,
    breakpoints: Sequence[float] = (),
    max_step: float | None = None,
) -> Evolution:
    """Evolve in the mean-field approximation, dx/dt = A(x), with the drift A of `equations`.

    The emitters stay uncorrelated and each mode stays coherent. So nothing starts a burst from a
    state without a dipole; use `cumulants` for that.

    Parameters
    ----------
    L
        The Liouvillian. Its terms may act on two particles at most.
    rho0
        The initial state.
    times
        The output times, in increasing order. The first is that of ``rho0``.
    observables
        Operators or functions of the state, by name, as for `lfops.evolve`.
    tol
        The relative tolerance of the integration. It says nothing about the approximation.
    breakpoints
        Times at which a coefficient of L jumps.
    max_step
        The longest time step.

    Returns
    -------
    Evolution
        As from `lfops.evolve`. Its ``final_state`` is known only by its moments.

    Examples
    --------
    >>> atoms = lf.Ensemble(10**6, ("g", "e"))
    >>> L, excited = lf.dissipator(atoms.local("g", "e")), atoms.J("e", "e") / atoms.N
    >>> run = lf.phase_space.mean_field(L, atoms.product_state("e"), [0, 1], {"p": excited})
    >>> run.expect["p"].round(4).tolist()
    [1.0, 0.3679]
    """
    return _evolve(1, L, rho0, times, observables, tol, breakpoints, max_step)


def cumulants(
    L: Generator,
    rho0: State,
    times: ArrayLike,
    observables: Any = None,
    *,
    tol: float = 1e-10,
    breakpoints: Sequence[float] = (),
    max_step: float | None = None,
) -> Evolution:
    """Evolve by the second-order cumulant expansion, which keeps the correlations of pairs.

    It sets ⟨xyz⟩ = ⟨xy⟩⟨z⟩ + ⟨xz⟩⟨y⟩ + ⟨yz⟩⟨x⟩ − 2⟨x⟩⟨y⟩⟨z⟩, which is approximate.

    Parameters
    ----------
    L, rho0, times, observables, tol, breakpoints, max_step
        As for `mean_field`.

    Returns
    -------
    Evolution
        As from `lfops.evolve`. Its ``final_state`` is known only by its moments.

    Examples
    --------
    >>> model = lf.models.cooperative_decay(2)
    >>> run = lf.phase_space.cumulants(model.L, model.rho0, [0, 1], model.observables)
    >>> run.expect["excited"].round(4).tolist()
    [1.0, 0.2707]
    """
    return _evolve(2, L, rho0, times, observables, tol, breakpoints, max_step)
