"""Plain values as text that is the same in any process."""

import enum
import hashlib
import math
import numbers
from collections.abc import Mapping
from decimal import Decimal
from pathlib import PurePath
from typing import Any

import numpy as np


def digest(text: str) -> str:
    """96 bits, which never collide by chance and make a file name of handy length."""
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:24]


def _real(value: Any) -> str:
    if isinstance(value, numbers.Rational):
        return f"{int(value.numerator):x}/{int(value.denominator):x}"
    if not math.isfinite(value) or (value == 0 and math.copysign(1, value) < 0):
        return repr(float(value))
    return "{:x}/{:x}".format(*value.as_integer_ratio())


def spelled(value: Any, typed: bool = False) -> str:
    """Distinct values have distinct texts.

    Unless ``typed``, 1, 1.0 and NumPy's versions count as one value, as do a tuple, a list and an
    array with the same items.
    """
    if typed:
        items = value.values() if isinstance(value, Mapping) else value
        is_nested = isinstance(value, tuple | list | Mapping)
        inner = [spelled(item, True) for item in items] if is_nested else []
        return f"{type(value).__name__} {getattr(value, 'dtype', '')} {spelled(value)} {inner}"
    if isinstance(value, np.ndarray) and not value.ndim:
        return spelled(value[()])
    if isinstance(value, enum.Enum) and not isinstance(value, int | str):
        return f"{type(value).__name__}.{value.name}={spelled(value.value)}"
    if value is None or isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, str):
        return ascii(str.__str__(value))
    if isinstance(value, bytes):
        return repr(bytes(value))
    if isinstance(value, PurePath):
        return f"path {value.as_posix()!a}"
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, np.timedelta64):
        return _real(value)
    if isinstance(value, complex | np.complexfloating):
        return f"({_real(value.real)} {_real(value.imag)})"
    if isinstance(value, tuple | list | range | np.ndarray):
        rows = np.asarray(value) if isinstance(value, np.matrix) else value
        return f"[{','.join(map(spelled, rows))}]"
    if isinstance(value, set | frozenset):
        return f"set[{','.join(sorted(map(spelled, value)))}]"
    if isinstance(value, Mapping):
        return f"dict[{','.join(sorted(map(spelled, value.items())))}]"
    raise TypeError(
        "with a folder, parameters must be numbers, strings, None, or sequences and dicts of "
        f"them, got {type(value).__name__}; sweep over names, and look the objects up by name"
    )
