"""Substitution with sparse factors, beside a dense solve."""

import numpy as np
import pytest
import scipy.sparse
from numerics import assert_close, normal

from lfops.kernels.triangular import substitute


@pytest.mark.parametrize(("kind", "dtype"), [(float, float), (float, complex), (complex, complex)])
def test_rows_and_columns_are_permuted_differently(kind, dtype):
    rng, b = np.random.default_rng(0), normal(12, dtype, 1)
    entries = normal((12, 12), kind) * (rng.random((12, 12)) < 0.4)
    lower, upper, diagonal = np.tril(entries, -1), np.triu(entries, 1), 3 + normal(12, kind, 2)
    rows, columns = (rng.permutation(12).astype(np.uint32) for _ in range(2))
    A = ((lower + np.eye(12)) @ (upper + np.diag(diagonal)))[rows][:, columns]
    factors = [
        (part.indptr.astype(np.uint32), part.indices.astype(np.uint16), part.data)
        for part in map(scipy.sparse.csc_array, (lower, upper))
    ]
    assert_close(substitute(*factors, 1 / diagonal, rows, columns, b), np.linalg.solve(A, b))
