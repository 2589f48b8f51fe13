"""The walk from a function to everything that it reads, which draws its portrait."""

import argparse
import copy
import datetime
import enum
import itertools
import re
import types
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from numbers import Number
from pathlib import PurePath
from typing import Any

import numpy as np

from lfops.algebra.sites import Site
from lfops.operators.lindblad_form import Lindbladian
from lfops.provenance import anatomy, bytecode, origin
from lfops.provenance.portrait import Portrait, Trait, of_numbers, stamp
from lfops.provenance.spelling import digest, spelled
from lfops.runtime.info import Info

_MOST_OBJECTS = 200_000
"""About a second's walk. Beyond it, things count as impossible to look into."""
_PLAIN = Number | str | bytes | PurePath | np.bool_ | None
_PRINTABLE = range | slice | np.dtype | re.Pattern | datetime.date | datetime.timedelta
_IDLE = {
    *("__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__"),
    *("__replace__", "__getstate__", "__setstate__", "__annotate_func__"),
}
"""Special methods that Python writes itself, differently in each version."""
_READ_JUMPS = {
    "jumps",
    "monte_carlo",
    "counting_cumulants",
    "counting_distribution",
    "waiting_times",
}
"""Names of what can tell two equal Liouvillians apart by the jumps that they were written with."""


def portrait(function: Any) -> Portrait:
    """Code met late can name an attribute met early, so the walk repeats while it learns."""
    mentioned: set[str] = set()
    written: set[str] = set()
    while True:
        known, walk = len(mentioned) + len(written), _Walk(function, mentioned, written)
        walk.visit("function", function, True)
        if len(mentioned) + len(written) == known:
            return walk.traits


class _Walk:
    def __init__(self, root: Any, mentioned: set[str], written: set[str]) -> None:
        self.traits: Portrait = {}
        self._root, self._mentioned, self._written = root, mentioned, written
        self._count = itertools.count()
        # What is firm and what is not are tracked apart, so that a cache cannot disturb the rest.
        self._seen: dict[tuple[int, bool], tuple[str, Any]] = {}
        self._sites: dict[tuple[Site, bool], int] = {}

    def visit(self, path: str, value: Any, firm: bool) -> None:
        try:
            if next(self._count) > _MOST_OBJECTS:
                raise OverflowError
            self._value(path, value, firm)
        except Exception:  # The user's objects can fail in any way when they are taken apart.
            self.traits[path] = Trait(None, False)

    def _note(self, path: str, text: Any, firm: bool) -> None:
        self.traits[path] = Trait(digest(str(text)), firm)

    def _named(self, path: str, items: Mapping[str, Any], firm: bool) -> None:
        for name in sorted(items):
            self.visit(f"{path}.{name}", items[name], firm and name not in self._written)

    def _members(self, path: str, items: Mapping[str, Any], firm: bool) -> None:
        """What no code mentions is probably, but not certainly, left unread."""
        for name, item in sorted(items.items()):
            self._named(path, {name: item}, firm and (name in self._mentioned or name[:2] == "__"))

    def _items(self, path: str, items: Iterable[Any], firm: bool) -> None:
        items = list(items)
        self._note(path, len(items), firm)
        for k, item in enumerate(items):
            self.visit(f"{path}[{k}]", item, firm)

    def _rank(self, value: Any) -> str:
        """A key that sorts things alike in every process."""
        if isinstance(value, _PLAIN):
            return spelled(value)
        trial = copy.copy(self)
        trial.traits, trial._seen, trial._sites = {}, dict(self._seen), dict(self._sites)
        trial.visit("", value, True)
        return stamp({path: trait for path, trait in trial.traits.items() if trait.is_firm})

    def _loose(self, path: str, items: Iterable[Any]) -> None:
        """Things that may change in an honest rerun make one trait, however many they are."""
        whole, self.traits = self.traits, {}
        try:
            self._items(path, items, False)
        finally:
            part, self.traits = self.traits, whole
        is_hidden = any(trait.text is None for trait in part.values())
        self.traits[path] = Trait(None if is_hidden else stamp(part), False)

    def _value(self, path: str, value: Any, firm: bool) -> None:
        if isinstance(value, enum.Enum):
            self._items(path, [type(value).__name__, value.name, value.value], firm)
        elif isinstance(value, _PLAIN):
            is_rounded = isinstance(value, float | complex)
            sketch = (complex(value), float(abs(value))) if is_rounded else None  # type: ignore[arg-type]
            self.traits[path] = Trait(digest(spelled(value)), firm, sketch=sketch)
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            self.traits[path] = of_numbers(value, firm)
            if np.ma.is_masked(value):
                self.visit(f"{path}.mask", np.ma.getmask(value), firm)
        elif isinstance(value, _PRINTABLE | itertools.count):
            self._note(path, repr(value), firm and not isinstance(value, itertools.count))
        elif isinstance(value, tuple | frozenset):
            ordered = value if isinstance(value, tuple) else sorted(value, key=self._rank)
            self._items(path, ordered, firm)
            if isinstance(value, anatomy.DrivenTerm):
                self.visit(f"{path}.drives", tuple(sorted(value.drives, key=self._rank)), firm)
            elif origin.is_own(type(value)):
                self.visit(f"{path}.__class__", type(value), firm)
        elif isinstance(value, Info) or origin.is_plumbing(value):
            self._note(path, "", False)
        elif isinstance(value, Site) or origin.package(type(value)) == "lfops":
            self._physics(path, value, firm)
        elif (id(value), firm) in self._seen:
            is_code = isinstance(value, types.FunctionType | type | types.ModuleType)
            self._note(path, self._seen[id(value), firm][0], firm and is_code)
        else:
            self._seen[id(value), firm] = path, value
            self._object(path, value, firm)

    def _physics(self, path: str, value: Any, firm: bool) -> None:
        """The objects of lfops never change, apart from their caches."""
        parts = anatomy.parts(value, self._rank)
        if isinstance(value, Site):  # Its key is random, so it is known by when it was met.
            count = sum(kind == firm for _, kind in self._sites)
            parts["key"] = self._sites.setdefault((value, firm), count)
        if isinstance(value, Lindbladian) and self._mentioned & _READ_JUMPS:
            parts["jumps"] = tuple(value.jumps)
        self._note(path, type(value).__name__, firm)
        for name, part in sorted(parts.items()):
            self.visit(f"{path}.{name}", part, firm)

    def _object(self, path: str, value: Any, firm: bool) -> None:
        kind = type(value)
        self._note(path, kind.__name__, firm)
        is_own = origin.is_own(kind) or kind in (types.SimpleNamespace, argparse.Namespace)
        if is_own:
            self.visit(f"{path}.__class__", kind, firm)
            self._members(path, anatomy.attributes(value), firm)
        if isinstance(value, types.FunctionType):
            self._function(path, value, firm)
        elif isinstance(value, types.MethodType):
            self._named(path, {"method": value.__func__, "self": value.__self__}, firm)
        elif isinstance(value, partial):
            self._named(path, {"func": value.func, "args": value.args}, firm)
            self._named(f"{path}.keywords", value.keywords, firm)
            self._note(f"{path}.keywords", sorted(value.keywords), firm)
        elif isinstance(value, types.ModuleType):
            self._note(path, value.__name__, firm)
            if origin.is_own(value):
                used = self._mentioned & anatomy.attributes(value).keys()
                self._named(path, {name: vars(value)[name] for name in used}, firm)
        elif isinstance(value, type):
            self._class(path, value, firm)
        elif isinstance(value, dict | types.MappingProxyType):
            self._loose(path, sorted(value.items(), key=lambda item: self._rank(item[0])))
        elif isinstance(value, list | deque | set | np.ndarray):
            self._loose(path, sorted(value, key=self._rank) if isinstance(value, set) else value)
        elif is_own:
            return
        elif (inner := origin.wrapped(value)) is not None:
            self.visit(f"{path}.wrapped", inner, firm)
        elif isinstance(value, types.BuiltinFunctionType | np.ufunc):
            self._note(path, value.__name__, firm)
            if value.__name__.endswith("(vectorized)"):  # `np.frompyfunc` hides its function.
                self.traits[path] = Trait(None, False)
            elif not isinstance(owner := getattr(value, "__self__", None), types.ModuleType):
                self.visit(f"{path}.self", owner, firm)
        elif isinstance(recipe := value.__reduce_ex__(4), str):  # A fixed pickle protocol.
            self._note(path, recipe, firm)
        else:
            rest = [list(items or ()) for items in recipe[3:5]]
            self._loose(f"{path}.state", [recipe[1:3], rest])

    def _class(self, path: str, kind: type, firm: bool) -> None:
        self._note(path, kind.__name__, firm)
        members = {
            name: member
            for base in filter(origin.is_own, reversed(kind.__mro__))
            for name, member in vars(base).items()
            if not isinstance(member, types.MemberDescriptorType)
            and name not in ("_abc_impl", *_IDLE)
            and (name[:2] != "__" or isinstance(member, types.FunctionType))
        }
        self._members(path, members, firm)

    def _function(self, path: str, function: types.FunctionType, firm: bool) -> None:
        code, scope = function.__code__, function.__globals__
        reading, values = bytecode.read(code), {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # A variable that has no value yet.
                values[name] = cell.cell_contents
        package = scope.get("__name__", "").partition(".")[0]
        is_followed = not origin.is_installed(code.co_filename) or function is self._root
        if package == "lfops" or not is_followed:
            self._note(path, [package, code.co_qualname], firm)
            if package == "lfops":  # It may have been imported under another name.
                self._mentioned |= {code.co_name} & _READ_JUMPS
            else:
                self.traits[f"{path}.code"] = Trait(reading.digest, False, bytecode.INTERPRETER)
            for name, value in sorted(values.items()):
                self.visit(f"{path}.{name}", value, firm and callable(value))
            return
        self.traits[path] = Trait(reading.digest, firm, bytecode.INTERPRETER)
        if firm:
            self._mentioned |= reading.mentioned
            self._written |= reading.written
        if reading.globals & {"eval", "exec", "globals"}:
            self.traits[f"{path}.eval"] = Trait(None, False)
        values |= {name: scope[name] for name in reading.globals & scope.keys() if name[:2] != "__"}
        values |= {f"import {name}": origin.own_module(name) for name in reading.imports}
        names = reversed(code.co_varnames[: code.co_argcount])
        defaults = dict(zip(names, reversed(function.__defaults__ or ()), strict=False))
        self._named(f"{path}.defaults", defaults | (function.__kwdefaults__ or {}), firm)
        self._named(path, values, firm)
        self._members(f"{path}.attributes", anatomy.attributes(function), firm)
