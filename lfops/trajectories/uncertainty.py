"""Standard errors that allow for events too rare to show in the sample, and targets for them."""

import math
from collections.abc import Hashable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lfops.algebra.polynomial import word_size
from lfops.problem.observables import Recorder
from lfops.trajectories.dispatch import Dispatcher
from lfops.trajectories.experiment import Experiment
from lfops.trajectories.pilots import Origin, Pilot, pilots
from lfops.trajectories.results import Tally
from lfops.trajectories.tails import tail_doubts

_FIRST_ROUND = 48  # trajectories; fewer give too poor an idea of the spread
_ROUND_GROWTH = 1.1, 4  # the least and the most, from one estimate of the errors to the next
_OFTEN = 20  # times; an event that the sample holds so often has a fair share in its spread
_SCOUTS = 2, 16  # the fewest for an error of zero; and the most, since a rough variance will do
_SHOTS_PER_SCOUT = 3, 24  # for a quiet channel; and for short runs or rare draws, which are common
_SCOUT_SHOTS = 3  # a scout and its pilots typically hold so many tables of values
_OUTLIER = 3  # standard deviations; what a pilot shows within them, the sample shows too
_UNDERSTATED = 1.5  # ratio of two errors; the noise of the pilots can explain a smaller one
_INTEGRATION = 10  # a margin over the estimated error of one ket's values
_ROUNDING = 1e-14  # of the bound on an observable's norm
_MANY = 32  # trajectories; nobody expects fewer to show all that can happen
_FEW_JUMPS = 5  # in all trajectories together
_LONGEST_SEARCH = 10**4  # trajectories spent on an outcome that may be impossible


class Goals(NamedTuple):
    """The target errors of each observable, or zeros."""

    absolute: np.ndarray
    relative: np.ndarray


def _is_dominated(tally: Tally) -> bool:
    return tally.effective_shots < tally.fewest_effective


class Uncertainty:
    """The errors of one run's means. Its pilots are run once, when they are first needed."""

    def __init__(self, experiment: Experiment, dispatcher: Dispatcher, recorder: Recorder) -> None:
        self._experiment, self._dispatcher, self._names = experiment, dispatcher, recorder.names
        self._recorder = recorder
        self._pilots: list[Pilot] | None = None
        norms = [
            sum(abs(c) * word_size(word, row.sites) for (_, word), c in row.terms.items())
            for row in recorder.rows
        ]
        self._norms = np.array(norms) @ abs(experiment.mixing).max(axis=0)
        self._can_fire = np.concatenate([x.layout.rates.any(axis=1) for x in experiment.channels])

    def _quiet(self, tally: Tally) -> np.ndarray:
        """Which channels have hardly fired."""
        return self._can_fire & (np.asarray(tally.fired) < _OFTEN)

    def explore(self, tally: Tally) -> None:
        """Run the pilots, if anything is rare in a sample of this size."""
        if self._pilots is not None or tally.shots < 2 or not self._names:
            return
        quiet, rare = self._quiet(tally), _OFTEN / tally.shots
        self._pilots, found = [], list[Pilot]()
        if not (quiet.any() or tally.rarest < min(rare, 1) or not tally.detailed):
            return
        is_urgent = quiet.any() and tally.shots >= _MANY
        has_spread = (self._sampled(tally)[1] > self._rounding(tally))[-1].all()
        count = tally.shots // (_SHOTS_PER_SCOUT[0] if is_urgent else _SHOTS_PER_SCOUT[1])
        if count := min(count if has_spread else max(count, _SCOUTS[0]), _SCOUTS[1]):
            count = max(1, self._dispatcher.fitting(count * _SCOUT_SHOTS) // _SCOUT_SHOTS)
            self._dispatcher.run(partial(pilots, quiet, rare), 0, count, found.extend)
            self._pilots = [pilot._replace(weight=pilot.weight / count) for pilot in found]

    def _sampled(self, tally: Tally) -> tuple[np.ndarray, np.ndarray]:
        """The means and the standard errors of the sample alone, as [time, observable]."""
        return tally.means[:, : len(self._names)], tally.stderr[:, : len(self._names)]

    def _rounding(self, tally: Tally) -> np.ndarray:
        """Of each observable, at each time."""
        return np.asarray(_ROUNDING * tally.mean_traces * self._norms)

    def _noise(self, tally: Tally, found: list[Pilot]) -> np.ndarray:
        """How far two trajectories may differ without any jump, because their steps do."""
        means, tol = self._sampled(tally)[0], self._experiment.tol
        peaks = tally.normalised(abs(means)).max(axis=0)
        scatter = np.max([tally.normalised(abs(x.unforced - means)) for x in found], axis=(0, 1))
        errors = np.maximum(tol * peaks, np.minimum(scatter, tol * self._norms))
        return np.asarray(_INTEGRATION * tally.mean_traces * errors + self._rounding(tally))

    def _rare_variances(self, tally: Tally) -> dict[Origin, np.ndarray]:
        """What each kind of rare event adds to the square of the standard errors."""
        if not self._pilots:
            return {}
        (means, errors), quiet = self._sampled(tally), self._quiet(tally)
        usual = _OUTLIER * errors * tally.shots**0.5 + self._noise(tally, self._pilots)
        found: dict[Origin, np.ndarray] = {}
        for origin, chance, weight, values, _ in self._pilots:
            is_rare = quiet[origin] if isinstance(origin, int) else chance * tally.shots < _OFTEN
            change = abs(values - means)
            if is_rare and (change > usual).any():
                variance = weight / tally.shots * (change * (change > usual)) ** 2
                found[origin] = variance + found.get(origin, 0)
        return found

    def _chance(self, origin: Origin) -> float:
        """That one trajectory holds a rare event of this origin."""
        return sum(pilot.weight for pilot in self._pilots or () if pilot.origin == origin)

    def _rare_errors(self, tally: Tally) -> np.ndarray:
        none = np.zeros((len(self._experiment.times), len(self._names)))
        return np.sqrt(sum(self._rare_variances(tally).values(), none))

    def stderr(self, tally: Tally) -> np.ndarray:
        """That of the sample, except where the pilots show it to be too small."""
        errors, rare = self._sampled(tally)[1], self._rare_errors(tally)
        return np.where(rare > _UNDERSTATED * errors, rare, errors)

    def excess(self, tally: Tally, goals: Goals) -> float:
        """The largest error, in units of its target."""
        means, errors = self._sampled(tally)
        errors = np.maximum(errors, self._rare_errors(tally))
        targets = np.maximum(goals.absolute, goals.relative * abs(means).max(axis=0))
        counts = (errors > self._rounding(tally)) & (goals.absolute + goals.relative > 0)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return float((errors / targets).max(initial=0, where=counts))

    def _is_hopeless(self, tally: Tally, most: int) -> bool:
        """Whether no rare event that matters can be expected, even in the longest run."""
        return most * sum(map(self._chance, self._rare_variances(tally))) < 1

    def needed(self, tally: Tally, goals: Goals, most: int) -> int:
        """How many trajectories the goals seem to need in all, up to ``most``."""
        if tally.shots < _FIRST_ROUND:
            return min(_FIRST_ROUND, most)
        if self.excess(tally, goals) <= 1:
            self.explore(tally)
        excess = self.excess(tally, goals)
        if _is_dominated(tally) and tally.shots < _LONGEST_SEARCH:
            excess = max(excess, _ROUND_GROWTH[1])
        elif excess <= 1 or (excess == np.inf and self._is_hopeless(tally, most)):
            return tally.shots
        return min(math.ceil(tally.shots * np.clip(excess * excess, *_ROUND_GROWTH)), most)

    def _understated(self, tally: Tally) -> tuple[Hashable, Origin] | None:
        """An observable whose largest error is that of rare events, and the chief of those."""
        errors, rare = self._sampled(tally)[1].max(axis=0), self._rare_errors(tally).max(axis=0)
        variances = self._rare_variances(tally)
        for k in np.flatnonzero(rare > _UNDERSTATED * errors):
            origin = max(variances, key=lambda origin: variances[origin][:, k].max())
            # Events that are rarer than tol move a mean by less than the integration may.
            if self._chance(origin) > self._experiment.tol:
                return self._names[k], origin
        return None

    def doubts(self, tally: Tally, goals: Goals | None) -> Iterator[str]:
        """Sentences on a target that is missed, and on a sample that cannot show its own error."""
        experiment, shots = self._experiment, tally.shots
        if _is_dominated(tally):
            yield (
                f"the events leave a few weights to dominate the means: {shots} trajectories count "
                f"as {tally.effective_shots:.2g}, so the standard errors cannot be trusted after "
                "the events; run more trajectories, or use evolve"
            )
        if goals is not None:
            if (excess := self.excess(tally, goals)) > 1:
                size = f"{excess:.3g} times its target"
                size = size if excess < np.inf else "above its target, since the mean is too rare"
                yield (
                    f"after {shots} trajectories a standard error is still {size}; pass this "
                    "result as previous= to add more, or use evolve"
                )
        elif shots >= _MANY and (found := self._understated(tally)):
            name, origin = found
            if isinstance(origin, int):
                jumps = np.broadcast_to(tally.fired, self._can_fire.shape)[origin]
                cause = f"made only {jumps} jumps in {experiment.channel_names[origin]}"
            else:
                cause = f"hardly sampled a rare outcome of {origin}"
            yield (
                f"{shots} trajectories {cause}, on which the observable {name!r} depends, so its "
                "standard error is only a rough estimate; run more trajectories, or use evolve"
            )
        yield from tail_doubts(self._dispatcher.bench, tally, self._recorder, self._norms)
        is_exposed = tally.exposure > experiment.tol * shots and experiment.model.names
        if not self._names and shots >= _MANY and tally.jumps < _FEW_JUMPS and is_exposed:
            yield (
                f"{shots} trajectories made only {tally.jumps} jumps, too few for any statistics "
                "in which jumps matter; run more trajectories, or use evolve"
            )
