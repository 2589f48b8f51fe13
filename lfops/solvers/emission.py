"""The spectrum of the emitted light."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lfops import checks
from lfops.algebra.polynomial import Polynomial
from lfops.errors import AccuracyWarning, ConvergenceError, warn
from lfops.info import Curve, Info
from lfops.kernels.threads import serial_blas
from lfops.krylov.base import norm
from lfops.krylov.timeline import Timeline
from lfops.linear.resolvent import Matrix
from lfops.linear.scan import scan
from lfops.operators.expression import Operator, operator_polynomial
from lfops.solvers.flow import Flow
from lfops.solvers.legs import Legs
from lfops.solvers.long_time import long_time_average
from lfops.solvers.model import Generator, Model
from lfops.spaces.lowering import lower
from lfops.states.state import State

_STACKED_UNKNOWNS = 2**21
Computed = tuple[np.ndarray, dict[str, Any]]


class EmissionSpectrum(Curve):
    """S(ω) as an array, with the weight of the elastic line set apart as ``coherent``."""

    @property
    def coherent(self) -> float:
        """The full spectrum is this array plus 2π · coherent · δ(ω)."""
        return self.info.coherent


def _settled(
    matrix: Matrix, x: np.ndarray, tol: float, source: Any = 0, kick: Any = None
) -> np.ndarray:
    """Where dx/dt = L x + source settles. With a ``kick``, only what that keeps has to be right."""
    size = norm(x) + norm(np.atleast_1d(source)) / (matrix.scale or 1)
    if not size:
        return x
    found = long_time_average(matrix, x / size, tol, source / size)
    error = found.error / max(1, matrix.region.trace_norm_bound(found.x))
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


def _by_resolvent(
    model: Model, legs: Legs, omegas: np.ndarray, transient: bool, tol: float
) -> Computed:
    first, second = (Matrix(model.polynomial, region) for region in (legs.first, legs.second))
    x = legs.x
    legs.watch.look(legs.first, x)
    if transient:
        final = _settled(first, x, tol)
        intensity = legs.row @ legs.kick
        if abs(intensity @ final) > tol * abs(intensity).max() * max(norm(x), norm(final)):
            raise ValueError(
                "the emission never ends, so its double integral diverges. Pass duration=, or "
                "the steady state for the stationary spectrum."
            )
        x = _settled(first, 0 * final, tol, x - final, legs.kick)  # ∫ (ρ(t) − ρ(∞)) dt
        legs.watch.look(legs.first, x / (legs.first.trace_norm_bound(x) or 1))
    elif norm(first @ x) > 1e-8 * first.scale * norm(x):
        raise ValueError(
            "rho is not stationary under L. Pass lfops.steady_state(L) for the stationary "
            "spectrum, or transient=True for the light emitted as rho relaxes."
        )
    b = legs.kick @ x
    elastic = _settled(second, b, tol) if second.dim else b
    inelastic = b - elastic if norm(b - elastic) > 1e-13 * norm(b) else 0 * b
    if norm(inelastic) < 0.1 * norm(b):
        # What the subtraction left of the steady part is no longer small beside the rest.
        inelastic = inelastic - _settled(second, inelastic, tol)
    # Near ω = 0 a solution may hold any amount of a steady state, which this row does not see.
    adjoint = Matrix(model.polynomial, legs.second, adjoint=True)
    row = legs.row - _settled(adjoint, legs.row.conj(), tol).conj()
    values, residual = scan(
        second, row, inelastic, 1j * omegas, 0.01 * tol, lambda y: _settled(second, y, tol)
    )
    applications = first.applications + second.applications + adjoint.applications
    coherent = float((legs.row @ elastic).real)
    return values, {"coherent": coherent, "applications": applications, "residual": residual}


class _Detectors:
    """ρ, then y_ω with dy/dt = (L − iω) y + op ρ, then ∫ Tr(op† y) dt, as one linear system."""

    is_real = False

    def __init__(
        self, kernels: Sequence[Any], legs: Legs, omegas: np.ndarray, duration: float
    ) -> None:
        self._kernels, self._omegas = kernels, omegas
        # Scaled so that the three parts are of one size, and share one tolerance.
        strengths = [duration * (x or 1) for x in (abs(legs.kick).max(), norm(legs.row))]
        self._kick, self._row = legs.kick / strengths[0], legs.row / strengths[1]
        self.unit, self._first = np.prod(strengths), legs.first.dim
        self.shape = (self._first + len(omegas) * (legs.second.dim + 1),) * 2

    def weights(self, dtype: Any, drives: np.ndarray | None = None) -> Any:
        return [kernel.weights(dtype, drives) for kernel in self._kernels]

    def apply(self, x: np.ndarray, out: np.ndarray, weights: Any) -> None:
        first, count = self._first, len(self._omegas)
        ys, slopes = (v[first:-count].reshape(count, -1) for v in (x, out))
        self._kernels[0].apply(x[:first], out[:first], weights[0])
        for y, slope in zip(ys, slopes, strict=True):
            self._kernels[1].apply(y, slope, weights[1])
        slopes += self._kick @ x[:first] - 1j * self._omegas[:, None] * ys
        out[-count:] = ys @ self._row


def _by_integration(
    model: Model,
    legs: Legs,
    omegas: np.ndarray,
    duration: float,
    timeline: Timeline | None,
    tol: float,
) -> Computed:
    kernels = [lower(model.polynomial, region) for region in (legs.first, legs.second)]
    values, applications = [], 0
    batches = min(len(omegas), 1 + len(omegas) * legs.second.dim // _STACKED_UNKNOWNS)
    for part in np.array_split(omegas, batches):
        detectors = _Detectors(kernels, legs, part, duration)
        flow = Flow(detectors, timeline, is_real=False)
        start = np.pad(legs.x, (0, flow.dim - len(legs.x)))
        for x in flow.through(start, np.linspace(0, duration, 33), 1e-4 * tol * norm(start)):
            legs.watch.look(legs.first, x)
        values.append(detectors.unit * x[-len(part) :])
        applications += flow.applications * (1 + len(part))
    return np.concatenate(values), {"coherent": 0.0, "applications": applications, "error": tol}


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
    model, tol = Model(L, basis), checks.tolerance(tol)
    omegas = checks.reals(np.atleast_1d(omegas), "omegas")
    lowering = operator_polynomial(op, "op", constant=True)
    timeline = None
    if duration is None:
        model.require_constant("emission_spectrum", ", or pass duration=")
    else:
        timeline = model.survey([0, checks.positive(duration, "duration")], breakpoints, tol=tol)
    model.warn_if_unphysical()
    legs = Legs(model, rho, lowering.adjoint(), lowering, Polynomial.constant(1), tol)
    with serial_blas():
        if not legs.kick.nnz:
            values, facts = 0j * omegas, {"coherent": 0.0, "applications": 0, "residual": 0.0}
        elif duration is None:
            values, facts = _by_resolvent(model, legs, omegas, transient, tol)
        else:
            values, facts = _by_integration(model, legs, omegas, float(duration), timeline, tol)
    return EmissionSpectrum(2 * values.real, Info(**legs.facts(), **facts))
