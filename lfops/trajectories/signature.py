"""What makes a set of trajectories the same experiment, as data that can be saved."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypedDict

import numpy as np

from lfops.algebra.drives import Drives
from lfops.algebra.polynomial import Polynomial
from lfops.algebra.sites import Site
from lfops.evolution.events import Change, Event
from lfops.evolution.propagator import Propagator
from lfops.integrators.timeline import Timeline
from lfops.operators.expression import LocalJump
from lfops.operators.lindblad_form import DressedJumps, Lindbladian, RateFunction, listed
from lfops.problem.observables import Recorder
from lfops.provenance import sketches
from lfops.provenance.anatomy import block_terms, placed
from lfops.provenance.inspection import portrait
from lfops.provenance.portrait import Portrait, compare, stamp
from lfops.provenance.spelling import digest
from lfops.states.state import State, summands_of
from lfops.trajectories.unravelling import Unravelling

_SAME = 1e-10  # relative; another order of a sum, or another machine, may round differently
_UNSURE = 30  # an error estimate for a quadrature may be low by this factor
_PROJECTIONS = 4  # of a function on the output times; they are never all small by chance
MODEL, OBSERVABLES, DETECTORS = "the model L", "the observables", "the detectors"
STATE, EVENTS, TIMES = "the initial state", "the events", "the times"


class Numbers(NamedTuple):
    """Numbers with a text that says what they multiply, and how far each may move."""

    label: str
    values: np.ndarray
    slack: np.ndarray


class Signature(TypedDict):
    """Each part of the problem by its numbers, and by portraits of what is no polynomial."""

    numbers: dict[str, Numbers]
    portraits: dict[str, list[Portrait]]
    tol: float
    doubts: list[str]
    """Why earlier trajectories of the set may be another experiment's."""


def _plain(label: object, values: object) -> Numbers:
    array = np.asarray(values, complex).ravel()
    return Numbers(digest(str(label)), array, _SAME * abs(array))


def _joined(parts: Sequence[Numbers]) -> Numbers:
    labels, values, slacks = zip(_plain("", []), *parts, strict=True)
    return Numbers(digest(str(labels)), np.concatenate(values), np.concatenate(slacks))


def _sampled(channels: Sequence[Drives], times: np.ndarray) -> np.ndarray:
    """[time, channel]."""
    values = np.ones((len(times), len(channels)), complex)
    for column, channel in zip(values.T, channels, strict=True):
        for drive in channel:
            column *= drive.sample(times)
    return values


def _sketches(
    polynomials: Sequence[Polynomial], times: np.ndarray, timeline: Timeline | None
) -> dict[Drives, Numbers]:
    """A few numbers for each function of time: over the timeline, or else at the times."""
    channels = list(dict.fromkeys(f for x in polynomials for f in x.channels if f))
    if not channels:
        return {}
    if timeline is None:
        samples = _sampled(channels, times).T
        weights = np.cos(np.outer(np.arange(len(times)) ** 2.0, 1 + np.arange(_PROJECTIONS)))
        values, slack = samples @ weights, _SAME * abs(samples).sum(axis=1)
    else:
        edges = np.array([(panel.start, panel.end) for panel in timeline.panels])
        found = sketches.fourier_integrals(partial(_sampled, channels), edges)
        values, slack = found.values, _SAME * found.size + _UNSURE * found.error
    return {
        channel: Numbers("", row, np.full(len(row), most))
        for channel, row, most in zip(channels, values, slack, strict=True)
    }


def _terms(
    polynomial: Polynomial, sites: tuple[Site, ...], drives: dict[Drives, Numbers]
) -> Numbers:
    """Each word's whole coefficient, so that no order of terms matters."""
    sums: dict[str, Numbers] = {}
    constant = _plain("", 1)
    for (channel, word), c in polynomial.terms.items():
        label, own = str((placed(word, sites), bool(channel))), drives.get(channel, constant)
        _, values, slack = sums.get(label, (label, 0, 0))
        sums[label] = Numbers(label, values + c * own.values, slack + abs(c) * own.slack)
    return _joined([sums[label] for label in sorted(sums)])


def _model_parts(form: Lindbladian, sites: tuple[Site, ...]) -> Iterator[Polynomial | Numbers]:
    """The Hamiltonian, and each jump with its rate: the clicks depend on more than their sum."""
    yield form.hamiltonian
    for jump, rate in listed(form.jumps):
        yield rate.polynomial if isinstance(rate, RateFunction) else Polynomial.constant(rate)
        if isinstance(jump, LocalJump):
            yield _plain([type(jump).__name__, sites.index(jump._site)], jump._matrix)
            yield jump._scale
        else:
            yield jump._dissipator if isinstance(jump, DressedJumps) else jump._polynomial


def _event_portrait(change: Change, sites: tuple[Site, ...]) -> Portrait:
    action = change.action
    if isinstance(action, Propagator):
        polynomial = action._problem.equation.polynomial
        return portrait((sites, polynomial, float(action._start), float(action._stop)))
    return portrait((sites, action))


def signature_of(
    form: Lindbladian, model: Unravelling, timeline: Timeline | None, rho0: State,
    recorder: Recorder, events: Sequence[Event], tol: float,
) -> Signature:  # fmt: skip
    sites, times = model.joint.sites, recorder.times
    drawn = {change: _event_portrait(change, sites) for change in {x.change for x in events}}
    stamps = {change: stamp(own) for change, own in drawn.items()}
    distinct = {stamps[change]: drawn[change] for _, change in events}
    places = {text: k for k, text in enumerate(distinct)}
    numbers = {
        DETECTORS: _plain(model.kinds, model.settings),
        EVENTS: _plain([places[stamps[x.change]] for x in events], [x.time for x in events]),
    }
    portraits = {EVENTS: list(distinct.values())}
    sources: list[tuple[str, list[Polynomial | Numbers], Timeline | None]] = [
        (MODEL, list(_model_parts(form, sites)), timeline),
        (OBSERVABLES, list(recorder.operators.values()), None),
    ]
    for name, parts, span in sources:
        polynomials = [x for x in parts if isinstance(x, Polynomial)]
        drives = _sketches(polynomials, times, span)
        terms = [x if isinstance(x, Numbers) else _terms(x, sites, drives) for x in parts]
        numbers[name] = _joined(terms)
        portraits[name] = [portrait((sites, *block_terms(x))) for x in polynomials if x.recipes]
    summands = tuple((complex(weight), tuple(pieces)) for weight, pieces in summands_of(rho0))
    portraits[STATE] = [portrait((sites, summands))]
    return Signature(numbers=numbers, portraits=portraits, tol=tol, doubts=[])


def differences(old: Signature, new: Signature) -> tuple[list[str], list[str]]:
    """The parts in which two experiments differ, and the reasons why others may."""
    changed, doubts = [], []
    for part, now in new["numbers"].items():
        label, values, slack = old["numbers"][part]
        is_alike = label == now.label and values.shape == now.values.shape
        if not is_alike or (abs(values - now.values) > slack + now.slack).any():
            changed.append(part)
    for part, portraits in new["portraits"].items():
        verdicts = list(map(compare, old["portraits"][part], portraits))
        if len(old["portraits"][part]) != len(portraits) or any(x for x, _ in verdicts):
            changed.append(part)
        elif any(doubt for _, doubt in verdicts):
            doubts.append(f"{part} may have changed, slightly or in what a function reads")
    if old["tol"] > new["tol"]:
        changed.append(f"tol, which was {old['tol']:g}")
    return list(dict.fromkeys(changed)), doubts
