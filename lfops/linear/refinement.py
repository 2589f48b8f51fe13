"""A null vector corrected by its residual in extended precision.

Rounding in L x moves the solution by ε ‖L‖ / gap. Where the fast part of L is a Hamiltonian, the
problem itself can be far less sensitive: a rounded Hamiltonian is still a Hamiltonian.
"""

import math
from collections import defaultdict

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.assembly.matrices import applied
from lfops.krylov.base import EPS, norm
from lfops.linear.resolvent import Resolvent
from lfops.linear.sector_operator import SectorOperator

_SAMPLES = 3  # of the coefficients' rounding; each costs a solve, and one may be small by chance
_GAIN = float(np.finfo(np.longdouble).eps) / EPS
"""One, on processors whose ``longdouble`` is a double."""
_CORRECTIONS = 3  # solves; the size of the last one measures what the others have left
_SAFETY = 3  # on an error that is sampled, not bounded; a margin


def _products(matrix: SectorOperator, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """L x, and samples of how the rounding of L's coefficients changes it.

    Coefficients with the same digits were rounded alike, such as those of Hρ and ρH. Each sample
    changes them by about ε, in a random direction.
    """
    rng, subspace = np.random.default_rng(0), matrix.subspace
    shares: dict[float, np.ndarray] = defaultdict(
        lambda: EPS * rng.uniform(0.5, 1.5, _SAMPLES) * rng.choice([-1, 1], _SAMPLES)
    )
    x = x.astype(np.clongdouble)
    sums = np.zeros((1 + _SAMPLES, len(x)), x.dtype)
    for term, value in matrix.polynomial.terms.items():
        image = applied(Polynomial(matrix.polynomial.sites, [(term, 1)]), x, subspace, subspace)
        real, imag = (part * shares[abs(math.frexp(part)[0])] for part in (value.real, value.imag))
        sums += np.outer([value, *(real + 1j * imag)], image)
    rounded = sums.astype(complex)
    return rounded[0], rounded[1:]


def refined(
    resolvent: Resolvent, x: np.ndarray, error: float, accuracy: float
) -> tuple[np.ndarray, float]:
    """x and its error in trace norm, both improved if possible. Solves reach ``accuracy``."""
    matrix, subspace = resolvent.matrix, resolvent.matrix.subspace

    def response(b: np.ndarray) -> tuple[np.ndarray, float]:
        b = b if x.dtype.kind == "c" else b.real
        b = b - x * resolvent.trace(b)
        size = norm(b) or 1.0
        change = resolvent.solve(b / size, accuracy)
        bound = size * subspace.trace_norm_bound(change.x) if change.converged else np.inf
        return size * change.x, bound

    residual, noise = _products(matrix, x)
    better = x
    for _ in range(_CORRECTIONS):
        change, last = response(residual)
        better, residual = better - change, residual - matrix @ change
    left = last + max(response(sample)[1] for sample in noise) + subspace.trace_norm_bound(EPS * x)
    new_error = _SAFETY * left + (_GAIN + error) * error
    return (better, new_error) if new_error < error else (x, error)
