"""Nested plain data as JSON, with the arrays and the subsystems set aside."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lfops.algebra.polynomial import Kind, Letter, Polynomial
from lfops.algebra.sites import Site
from lfops.operators.expression import Operator, operator_polynomial
from lfops.runtime.info import Info
from lfops.states.named import GaussianField
from lfops.states.pieces import Piece
from lfops.states.state import State, summands_of
from lfops.storage import archive, geometry

Codec = tuple[type, Callable[[Any], Any], Callable[[Any], Any]]
"""A class, and the functions that turn it into simpler data and back."""


def _describe_operator(operator: Operator) -> Any:
    polynomial = operator_polynomial(operator, "a saved operator", constant=True)
    if polynomial.recipes:
        raise TypeError("a function of an operator cannot be saved; build it again after loading")
    terms = [([(x.site, x.i, x.j) for x in word], c) for (_, word), c in polynomial.terms.items()]
    return polynomial.sites, terms


def _build_operator(plain: Any) -> Operator:
    words = [(tuple(Letter(key, Kind.LEFT, i, j) for key, i, j in word), c) for word, c in plain[1]]
    return Operator(Polynomial.of(plain[0], words))


def _describe_piece(piece: Piece) -> Any:
    recipe = {"gaussian": piece.parameters} if isinstance(piece, GaussianField) else {}
    return geometry.describe_piece(piece) | recipe


def _build_piece(plain: Any) -> Piece:
    piece = geometry.build_piece(plain)
    if "gaussian" in plain:
        piece = GaussianField(piece.sites[0], *plain["gaussian"])  # type: ignore[arg-type]
    piece.is_loaded = True
    return piece


BASIC: dict[str, Codec] = {
    "complex": (complex, lambda z: [z.real, z.imag], lambda parts: complex(*parts)),
    "tuple": (tuple, list, tuple),
    "info": (Info, dict, lambda facts: Info(**facts)),
    "dict": (Mapping, lambda d: [list(item) for item in d.items()], dict),
    "operator": (Operator, _describe_operator, _build_operator),
    "piece": (Piece, _describe_piece, _build_piece),
    "state": (State, lambda s: [summands_of(s), s.info], lambda parts: State(*parts)),
}


class Encoder:
    def __init__(self, codecs: Mapping[str, Codec]) -> None:
        self._codecs = codecs
        self._sites: dict[Site, int] = {}
        self.sites: list[Any] = []
        self.arrays: dict[str, np.ndarray] = {}

    def __call__(self, value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        for name, (kind, describe, _) in self._codecs.items():
            if isinstance(value, kind):
                return {name: self(describe(value))}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self(item) for item in value]
        if isinstance(value, Site):
            if value not in self._sites:
                self._sites[value] = len(self.sites)
                self.sites.append(self(geometry.describe_site(value)))
            return {"site": self._sites[value]}
        if isinstance(value, np.ndarray):
            if value.dtype.hasobject:
                return {"objects": [list(value.shape), self(list(value.ravel()))]}
            self.arrays[name := f"a{len(self.arrays)}"] = np.asarray(value)
            return {"array": name}
        raise TypeError(
            f"a {type(value).__name__} cannot be saved: use states, results, numbers, strings, "
            "arrays, and lists, tuples and dicts of these"
        )


class Decoder:
    def __init__(
        self, codecs: Mapping[str, Codec], sites: list[Any], arrays: Mapping[str, np.ndarray]
    ) -> None:
        self._codecs, self._arrays = codecs, arrays
        self._sites = [geometry.build_site(self(site)) for site in sites]

    def __call__(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self(item) for item in value]
        if not isinstance(value, dict):
            return value
        ((name, content),) = value.items()
        if name == "site":
            return self._sites[content]
        if name == "array":
            return self._arrays[content]
        if name == "objects":
            return np.fromiter(self(content[1]), object).reshape(content[0])
        if name not in self._codecs:
            raise ValueError(
                f"it holds an entry of the kind {name!r}, which is unknown here; it is damaged, is "
                "not what was expected, or needs a newer lfops"
            )
        return self._codecs[name][2](self(content))


def write(path: Any, value: Any, codecs: Mapping[str, Codec]) -> None:
    encode = Encoder(codecs)
    root = encode(value)
    archive.write(Path(path), {"sites": encode.sites, "root": root}, encode.arrays)


def can_save(value: Any, codecs: Mapping[str, Codec]) -> bool:
    try:
        Encoder(codecs)(value)
    except (TypeError, ValueError, RecursionError):
        return False
    return True


def read(path: Any, codecs: Mapping[str, Codec]) -> Any:
    file = Path(path)
    try:
        manifest, arrays = archive.read(file)
        return Decoder(codecs, manifest["sites"], arrays)(manifest["root"])
    except ValueError as error:
        raise ValueError(f"cannot load {path}: {error}") from None
    except (OSError, MemoryError):  # A file that does not open, or does not fit, may be sound.
        raise
    except Exception as error:
        raise ValueError(f"cannot load {path}: its contents are damaged ({error!r})") from None
