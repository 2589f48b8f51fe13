"""The map over one period of a periodic L, its fixed points and its exponents."""

import math
from functools import partial
from typing import Any

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.basis.cutoff import CutoffWatch
from lfops.basis.subspace import Subspace
from lfops.errors import CUTOFF_WEIGHT
from lfops.evolution import scaled_flow
from lfops.evolution.flow import Flow
from lfops.evolution.scaled_flow import ScaledFlow
from lfops.integrators.periodicity import require_period
from lfops.krylov.base import noise, norm
from lfops.krylov.gmres import Gmres
from lfops.problem.equation import MasterEquation
from lfops.problem.undamped import warn_if_only_slow
from lfops.runtime import checks
from lfops.spectral.methods import as_modes, both_sides, locked_rows
from lfops.spectral.modes import Eigenmode, Query
from lfops.spectral.transforms import Transform
from lfops.stationary.faint import resolved
from lfops.stationary.null_space import NullVector

_ACCURACY = 1e-13
_NO_DECAY = 1e-10


class _Monodromy(Transform):
    most = 150

    def __init__(
        self, period: "Period", subspace: Subspace, is_real: bool, adjoint: bool = False
    ) -> None:
        self._period, self._start = period, -period.length * adjoint
        self._flow = Flow.on(period.equation, subspace, period.timeline, is_real, adjoint=adjoint)
        self.dim, self.dtype = subspace.dim, self._flow.dtype

    def __call__(self, x: np.ndarray) -> np.ndarray:
        flow, before = self._flow, self._flow.applications
        y = flow.propagate(x, self._start, self._start + self._period.length, _ACCURACY * norm(x))
        self._period.applications += flow.applications - before
        return y

    def real_parts(self, moduli: np.ndarray) -> np.ndarray:
        return np.log(moduli.clip(1e-300)) / self._period.length

    def modulus(self, real_part: float) -> float:
        return math.exp(real_part * self._period.length)


class Period:
    """U(T, 0) of a model."""

    def __init__(self, equation: MasterEquation, length: float, breakpoints: Any) -> None:
        self.equation, self.length, self.applications = equation, length, 0
        self.timeline = equation.survey([0, length], breakpoints, tol=0.0)
        if self.timeline is not None:
            require_period(self.timeline, equation.hints)

    @classmethod
    def of(
        cls, equation: MasterEquation, period: float | None, breakpoints: Any, user: str
    ) -> "Period | None":
        if period is None:
            equation.require_constant(user, ", or pass period= if it is periodic")
            return None
        return cls(equation, checks.positive(period, "period"), breakpoints)

    def fixed_point(
        self, subspace: Subspace, x0: np.ndarray | None, keep: bool, tol: float
    ) -> tuple[NullVector | None, float]:
        """As `null_space.unique` or, with ``keep``, `long_time_average`; and the residual.

        GMRES on 1 − U corrects x0 only within the range of 1 − U, so conserved quantities stay.
        """
        U = _Monodromy(self, subspace, x0 is None or np.isrealobj(x0))

        def defect(x: np.ndarray, out: np.ndarray) -> None:
            np.subtract(x, U(x), out=out)

        gmres = Gmres(defect, lambda r, out: np.copyto(out, r), U.dim, U.dtype, U.most, _ACCURACY)
        zero, trace = np.zeros(U.dim, U.dtype), locked_rows(subspace, True)[0]
        probe = noise(U.dim, U.dtype, 1)
        probe -= trace * (trace @ probe)
        goal = 1e-4 * _NO_DECAY / U.dim**0.5
        left, residual, converged = gmres.solve(zero, max(goal, _ACCURACY), probe)
        is_unique = norm(left) < 1e-4 / U.dim**0.5
        if converged and not is_unique and not keep:
            return None, 0.0
        if x0 is None:
            x0 = trace / subspace.trace_of(trace).real
        x, last, has_converged = gmres.solve(zero, 0.0, x0.astype(U.dtype))
        if is_unique:
            error = (
                10
                * subspace.norm_ratio
                * max(last, _ACCURACY * norm(x))
                * max(1, norm(left) / (residual or 1))
            )
        else:
            other = gmres.solve(zero, 0.0, (x0 + U(x0)) / 2).x
            error = 3 * subspace.trace_norm_bound(other - x)
        error, facts = error if converged and has_converged else np.inf, dict[str, float]()
        if is_unique and error < np.inf:
            x, facts = resolved(
                subspace,
                x / subspace.trace_of(x).real,
                partial(self._clear_defect, subspace),
                lambda b: gmres.solve(b, 1e-10).x,
            )
        return NullVector(x, error, {"iterations": gmres.iterations, **facts}), last / norm(x)

    def _clear_defect(self, subspace: Subspace, x: np.ndarray) -> np.ndarray:
        """x − U x, in the entries where it exceeds their own error."""
        flow = ScaledFlow.on(self.equation, subspace, self.timeline, np.isrealobj(x))
        defect = x - flow.propagate(x, 0, self.length, 0.0)
        self.applications += flow.applications
        return np.where(abs(defect) > 100 * scaled_flow.ACCURACY * flow.units, defect, 0)

    def watch(
        self, watch: CutoffWatch, subspace: Subspace, x: np.ndarray, size: float = 0.0
    ) -> None:
        """Follow x through one period, since the field can be dark at its start."""
        if watch.weights:
            flow = Flow.on(self.equation, subspace, self.timeline, np.isrealobj(x))
            look = partial(watch.look_within, subspace, size=size)
            flow.propagate(x, 0, self.length, 1e-3 * CUTOFF_WEIGHT * norm(x), look)

    def warn_if_only_slow(self, consequence: str) -> None:
        """As the function of that name, for the mean size of each coefficient."""
        polynomial, channels = self.equation.polynomial, self.equation.channels
        means = np.ones(1) if self.timeline is None else self.timeline.areas / self.length
        terms = ((w, c * means[channels.index(f)]) for (f, w), c in polynomial.terms.items())
        warn_if_only_slow(
            Polynomial.of(polynomial.sites, terms),
            self.equation.basis,
            _NO_DECAY / self.length,
            consequence,
        )

    def modes(self, subspace: Subspace, query: Query) -> list[Eigenmode]:
        """The Floquet exponents ln(μ) / T of one sector."""
        U = _Monodromy(self, subspace, True)
        locked = locked_rows(subspace, query.is_gap and self.equation.keeps_trace)
        pairs = both_sides(
            U, lambda: _Monodromy(self, subspace, True, adjoint=True), U, query, locked
        )
        if pairs is None:
            return []
        sizes = abs(pairs.values).clip(1e-300)
        errors = (pairs.errors + _ACCURACY * np.linalg.norm(pairs.left, axis=1)) / sizes
        exponents = np.log(sizes) + 1j * np.angle(pairs.values)
        return as_modes(
            pairs,
            exponents / self.length,
            errors / self.length,
            1 / self.length,
            subspace,
            len(locked),
        )
