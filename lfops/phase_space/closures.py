"""The mean field and the cumulant expansion in time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lfops.errors import AccuracyWarning, ConvergenceError, warn
from lfops.integrators.panels import Panel
from lfops.integrators.timeline import Timeline
from lfops.kernels.threads import serial_blas
from lfops.phase_space.cumulant_state import CONSTANT
from lfops.phase_space.expansion import averages
from lfops.phase_space.motion import Motion
from lfops.phase_space.realism import Realism, warn_of_defect
from lfops.phase_space.system import Hierarchy, MomentEquations
from lfops.phase_space.terms import Words, symbol
from lfops.problem.equation import Generator, MasterEquation
from lfops.problem.observables import Recorder
from lfops.problem.report import warn_of_span
from lfops.problem.results import Evolution
from lfops.runtime import checks
from lfops.runtime.info import Info
from lfops.runtime.progress import progress
from lfops.states.state import State

_PULSE_STEP = 0.125  # share of a panel on which a drive varies; a longer step could miss a pulse
_LOOKS = 32  # in a run, at whether the moments are physical; and one at the end


def _drives(equation: MasterEquation, panel: Panel) -> Callable[[float], np.ndarray]:
    if (constant := panel.constant) is not None:
        return lambda s: constant
    return lambda s: equation.drives([panel.inside(panel.start + s * panel.length)])[0]


def _path(
    system: MomentEquations, times: np.ndarray, timeline: Timeline | None, tol: float,
    max_step: float | None,
) -> Iterator[tuple[float, np.ndarray, bool]]:  # fmt: skip
    """The time and the unknowns, at each output and each step's end; and whether an output."""
    x, done = system.start, int((times == times[0]).sum()) if len(system.start) else len(times)
    yield from ((t, x, True) for t in times[:done])
    for panel in timeline.panels if timeline else [Panel(times[0], times[-1], CONSTANT)]:
        if not (panel.length > 0 and len(x)):
            continue
        motion = Motion(
            system, _drives(system.hierarchy.equation, panel), panel.length, tol, panel.start
        )
        longest = min(
            _PULSE_STEP if panel.constant is None else 1, (max_step or np.inf) / panel.length
        )
        for _, end, x, within in motion.strides(x.copy(), 1.0, longest):  # noqa: B020
            t = panel.end if end == 1 else panel.start + end * panel.length
            if (due := int(times.searchsorted(t, "right"))) > done:
                dense = within()
                yield from (
                    (u, dense((u - panel.start) / panel.length), True) for u in times[done:due]
                )
                done = due
            yield t, x, False


def _solve(
    equation: MasterEquation, rho0: State, order: int, recorder: Recorder,
    timeline: Timeline | None, tol: float, max_step: float | None,
) -> Evolution:  # fmt: skip
    times, k, defect = recorder.times, 0, None
    system = MomentEquations(Hierarchy(equation, rho0, order, span := np.ptp(times)))
    warn_of_span(abs(system.rates).max(initial=0) * span, tol)
    terms = symbol(
        Words.of_operators(rho0.subsystems, recorder.measured), system.unknowns.variables, 0, 0
    )
    measure, realism = (
        averages(terms, system.unknowns, len(recorder.measured)),
        Realism(system.unknowns),
    )
    look, turns = times[0] if equation.keeps_hermiticity else np.inf, system.rates.any()
    with serial_blas(), progress(system.name, span or None) as report:
        for t, x, is_output in _path(system, times, timeline, tol, max_step):
            if is_output:
                last = x * np.exp(-1j * system.rates * (t - times[0])) if turns else x
                recorder.linear[k] = measure(last, CONSTANT)
                if recorder.functions:
                    recorder.record_state(k, system.state(last, system.info()))
                k += 1
            if t > look and defect is None:
                look = np.nextafter(min(t + span / _LOOKS, times[-1]), -np.inf)
                warn_of_defect(defect := realism.defect(x), system.name, f" at t = {t:g}")
            report(t - times[0])
    recorder.warn_of_cancellation()
    expect, info = recorder.results(len(times), equation.keeps_hermiticity), system.info()
    return Evolution(times, expect, system.state(last, info), None, info)


def _evolve(
    order: int, L: Generator, rho0: State, times: ArrayLike, observables: Any, tol: float,
    breakpoints: Sequence[float], max_step: float | None, estimate_error: bool,
) -> Evolution:  # fmt: skip
    equation, order = MasterEquation(L, "auto"), checks.integer(order, "order", 1)
    times, tol = checks.grid(times, "times"), checks.tolerance(tol)
    recorder = Recorder(observables, times)
    rho0 = equation.accept(rho0, also=recorder.sites)
    timeline = equation.survey(times, breakpoints, max_step, tol)
    finer = None
    if estimate_error:  # It comes first, since it is the one that may be refused.
        try:
            finer = _solve(
                equation, rho0, order + 1, Recorder(observables, times), timeline, tol, max_step
            )
        except ConvergenceError as error:
            warn(f"the error cannot be estimated: {error}", AccuracyWarning)
    run = _solve(equation, rho0, order, recorder, timeline, tol, max_step)
    if estimate_error:
        errors = {
            name: abs(finer.expect[name] - values) if finer else np.full(values.shape, np.inf)
            for name, values in run.expect.items()
            if values.dtype.kind in "iufc"
        }
        run.info = Info(**run.info, errors=errors)
    return run


def mean_field(
    L: Generator,
    rho0: State,
    times: ArrayLike,
    observables: Any = None,
    *,
    tol: float = 1e-10,
    breakpoints: Sequence[float] = (),
    max_step: float | None = None,
    estimate_error: bool = False,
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
    estimate_error
        Whether to run the next order too. ``info.errors`` then has, for each observable, how much
        that changes it at each time.

    Returns
    -------
    Evolution
        As from `lfops.evolve`. Its ``final_state`` is known only by its moments.

    Raises
    ------
    ConvergenceError
        If the equations diverge. `AccuracyWarning` is given when the moments become unphysical.
    TooLargeError
        If the equations do not fit in memory.

    Examples
    --------
    >>> atoms = lf.Ensemble(10**6, ("g", "e"))
    >>> L, excited = lf.dissipator(atoms.local("g", "e")), atoms.J("e", "e") / atoms.N
    >>> run = lf.phase_space.mean_field(L, atoms.product_state("e"), [0, 1], {"p": excited})
    >>> run.expect["p"].round(4).tolist()
    [1.0, 0.3679]
    """
    return _evolve(1, L, rho0, times, observables, tol, breakpoints, max_step, estimate_error)


def cumulants(
    L: Generator,
    rho0: State,
    times: ArrayLike,
    observables: Any = None,
    *,
    order: int = 2,
    tol: float = 1e-10,
    breakpoints: Sequence[float] = (),
    max_step: float | None = None,
    estimate_error: bool = False,
) -> Evolution:
    """Evolve by the cumulant expansion, which keeps the correlations of a few particles.

    All cumulants above ``order`` are set to zero. At second order that is
    ⟨xyz⟩ = ⟨xy⟩⟨z⟩ + ⟨xz⟩⟨y⟩ + ⟨yz⟩⟨x⟩ − 2⟨x⟩⟨y⟩⟨z⟩. Without modes, it is exact once the order
    reaches the number of emitters.

    Parameters
    ----------
    L, rho0, times, observables, tol, breakpoints, max_step, estimate_error
        As for `mean_field`. From order 3 on, L may have terms that act on any number of particles.
    order
        The most emitters and mode operators whose correlations are kept.

    Returns
    -------
    Evolution
        As from `lfops.evolve`. Its ``final_state`` is known only by its moments.

    Raises
    ------
    ConvergenceError
        If the equations diverge. `AccuracyWarning` is given when the moments become unphysical.
    TooLargeError
        If the equations do not fit in memory.

    Examples
    --------
    >>> model = lf.models.cooperative_decay(2)
    >>> run = lf.phase_space.cumulants(model.L, model.rho0, [0, 1], model.observables)
    >>> run.expect["excited"].round(4).tolist()
    [1.0, 0.2707]
    """
    return _evolve(order, L, rho0, times, observables, tol, breakpoints, max_step, estimate_error)
