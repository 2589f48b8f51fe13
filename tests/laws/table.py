"""The table of rows, which say how to call each public function and method on a model.

To add a function, put a row in the ``rows_*.py`` of its kind::

    row(
        "fisher_information",
        lambda rho, X: lf.fisher_information(rho, X),
        lambda rho, X: quantum_fisher(rho, X),
        size=2,
    )

The first function calls lfops, and the second is the reference in the full Hilbert space. Each
asks for the parts of a model by the names of its parameters; ``parts.py`` has them. The row then
runs on every model that has those parts, under every variation in ``variations.py`` that changes
one of them. ``size=2`` says that the answer goes as the square of X.
"""

from dataclasses import dataclass, field
from inspect import signature
from typing import NamedTuple

import numpy as np

ROWS = {}


class Noisy(NamedTuple):
    """Means over random samples, with their standard errors."""

    mean: np.ndarray
    error: np.ndarray


def parameters(function):
    return set(signature(function).parameters) - {"result"} if function else set()


def ask(function, parts, *result):
    """Call a function with the parts that it names."""
    return function(*result, **{name: getattr(parts, name) for name in parameters(function)})


@dataclass(eq=False)
class Row:
    title: str
    """The public names that it tests, and after a colon what sets it apart from other rows."""
    call: object
    reference: object = None
    """A function, or the reason that there is none. Another row of the same names may have it."""
    read: object = None
    """Turns the ``result`` of the call, once it has been stored, into that of the reference."""
    view: object = None
    """Turns either of those into numbers: an array, a dict, `Noisy`, or a tuple of these."""
    unit: int = 0
    size: int = 0
    weight: int = 0
    drive: int = 0
    """The powers of those four parts that the answer goes as."""
    tol: float = 1e-9
    """Relative to the largest entry of each array."""
    skip: dict = field(default_factory=dict)
    """The reason for each law or variation that cannot hold for it."""
    harsh: tuple = ()
    """Warnings and errors that may stand in for the answer, since the question is a hard one."""
    costly: bool = False
    """Whether it takes tens of milliseconds. It then leaves more of its cases to the slow tests."""
    oversize: object = None
    """A call that has to be refused because of an argument, rather than of the model."""

    @property
    def names(self):
        return self.title.partition(":")[0].split()

    @property
    def is_minor(self):
        """Whether it is a further row of a costly function. Such a row takes its cases in turn."""
        return self.costly and ":" in self.title

    @property
    def powers(self):
        powers = {name: getattr(self, name) for name in ("unit", "size", "weight", "drive")}
        return {name: power for name, power in powers.items() if power}

    @property
    def parts(self):
        names = parameters(self.call) | parameters(self.read) | parameters(self.view)
        return names | {"rho"} if "entangled" in names else names

    def answer(self, parts):
        result = parts.kept(ask(self.call, parts))
        return self._numbers(ask(self.read, parts, result) if self.read else result, parts)

    def expected(self, twin):
        return self._numbers(ask(self.reference, twin), twin)

    def _numbers(self, result, parts):
        numbers = ask(self.view, parts, result) if self.view else result
        scale = np.prod([getattr(parts, name) ** k for name, k in self.powers.items()])
        return [_divided(x, scale) for x in (numbers if type(numbers) is tuple else [numbers])]


def _divided(x, scale):
    if isinstance(x, dict):
        return {key: value / scale for key, value in x.items()}
    if isinstance(x, Noisy):
        return Noisy(*(np.asarray(part) / scale for part in x))
    return np.asarray(x, complex) / scale


def row(title, *functions, **facts):
    assert title not in ROWS, f"two rows are called {title!r}"
    ROWS[title] = Row(title, *functions, **facts)


def members(owner, names):
    return " ".join(f"{owner}.{name}" for name in names.split())


def as_state(result, moments):
    return moments(result)


def as_operator(result, mean, sigma, Y):
    return [mean(result, sigma), mean(result @ Y, sigma)]


def as_map(result, moments, act, sigma):
    return moments(act(result, sigma))


NOT_COVARIANT = {"frame": "the carrier is part of what it returns"}
