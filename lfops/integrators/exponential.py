"""x(t) = exp(tA) x₀ by Krylov steps with error control.

SciPy's `expm_multiply` has no error estimate, and its `funm_multiply_krylov` does not report
failure or survive a breakdown.
"""

import math
from typing import Any

import numpy as np

from lfops.errors import ConvergenceError
from lfops.integrators.step import Step
from lfops.kernels.vectors import combine, overlaps, recur
from lfops.krylov.base import EPS, Apply, norm
from lfops.krylov.dense import expm

_PROBES = 24  # times in a trial step at which the defect is sampled and the step may end
_GROWTH = 300.0  # of the basis vectors' weights; their sum then loses under three digits
_SAME_STRIDE = 1e-8  # ‖H‖ δt; about √ε, so a first-order correction is exact to rounding
_SHORT_VECTOR = 4  # basis sizes; a space this small is nearly exhausted, so orthogonalise fully
_SLANT = 0.5
"""The share of a vector's square that may lie along the two before it. Up to here, steps were
measured to need no more products than with exact orthogonality."""
_MOST_TRIALS = 200  # only a guard: at a factor _PROBES each, they span over 270 decades


class ProjectedSolution:
    """t → factors · exp((t − start) H) e₁. On an even grid, one exponential serves every time."""

    def __init__(self, H: np.ndarray, start: float, factors: np.ndarray) -> None:
        self._H, self._start, self._factors = H, start, factors
        self._size = float(abs(H).sum(axis=0).max())
        self._time, self._stride = math.inf, math.inf

    def __call__(self, t: float) -> np.ndarray:
        if t < self._time:
            self._time, self._vector = self._start, np.eye(len(self._H), 1)[:, 0]
        if t > self._time:
            excess = t - self._time - self._stride
            if not float(abs(excess)) * self._size < _SAME_STRIDE:
                self._stride, excess = t - self._time, 0.0
                self._advance = expm(self._H * self._stride)
            vector = self._advance @ self._vector
            self._time, self._vector = t, vector + excess * (self._H @ vector)
        return self._factors * self._vector


class Exponential:
    """Steps of dx/dt = A x.

    With A V = V H + h v e_mᵀ, the approximation V exp(tH) e₁ satisfies the equation up to the
    defect h v [exp(tH)]_m1. Where exp(tA) does not grow, the error is at most the defect's
    integral. That holds whether or not V is orthogonal, so a long vector is made only roughly
    orthogonal to the two before it, in one pass, and a step costs little more than its products.

    ``scale`` is the order of ‖A‖, and ``size`` the number of products in a step.
    """

    def __init__(self, apply: Apply, dim: int, dtype: Any, scale: float, size: int) -> None:
        self._apply, self._scale = apply, scale
        self._size = max(1, min(size, dim))
        self._is_short = dim <= _SHORT_VECTOR * size
        self._trend: tuple[Any, Any, Any] = 0.0, 0.0, 0.0
        self._basis = np.empty((self._size + 1, dim), dtype)
        self._guess = math.inf

    def _recur(self, before: Any, last: Any, w: Any, scale: float, b: Any, a: Any) -> Any:
        self._apply(last, w)
        return recur(before, last, w, scale, b, a)

    def _orthogonal(self, j: int, H: np.ndarray, norms: np.ndarray) -> None:
        earlier, w, sizes = self._basis[: j + 1], self._basis[j + 1], norms[: j + 1]
        self._apply(earlier[j], w)
        scale = 1 / (norms[j] * self._scale)
        parts = scale * overlaps(earlier, w) / sizes**2
        combine(earlier, -parts, w, scale)
        again = overlaps(earlier, w) / sizes**2
        norms[j + 1] = combine(earlier, -again, w, 1.0)
        H[: j + 1, j] = (parts + again) * sizes * self._scale

    def _predicted(self, j: int, H: np.ndarray, norms: np.ndarray) -> None:
        """Takes out the parts that the last vector had, and measures what is left of them."""
        i = max(j - 1, 0)
        before, last, w = self._basis[i], self._basis[j], self._basis[j + 1]
        old, new = norms[[i, j]].tolist()
        # All in units of the scale, and of vectors of unit length.
        diagonal, ratio, cosine = self._trend if j else (0.0, 0.0, 0.0)
        b, a = ratio * new, diagonal
        p, q, squares = self._recur(before, last, w, 1 / (new * self._scale), b / old, a / new)
        p, q, rest = p / old * (j > 0), q / new, max(1 - abs(cosine) ** 2, EPS)
        more_b, more_a = (p - cosine * q) / rest, (q - cosine.conjugate() * p) / rest
        excess = (more_b * p.conjugate() + more_a * q.conjugate()).real
        best_b, best_a, norms[j + 1] = b + more_b, a + more_a, math.sqrt(squares)
        if excess > _SLANT * squares:
            b, a, q = best_b, best_a, 0.0
            parts = np.array([more_b / old, more_a / new][j == 0 :])
            left = combine(self._basis[i : j + 1], -parts, w, 1.0)
            norms[j + 1] = math.sqrt(squares - excess) if excess < squares / 2 else left
        self._trend = best_a, best_b / new if j else 0.0, q / float(norms[j + 1] or 1)
        H[i, j], H[j, j] = b * self._scale, a * self._scale

    def _expand(self, span: float, allowed: float) -> tuple[np.ndarray, np.ndarray]:
        """H, square with an empty last column, and the norms of the basis vectors.

        The vectors are left with norms near one, which saves a pass to normalise them.
        """
        H = np.zeros((self._size + 1,) * 2, self._basis.dtype)
        norms = np.ones(self._size + 1)
        log_bound = 0.0
        for j in range(self._size):
            (self._orthogonal if self._is_short else self._predicted)(j, H, norms)
            H[j + 1, j] = h = norms[j + 1] * self._scale
            if not math.isfinite(h):
                raise ConvergenceError("the state has grown beyond the range of floating point")
            if h <= allowed:
                break
            log_bound += math.log(h * span / (j + 1))
            if log_bound <= math.log(allowed * span):
                break
        return H[: j + 2, : j + 2], norms[: j + 2]

    def _lengths(self, H: np.ndarray, span: float, allowed: float) -> list[list[float]]:
        """Rising lengths over which the mean defect is below ``allowed``, with their errors."""
        # Trials aim too far, since any probe can end the step. Their factors are guesses, and
        # the error is checked whatever they are.
        trial = min(span, 1.5 * self._guess if self._guess < math.inf else 4 * len(H) / self._scale)
        best: list[list[float]] | None = None
        for _ in range(_MOST_TRIALS):
            with np.errstate(all="ignore"):
                propagator = expm(H * (trial / _PROBES))
                path = np.zeros((_PROBES + 1, len(H)), H.dtype)
                path[0, 0] = 1
                for k in range(_PROBES):
                    path[k + 1] = propagator @ path[k]
                times = trial * (np.arange(1, _PROBES + 1) / _PROBES)
                errors = np.cumsum(abs(np.diff(path[:, -1])))
                tame = np.maximum.accumulate(abs(path[1:]).max(axis=1)) < _GROWTH
                good = np.flatnonzero((errors <= allowed * times) & tame)
            if len(good) and (best is None or times[good[-1]] > best[-1][0]):
                best = np.column_stack([times[good], errors[good]]).tolist()
                if best[-1][0] == trial < span:
                    trial = min(span, 6 * trial)
                    continue
            if best is not None:
                break
            trial /= _PROBES
        if best is None:
            raise ConvergenceError("no Krylov step meets the tolerance; loosen tol")
        return best

    def step(self, x: np.ndarray, start: float, stop: float, rate: float) -> Step:
        """Advance towards ``stop``, with an error of at most ``rate`` for each unit of time."""
        size, span = norm(x), stop - start
        if not size or not self._scale:
            self._basis[0] = x
            return Step(stop, self._basis[:1], lambda t: np.ones(1), 0.0)
        combine(self._basis, np.zeros(0), self._basis[0], 1 / size, x)
        # A defect below the rounding error of a product cannot be told from none.
        allowed = max(rate / size, EPS * self._scale)
        H, norms = self._expand(span, allowed)
        if abs(H).max() <= allowed:
            H = np.zeros_like(H)
        *shorter, (length, error) = self._lengths(H, span, allowed)
        if length < span:
            self._guess = length
        if start + length == start:
            raise ConvergenceError(f"the step fell below the resolution of time at t = {start:g}")
        factors = size / np.where(norms > 0, norms, np.inf)
        return Step(
            stop if length == span else start + length,
            self._basis[: len(H)],
            ProjectedSolution(H, start, factors),
            min(error * size, rate * length),
            earlier=[(start + t, min(e * size, rate * t)) for t, e in shorter if start + t > start],
        )
