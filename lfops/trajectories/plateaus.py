"""The step of a function of an operator that is flat where the kets are, as a projector is."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lfops.algebra.polynomial import Polynomial, word_size
from lfops.assembly.ket_operators import image_of
from lfops.blockwise.functions import EigenProjector, UserFunction, evaluated
from lfops.trajectories.experiment import Experiment
from lfops.trajectories.initial import Ket

_FURTHEST = 4096  # jumps either way; four standard deviations of a million emitters are fewer
_DIGITS = 6  # decimals of an eigenvalue that the rounding of a large norm leaves
_SHARP = 1e-12  # of the squared norm; a smaller variance is the rounding in an eigenket


def norm_bound(A: Polynomial) -> float:
    """A bound on the norm, with each function counted as one."""
    return sum(abs(c) * word_size(word, A.sites) for (_, word), c in A.terms.items())


class Plateau(NamedTuple):
    """A projector or a user's function within the observables."""

    recipe: EigenProjector | UserFunction
    weights: np.ndarray
    """[time, observable]."""

    def _moments(self, experiment: Experiment, ket: Ket, norm: float) -> np.ndarray:
        """The mean and the variance of the argument A, from ‖(A ± norm) ψ‖²."""
        shifted = (self.recipe.arguments[0] + Polynomial.constant(s) for s in (norm, -norm))
        psi = ket.amplitudes / np.linalg.norm(ket.amplitudes)
        images = (image_of(A, experiment.model.space, ket.points).matrix @ psi for A in shifted)
        upper, lower = (np.vdot(x, x).real for x in images)
        mean = (upper - lower) / (4 * norm)
        return np.array([mean, (upper + lower) / 2 - norm**2 - mean**2])

    def step(self, experiment: Experiment, before: Ket, after: Ket) -> float:
        """The nearest change that more, or fewer, of this jump would make; zero if none."""
        norm, recipe = norm_bound(self.recipe.arguments[0]) or 1.0, self.recipe
        (a, u), (b, v) = (self._moments(experiment, ket, norm) for ket in (before, after))
        if abs(b - a) <= experiment.tol * norm:
            return 0.0
        if isinstance(recipe, EigenProjector):
            return 1.0
        if max(u, v) > _SHARP * norm**2:
            return 0.0
        a, b = round(a, _DIGITS), round(b, _DIGITS)
        x = a + (b - a) * np.outer(np.arange(_FURTHEST), [1, -1]).ravel()
        try:
            values = evaluated(recipe.function, x[abs(x) <= max(norm, abs(a))], "", "")
        except ValueError:  # It need only be defined at the eigenvalues, and then counts as one.
            return 1.0
        changes = abs(values - values[0])
        return float(next(iter(changes[changes > experiment.tol * abs(values[0])]), 0))


def plateaus(rows: list[Polynomial], mixing: np.ndarray) -> Iterator[Plateau]:
    """Those of the rows, which ``mixing`` makes into observables."""
    for k, row in enumerate(rows):
        for (_, word), c in row.terms.items():
            for recipe in Polynomial.of(row.sites, [(word, 1)]).recipes:
                if isinstance(recipe, EigenProjector | UserFunction):
                    yield Plateau(recipe, abs(c * mixing[:, k]))
