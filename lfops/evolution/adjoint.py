"""An observable under the adjoint equation, Eq. (21) of arXiv:2207.14234."""

import math
from typing import Any

import numpy as np

from lfops.algebra.outline import block_words
from lfops.algebra.polynomial import Polynomial
from lfops.assembly.functionals import functionals, traceable
from lfops.basis.cutoff import limiting_modes, widened
from lfops.basis.reduction import invariant_subspace, visible_part
from lfops.basis.subspace import Subspace
from lfops.evolution.flow import Flow
from lfops.kernels.threads import serial_blas
from lfops.operators.supervector import CutoffShift
from lfops.problem.problem import Problem

_TWO_RUNS = 100  # times tol: two runs that differ by less may do so through their errors alone


def moved_rows(
    problem: Problem, subspace: Subspace, observable: Polynomial, times: np.ndarray
) -> tuple[list[np.ndarray], float]:
    """For each time, the row whose product with the initial vector is the mean; and ∫ ‖L‖ dt."""
    y = functionals([observable], subspace).toarray()[0].conj()
    accuracy = problem.tol * abs(y).max(initial=0) / math.exp(subspace.joint.log_condition)
    with serial_blas():
        flow = Flow.on(problem, subspace, np.isrealobj(y), adjoint=True)
        if problem.equation.depends_on_time:
            vectors: Any = (flow.propagate(y, -t, -times[0], accuracy) for t in times)
        else:
            vectors = flow.through(y, times, accuracy)
        rows = [np.conjugate(vector) for vector in vectors]
    return rows, flow.span


def cutoff_shifts(
    problem: Problem,
    subspace: Subspace,
    observable: Polynomial,
    times: np.ndarray,
    rows: list[np.ndarray],
) -> list[CutoffShift | None]:
    """Which states reach a cutoff is not known yet, so the rows are found with higher ones too."""
    spreading = limiting_modes(subspace.joint, block_words(observable.words), None)
    if not (modes := spreading | dict(problem.watch().rises)):
        return [None] * len(rows)
    joint, words = widened(subspace.joint, modes), problem.equation.words
    larger = invariant_subspace(joint, words, subspace.support)
    larger = visible_part(larger, words, traceable(observable, joint).words, trace=False)
    index = larger.index(subspace.points(np.arange(subspace.dim)))
    noise = _TWO_RUNS * problem.tol * abs(rows[0]).max(initial=0)
    return [
        CutoffShift(np.where(index < 0, 0, more[index] - row), noise, list(modes))
        for row, more in zip(rows, moved_rows(problem, larger, observable, times)[0], strict=True)
    ]
