"""How lfops 0.1.0 named a sweep's files and recognised a checkpoint. None of this may change."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.algebra.sites import Emitters, Site
from lfops.provenance.anatomy import placed
from lfops.runtime import checks

# That release's values of the constants of `integrators.survey`, which are free to change there.
_SCAN, _FINEST_SCAN, _OFFSET, _REFINEMENT = 2**15, 2**21, 0.381966, 8
_TOLERANCE = 1e-11  # relative; within this, that release took two numbers for the same


def _spelled(value: Any) -> str:
    if isinstance(value, bool | np.bool_) or value is None or isinstance(value, str):
        return f"{value!s}:{isinstance(value, str)}"
    if checks.is_number(value):
        is_whole = np.isfinite(value) and value == int(np.real(value))
        return repr(int(np.real(value))) if is_whole else repr(complex(value))
    if isinstance(value, tuple | list | np.ndarray):
        return f"[{','.join(map(_spelled, value))}]"
    raise TypeError


def point_file(point: Mapping[str, Any]) -> str | None:
    """None for parameters that a folder could not hold."""
    try:
        text = ";".join(f"{name}={_spelled(point[name])}" for name in sorted(point))
        return f"{hashlib.sha256(text.encode()).hexdigest()[:24]}.npz"
    except (TypeError, ValueError):
        return None


def function_name(function: Any) -> str | None:
    """None for a function that could not have a folder."""
    fixed = ""
    while isinstance(function, partial):
        try:
            fixed += _spelled([function.args, sorted(function.keywords.items())])
        except TypeError:
            return None
        function = function.func
    name: str = getattr(function, "__name__", type(function).__name__) + fixed
    if name.startswith("<lambda>"):
        code = function.__code__
        text = repr([code.co_code, code.co_names, list(filter(checks.is_number, code.co_consts))])
        name += hashlib.sha256(text.encode()).hexdigest()[:8]
    return name


def weights(dim: int) -> np.ndarray:
    x = np.random.default_rng(0).random(dim) - 0.5
    return x / np.linalg.norm(x)


def sizes(sites: Sequence[Site]) -> list[Any]:
    return [(s.N, s.M) if isinstance(s, Emitters) else s.cutoff for s in sites]  # type: ignore[attr-defined]


def fingerprint(sites: tuple[Site, ...], polynomials: Sequence[Polynomial]) -> list[Any]:
    """The subsystems' sizes, the terms by position, and their coefficients."""
    words, numbers = [], []
    for polynomial in polynomials:
        channels = polynomial.channels
        terms = [
            (placed(word, sites), channels.index(drives), c)
            for (drives, word), c in polynomial.terms.items()
        ]
        terms.sort(key=lambda term: term[:2])
        words.append([term[:2] for term in terms])
        numbers += [term[2] for term in terms]
    return [sizes(sites), words, np.array(numbers, complex)]


def scans(
    values: Callable[[np.ndarray], np.ndarray], start: float, stop: float, max_step: float | None
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each survey that may have been made: its times, its samples and their weighted sums."""
    count, offset = max(_SCAN, int(2 * (stop - start) / max_step) if max_step else 0), _OFFSET
    while True:
        times = start + (stop - start) * (np.arange(count) + offset) / count
        samples = values(times)
        yield times, samples, abs(weights(count)) @ samples
        if count >= _FINEST_SCAN:
            return
        count, offset = _REFINEMENT * count, _REFINEMENT * offset % 1


def same(a: Any, b: Any, slack: Any = 0.0) -> bool:
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a.shape == b.shape and bool((abs(a - b) <= _TOLERANCE * abs(b) + slack).all())
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(same, a, b))
    return type(a) is type(b) and bool(a == b)
