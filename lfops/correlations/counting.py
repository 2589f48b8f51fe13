"""The counts in one channel, from the generator L + (z − 1) 𝒥 with 𝒥ρ = rate · AρA†.

Each problem here has 𝒥 as the one click of its question.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lfops.algebra.ordering import traced
from lfops.algebra.polynomial import Polynomial
from lfops.algebra.sites import Oscillator
from lfops.assembly.functionals import functionals
from lfops.assembly.matrices import build_kernel
from lfops.basis.cutoff import widened
from lfops.basis.reduction import invariant_subspace, visible_part
from lfops.basis.subspace import Subspace
from lfops.errors import CUTOFF_WEIGHT, ROUNDING_LIMIT, ConvergenceError
from lfops.evolution import methods
from lfops.evolution.events import Change, Event, applied_to
from lfops.evolution.flow import TIGHTEST
from lfops.evolution.run import Run
from lfops.krylov.base import EPS, norm
from lfops.krylov.entrywise import significant
from lfops.linear.refinement import ROUGH
from lfops.linear.resolvent import BYTES_PER_POINT, Resolvent
from lfops.linear.sector_operator import SectorOperator
from lfops.operators.expression import Operator
from lfops.problem.observables import Recorder
from lfops.problem.problem import Problem
from lfops.problem.report import Findings
from lfops.runtime import memory
from lfops.runtime.progress import progress
from lfops.states.state import State, vector_of
from lfops.stationary.faint import CORRECTION, resolved, wanted_resolution

_AIM = 1e-4  # of tol, for a residual
_MORE_RISES = 2  # steps past a cutoff, which show most of what it does
_TWO_RUNS = 10  # times the estimated error; two runs may differ by that through rounding
_FIRST_COUNTS = 8  # beyond the mean; they double until the distribution ends within them
_SMALL_ANGLE = 1e-6  # the phase of the generating function there gives the mean of a count
_MOST_COUNTS = 2**16  # each two cost an evolution
_EVOLUTION_SHARE = 0.02  # of tol, for each evolution; the test for wrapped counts sums several
_LEAST_SEEN = (1 - 1 / math.e) / math.e  # of a count that has wrapped round, in that test
_TABLE_BYTES = 48  # for each time and count: the generating function, and its transform


class Counts(NamedTuple):
    values: np.ndarray
    findings: Findings
    facts: dict[str, object]


class _Derivatives:
    """The derivatives c_n at s = 0 of the slowest eigenvalue of L + (eˢ − 1) 𝒥.

    Its eigenvector has the traceless derivatives ρ_n, and with sums over m from 1 to n,

        c_n = Σ C(n, m) Tr 𝒥ρ_(n−m),      L ρ_n = Σ C(n, m) (c_m − 𝒥) ρ_(n−m).
    """

    def __init__(
        self,
        problem: Problem,
        subspace: Subspace,
        steady: np.ndarray,
        order: int,
        budget: float | None,
    ) -> None:
        # No entry that the trace depends on turns with a charge that L and 𝒥 conserve.
        self.matrix = SectorOperator(problem.symmetries.polynomial, subspace, "gmres", budget)
        self._click = build_kernel(problem.question.clicks[0], subspace)
        dtype = np.result_type(steady, self.matrix.dtype, float if self._click.is_real else complex)
        self.states = [steady.astype(dtype), *np.zeros((order - 1, len(steady)), dtype)]
        self._resolvent = Resolvent(self.matrix, 0, dtype, True) if self.matrix.scale else None
        self._resolution = wanted_resolution(subspace, steady)

    def _solved(self, b: np.ndarray, goal: float = CORRECTION) -> np.ndarray:
        assert self._resolvent is not None
        x, _, converged = self._resolvent.solve(b, goal)
        if not converged:
            raise ConvergenceError("a solve with L for the counting statistics did not converge")
        return x

    def _corrected(self, x: np.ndarray, b: np.ndarray, goal: float, seed: int) -> np.ndarray:
        """A better solution of L x = b, and in faint light one whose small entries are right."""
        if self._resolvent is None:
            return x
        matrix = self.matrix
        if size := norm(r := self._resolvent.consistent(b - matrix @ x + matrix.rounding(x, seed))):
            x = x + size * self._solved(r / size, goal)

        def residual(y: np.ndarray) -> np.ndarray:
            return significant(matrix @ y - b, matrix.sizes(y) + abs(b))

        return resolved(matrix.subspace, x, residual, self._solved, self._resolution)[0]

    def sweep(self, goal: float, seed: int, steady_goal: float = ROUGH) -> np.ndarray:
        """The c_n, after each ρ_n is corrected for its residual and a sample of rounding."""
        found, clicked, states = list[float](), list[np.ndarray](), self.states
        for n, x in enumerate(states):
            terms = (
                math.comb(n, m) * (found[m - 1] * states[n - m] - clicked[n - m])
                for m in range(1, n + 1)
            )
            states[n] = self._corrected(x, sum(terms, 0 * x), goal if n else steady_goal, seed)
            clicked.append(applied_to(self._click, states[n]))
            traces = (self.matrix.subspace.trace_of(y).real for y in clicked)
            found.append(sum(math.comb(n + 1, k) * trace for k, trace in enumerate(traces)))
        return np.array(found)


def _with_higher_cutoffs(
    problem: Problem, found: _Derivatives, modes: Mapping[Oscillator, int], budget: float | None
) -> np.ndarray:
    """The cumulants with a few more Fock states in some modes."""
    old, order = found.matrix.subspace, len(found.states)
    joint = widened(old.joint, {mode: _MORE_RISES * rise for mode, rise in modes.items()})
    subspace = visible_part(
        invariant_subspace(joint, problem.words, old.support), problem.words, []
    )
    _require(subspace, order)
    steady = old.gather(found.states[0], subspace.points(np.arange(subspace.dim)))
    derivatives, goal = _Derivatives(problem, subspace, steady, order, budget), _AIM * problem.tol
    derivatives.sweep(goal, 0, goal)
    return derivatives.sweep(ROUGH, 1)


def _require(subspace: Subspace, order: int) -> None:
    subspace.require(2 * BYTES_PER_POINT + 32 * order, "The counting statistics")


def cumulants(problem: Problem, order: int, budget: float | None) -> Counts:
    """The cumulants in the user's unit. Their errors are the changes in one more sweep."""
    assert isinstance(problem.rho0, State)
    subspace, tol, (click,) = problem.read_by([]), problem.tol, problem.question.clicks
    _require(subspace, order)
    derivatives = _Derivatives(problem, subspace, vector_of(problem.rho0, subspace), order, budget)
    values = derivatives.sweep(_AIM * tol, 0)
    for seed in (1, 2):
        before, values = values, derivatives.sweep(ROUGH, seed)
        errors, sizes = abs(values - before), np.maximum(abs(values), values[0])
        if (errors <= tol * sizes).all():
            break
    watch, unit, change = problem.watch(), problem.units.rate, 0.0
    watch.look(subspace, derivatives.states[0])
    for state in derivatives.states[1:] if watch.lines.baths else ():
        watch.lines.look(subspace, state, size=float(abs(state).max()))
    flux = abs(functionals([traced(click)], subspace).data)
    chance = min(1.0, values[0] / flux[flux > 0].min()) if values[0] > 0 and flux.any() else 1.0
    dark = EPS * max(map(abs, click.terms.values()), default=0)
    # Each order can magnify the weight at a cutoff by the number of photons there, on either side.
    weights = watch.weights.items()
    risks = [weight * (2.0 * mode.cutoff) ** order / chance for mode, weight in weights]
    if max(watch.weights.values(), default=0) <= CUTOFF_WEIGHT < max(risks, default=0):
        changes = abs(_with_higher_cutoffs(problem, derivatives, watch.rises, budget) - values)
        limits = max(tol, CUTOFF_WEIGHT) * sizes + _TWO_RUNS * errors + dark
        change = unit * float(changes[changes > limits].max(initial=0))
    doubts = [
        f"the cumulant of order {k + 1}, {unit * values[k]:.6g}, is accurate only to about "
        f"{unit * errors[k]:.1e}: its terms cancel, or L has a very slow mode"
        for k in np.flatnonzero(errors > max(tol, ROUNDING_LIMIT) * sizes + dark)[:1]
    ]
    facts = {
        "errors": unit * errors,
        "dimension": subspace.dim,
        "applications": derivatives.matrix.applications,
    }
    return Counts(unit * values, Findings([watch], change=change, doubts=doubts), facts)


def _tilted_run(
    problem: Problem,
    z: complex,
    times: np.ndarray,
    operator: Polynomial,
    events: Sequence[Event] = (),
) -> Run:
    """A run under L + (z − 1) 𝒥 that records the operator's mean. It has not begun."""
    question = problem.question._replace(observables=[operator])
    equation = problem.equation.plus(question.clicks[0].scaled(z - 1))
    recorder = Recorder(Operator(operator), times)
    recorder.has_final_state = False
    tilted = replace(problem, equation=equation, question=question)
    return methods.start(tilted, recorder, events, False, None, False)


def waiting_density(problem: Problem, times: np.ndarray, mean_flux: float | None) -> Counts:
    """Tr 𝒥ρ(t) under L − 𝒥. With the ``mean_flux`` of the problem's state, after a click in it."""
    (click,) = problem.question.clicks
    events = [] if mean_flux is None else [Event(0.0, Change(click))]
    run = _tilted_run(problem, 0, times, traced(click), events)
    methods.solve(run)
    values = run.recorder.results(len(times), False)[0].real / (mean_flux or 1)
    return Counts(values, methods.findings(run), {"dimension": run.statistics.dimension})


def distribution(problem: Problem, times: np.ndarray) -> Counts:
    """[time, count], by a Fourier transform of G(z) = Σ P(n) zⁿ on the unit circle.

    Counts beyond a range of K wrap round. At z = exp(−1/K), each that has done so makes the sum
    over the range exceed G(z), and none makes it less. So the range grows until the two agree.
    """
    one, tol = Polynomial.constant(1), problem.tol
    problem = replace(problem, tol=max(_EVOLUTION_SHARE * tol, EPS))

    def generating(z: complex) -> tuple[np.ndarray, Run]:
        run = _tilted_run(problem, z, times, one)
        run.least_size = 1.0  # The transform needs G to an absolute error only.
        run.finish()
        return run.recorder.results(len(times), False)[0], run

    near, run = generating(complex(np.exp(1j * _SMALL_ANGLE)))
    findings, known = methods.findings(run), {0.0: np.ones(len(times), complex)}
    noise, evolutions = max(TIGHTEST, EPS * findings.span), 1
    count = 2 ** math.ceil(math.log2(abs(np.angle(near)).max() / _SMALL_ANGLE + _FIRST_COUNTS))
    while count <= _MOST_COUNTS:
        memory.require(_TABLE_BYTES * count * len(times), "The counts", "Ask for fewer durations.")
        turns = np.fft.rfftfreq(count).tolist()
        with progress("counting_distribution", len(turns)) as report:
            for k, turn in enumerate(turns):
                if turn not in known:
                    known[turn] = generating(complex(np.exp(-2j * np.pi * turn)))[0]
                report(k)
        chances = np.fft.irfft([known[turn] for turn in turns], axis=0).T
        damped, evolutions = generating(math.exp(-1 / count))[0].real, evolutions + 1
        excess = chances @ np.exp(-np.arange(count) / count) - damped
        if excess.max() < max(_LEAST_SEEN * tol, noise):
            last = np.flatnonzero((chances > tol / count).any(axis=0)).max()
            facts: dict[str, object] = {"evolutions": evolutions + len(known) - 1}
            return Counts(chances[:, : last + 1].clip(0), findings, facts)
        count *= 2
    raise ConvergenceError(
        f"the counts reach beyond {_MOST_COUNTS}; use counting_cumulants or monte_carlo"
    )
