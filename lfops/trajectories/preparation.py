"""From the user's arguments to an `Experiment`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lfops.algebra import drives as timed
from lfops.algebra.polynomial import Polynomial
from lfops.algebra.sites import Oscillator
from lfops.basis.cutoff import CutoffWatch
from lfops.basis.joint import JointBasis, build_joint_basis
from lfops.basis.kets import ket_space
from lfops.evolution.events import Event
from lfops.operators.lindblad_form import Lindbladian, listed, warn_of_shifted_index
from lfops.operators.superoperator import Superoperator
from lfops.problem.equation import MasterEquation
from lfops.problem.observables import Recorder
from lfops.problem.problem import Problem
from lfops.problem.question import Question, words_of
from lfops.runtime import memory
from lfops.states.state import State, joint_basis_for
from lfops.trajectories.detectors import given
from lfops.trajectories.experiment import Experiment
from lfops.trajectories.initial import Source
from lfops.trajectories.kicks import Kick, Stretch, closed, kick
from lfops.trajectories.signature import Signature, signature_of
from lfops.trajectories.unravelling import Unravelling, Watched, activity_of, lindblad_form


def _mixing(recorder: Recorder) -> np.ndarray:
    times, shape = recorder.times, (len(recorder.rows), len(recorder.operators))
    operators = enumerate(recorder.operators.values())
    rows = [(k, channel) for k, operator in operators for channel in operator.channels]
    count = len(times) if any(channel for _, channel in rows) else 1
    memory.require(16 * count * shape[0] * shape[1], "The observables", "Ask for fewer times.")
    mixing = np.zeros((count, *shape), complex)
    for row, (k, channel) in enumerate(rows):
        mixing[:, row, k] = [timed.evaluate(channel, t) for t in times[:count]]
    return mixing


def question_of(equation: MasterEquation, recorder: Recorder, events: Sequence[Event]) -> Question:
    """One space serves a whole trajectory, so it is closed under the events as under clicks."""
    maps = [change.polynomial for change in dict.fromkeys(change for _, change in events)]
    # Terms that cancel in L, or belong to different jumps, still move a single ket.
    jumps = (jump for jump, _ in lindblad_form(equation.polynomial).jumps)
    maps += [jump._polynomial for jump in jumps if hasattr(jump, "_polynomial")]
    return Question(list(recorder.operators.values()), clicks=maps)


def prepared(
    problem: Problem, recorder: Recorder, events: Sequence[Event], detectors: Any,
    keep: frozenset[str], seed: int, breakpoints: Any, max_step: float | None,
) -> tuple[Experiment, CutoffWatch, Signature]:  # fmt: skip
    equation, rho0, tol, times = problem.equation, problem.rho0, problem.tol, recorder.times
    assert isinstance(rho0, State)
    form, rows = lindblad_form(equation.polynomial), recorder.rows
    space = ket_space(joint_basis_for([rho0], problem.words + words_of(rows), "schur"))
    has_modes = any(isinstance(site, Oscillator) for site in space.joint.sites)
    # A ket is not confined to a space that the user has chosen for ρ.
    watch = problem.starting_from(rho0).watch() if has_modes else CutoffWatch({})
    watched = Watched(rows, watch.rises, recorder.measured[len(rows) :], recorder.wide_parts)

    def unravel(generator: Polynomial, start: float, stop: float) -> Stretch:
        own = MasterEquation(Superoperator(generator), "schur")
        inner = Unravelling(own, space, Watched([], watch.rises), stop - start)
        inner.follow(own, own.survey([start, stop], (), None, tol), start)
        return Stretch(inner, start, stop)

    model = Unravelling(equation, space, watched, times[-1] - times[0], detectors)
    for detector in given(detectors):
        warn_of_shifted_index(detector.jump, form.jumps)
    # The detectors add functions of time, so the survey has to come after them.
    timeline = equation.survey(times, breakpoints, max_step, None)
    model.follow(equation, timeline, times[0])
    known: dict[Any, Kick] = {}
    for event in events:
        if event.change not in known:
            known[event.change] = kick(event, unravel)
    kicks = [known[change]._replace(time=t) for t, change in events]
    source = Source(rho0, space)
    turns = [unravel(closed(H), 0, 1) if H.terms else None for H in source.turns]
    # A single trajectory, and the coherences of the mean state, would show the measurement.
    charges = model.unseen_charges[: 0 if keep & {"expect", "state"} else None]
    mixing = _mixing(recorder)
    experiment = Experiment(model, source, turns, kicks, times, mixing, charges, tol, seed, keep)
    return experiment, watch, signature_of(form, model, timeline, rho0, recorder, events, tol)


def typical_ket(equation: MasterEquation, joint: JointBasis) -> float | None:
    """The mean number of amplitudes that the motion between jumps joins; None without jumps."""
    if not isinstance(form := equation.polynomial, Lindbladian):
        return None
    pairs = {own.site: own.pairs for own in joint.site_bases if hasattr(own, "pairs")}
    space = ket_space(build_joint_basis(joint.sites, "schur", pairs))
    if form.recipes:
        return space.mean_sector(None)
    activities = (activity_of(jump) for jump, _ in listed(form.jumps))
    return space.mean_sector([w for A in (form.hamiltonian, *activities) for w in A.words])
