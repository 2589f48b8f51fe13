"""Tr[A (−iω − L)⁻¹ dL ρ] about a steady state ρ, for several dL and several ω."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lfops.assembly.functionals import functionals
from lfops.assembly.matrices import applied
from lfops.correlations.resolvent_spectrum import settled
from lfops.correlations.scan import NEAR_ZERO, scan
from lfops.errors import ConvergenceError
from lfops.krylov.base import norm
from lfops.linear.refinement import ROUGH
from lfops.linear.resolvent import BYTES_PER_POINT, Resolvent
from lfops.problem.frames import TurningPart, turning_parts
from lfops.problem.problem import Problem
from lfops.problem.report import Findings
from lfops.states.state import State, vector_of
from lfops.stationary.null_space import SAFETY

_AIM = 1e-3  # of tol, for a residual; the first estimate of the error then passes at once
_CORRECTIONS = 4  # each gains two digits, unless rounding is all that is left
_WATCHED = 1e-4  # the tolerance of a solve that only shows the weight at a cutoff


class Response(NamedTuple):
    values: np.ndarray
    """A row for each dL and a column for each ω, in the problem's units."""
    findings: Findings
    facts: dict[str, object]


class _PartSolver:
    """The solves on one part of the subspace. Its ``error`` is relative to each value's terms.

    ``steady`` is the only steady state, where the part holds that, and ``is_unique`` says whether
    L is known to have no other.
    """

    def __init__(
        self,
        part: TurningPart,
        row: np.ndarray,
        steady: np.ndarray | None,
        is_unique: bool,
        tol: float,
        look: Callable[[np.ndarray], None] | None,
    ) -> None:
        self._matrix, self._carrier, self._row = part.matrix, part.carrier, row
        self._steady, self._is_unique = steady, is_unique or bool(part.carrier)
        self._tol, self._look = tol, look
        self.error, self.methods = 0.0, set[str]()

    def _backwards(self, sources: np.ndarray, z: complex, omega: float) -> np.ndarray:
        """One solve with L†, for all dL at once."""
        matrix, shift = self._matrix.twin, z.conjugate()
        resolvent = Resolvent(matrix, shift, complex, steady=self._steady)
        b = resolvent.consistent(-self._row.conj())
        if not (size := norm(b)):
            return np.zeros(len(sources), complex)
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
                f"the response did not converge at ω = {omega:g}: is there an undamped mode "
                "at that frequency?"
            )
        self.error = max(self.error, float(error))
        return size * sources @ w.conj()

    def _steady_part(self, y: np.ndarray) -> np.ndarray:
        if not self._is_unique:
            return settled(self._matrix, y, self._tol)
        return 0 * y if self._steady is None else self._steady * self._matrix.subspace.trace_of(y)

    def _pole(self, b: np.ndarray, steady: np.ndarray, points: np.ndarray) -> np.ndarray | float:
        """What a source adds by moving weight from one steady state to another."""
        strength = self._row @ steady
        if self._is_unique or abs(strength) <= self._tol * abs(self._row).max() * norm(b):
            return 0.0
        if not points.all():
            raise ValueError(
                "dL changes a quantity that L conserves, so the response diverges at ω = 0; pass "
                "omegas that are not zero, or put a little of dL into L"
            )
        return np.asarray(strength / points)

    def _forwards(
        self, b: np.ndarray, points: np.ndarray, omegas: np.ndarray, tol: float
    ) -> tuple[np.ndarray, float]:
        """A few solves with L, for all frequencies at once."""
        steady = self._steady_part(b)
        pole, source = self._pole(b, steady, points), b - steady
        values, residual = scan(
            self._matrix, self._row, source, points, omegas, tol, self._steady_part, self._look
        )
        return values + pole, residual

    def __call__(self, sources: np.ndarray, omegas: np.ndarray, unit: float) -> np.ndarray:
        """``unit`` is that of the rates, and the ``omegas`` are the user's."""
        points = 1j * (self._carrier - omegas / unit)
        values = np.zeros((len(sources), len(points)), complex)
        if not (sources.any() and self._row.any()):
            return values
        is_scanned = np.full(len(points), not self._is_unique)
        if self._is_unique and len(points) > len(sources):
            is_scanned = abs(points) >= NEAR_ZERO * self._matrix.scale
        for k in np.flatnonzero(~is_scanned):
            values[:, k] = self._backwards(sources, complex(points[k]), omegas[k])
            self.methods.add("adjoint solves")
        if is_scanned.any():
            self.methods.add("resolvent")
            scanned = points[is_scanned], omegas[is_scanned], _AIM * self._tol
            for row, b in zip(values, sources, strict=True):
                row[is_scanned], residual = self._forwards(b, *scanned)
                self.error = max(self.error, residual)
        elif self._look is not None:
            mixed = sum(b / (norm(b) or 1) * np.exp(1j * k) for k, b in enumerate(sources))
            self._forwards(np.asarray(mixed), points, omegas, _WATCHED)
        return values


def susceptibility(
    problem: Problem, omegas: np.ndarray, is_unique: bool, memory: float | None
) -> Response:
    """The problem's state is steady, its kicks are the dL, and its observable is A.

    ``is_unique`` says whether that state is known to be the only steady one in the space of L.
    """
    rho, (observables, changes, *_) = problem.rho0, problem.question
    assert isinstance(rho, State)
    first, before = problem.initial_subspace, problem.watch()
    second, after = problem.after_kicks(first)
    second.require(2 * BYTES_PER_POINT + 16 * len(changes), "The response")
    given = problem.equation.subspace
    if is_unique and given is not None and len(second.trace[0]) > len(given.trace[0]):
        raise ValueError(
            "dL leads out of the space that L is restricted to, where L may have other steady "
            "states; pass the whole L, and the state as rho0="
        )
    x = vector_of(rho, first) + 0j
    before.look(first, x)
    sources = np.array([applied(change, x, second, first) for change in changes])
    row = functionals(observables, second).toarray()[0] + 0j
    values, error = np.zeros((len(changes), len(omegas)), complex), 0.0
    methods, applications = set[str](), 0

    def look(part: TurningPart, y: np.ndarray) -> None:
        after.look(part.matrix.subspace, y, size=norm(y))

    for part in turning_parts(problem, second, memory):
        subspace, watching = part.matrix.subspace, partial(look, part) if after.is_needed else None
        steady = vector_of(rho, subspace) if len(subspace.trace[0]) else None
        solver = _PartSolver(part, row[part.indices], steady, is_unique, problem.tol, watching)
        values += solver(sources[:, part.indices], omegas, problem.units.rate)
        error, methods = max(error, solver.error), methods | solver.methods
        applications += part.matrix.all_applications
    doubt = (
        f"the response is accurate only to about {error:.1e} of its terms, against "
        f"tol = {problem.tol:.1e}: L has a mode that is too slow beside its fastest"
    )
    facts = {
        "method": " and ".join(sorted(methods)) or "symmetry",
        "dimension": second.dim,
        "applications": applications,
        "error": error,
    }
    return Response(
        values, Findings([before, after], doubts=[doubt] * (error > problem.tol)), facts
    )
