"""Initial points whose kernels average to a given state."""

import copy

import numpy as np
from scipy.special import gammaln, xlogy

from lfops.algebra.symbols import Variables
from lfops.states.named import Field, GaussianField
from lfops.states.pieces import Piece
from lfops.states.product import Product
from lfops.states.state import State, is_mixture, summands_of

_CLOSE = 1e-4  # 2-norm of the difference; lets a field pass that was cut and renormalised


def _as_gaussian(field: Field) -> tuple[complex, float] | None:
    """(α, thermal mean) if the state is coherent or thermal, but for its tail."""
    if isinstance(field, GaussianField):
        return complex(field.parameters[0]), float(field.parameters[1].real)
    n, m = field.where.T
    mean = float((n * field.entries)[n == m].sum().real)
    alpha = complex((np.sqrt(n) * field.entries)[n == m + 1].sum())
    if alpha:
        logs = (
            xlogy(n + m, abs(alpha)) - abs(alpha) ** 2 - (gammaln(n + 1.0) + gammaln(m + 1.0)) / 2
        )
        expected = np.exp(logs + 1j * np.angle(alpha) * (n - m))
    else:
        expected = (n == m) * (mean / (1 + mean)) ** n / (1 + mean)
    is_close = np.linalg.norm(expected - field.entries) < _CLOSE
    return (alpha, 0.0 if alpha else mean) if is_close else None


def _distribution(
    piece: Piece, variables: Variables, centre: np.ndarray, spread: np.ndarray
) -> None:
    site = piece.sites[0]
    rows = variables.on(site)
    if isinstance(piece, Product):
        centre[rows] = [piece.matrix[variables.keys[k][1]] for k in rows]
    elif isinstance(piece, Field) and (gaussian := _as_gaussian(piece)):
        centre[rows] = (gaussian[0], np.conj(gaussian[0]))
        spread[rows[0]] = gaussian[1] ** 0.5
    else:
        kinds = {
            "Symmetric": "Dicke or GHZ",
            "Determinant": "determinant",
            "Field": "Fock or general",
        }
        raise ValueError(
            f"the {kinds.get(type(piece).__name__, 'computed')} state of {site!r} cannot be "
            "sampled: stochastic evolution starts from product states, coherent and thermal "
            "fields, and their mixtures. phase_space.cumulants takes any state."
        )


class Sampler:
    def __init__(self, state: State, variables: Variables) -> None:
        summands = summands_of(state)
        self._centres = np.zeros((len(summands), len(variables.keys)), complex)
        self._spreads = np.zeros(self._centres.shape)
        for (_, pieces), centre, spread in zip(summands, self._centres, self._spreads, strict=True):
            for piece in pieces:
                _distribution(piece, variables, centre, spread)
        if not is_mixture(state):
            raise ValueError("a sum of states with negative weights cannot be sampled")
        self._weights = np.array([weight.real for weight, _ in summands], float)

    def rarer_than(self, chance: float) -> tuple[float, "Sampler"]:
        """The total weight of the summands that are each so rare, and a sampler of those alone."""
        part = copy.copy(self)
        part._weights = self._weights * (self._weights < min(chance, self._weights.max()))
        return float(part._weights.sum()), part

    def __call__(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A row for each variable, and a column for each trajectory."""
        chosen = rng.choice(len(self._weights), count, p=self._weights / self._weights.sum())
        x = self._centres[chosen].T.copy()
        spreads = self._spreads[chosen].T
        for k in np.flatnonzero(self._spreads.any(axis=0)):
            thermal = spreads[k] * rng.standard_normal(2 * count).view(complex) / 2**0.5
            x[k], x[k + 1] = x[k] + thermal, x[k + 1] + thermal.conj()
        return x
