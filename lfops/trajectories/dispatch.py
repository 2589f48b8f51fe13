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
        self._bench = Bench(experiment, self._threads)

    def run(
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
                jobs = [partial(_batch, task, self._bench, numbers, halt) for numbers in batches]
                run_each(jobs, pool, "monte_carlo", arrived)
            finally:
                halt.set()
