"""What a function's code does and which names it uses, whatever its place in a file."""

import bisect
import dis
import sys
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

from lfops.provenance.spelling import digest

INTERPRETER = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"
"""Digests of code can be compared only where this is the same."""

# Instructions that vary with the layout or the version, and compute nothing.
_PADDING = {"NOP", "EXTENDED_ARG", "CACHE", "RESUME", "PUSH_NULL", "NOT_TAKEN"}
_CONSTRUCTORS = {"__init__", "__post_init__", "__new__"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}


class Reading(NamedTuple):
    digest: str
    globals: set[str]
    imports: set[str]
    mentioned: set[str]
    """Attribute names, and strings that `getattr` could use as such."""
    written: set[str]
    """The outer variables and the attributes that it assigns to, or assigns an item of."""


def _constant(value: Any) -> str:
    if isinstance(value, CodeType):
        return read(value).digest
    if isinstance(value, tuple | frozenset):
        items = list(map(_constant, value))
        return f"{type(value).__name__}{items if isinstance(value, tuple) else sorted(items)}"
    return hex(value) if type(value) is int else ascii(value)


def _steps(code: CodeType, instructions: list[dis.Instruction]) -> list[Any]:
    """The instructions, without what the compiler chooses by the layout of the source."""
    steps: list[tuple[int, str, Any]] = []
    for step in instructions:
        name, value = step.opname.replace("_BORROW", ""), step.argval
        if step.opcode in dis.hasconst:
            value = _constant(code.co_consts[step.arg or 0])
        if name.count("_FAST") == 2:  # Two in one, which happens only within a line.
            halves = name.replace("_FAST_", "_FAST ").split()
            steps += [(step.offset, *pair) for pair in zip(halves, value, strict=True)]  # type: ignore[misc]
        elif name == "STORE_NAME" and value in ("__firstlineno__", "__doc__", "__qualname__"):
            steps.pop()
        elif name not in _PADDING:
            name = "LOAD_ATTR" if name == "LOAD_METHOD" else name
            steps.append((step.offset, name, [value] if step.opcode in _JUMPS else str(value)))
    offsets = [offset for offset, *_ in steps]
    handlers = [
        [bisect.bisect_left(offsets, at) for at in (entry.start, entry.end, entry.target)]
        for entry in getattr(dis.Bytecode(code), "exception_entries", ())
    ]
    return [
        (name, bisect.bisect_left(offsets, value[0]) if isinstance(value, list) else value)
        for _, name, value in steps
    ] + [handler for handler in handlers if handler[0] < handler[1]]


def _subscripted(store: dis.Instruction, instructions: list[dis.Instruction]) -> list[str]:
    """``b`` for the store in ``a.b[i] = x``: the last name to start where the target starts."""
    return [
        step.argval
        for step in instructions
        if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST", "LOAD_ATTR")
        and step.positions
        and store.positions
        and step.positions[::2] == store.positions[::2]
    ][-1:]


@lru_cache(1024)  # A guess at the functions that one walk meets; it affects only speed.
def read(code: CodeType) -> Reading:
    """The facts about some code and all that is nested in it."""
    instructions = list(dis.get_instructions(code))
    count = code.co_argcount + code.co_kwonlyargcount
    text = repr([code.co_argcount, code.co_varnames[:count], _steps(code, instructions)])
    found = Reading(digest(text), set(), set(), set(code.co_names), set())
    for step in instructions:
        name, value = step.opname, step.argval
        if name in ("LOAD_GLOBAL", "LOAD_NAME"):
            found.globals.add(value)
        elif name == "IMPORT_NAME":
            found.imports.add(value)
        elif name in ("STORE_SUBSCR", "STORE_SLICE"):
            found.written.update(_subscripted(step, instructions))
        elif (
            name == "STORE_GLOBAL"
            or (name == "STORE_DEREF" and value in code.co_freevars)
            or (name == "STORE_ATTR" and code.co_name not in _CONSTRUCTORS)
        ):
            found.written.add(value)
    for value in code.co_consts:
        if isinstance(value, CodeType):
            for mine, nested in zip(found[1:], read(value)[1:], strict=True):
                mine.update(nested)
        elif isinstance(value, str) and value.isidentifier():
            found.mentioned.add(value)
    return found
