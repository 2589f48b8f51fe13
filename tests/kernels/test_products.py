"""Both kernels beside the matrix that is assembled point by point, without any tables."""

from functools import cache

import numpy as np
import pytest
from brute import random_matrix
from numerics import assert_close, lowered, normal
from reference import driven, lambda_system, laser, lossy_cavity

import lfops as lf
from lfops.assembly.factor_tables import factor_kernel
from lfops.assembly.line_tables import line_kernel
from lfops.assembly.matrices import matrix
from lfops.assembly.terms import weighted_paths
from lfops.basis.joint import build_joint_basis
from lfops.basis.subspace import Subspace


def square(polynomial, subspace):
    return polynomial, subspace, subspace


def rates():
    atoms, L = laser(21)
    return square(*lowered(L, atoms.product_state("g")))


def cavity():
    atoms, mode, L = lossy_cavity(3)
    return square(*lowered(L, lf.tensor(atoms.product_state("e"), mode.fock(0))))


def between_shells(gain):
    atoms = lf.Ensemble(9, 2)
    ladder = atoms.bdag if gain > 0 else atoms.b
    L = (0.3 + 1j) * ladder(0, 1) + 2 * ladder(1, 1) @ atoms.bdag(1, 0) @ atoms.b(0, 0)
    shells = (build_joint_basis([atoms], "occupation", gains={atoms: g}) for g in (gain, 0))
    return L._polynomial, *map(Subspace, shells)


def dense_jumps():
    atoms, rng = lf.Ensemble(5, 2), np.random.default_rng(0)
    L = lf.liouvillian(None, [f(random_matrix(rng, 2)) for f in (atoms.local, atoms.collective)])
    return square(*lowered(L))


def unpooled_kernel(*arguments):
    kernel = line_kernel(*arguments)
    kernel._pooled = None
    return kernel


def many_entries():
    """More rows to combine than one pass takes."""
    atoms, rng = lf.Ensemble(3, 3), np.random.default_rng(0)
    return square(
        *lowered(lf.dissipator(atoms.collective(random_matrix(rng, 3))), basis="occupation")
    )


MAPS = {
    "rates": rates,
    "driven": lambda: square(*lowered(driven(11)[1])),
    "occupation": lambda: square(*lowered(driven(9)[1], basis="occupation")),
    "dense jumps": dense_jumps,
    "cavity": cavity,
    "tall": lambda: between_shells(1),
    "wide": lambda: between_shells(-1),
    "three levels": lambda: square(*lowered(lambda_system(3)[1])),
    "three levels, dense": many_entries,
}
CASES = [
    (name, build, adjoint)
    for name in MAPS
    for build in [factor_kernel, line_kernel, unpooled_kernel][: 1 if "three levels" in name else 3]
    for adjoint in (False, True)
]
pytestmark = pytest.mark.parametrize(("name", "build", "adjoint"), CASES)


@cache
def built(name, build, adjoint):
    polynomial, target, source = MAPS[name]()
    A = matrix(polynomial, target, source).toarray()
    if adjoint:
        A, target, source = A.conj().T, source, target
    return build(list(weighted_paths(polynomial, source.joint, adjoint)), target, source), A


def ranges(kernel):
    rows = len(kernel.start) - 1
    return [(0, rows), (0, 1), (1, rows // 2), (rows // 2, rows - 1), (rows - 1, rows), (2, 2)]


@pytest.mark.parametrize("threads", [None, 3])
def test_a_range_of_rows_is_written_and_no_other(monkeypatch, name, build, adjoint, threads):
    kernel, A = built(name, build, adjoint)
    for module in ("base", "pooled") if threads else ():
        monkeypatch.setattr(
            f"lfops.kernels.{module}.run",
            lambda serial, threaded, work, *rest: threaded(threads, *rest),
        )
    assert kernel.shape == A.shape and kernel.is_real == (not A.imag.any())
    for dtype in [complex, float][: 1 + kernel.is_real]:
        # Anything that is used from beyond the ends of x spoils the result.
        x = np.pad(normal(A.shape[1], dtype), 16, constant_values=np.nan)[16:-16]
        for rows in ranges(kernel):
            out, expected = np.full((2, len(A) + 16), 7, dtype)
            kernel.apply(x, out[:-16], kernel.weights(dtype), rows)
            part = slice(*kernel.start[list(rows)])
            expected[part] = ((A if dtype is complex else A.real) @ x)[part]
            assert_close(out, expected)


def test_blocks_and_the_diagonal(name, build, adjoint):
    kernel, A = built(name, build, adjoint)
    weights, width = kernel.weights(complex), A.shape[1]
    assert_close(kernel.assembled(weights).toarray(), A)
    assert_close(kernel.diagonal(weights), A.diagonal())
    for rows in ranges(kernel):
        for columns in ((0, 1), (3, width // 2), (width // 2, width - 1)):
            expected = A[slice(*kernel.start[list(rows)]), slice(*columns)]
            assert_close(kernel.block(weights, rows, columns).toarray(), expected)
    first, last = zip(*kernel.batches(17), strict=True)
    assert (*first, len(kernel.start) - 1) == (0, *last)


def test_absolute_values_bound_the_entries(name, build, adjoint):
    kernel, A = built(name, build, adjoint)
    absolute = kernel.absolute()
    sizes = absolute.assembled(absolute.weights(float)).toarray()
    assert (sizes >= abs(A) * (1 - 1e-12) - 1e-13).all() and sizes.sum() < 3 * abs(A).sum()
    if build is line_kernel and A.shape[0] == A.shape[1]:
        discs = abs(A).sum(axis=1) - abs(A.diagonal()) + A.diagonal().real
        assert (kernel.row_bounds() >= discs - 1e-11).all()
        if name == "rates":
            assert kernel.row_bounds() == pytest.approx(discs, abs=1e-9)
