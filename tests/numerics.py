"""Dense test problems, and the way from a model to the objects below the solvers."""

import numpy as np
import pytest

from lfops.operators.space import subspace_of

real_and_complex = pytest.mark.parametrize("dtype", [float, complex])


def normal(shape, dtype=float, seed=0):
    real, imag = np.random.default_rng(seed).normal(size=(2, *np.atleast_1d(shape)))
    return real + 1j * imag if dtype is complex else real


def product(A):
    """``apply(x, out)`` for a matrix."""

    def apply(x, out):
        out[:] = A @ x

    return apply


def lowered(L, rho0=None, basis="schur"):
    """The polynomial of L, and the subspace that it reaches."""
    return L._conserving, subspace_of(L.restrict(rho0, basis).space)


def assert_close(found, expected, tol=1e-12):
    """Relative to the largest entry."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=tol * abs(expected).max(initial=0))
