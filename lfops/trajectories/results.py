"""The running means of a set of trajectories, and the result that users hold."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from lfops.problem.results import Evolution
from lfops.runtime import memory
from lfops.runtime.info import Info
from lfops.states.state import State
from lfops.trajectories.experiment import Shot
from lfops.trajectories.signature import Signature

_CHECKED = 2**26  # bytes of records between two looks at the free memory
_FEW_WEIGHTS = 10  # effective trajectories; the spread of fewer is itself uncertain by a quarter
_DOMINATED = 4  # trajectories for each effective one; with fewer, the run is merely short
_NOTHING = np.zeros(0)


class Clicks(NamedTuple):
    """The detections of one trajectory, in order.

    Attributes
    ----------
    times
        When each click came.
    channels
        Its jump, as an index into ``L.jumps``.
    """

    times: np.ndarray
    channels: np.ndarray


class Tally(NamedTuple):
    """By Welford's rule, one trajectory at a time. Being replaced whole, it survives Ctrl-C."""

    shots: int = 0
    means: Any = 0.0
    squares: Any = 0.0
    first: Any = None
    """What the first trajectory gave, by which a run without a signature is recognised."""
    jumps: int = 0
    exposure: float = 0.0
    dimension: int = 0
    detailed: int = 0
    """The shots that the next seven cover. lfops 0.2.0 did not keep them."""
    traces: np.ndarray | float = 0.0
    """The sum of the traces, at each time."""
    squared_weights: float = 0.0
    fired: np.ndarray | int = 0
    rarest: float = 1.0
    gauges: np.ndarray | float = 0.0
    """Their sums."""
    radians: float = 0.0
    moduli: np.ndarray | float = 0.0
    """The sums of the values' sizes, if there are gauges."""
    widest: np.ndarray | float = 0.0
    """The furthest that a value has lain from the mean of those before it."""

    def added(self, shot: Shot) -> "Tally":
        count, change = self.shots + 1, shot.values - self.means
        distance = abs(change)
        return Tally(
            count,
            self.means + change / count,
            self.squares + distance**2 * (self.shots / count),
            self.first if self.shots else fingerprint(shot),
            self.jumps + shot.jumps,
            self.exposure + shot.exposure,
            max(self.dimension, shot.dimension),
            self.detailed + 1,
            self.traces + shot.traces,
            self.squared_weights + shot.weight * shot.weight,
            self.fired + shot.fired,
            min(self.rarest, shot.rarest),
            self.gauges + shot.gauges,
            max(self.radians, shot.radians),
            self.moduli + abs(shot.values) if shot.gauges.size else 0.0,
            np.maximum(self.widest, distance) if self.shots else 0.0,
        )

    @property
    def stderr(self) -> np.ndarray:
        pairs = self.shots * (self.shots - 1)
        return np.sqrt(self.squares / pairs) if pairs else np.full(np.shape(self.means), np.inf)

    @property
    def mean_traces(self) -> np.ndarray:
        """As a column, with a row for each time, or with one for all."""
        return np.reshape(self.traces / self.detailed if self.detailed else 1.0, (-1, 1))

    def normalised(self, values: np.ndarray) -> np.ndarray:
        """Means, as [time, column], divided by the trace. They are zero where that is."""
        return np.asarray(values / np.where(self.mean_traces > 0, self.mean_traces, np.inf))

    @property
    def effective_shots(self) -> float:
        """(Σ w)² / Σ w², the number of equal weights that would be worth as much as these."""
        if not self.detailed:
            return self.shots
        if not 0 < self.squared_weights < np.inf:
            return 0.0
        total = float(np.ravel(self.traces)[-1])
        return total / self.squared_weights * total * self.shots / self.detailed

    @property
    def fewest_effective(self) -> float:
        """With fewer effective shots than this, a few dominate a mean."""
        return min(_FEW_WEIGHTS, self.shots / _DOMINATED)


def fingerprint(shot: Shot) -> np.ndarray:
    return np.append(shot.values, [shot.jumps, shot.exposure])


class Collection:
    """The tally, and whatever else of each shot is to be kept."""

    def __init__(self, keep: frozenset[str], tally: Tally) -> None:
        self._keep, self.tally, self._shots, self._unchecked = keep, tally, list[Shot](), 0
        self._before = tally.shots

    def add(self, shot: Shot) -> None:
        if self._keep:
            values, charges = shot.values, shot.charges
            kept = shot._replace(
                values=values if "expect" in self._keep else values[:0].copy(),
                charges=charges if "currents" in self._keep else charges[:0].copy(),
                traces=_NOTHING,
                fired=_NOTHING,
                gauges=_NOTHING,
            )
            self._shots.append(kept)
            self._unchecked += sum(x.nbytes for x in (*kept[:3], *(kept.final or ())))
            if self._unchecked > _CHECKED:
                memory.require(
                    4 * _CHECKED, "More records", "Keep less, or run fewer trajectories."
                )
                self._unchecked = 0
        self.tally = self.tally.added(shot)

    @property
    def shots(self) -> list[Shot]:
        return self._shots[: self.tally.shots - self._before]


def _not_kept() -> NoReturn:
    raise ValueError('the mean final state was not kept; run with keep="state"')


class Trajectories(Evolution):
    """The result of `monte_carlo`: an `Evolution` whose ``expect`` are means with a ``stderr``.

    What ``keep`` did not ask for is None.

    Attributes
    ----------
    channels
        The names of L's jumps, in the order of ``L.jumps``.
    runs
        For each observable, its values in single trajectories, as [trajectory, time].
    clicks
        The `Clicks` of each trajectory.
    currents
        For the index of each channel with a homodyne or heterodyne detector, its current as
        [trajectory, k], averaged from ``times[k]`` to ``times[k + 1]``.
    weights
        Each trajectory's trace at the end. It is 1 unless an event, such as a projector, changes
        the trace; statistics of clicks and currents then have to be weighted with it.
    info
        ``trajectories``, ``seed``, ``jumps`` (in all), and ``dimension``, that of the largest ket
        that was looked at.
    """

    def __init__(
        self,
        times: np.ndarray,
        expect: dict[Any, np.ndarray],
        final_state: State | None,
        info: Info,
        stderr: dict[Any, np.ndarray],
        channels: Sequence[str],
        runs: dict[Hashable, np.ndarray] | None,
        clicks: Sequence[Sequence[np.ndarray]] | None,
        currents: dict[int, np.ndarray] | None,
        weights: np.ndarray | None,
        tally: Sequence[Any],
        signature: Signature | None = None,
    ) -> None:
        final: State | Callable[[], State] = _not_kept if final_state is None else final_state
        super().__init__(times, expect, final, None, info, stderr)
        self.stderr: dict[Any, np.ndarray] = stderr
        self.channels, self.runs, self.currents, self.weights = channels, runs, currents, weights
        self.clicks = None if clicks is None else [Clicks(*pair) for pair in clicks]
        self._tally, self._state = Tally(*tally), final_state
        self._signature = signature

    def _arguments(self) -> tuple[Any, ...]:
        first = self.times, self.expect, self._state, self.info, self.stderr, self.channels
        records = self.runs, self.clicks, self.currents, self.weights
        return *first, *records, self._tally, self._signature

    def __reduce__(self) -> tuple[object, ...]:
        return Trajectories, self._arguments()
