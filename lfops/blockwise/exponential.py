"""exp(S) of a superoperator, applied by Krylov steps."""

import copy
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from lfops.algebra.identities import keeps_hermiticity, keeps_trace
from lfops.algebra.outline import outline
from lfops.algebra.polynomial import BlockLetter, Polynomial
from lfops.assembly.chains import Stages, SuperoperatorRecipe
from lfops.assembly.matrices import build_kernel
from lfops.assembly.terms import sparse
from lfops.basis.joint import JointBasis
from lfops.basis.reduction import invariant_subspace
from lfops.basis.subspace import Subspace
from lfops.blockwise.comparison import Compared
from lfops.errors import ROUNDING_LIMIT, AccuracyWarning, warn
from lfops.integrators.exponential import Exponential
from lfops.kernels.vectors import combine
from lfops.krylov.base import EPS, estimate_norm, noise, norm
from lfops.krylov.dense import expm
from lfops.lattice.support import Support

_TOL = 1e-14  # relative, in the 2-norm; about the rounding of a few steps
_SIZE = 30  # vectors in a step, as in an evolution
_BYTES = 16 * (_SIZE + 4)  # for each unknown


class KrylovMatrix:
    """As a stage of a `Chain`. Unless the map ``is_stable``, each product is checked."""

    def __init__(self, S: Polynomial, subspace: Subspace, is_stable: bool) -> None:
        self._S, self._subspace, self._is_stable = S, subspace, is_stable
        self._kernel, self._is_adjoint, self._is_conjugate = build_kernel(S, subspace), False, False
        self.shape, self.nnz = (subspace.dim,) * 2, subspace.dim**2
        self.dtype = np.dtype(float if self._kernel.is_real else complex)
        self.nbytes = self._kernel.nbytes

    def _moved(self, x: np.ndarray) -> np.ndarray:
        x = x.astype(np.result_type(x, self.dtype))
        apply = partial(self._kernel.apply, weights=self._kernel.weights(x.dtype))
        scale, t = estimate_norm(apply, len(x), x.dtype), 0.0
        steps = Exponential(apply, len(x), x.dtype, scale, _SIZE)
        while t < 1:
            step = steps.step(x, t, 1.0, max(_TOL, EPS * scale) * norm(x))
            combine(step.basis, step.weights(t := step.end), x)
        return x

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        y = self._moved(x := x.conj() if self._is_conjugate else x)
        if not self._is_stable and (size := norm(x)):
            # The same again, from a start that differs by a few roundings.
            other = self._moved(x + _TOL * size * noise(len(x), x.dtype))
            if (error := self._subspace.trace_norm_bound(other - y)) > ROUNDING_LIMIT * max(
                size, norm(y)
            ):
                warn(
                    "the way to this map leads through maps that are not completely positive, so "
                    f"at this N rounding can change the state by {error:.1e}",
                    AccuracyWarning,
                )
        return y.conj() if self._is_conjugate else y

    def conj(self) -> "KrylovMatrix":
        other = copy.copy(self)
        other._is_conjugate = not self._is_conjugate
        return other

    @property
    def T(self) -> "KrylovMatrix":
        other = self.conj()
        other._is_adjoint = not self._is_adjoint
        other._kernel = build_kernel(self._S, self._subspace, adjoint=other._is_adjoint)
        return other

    def __abs__(self) -> Any:
        """Its rounding is on the scale of the vector itself."""
        return scipy.sparse.eye_array(self.shape[0], format="csr")

    def tocsr(self) -> Any:
        dense = expm(self._kernel.assembled(self._kernel.weights(self.dtype)).toarray())
        return scipy.sparse.csr_array(dense.conj() if self._is_conjugate else dense)


class MapExponential(Compared, SuperoperatorRecipe):
    """``is_stable`` says that S is a Lindbladian, so that errors cannot grow."""

    name = "exp"

    def __init__(self, S: Polynomial, is_stable: bool) -> None:
        self.arguments, self.moves, self.is_stable = (S,), outline(S.words), is_stable
        self.is_hermitian, self.trace = keeps_hermiticity(S), 1 if keeps_trace(S) else None

    def stages(self, letter: BlockLetter, joint: JointBasis, points: np.ndarray) -> Stages:
        S = self.arguments[0].adjoint() if letter.is_adjoint else self.arguments[0]
        S = S.mirrored() if letter.is_mirrored else S
        if not len(points):
            return [scipy.sparse.csr_array((0, 0))], points
        subspace = invariant_subspace(joint, S.words, Support.of_points(lambda: [points]))
        subspace.require(_BYTES, "The exponential of a superoperator")
        entries = np.ones(len(points)), subspace.index(points), np.arange(len(points))
        inward = sparse(*entries, (subspace.dim, len(points)))
        stages = [inward, KrylovMatrix(S, subspace, self.is_stable)]
        return stages, subspace.points(np.arange(subspace.dim))
