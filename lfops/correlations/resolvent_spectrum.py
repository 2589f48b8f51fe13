"""Spectra over infinite time, from the resolvent (iω − L)⁻¹."""

from typing import Any

import numpy as np

from lfops.basis.subspace import Subspace
from lfops.correlations.methods import USEFUL
from lfops.correlations.scan import scan
from lfops.correlations.two_time import TwoTimeProblem
from lfops.errors import AccuracyWarning, ConvergenceError, warn
from lfops.evolution.flow import TIGHTEST
from lfops.krylov.base import EPS, norm
from lfops.linear.sector_operator import SectorOperator
from lfops.problem.undamped import relaxes_to_one_state
from lfops.stationary.long_time import long_time_average
from lfops.stationary.null_space import USELESS

_FAINT = 1e-6  # of the most light that the space could hold; an absolute tolerance fails below
_DARK = 1e-20  # of that light; what the long-time limit leaves in a dark state is less
_STATIONARY = 1e-8  # of ‖L‖ ‖ρ‖: the residual of a steady state at the default tolerance
_MOSTLY_ELASTIC = 0.1  # of Bρ; if less is left, the error of the subtraction matters
_SCAN_SHARE = 0.01  # of tol, for the residuals; a narrow line magnifies them
_FAST = 10  # times ‖L‖ in the rotating frame; no mode is then steady in the laboratory
_NOISE = 10  # times the estimated rounding, or noise floor, of a state's entries
Computed = tuple[np.ndarray, dict[str, Any]]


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
    if not error < USELESS:
        raise ConvergenceError("the long-time limit did not converge; pass duration= instead")
    if error > tol:
        warn(f"the long-time limit is accurate only to about {error:.1e}", AccuracyWarning)
    return size * found.x


def _emitted(first: SectorOperator, setup: TwoTimeProblem, tol: float) -> np.ndarray:
    """∫ (ρ(t) − ρ(∞)) dt."""
    x, subspace = setup.x, setup.first
    final, intensity = _settled(first, x, tol), setup.row @ setup.kick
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
    x = _settled(first, 0 * final, tol, source, setup.kick)
    setup.watch.look(subspace, x / (subspace.trace_norm_bound(x) or 1))
    return x


def _is_stationary(first: SectorOperator, x: np.ndarray, noise: float) -> bool:
    """As a whole, and beside its own flows, which are all tiny in a faintly excited state."""
    residual, flows = norm(first @ x), norm(first.sizes(x))
    return residual <= min(
        _STATIONARY * first.scale * norm(x), USEFUL * flows + _NOISE * noise * first.scale
    )


def _warn_if_lost(setup: TwoTimeProblem, x: np.ndarray, weight: float, noise: float) -> None:
    """The incoherent ``weight`` is a difference, and far smaller than its terms in weak light."""
    light = abs(setup.row) @ (abs(setup.kick) @ abs(x))
    error = _NOISE * EPS * light + noise * setup.gain
    if light < _FAINT * setup.gain and error > USEFUL * weight:
        warn(
            f"the incoherent light is below {error / USEFUL:.0e}, where the errors of rho begin to "
            "show, so this spectrum gives only its order of magnitude at most",
            AccuracyWarning,
        )


def _in_frame(setup: TwoTimeProblem, subspace: Subspace) -> tuple[SectorOperator, float]:
    """L + iω and ω, if the subspace turns at one ω that is zero or far above the rest of L."""
    if (found := setup.frame(subspace)) is not None:
        matrix, omega = SectorOperator(found[0], subspace), found[1]
        if not omega or abs(omega) > _FAST * matrix.scale > 0:
            return matrix, omega
    return SectorOperator(setup.problem.equation.polynomial, subspace), 0.0


def by_resolvent(
    setup: TwoTimeProblem, omegas: np.ndarray, transient: bool, noise: float
) -> Computed:
    """``noise`` is the size below which the state's entries mean nothing."""
    equation, tol = setup.problem.equation, setup.problem.tol
    (first, _), (second, carrier) = (_in_frame(setup, s) for s in (setup.first, setup.second))
    x = setup.x
    setup.watch.look(setup.first, x)
    if transient:
        x = _emitted(first, setup, tol)
    elif not _is_stationary(first, x, noise):
        raise ValueError(
            "rho is not stationary under L. Pass lfops.steady_state(L) for the stationary "
            "spectrum, or transient=True for the light emitted as rho relaxes."
        )
    b = setup.kick @ x
    # Where L provably has one steady state, a sector without a trace has nothing steady.
    is_damped = not len(setup.second.trace[0]) and equation.is_lindblad
    is_damped &= set(setup.second.joint.sites) == set(equation.sites)
    is_damped = bool(carrier) or (is_damped and relaxes_to_one_state(setup.problem))

    def steady_part(y: np.ndarray, matrix: SectorOperator = second) -> np.ndarray:
        return 0 * y if is_damped or not matrix.dim else _settled(matrix, y, tol)

    elastic = steady_part(b)
    inelastic = b - elastic if norm(b - elastic) > TIGHTEST * norm(b) else 0 * b
    if norm(inelastic) < _MOSTLY_ELASTIC * norm(b):
        # What the subtraction left of the steady part is no longer small beside the rest.
        inelastic = inelastic - steady_part(inelastic)
    if inelastic.any():
        _warn_if_lost(setup, x, abs(setup.row @ inelastic), noise * (not transient))
    # Near ω = 0 a solution may hold any amount of a steady state, which this row does not see.
    adjoint = second.twin
    row = setup.row - steady_part(setup.row.conj(), adjoint).conj()

    def look(y: np.ndarray) -> None:
        setup.second_watch.look(setup.second, y, size=norm(y) * norm(b) / norm(inelastic))

    values, residual = scan(
        second,
        row,
        inelastic,
        1j * (omegas + carrier),
        _SCAN_SHARE * tol,
        steady_part,
        look if setup.second_watch.weights else None,
    )
    applications = first.applications + second.applications + adjoint.applications
    coherent = float((setup.row @ elastic).real)
    # Beside an elastic line, the rest is of the next order in a weak drive.
    chance = setup.chance(abs(setup.row @ b)) ** (2 if coherent > abs(setup.row @ inelastic) else 1)
    return values, setup.facts(chance) | {
        "coherent": coherent,
        "applications": applications,
        "residual": residual,
    }
