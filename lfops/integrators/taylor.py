"""dx/dt = Σ_c f_c(t) A_c x for a short vector, wholly in compiled code.

There, any stepper that returns to Python for each product, SciPy's too, spends its time on the
calls. The coefficients' polynomials stand in for the user's functions, which allows a high order.
"""

from typing import Any

import numpy as np
import scipy.sparse

from lfops.errors import ConvergenceError
from lfops.integrators.panels import Tiling
from lfops.integrators.step import Step, sampled
from lfops.kernels.taylor import Equation, advance
from lfops.krylov.base import TINY, norm

PRODUCTS = 7.0
"""For each unit of ‖L‖ t, roughly."""
_ROWS, _ENTRIES = 256, 2**18  # the most in one call, which Ctrl-C must wait for


def norm_bound(A: Any) -> float:
    """At least the 2-norm of a sparse matrix."""
    return float(np.prod([abs(A).sum(axis=k).max(initial=0) ** 0.5 for k in (0, 1)]))


class Taylor:
    """``series`` are the f_c on the tiling's panels, as in a `Recording`."""

    def __init__(
        self, matrices: list[Any], tiling: Tiling, series: np.ndarray, dtype: Any, longest: float
    ) -> None:
        A, self._tiling = scipy.sparse.vstack(matrices, format="csr"), tiling
        sizes = np.array([norm_bound(matrix) for matrix in matrices])
        series = (series if dtype is complex else series.real) * (sizes > 0)
        self.norms = abs(series).sum(axis=1) @ sizes
        """At least ‖L‖, on each panel."""
        self.halts = np.zeros(len(series), bool)
        """Set for the panels that another method crosses; a step ends before those."""
        self._equation = Equation(
            A.indptr.astype(np.uint64),
            A.indices.astype(np.uint32),
            A.data.astype(dtype),
            tiling.edges,
            float(tiling.period),
            np.ascontiguousarray(series.transpose(0, 2, 1)),
            self.norms,
            self.halts,
            float(longest),
        )
        self._rows = np.empty((min(_ROWS, _ENTRIES // A.shape[1]), A.shape[1]), dtype)
        self._reach, self.applications, self.span = 5.0, 0, 0.0
        self.product_time = (1 + (dtype is complex)) * 1e-9 * (A.nnz + 4 * A.shape[0]) + 1e-7
        """Rough seconds."""

    def step(
        self, x: np.ndarray, start: float, stop: float, rate: float, outputs: np.ndarray
    ) -> Step:
        """Towards ``stop``, with an error of at most ``rate`` in unit time. Passes the outputs."""
        if (size := norm(x)) < TINY:
            times = np.append(outputs[outputs < stop], stop)[: len(self._rows)]
            return sampled(times, np.zeros((len(times), len(x)), x.dtype))
        times, rows = np.empty(len(self._rows)), self._rows
        count, index, is_edge, self._reach, error, span, steps, products = advance(
            self._equation, self._tiling.index(start), float(start), float(stop), float(rate),
            self._reach, np.ascontiguousarray(x), size, np.array(outputs[: len(rows)], float),
            rows, times,
        )  # fmt: skip
        self.applications, self.span = self.applications + products, self.span + span
        if count > 0 and not np.isfinite(rows[count - 1]).all():
            raise ConvergenceError("the state has grown beyond the range of floating point")
        if count > 0 and is_edge:
            times[count - 1] = min(stop, self._tiling.boundary(index))
        if count < 0 or not times[count - 1] > start:
            raise ConvergenceError(
                f"the step fell below the resolution of time at t = {start:.12g}; is a "
                "coefficient singular there?"
            )
        return sampled(np.minimum(times[:count], times[count - 1]), rows[:count], error, steps)
