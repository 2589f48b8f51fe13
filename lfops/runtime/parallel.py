"""Independent jobs, run here or on the user's executor, and the warnings that they give."""

import os
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from contextlib import suppress
from functools import partial
from types import FrameType
from typing import Any, NamedTuple

from lfops.errors import current_receiver, divert, diverted, warn
from lfops.runtime.progress import progress

Job = Callable[[], Any]

_MOST_NOTES = 100
"""Distinct warnings kept for one job. A loop that warns on every pass must not fill the memory."""
_IMPORT = uuid.uuid4().hex


def lineage(kind: type) -> tuple[str, ...]:
    """The names of a class and its bases. Unlike the class, they can always be sent and saved."""
    return tuple(
        f"{base.__module__.replace('__mp_main__', '__main__')}.{base.__qualname__}"
        for base in kind.__mro__
    )


def classes_named(names: Sequence[str], root: type) -> list[Any]:
    """The subclasses of root with these names, in their order. Nothing is imported to find them."""
    family = [root]
    for kind in family:
        family += type.__subclasses__(kind)
    known = {lineage(kind)[0]: kind for kind in family}
    return [known[name] for name in names if name in known]


class Note(NamedTuple):
    """A warning as plain data."""

    text: str
    category: tuple[str, ...]
    filename: str
    line: int
    module: str

    def warning(self, suffix: str = "") -> Warning:
        """Of its own category, or else of the nearest base that can be made from a text."""
        for kind in classes_named(self.category, Warning):
            with suppress(Exception):
                if str(made := kind(self.text + suffix)) == self.text + suffix:
                    return made  # type: ignore[no-any-return]
        return UserWarning(self.text + suffix)

    def repeat(self, suffix: str) -> None:
        """Give the warning again, from its own line and under the present filters."""
        made = self.warning(suffix)
        if not divert(str(made), type(made), self.filename, self.line, self.module):
            warnings.warn_explicit(made, type(made), self.filename, self.line, self.module)


def _process() -> tuple[str, int]:
    """What tells this process from a fork of it, and from one on another machine."""
    return _IMPORT, os.getpid()


class _Relay:
    """The display of warnings in a worker process, whose own output may reach nobody.

    It takes what a job's other code says, once the worker's filters have let that through.
    """

    def __init__(self, previous: Callable[..., None]) -> None:
        self._previous = previous

    def __call__(
        self, message: Warning | str, category: type[Warning], filename: str, line: int,
        *rest: object,
    ) -> None:  # fmt: skip
        if (receiver := current_receiver()) is None:
            self._previous(message, category, filename, line, *rest)
            return
        frame: FrameType | None = sys._getframe()
        while frame is not None and frame.f_code.co_filename != filename:
            frame = frame.f_back
        module = filename if frame is None else frame.f_globals.get("__name__", filename)
        receiver(str(message), category, filename, line, module)


class Outcome(NamedTuple):
    value: Any
    error: Exception | None
    notes: list[Note]


def _noted(job: Job, caller: tuple[str, int]) -> Outcome:
    """Run a job and collect its warnings.

    A failure is raised with its notes, so that the executor sends its traceback along. In the
    caller's own process, the warnings of other packages take Python's usual way.
    """
    notes: dict[Note, None] = {}

    def collect(text: str, category: type[Warning], filename: str, line: int, module: str) -> None:
        if len(notes) < _MOST_NOTES:
            notes[Note(text, lineage(category), filename, line, module)] = None

    if caller != _process() and not isinstance(warnings.showwarning, _Relay):
        warnings.showwarning = _Relay(warnings.showwarning)  # type: ignore[assignment]
    with diverted(collect):
        try:
            return Outcome(job(), None, list(notes))
        except Exception as error:
            vars(error)["_lfops_notes"] = list(notes)
            raise


def _outcome(result: Callable[[], Outcome]) -> Outcome:
    try:
        return result()
    except Exception as error:
        return Outcome(None, error, vars(error).pop("_lfops_notes", []))


def check_executor(executor: Any) -> None:
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(
            "executor must be a concurrent.futures executor or a Dask Client, got "
            f"{type(executor).__name__}"
        )


def run_each(
    jobs: Sequence[Job], executor: Any, label: str, receive: Callable[[int, Outcome], None]
) -> None:
    """Call ``receive(index, outcome)`` in this thread as each job finishes.

    After Ctrl-C, the jobs that have finished are still received, one of them perhaps again.
    """
    check_executor(executor)
    if hasattr(executor, "get_executor"):  # A Dask client.
        executor = executor.get_executor(pure=False)
    futures: dict[Any, int] = {}
    arrived: dict[int, Outcome] = {}

    def finished() -> Iterator[int]:
        for k, job in enumerate(jobs):
            if executor is None:
                arrived[k] = _outcome(partial(_noted, job, _process()))
                yield k
            else:
                futures[executor.submit(partial(_noted, job, _process()))] = k
        for future in as_completed(list(futures)):
            arrived[futures[future]] = _outcome(future.result)
            yield futures.pop(future)

    try:
        with progress(label, len(jobs)) as report:
            for done, k in enumerate(finished()):
                receive(k, arrived[k])
                del arrived[k]
                report(done + 1)
    except KeyboardInterrupt:
        for future in [future for future in futures if not future.cancel()]:
            if future.done() and not future.cancelled() and future.exception() is None:
                arrived[futures[future]] = future.result()
        for k, outcome in arrived.items():
            with suppress(Exception):  # It is the interruption that the caller has to see.
                receive(k, outcome)
        raise
    finally:
        for future in futures:
            future.cancel()


def run_all(jobs: Sequence[Job], executor: Any, label: str) -> list[Any]:
    """The values in order. The first failure is raised, and each distinct warning given once."""
    values: list[Any] = [None] * len(jobs)
    if executor is None:
        with progress(label, len(jobs)) as report:
            for k, job in enumerate(jobs):
                values[k] = job()
                report(k + 1)
        return values
    given: set[Any] = set()

    def receive(k: int, outcome: Outcome) -> None:
        for note in outcome.notes:
            if (note.text, note.category) not in given:
                given.add((note.text, note.category))
                if issubclass(kind := type(note.warning()), UserWarning):
                    warn(note.text, kind)
                else:  # Filters for these, such as deprecations, go by the module.
                    note.repeat("")
        if outcome.error is not None:
            raise outcome.error
        values[k] = outcome.value

    run_each(jobs, executor, label, receive)
    return values
