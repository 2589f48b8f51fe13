"""Someone else's `LinearOperator` or matrix, which the solvers take with plain vectors."""

import inspect
from collections.abc import Callable, Sized
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from lfops.krylov.base import estimate_norm
from lfops.operators.expression import Expression
from lfops.operators.linear import Restricted, space_within
from lfops.operators.space import subspace_of
from lfops.runtime import checks, memory
from lfops.runtime.info import Info
from lfops.states.pieces import warn_of_rounding
from lfops.states.state import State

Foreign: TypeAlias = LinearOperator | np.ndarray | scipy.sparse.sparray
"""PyLops' operators and SciPy's older sparse matrices count too."""

_BYTES_PER_POINT = 16 * 60  # a Krylov basis and its workspace, in complex numbers
_STRICTEST = 1e-10  # of the solvers' default tolerances


def is_foreign(L: Any, vector: Any = None) -> bool:
    """Whether L is to be treated as a bare linear map: not ours, or given a plain vector."""
    if isinstance(L, Expression | Restricted):
        return isinstance(vector, np.ndarray) and vector.shape == getattr(L, "shape", "")[:1]
    is_matrix = isinstance(L, np.ndarray) or scipy.sparse.issparse(L) or hasattr(L, "matvec")
    if is_matrix and isinstance(vector, State):
        raise TypeError(
            "an operator that is not an lfops superoperator needs a plain vector: use "
            "space.vector(state) of the restricted operator that it was made from"
        )
    return is_matrix


def refuse_options(solver: Callable[..., Any], arguments: dict[str, Any], *usable: str) -> None:
    """Raise if a keyword-only argument of the solver is set, unless it is ``tol`` or usable."""
    for name, parameter in inspect.signature(solver).parameters.items():
        value, default = arguments[name], parameter.default
        if parameter.kind != parameter.KEYWORD_ONLY or name in ("tol", *usable):
            continue
        is_off = (
            value is None
            or value is False
            or (default == () and isinstance(value, Sized) and not len(value))
        )
        if not is_off and not (isinstance(value, str | float | int) and value == default):
            raise ValueError(
                f"{name}= does not apply to a foreign operator or a plain vector; leave it out, or "
                "pass an lfops superoperator (and a State)"
            )


class ForeignOperator:
    """It can stand in for a kernel without coefficients in time."""

    def __init__(self, L: Any) -> None:
        self.operator = aslinearoperator(L)
        self.shape, self.is_real = self.operator.shape, np.dtype(self.operator.dtype).kind != "c"
        if self.shape[0] != self.shape[1]:
            raise ValueError(f"L must be square, got shape {self.shape}")
        self.dim, self.applications = int(self.shape[0]), 0
        self.dtype: Any = float if self.is_real else complex
        memory.require(_BYTES_PER_POINT * self.dim, f"A Krylov basis for {self.dim} unknowns")
        if (space := space_within(L)) is not None:
            warn_of_rounding(subspace_of(space), 1.0, _STRICTEST)
        self.scale = estimate_norm(self.apply, self.dim, self.dtype)
        if not np.isfinite(self.scale):
            raise ValueError("L gives NaN or infinite values")

    def weights(self, dtype: Any, drives: Any) -> None:
        return None

    def apply(self, x: np.ndarray, out: np.ndarray, weights: None = None) -> None:
        self.applications += 1
        if self.is_real and np.iscomplexobj(x):
            y = self.operator.matvec(x.real.copy()) + 1j * self.operator.matvec(x.imag.copy())
        else:
            y = self.operator.matvec(x.copy())
        if np.iscomplexobj(y) and not np.iscomplexobj(out):
            raise TypeError("L is declared real but gives complex values; set its dtype to complex")
        out[:] = np.ravel(y)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        self.apply(x, out := np.empty_like(x))
        return out

    def vector(self, x: Any) -> np.ndarray:
        x = checks.array(x, "the initial vector", (self.dim,))
        return x.real.copy() if self.is_real and not x.imag.any() else x

    def info(self, method: str, **facts: Any) -> Info:
        work = {"dimension": self.dim, "applications": self.applications}
        return Info(method=method, basis=None, **work, **facts)
