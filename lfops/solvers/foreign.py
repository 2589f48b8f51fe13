"""The Krylov solvers on someone else's `LinearOperator` or matrix, with plain vectors."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from lfops.errors import ConvergenceError
from lfops.integrators.exponential import Exponential
from lfops.kernels.threads import serial_blas
from lfops.kernels.vectors import combine
from lfops.krylov.base import EPS, estimate_norm, norm
from lfops.krylov.gmres import Gmres
from lfops.operators.expression import Expression
from lfops.operators.linear import Restricted
from lfops.operators.space import Space, subspace_of
from lfops.problem.results import Evolution
from lfops.runtime import checks, memory
from lfops.runtime.info import Curve, Info
from lfops.spectral.iterative import Eigenpairs, two_sided
from lfops.spectral.methods import MOST_APPLICATIONS, SMALL, both_sides
from lfops.spectral.modes import Query
from lfops.spectral.transforms import ExponentialTransform
from lfops.states.pieces import warn_of_rounding
from lfops.states.state import State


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


def refuse_options(solver: Callable[..., Any], **given: Any) -> None:
    """Raise if any of these arguments of the solver is not at its default."""
    for name, value in given.items():
        default = inspect.signature(solver).parameters[name].default
        if default == () and (value is None or not np.size(value)):
            continue
        if value is not default and not (isinstance(value, str | float | int) and value == default):
            if name == "window" and value is False:  # Which is what is done.
                continue
            raise ValueError(
                f"{name}= does not apply to a foreign operator or a plain vector; leave it out, or "
                "pass an lfops superoperator (and a State)"
            )


class Foreign:
    def __init__(self, L: Any) -> None:
        self.operator = aslinearoperator(L)
        if self.operator.shape[0] != self.operator.shape[1]:
            raise ValueError(f"L must be square, got shape {self.operator.shape}")
        self.dim, self.applications = int(self.operator.shape[0]), 0
        self.dtype: Any = complex if np.dtype(self.operator.dtype).kind == "c" else float
        memory.require(16 * 60 * self.dim, f"A Krylov basis for {self.dim} unknowns")
        if isinstance(space := getattr(L, "space", None), Space):
            warn_of_rounding(subspace_of(space), 1.0, 1e-10)

    def apply(self, x: np.ndarray, out: np.ndarray) -> None:
        self.applications += 1
        if self.dtype is float and np.iscomplexobj(x):
            y = self.operator.matvec(x.real.copy()) + 1j * self.operator.matvec(x.imag.copy())
        else:
            y = self.operator.matvec(x.copy())
        if np.iscomplexobj(y) and not np.iscomplexobj(out):
            raise TypeError("L is declared real but gives complex values; set its dtype to complex")
        out[:] = np.ravel(y)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        self.apply(x, out := np.empty_like(x))
        return out

    @cached_property
    def scale(self) -> float:
        if not np.isfinite(scale := estimate_norm(self.apply, self.dim, self.dtype)):
            raise ValueError("L gives NaN or infinite values")
        return scale

    def vector(self, x: Any, name: str) -> np.ndarray:
        x = checks.array(x, name, (self.dim,))
        return x if self.dtype is complex or x.imag.any() else x.real.copy()

    def info(self, **facts: Any) -> Info:
        return Info(basis=None, dimension=self.dim, applications=self.applications, **facts)


def evolve(
    L: Any, x0: Any, times: np.ndarray, observables: Any, tol: float, store: bool
) -> Evolution:
    """An observable is a vector o, for ``np.vdot(o, x)``, or a function of x."""
    A = Foreign(L)
    x = A.vector(x0, "the initial vector")
    named = observables if isinstance(observables, Mapping) else dict(enumerate(observables or ()))
    readers = {
        name: o
        if callable(o)
        else checks.array(o, f"the observable {name!r}", (A.dim,)).conj().__matmul__
        for name, o in named.items()
    }
    integrator = Exponential(A.apply, A.dim, x.dtype, A.scale, 30)
    rate, error = tol * norm(x) / (np.ptp(times) or 1), 0.0
    t, step, records, states = times[0], None, [], []
    with serial_blas():
        for time in times:
            while t < time:
                if step is not None:
                    combine(step.basis, step.weights(t), x)
                step = integrator.step(x, t, times[-1], rate)
                t, error = step.end, error + step.error
            if step is not None:
                combine(step.basis, step.weights(time), x)
            records.append([read(x) for read in readers.values()])
            states += [x.copy()] if store else []
    expect = {name: np.array([row[k] for row in records]) for k, name in enumerate(readers)}
    return Evolution(times, expect, x, states if store else None, A.info(error=error))  # type: ignore[arg-type]


def steady_state(L: Any, x0: Any, tol: float) -> Curve:
    """GMRES corrects x0 only within the range of L, so its trace and all else conserved stay."""
    if x0 is None:
        raise ValueError("a foreign operator has no trace to normalise by; pass an initial vector")
    A = Foreign(L)
    x = A.vector(x0, "the initial vector")
    restart = int(np.clip(2**27 / (A.dim + 1), 30, 600))
    gmres = Gmres(A.apply, lambda r, out: np.copyto(out, r), A.dim, x.dtype, restart, EPS * A.scale)
    with serial_blas():
        # Two starts with the same limit: their ends differ by about the error.
        first, second = (
            gmres.solve(0 * x, 0.0, start, most=20_000) for start in (x, x + A(x) / (A.scale or 1))
        )
    error = 3 * norm(first.x - second.x) / (norm(x) or 1)
    result = Curve(
        first.x, A.info(residual=first.residual / (A.scale * norm(first.x) or 1), error=error)
    )
    if not (first.converged and second.converged and error <= tol):
        raise ConvergenceError(
            "GMRES did not converge: a foreign operator cannot be preconditioned. Build L with "
            "lfops, or evolve the vector.",
            result,
        )
    return result


def eigenpairs(A: Foreign, query: Query) -> Eigenpairs:
    with serial_blas():
        if A.dim <= max(SMALL, min(12 * query.count, 5000)) or not A.scale:
            units = np.eye(A.dim, dtype=A.dtype)
            return two_sided(A, units, units)
        twin = Foreign(A.operator.H)
        try:
            twin(np.ones(A.dim, A.dtype))
        except NotImplementedError:
            raise TypeError(
                "the error of an eigenvalue cannot be judged without L.rmatvec"
            ) from None
        T = ExponentialTransform(A, MOST_APPLICATIONS)
        pairs = both_sides(
            T,
            lambda: ExponentialTransform(twin, MOST_APPLICATIONS, T.duration),
            A,
            query,
            np.zeros((0, A.dim)),
        )
    assert pairs is not None
    return pairs
