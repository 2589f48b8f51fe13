"""From the shots to the user's result, and to the findings that may call for a warning."""

from typing import Any

import numpy as np

from lfops.algebra.identities import is_hermitian
from lfops.basis.cutoff import CutoffWatch
from lfops.problem.observables import Recorder
from lfops.problem.report import Findings
from lfops.runtime.info import Info
from lfops.states.kets import Kets
from lfops.states.matching import onto
from lfops.states.state import State, from_piece
from lfops.trajectories.experiment import Experiment, Shot
from lfops.trajectories.results import Collection, Tally, Trajectories
from lfops.trajectories.signature import Signature


def currents_of(experiment: Experiment, shots: list[Shot]) -> dict[int, np.ndarray]:
    spans = np.diff(experiment.times)[:, None]
    flows = np.array([shot.charges[1:] for shot in shots]) / np.where(spans > 0, spans, np.nan)
    signals, found = iter(np.moveaxis(flows, 2, 0)), {}
    for k, kind in enumerate(experiment.model.kinds):
        if kind == "homodyne":
            found[k] = next(signals)
        elif kind == "heterodyne":
            found[k] = (next(signals) + 1j * next(signals)) / 2**0.5
    return found


def _mean_state(experiment: Experiment, shots: list[Shot]) -> State:
    count = len(shots)
    parts = [
        (
            shot.final.points[None],
            shot.final.amplitudes[None, :, None] * (shot.weight / count) ** 0.5,
        )
        for shot in shots
        if shot.final is not None
    ]
    piece = Kets.of_columns(experiment.model.space, parts)
    piece.is_physical = all(abs(shot.weight - 1) < experiment.tol for shot in shots)
    return from_piece(piece)


def _joined(old: Any, new: Any) -> Any:
    if isinstance(new, dict):
        return {key: _joined(old[key], value) for key, value in new.items()}
    return old + new if isinstance(new, list) else np.concatenate([old, new])


def findings_of(tally: Tally, recorder: Recorder, watch: CutoffWatch) -> Findings:
    """The watch and the recorder are given what the kets have shown."""
    # A state that an event has made small is no further from its cutoff.
    weights = tally.normalised(tally.means[:, len(recorder.names) :].real).max(axis=0)
    watch.weights.update(zip(watch.rises, weights.tolist(), strict=True))
    if np.ndim(tally.gauges) == 2:
        means, bounds = np.hsplit(np.divide(tally.gauges, tally.detailed), [len(recorder.measured)])
        recorder.linear[:], recorder.sizes[:, 1] = means, bounds.real
        recorder.units[:] = np.where(tally.mean_traces > 0, tally.mean_traces, 1).ravel()
    # The jumps and the carrier's phase are what is known of ∫ ‖L‖ dt.
    return Findings([watch], tally.exposure / tally.shots + tally.radians, recorder=recorder)


def facts_of(experiment: Experiment, tally: Tally) -> dict[str, object]:
    return {
        "method": "quantum trajectories",
        "trajectories": tally.shots,
        "seed": experiment.seed,
        "jumps": tally.jumps,
        "dimension": tally.dimension,
        "keep": sorted(experiment.keep),
    }


def summary(
    experiment: Experiment, collection: Collection, recorder: Recorder, info: Info,
    previous: Trajectories | None, signature: Signature, stderr: np.ndarray,
) -> Trajectories:  # fmt: skip
    tally, shots, keep, times = collection.tally, collection.shots, experiment.keep, recorder.times
    is_real = [
        all(is_hermitian(A.at(t)) for t in times[: None if A.depends_on_time else 1])
        for A in recorder.operators.values()
    ]

    def named(values: np.ndarray) -> dict[Any, np.ndarray]:
        columns = zip(recorder.names, np.moveaxis(values, -1, 0), is_real, strict=False)
        return {name: (x.real if real else x).copy() for name, x, real in columns}

    records: dict[str, Any] = {}
    if shots:
        records["weights"] = np.array([shot.weight for shot in shots])
        if "expect" in keep:
            records["runs"] = named(np.array([shot.values for shot in shots]))
        if "clicks" in keep:
            records["clicks"] = [(x.clicks[:, 0], x.clicks[:, 1].astype(np.int32)) for x in shots]
        if "currents" in keep:
            records["currents"] = currents_of(experiment, shots)
    names = "runs", "clicks", "currents", "weights"
    state = _mean_state(experiment, shots) if "state" in keep and shots else None
    if previous is not None:
        for name in names:
            old = getattr(previous, name)
            records[name] = _joined(old, records[name]) if name in records else old
        if previous._state is not None:
            before = onto(previous._state, experiment.model.joint.sites, "L")
            share = previous._tally.shots / tally.shots
            state = before if state is None else share * before + (1 - share) * state
    means, errors, channels = named(tally.means), named(stderr), experiment.model.names
    runs, clicks, currents, weights = map(records.get, names)
    kept = runs, clicks, currents, weights
    return Trajectories(times, means, state, info, errors, channels, *kept, tally, signature)
