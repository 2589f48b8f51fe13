"""The Floquet exponents of a periodic L."""

import math
from functools import partial

import numpy as np
import scipy.linalg

from lfops.assembly.matrices import build_kernel
from lfops.basis.subspace import Subspace
from lfops.evolution.dense_maps import dense_map, dense_time
from lfops.evolution.flow import TIGHTEST
from lfops.evolution.monodromy import Monodromy
from lfops.integrators.panels import Panel
from lfops.kernels.hermitian import unfolded
from lfops.krylov.base import TINY
from lfops.linear.costs import product_time
from lfops.problem.problem import Problem
from lfops.runtime import memory
from lfops.spectral.dense import DENSE_LIMIT
from lfops.spectral.iterative import Eigenpairs, as_modes, both_sides, locked_rows, two_sided
from lfops.spectral.modes import Eigenmode, Query
from lfops.spectral.transforms import Exhausted, Transform

_DENSE_BYTES = 6 * 16  # for each entry: the map, its eigenvectors, and the work of inverting them
_UNDAMPED = 1e-6  # a margin over the error of a multiplier, within which two moduli may be equal
_POWER, _HIGHEST_POWER = 7, 49  # odd and prime, so that subharmonic multipliers stay distinct
_DIAGONALISING = 2  # the whole dense method over its exponentials, in time; roughly
_FIRST_SHARE = 0.25  # of that time, which Arnoldi's method is given first
_COMPLEX = np.dtype(complex).itemsize
_SPARE = 8  # modes beyond twice those asked for, since `Query.best` may order tied ones otherwise


class _PeriodTransform(Monodromy, Transform):
    """U, or a power of it, which pulls the faster modes further in from the circle."""

    most = 150  # vectors; each is an evolution, so orthogonalising them is cheap
    power, most_applications = 1, math.inf

    def __call__(self, x: np.ndarray) -> np.ndarray:
        for _ in range(self.power):
            if self.flow.applications > self.most_applications:
                raise Exhausted("the multipliers crowd near a circle")
            x = super().__call__(x)
        return x

    def real_parts(self, moduli: np.ndarray) -> np.ndarray:
        return np.log(moduli.clip(TINY)) / (self.power * self.period)

    def rates(self, values: np.ndarray) -> np.ndarray:
        return self.power * self.real_parts(abs(values))

    def modulus(self, real_part: float) -> float:
        return math.exp(real_part * self.power * self.period)

    def sharpen(self) -> bool:
        self.power *= _POWER
        return self.dim > DENSE_LIMIT and self.power <= _HIGHEST_POWER


class _Assembled:
    """The map as a dense matrix: from exponentials if L is piecewise constant, else by columns."""

    def __init__(self, problem: Problem, subspace: Subspace, U: Monodromy) -> None:
        assert problem.period is not None
        self._U, timeline = U, problem.timeline
        self._polynomial, self._subspace = problem.equation.polynomial, subspace
        self._panels = timeline.panels if timeline else [Panel(0, problem.period, np.ones(1))]
        folds = U.dtype is complex and problem.equation.keeps_hermiticity and subspace.is_own_mirror
        is_real = folds or U.dtype is float
        self._time = dense_time(U.dim, self._panels, is_real)
        self._mirror = subspace.mirrored if folds and self._time < math.inf else None
        self.products = self._time * _DIAGONALISING / product_time(U.dim, _COMPLEX)
        """Those with L that take as long as all of `pairs`."""

    def _matrix(self) -> np.ndarray:
        U = self._U
        memory.require(_DENSE_BYTES * U.dim**2, "The map over a period", "Lower N or the cutoffs.")
        if self._time < math.inf:
            # Not the flow's kernel, which may be that of a rotating frame.
            kernel = build_kernel(self._polynomial, self._subspace)
            return dense_map(kernel, self._panels, self._mirror)
        return np.array([Monodromy.__call__(U, x) for x in np.eye(U.dim, dtype=U.dtype)]).T

    def pairs(self, query: Query) -> Eigenpairs:
        """Those of the largest multipliers."""
        values, Y, X = scipy.linalg.eig(matrix := self._matrix(), left=True)
        sizes = abs(values)
        undamped = int((sizes > 1 - _UNDAMPED).sum()) * query.is_gap
        kept = np.argsort(-sizes)[: undamped + 2 * query.count + _SPARE]
        kept = np.flatnonzero(sizes >= sizes[kept].min() * (1 - _UNDAMPED))
        right, left = (np.linalg.qr(vectors[:, kept] + 0j)[0].T for vectors in (X, Y))
        pairs = two_sided((matrix + 0j).__matmul__, right, left)
        if (mirror := self._mirror) is None:
            return pairs
        return pairs._replace(
            right=unfolded(pairs.right, mirror), left=unfolded(pairs.left, mirror)
        )


def floquet_modes(
    problem: Problem, subspace: Subspace, query: Query
) -> tuple[list[Eigenmode], int, str]:
    """The exponents ln(μ) / T of one sector, the number of applications of L, and the method."""
    U, adjoint = (_PeriodTransform(problem, subspace, adjoint=side) for side in (False, True))
    locked = locked_rows(subspace, query.is_gap and problem.equation.keeps_trace)
    if is_small := subspace.dim <= DENSE_LIMIT:
        U.most_applications = _FIRST_SHARE * (dense := _Assembled(problem, subspace, U)).products

    def twin() -> Transform:
        adjoint.power = U.power
        return adjoint

    try:
        pairs = both_sides(U, twin, partial(Monodromy.__call__, U), query, locked)
        method = "Arnoldi on the"
    except Exhausted:
        if not is_small:
            raise
        pairs, method, locked = dense.pairs(query), "dense", locked[:0]
    modes, T = [], U.period
    if pairs is not None:
        sizes = abs(pairs.values).clip(TINY)
        errors = (pairs.errors + TIGHTEST * np.linalg.norm(pairs.left, axis=1)) / sizes
        exponents = np.log(sizes) + 1j * np.angle(pairs.values)
        modes = as_modes(pairs, exponents / T, errors / T, 1 / T, subspace, len(locked))
    return modes, U.flow.applications + adjoint.flow.applications, f"{method} map over a period"
