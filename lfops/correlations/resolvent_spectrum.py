"""Spectra over infinite time, from the resolvent (iω − L)⁻¹."""

from typing import Any, NamedTuple

import numpy as np

from lfops.correlations.scan import scan
from lfops.correlations.two_time import Computed, TwoTimeProblem
from lfops.errors import AccuracyWarning, ConvergenceError, warn
from lfops.evolution.flow import TIGHTEST
from lfops.krylov.base import EPS, norm
from lfops.linear.sector_operator import SectorOperator
from lfops.problem.frames import TurningPart, turning_parts
from lfops.problem.report import USEFUL
from lfops.problem.undamped import relaxes_to_one_state
from lfops.stationary.long_time import long_time_average
from lfops.stationary.null_space import USELESS

_FAINT = 1e-6  # of the most light that the space could hold; an absolute tolerance fails below
_DARK = 1e-20  # of that light; what the long-time limit leaves in a dark state is less
_STATIONARY = 1e-8  # of ‖L‖ ‖ρ‖: the residual of a steady state at the default tolerance
_MOSTLY_ELASTIC = 0.1  # of Bρ; if less is left, the error of the subtraction matters
_SCAN_SHARE = 0.01  # of tol, for the residuals; a narrow line magnifies them
_NOISE = 10  # times the estimated rounding, or noise floor, of a state's entries


def settled(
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
        raise ConvergenceError("the long-time limit did not converge: L has a very slow mode")
    if error > tol:
        warn(f"the long-time limit is accurate only to about {error:.1e}", AccuracyWarning)
    return size * found.x


def _emitted(first: SectorOperator, setup: TwoTimeProblem, tol: float) -> np.ndarray:
    """∫ (ρ(t) − ρ(∞)) dt."""
    x, subspace = setup.x, setup.first
    final, intensity = settled(first, x, tol), setup.row @ setup.kick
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
    x = settled(first, 0 * final, tol, source, setup.kick)
    setup.watch.look(subspace, x / (subspace.trace_norm_bound(x) or 1))
    return x


def _is_stationary(first: SectorOperator, x: np.ndarray, noise: float) -> bool:
    """As a whole, and beside its own flows, which are all tiny in a faintly excited state."""
    residual, flows = norm(first @ x), norm(first.sizes(x))
    return residual <= min(
        _STATIONARY * first.scale * norm(x), USEFUL * flows + _NOISE * noise * first.scale
    )


def _lost_light(setup: TwoTimeProblem, x: np.ndarray, weight: float, noise: float) -> list[str]:
    """A doubt if the incoherent ``weight``, a difference, is too small beside its terms."""
    light = abs(setup.row) @ (abs(setup.kick) @ abs(x))
    error = _NOISE * EPS * light + noise * setup.gain
    if light >= _FAINT * setup.gain or error <= USEFUL * weight:
        return []
    return [
        f"the incoherent light is below {error * setup.unit / USEFUL:.0e}, where the errors of rho "
        "begin to show, so this spectrum gives only its order of magnitude at most"
    ]


class _Line(NamedTuple):
    """The light from one part of the second subspace."""

    values: np.ndarray
    residual: float
    coherent: float
    incoherent: complex | None
    """The weight under the values; None if there is nothing but the coherent light."""


def _line(
    setup: TwoTimeProblem, part: TurningPart, kicked: np.ndarray, omegas: np.ndarray
) -> _Line:
    problem, matrix, subspace = setup.problem, part.matrix, part.matrix.subspace
    b, row, equation = kicked[part.indices], setup.row[part.indices], problem.equation
    # Where L provably has one steady state, a sector without a trace has nothing steady.
    is_damped = not len(subspace.trace[0]) and equation.is_lindblad
    is_damped &= set(subspace.joint.sites) == set(equation.sites)
    is_damped = bool(part.carrier) or (is_damped and relaxes_to_one_state(problem))

    def steady_part(y: np.ndarray, generator: SectorOperator = matrix) -> np.ndarray:
        return 0 * y if is_damped or not generator.dim else settled(generator, y, problem.tol)

    elastic = steady_part(b)
    inelastic = b - elastic if norm(b - elastic) > TIGHTEST * norm(b) else 0 * b
    if norm(inelastic) < _MOSTLY_ELASTIC * norm(b):
        # What the subtraction left of the steady part is no longer small beside the rest.
        inelastic = inelastic - steady_part(inelastic)

    def look(y: np.ndarray) -> None:
        setup.second_watch.look(subspace, y, size=norm(y) * norm(kicked) / norm(inelastic))

    # Near ω = 0 a solution may hold any amount of a steady state, which this row does not see.
    values, residual = scan(
        matrix,
        row - steady_part(row.conj(), matrix.twin).conj(),
        inelastic,
        1j * (omegas / problem.units.rate + part.carrier),
        omegas,
        _SCAN_SHARE * problem.tol,
        steady_part,
        look if setup.second_watch.is_needed else None,
    )
    incoherent = complex(row @ inelastic) if inelastic.any() else None
    return _Line(values, residual, float((row @ elastic).real), incoherent)


def by_resolvent(
    setup: TwoTimeProblem, omegas: np.ndarray, transient: bool, noise: float
) -> Computed:
    """``noise`` is the size below which the state's entries mean nothing."""
    problem, x, rate = setup.problem, setup.x, setup.problem.units.rate
    first, *others = (part.matrix for part in turning_parts(problem, setup.first))
    first = SectorOperator(problem.equation.polynomial, setup.first) if others else first
    setup.watch.look(setup.first, x)
    if transient:
        x = _emitted(first, setup, problem.tol)
    elif not _is_stationary(first, x, noise):
        raise ValueError(
            "rho is not stationary under L. Pass lfops.steady_state(L) for the stationary "
            "spectrum, or transient=True for the light emitted as rho relaxes."
        )
    b, parts = setup.kick @ x, turning_parts(problem, setup.second)
    lines = [_line(setup, part, b, omegas) for part in parts]
    weights = [line.incoherent for line in lines if line.incoherent is not None]
    coherent, incoherent = sum(line.coherent for line in lines), abs(sum(weights))
    # Beside an elastic line, the rest is of the next order in a weak drive.
    chance = setup.chance(abs(setup.row @ b)) ** (2 if coherent > incoherent else 1)
    time = 1 / rate if transient else 1.0
    facts = {
        "coherent": time * coherent,
        "applications": first.applications + sum(part.matrix.all_applications for part in parts),
        "residual": max(line.residual for line in lines),
    }
    doubts = _lost_light(setup, x, incoherent, noise * (not transient)) if weights else []
    values = time / rate * np.sum([line.values for line in lines], axis=0)
    return setup.computed(values, facts, chance, doubts=doubts)
