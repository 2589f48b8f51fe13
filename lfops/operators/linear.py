"""SciPy `LinearOperator`s that are applied by the compiled kernels."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from lfops.algebra.polynomial import Polynomial
from lfops.assembly.matrices import build_kernel
from lfops.kernels.base import Kernel
from lfops.operators.expression import Expression
from lfops.operators.space import Space, is_same_space, subspace_of
from lfops.runtime import checks, memory
from lfops.states.action import watch_product
from lfops.states.pieces import StoredVector
from lfops.states.state import State

if TYPE_CHECKING:
    import pylops

_LEAST_ROW_BYTES = 100  # of an assembled matrix: a few entries, so that it is refused early
_ENTRY_BYTES = 44.0  # a complex value and its index, twice while the strips are joined


def _as_scipy(x: Any) -> Any:
    """A PyLops operator as SciPy's kind, which is the one that ours combine with."""
    is_other = not isinstance(x, LinearOperator) and hasattr(x, "rmatvec")
    return aslinearoperator(x) if is_other else x


class MatrixFree(LinearOperator):
    """A complex `LinearOperator` that mixes with PyLops' too.

    Its sums, products and multiples remember the space of their vectors, so that operators in
    different bases are never combined entry by entry.
    """

    _flipped = False

    def __init__(self, shape: tuple[int, int]) -> None:
        super().__init__(dtype=np.dtype(complex), shape=shape)

    def _product(self, x: np.ndarray, adjoint: bool) -> np.ndarray:
        """The operator, or its conjugate transpose, times a one-dimensional x."""
        raise NotImplementedError

    def _rows(self, X: np.ndarray, adjoint: bool) -> np.ndarray:
        """The product with each vector along the last axis: SciPy 1.18 passes stacks of them."""
        result = np.empty((*X.shape[:-1], self.shape[adjoint]), complex)
        for index in np.ndindex(X.shape[:-1]):
            result[index] = self._product(X[index], adjoint)
        return result

    def _vectors(self, x: np.ndarray, adjoint: bool) -> np.ndarray:
        is_single = x.ndim == 1 or x.shape == (self.shape[not adjoint], 1)
        return self._product(x.ravel(), adjoint) if is_single else self._rows(x, adjoint)

    def _columns(self, X: Any, adjoint: bool) -> np.ndarray:
        X = X.toarray() if scipy.sparse.issparse(X) else np.asarray(X)
        return self._rows(X.mT, adjoint).mT

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._vectors(np.asarray(x), adjoint=False)

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        return self._vectors(np.asarray(x), adjoint=True)

    def _matmat(self, X: Any) -> np.ndarray:
        return self._columns(X, adjoint=False)

    def _rmatmat(self, X: Any) -> np.ndarray:
        return self._columns(X, adjoint=True)

    @property
    def _vector_space(self) -> Space | None:
        """The space that it maps to itself, if there is one."""
        return getattr(self, "space", None) if self.shape[0] == self.shape[1] else None

    def _moved_to(self, space: Space) -> "Restricted | None":
        """The same map on another space, if it is free to act on any."""
        return None

    def _derived(self, result: Any, other: Any = None) -> Any:
        """What SciPy has made of this operator, and perhaps of another on the same space."""
        if not isinstance(result, LinearOperator):
            return result
        return Combination(result, self._vector_space or space_within(other))

    def _combined(self, other: Any, operation: Callable[[Any, Any], Any], by_scipy: Any) -> Any:
        """A sum or a product, with both operands on one space."""
        a, b = on_one_space(self, other)
        is_symbolic = all(isinstance(x, Restricted) and not x._flipped for x in (a, b))
        if is_symbolic and (a is not self or b is not other):
            return Restricted(operation(a._polynomial, b._polynomial), a.space)
        return a._derived(by_scipy(a, b), b)

    def __add__(self, other: Any) -> LinearOperator:
        is_matrix = scipy.sparse.issparse(other) or (
            isinstance(other, np.ndarray) and other.ndim == 2
        )
        if isinstance(other, Expression) and not isinstance(other, LinearOperator):
            raise TypeError(
                "only a constant superoperator can be added to this one; add the expressions "
                "first, and then restrict the result"
            )
        other = aslinearoperator(other) if is_matrix else _as_scipy(other)
        return self._combined(other, operator.add, LinearOperator.__add__)

    __radd__ = __add__

    def __rsub__(self, other: Any) -> LinearOperator:
        return MatrixFree.__add__(-self, other)

    def __neg__(self) -> LinearOperator:
        return self._derived(LinearOperator.__neg__(self))

    def __rmul__(self, other: Any) -> Any:
        return self._derived(LinearOperator.__rmul__(self, other))

    def __truediv__(self, divisor: complex) -> LinearOperator:
        return self._derived(LinearOperator.__truediv__(self, divisor))

    def __pow__(self, exponent: int) -> LinearOperator:
        return self._derived(LinearOperator.__pow__(self, exponent))

    def _adjoint(self) -> LinearOperator:
        return self._derived(LinearOperator._adjoint(self))

    def _transpose(self) -> LinearOperator:
        return self._derived(LinearOperator._transpose(self))

    @overload
    def dot(self, x: np.ndarray) -> np.ndarray: ...
    @overload
    def dot(self, x: LinearOperator) -> LinearOperator: ...
    def dot(self, x: Any) -> Any:
        """``A @ x``, for an array or a `LinearOperator`."""
        if isinstance(x, State):
            raise TypeError("this acts on vectors: write U.space.state(U @ U.space.vector(state))")
        if isinstance(x, np.ndarray) and x.ndim in (1, 2) and len(x) != self.shape[1]:
            raise ValueError(
                f"dimension mismatch: expected a vector or columns of length {self.shape[1]}, got "
                f"shape {x.shape}; the operator's .space, if it has one, makes vectors from states"
            )
        return self._combined(_as_scipy(x), operator.matmul, LinearOperator.dot)

    if TYPE_CHECKING:
        __matmul__ = dot

    def to_pylops(self) -> "pylops.LinearOperator":
        """The same operator as a `pylops.LinearOperator`. No matrix is formed."""
        import pylops

        return pylops.FunctionOperator(self.matvec, self.rmatvec, *self.shape, dtype="complex128")


class Combination(MatrixFree):
    """One of SciPy's sums, products or multiples, with the ``space`` of its vectors if known."""

    def __init__(self, combined: LinearOperator, space: Space | None) -> None:
        super().__init__(combined.shape)
        self._inner, self.space = combined, space

    def __reduce__(self) -> tuple[object, ...]:
        return Combination, (self._inner, self.space)

    def _product(self, x: np.ndarray, adjoint: bool) -> np.ndarray:
        return np.asarray(self._inner.rmatvec(x) if adjoint else self._inner.matvec(x))


def space_within(x: object) -> Space | None:
    """The space of the vectors, also for one of SciPy's composites, whose parts must agree."""
    if isinstance(x, MatrixFree):
        return x._vector_space
    parts = getattr(x, "args", ()) if isinstance(x, LinearOperator) else ()
    spaces = [space for part in parts if (space := space_within(part)) is not None]
    if other := next((space for space in spaces if not is_same_space(spaces[0], space)), None):
        raise _mismatch(spaces[0], other)
    return spaces[0] if spaces and x.shape[0] == x.shape[1] else None  # type: ignore[attr-defined]


def _mismatch(first: Space, second: Space) -> ValueError:
    return ValueError(
        f"these operators act on different spaces, {first!r} and {second!r}. Combine the "
        "superoperators first, and then restrict the result."
    )


def on_one_space(a: Any, b: Any) -> tuple[Any, Any]:
    """Both operands, with a superoperator moved onto the other's space where they differ."""
    first, second = space_within(a), space_within(b)
    if first is None or second is None or is_same_space(first, second):
        return a, b
    if isinstance(b, MatrixFree) and (moved := b._moved_to(first)) is not None:
        return a, moved
    if (moved := a._moved_to(second)) is not None:
        return moved, b
    raise _mismatch(first, second)


class Compiled(MatrixFree, ABC):
    """Kernels stacked one above the other, or the conjugate transpose of such a stack."""

    @abstractmethod
    def _build(self, adjoint: bool) -> list[Kernel]:
        """The stacked kernels, or the conjugate transpose of each."""

    @abstractmethod
    def _require(self, bytes_per_row: float, what: str) -> None:
        """Raise `TooLargeError` unless that much memory is free."""

    @cached_property
    def _stack(self) -> list[Kernel]:
        return self._build(adjoint=False)

    @cached_property
    def _adjoints(self) -> list[Kernel]:
        return self._build(adjoint=True)

    def _product(self, x: np.ndarray, adjoint: bool) -> np.ndarray:
        x, adjoint = np.require(x, complex, ["C", "W", "A"]), adjoint != self._flipped
        results, used = [], 0
        for kernel in self._adjoints if adjoint else self._stack:
            results.append(np.empty(kernel.shape[0], complex))
            kernel.apply(x[used : used + kernel.shape[1]], results[-1], kernel.weights(complex))
            used += kernel.shape[1] * adjoint
        if len(results) == 1:
            return results[0]
        return np.sum(results, axis=0) if adjoint else np.concatenate(results)

    @property
    def nbytes(self) -> int:
        """The size of the tables with which it is applied."""
        return sum(kernel.nbytes for kernel in (self._adjoints if self._flipped else self._stack))

    def diagonal(self) -> np.ndarray:
        """The diagonal of a square operator. The matrix is not stored."""
        if self.shape[0] != self.shape[1]:
            raise ValueError(f"only a square operator has a diagonal, but this one is {self.shape}")
        self._require(16, "The diagonal")
        values = self._stack[0].diagonal(self._stack[0].weights(complex))
        return values.conj() if self._flipped else values

    def trace(self) -> complex:
        """The sum of the diagonal, as `expm_multiply` takes for ``traceA``."""
        return complex(self.diagonal().sum())

    def to_sparse(self) -> scipy.sparse.csr_array:
        """The assembled matrix. It weighs as much as 10 to 100 vectors."""
        self._require(_LEAST_ROW_BYTES, "The assembled matrix")
        parts = []
        for kernel in self._stack:
            weights = kernel.weights(complex)
            memory.require(
                _ENTRY_BYTES * kernel.entries_per_row(weights) * kernel.shape[0], "The matrix"
            )
            parts.append(kernel.assembled(weights))
        matrix = parts[0] if len(parts) == 1 else scipy.sparse.vstack(parts, format="csr")
        return matrix.conj().T.tocsr() if self._flipped else matrix


class Restricted(Compiled):
    """The result of `Superoperator.restrict`. The solvers take it, and keep to its ``space``.

    Its `H` is the conjugate transpose in the space's own coordinates. ``L @ state`` is a `State`.
    A product with a plain vector is that of the truncated matrix, and cannot watch a cutoff: such a
    vector need not be a state. A superoperator that is added or multiplied is moved onto its space,
    or refused if it would lead out.
    """

    def __init__(self, polynomial: Polynomial, space: Space, flipped: bool = False) -> None:
        super().__init__((space.dim, space.dim))
        self._polynomial, self.space, self._flipped = polynomial, space, flipped

    def __reduce__(self) -> tuple[object, ...]:
        return Restricted, (self._polynomial, self.space, self._flipped)

    def _build(self, adjoint: bool) -> list[Kernel]:
        return [build_kernel(self._polynomial, subspace_of(self.space), adjoint=adjoint)]

    def _require(self, bytes_per_row: float, what: str) -> None:
        subspace_of(self.space).require(bytes_per_row, what)

    @overload  # type: ignore[override]
    def dot(self, x: State) -> State: ...
    @overload
    def dot(self, x: np.ndarray) -> np.ndarray: ...
    @overload
    def dot(self, x: LinearOperator) -> LinearOperator: ...
    def dot(self, x: Any) -> Any:
        """``L @ x``, for a state, an array or a `LinearOperator`."""
        if isinstance(x, State):
            vector = self.space.vector(x)
            if not self._flipped:
                watch_product(self._polynomial, StoredVector(subspace_of(self.space), vector))
            return self.space.state(self.matvec(vector))
        return super().dot(x)

    def at(self, t: float) -> "Restricted":
        """The `LinearOperator` at the time t, which is itself unless L depends on time."""
        return self

    if TYPE_CHECKING:
        __matmul__ = dot  # type: ignore[assignment]

    def _adjoint(self) -> "Restricted":
        return self._twin

    @cached_property
    def _twin(self) -> "Restricted":
        return Restricted(self._polynomial, self.space, not self._flipped)

    def __repr__(self) -> str:
        return f"<{'adjoint of a ' * self._flipped}superoperator on {self.space!r}>"


class ModulatedRestricted:
    """A time-dependent superoperator on a space that is invariant at all times."""

    def __init__(self, polynomial: Polynomial, space: Space) -> None:
        self._polynomial, self.space = polynomial, space
        self.shape = space.dim, space.dim

    def at(self, t: float) -> Restricted:
        """The `LinearOperator` at time t."""
        return Restricted(self._polynomial.at(checks.real(t, "t")), self.space)

    def __repr__(self) -> str:
        return f"<time-dependent superoperator on {self.space!r}>"
