"""Whether trajectories may be added to an earlier result."""

from typing import NoReturn

import numpy as np

from lfops.errors import AmbiguityWarning, warn
from lfops.problem.observables import Recorder
from lfops.trajectories.dispatch import Dispatcher, shoot
from lfops.trajectories.experiment import Experiment, Shot
from lfops.trajectories.results import Tally, Trajectories, fingerprint
from lfops.trajectories.signature import OBSERVABLES, TIMES, Signature, differences
from lfops.trajectories.summary import currents_of

_SAME_RUN = 1e-6  # relative; another machine may round a trajectory differently
_REPEATED = 8  # trajectories whose records are compared; one may well have no click


def _refuse(parts: list[str]) -> NoReturn:
    raise ValueError(
        f"previous is not a result of this call: it differs in {' and '.join(parts)}. Leave "
        "previous out to start anew."
    )


def _is_close(old: np.ndarray, new: np.ndarray) -> bool:
    """On the scale of the largest entry."""
    if old.shape != new.shape:
        return False
    slack = _SAME_RUN * np.nanmax(abs(old), initial=0)
    return bool(np.allclose(old, new, _SAME_RUN, slack, equal_nan=True))


def _repeats(previous: Trajectories, experiment: Experiment, dispatcher: Dispatcher) -> bool:
    """Whether the first trajectories give again all that the result holds of them."""
    shots: list[Shot] = []
    count = min(previous._tally.shots, _REPEATED) if experiment.keep else 1
    dispatcher.run(shoot, 0, count, shots.append)
    old, new = previous._tally.first, fingerprint(shots[0])
    pairs = [(old[:-2], new[:-2]), (old[-2:], new[-2:])]
    for clicks, shot in zip(previous.clicks or (), shots, strict=False):
        pairs += zip(clicks, shot.clicks.T, strict=True)
    if previous.currents is not None:
        currents = currents_of(experiment, shots)
        if currents.keys() != previous.currents.keys():
            return False
        pairs += [(previous.currents[k][:count], currents[k]) for k in currents]
    return len(previous.channels) == len(experiment.model.names) and all(
        _is_close(*pair) for pair in pairs
    )


def continued(
    previous: Trajectories, signature: Signature, experiment: Experiment, dispatcher: Dispatcher,
    recorder: Recorder,
) -> Tally:  # fmt: skip
    """The tally to go on from. Any doubt is given as a warning, and kept in the signature."""
    if list(previous.expect) != recorder.names:
        _refuse([OBSERVABLES])
    if not np.array_equal(previous.times, recorder.times):
        _refuse([TIMES])
    old, doubts = previous._signature, ["an earlier lfops made it, and did not record its problem"]
    if old is not None:
        changed, doubts = differences(old, signature)
        if changed:
            _refuse(changed)
    if doubts and not _repeats(previous, experiment, dispatcher):
        _refuse(["the model, state, observables, events or detectors"])
    # What is built on doubtful trajectories stays doubtful.
    signature["doubts"] = list(dict.fromkeys(doubts + ([] if old is None else old["doubts"])))
    if signature["doubts"]:
        warn(
            "previous cannot be shown to be a result of this call, though its first trajectory "
            f"is: {'; '.join(signature['doubts'])}. Leave it out if the problem has changed.",
            AmbiguityWarning,
        )
    tally, offsets = previous._tally, experiment.model.layout.offsets
    # Equal observables can be written with other terms, and so have other gauges.
    if np.shape(tally.gauges)[1:] != (offsets[3] - offsets[2],):
        tally = tally._replace(gauges=0.0)
    # Equal events have channels of their own, unless they are given as one object.
    is_alike = np.shape(tally.fired) == (len(experiment.channel_names),)
    return tally if is_alike else tally._replace(fired=0)
