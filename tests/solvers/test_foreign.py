"""The solvers on operators that are not from lfops."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import lfops as lf

A, X = aslinearoperator(np.array([[-1.0, 2], [1, -2]])), np.array([1.0, 0])
SOLVERS = {
    "evolve": lambda **options: lf.evolve(A, X, [0, 1], **options),
    "steady_state": lambda **options: lf.steady_state(A, X, **options),
    "spectrum": lambda **options: lf.spectrum(A, 1, **options),
    "gap": lambda **options: lf.gap(A, **options),
}
SEARCH = {"sectors": [0], "method": "direct", "memory": 1e6, "period": 1, "executor": object()}
OPTIONS = {
    "evolve": {"max_step": 0.1, "window": True, "checkpoint_every": 1, "checkpoint": "x"},
    "steady_state": {"guess": X, "method": "direct", "memory": 1e6, "window": True, "period": 1},
    "spectrum": SEARCH,
    "gap": SEARCH,
}


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_foreign_operator_refuses_options_that_do_not_apply(solver):
    SOLVERS[solver](basis="auto", breakpoints=[])
    for name, value in (OPTIONS[solver] | {"basis": "schur", "breakpoints": [0.5]}).items():
        with pytest.raises(ValueError, match=f"{name}= does not apply"):
            SOLVERS[solver](**{name: value})
