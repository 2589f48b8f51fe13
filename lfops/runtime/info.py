"""The record of how a result was computed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np


class Info(Mapping[str, Any]):
    """Read-only facts about a solve, as ``info.residual`` or ``info["residual"]``."""

    def __init__(self, **facts: Any) -> None:
        self._facts = facts

    def __getitem__(self, name: str) -> Any:
        return self._facts[name]

    def __getattr__(self, name: str) -> Any:
        facts = self.__dict__.get("_facts", {})
        if name not in facts:
            raise AttributeError(
                f"this info has no {name!r}; it has {', '.join(facts) or 'nothing'}"
            )
        return facts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._facts)

    def __len__(self) -> int:
        return len(self._facts)

    def __dir__(self) -> list[str]:
        return list(self._facts)

    def __repr__(self) -> str:
        shown = (
            f"{name}={value:.3g}" if isinstance(value, float) else f"{name}={value!r}"
            for name, value in self._facts.items()
        )
        return f"Info({', '.join(shown)})"


class Curve(np.ndarray):
    """An array of results that carries an ``info``. Anything computed from it is a plain array."""

    def __new__(cls, values: Any, info: Info) -> "Curve":
        curve = np.asarray(values).view(cls)
        curve.info = info
        return curve

    def __array_finalize__(self, source: Any) -> None:
        self.info: Info = getattr(source, "info", Info())

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar or not array.ndim else np.asarray(array)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (np.asarray(self), self.info)

    def __repr__(self) -> str:
        return repr(np.asarray(self))
