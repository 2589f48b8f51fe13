"""Kernels of empty maps, of terms with many factors, and of functions of an operator."""

import numpy as np
import pytest
from numerics import assert_close, lowered, normal
from reference import driven

import lfops as lf
from lfops.assembly.line_tables import line_kernel
from lfops.assembly.matrices import build_kernel, matrix
from lfops.assembly.terms import weighted_paths
from lfops.basis.subspace import Subspace
from lfops.kernels import diagonals
from lfops.kernels.pooled import pooled


def lines(polynomial, target, source):
    return line_kernel(list(weighted_paths(polynomial, source.joint, False)), target, source)


def times(kernel, x, rows=None):
    kernel.apply(x, out := np.full(kernel.shape[0], 7, complex), kernel.weights(complex), rows)
    return out


def test_a_map_from_or_to_an_empty_subspace_is_zero():
    polynomial, whole = lowered(driven(5)[1])
    first = np.eye(1, whole.joint.size, dtype=np.int64)
    empty = Subspace(whole.joint, whole.polytope.cut(first, np.array([-99])))
    assert not times(lines(polynomial, whole, empty), np.zeros(0, complex)).any()
    kernel = lines(polynomial, empty, whole)
    assert kernel.assembled(kernel.weights(complex)).shape == (0, whole.dim)


def test_a_term_with_too_many_factors_along_a_line_gets_the_other_kernel():
    """Each ensemble gives two, j + m and j − m."""
    a, b, c = ensembles = [lf.Ensemble(4, "ge") for _ in range(3)]
    L = lf.dissipator(a.J("g", "e") @ b.J("g", "e") @ c.J("g", "e"))
    mixtures = (0.5 * x.dicke_state(2) + 0.5 * x.dicke_state(2, j=1) for x in ensembles)
    polynomial, subspace = lowered(L, lf.tensor(*mixtures))
    assert subspace.prefers_lines and lines(polynomial, subspace, subspace) is None
    x = normal(subspace.dim, complex)
    expected = matrix(polynomial, subspace, subspace) @ x
    assert_close(times(build_kernel(polynomial, subspace), x), expected)


def test_a_range_of_rows_of_a_function_of_an_operator():
    atoms, L = driven(5)
    H = lf.function(np.cos, atoms.J("g", "e") + atoms.J("e", "g"))
    polynomial, subspace = lowered(L + lf.liouvillian(H))
    kernel, x = build_kernel(polynomial, subspace), normal(subspace.dim, complex)
    product, count = matrix(polynomial, subspace, subspace) @ x, len(kernel.start) - 1
    for rows in [(0, 1), (1, count), (0, 1)]:
        expected, part = np.full(len(x), 7, complex), slice(*kernel.start[list(rows)])
        expected[part] = product[part]
        assert_close(times(kernel, x, rows), expected)
    with pytest.raises(NotImplementedError):  # Its tables alone would leave the function out.
        kernel.doubled(np.arange(1), np.zeros(1, int))


@pytest.mark.parametrize("is_at_the_ends", [False, True])
def test_leaving_out_entries_spoils_no_others(is_at_the_ends):
    polynomial, subspace = lowered(driven(9)[1])
    kernel, x = lines(polynomial, subspace, subspace), normal(subspace.dim, complex)
    starts = np.unique(kernel.start)
    kernel.leave(left := starts[1:] - 1 if is_at_the_ends else starts[:-1])
    expected = matrix(polynomial, subspace, subspace) @ x
    assert_close(np.delete(times(kernel, x), left), np.delete(expected, left))


def test_no_pool_is_made_for_a_source_beyond_32_bit_indices():
    polynomial, subspace = lowered(driven(9)[1])
    tables = lines(polynomial, subspace, subspace).tables
    assert pooled(tables, lengths := np.diff(tables.start)) is not None
    far = tables._replace(source_start=tables.source_start.astype(np.int64) + 2**31)
    assert pooled(far, lengths) is None


@pytest.mark.parametrize("n", [3, 4, 11])
def test_vector_loops_write_exactly_their_entries(n):
    x, y = normal((2, 12), complex)
    expected = np.append((2 - 1j + 0.5j) * x[:n], y[n:])
    diagonals.scale(2 - 1j, x.ctypes.data, y.ctypes.data, n)
    diagonals.add(0.5j, x.ctypes.data, y.ctypes.data, n)
    assert_close(y, expected)
