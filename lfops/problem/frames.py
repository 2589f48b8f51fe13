"""A subspace cut into parts that each turn at one frequency, so that none has to resolve it."""

from typing import NamedTuple

import numpy as np

from lfops.basis.subspace import Subspace
from lfops.lattice.moves import apply_forms
from lfops.linear.sector_operator import SectorOperator
from lfops.problem.problem import Problem

_FAST = 10  # times ‖L‖ in the rotating frame; no mode is then steady in the laboratory
_MOST_PARTS = 16  # an operator of low degree has few charges; more would only add set-up


class TurningPart(NamedTuple):
    """On some entries of a vector, L is ``matrix`` − i · ``carrier``."""

    matrix: SectorOperator
    carrier: float
    indices: np.ndarray | slice


def turning_parts(
    problem: Problem, subspace: Subspace, budget: float | None = None
) -> list[TurningPart]:
    """One for each carrier if those are far above the rest of L, and otherwise the whole."""
    _, forms, rotating, frequencies, _ = problem.symmetries
    forms, frequencies = forms[frequencies != 0], frequencies[frequencies != 0]
    if len(forms) and subspace.dim:
        charges = np.vstack([apply_forms(forms, points) for _, points in subspace.batches()])
        names = np.unique(charges, axis=0)
        parts = []
        for name in names if len(names) <= _MOST_PARTS else ():
            polytope = subspace.polytope.sliced(forms, name)
            part = subspace if len(names) == 1 else Subspace(subspace.joint, polytope)
            indices = slice(None) if part is subspace else part.places(subspace)
            matrix = SectorOperator(rotating, part, "gmres", budget)
            parts.append(TurningPart(matrix, float(frequencies @ name), indices))
        if parts and all(
            not x.carrier or abs(x.carrier) > _FAST * x.matrix.scale > 0 for x in parts
        ):
            return parts
    whole = SectorOperator(problem.equation.polynomial, subspace, "gmres", budget)
    return [TurningPart(whole, 0.0, slice(None))]
