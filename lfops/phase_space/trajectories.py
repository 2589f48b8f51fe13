"""A batch of solutions of dx = A dt + B dW, with B Bᵀ = D."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from lfops.algebra.commuting import Function, Table, jacobian
from lfops.algebra.sites import Emitters
from lfops.integrators.panels import Panel
from lfops.phase_space.cumulant_state import CONSTANT
from lfops.phase_space.fokker_planck import FokkerPlanck
from lfops.phase_space.sampling import Sampler
from lfops.runtime.checks import ROUNDING

# The longest step, in units of the inverse of the fastest rate.
_DRIFT_STEP = 0.2  # with noise, sampling errors hide the Runge-Kutta error, of order 0.2⁴
_SMOOTH_STEP = 0.02  # without noise, nothing hides it
_NOISE_STEP = 0.02  # the bias of the noise is of first order in the step
_PROBES = 16  # trajectories at which the rates are found; each costs an eigenvalue problem
_TYPICAL = 0.8  # quantile of their rates, so that one stray trajectory cannot stall the rest
_RUN_STEPS = 50  # fewest steps in a run, since the rates at the start can be zero
_PULSE_STEPS = 16  # fewest steps in a panel on which a drive varies, to follow its shape
_SMOOTH_PULSE_STEPS = 64  # the same without noise, where the error of the steps is the only one
_RUNAWAY = 30.0  # no entry of a density matrix exceeds 1; this far out, a trajectory nears a pole
_DIVERGED = 1e30  # size of a variable; beyond it, the next step's products could overflow
_NO_NOISE = 1e-100  # size of D; keeps D = 0 from being divided by its size
_SINGULAR = 1e-14  # eigenvalue of D D† for D of size 1; S is inverted, and less is rounding


class Trail(NamedTuple):
    """The signs of trouble, at the start and after each step."""

    times: np.ndarray
    extremes: np.ndarray
    """The largest squared deviation of each observable, and of each variable, from its mean."""
    squares: np.ndarray
    """The sums of those squared deviations."""
    runaway: np.ndarray
    """Whether a trajectory is running away."""


class Batch(NamedTuple):
    """Along the first axis of the means and covariances runs the output time."""

    means: np.ndarray
    covariances: np.ndarray
    """Σ (v − mean)(v − mean)†, over the real and imaginary parts v of the observables."""
    trail: Trail
    final: np.ndarray


def _is_bounded(x: np.ndarray) -> bool:
    return bool(abs(x).max(initial=0) < _DIVERGED)


def _unless_diverged(x: np.ndarray) -> np.ndarray:
    return x if _is_bounded(x) else x * np.nan


def _noise(D: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A vector z for each matrix, with ⟨z zᵀ⟩ = D.

    (S ξ + D S⁻ᵀ ξ*)/√2 has this property for any S. With S⁴ = D D† it is the smallest such noise,
    which strays least from the physical states, and is real where D allows that.
    """
    import opt_einsum

    size = abs(D).max(axis=(1, 2), keepdims=True).clip(_NO_NOISE)
    D = D / size
    values, U = np.linalg.eigh(D @ D.conj().swapaxes(1, 2))
    roots = values.clip(_SINGULAR) ** 0.25
    xi = rng.standard_normal((len(D), 2 * D.shape[1])).view(complex) / 2
    first = opt_einsum.contract("nij,nj->ni", U, roots * xi)
    second = opt_einsum.contract("nij,njk,nk->ni", D, U.conj(), xi.conj() / roots)
    return (first + second) * np.sqrt(size[:, 0])


class Integrator:
    """Strang splitting: half a Runge-Kutta step of the drift on each side of a noise step.

    The steps ignore the outputs. One that falls inside a step is reached by a shorter step from the
    same start, which the trajectories do not continue from. The equation is that of a frame in
    which each variable turns at its ``rates``.
    """

    def __init__(
        self,
        fokker_planck: FokkerPlanck,
        rates: np.ndarray,
        observables: list[Function],
        times: np.ndarray,
        panels: list[Panel],
        max_step: float | None,
    ) -> None:
        self._equation = fokker_planck._equation
        self._rates = rates
        self._times = times
        self._panels = panels
        self._max_step = min(max_step or np.inf, (times[-1] - times[0]) / _RUN_STEPS)
        keys = fokker_planck._variables.keys
        count = len(self._equation.channels)
        self._is_entry = np.array([isinstance(site, Emitters) for site, _ in keys], bool)
        # In these units an ensemble's dipole and a mode's amplitude have the same vacuum noise.
        self._units = np.array([getattr(site, "N", 1) ** 0.5 for site, _ in keys])
        self._noisy = sorted({i for (i, _), f in fokker_planck._diffusion.items() if f})
        pairs = list(itertools.product(self._noisy, self._noisy))
        diffusion = [fokker_planck._diffusion[pair] for pair in pairs]
        self._pair_units = np.array([self._units[i] * self._units[j] for i, j in pairs])
        self._drift = Table(fokker_planck._drift, count)
        self._diffusion = Table(diffusion, count)
        self._slopes = [
            Table(jacobian(f, len(keys)), count) for f in (fokker_planck._drift, diffusion)
        ]
        self._observables = Table(observables, 1)

    def _drives(self, panel: Panel, times: np.ndarray | list[float]) -> np.ndarray:
        if panel.constant is not None:
            return np.tile(panel.constant, (len(times), 1))
        return self._equation.drives([panel.inside(t) for t in times])

    def _longest(self, x: np.ndarray, drives: np.ndarray) -> float:
        """From how fast the drift and the diffusion change, around a few of the trajectories."""
        probes, size = x[:, :_PROBES], len(x)
        J = self._slopes[0](probes, drives).T.reshape(probes.shape[1], size, size)
        rate = np.quantile(abs(np.linalg.eigvals(J)).max(axis=1, initial=0), _TYPICAL)
        rate /= _DRIFT_STEP if self._noisy else _SMOOTH_STEP
        if self._noisy:
            slopes = self._slopes[1](probes, drives).T.reshape(probes.shape[1], -1, size)
            slopes = abs(slopes) * self._pair_units[:, None] / self._units
            rate = max(rate, np.quantile(slopes.max(axis=(1, 2)), _TYPICAL) / _NOISE_STEP)
        return min(self._max_step, 1 / rate) if rate else self._max_step

    def _drifted(self, x: np.ndarray, h: float, drives: np.ndarray) -> np.ndarray:
        k1 = self._drift(x, drives[0])
        k2 = self._drift(x + h / 2 * k1, drives[1])
        k3 = self._drift(x + h / 2 * k2, drives[1])
        return x + h / 6 * (k1 + 2 * (k2 + k3) + self._drift(x + h * k3, drives[2]))

    def _step_end(self, x: np.ndarray, t: float, panel: Panel) -> float:
        stop, h = min(self._times[-1], panel.end), np.inf
        if panel.constant is None:
            h = panel.length / (_PULSE_STEPS if self._noisy else _SMOOTH_PULSE_STEPS)
        for drives in self._drives(panel, [t, t + h] if h < np.inf else [t]):
            h = min(h, self._longest(x, drives))
        count = np.ceil((stop - t) / h)
        return stop if count == 1 else t + (stop - t) / count

    def _kick(self, x: np.ndarray, drives: np.ndarray, rng: np.random.Generator) -> Any:
        """The noise of a unit of time, for the variables that have any."""
        if not self._noisy or not np.isfinite(x).all():
            return 0.0
        D = self._diffusion(x, drives).T * self._pair_units
        kick = _noise(D.reshape(-1, len(self._noisy), len(self._noisy)), rng)
        return (kick / self._units[self._noisy]).T

    def _step(
        self, x: np.ndarray, t: float, end: float, panel: Panel, noise: Any
    ) -> tuple[np.ndarray, Any]:
        """x at the end, and the kick used. ``noise`` is a kick, or a generator to draw it from."""
        h = end - t
        drives = self._drives(panel, t + h * np.arange(5) / 4)
        x = self._drifted(x, h / 2, drives[:3])
        kick = self._kick(x, drives[2], noise) if isinstance(noise, np.random.Generator) else noise
        x[self._noisy] += h**0.5 * kick
        return self._drifted(x, h / 2, drives[2:]), kick

    def _turned(self, x: np.ndarray, t: float) -> np.ndarray:
        """In the user's frame."""
        if not self._rates.any():
            return x
        return x * np.exp(-1j * self._rates * (t - self._times[0]))[:, None]

    def _moments(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = self._observables(_unless_diverged(x), CONSTANT)
        parts = np.vstack([values.real, values.imag])
        means = parts.mean(axis=1)
        deviations = parts - means[:, None]
        return means, deviations @ deviations.T

    def _signs(self, x: np.ndarray, t: float) -> tuple[Any, ...]:
        """One row of the `Trail`."""
        both = np.vstack([self._observables(self._turned(x, t), CONSTANT), x])
        squares = abs(both - both.mean(axis=1, keepdims=True)) ** 2
        squares *= squares > abs(ROUNDING * both) ** 2
        is_tame = abs(x[self._is_entry]).max(initial=0) < _RUNAWAY and _is_bounded(x)
        return t, squares.max(axis=1), squares.sum(axis=1), not is_tame

    def __call__(self, sampler: Sampler, count: int, seed: np.random.SeedSequence) -> Batch:
        rng = np.random.default_rng(seed)
        x, t = sampler(count, rng), self._times[0]
        with np.errstate(all="ignore"):
            outputs, signs = [], [self._signs(x, t)]
            for due in self._times:
                while t < due and _is_bounded(x):
                    before = x
                    start = t
                    panel = next(p for p in self._panels if p.end > t)
                    t = self._step_end(x, start, panel)
                    x, kick = self._step(x, start, t, panel, rng)
                    signs.append(self._signs(x, t))
                at = self._step(before, start, due, panel, kick)[0] if due < t else x
                outputs.append(self._moments(self._turned(at, due)))
            means, covariances = map(np.array, zip(*outputs, strict=True))
            trail = Trail(*map(np.array, zip(*signs, strict=True)))
            return Batch(means, covariances, trail, _unless_diverged(self._turned(x, t)))
