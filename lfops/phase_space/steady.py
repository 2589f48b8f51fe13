"""Where the mean field or the second-order cumulants come to rest."""

import numpy as np

from lfops.algebra.commuting import Table, jacobian
from lfops.algebra.sites import Emitters
from lfops.errors import AccuracyWarning, ConvergenceError, warn
from lfops.integrators.panels import Panel
from lfops.phase_space.closures import MomentEquations
from lfops.phase_space.fokker_planck import CONSTANT
from lfops.problem.equation import Generator, MasterEquation
from lfops.runtime import checks
from lfops.states.named import Field
from lfops.states.product import Product
from lfops.states.state import State, from_piece, tensor

_MOST_DOUBLINGS = 70  # of the time span; 2⁷⁰ exceeds any ratio of rates that floats resolve
_MOST_EVALUATIONS = 100_000  # of the equations; a limit cycle would otherwise go on for ever
_STILL = 1e-6  # relative change over the whole span at the present slope, which counts as rest
_ROUNDING = 1e-13  # relative; smaller singular values and Newton steps are rounding
_GLOBAL_ERROR = 1e3  # times ``tol``, which bounds only the error of a single step
_UNSTABLE = 1e-7  # growth rate over the fastest rate; rounding splits a double zero by √ε = 1e-8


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
    """Find the state in which the cumulant or mean-field equations come to rest.

    If the motion does not settle, as on a limit cycle, `ConvergenceError` is raised.

    Parameters
    ----------
    L
        The Liouvillian, which must not depend on time.
    rho0
        Where to start; by default, from equal populations and empty modes. The equations are
        nonlinear, so the result can depend on it.
    order
        2 for the equations of `cumulants`, or 1 for those of `mean_field`.
    tol
        The relative tolerance of the integration. It says nothing about the approximation.

    Returns
    -------
    State
        An approximate state, known only by its moments: use `lfops.expect` and `lfops.reduced`.

    Examples
    --------
    >>> model = lf.models.superradiant_laser(1000)
    >>> rho = lf.phase_space.steady_state(model.L)
    >>> round(lf.expect(model.observables["excited"], rho), 2)
    0.75
    """
    equation = MasterEquation(L, "auto")
    tol = checks.tolerance(tol)
    equation.require_constant("phase_space.steady_state")
    order = checks.integer(order, "order", least=1, most=2)
    system = MomentEquations(
        equation, _featureless(equation) if rho0 is None else equation.accept(rho0), order, tol
    )
    x = system.start
    span = 1 / (abs(system.jacobian(x)).max(initial=0) or abs(system.slope(x)).max(initial=0) or 1)
    for _ in range(_MOST_DOUBLINGS):
        before = x
        x = system.integrate(x, Panel(0, span, CONSTANT), np.array([span]), None)[:, 0].copy()
        J = system.jacobian(x)
        slope = system.slope(x)
        size = abs(x).max(initial=1)
        step = np.linalg.lstsq(J, slope, rcond=_ROUNDING)[0] if len(x) else x
        is_still = (
            abs(slope).max(initial=0) * span <= _STILL * size or abs(x - before).max() <= tol * size
        )
        if (
            is_still
            and (abs(step) <= _GLOBAL_ERROR * tol * abs(x) + system.floor + _ROUNDING * size).all()
        ):
            break
        if system.evaluations > _MOST_EVALUATIONS:
            break
        span *= 2
    else:
        is_still = False
    residual = float(abs(slope).max(initial=0) / (abs(J).max(initial=0) * size or 1))
    state = system.state(x, system.info(residual=residual))
    if not is_still or system.evaluations > _MOST_EVALUATIONS:
        raise ConvergenceError(
            f"the {system.name} did not come to rest; it may be on a limit cycle. Evolve it, or "
            "move to a rotating frame.",
            state,
        )
    # Newton's step passes over directions that are too slow, in which the state may still drain.
    drain = abs(slope - J @ step) - _GLOBAL_ERROR * _ROUNDING * abs(slope).max(initial=0)
    if (drain > _STILL * (abs(J) @ abs(x) + abs(slope))).any():
        warn(
            f"this state still drains, at {drain.max():.0e} in unit time: too slowly beside the "
            "fastest rate to be followed, so it may be metastable",
            AccuracyWarning,
        )
    if order == 1:
        everything = system.closure.slopes
        J = Table(jacobian(everything, len(everything)), 1)(system.whole(x), CONSTANT)
        rates = np.linalg.eigvals(J.reshape((len(everything),) * 2))
        if rates.real.max(initial=0) > _UNSTABLE * abs(rates).max(initial=0):
            warn(
                "this mean-field state is unstable, and is kept only by a symmetry; pass a rho0 "
                "that breaks it, or use order=2",
                AccuracyWarning,
            )
    return state
