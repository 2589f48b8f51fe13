"""The slowest decaying mode of a stiff sector, from poles along the imaginary axis.

Arnoldi's method on (L − σ)⁻¹ finds the modes near σ. It also shows how far along the axis there is
no other: its last vector is p(T) v / Π h, so a mode of weight c in v has c |p(μ)| ≤ Π h. Poles are
added until the strip between the slowest mode and the axis is covered, up to Gershgorin's bound.
The cost does not grow with ‖L‖ / gap. L must have no growing mode.
"""

import math
from typing import NamedTuple

import numpy as np

from lfops.algebra.identities import keeps_hermiticity
from lfops.krylov.arnoldi import Arnoldi
from lfops.krylov.base import BREAKDOWN, noise, norm
from lfops.linear.sector_operator import SectorOperator
from lfops.spectral.exclusion import reach
from lfops.spectral.iterative import MISSED, Eigenpairs, two_sided
from lfops.spectral.shift_invert import OFFSET, ShiftInvert
from lfops.spectral.transforms import Exhausted

MOST_STEPS = 60
"""At one pole. By then the solves have cost more than the factors of another pole would."""
_CHECK = 10  # steps between two looks at the strip, each of which costs a few solves
_MOST_POLES = 40  # needed only by hundreds of weakly damped modes, which exp(τL) finds as quickly
_FIRST_POLE = 10 * OFFSET  # of ‖L‖; rounding feeds the steady state in as ε over this
_CONVERGED = 1e-11  # relative Ritz residual
_UNDAMPED = 1e-12  # of ‖L‖; a slower rate needs the searches that handle several steady states
_SAME_MODE = 1e-3  # of the rate; an eigenvalue this near a converged one counts as its copy
_ACROSS = np.linspace(0, 1, 5)  # samples across the strip; |p| dips only at Ritz values
_ALONG = 1.1  # ratio of successive samples' distances from the pole; likewise
_LONGEST_STRIDE = 10  # times the frequency reached; further, the way back is rarely covered


class _Found(NamedTuple):
    value: complex
    vector: np.ndarray


class _Stage:
    """Arnoldi's method at one pole."""

    def __init__(self, matrix: SectorOperator, pole: complex, locked: np.ndarray) -> None:
        T = ShiftInvert(matrix, pole)
        self.pole, self._dim = pole, matrix.dim
        self._arnoldi = Arnoldi(T, noise(T.dim, T.dtype), locked.astype(T.dtype), MOST_STEPS)

    def advance(self) -> bool:
        """A few more steps, unless the basis is full."""
        arnoldi = self._arnoldi
        if not sum(arnoldi.grow() for _ in range(_CHECK)):
            return False
        H = arnoldi.hessenberg
        self._mus, self._mixes = np.linalg.eig(H[:-1])
        sizes = abs(self._mus)
        residuals = abs(H[-1, -1] * self._mixes[-1])
        self.is_converged = residuals <= _CONVERGED * sizes + BREAKDOWN * sizes.max()
        self.values = self.pole + 1 / self._mus
        return True

    def found(self, k: int) -> _Found:
        x = self._mixes[:, k] @ self._arnoldi.basis
        return _Found(complex(self.values[k]), x / norm(x))

    def cleared(self, level: float, height: float) -> tuple[float, float] | None:
        """The frequencies around the pole at which no unseen mode has level ≤ Re λ ≤ 0."""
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
        if not is_clear[0]:
            return None
        above = ys[~is_clear & (ys > centre)].min(initial=np.inf)
        below = ys[~is_clear & (ys < centre)].max(initial=-np.inf)
        return ys[ys > below].min(), ys[ys < above].max()


def _without(gaps: list[tuple[float, float]], low: float, high: float) -> list[tuple[float, float]]:
    parts = (part for a, b in gaps for part in ((a, min(b, low)), (max(a, high), b)))
    return [(a, b) for a, b in parts if a < b]


def _next_frequency(gap: tuple[float, float], used: list[float]) -> float:
    """Within the gap: as far beyond its inner end, in ratio, as the last pole was before it."""
    inner, outer = sorted(map(abs, gap))
    side = math.copysign(1, sum(gap))
    last = max(y for y in (side * y for y in used) if y <= inner)
    ratio = min(inner / last, _LONGEST_STRIDE) if last else 2
    return side * min(
        inner * ratio, math.sqrt(inner * outer) if outer < inner * ratio**2 else outer
    )


def _right_mode(matrix: SectorOperator, cut: float, locked: np.ndarray) -> _Found | None:
    is_mirrored = matrix.dtype is float or (
        keeps_hermiticity(matrix.polynomial) and bool((matrix.subspace.mirrored >= 0).all())
    )
    level, best, used = cut, None, list[float]()
    gaps, frequency, height = [(0.0 if is_mirrored else -np.inf, np.inf)], 0.0, None
    while len(used) < _MOST_POLES:
        offset = max(_FIRST_POLE * matrix.scale, -level if level > -np.inf else 0)
        stage, cleared = _Stage(matrix, complex(offset, frequency), locked), None
        while stage.advance():
            rates = np.where(stage.is_converged, stage.values.real, -np.inf)
            if rates.max() > -_UNDAMPED * matrix.scale:
                raise Exhausted("a mode is undamped")
            if rates.max() > level:
                level, best = rates.max(), stage.found(int(rates.argmax()))
            if level == -np.inf:
                continue
            if height is None:
                height = reach(matrix, level)
                gaps = _without(_without(gaps, height, np.inf), -np.inf, -height)
            cleared = stage.cleared(level, height)
            own = [gap for gap in gaps if gap[0] <= frequency <= gap[1]]
            if cleared and not _without(own, *cleared):
                break
        del stage  # Frees one set of factors before the next is made.
        if cleared is None or cleared[0] == cleared[1]:
            raise Exhausted("the slow modes are too close together")
        used.append(frequency)
        if not (gaps := _without(gaps, *cleared)):
            return best
        frequency = _next_frequency(min(gaps, key=lambda gap: min(map(abs, gap))), used)
    raise Exhausted("too many modes are weakly damped")


def slowest_mode(
    matrix: SectorOperator, adjoint: SectorOperator, cut: float, locked: np.ndarray
) -> Eigenpairs | None:
    """The mode with the largest real part above the cut, beside the ``locked`` rows, if any."""
    if (right := _right_mode(matrix, cut, locked)) is None:
        return None
    value = right.value.conjugate()
    is_real = abs(value.imag) < OFFSET * matrix.scale
    pole = complex(value.real + _FIRST_POLE * matrix.scale, 0 if is_real else value.imag)
    stage = _Stage(adjoint, pole, locked)
    while stage.advance():
        if stage.is_converged[k := int(abs(stage.values - value).argmin())]:
            return two_sided(matrix.__matmul__, right.vector[None], stage.found(k).vector[None])
    raise Exhausted("the left eigenvector did not converge")
