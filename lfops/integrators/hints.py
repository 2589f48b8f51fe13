"""The numbers that a function holds. A pulse's centre, edges and period are usually among them."""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from lfops.krylov.base import HUGE

_MOST = 4096  # objects visited, and entries taken from each array: a few ms in all


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, FunctionType):
        code = value.__code__
        yield from (code, value.__defaults__, value.__kwdefaults__)
        yield from (value.__globals__.get(name) for name in _names(code))
        for cell in value.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:  # A variable that has not been assigned yet.
                continue
    elif isinstance(value, CodeType):
        yield from value.co_consts
    elif isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, dict):
        yield from list(value.values())[:_MOST]
    elif isinstance(value, list | tuple | range):
        yield from value[:_MOST]
    elif not isinstance(value, type | ModuleType):
        yield from (getattr(value, "__dict__", None), vars(type(value)).get("__call__"))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names(inner) if isinstance(inner, CodeType) else ()


def constants_of(functions: Iterable[Any]) -> np.ndarray:
    """The finite real numbers in their code, closures, globals and attributes."""
    waiting, seen, numbers = deque(functions), dict[int, Any](), list[float]()
    while waiting and len(seen) + len(numbers) < _MOST:
        value = waiting.popleft()
        if isinstance(value, int | float | np.integer | np.floating):
            numbers += [float(value)] if -HUGE < value < HUGE else []
        elif isinstance(value, np.ndarray):
            waiting += value.ravel()[:_MOST].tolist() if value.dtype.kind in "iuf" else []
        elif value is not None and id(value) not in seen:
            seen[id(value)] = value
            waiting += _parts(value)
    return np.unique(numbers)
