"""The diagonal similarity D⁻¹ L D with the least Frobenius norm, which is the closest to normal.

A counting field pushes the right and left modes apart, so that they overlap only in tails that are
exponentially small in N. The similarity brings them together, and changes no eigenvalue.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.special import logsumexp

from lfops.basis.schur import SchurBasis
from lfops.basis.subspace import Subspace
from lfops.kernels.base import Kernel
from lfops.krylov.base import TINY
from lfops.linear import lu
from lfops.linear.sector_operator import SectorOperator
from lfops.linear.whole import ASSEMBLY_BYTES
from lfops.runtime import memory

_LEAST_GAIN = 2  # in ln of a condition number; less does not repay another solve
_LEAST_RANGE = 5  # in ln D; a milder scaling gains hardly a digit
_WIDEST_RANGE = 1200  # in ln D; centred, D and its inverse then stay within floating point
_WAY_BACK = 1e-5  # of a squared entry that no path undoes; without one, D would grow without end
_RIDGE = 1e-10  # of the Hessian's diagonal; fixes the constant in ln D, and hardly bends the rest
_SETTLED = 0.5  # in ln D; a Newton step this short is the last
_MOST_STEPS = 30  # Newton steps; any D is exact, so stopping early costs only conditioning
_LENGTHS = 2.0 ** np.arange(1, -12, -1)  # of a Newton step, which is too short far from the minimum
_LARGEST_LOG = 600  # of a term in a trial step; their sum cannot overflow
_QUICK = 0.1  # seconds for a factorisation, up to which each unknown gets a scale of its own


class _Norm:
    """Σ |L_ij|² exp(2 u_j − 2 u_i) off the diagonal, which is convex in u = ln D."""

    def __init__(self, matrix: scipy.sparse.csr_array) -> None:
        from scipy.sparse.csgraph import connected_components

        entries = (squares := abs(matrix).power(2)).tocoo()
        kept = (entries.row != entries.col) & (entries.data > 0)
        i, j, terms = entries.row[kept], entries.col[kept], entries.data[kept]
        parts = connected_components(squares, connection="strong")[1]
        one_way = parts[i] != parts[j]
        self._i, self._j = np.append(i, j[one_way]), np.append(j, i[one_way])
        self._logs = np.log(np.append(terms, _WAY_BACK * terms[one_way]))
        self._dim = matrix.shape[0]

    def _terms(self, u: np.ndarray) -> np.ndarray:
        return np.exp((self._logs + 2 * (u[self._j] - u[self._i])).clip(max=_LARGEST_LOG))

    def _newton_step(self, u: np.ndarray, shapes: np.ndarray | None) -> np.ndarray:
        terms = scipy.sparse.csr_array((self._terms(u), (self._i, self._j)), (self._dim,) * 2)
        inward, outward = terms.sum(axis=1), terms.sum(axis=0)
        degrees, force = inward + outward, (inward - outward) / 2
        if shapes is None:
            diagonal = np.where(degrees > 0, degrees * (1 + _RIDGE), 1)
            hessian = scipy.sparse.diags_array(diagonal) - terms - terms.T
            return lu.factor_both_ways(hessian, 0, None)(force)
        half = (weighted := shapes.T * degrees) @ shapes / 2 - shapes.T @ (terms @ shapes)
        ridge = _RIDGE * np.diag(np.einsum("ij,ji->i", weighted, shapes))
        return shapes @ np.linalg.lstsq(half + half.T + ridge, shapes.T @ force)[0]

    def minimum(self, u: np.ndarray, shapes: np.ndarray | None = None) -> np.ndarray:
        """From u, in any direction or along the columns of ``shapes``."""
        for _ in range(_MOST_STEPS if len(self._logs) else 0):
            step, least, best = self._newton_step(u, shapes), self._terms(u).sum(), 0.0
            for length in _LENGTHS:
                if (value := self._terms(u + length * step).sum()) < least:
                    least, best = value, length
                elif best:
                    break
            u = u + best * step
            if not best or np.ptp(step) < _SETTLED:
                break
        return u


def _shapes(subspace: Subspace) -> np.ndarray:
    """The coordinates, which scale each level and mode, and ln of the multiplicities of blocks."""
    points = subspace.points(np.arange(subspace.dim))
    copies = [
        basis.log_multiplicity(points[:, columns])
        for basis, columns in subspace.joint.parts()
        if isinstance(basis, SchurBasis)
    ]
    shapes = np.column_stack([points, *copies]).astype(float)
    return shapes - shapes.mean(axis=0)


class _ScaledKernel(Kernel):
    """D⁻¹ A D, for a kernel A."""

    def __init__(self, kernel: Kernel, logs: np.ndarray) -> None:
        super().__init__(kernel.shape[1], kernel._constants, kernel._channels, kernel.tables)
        self._kernel, self._logs, self._scales = kernel, logs, np.exp(logs)

    def apply(
        self,
        x: np.ndarray,
        out: np.ndarray,
        weights: np.ndarray,
        rows: tuple[int, int] | None = None,
    ) -> None:
        self._kernel.apply(x * self._scales, out, weights, rows)
        written = slice(*self.start[list(rows)]) if rows else slice(None)
        out[written] /= self._scales[written]

    def absolute(self) -> Kernel:
        return _ScaledKernel(self._kernel.absolute(), self._logs)

    def block(
        self, weights: np.ndarray, rows: tuple[int, int], columns: tuple[int, int]
    ) -> scipy.sparse.csr_array:
        block = self._kernel.block(weights, rows, columns)
        own = np.repeat(self._logs[slice(*self.start[list(rows)])], np.diff(block.indptr))
        block.data *= np.exp(self._logs[columns[0] + block.indices] - own)
        return block


class Balanced(SectorOperator):
    """D⁻¹ L D. The subspace's trace and Hermitian conjugation do not apply to its vectors."""

    is_self_conjugate = False

    def __init__(self, plain: SectorOperator, logs: np.ndarray) -> None:
        self.plain, self.logs = plain, logs
        self.polynomial, self.subspace = plain.polynomial, plain.subspace
        self.method, self.budget, self.adjoint = plain.method, plain.budget, plain.adjoint
        self.dim, self.dtype, self.applications = plain.dim, plain.dtype, 0
        self.kernel: Any = _ScaledKernel(plain.kernel, logs)
        self._weights = plain._weights

    @cached_property
    def twin(self) -> "Balanced":
        return Balanced(self.plain.twin, -self.logs)


def _in_range(matrix: SectorOperator, logs: np.ndarray) -> Balanced:
    width = np.ptp(logs)
    return Balanced(matrix, (logs - logs.min() - width / 2) * min(1, _WIDEST_RANGE / width))


def balanced(matrix: SectorOperator) -> Balanced | None:
    """None if the scaling would be mild, or the matrix is too dense or too large to assemble."""
    if matrix.kernel.is_dense or matrix.polynomial.recipes:
        return None
    whole = matrix.preconditioners.whole
    if not memory.fitting(1, int(2 * ASSEMBLY_BYTES * whole.matrix_entries) + 1, 1):
        return None
    frobenius = _Norm(matrix.kernel.assembled(matrix.kernel.weights(matrix.dtype)))
    logs = frobenius.minimum(np.zeros(matrix.dim), _shapes(matrix.subspace))
    if whole.rough_cost.factoring(logs.itemsize) < _QUICK:
        logs = frobenius.minimum(logs)
    return _in_range(matrix, logs) if np.ptp(logs) > _LEAST_RANGE else None


def refitted(matrix: SectorOperator, x: np.ndarray, y: np.ndarray) -> Balanced | None:
    """Scaled further, to the least ‖x‖ ‖y‖ for one mode's rough vectors, if that gains much."""
    from scipy.optimize import minimize

    if matrix.kernel.is_dense or matrix.polynomial.recipes or not np.isfinite(y).all():
        return None
    shapes, (right, left) = _shapes(matrix.subspace), np.log(abs(np.array([x, y])).clip(TINY))

    def log_condition(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient. The square keeps a slope that hardly matters from growing."""
        u = shapes @ slopes
        p, q = 2 * (right - u), 2 * (left + u)
        P, Q = logsumexp(p), logsumexp(q)
        return (P + Q + slopes @ slopes) / 2, (np.exp(q - Q) - np.exp(p - P)) @ shapes + slopes

    best = minimize(log_condition, start := np.zeros(shapes.shape[1]), jac=True)
    if not best.fun < log_condition(start)[0] - _LEAST_GAIN:
        return None
    if isinstance(matrix, Balanced):
        return _in_range(matrix.plain, matrix.logs + shapes @ best.x)
    return _in_range(matrix, shapes @ best.x)
