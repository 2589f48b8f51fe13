"""Independent jobs, run here or on the user's executor."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from typing import Any

from lfops.progress import progress

Job = Callable[[], Any]
Outcome = tuple[int, Any, Exception | None]


def _here(jobs: Sequence[Job]) -> Iterator[Outcome]:
    for k, job in enumerate(jobs):
        try:
            outcome: Outcome = k, job(), None
        except Exception as error:
            outcome = k, None, error
        yield outcome


def _elsewhere(jobs: Sequence[Job], executor: Any) -> Iterator[Outcome]:
    if hasattr(executor, "get_executor"):  # A Dask client.
        executor = executor.get_executor(pure=False)
    futures = {}
    try:
        for k, job in enumerate(jobs):
            futures[executor.submit(job)] = k
        for future in as_completed(futures):
            yield from ((futures[future], *rest) for _, *rest in _here([future.result]))  # type: ignore[misc]
    finally:
        for future in futures:
            future.cancel()


def check_executor(executor: Any) -> None:
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(
            "executor must be a concurrent.futures executor or a Dask Client, got "
            f"{type(executor).__name__}"
        )


def outcomes(jobs: Sequence[Job], executor: Any, label: str) -> Iterator[Outcome]:
    """(index, value, error) for each job, as they finish."""
    check_executor(executor)
    with progress(label, len(jobs)) as report:
        for done, outcome in enumerate(
            _here(jobs) if executor is None else _elsewhere(jobs, executor)
        ):
            report(done + 1)
            yield outcome


def run_all(jobs: Sequence[Job], executor: Any, label: str) -> list[Any]:
    """The values in order. The first failure is raised."""
    values: list[Any] = [None] * len(jobs)
    for k, value, error in outcomes(jobs, executor, label):
        if error is not None:
            raise error
        values[k] = value
    return values
