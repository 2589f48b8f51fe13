"""The slowest modes of a stiff sector, from poles along the imaginary axis.

Arnoldi's method on (L − σ)⁻¹ finds the modes near σ. It also shows how far along the axis there is
no other: its last vector is p(T) v / Π h, so a mode of weight c in v has c |p(μ)| ≤ Π h. Poles are
added until the strip between the modes found and the axis is covered, up to Gershgorin's bound.
The cost does not grow with ‖L‖ / gap. L must have no growing mode.
"""

import math

import numpy as np

from lfops.krylov.arnoldi import Arnoldi
from lfops.krylov.base import BREAKDOWN, noise, norm
from lfops.linear.sector_operator import SectorOperator
from lfops.spectral.exclusion import evolves_away, products_to_exclude, reach
from lfops.spectral.iterative import MISSED, ROUGH_LEFT, Eigenpairs, two_sided
from lfops.spectral.modes import Query
from lfops.spectral.shift_invert import OFFSET, ShiftInvert
from lfops.spectral.transforms import Exhausted

MOST_STEPS = 60
"""At one pole. By then the solves have cost more than the factors of another pole would."""
TYPICAL_POLES = 6
"""That a sector takes; it only weighs them against other methods."""
_CHECK = 6  # steps between two looks at the strip, each of which costs a few solves
_MOST_POLES = 40  # needed only by hundreds of weakly damped modes, which exp(τL) finds as quickly
_FIRST_POLE = 10 * OFFSET  # of ‖L‖; rounding feeds the steady state in as ε over this
_CONVERGED = 1e-11  # relative Ritz residual
_UNDAMPED = 1e-12  # of ‖L‖; a slower rate needs the searches that handle several steady states
_SAME_MODE = 1e-3  # of the rate; an eigenvalue this near a converged one counts as its copy
_TIED = 1e-7  # of the rate; a margin over the rounding between copies, and within a conjugate pair
_NEW_DIRECTION = 1e-5  # of a unit vector; less could be the error of those that are known
_ACROSS = np.linspace(0, 1, 5)  # samples across the strip; |p| dips only at Ritz values
_ALONG = 1.1  # ratio of successive samples' distances from the pole; likewise
_LONGEST_STRIDE = 10  # times the frequency reached; further, the way back is rarely covered
_RINGING = 8  # frequency over rate, from which a mode counts as weakly damped; affects only speed

Interval = tuple[float, float]


class _Stage:
    """Arnoldi's method at one pole."""

    def __init__(self, T: ShiftInvert, locked: np.ndarray, seed: int) -> None:
        self.pole, self._dim = T.pole, T.dim
        self._arnoldi = Arnoldi(T, noise(T.dim, T.dtype, seed), locked.astype(T.dtype), MOST_STEPS)

    def advance(self, accuracy: float = _CONVERGED) -> bool:
        """A few more steps, unless the basis is full."""
        if not sum(self._arnoldi.grow() for _ in range(_CHECK)):
            return False
        self._mus, residuals = self._arnoldi.ritz()
        sizes = abs(self._mus)
        self.is_converged = residuals <= accuracy * sizes + BREAKDOWN * sizes[0]
        self.values = self.pole + 1 / self._mus
        return True

    def rows(self, chosen: np.ndarray) -> np.ndarray:
        """They span the chosen Ritz vectors."""
        return self._arnoldi.spanning(lambda mu: chosen[abs(self._mus - mu).argmin()])

    def cleared(self, level: float, height: float) -> Interval | None:
        """Frequencies at which no unseen mode has level ≤ Re λ ≤ 0, around the pole's modulus."""
        centre, width = self.pole.imag, -level
        count = math.log(max(2 * height / width, 1) / _SAME_MODE) / math.log(_ALONG)
        steps = _SAME_MODE * width * _ALONG ** np.arange(count + 1)
        ys = np.concatenate([[centre], centre - steps, centre + steps, self.values.imag])
        xs = np.concatenate([np.zeros(len(ys) - len(self.values)), self.values.real.clip(level, 0)])
        points = np.column_stack([np.tile(level * _ACROSS, (len(ys), 1)), xs]) + 1j * ys[:, None]
        distances = abs(points[..., None] - self.values)
        distances = distances.clip(_SAME_MODE * width * self.is_converged)
        with np.errstate(divide="ignore", invalid="ignore"):
            # |μ − μ_k| = |λ − θ_k| |μ_k| / |λ − σ|
            logs = len(self.values) * np.log(abs(points - self.pole)) - np.log(distances).sum(
                axis=2
            )
            logs += np.log(abs(self._arnoldi.hessenberg.diagonal(-1) / self._mus)).sum()
        is_clear = logs.max(axis=1) < math.log(MISSED / self._dim**0.5)
        centre = centre or self.pole.real
        if not is_clear[abs(ys - centre).argmin()]:
            return None
        above = ys[~is_clear & (ys > centre)].min(initial=np.inf)
        below = ys[~is_clear & (ys < centre)].max(initial=-np.inf)
        return ys[ys > below].min(), ys[ys < above].max()


def _without(gaps: list[Interval], low: float, high: float) -> list[Interval]:
    parts = (part for a, b in gaps for part in ((a, min(b, low)), (max(a, high), b)))
    return [(a, b) for a, b in parts if a < b]


def _next_frequency(gap: Interval, used: list[float]) -> float:
    """Within the gap: as far beyond its inner end, in ratio, as the last pole was before it."""
    inner, outer = sorted(map(abs, gap))
    side = math.copysign(1, sum(gap))
    last = max(y for y in (side * y for y in used) if y <= inner)
    ratio = min(inner / last, _LONGEST_STRIDE) if last else 2
    return side * min(
        inner * ratio, math.sqrt(inner * outer) if outer < inner * ratio**2 else outer
    )


class PoleSearch:
    """The modes that the query asks for. ``locked`` is the trace, if the sector has one.

    ``pole_products`` is the cost of a pole in products with L.
    """

    def __init__(
        self, matrix: SectorOperator, query: Query, locked: np.ndarray, pole_products: float
    ) -> None:
        self._matrix, self._query, self._pole_products = matrix, query, pole_products
        self._right, self._left, self._skip = locked, locked, len(locked)
        self._steady = locked[:0]
        self._rates = [0.0] * (len(locked) and not query.is_gap)
        self._is_mirrored = matrix.dtype is float or matrix.is_self_conjugate
        self._gaps = [(0.0 if self._is_mirrored else -np.inf, np.inf)]
        self._rings, self._next_rate = False, 0.0
        """A guess at the slowest rate of the modes that were not kept."""

    @property
    def _level(self) -> float:
        return self._query.level(self._rates)

    def _with(self, known: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Orthonormal rows for both, and for the conjugate modes if the sector has them."""
        if self._matrix.dtype is float:
            rows = np.vstack([rows.real, rows.imag])
        elif self._is_mirrored:
            rows = np.vstack([rows, *map(self._matrix.subspace.conjugate, rows)])
        for _ in range(2):
            rows = rows - (rows @ known.conj().T) @ known
        _, sizes, rows = np.linalg.svd(rows, full_matrices=False)
        return np.vstack([known, rows[sizes > _NEW_DIRECTION]])

    def _keep(self, T: ShiftInvert, stage: _Stage, chosen: np.ndarray, seed: int) -> None:
        """Lock these modes, and their left vectors, which the same factors give."""
        before, wanted = len(self._right), stage.values[chosen].conj()
        self._right = self._with(self._right, stage.rows(chosen))
        new = self._right[before:]
        images = np.array([self._matrix @ row for row in new])
        self._rates += list(np.linalg.eigvals(new.conj() @ images.T).real)
        stage = _Stage(T.adjoint(), self._left, seed)
        while stage.advance(ROUGH_LEFT if self._query.is_gap else _CONVERGED):
            distances = abs(stage.values - wanted[:, None]) / abs(wanted[:, None] - stage.pole)
            matches = (distances < _SAME_MODE) & stage.is_converged
            if matches.any(axis=1).all() and matches.any(axis=0).sum() >= len(wanted):
                self._left = self._with(self._left, stage.rows(matches.any(axis=0)))
                return
        raise Exhausted("the left eigenvector did not converge")

    def _advance(self, stage: _Stage) -> tuple[np.ndarray, Interval | None]:
        """Until the stage is full, or has cleared its gap: the modes to keep, and what is clear."""
        matrix, query, cleared = self._matrix, self._query, None
        rates, level, centre = np.zeros(0), self._level, stage.pole.imag or stage.pole.real
        while stage.advance():
            rates = np.where(stage.is_converged, stage.values.real, -np.inf)
            if rates.max() > -_UNDAMPED * matrix.scale:
                raise Exhausted("a mode is undamped")
            if (level := query.level([*self._rates, *rates])) == -np.inf:
                continue
            if not level:  # The steady state was all that was asked for.
                return rates > 0, (-np.inf, np.inf)
            if self._gaps[-1][1] == np.inf:
                height = reach(matrix, level)
                self._gaps = _without(_without(self._gaps, height, np.inf), -np.inf, -height)
            cleared = stage.cleared(level, max(map(abs, np.ravel(self._gaps)), default=0))
            own = [gap for gap in self._gaps if gap[0] <= centre <= gap[1]]
            if cleared and not _without(own, *cleared):
                break
        chosen = (rates > self._level * (1 - _TIED)) & (rates >= level * (1 + _TIED))
        if len(rates):
            known = stage.values[stage.is_converged]
            self._rings |= bool((abs(known.imag) > _RINGING * abs(known.real)).any())
            self._next_rate = -stage.values.real[~chosen].max(initial=-matrix.scale)
        return chosen, cleared

    def _stationary(self, T: ShiftInvert) -> np.ndarray:
        """The steady state up to the modes found, so the slowest of those does not hold it back."""
        x, found = self._right[0].astype(T.dtype), self._right[self._skip :]
        for _ in range(MOST_STEPS):
            y = T(x)
            y = y - (found.conj() @ y) @ found
            x, last = y / norm(y), x
            if norm(x - np.vdot(last, x) * last) < BREAKDOWN:
                break
        return x

    def _at(self, pole: complex) -> Interval | None:
        """A start vector sees a degenerate mode once, so the search goes on beside its finds."""
        T = ShiftInvert(self._matrix, pole)
        while True:
            stage = _Stage(T, self._right, seed := len(self._right))
            chosen, cleared = self._advance(stage)
            if not chosen.any():
                break
            self._keep(T, stage, chosen, seed)
            if cleared and stage.values.real[chosen].max() <= self._level * (1 - _TIED):
                break
        if self._skip and not self._query.is_gap and not len(self._steady):
            self._steady = self._stationary(T)[None]
        return cleared

    def _is_quiet(self) -> bool:
        """Whether the other modes are seen to decay faster, where that is quicker than poles."""
        matrix, level = self._matrix, self._level
        most = TYPICAL_POLES * self._pole_products
        if not products_to_exclude(matrix, self._next_rate + level) < most:
            return False
        return evolves_away(matrix, level, self._right, matrix.applications + 2 * most)

    def _cover(self) -> None:
        """Real poles are cheaper for a real L, and serve while no mode is weakly damped."""
        frequency, used, is_real = 0.0, list[float](), self._matrix.dtype is float
        while len(used) < _MOST_POLES:
            width = -self._level if self._level > -np.inf else 0
            offset = max(_FIRST_POLE * self._matrix.scale, width)
            pole = complex(max(offset, frequency)) if is_real else complex(offset, frequency)
            cleared, was_real = self._at(pole), is_real and frequency
            if cleared is None or cleared[0] == cleared[1] or (not used and cleared[0] > 0):
                if not was_real:
                    raise Exhausted("the slow modes are too close together")
                is_real = False
                continue
            is_real &= not self._rings
            used.append(frequency)
            self._gaps = _without(self._gaps, *cleared)
            if not self._gaps or (len(used) == 1 and self._is_quiet()):
                return
            frequency = _next_frequency(min(self._gaps, key=lambda gap: min(map(abs, gap))), used)
        raise Exhausted("too many modes are weakly damped")

    def __call__(self) -> Eigenpairs | None:
        self._cover()
        right = np.vstack([self._steady, self._right[self._skip :]])
        if not len(right):
            return None
        locked, left = np.split(self._left, [self._skip - len(self._steady)])
        return two_sided(self._matrix.__matmul__, np.linalg.qr(right.T)[0].T, left, locked)
