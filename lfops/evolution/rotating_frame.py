"""The frame that rotates with L's conserved charges, in which an evolution takes its steps.

A part of H that is linear in the charges commutes with the rest of L at all times. It gives each
entry a known phase, so the steps need not resolve it, however fast it is.
"""

from typing import NamedTuple

import numpy as np

from lfops.algebra.polynomial import Polynomial, word_size
from lfops.assembly.matrices import build_kernel
from lfops.basis.subspace import Subspace
from lfops.kernels.base import Kernel
from lfops.krylov.base import estimate_norm
from lfops.lattice.moves import apply_forms
from lfops.problem.problem import Problem
from lfops.problem.rotation import without_rotation
from lfops.problem.sectors import phase_symmetries

_SLOWER = 0.6  # of ‖L‖; a frame that leaves more of it is not worth the phases
_SURELY = 1e-2  # of the sum of the terms' sizes; then there is no need to measure ‖L‖


class Phases(NamedTuple):
    """Entry k turns as exp(−i t rates[sectors[k]])."""

    rates: np.ndarray
    sectors: np.ndarray

    def turn(self, x: np.ndarray, duration: float) -> None:
        x *= np.exp(-1j * duration * self.rates)[self.sectors]


class Frame(NamedTuple):
    polynomial: Polynomial
    kernel: Kernel
    phases: Phases | None


def _size(polynomial: Polynomial) -> float:
    return sum(
        abs(c) * word_size(word, polynomial.sites) for (_, word), c in polynomial.terms.items()
    )


def _norm(kernel: Kernel, drives: np.ndarray | None) -> float:
    weights = kernel.weights(complex, drives)
    return estimate_norm(lambda x, out: kernel.apply(x, out, weights), kernel.shape[0], complex)


def _phases(subspace: Subspace, forms: np.ndarray, frequencies: np.ndarray) -> Phases | None:
    if not (forms @ np.vstack([subspace.polytope.basis, subspace.polytope.origin]).T).any():
        return None
    parts = (apply_forms(forms, points) @ frequencies for _, points in subspace.batches())
    rates, sectors = np.unique(np.concatenate([np.zeros(0), *parts]), return_inverse=True)
    return Phases(rates, sectors.astype(np.min_scalar_type(len(rates))))


def frame_for(problem: Problem, subspace: Subspace, adjoint: bool) -> Frame:
    """The rotating frame where that is slower, and otherwise the user's."""
    given, timeline = problem.equation.polynomial, problem.timeline
    charges, forms, _ = phase_symmetries(subspace.joint, problem.equation.words)
    rotating, frequencies = without_rotation(given, charges)
    turns = frequencies != 0
    if not turns.any() or _size(rotating) >= _size(given):
        return Frame(given, build_kernel(given, subspace, adjoint=adjoint), None)
    kernel = build_kernel(rotating, subspace, adjoint=adjoint)
    phases = _phases(subspace, forms[turns], frequencies[turns] * (1 - 2 * adjoint))
    if phases is not None and _size(rotating) > _SURELY * _size(given):
        own = build_kernel(given, subspace, adjoint=adjoint)
        drives = timeline.areas / np.ptp(timeline.times) if timeline else None
        if _norm(kernel, drives) >= _SLOWER * _norm(own, drives):
            return Frame(given, own, None)
    return Frame(rotating, kernel, phases)
