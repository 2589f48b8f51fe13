"""Standard errors that allow for events too rare to show in the sample, and targets for them."""

import math
from collections.abc import Hashable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lfops.problem.observables import Recorder
from lfops.trajectories.deviations import Deviation, DeviationSearch, deviations
from lfops.trajectories.dispatch import Dispatcher
from lfops.trajectories.experiment import Experiment
from lfops.trajectories.pilots import Origin, Pilot, pilots
from lfops.trajectories.plateaus import norm_bound, plateaus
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
_UNSEEN = 4  # deviations added to those seen; a mean is then seldom 4 errors off, however rare
_FEW_DEVIATIONS = 3, 10  # too few to show their size; and too few to show their chance
_RARE_SHARE = 0.1  # of the sample; the largest of normally spread values makes less of the variance
_FULL_SIZE = 0.5  # of an observable's norm; no unseen deviation is much larger than such a one
_SURVEYORS = 4  # scouts; in a single one, the next jump often undoes the one that was forced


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
        self._surveyed = np.zeros(0)
        self._deviations: list[Deviation] = []
        norms = [norm_bound(row) for row in recorder.rows]
        self._norms = np.array(norms) @ abs(experiment.mixing).max(axis=0)
        self._can_fire = np.concatenate([x.layout.rates.any(axis=1) for x in experiment.channels])

    def _quiet(self, tally: Tally) -> np.ndarray:
        """Which channels have hardly fired."""
        return self._can_fire & (np.asarray(tally.fired) < _OFTEN)

    def explore(self, tally: Tally) -> None:
        """Run the extra trajectories that tell what this sample may have missed."""
        self._run_pilots(tally)
        if tally.shots < 2 or not self._names or not self._experiment.model.names:
            return
        times, (counts, widest) = self._experiment.times, self._deviants(tally)
        is_unknown = counts < min(_FEW_DEVIATIONS[0], _RARE_SHARE * tally.shots)
        is_unknown &= widest < _FULL_SIZE * tally.mean_traces * self._norms
        due = times[is_unknown.any(axis=1) & (times > times[0])]
        if len(due) and not np.array_equal(due, self._surveyed):
            found: list[Deviation] = []
            floors = np.where(is_unknown, tally.normalised(self._resolution(tally)), np.inf)
            floors[0] = np.inf
            search = DeviationSearch(
                due, floors, list(plateaus(self._recorder.rows, self._experiment.mixing))
            )
            self._dispatcher.run(partial(deviations, search), 0, _SURVEYORS, found.extend)
            self._surveyed, self._deviations = due, found

    def _resolution(self, tally: Tally) -> np.ndarray:
        """The least difference of two trajectories that is not an error of the integration."""
        tol = 0 if self._dispatcher.bench.is_classical else self._experiment.tol
        return np.asarray(self._rounding(tally) * (1 + tol / _ROUNDING))

    def _deviants(self, tally: Tally) -> tuple[np.ndarray, np.ndarray]:
        """About how many trajectories make the spread, and how far out the furthest lies."""
        shape, columns = np.shape(tally.means), slice(len(self._names))
        squares = np.broadcast_to(tally.squares, shape)[:, columns]
        widest = np.broadcast_to(tally.widest, shape)[:, columns]
        # A result of an earlier release knows its spread, but not its furthest value.
        widest = np.maximum(widest, np.sqrt(squares / tally.shots))
        widest = widest * (widest > self._resolution(tally))
        return squares / np.where(widest > 0, widest**2, np.inf), widest

    def _unseen_errors(self, tally: Tally) -> np.ndarray:
        """Those of the deviations that a sample cannot rule out, where it hardly varies."""
        (counts, widest), shots = self._deviants(tally), tally.shots
        variances = _UNSEEN * widest**2
        is_due = np.isin(self._experiment.times, self._surveyed)[:, None]
        resolution, is_felt = self._resolution(tally), widest > 0
        steps, chance = np.full(widest.shape, np.inf), np.zeros(widest.shape)
        for channel in {x.channel for x in self._deviations}:
            own = [x for x in self._deviations if x.channel == channel]
            chances = np.sum([x.chances for x in own], axis=0)[:, None] / _SURVEYORS
            # The likeliest deviation sets the size, and not one of the distant past.
            squares = sum(x.chances[:, None] * x.sizes**2 for x in own) / _SURVEYORS
            sizes = tally.mean_traces * np.sqrt(squares / np.where(chances > 0, chances, np.inf))
            counted = is_due & (sizes > resolution) & (chances > self._experiment.tol)
            counted &= counts < _FEW_DEVIATIONS[0]
            expected = np.minimum(shots * chances, _UNSEEN)
            variances = np.maximum(variances, counted * expected * sizes**2)
            is_felt |= counted
            for x in own:
                is_step = is_due & (x.steps > 0) & (chances > self._experiment.tol)
                steps = np.where(is_step, np.minimum(steps, x.steps), steps)
                chance = np.maximum(chance, is_step * expected)
        # A value that no single jump has moved is allowed its smallest step.
        steps = tally.mean_traces * np.where(is_felt | np.isinf(steps), 0, steps)
        variances = np.maximum(variances, chance * steps**2)
        is_few = counts < min(_FEW_DEVIATIONS[1], _RARE_SHARE * shots)
        return np.asarray(np.sqrt(variances * is_few) / shots)

    def _errors(self, tally: Tally) -> np.ndarray:
        """Those of the sample, with what it cannot rule out."""
        return np.asarray(np.hypot(self._sampled(tally)[1], self._unseen_errors(tally)))

    def _is_settled(self, tally: Tally) -> np.ndarray:
        """Where a long search has found all trajectories alike, after the scouts went dark."""
        closed = max((x.closed for x in self._deviations), default=np.inf)
        is_dark = (self._experiment.times[:, None] >= closed) & (tally.shots >= _LONGEST_SEARCH)
        return np.asarray(is_dark & (self._deviants(tally)[0] == 0))

    def _run_pilots(self, tally: Tally) -> None:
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
        """That of the sample, except where it hardly varies or the pilots show a larger one."""
        errors, rare = self._errors(tally), self._rare_errors(tally)
        is_understated = rare > _UNDERSTATED * self._sampled(tally)[1]
        return np.where(is_understated, np.maximum(rare, errors), errors)

    def excess(self, tally: Tally, goals: Goals) -> float:
        """The largest error, in units of its target."""
        means, errors = self._sampled(tally)
        errors = np.where(self._is_settled(tally), errors, self._errors(tally))
        errors = np.maximum(errors, self._rare_errors(tally))
        targets = np.maximum(goals.absolute, goals.relative * abs(means).max(axis=0))
        counts = (errors > self._rounding(tally)) & (goals.absolute + goals.relative > 0)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return float((errors / targets).max(initial=0, where=counts))

    def _is_hopeless(self, tally: Tally, most: int) -> bool:
        """Whether no rare event that matters can be expected, even in the longest run."""
        if tally.shots < _LONGEST_SEARCH and self._unseen_errors(tally).any():
            return False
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
