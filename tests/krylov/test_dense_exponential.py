import numpy as np
import pytest

import lfops as lf
from lfops.krylov.dense import expm


def test_a_cascade_whose_rates_differ_only_by_rounding():
    A = np.array([[-1, 0, 0], [1, -1 - 1e-13, 0], [0, 1 + 1e-13, 0]])
    expected = np.exp(-10) * np.array([1, 10, np.exp(10) - 11])
    assert expm(10 * A)[:, 0] == pytest.approx(expected, rel=1e-10)
    assert expm(10 * A.T[None])[0, 0] == pytest.approx(expected, rel=1e-10)
    atom = lf.Ensemble(1, 3)
    L = lf.liouvillian(None, [atom.J(1, 0), (atom.J(2, 1), 1 + 1e-13)])
    run = lf.evolve(L, atom.product_state(0), [0, 10], [atom.J(k, k) for k in range(3)])
    assert [run.expect[k][-1] for k in range(3)] == pytest.approx(expected, rel=1e-9)
