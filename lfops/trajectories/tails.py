"""Functions of operators that are huge where the kets have almost no weight, as exp(Jz) is."""

import copy
import threading
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lfops.assembly.rounding import can_cancel
from lfops.problem.observables import Recorder
from lfops.problem.report import USEFUL
from lfops.trajectories.dispatch import shoot
from lfops.trajectories.experiment import Bench
from lfops.trajectories.results import Tally

_HUGE = 1e3  # times an observable's coefficients; a smaller mean rests on no far tail
_OTHER_TOL = 1e3  # ratio of two tolerances whose errors have nothing in common
_FINEST = 1e-12  # a tolerance below which the steps hardly change
_ORDINARY = 100  # times tol and the coefficients: an error that any observable may have


def _integration_errors(bench: Bench) -> np.ndarray | float:
    """As [time, column], from one trajectory at two tolerances. Zero if it takes another path."""
    other, tol = copy.copy(bench), bench.experiment.tol
    finer = tol / _OTHER_TOL
    other.experiment = replace(
        bench.experiment, tol=finer if finer >= _FINEST else tol * _OTHER_TOL
    )
    a, b = (shoot(own, 0, threading.Event()) for own in (bench, other))
    is_same = np.array_equal(a.fired, b.fired) and a.jumps == b.jumps
    if not (is_same and np.isclose(a.exposure, b.exposure, _ORDINARY * tol, _ORDINARY * tol)):
        return 0.0
    changes = abs(a.values - b.values)
    return np.asarray(changes * (changes > USEFUL * abs(b.values)))


def tail_doubts(bench: Bench, tally: Tally, recorder: Recorder, norms: np.ndarray) -> Iterator[str]:
    """Sentences on means that a few trajectories make, or the error of the integration.

    ``norms`` are the sizes of the observables, with each function counted as one.
    """
    wide = [k for k, A in enumerate(recorder.operators.values()) if any(map(can_cancel, A.words))]
    if not (wide and np.ndim(tally.gauges) == 2):
        return
    shots, units = tally.shots, tally.mean_traces * norms
    moduli, changes = np.divide(tally.moduli, tally.detailed), _integration_errors(bench)
    roots = np.hypot(np.sqrt(tally.squares / shots), abs(tally.means))
    counts = shots * (moduli / np.where(roots > 0, roots, 1)) ** 2
    spreads = tally.stderr if shots > 1 else np.zeros(moduli.shape)
    # What the rounding of a function's entries explains has a warning of its own.
    rounding = np.divide(tally.gauges, tally.detailed)[:, len(recorder.measured) :].real
    changes = changes * (changes > spreads + rounding.max(axis=1, keepdims=True))
    for k in wide:
        name, times = recorder.names[k], recorder.times
        if (lost := changes[:, k] > _ORDINARY * bench.experiment.tol * units[:, k]).any():
            yield (
                f"the observable {name!r} magnifies the error of the kets: at t = "
                f"{times[lost.argmax()]:g} it changes by {changes[lost.argmax(), k]:.1e} with tol. "
                "Use a function with a narrower range, or a lower tol."
            )
        is_few = counts[:, k] < tally.fewest_effective
        if (few := is_few & (moduli[:, k] > _HUGE * units[:, k])).any():
            yield (
                f"a few trajectories dominate the mean of the observable {name!r}: at t = "
                f"{times[few.argmax()]:g}, {shots} count as {counts[few.argmax(), k]:.2g}, so its "
                "standard error cannot be trusted; run more trajectories, or use evolve"
            )
