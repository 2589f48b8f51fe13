"""The spectrum of the emitted light."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.assembly.matrices import build_kernel
from lfops.correlations.scan import scan
from lfops.correlations.two_time import TwoTimeProblem
from lfops.errors import AccuracyWarning, ConvergenceError, warn
from lfops.evolution.flow import Flow
from lfops.evolution.scaled_flow import ScaledFlow
from lfops.integrators.step import Step
from lfops.integrators.timeline import Timeline
from lfops.kernels.threads import serial_blas
from lfops.krylov.base import EPS, norm
from lfops.linear.sector_operator import SectorOperator
from lfops.operators.expression import Operator, operator_polynomial
from lfops.problem.equation import Generator, MasterEquation
from lfops.runtime import checks
from lfops.runtime.info import Curve, Info
from lfops.states.state import State
from lfops.stationary.faint import noise_floor
from lfops.stationary.long_time import long_time_average

_STACKED_UNKNOWNS = 2**21
_FAINT = 1e-6  # of the most light that the space could hold; an absolute tolerance fails below
_DARK = 1e-20  # of that light; what the long-time limit leaves in a dark state is less
Computed = tuple[np.ndarray, dict[str, Any]]


class EmissionSpectrum(Curve):
    """S(ω) as an array, with the weight of the elastic line set apart as ``coherent``."""

    @property
    def coherent(self) -> float:
        """The full spectrum is this array plus 2π · coherent · δ(ω)."""
        return self.info.coherent


def _settled(
    matrix: SectorOperator, x: np.ndarray, tol: float, source: Any = 0, kick: Any = None
) -> np.ndarray:
    """Where dx/dt = L x + source settles. With a ``kick``, only what that keeps has to be right."""
    size = norm(x) + norm(np.atleast_1d(source)) / (matrix.scale or 1)
    if not size:
        return x
    found = long_time_average(matrix, x / size, tol, source / size)
    error = found.error / max(1, matrix.subspace.trace_norm_bound(found.x))
    if kick is not None and tol < error < np.inf and (seen := norm(kick @ found.x)):
        # Rounding gathers in the dark states. Approaching from the other side shows what else is.
        again = long_time_average(matrix, 2 * found.x, tol, source / size)
        if again.error < np.inf:
            error = norm(kick @ (again.x - found.x)) / seen
    if not error < 1e-2:
        raise ConvergenceError("the long-time limit did not converge; pass duration= instead")
    if error > tol:
        warn(f"the long-time limit is accurate only to about {error:.1e}", AccuracyWarning)
    return size * found.x


def _emitted(first: SectorOperator, problem: TwoTimeProblem, tol: float) -> np.ndarray:
    """∫ (ρ(t) − ρ(∞)) dt."""
    x, subspace = problem.x, problem.first
    final, intensity = _settled(first, x, tol), problem.row @ problem.kick
    # Only rounding is left in a state that is really dark, and faint light is not.
    left, size = abs(intensity @ final), abs(intensity).max() * max(norm(x), norm(final))
    is_resolved = left > tol * (abs(intensity) @ (abs(x) + abs(final))) + _DARK * size
    if left > tol * size or is_resolved:
        raise ValueError(
            "the emission never ends, so its double integral diverges. Pass duration=, or "
            "the steady state for the stationary spectrum."
        )
    source = x - final
    source -= final * np.real_if_close(subspace.trace_of(source) / subspace.trace_of(final))
    x = _settled(first, 0 * final, tol, source, problem.kick)
    problem.watch.look(subspace, x / (subspace.trace_norm_bound(x) or 1))
    return x


def _is_stationary(first: SectorOperator, x: np.ndarray, noise: float) -> bool:
    """As a whole, and beside its own flows, which are all tiny in a faintly excited state."""
    residual, flows = norm(first @ x), norm(first.sizes(x))
    return residual <= min(1e-8 * first.scale * norm(x), 1e-3 * flows + 10 * noise * first.scale)


def _warn_if_lost(problem: TwoTimeProblem, x: np.ndarray, weight: float, noise: float) -> None:
    """The incoherent ``weight`` is a difference, and far smaller than its terms in weak light."""
    light = abs(problem.row) @ (abs(problem.kick) @ abs(x))
    error = 10 * EPS * light + noise * problem.gain
    if light < _FAINT * problem.gain and error > 1e-3 * weight:
        warn(
            f"the incoherent light is below {1e3 * error:.0e}, where the errors of rho begin to "
            "show, so this spectrum gives only its order of magnitude at most",
            AccuracyWarning,
        )


def _by_resolvent(
    equation: MasterEquation,
    problem: TwoTimeProblem,
    omegas: np.ndarray,
    transient: bool,
    tol: float,
    noise: float,
) -> Computed:
    first, second = (
        SectorOperator(equation.polynomial, subspace)
        for subspace in (problem.first, problem.second)
    )
    x = problem.x
    if (problem.kick @ x).any() and len(problem.second.trace[0]):
        # Beside the elastic line, the rest is of the next order in a weak drive.
        problem.watch.orders = {mode: 2 * order for mode, order in problem.watch.orders.items()}
    problem.watch.look(problem.first, x)
    if transient:
        x = _emitted(first, problem, tol)
    elif not _is_stationary(first, x, noise):
        raise ValueError(
            "rho is not stationary under L. Pass lfops.steady_state(L) for the stationary "
            "spectrum, or transient=True for the light emitted as rho relaxes."
        )
    b = problem.kick @ x
    elastic = _settled(second, b, tol) if second.dim else b
    inelastic = b - elastic if norm(b - elastic) > 1e-13 * norm(b) else 0 * b
    if norm(inelastic) < 0.1 * norm(b):
        # What the subtraction left of the steady part is no longer small beside the rest.
        inelastic = inelastic - _settled(second, inelastic, tol)
    if inelastic.any():
        _warn_if_lost(problem, x, abs(problem.row @ inelastic), noise * (not transient))
    # Near ω = 0 a solution may hold any amount of a steady state, which this row does not see.
    adjoint = SectorOperator(equation.polynomial, problem.second, adjoint=True)
    row = problem.row - _settled(adjoint, problem.row.conj(), tol).conj()

    def look(y: np.ndarray) -> None:
        problem.second_watch.look(problem.second, y, size=norm(y) * norm(b) / norm(inelastic))

    values, residual = scan(
        second, row, inelastic, 1j * omegas, 0.01 * tol, lambda y: _settled(second, y, tol), look
    )
    applications = first.applications + second.applications + adjoint.applications
    coherent = float((problem.row @ elastic).real)
    return values, {"coherent": coherent, "applications": applications, "residual": residual}


class _Detectors:
    """ρ, then y_ω with dy/dt = (L − iω) y + op ρ, then ∫ Tr(op† y) dt, as one linear system."""

    is_real = False

    def __init__(
        self, kernels: Sequence[Any], problem: TwoTimeProblem, omegas: np.ndarray, duration: float
    ) -> None:
        self._kernels, self._turns = kernels, -1j * omegas
        # Scaled so that the three parts are of one size, and share one tolerance.
        strengths = [duration * (x or 1) for x in (abs(problem.kick).max(), norm(problem.row))]
        self._kick, self._row = problem.kick / strengths[0], problem.row / strengths[1]
        self.unit, self._first = float(np.prod(strengths)), problem.first.dim
        self.shape = (self._first + len(omegas) * (problem.second.dim + 1),) * 2

    def absolute(self) -> "_Detectors":
        twin = copy.copy(self)
        twin._kernels = [kernel.absolute() for kernel in self._kernels]
        twin._kick, twin._row, twin._turns = abs(self._kick), abs(self._row), abs(self._turns)
        return twin

    def weights(self, dtype: Any, drives: np.ndarray | None = None) -> Any:
        return [kernel.weights(dtype, drives) for kernel in self._kernels]

    def apply(self, x: np.ndarray, out: np.ndarray, weights: Any) -> None:
        first, count = self._first, len(self._turns)
        ys, slopes = (v[first:-count].reshape(count, -1) for v in (x, out))
        self._kernels[0].apply(x[:first], out[:first], weights[0])
        for y, slope in zip(ys, slopes, strict=True):
            self._kernels[1].apply(y, slope, weights[1])
        slopes += self._kick @ x[:first] + self._turns[:, None] * ys
        out[-count:] = ys @ self._row


def _by_integration(
    equation: MasterEquation,
    problem: TwoTimeProblem,
    omegas: np.ndarray,
    duration: float,
    timeline: Timeline | None,
    tol: float,
) -> Computed:
    kernels = [
        build_kernel(equation.polynomial, subspace) for subspace in (problem.first, problem.second)
    ]
    batches = min(len(omegas), 1 + len(omegas) * problem.second.dim // _STACKED_UNKNOWNS)
    problem.watch.look(problem.first, problem.x)
    applications = 0

    def integrals(part: np.ndarray, kind: type[Flow]) -> tuple[np.ndarray, float]:
        nonlocal applications
        flow = kind(
            detectors := _Detectors(kernels, problem, part, duration), timeline, is_real=False
        )
        start, largest = np.pad(problem.x, (0, flow.dim - len(problem.x))), 0.0

        def look(step: Step, t: float) -> None:
            nonlocal largest
            problem.watch.look_within(problem.first, step, t)
            if problem.second_watch.weights:
                weights = step.weights(step.end)
                ys = weights @ step.basis[: len(weights), problem.first.dim : -len(part)]
                ys = ys.reshape(len(part), -1)
                y = ys[np.linalg.norm(ys, axis=1).argmax()]
                if largest := max(largest, norm(y)):
                    problem.second_watch.look(problem.second, y, size=largest)

        x = flow.propagate(start, 0, duration, 1e-4 * tol * norm(start), look)
        applications += flow.applications * (1 + len(part))
        return x[-len(part) :], detectors.unit

    for kind in (Flow, ScaledFlow):
        parts, units = zip(
            *(integrals(part, kind) for part in np.array_split(omegas, batches)), strict=True
        )
        if abs(values := np.concatenate(parts)).max() > 1e-2 * _FAINT:
            break
    return units[0] * values, {"coherent": 0.0, "applications": applications, "error": tol}


def emission_spectrum(
    L: Generator,
    rho: State,
    omegas: Any,
    op: Operator,
    *,
    transient: bool = False,
    duration: float | None = None,
    basis: str = "auto",
    tol: float = 1e-8,
    breakpoints: Sequence[float] = (),
) -> EmissionSpectrum:
    """S(ω) = 2 Re ∫₀^∞ dτ e^(−iωτ) ⟨op†(τ) op(0)⟩ in the stationary state ``rho``.

    A transition of frequency ω₀ gives a line at +ω₀. The part that does not decay is left out of
    the array and returned as ``.coherent``, so that ∫ S dω/2π + coherent = ⟨op† op⟩.

    Parameters
    ----------
    transient
        The spectrum of all the light emitted as ``rho`` relaxes to a dark state:
        S(ω) = 2 Re ∫₀^∞ dt ∫₀^∞ dτ e^(−iωτ) ⟨op†(t+τ) op(t)⟩.
    duration
        The same double integral over t + τ ≤ duration. This form allows a time-dependent L, with
        ``breakpoints`` as in `evolve`, and costs one evolution for each frequency.
    """
    equation, tol = MasterEquation(L, basis), checks.tolerance(tol)
    omegas = checks.reals(np.atleast_1d(omegas), "omegas")
    lowering = operator_polynomial(op, "op", constant=True)
    timeline = None
    if duration is None:
        equation.require_constant("emission_spectrum", ", or pass duration=")
    else:
        timeline = equation.survey([0, checks.positive(duration, "duration")], breakpoints, tol=tol)
    equation.warn_if_unphysical()
    problem = TwoTimeProblem(
        equation, rho, lowering.adjoint(), lowering, Polynomial.constant(1), tol
    )
    with serial_blas():
        if not problem.kick.nnz:
            values, facts = 0j * omegas, {"coherent": 0.0, "applications": 0, "residual": 0.0}
        elif duration is None:
            values, facts = _by_resolvent(
                equation, problem, omegas, transient, tol, noise_floor(rho)
            )
        else:
            values, facts = _by_integration(
                equation, problem, omegas, float(duration), timeline, tol
            )
    return EmissionSpectrum(2 * values.real, Info(**problem.facts(), **facts))
