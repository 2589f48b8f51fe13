"""Two-time averages in a steady state of the cumulant equations.

The kick ρ → BρC changes the cumulants, and that change then follows the linearised equations. The
kick counts as one of the ``order`` operators, so the change of the highest cumulants is left out.
At second order these are the usual regression equations.
"""

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from lfops.algebra.polynomial import Polynomial
from lfops.algebra.sites import union
from lfops.errors import AccuracyWarning, warn
from lfops.krylov.base import EPS
from lfops.lattice.rows import groups
from lfops.phase_space.cumulant_state import CONSTANT, Cumulants
from lfops.phase_space.expansion import averages, changes
from lfops.phase_space.newton import residual
from lfops.phase_space.system import Hierarchy, MomentEquations
from lfops.phase_space.terms import Words, symbol
from lfops.problem.equation import Generator, MasterEquation
from lfops.runtime import memory
from lfops.runtime.info import Info
from lfops.states.state import State, only_piece

_STATIONARY = 1e-6  # of an equation's terms; what an integrated state may still have of a slope
_UNRESOLVED = 1e-14  # of the fastest rate; a slower one is rounding
_DOUBTFUL = 1e-11  # of the fastest rate; a slower one has fewer than four digits
_WEIGHTLESS = 1e-9  # of all weights; a mode with less is not in the answer
_NEARLY_DEFECTIVE = 1e5  # sizes of the weights over their sum; the modes then cancel too much
_SPLITTING = 1e-9  # relative; it parts coinciding modes, at about this error in the answer
_LOST = 1e-5  # relative; parted modes that leave a larger error are reported


def is_approximate(rho: object) -> bool:
    return isinstance(rho, State) and isinstance(only_piece(rho), Cumulants)


def _modes(M: np.ndarray, row: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """λ and w with row · e^(Mτ) start = Σ w e^(λτ)."""
    M, (scale, _) = scipy.linalg.matrix_balance(M, permute=False, separate=True)
    row, start = row * scale, start / scale
    size, rates = np.linalg.norm(row) * np.linalg.norm(start), abs(M.diagonal())
    jitter = _SPLITTING * np.random.default_rng(0).uniform(-1, 1, M.shape)
    # The equal rates of a cascade are parted well only by entries where M has none.
    for change in (0, M, M + np.minimum.outer(rates, rates)):
        values, vectors = np.linalg.eig(M + jitter * change)
        shares = np.linalg.lstsq(vectors, start, _UNRESOLVED)[0]
        weights = (row @ vectors) * shares
        is_sound = np.linalg.cond(vectors) < 1 / _UNRESOLVED**0.75
        if is_sound and abs(weights).sum() <= _NEARLY_DEFECTIVE * size:
            return values, weights
    missed = np.linalg.norm(vectors @ shares - start) / np.linalg.norm(start)
    if max(missed, EPS * abs(weights).sum() / size) > _LOST:
        warn(
            "the regression equations have modes that coincide, and could not be told apart, so "
            "this correlation is not accurate; change one of the equal rates slightly",
            AccuracyWarning,
        )
    return values, weights


class Lines:
    """⟨C A(τ) B⟩ = ``constant`` + Σ weights · e^((rates − i frequencies) τ)."""

    def __init__(
        self, L: Generator, rho: State, A: Polynomial, B: Polynomial, C: Polynomial
    ) -> None:
        equation, piece = MasterEquation(L, "auto"), only_piece(rho)
        assert isinstance(piece, Cumulants)
        equation.require_constant("a two-time average of a cumulant state")
        equation.accept(rho, "rho", union(A.sites, B.sites, C.sites))
        sites, order, kick = piece.sites, piece.unknowns.order, B @ C.from_right()
        hierarchy = Hierarchy(equation, rho, order, np.inf, [kick])
        variables, everything = hierarchy.variables, hierarchy.everything
        read = symbol(Words.of_operators(sites, [A]), variables, 0, 0)
        is_exact = sum(getattr(site, "N", np.inf) for site in sites) <= order
        highest = order if is_exact else max(order - 1, read.monomial.shape[1])
        low = everything[np.count_nonzero(everything, axis=1) <= highest]
        system = MomentEquations(hierarchy, np.vstack([low, hierarchy.neutral()]))
        x, unknowns, count = system.start, system.unknowns, len(low)
        if (
            residual(system, x) > _STATIONARY
            or abs(x / system.units)[system.rates != 0].sum() > _STATIONARY
        ):
            raise ValueError(
                "rho is not a steady state of this L's cumulant equations; take it from "
                "phase_space.steady_state(L)"
            )
        terms = symbol(Words.of_operators(sites, [kick]), variables, 0, highest)
        targets = np.vstack([np.zeros((1, order), np.int64), unknowns.rows[:count]])
        trace, *change = changes(terms, unknowns, targets)(x, CONSTANT)
        mean, start = averages(read, unknowns, 1), np.array(change, complex)
        row = mean.jacobian(x, CONSTANT).toarray()[0, :count]
        M = system.slopes.jacobian(x, CONSTANT)[:count, :count]
        M.eliminate_zeros()
        self.constant = complex(trace * mean(x, CONSTANT)[0])
        self.at_zero = self.constant + complex(row @ start)
        found = [np.zeros((4, 0), complex)]
        for rows in groups(connected_components(abs(M), connection="weak")[1]) if count else ():
            if row[rows].any() and start[rows].any():
                memory.require(100 * len(rows) ** 2, f"The {len(rows)} regression equations")
                values, weights = _modes(M[rows][:, rows].toarray(), row[rows], start[rows])
                fastest, frequency = abs(values).max(), system.rates[rows[0]]
                found.append(np.array(np.broadcast_arrays(values, weights, frequency, fastest)))
        lines = np.hstack(found)
        lines = lines[:, lines[1] != 0]
        is_felt = abs(lines[1]) > _WEIGHTLESS * abs(lines[1]).sum()
        is_lasting = lines[0].real >= -_UNRESOLVED * lines[3].real
        self.rates, self.weights, frequencies, _ = lines[:, is_felt | ~is_lasting]
        self._frequencies, self._is_lasting = frequencies.real, is_lasting[is_felt | ~is_lasting]
        self._warn(lines[0, is_felt].real / np.where(lines[3], lines[3], 1)[is_felt].real)
        order_of_lines = np.argsort(-abs(self.weights))
        self.info = Info(
            method=f"regression of the {system.name}",
            approximate=True,
            dimension=count,
            eigenvalues=(self.rates - 1j * self._frequencies)[order_of_lines],
            weights=self.weights[order_of_lines],
        )

    @staticmethod
    def _warn(growths: np.ndarray) -> None:
        if (growths > _UNRESOLVED).any():
            warn(
                "the regression equations have a growing mode, so this state is unstable and its "
                "correlations mean nothing",
                AccuracyWarning,
            )
        elif ((growths < -_UNRESOLVED) & (growths > -_DOUBTFUL)).any():
            warn(
                "a line is so narrow beside the fastest rate that its width has few digits",
                AccuracyWarning,
            )

    def correlation(self, taus: np.ndarray) -> np.ndarray:
        lines = zip(self.rates, self._frequencies, self.weights, strict=True)
        terms = (w * np.exp(rate * taus) * np.exp(-1j * turn * taus) for rate, turn, w in lines)
        return np.asarray(sum(terms, np.full(len(taus), self.constant)))

    def spectrum(self, omegas: np.ndarray) -> tuple[np.ndarray, float]:
        """That of the decaying part, and the weight of the rest."""
        lines = zip(
            *(x[~self._is_lasting] for x in (self.rates, self._frequencies, self.weights)),
            strict=True,
        )
        total = sum((w / (1j * (omegas + turn) - rate) for rate, turn, w in lines), 0j * omegas)
        return 2 * total.real, float((self.constant + self.weights[self._is_lasting].sum()).real)
