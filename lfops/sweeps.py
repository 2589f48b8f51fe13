"""A function over a grid of parameters."""

import hashlib
import itertools
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lfops import checks
from lfops.errors import warn
from lfops.files import load, save
from lfops.parallel import check_executor, outcomes


@dataclass(frozen=True, eq=False)
class Sweep:
    """The result of `sweep`.

    Attributes
    ----------
    grid
        Each parameter's values, in the order of the axes.
    values
        An array with those axes first. Numbers, and arrays of one shape, make a numeric array with
        NaN where a point failed; anything else an object array with None.
    failures
        (parameters, exception) for each point that failed.
    reused
        How many points were read from the folder.
    """

    grid: dict[str, list[Any]]
    values: np.ndarray
    failures: list[tuple[dict[str, Any], Exception]]
    reused: int

    def __repr__(self) -> str:
        axes = " × ".join(f"{name} ({len(values)})" for name, values in self.grid.items())
        lines = [f"Sweep over {axes}: {self.reused} reused, {len(self.failures)} failed"]
        return "\n".join(lines + [f"  {point}: {error!r}" for point, error in self.failures[:10]])


def _spelled(value: Any) -> str:
    """The same text in any process, and for 1, 1.0 and NumPy's versions of them."""
    if isinstance(value, bool | np.bool_) or value is None or isinstance(value, str):
        return f"{value!s}:{isinstance(value, str)}"
    if checks.is_number(value):
        return (
            repr(int(value))
            if np.isfinite(value) and value == int(np.real(value))
            else repr(complex(value))
        )
    if isinstance(value, tuple | list | np.ndarray):
        return f"[{','.join(map(_spelled, value))}]"
    raise TypeError(
        "with a folder, parameters must be numbers, strings or sequences of them, got "
        f"{type(value).__name__}"
    )


def _file(folder: Path, point: Mapping[str, Any]) -> Path:
    text = ";".join(f"{name}={_spelled(point[name])}" for name in sorted(point))
    return folder / f"{hashlib.sha256(text.encode()).hexdigest()[:24]}.npz"


def _claim(folder: Path, function: Any) -> None:
    """A folder belongs to one function: another's results would be silently wrong."""
    fixed = ""
    while isinstance(function, partial):
        fixed += _spelled([function.args, sorted(function.keywords.items())])
        function = function.func
    name = getattr(function, "__name__", type(function).__name__) + fixed
    if name.startswith("<lambda>"):  # These all have one name.
        code = function.__code__
        text = repr([code.co_code, code.co_names, list(filter(checks.is_number, code.co_consts))])
        name += hashlib.sha256(text.encode()).hexdigest()[:8]
    folder.mkdir(parents=True, exist_ok=True)
    marker = folder / "function.npz"
    if not marker.exists():
        save(marker, name)
    elif (owner := load(marker)) != name:
        raise ValueError(
            f"{folder} holds the results of {owner}, not of {name}; use another folder"
        )


def _arranged(values: dict[int, Any], shape: tuple[int, ...]) -> np.ndarray:
    is_numeric = all(
        checks.is_number(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc")
        for value in values.values()
    )
    shapes = {np.shape(value) for value in values.values()} if is_numeric else set()
    if len(shapes) == 1 or not values:
        dtype = complex if any(map(np.iscomplexobj, values.values())) else float
        result = np.full(shape + next(iter(shapes), ()), np.nan, dtype)
    else:
        result = np.full(shape, None, object)
    for k, value in values.items():
        result[np.unravel_index(k, shape)] = value
    return result


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Iterable[Any]],
    *,
    executor: Any = None,
    folder: str | os.PathLike[str] | None = None,
) -> Sweep:
    """Call ``function(**parameters)`` at every combination of the grid's values.

    A point that raises is listed in ``failures``, with a warning, and the others go on.

    Parameters
    ----------
    executor
        Any `concurrent.futures` executor, or a Dask ``Client``. By default, one after the other.
    folder
        Each finished point is saved here, and a rerun does only the rest. The values must be of
        kinds that `save` takes. Files are matched by the function's name and the parameters, so
        use a new folder after changing what the function does.
    """
    if not callable(function) or not isinstance(grid, Mapping) or not grid:
        raise TypeError(
            "sweep takes a function, and a dict from its parameters' names to their values"
        )
    for name, axis in grid.items():
        if isinstance(axis, str) or not np.iterable(axis):
            raise TypeError(f"the values of {name!r} must be a sequence, got {axis!r}")
    check_executor(executor)
    axes = {name: list(axis) for name, axis in grid.items()}
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    files = [] if folder is None else [_file(Path(folder), point) for point in points]
    values: dict[int, Any] = {}
    if folder is not None:
        _claim(Path(folder), function)
    for k, file in enumerate(files):
        try:
            values[k] = load(file)["value"]
        except FileNotFoundError:
            continue
        except ValueError as problem:
            warn(f"{problem}; this point is computed again")
    waiting, reused, failed = [k for k in range(len(points)) if k not in values], len(values), {}
    jobs = [partial(function, **points[k]) for k in waiting]
    for position, value, error in outcomes(jobs, executor, "sweep"):
        k = waiting[position]
        if error is not None:
            failed[k] = error
            continue
        values[k] = value
        try:
            if files:
                save(files[k], {"parameters": points[k], "value": value})
        except (TypeError, OSError) as problem:
            warn(f"the result at {points[k]} is returned, but could not be saved: {problem}")
    failures = [(points[k], failed[k]) for k in sorted(failed)]
    if failures:
        first = f"the first, {failures[0][0]}, with {failures[0][1]!r}"
        warn(f"{len(failures)} of {len(points)} points failed; {first}")
    return Sweep(axes, _arranged(values, tuple(map(len, axes.values()))), failures, reused)
