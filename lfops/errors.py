"""The named failures, and warnings that point at the user's own line."""

import importlib
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType, ModuleType
from typing import NamedTuple

CUTOFF_WEIGHT = 1e-6
"""The probability at or beyond a cutoff that gives `CutoffWarning`: six digits are then at risk."""

ROUNDING_LIMIT = 1e-7
"""Errors that no setting of a solver could reduce are reported from here on, or from ``tol``."""


class ConvergenceError(RuntimeError):
    """A solver could not meet its tolerance.

    Attributes
    ----------
    best
        What the solver had reached when it stopped, or None.

    Examples
    --------
    >>> lf.ConvergenceError("no progress", best=0.5).best
    0.5
    """

    def __init__(self, message: str, best: object = None) -> None:
        super().__init__(message)
        self.best = best


class NonUniqueSteadyStateError(ValueError):
    """The long-time state depends on the initial state, so pass one as ``rho0``.

    Examples
    --------
    >>> try:
    ...     lf.steady_state(lf.models.cooperative_decay(4).L)
    ... except lf.NonUniqueSteadyStateError:
    ...     print("each total spin has its own steady state")
    each total spin has its own steady state
    """


class TooLargeError(MemoryError):
    """The problem needs more memory than is free, or more than SuperLU can index.

    Examples
    --------
    >>> try:
    ...     lf.density_matrix(lf.Ensemble(100).ghz_state())
    ... except lf.TooLargeError:
    ...     print("too large")
    too large
    """


class AccuracyWarning(UserWarning):
    """A result may be less accurate than was asked for.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=lf.AccuracyWarning):
    ...     S = lf.entropy(lf.Ensemble(2).ghz_state())  # would raise if in doubt
    """


class CutoffWarning(UserWarning):
    """Weight lies at or beyond the last Fock state of a mode, so raise its cutoff.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     rho = lf.Mode(3).coherent(2.0)
    >>> caught[0].category.__name__
    'CutoffWarning'
    """


class AmbiguityWarning(UserWarning):
    """The input can be read in two ways, or stored work cannot be shown to be this problem's.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     rho = lf.Ensemble(3, ("e", "g")).dicke_state(1)  # one emitter in "g"
    >>> caught[0].category.__name__
    'AmbiguityWarning'
    """


Receiver = Callable[[str, type[Warning], str, int, str], None]
"""It takes a warning's text and category, and the file, line and module that it points at."""


class _Diversion(NamedTuple):
    """Where one thread's warnings go, and the process and the filters in which that began."""

    receiver: Receiver
    process: int
    filters: list[object]


_THREAD = threading.local()


@contextmanager
def diverted(receiver: Receiver) -> Iterator[None]:
    """Send the package's warnings in this thread to the receiver, and not through the filters."""
    outer = getattr(_THREAD, "diversion", None)
    _THREAD.diversion = _Diversion(receiver, os.getpid(), list(warnings.filters))
    try:
        yield
    finally:
        _THREAD.diversion = outer


def current_receiver() -> Receiver | None:
    """This thread's, if any. A forked process does not inherit it."""
    diversion: _Diversion | None = getattr(_THREAD, "diversion", None)
    return diversion.receiver if diversion and diversion.process == os.getpid() else None


def _has_own_filter(text: str, category: type[Warning]) -> bool:
    """Whether the diverted code has itself set a filter for this warning, which then decides."""
    for rule in list(warnings.filters):
        _, pattern, kind, _, _ = rule
        is_new = not any(rule is old for old in _THREAD.diversion.filters)
        if is_new and issubclass(category, kind) and (pattern is None or pattern.match(text)):
            return True
    return False


def divert(text: str, category: type[Warning], filename: str, line: int, module: str) -> bool:
    """Hand a warning to this thread's receiver. False if it has to go through the filters."""
    receiver = current_receiver()
    if receiver is None or _has_own_filter(text, category):
        return False
    receiver(text, category, filename, line, module)
    return True


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first caller outside the package, so that each script line warns once."""
    package = str(Path(__file__).parent / "_")[:-1]
    frame: FrameType = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    filename = frame.f_code.co_filename
    module = frame.f_globals.get("__name__", filename)
    if not divert(message, category, filename, frame.f_lineno, module):
        warnings.warn(message, category, stacklevel=level)


def optional(module: str, extra: str) -> ModuleType:
    """Import a package that only some functions need, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        raise ImportError(
            f'this needs {package}: run `pip install {package}`, or `pip install ".[{extra}]"` in '
            "a clone of lfops"
        ) from error
