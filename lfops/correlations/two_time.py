"""The two subspaces of a two-time average: before and after an operator is applied."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.assembly.functionals import functionals
from lfops.assembly.matrices import matrix
from lfops.basis.subspace import Subspace
from lfops.evolution.flow import Look
from lfops.krylov.base import norm
from lfops.problem.problem import Problem
from lfops.problem.question import Question
from lfops.problem.report import Findings
from lfops.problem.rotation import without_rotation
from lfops.problem.sectors import phase_symmetries
from lfops.states.pieces import warn_of_rounding
from lfops.states.state import State, vector_of

_BYTES_PER_POINT = 400  # a complex evolution, and the assembled kick


class Computed(NamedTuple):
    """What a method has found for a two-time problem, in the problem's units."""

    values: np.ndarray
    findings: Findings
    facts: dict[str, float]


def two_time_question(A: Polynomial, B: Polynomial, C: Polynomial) -> Question:
    """The question of Tr[A U (B ρ C)]."""
    return Question([A], [B @ C.from_right()])


class TwoTimeProblem:
    """For Tr[A U (B ρ C)]: ρ on ``first``, the map ``kick`` to ``second``, and the row of A there.

    Both subspaces hold only the sectors that contribute.
    """

    def __init__(
        self, problem: Problem, A: Polynomial, B: Polynomial, C: Polynomial, order: int = 0
    ) -> None:
        """The problem has the `two_time_question`. ``order`` is that of g¹ or g², if it is one."""
        self.problem, rho = problem, problem.rho0
        assert isinstance(rho, State)
        (observable,), (kick,), *_ = problem.question
        self.unit = problem.units.observables[0] * problem.units.kicks[0]
        """That of the average, and of the intensity to the power of the order."""
        intensities = [(B.adjoint() @ B).scaled(self.unit ** (-1 / order))] if order else []
        self.first = problem.read_by([C @ A @ B, *intensities])
        self.first.require(_BYTES_PER_POINT, "The correlation")
        self.second, self.second_watch = problem.after_kicks(self.first)
        self.second.require(_BYTES_PER_POINT, "The correlation")
        self.loss = warn_of_rounding(self.first, 1.0, problem.tol)
        self.x = vector_of(rho, self.first)
        self.kick = _lightest(matrix(kick, self.second, self.first))
        self.row = _lightest(functionals([observable], self.second).toarray()[0])
        self.intensities = _lightest(functionals(intensities, self.first).toarray())
        """A row for ⟨B†B⟩, or none."""
        self.gain = float(abs(self.row).max(initial=0) * abs(self.kick).sum(axis=0).max(initial=0))
        """How much an error in ρ can change the result."""
        self.watch = problem.watch()
        self.watch.beyond = {}
        if size := norm(self.kick @ self.x):
            self.watch.look_through(
                self.first, self.x, lambda part: norm(self.kick @ part) / size, problem.cut_modes
            )

    def look_after(self, kicked: np.ndarray) -> Look:
        """Watches the second leg, on the scale of the vector that it starts from."""
        size = norm(kicked)
        if not size:
            return None
        self.second_watch.look(self.second, kicked, size=size)
        return partial(self.second_watch.look_within, self.second, size=size)

    def chance(self, value: float, row: np.ndarray | None = None) -> float:
        """The largest probability behind a value of the row; by default, of the whole average."""
        sizes = abs(self.row @ self.kick if row is None else row)
        if row is None and not sizes.any() and self.row.any() and self.kick.nnz:
            # The cutoff may have left nothing of the product, as Mode(2) does of a†²a².
            return value / abs(self.row[self.row != 0]).min() / abs(self.kick.data).max() or 1.0
        return value / sizes[sizes > 0].min() if value and sizes.any() else 1.0

    @property
    def is_real(self) -> bool:
        return all(np.isrealobj(x) for x in (self.x, self.kick, self.row))

    def frame(self, subspace: Subspace) -> tuple[Polynomial, float] | None:
        """L + iω and ω, if L has frequencies that turn the whole subspace at one ω."""
        equation, polytope = self.problem.equation, subspace.polytope
        charges, forms, _ = phase_symmetries(subspace.joint, equation.words)
        rotating, frequencies = without_rotation(equation.polynomial, charges)
        if frequencies.any() and not (forms[frequencies != 0] @ polytope.basis.T).any():
            return rotating, float(frequencies @ (forms @ polytope.origin))
        return None

    def computed(
        self,
        values: np.ndarray,
        facts: dict[str, float],
        chance: float = 1.0,
        span: float = 0.0,
        doubts: Sequence[str] = (),
    ) -> Computed:
        """The values with what the watches saw. The last three arguments are as in `Findings`."""
        findings = Findings([self.watch, self.second_watch], span, chance=chance, doubts=doubts)
        return Computed(
            values, findings, {"dimension": max(self.first.dim, self.second.dim)} | facts
        )


def _lightest(array: Any) -> Any:
    return array if abs(array.imag).sum() else array.real
