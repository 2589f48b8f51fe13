"""A function over a grid of parameters."""

import itertools
import math
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sized
from functools import partial
from typing import Any

import numpy as np

from lfops.errors import warn
from lfops.runtime import checks, memory
from lfops.runtime.parallel import Note, Outcome, check_executor, run_each
from lfops.workflow.files import CODECS
from lfops.workflow.folder import Folder
from lfops.workflow.sweep_result import Sweep

_POINT_BYTES = 800  # of Python's own for each point: its parameters, its job and its outcome


def _axes(grid: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """Each parameter's values. A range is counted before it is listed."""
    axes = {name: axis if isinstance(axis, Sized) else list(axis) for name, axis in grid.items()}
    lengths = [len(axis) for axis in axes.values()]
    memory.require(
        _POINT_BYTES * max(math.prod(lengths), *lengths),
        f"A sweep over {' × '.join(map(str, lengths))} points",
        "Use a coarser grid.",
    )
    return {name: list(axis) for name, axis in axes.items()}


def _arranged(values: dict[int, Any], shape: tuple[int, ...]) -> np.ndarray:
    is_numeric = all(
        checks.is_number(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc")
        for value in values.values()
    )
    shapes = {np.shape(value) for value in values.values()} if is_numeric else set()
    fits = all(abs(x) <= sys.float_info.max for x in values.values() if isinstance(x, int))
    if (len(shapes) == 1 and fits) or not values:
        dtype = complex if any(map(np.iscomplexobj, values.values())) else float
        result = np.full(shape + next(iter(shapes), ()), np.nan, dtype)
    else:
        result = np.full(shape, None, object)
    for k, value in values.items():
        result[np.unravel_index(k, shape)] = value
    return result


class _Ledger:
    """What is known of each point. A warning that raises is held back until all are done."""

    def __init__(self, points: list[dict[str, Any]], folder: Folder | None) -> None:
        self._points, self._folder = points, folder
        self.values: dict[int, Any] = {}
        self.failed: dict[int, Exception] = {}
        self.raised: list[Warning] = []
        for k, (value, notes) in ({} if folder is None else folder.read()).items():
            self.values[k] = value
            self._repeat(k, notes)
        self.reused = len(self.values)
        self.waiting = [k for k in range(len(points)) if k not in self.values]

    def say(self, speak: Callable[[str], None], text: str) -> None:
        try:
            speak(text)
        except Warning as warning:
            self.raised.append(warning)

    def _repeat(self, k: int, notes: list[Note]) -> None:
        for note in notes:
            self.say(note.repeat, f" (at {self._points[k]})")

    def receive(self, position: int, outcome: Outcome) -> None:
        k = self.waiting[position]
        if outcome.error is not None:
            self.failed[k] = outcome.error
            if isinstance(outcome.error, Warning):
                self.raised.append(outcome.error)
        else:
            self.values[k] = outcome.value
            try:
                if self._folder is not None:
                    self._folder.write(k, outcome.value, outcome.notes)
            except Exception as problem:
                text = f"the result at {self._points[k]} is returned, but could not be saved"
                self.say(warn, f"{text}: {problem}")
        self._repeat(k, outcome.notes)

    def result(self, axes: dict[str, list[Any]]) -> Sweep:
        failures = [(self._points[k], self.failed[k]) for k in sorted(self.failed)]
        values = _arranged(self.values, tuple(map(len, axes.values())))
        return Sweep(axes, values, failures, self.reused)


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Iterable[Any]],
    *,
    executor: Any = None,
    folder: str | os.PathLike[str] | None = None,
) -> Sweep:
    """Call ``function(**parameters)`` at every combination of the grid's values.

    A point that raises is listed in ``failures``, with a warning, and the others go on. The
    warnings of lfops are given with their point's parameters, and again when the point is reused.
    After Ctrl-C, or a warning that a filter turns into an error, the exception has the finished
    points as ``partial``.

    Parameters
    ----------
    function
        It takes the parameters by name, and returns the result for one point.
    grid
        The values of each parameter, by name.
    executor
        Any `concurrent.futures` executor, or a Dask ``Client``. By default the points run in turn.
    folder
        Each finished point is saved here, and a rerun does only the rest. The values must be of
        kinds that `save` takes. A folder that was filled by other code, or with other values of the
        variables that the function reads, is refused.

    Returns
    -------
    Sweep
        Its ``values`` have an axis for each parameter.

    Raises
    ------
    TypeError
        If the grid is not a dict of sequences.
    ValueError
        If the folder belongs to another function.
    TooLargeError
        If the grid has too many points to hold in memory.

    Examples
    --------
    >>> result = lf.sweep(lf.analytic.trapped_population, {"N": [2, 3], "p": [0.5, 1.0]})
    >>> result.values.round(4).tolist()
    [[0.125, 0.0], [0.1667, 0.0]]
    """
    if not callable(function) or not isinstance(grid, Mapping) or not grid:
        raise TypeError(
            "sweep takes a function, and a dict from its parameters' names to their values"
        )
    for name, axis in grid.items():
        if isinstance(axis, str) or not np.iterable(axis):
            raise TypeError(f"the values of {name!r} must be a sequence, got {axis!r}")
    check_executor(executor)
    axes = _axes(grid)
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    ledger = _Ledger(points, None if folder is None else Folder(folder, function, points, CODECS))
    jobs = [partial(function, **points[k]) for k in ledger.waiting]
    try:
        run_each(jobs, executor, "sweep", ledger.receive)
        result = ledger.result(axes)
        if failures := result.failures:
            first = f"the first, {failures[0][0]}, with {failures[0][1]!r}"
            ledger.say(warn, f"{len(failures)} of {len(points)} points failed; {first}")
        if ledger.raised:
            raise ledger.raised[0]
    except (KeyboardInterrupt, Warning) as stop:
        stop.partial = ledger.result(axes)  # type: ignore[union-attr]
        stop.add_note(
            f"{len(ledger.values)} of the sweep's {len(points)} points are finished. They are this "
            "exception's .partial (at a prompt, sys.last_value.partial)."
        )
        raise
    return result
