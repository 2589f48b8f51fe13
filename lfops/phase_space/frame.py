"""The frame that rotates with the drift's phase symmetries, so that no step need resolve them.

If x_k → e^(−i r_k t) x_k maps the drift and the diffusion onto themselves, the turned variables
obey the same equations with i r_k x_k added to each drift. That is exact, for any such rates r.
"""

import copy

import numpy as np
import scipy.linalg

from lfops.algebra.commuting import Table, derivative
from lfops.phase_space.fokker_planck import FokkerPlanck
from lfops.phase_space.gaussian import Closure
from lfops.states.state import State

_FEW_RADIANS = 10  # in the whole run; less costs no steps
_SLOWER = 0.5  # of the fastest frequency; a frame that leaves more of it is not worth the phases
_DENOMINATOR = 720720  # of the charges' entries; rounding to it makes equal charges exactly equal
_SAME_CHARGE = 1e-9  # a margin over the rounding of small integers


def _charges(equation: FokkerPlanck) -> np.ndarray:
    """Columns that span the rates under which each term turns as its left-hand side does."""
    size = len(equation.variables)
    sides = [*(((i,), f) for i, f in enumerate(equation._drift)), *equation._diffusion.items()]
    gram = np.zeros((size, size))
    for left, monomial in {(left, monomial) for left, f in sides for _, monomial in f}:
        signs, at = [1] * len(left) + [-1] * len(monomial), [*left, *monomial]
        np.add.at(gram, np.ix_(at, at), np.outer(signs, signs))
    basis = scipy.linalg.null_space(gram)
    if not basis.size:
        return basis
    pivots = scipy.linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
    basis = basis @ np.linalg.inv(basis[pivots])
    rounded = np.round(basis * _DENOMINATOR) / _DENOMINATOR
    return np.where(abs(rounded - basis) < _SAME_CHARGE, rounded, basis)


def rotating(equation: FokkerPlanck, rho0: State, span: float) -> tuple[FokkerPlanck, np.ndarray]:
    """The equation of the turned variables and their rates, which are zero if that gains little."""
    if not span:
        return equation, np.zeros(len(equation.variables))
    channels = len(equation._equation.channels)
    slopes = Table([derivative(f, k) for k, f in enumerate(equation._drift)], channels)
    frequencies = -slopes(Closure(equation, 1).initial(rho0), np.eye(channels)[0]).imag
    fastest = abs(frequencies).max(initial=0)
    if fastest * span > _FEW_RADIANS:
        charges = _charges(equation)
        rates = charges @ np.linalg.lstsq(charges, frequencies)[0]
        if abs(frequencies - rates).max() < _SLOWER * fastest:
            turned = copy.copy(equation)
            turned._drift = [
                {**f, (0, (k,)): f.get((0, (k,)), 0) + 1j * rate} if rate else f
                for k, (f, rate) in enumerate(zip(equation._drift, rates, strict=True))
            ]
            return turned, rates
    return equation, 0 * frequencies
