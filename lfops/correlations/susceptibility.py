"""Tr[A (z − L)⁻¹ dL ρ] about a steady state ρ, for several dL and several z."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.assembly.functionals import functionals, traceable
from lfops.assembly.matrices import applied
from lfops.basis.cutoff import CutoffWatch, limiting_modes
from lfops.basis.reduction import image_support, invariant_subspace, visible_part
from lfops.correlations.scan import NEAR_ZERO, scan
from lfops.errors import ConvergenceError
from lfops.krylov.base import norm
from lfops.linear.refinement import ROUGH
from lfops.linear.resolvent import BYTES_PER_POINT, Resolvent
from lfops.linear.sector_operator import SectorOperator
from lfops.problem.problem import Problem
from lfops.states.state import State, joint_basis_for, support_of, vector_of
from lfops.stationary.null_space import SAFETY

_AIM = 1e-3  # of tol, for a residual; the first estimate of the error then passes at once
_CORRECTIONS = 4  # each gains two digits, unless rounding is all that is left
_WATCHED = 1e-4  # the tolerance of a solve that only shows the weight at a cutoff


class Susceptibility:
    """The problem's state is the steady one. Only sectors that dL feeds and A reads are kept."""

    def __init__(
        self, problem: Problem, changes: Sequence[Polynomial], A: Polynomial, memory: float | None
    ) -> None:
        equation, rho = problem.equation, problem.rho0
        assert isinstance(rho, State)
        words, kicks = equation.words, [word for change in changes for word in change.words]
        joint = joint_basis_for([rho], words + kicks, equation.basis)
        support = support_of(rho, joint)
        first = invariant_subspace(joint, [], support)
        kicked = image_support(joint, kicks, support)
        after = invariant_subspace(joint, words, kicked)
        self._subspace = second = visible_part(after, words, traceable(A, joint).words, trace=False)
        if equation.space is not None and len(second.trace[0]) > len(problem.subspace.trace[0]):
            raise ValueError(
                "dL leads out of the space that L is restricted to, where L may have other "
                "steady states"
            )
        second.require(2 * BYTES_PER_POINT + 16 * len(changes), "The response")
        x = vector_of(rho, first) + 0j
        self._sources = np.array([applied(change, x, second, first) for change in changes])
        self._row = functionals([A], second).toarray()[0] + 0j
        self._steady = vector_of(rho, second) if len(second.trace[0]) else None
        self._before = CutoffWatch(limiting_modes(joint, kicks, support))
        self._before.look(first, x)
        self._after = CutoffWatch(limiting_modes(joint, words, kicked, A.words))
        self._tol, self._matrix = (
            problem.tol,
            SectorOperator(equation.polynomial, second, "gmres", memory),
        )

    def _backwards(self, z: complex) -> tuple[np.ndarray, float]:
        """One solve with L†, for all dL at once. The error is relative to each value's terms."""
        matrix, sources, shift = self._matrix.twin, self._sources, z.conjugate()
        resolvent = Resolvent(matrix, shift, complex, steady=self._steady)
        b = resolvent.consistent(-self._row.conj())
        if not (size := norm(b)):
            return np.zeros(len(sources), complex), 0.0
        w, _, converged = resolvent.solve(b / size, _AIM * self._tol)
        error = np.inf
        for seed in range(_CORRECTIONS * converged):
            r = resolvent.consistent(b / size - matrix @ w + shift * w + matrix.rounding(w, seed))
            change, _, converged = resolvent.solve(r / (norm(r) or 1), ROUGH)
            w += (change := norm(r) * change)
            terms = abs(sources) @ abs(w)
            error = SAFETY * (abs(sources @ change.conj()) / np.where(terms, terms, 1)).max()
            if error < self._tol or not converged:
                break
        if not converged:
            raise ConvergenceError(
                f"the response did not converge at ω = {-z.imag + 0:g}: is there an undamped mode "
                "at that frequency?"
            )
        return size * sources @ w.conj(), float(error)

    def _forwards(self, b: np.ndarray, points: np.ndarray, tol: float) -> tuple[np.ndarray, float]:
        """A few solves with L, for all frequencies at once."""
        subspace, steady = self._subspace, self._steady

        def steady_part(y: np.ndarray) -> np.ndarray:
            return 0 * y if steady is None else steady * subspace.trace_of(y)

        def look(y: np.ndarray) -> None:
            self._after.look(subspace, y, size=norm(y))

        return scan(
            self._matrix,
            self._row,
            b - steady_part(b),
            points,
            tol,
            steady_part,
            look if self._after.weights else None,
        )

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        """A row for each dL and a column for each z; and the entries for ``.info``."""
        sources = self._sources
        values, error, methods = np.zeros((len(sources), len(points)), complex), 0.0, []
        if sources.any() and self._row.any() and len(points):
            is_scanned = np.full(len(points), len(points) > len(sources))
            if is_scanned.any():
                is_scanned = abs(points) >= NEAR_ZERO * self._matrix.scale
            for k in np.flatnonzero(~is_scanned):
                values[:, k], more = self._backwards(complex(points[k]))
                error = max(error, more)
            if is_scanned.any():
                for row, b in zip(values, sources, strict=True):
                    row[is_scanned], more = self._forwards(b, points[is_scanned], _AIM * self._tol)
                    error = max(error, more)
            elif self._after.weights:
                mixed = sum(b / (norm(b) or 1) * np.exp(1j * k) for k, b in enumerate(sources))
                self._forwards(np.asarray(mixed), points, _WATCHED)
            methods = ["adjoint solves"] * (not is_scanned.all()) + ["resolvent"] * int(
                is_scanned.any()
            )
        weights = [watch.report().get("cutoff_weight") for watch in (self._before, self._after)]
        known = [weight for weight in weights if weight is not None]
        return values, {
            "method": " and ".join(methods) or "symmetry",
            "dimension": self._subspace.dim,
            "applications": self._matrix.all_applications,
            "error": error,
        } | ({"cutoff_weight": max(known)} if known else {})
