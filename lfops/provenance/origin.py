"""Which code is the user's own, and which objects take no part in a result."""

import importlib
import importlib.util
import inspect
import site
import sys
import sysconfig
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

_INSTALLED = (
    "<frozen",
    str(Path(__file__).parents[1] / "_")[:-1],
    *(str(Path(sysconfig.get_path(name)) / "_")[:-1] for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
)
_PLUMBING = {
    *("logging", "tqdm", "io", "_io", "tempfile"),
    *("threading", "_thread", "queue", "_queue", "concurrent", "distributed"),
}
_CARRIERS = {"Future", "Variable", "_local"}
"""The classes of those packages that hold data."""
_WRAPPED = "__wrapped__", "py_func", "pyfunc", "__func__", "fget"
"""Where caches, Numba, `np.vectorize` and descriptors keep the function that they stand for."""


def package(x: Any) -> str:
    """The top package of a class or function. Modules within it move between releases."""
    return str(getattr(x, "__module__", None) or "").partition(".")[0]


def is_installed(filename: str) -> bool:
    """Whether the file is part of Python, of lfops or of an installed package."""
    return filename.startswith(_INSTALLED)


def is_own(x: type | ModuleType) -> bool:
    """Whether the user wrote this class or module."""
    name = x.__name__ if isinstance(x, ModuleType) else x.__module__
    module = x if isinstance(x, ModuleType) else sys.modules.get(name)
    if name in ("__main__", "__mp_main__") or module is None:
        return True
    filename = vars(module).get("__file__")
    if filename is None:
        return name.partition(".")[0] not in {*sys.stdlib_module_names, *sys.builtin_module_names}
    return not is_installed(filename)


def is_plumbing(value: Any) -> bool:
    """Loggers, progress bars, open files, locks and executors."""
    return package(type(value)) in _PLUMBING and type(value).__name__ not in _CARRIERS


def wrapped(value: Any) -> Any:
    """The function that the object stands for, or None."""
    for name in ("func",) if isinstance(value, cached_property) else _WRAPPED:
        if inspect.getattr_static(value, name, None) is not None:
            return getattr(value, name)
    return None


def own_module(name: str) -> ModuleType | None:
    """The module for an import inside a function, unless it is an installed one or is missing."""
    try:
        spec = importlib.util.find_spec(name.partition(".")[0])
        if spec is None or not spec.has_location or is_installed(spec.origin or ""):
            return None
        return importlib.import_module(name)
    except (ImportError, ValueError):
        return None
