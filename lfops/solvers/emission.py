"""The spectrum of the emitted light."""

import numpy as np
from numpy.typing import ArrayLike

from lfops.algebra.polynomial import Polynomial
from lfops.correlations.detectors import by_integration
from lfops.correlations.periodic_spectrum import by_periods
from lfops.correlations.resolvent_spectrum import by_resolvent
from lfops.correlations.two_time import TwoTimeProblem, two_time_question
from lfops.kernels.threads import serial_blas
from lfops.operators.expression import Operator, operator_polynomial
from lfops.phase_space.regression import Lines, is_approximate
from lfops.problem.basis_choice import basis_for
from lfops.problem.equation import Generator
from lfops.problem.problem import prepare, stationary
from lfops.problem.report import report
from lfops.problem.results import EmissionSpectrum
from lfops.runtime import checks
from lfops.runtime.info import Info
from lfops.states.state import State
from lfops.states.validity import noise_floor


def emission_spectrum(
    L: Generator,
    rho: State,
    omegas: ArrayLike,
    op: Operator,
    *,
    transient: bool = False,
    duration: float | None = None,
    basis: str = "auto",
    tol: float = 1e-8,
    period: float | None = None,
    breakpoints: ArrayLike = (),
) -> EmissionSpectrum:
    """S(ω) = 2 Re ∫₀^∞ dτ e^(−iωτ) ⟨op†(τ) op(0)⟩ in the stationary state ``rho``.

    A transition of frequency ω₀ gives a line at +ω₀. The part that does not decay is left out of
    the array and returned as ``.coherent``, so that ∫ S dω/2π + coherent = ⟨op† op⟩.

    Parameters
    ----------
    L, rho
        A superoperator and its steady state, or the initial state for the two forms below. For a
        result of `phase_space.steady_state`, the regression equations of its cumulants are used.
        ``info.eigenvalues`` then has −width/2 + iω of each line, the strongest first.
    omegas, op
        The frequencies, and the operator that emits the light, such as ``mode.a``.
    transient
        The spectrum of all the light emitted as ``rho`` relaxes to a dark state:
        S(ω) = 2 Re ∫₀^∞ dt ∫₀^∞ dτ e^(−iωτ) ⟨op†(t+τ) op(t)⟩.
    duration
        The same double integral over t + τ ≤ duration. This form allows a time-dependent L, and
        costs one evolution for each frequency.
    period
        For an L(t) of this period, with ``rho = steady_state(L, period=period)``: the stationary
        spectrum, averaged over the time t in ⟨op†(t+τ) op(t)⟩. ``.coherent`` is then the mean of
        |⟨op⟩|², which lies in sharp lines at the multiples of 2π/period.
    basis, tol, breakpoints
        As in `evolve`; ``tol`` is relative to the whole spectrum.

    Returns
    -------
    EmissionSpectrum
        A real array over ``omegas``, with ``coherent`` and ``info``.

    Raises
    ------
    ValueError
        If ``rho`` is not stationary, or L depends on time, and no other form was asked for.
    TooLargeError
        If the problem does not fit in memory. A result that may miss ``tol`` gives
        `AccuracyWarning`, and weight at a cutoff `CutoffWarning`.

    Examples
    --------
    >>> atom = lf.Ensemble(1, ("g", "e"))
    >>> L = lf.liouvillian(5 * atom.J("e", "e"), [atom.J("g", "e"), atom.J("e", "g")])
    >>> print(lf.emission_spectrum(L, lf.steady_state(L), [4, 5, 6], atom.J("g", "e")).round(6))
    [0.5 1.  0.5]
    """
    omegas, B = checks.reals(np.atleast_1d(omegas), "omegas"), operator_polynomial(op, "op", True)
    span = None if duration is None else [0, checks.positive(duration, "duration")]
    if is_approximate(rho):
        if transient or span or period is not None:
            raise ValueError("a cumulant state has only the stationary spectrum of a constant L")
        lines = Lines(L, rho, B.adjoint(), B, Polynomial.constant(1))
        spectrum, coherent = lines.spectrum(omegas)
        return EmissionSpectrum(spectrum, Info(**lines.info, coherent=coherent))
    basis = basis_for(L, basis, tol, solves=True)
    operators = B.adjoint(), B, Polynomial.constant(1)
    question = two_time_question(*operators)
    problem = prepare(L, rho, basis, tol, question, span, breakpoints, name="rho")
    if period is not None and (transient or span):
        raise ValueError("period= gives a stationary spectrum; leave out transient and duration")
    if span is None:
        period = period if period is None else checks.positive(period, "period")
        period = period if problem.equation.depends_on_time else None
        hint = ", or pass period= or duration="
        problem = stationary(problem, "emission_spectrum", period, breakpoints, hint)
    problem.equation.warn_if_unphysical()
    with serial_blas(), problem.watching_baths(period is None):
        setup = TwoTimeProblem(problem, *operators)
        if not setup.kick.nnz:
            setup.watch.look(setup.first, setup.x)
            found = setup.computed(
                0j * omegas, {"coherent": 0.0, "applications": 0, "residual": 0.0}
            )
        elif period is not None:
            found = by_periods(setup, omegas)
        elif span is None:
            found = by_resolvent(setup, omegas, transient, noise_floor(rho))
        else:
            found = by_integration(setup, omegas, span[1])
    method = "resolvent" if span is None and period is None else "a filter for each frequency"
    facts = found.facts | {"coherent": setup.unit * found.facts["coherent"]}
    info = report(problem, found.findings, method=method, **facts)
    return EmissionSpectrum(2 * setup.unit * found.values.real, info)
