"""The result of a sweep, and its failures as plain data and back."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from lfops.runtime.parallel import classes_named, lineage

_SHOWN = 10  # failures; more would push the summary off the screen


@dataclass(frozen=True, eq=False)
class Sweep:
    """The result of `sweep`.

    Attributes
    ----------
    grid
        Each parameter's values, in the order of the axes.
    values
        An array with those axes first. Numbers, and arrays of one shape, make a numeric array with
        NaN where a point failed; anything else makes an object array with None there.
    failures
        The pair (parameters, exception) for each point that failed.
    reused
        How many points were read from the folder.

    Examples
    --------
    >>> lf.sweep(lf.analytic.basis_size, {"N": [1, 2, 3]})
    Sweep over N (3): 0 reused, 0 failed
    """

    grid: dict[str, list[Any]]
    values: np.ndarray
    failures: list[tuple[dict[str, Any], Exception]]
    reused: int

    def __repr__(self) -> str:
        axes = " × ".join(f"{name} ({len(values)})" for name, values in self.grid.items())
        lines = [f"Sweep over {axes}: {self.reused} reused, {len(self.failures)} failed"]
        return "\n".join(
            lines + [f"  {point}: {error!r}" for point, error in self.failures[:_SHOWN]]
        )


def describe_sweep(sweep: Sweep, can_save: Callable[[Any], bool]) -> dict[str, Any]:
    def describe(error: Exception) -> dict[str, Any]:
        return {
            "classes": lineage(type(error)),
            "text": str(error),
            "arguments": error.args if can_save(error.args) else (str(error),),
            "attributes": {name: x if can_save(x) else None for name, x in vars(error).items()},
        }

    return vars(sweep) | {"failures": [(point, describe(error)) for point, error in sweep.failures]}


def _build_error(plain: dict[str, Any]) -> Exception:
    """Of the nearest class that is already imported and gives the same text."""
    for kind in classes_named(plain["classes"], Exception):
        for arguments in (plain["arguments"], (plain["text"],)):
            with suppress(Exception):
                # A file must not be able to run a constructor other than Python's own.
                error: Exception = kind.__new__(kind, *arguments)
                error.args = arguments
                if kind.__module__ == "builtins":
                    error = kind(*arguments)
                vars(error).update(plain["attributes"])
                if str(error) == plain["text"]:
                    if lineage(kind)[0] != plain["classes"][0]:
                        error.add_note(f"It was raised as {plain['classes'][0]}.")
                    return error
    return Exception(plain["text"])


def build_sweep(plain: dict[str, Any]) -> Sweep:
    failures = [(point, _build_error(error)) for point, error in plain["failures"]]
    return Sweep(plain["grid"], plain["values"], failures, plain["reused"])
