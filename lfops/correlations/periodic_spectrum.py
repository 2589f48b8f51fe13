"""The stationary spectrum of a periodic L, averaged over a period.

The filter y of `detectors` becomes periodic too. One period from y = 0 leaves it at w, so its
periodic value at t = 0 solves (1 − e^(−iωT) U) y = w, with U the map over a period. A second
period from there gives the spectrum. The elastic part of y is ρ Tr y, and is left out.
"""

import numpy as np

from lfops.correlations.detectors import SIGNAL, Detectors, batches, in_frame
from lfops.correlations.two_time import Computed, TwoTimeProblem
from lfops.errors import ConvergenceError
from lfops.evolution.flow import TIGHTEST, Flow
from lfops.integrators.step import Step
from lfops.krylov.base import norm
from lfops.krylov.shared import SharedBasis
from lfops.problem.report import USEFUL
from lfops.runtime import memory
from lfops.states.state import State, vector_of

_RECURS = 1e-7  # of ‖ρ‖: ten times what a periodic state at the default tolerance may change by
_MOST_VECTORS = (
    400  # in the shared basis; each costs a period, so small solves stay cheap beside it
)
_SOLVE_SHARE = 0.01  # of tol, for the residuals; a narrow line magnifies them
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)  # as many as a step has vectors, at most


def _coherent(setup: TwoTimeProblem, flow: Flow, period: float) -> float:
    """The mean of |⟨op⟩|² over a period, in which ρ is also checked to recur."""
    indices, traces = setup.second.trace
    row, total = np.array(traces) @ setup.kick[indices], 0.0

    def look(step: Step, start: float) -> None:
        nonlocal total
        setup.watch.look_within(setup.first, step, start)
        if row.any():
            half = (step.end - start) / 2
            weights = np.array([step.weights(t) for t in start + half * (_NODES + 1)])
            total += half * _WEIGHTS @ abs(weights @ (step.basis[: weights.shape[1]] @ row)) ** 2

    later = flow.propagate(setup.x, 0, period, TIGHTEST * norm(setup.x), look)
    if norm(later - setup.x) > _RECURS * norm(setup.x):
        raise ValueError(
            "rho does not recur after a period. Pass lfops.steady_state(L, period=period), which "
            "is the periodic state at t = 0."
        )
    return total / period


def by_periods(setup: TwoTimeProblem, omegas: np.ndarray) -> Computed:
    problem, second = setup.problem, setup.second
    period, tol, rho = problem.period, problem.tol, problem.rho0
    assert period is not None and isinstance(rho, State)
    kernels, detunings = in_frame(setup, omegas)
    before, after = (Flow(kernel, problem.timeline, is_real=False) for kernel in kernels)
    coherent, steady = _coherent(setup, before, period), vector_of(rho, second)

    def inelastic(y: np.ndarray) -> np.ndarray:
        return y - steady * second.trace_of(y)

    def U(y: np.ndarray) -> np.ndarray:
        return inelastic(after.propagate(y, 0, period, TIGHTEST * norm(y)))

    most = min(_MOST_VECTORS, memory.free_bytes() // (4 * 16 * second.dim))
    basis, applications = SharedBasis(U, second.dim, most), 0
    values, residual, error = np.zeros(len(omegas)), 0.0, 0.0
    for part in batches(len(omegas), second.dim):
        detectors = Detectors(kernels, setup, detunings[part], period)
        ends, _ = detectors.run(Flow)
        elastic = abs(detectors.strength * np.array([second.trace_of(y) for y in ends])) ** 2
        ends, size = np.array([inelastic(y) for y in ends]), np.linalg.norm(ends, axis=1).max()
        goal = max(_SOLVE_SHARE * tol * np.linalg.norm(ends, axis=1).max(), TIGHTEST * size)
        # The last system has a solution only if ρ Tr y is all that is elastic.
        systems = [
            *zip(omegas[part], detunings[part], ends, strict=True),
            (0, 0, ends.mean(axis=0)),
        ]
        starts = []
        for omega, detuning, w in systems:
            if (found := basis.solve(np.exp(-1j * detuning * period), w, goal)) is None:
                raise ConvergenceError(
                    f"the periodic spectrum did not converge at ω = {omega:g}: is there an "
                    "undamped line at that frequency, or more than one periodic state?"
                )
            starts.append(found)
        _, integrals = detectors.run(Flow, np.array(starts[:-1]))
        values[part] = (detectors.unit * integrals.real - elastic / 2) / period
        gain = max(1.0, np.linalg.norm(starts, axis=1).max() / (size or 1))
        error = max(error, gain * max(SIGNAL * tol, TIGHTEST) * norm(setup.x) * detectors.unit)
        residual, applications = goal / (size or 1), applications + detectors.applications
    doubts = []
    if (error := error / period) > USEFUL * abs(values).max(initial=0):
        doubts.append(
            f"the incoherent light is too faint to resolve: this spectrum may be off by "
            f"{2 * error * setup.unit:.0e}. Pass a smaller tol."
        )
    applications += before.applications + after.applications
    facts = {"coherent": coherent, "applications": applications, "residual": residual}
    return setup.computed(values, facts, doubts=doubts)
