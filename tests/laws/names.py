"""The public names, and the few that have no row."""

import inspect
from functools import cached_property, reduce

import lfops as lf

ARITHMETIC = {f"__{name}__" for name in ("add", "sub", "mul", "truediv", "matmul", "pow", "neg")}
"""A row for one of these also has its reflected form, where there is one."""

_CATEGORY = "a kind of warning or error, which computes nothing"
EXEMPT = {
    "AccuracyWarning": _CATEGORY,
    "AmbiguityWarning": _CATEGORY,
    "ConvergenceError": _CATEGORY,
    "CutoffWarning": _CATEGORY,
    "NonUniqueSteadyStateError": _CATEGORY,
    "TooLargeError": _CATEGORY,
    "LocalJump.__add__": "it only refuses",
    "LocalJump.__sub__": "it only refuses",
    "LocalJump.__matmul__": "it only refuses",
}


def find(name):
    return reduce(getattr, name.split("."), lf)


def _methods(kind):
    """The methods and properties that lfops gives a class, itself or through a private base."""
    for name in dir(kind):
        owner = next(base for base in kind.__mro__ if name in vars(base))
        member = vars(owner)[name]
        is_code = inspect.isroutine(member) or isinstance(member, property | cached_property)
        is_public = not name.startswith("_") or name in ARITHMETIC
        if is_code and is_public and owner.__module__.startswith("lfops"):
            yield name


def public_names():
    names = [name for name in lf.__all__ if not inspect.ismodule(find(name))]
    modules = [name for name in lf.__all__ if name not in names]
    names += [f"{module}.{name}" for module in modules for name in find(module).__all__]
    classes = [name for name in names if inspect.isclass(find(name))]
    return names + [f"{name}.{member}" for name in classes for member in _methods(find(name))]


def arguments(name):
    """The names that a public function takes. `g1` and `g2` hand theirs on to `correlation`."""
    item = find(name)
    if not callable(item) or (inspect.isclass(item) and issubclass(item, BaseException)):
        return set()
    own = set(inspect.signature(item).parameters)
    return own | arguments("correlation") if name in ("g1", "g2") else own
