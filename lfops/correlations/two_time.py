"""The two subspaces of a two-time average: before and after an operator is applied."""

from functools import partial
from typing import Any

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.assembly.functionals import functionals, traceable
from lfops.assembly.matrices import matrix
from lfops.basis.cutoff import CutoffWatch, limiting_modes
from lfops.basis.reduction import image_support, invariant_subspace, visible_part
from lfops.basis.subspace import Subspace
from lfops.errors import CUTOFF_WEIGHT
from lfops.evolution.flow import Look
from lfops.krylov.base import norm
from lfops.problem.problem import Problem
from lfops.problem.rotation import without_rotation
from lfops.problem.sectors import phase_symmetries
from lfops.states.pieces import warn_of_rounding
from lfops.states.state import State, joint_basis_for, support_of, vector_of

_BYTES_PER_POINT = 400  # a complex evolution, and the assembled kick


class TwoTimeProblem:
    """For Tr[A U (B ρ C)]: ρ on ``first``, the map ``kick`` to ``second``, and the row of A there.

    Both subspaces hold only the sectors that contribute.
    """

    def __init__(
        self,
        problem: Problem,
        A: Polynomial,
        B: Polynomial,
        C: Polynomial,
        is_normalised: bool = False,
    ) -> None:
        """If the result ``is_normalised``, the intensity ⟨B†B⟩ is needed too."""
        self.problem, equation, rho = problem, problem.equation, problem.rho0
        assert isinstance(rho, State)
        kick, words = B @ C.from_right(), equation.words
        joint = joint_basis_for([rho], words + kick.words, equation.basis)
        support = support_of(rho, joint)
        whole = invariant_subspace(joint, words, support)
        read = [C @ A @ B, B.adjoint() @ B][: 1 + is_normalised]
        readers = [word for op in read for word in traceable(op, joint).words]
        self.first = visible_part(whole, words, readers)
        self.first.require(_BYTES_PER_POINT, "The correlation")
        kicked = image_support(joint, kick.words, self.first.support)
        after = invariant_subspace(joint, words, kicked)
        self.second = visible_part(after, words, traceable(A, joint).words, trace=False)
        self.second.require(_BYTES_PER_POINT, "The correlation")
        self.loss = warn_of_rounding(self.first, 1.0, problem.tol)
        self.x = vector_of(rho, self.first)
        self.kick = _lightest(matrix(kick, self.second, self.first))
        self.row = _lightest(functionals([A], self.second).toarray()[0])
        self.intensities = _lightest(functionals(read[1:], self.first).toarray())
        """A row for ⟨B†B⟩, or none."""
        self.gain = float(abs(self.row).max(initial=0) * abs(self.kick).sum(axis=0).max(initial=0))
        """How much an error in ρ can change the result."""
        self.watch = CutoffWatch(limiting_modes(joint, words + kick.words, support))
        self.watch.beyond = {}
        self.second_watch = CutoffWatch(limiting_modes(joint, words, kicked, A.words))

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

    def facts(self, chance: float) -> dict[str, Any]:
        """``chance`` is as in `CutoffWatch.report`."""
        dimension = max(self.first.dim, self.second.dim)
        facts = self.watch.report(chance)
        if facts.get("cutoff_weight", 0) <= CUTOFF_WEIGHT and (later := self.second_watch.report()):
            facts = {name: max(weight, facts.get(name, 0)) for name, weight in later.items()}
        return {"basis": self.first.joint.basis, "dimension": dimension, **facts}


def _lightest(array: Any) -> Any:
    return array if abs(array.imag).sum() else array.real
