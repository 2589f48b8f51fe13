"""A function's portrait: what its results depend on, as data that can be saved and compared."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from lfops.provenance.spelling import digest

_ROUNDING = 1e-10
"""Numbers this close may be one solver's result, computed twice with different rounding."""
_MOST_NAMED = 3
"""Differences that a message lists."""


class Trait(NamedTuple):
    text: str | None
    """None for what cannot be looked into."""
    is_firm: bool
    """Whether a change proves that the function is another. Bookkeeping changes by itself."""
    interpreter: str = ""
    """For code, whose text means nothing to another version of Python."""
    sketch: tuple[complex, float] | None = None
    """For numbers: a weighted sum and their size."""


Portrait = dict[str, Trait]
"""Keyed by the way from the function to each thing, such as ``function.helper.rate``."""


def of_numbers(values: Any, is_firm: bool) -> Trait:
    array = np.asarray(values)
    flat = np.ascontiguousarray(array).reshape(-1)
    if array.dtype.char in "gG":  # Long doubles are padded with arbitrary bytes.
        flat = flat.astype(complex)
    text = f"{array.shape} {flat.dtype} {hashlib.sha256(flat.view(np.uint8).data).hexdigest()}"
    if array.dtype.kind not in "fc":
        return Trait(digest(text), is_firm)
    with np.errstate(all="ignore"):
        weights = 1 + np.random.default_rng(array.shape).random(flat.size)
        sketch = complex(weights @ flat), float(np.linalg.norm(flat))
    return Trait(digest(text), is_firm, sketch=sketch)


def stamp(portrait: Portrait) -> str:
    """A short text that is the same only for equal portraits."""
    return digest(repr(sorted((path, trait[0], trait[2]) for path, trait in portrait.items())))


def _listed(paths: list[str]) -> str:
    names = [path.removeprefix("function.") for path in paths]
    names = ["its code" if name == "function" else f"`{name}`" for name in names]
    return ", ".join(names[:_MOST_NAMED]) + ", …" * (len(names) > _MOST_NAMED)


def compare(saved: dict[str, Any], new: Portrait) -> tuple[str, str]:
    """What proves that the functions differ, and what leaves it open. Each may be empty."""
    changed: list[str] = []
    unsure, reasons = [], []
    for path in sorted(saved.keys() | new.keys()):
        if path not in saved or path not in new:
            unsure.append(path)
            continue
        a, b = Trait(*saved[path]), new[path]
        if a.interpreter and b.interpreter and a.interpreter != b.interpreter:
            reasons = [f"code run by {a.interpreter} cannot be compared under {b.interpreter}"]
        elif a.text is not None and b.text is not None and a.text != b.text:
            is_near = a.sketch and b.sketch and _is_near(a.sketch, b.sketch)
            (changed if a.is_firm and b.is_firm and not is_near else unsure).append(path)
    if unsure:
        reasons.append(f"there is a change in {_listed(unsure)}, which may or may not matter")
    if hidden := [path for path, trait in new.items() if trait.text is None]:
        reasons.append(f"{_listed(hidden)} cannot be looked into")
    return _listed(changed), ", and ".join(reasons)


def _is_near(a: tuple[complex, float], b: tuple[complex, float]) -> bool:
    return abs(a[0] - b[0]) <= _ROUNDING * a[1] < np.inf
