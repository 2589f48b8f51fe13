"""Many trajectories, on this process's threads or on an executor, received in their order."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import numba

from lfops.runtime import memory
from lfops.runtime.parallel import Outcome, run_each
from lfops.trajectories.experiment import Bench, Experiment, Shot, Walk

_JOBS = 128  # for an executor: enough to keep a cluster busy, and to lose little with a worker
_LARGEST_JOB = 256  # trajectories
_OWN_JOBS = 1024  # for this process's threads, where a job costs little
_ROUND = _OWN_JOBS * _LARGEST_JOB  # trajectories that are handed out together, at most
_FREE_SHARE = 0.25  # of the free memory, for shots that wait for their turn
_OWN_COPIES, _THREAD_COPIES = 7, 4  # of a shot: in the tally and the result; in each thread
_KEPT_COPIES = 3  # of the records, while they are put together
_RECORD_BYTES = 600  # of Python's own, for each shot that is kept
_LAST_BENCH: dict[str, Bench] = {}
"""A worker keeps the sectors of its latest experiment from one job to the next."""


Result = TypeVar("Result")
Task = Callable[[Bench, int, threading.Event], Result]
"""What is done for one number. It stops soon after the event is set."""


def shoot(bench: Bench, number: int, halt: threading.Event) -> Shot:
    return Walk(bench, [number], halt)()


def _batch(task: Task[Result], bench: Bench, numbers: range, halt: threading.Event) -> list[Result]:
    return [task(bench, number, halt) for number in numbers]


def _remote(task: Task[Result], experiment: Experiment, numbers: range) -> list[Result]:
    if (bench := _LAST_BENCH.get(experiment.name)) is None:
        _LAST_BENCH.clear()
        bench = _LAST_BENCH[experiment.name] = Bench(experiment, 1)
    return _batch(task, bench, numbers, threading.Event())


class Dispatcher:
    def __init__(self, experiment: Experiment, executor: Any) -> None:
        self._experiment, self._executor = experiment, executor
        self._threads = memory.most_threads(numba.get_num_threads())
        self.bench = Bench(experiment, self._threads)
        times, (_, rows, observables) = len(experiment.times), experiment.mixing.shape
        offsets = experiment.model.layout.offsets.tolist()
        self._values = 16 * times * (max(rows, observables) + offsets[4] - offsets[3])
        self._charges = 8 * times * (offsets[2] - offsets[1])
        read = offsets[3] - offsets[2]
        self._shot = self._values + self._charges + 8 * times + 16 * times * read * (read > rows)
        """Bytes."""
        memory.require(
            self._shot * (_OWN_COPIES + _THREAD_COPIES * self._threads),
            f"A table of {times} times and {observables} observables",
            "Ask for fewer times or observables.",
        )

    def require_records(self, count: int) -> None:
        """Refuse to start on so many trajectories if what is kept of them cannot fit."""
        keep = self._experiment.keep
        each = self._values * ("expect" in keep) + self._charges * ("currents" in keep)
        memory.require(
            count * (_KEPT_COPIES * each + _RECORD_BYTES * bool(keep)),
            f"The records of {count} trajectories",
            "Keep less, or ask for fewer times or trajectories.",
        )

    def fitting(self, count: int) -> int:
        """How many of so many shots can be held at once."""
        return memory.fitting(count, self._shot, _FREE_SHARE)

    def run(
        self, task: Task[Result], start: int, stop: int, receive: Callable[[Result], None]
    ) -> None:
        """Receive the results for the numbers from start to stop, in that order."""
        length = max(self.fitting(min(stop - start, _ROUND)), self._threads)
        for first in range(start, stop, length):
            self._round(task, first, min(first + length, stop), receive)

    def _round(
        self, task: Task[Result], start: int, stop: int, receive: Callable[[Result], None]
    ) -> None:
        """Those that finish early wait their turn, since the quick ones are no fair sample."""
        is_own, halt = self._executor is None, threading.Event()
        size = min(max((stop - start) // (_OWN_JOBS if is_own else _JOBS), 1), _LARGEST_JOB)
        batches = [range(k, min(k + size, stop)) for k in range(start, stop, size)]
        waiting: dict[int, list[Result]] = {}
        turn = 0

        def arrived(k: int, outcome: Outcome) -> None:
            nonlocal turn
            if outcome.error is not None:
                raise outcome.error
            for note in outcome.notes:
                note.repeat("")
            waiting[k] = outcome.value
            while turn in waiting:
                shots, turn = waiting.pop(turn), turn + 1
                for shot in shots:
                    receive(shot)

        if not is_own:
            jobs = [partial(_remote, task, self._experiment, numbers) for numbers in batches]
            run_each(jobs, self._executor, "monte_carlo", arrived)
            _LAST_BENCH.pop(self._experiment.name, None)
            return
        with ThreadPoolExecutor(self._threads) as pool:
            try:
                jobs = [partial(_batch, task, self.bench, numbers, halt) for numbers in batches]
                run_each(jobs, pool, "monte_carlo", arrived)
            finally:
                halt.set()
