"""Where the moment equations end up from one start: at rest, or on a cycle.

The motion is followed until Newton's method shows that it has entered the linear neighbourhood of
a stable fixed point. A cycle is a return to the same point.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lfops.algebra.sites import Emitters, ensembles
from lfops.phase_space.cumulant_state import CONSTANT
from lfops.phase_space.motion import Motion, Stride, fastest_rate
from lfops.phase_space.newton import Root, damped, newton, sizes, stability
from lfops.phase_space.system import MomentEquations
from lfops.problem.equation import MasterEquation

_ROUGH = 1e-7  # the tolerance of the motion, where it only has to find the basin
_LINEAR = 0.1  # the most that Newton's first step may miss by, in a linear neighbourhood
_SAME = 1e-6  # relative; two points that are one
_LOOK = 4  # factor in time between two looks
_FIRST_STEPS = 150  # between two looks at most; it grows by half at each such look
_MOST_STEPS = 30_000  # without rest or a cycle; some ten seconds for a small system
_FOR_EVER = 1e22  # in units of the fastest rate; beyond any ratio of rates that floats resolve
_RETURN = 1e-5  # of an orbit's size: how close it comes back, for a cycle
_LEAST_ORBIT = 1e-4  # relative; a smaller one may be the integration's own error
_CLOSURE = 10  # over N: a generous size for the relative error of a closure
_LARGE = 10**5  # emitters; with fewer, that change is quick enough to be followed to its end
_ROUNDED_RATE = 1e-13  # of the fastest; a slower growth may be rounding
_HIDDEN_DECAY = 1e-3  # in one period; a spiral that closes in more slowly can pass for a cycle


class Fate(NamedTuple):
    x: np.ndarray
    root: Root | None = None
    period: float | None = None
    doubt: str | None = None


class _Section:
    """The plane through a point, across the motion."""

    def __init__(self, system: MomentEquations, t: float, x: np.ndarray, scale: np.ndarray) -> None:
        self._t, self._x, self._scale = t, x, scale
        self._normal, self._side, self._size = system.slope(x, CONSTANT) / scale**2, 0.0, 0.0

    def _height(self, x: np.ndarray) -> float:
        return float(np.vdot(self._normal, x - self._x).real)

    def period(self, stride: Stride) -> float | None:
        """The time since the point, if this step came back to it."""
        from scipy.optimize import brentq  # At the top, it would add a tenth to `import lfops`.

        before, self._side = self._side, self._height(stride.x)
        self._size = max(self._size, abs((stride.x - self._x) / self._scale).max())
        if not (before < 0 < self._side and self._size > _LEAST_ORBIT):
            return None
        dense = stride.within()
        if not self._height(dense(stride.start)) < 0 < self._height(dense(stride.end)):
            return None
        t = brentq(lambda t: self._height(dense(t)), stride.start, stride.end)
        return (
            t - self._t
            if abs((dense(t) - self._x) / self._scale).max() < _RETURN * self._size
            else None
        )


def _looks(system: MomentEquations, x: np.ndarray, unit: float, tol: float) -> Iterator[Fate]:
    """Points on the way, with a period wherever the motion has come back."""
    due, gap, last, section, peak = 1.0, _FIRST_STEPS, 0, None, abs(x)
    for count, stride in enumerate(
        Motion(system, lambda s: CONSTANT, unit, tol).strides(x, _FOR_EVER)
    ):
        if section is not None and (period := section.period(stride)):
            yield Fate(stride.x, period=period * unit)
        peak = np.maximum(peak, abs(stride.x))
        if (is_slow := count - last >= gap) or stride.end >= due or count >= _MOST_STEPS:
            yield Fate(stride.x)
            if is_slow:
                section, gap = (
                    _Section(system, stride.end, stride.x, sizes(system, peak)),
                    gap * 3 // 2,
                )
            due, last, peak = _LOOK * stride.end, count, abs(stride.x)
        if count >= _MOST_STEPS:
            return


def is_same(system: MomentEquations, a: np.ndarray, b: np.ndarray) -> bool:
    return bool(abs((a - b) / sizes(system, a, b)).max(initial=0) < _SAME)


def _drain(system: MomentEquations, earlier: np.ndarray, x: np.ndarray) -> str | None:
    """A line of fixed points may be a flow too slow to see. Its slope then recurs, uncancelled."""
    old, new = system.slope(earlier, CONSTANT), system.slope(x, CONSTANT)
    is_net = abs(new) > _SAME * system.slopes.gross(abs(x), CONSTANT)
    if not (rates := abs(new)[is_net & (abs(new - old) < _LINEAR * abs(new))]).size:
        return None
    return (
        f"a moment still drains at the rate {rates.max():.0e}, too slowly beside the other rates "
        "to be followed, so this state may be only metastable"
    )


def _plateau(
    system: MomentEquations, earlier: np.ndarray, x: np.ndarray, root: Root
) -> Fate | None:
    """A closure keeps ⟨J²⟩ but not its spread, which goes on changing at a rate near 1/N."""
    hierarchy, is_mean = system.hierarchy, system.unknowns.is_mean
    N = min((site.N for site in spin_keepers(hierarchy.equation)), default=1)
    margin = max(_CLOSURE / N, _SAME)
    if hierarchy.order == 1 or margin > _LINEAR or not (root.is_singular and is_mean.any()):
        return None
    if any((abs(y - root.x) > margin * sizes(system, x))[is_mean].any() for y in (earlier, x)):
        return None
    values = stability(system, root.x).eigenvalues
    growth, fastest = values[0].real, -values[-1].real
    if not growth < margin * fastest:
        return None
    doubt = (
        f"L conserves the total spin, and the {system.name} drift away from this state at the rate "
        f"{growth:.0e}; that is of the order 1/N, and so probably the closure's own error"
    )
    if growth > max(1 / (_CLOSURE * N), _ROUNDED_RATE) * fastest:
        return Fate(x, root._replace(x=x, error=0.0), doubt=doubt)
    return Fate(root.x, root) if N >= _LARGE else None


def spin_keepers(equation: MasterEquation) -> list[Emitters]:
    """The ensembles that have no local term."""
    local = {letter.site for word in equation.words for letter in word if letter.is_ladder}
    return [site for site in ensembles(equation.sites) if site.key not in local and site.N > 1]


def _followed(
    system: MomentEquations, x: np.ndarray, unit: float, tol: float, is_rough: bool
) -> Fate | None:
    """None if it is rough, and the end depends on the way."""
    before, earlier, fate = None, x, Fate(x)
    for fate in _looks(system, x, unit, tol):
        if fate.period is not None:
            break
        root = newton(system, fate.x)
        if root is not None and root.first_miss < _LINEAR:
            if root.is_singular and is_rough:
                return None
            is_there = is_same(system, root.x, fate.x)
            earlier_root = root.x if before is None else before.x
            is_again = before is not None and is_same(system, earlier_root, root.x)
            if is_again and (is_there or not root.is_singular):
                is_still = not system.slope(fate.x, CONSTANT).any()
                if is_still or stability(system, root.x).is_stable:
                    doubt = _drain(system, earlier_root, root.x) if root.is_singular else None
                    return Fate(root.x, root, doubt=doubt)
            if before is not None and (plateau := _plateau(system, earlier, fate.x, root)):
                return plateau
        before, earlier = root, fate.x
    return _ahead(system, fate, unit)


def _ahead(system: MomentEquations, fate: Fate, unit: float) -> Fate:
    """A stable point that a motion which has not settled may be creeping towards."""
    # Large fluctuations can lead the implicit steps to infinity, so the means alone are tried too.
    starts = [fate.x] + [fate.x * system.unknowns.is_mean] * (fate.period is None)
    for start in starts:
        if (root := damped(system, start, unit)) is None or root.is_singular:
            continue
        values, is_stable, _ = stability(system, root.x)
        slowest = -values.real.max(initial=-np.inf)
        if is_stable and slowest * unit > _HIDDEN_DECAY * np.finfo(float).eps ** 0.75:
            if fate.period is None:
                doubt = (
                    "the motion had not yet settled, so it may not lead to this stable fixed point"
                )
                return Fate(root.x, root, doubt=doubt)
            if slowest * fate.period < _HIDDEN_DECAY:
                return Fate(root.x, root)
    return fate


def settle(system: MomentEquations, x: np.ndarray, tol: float) -> Fate:
    if not len(x):
        return Fate(x, Root(x, False, 0.0, 0.0))
    J = system.slopes.jacobian(x, CONSTANT)
    rate = fastest_rate(J, system.units) or abs(system.slope(x, CONSTANT) / sizes(system, x)).max()
    unit = 1 / (rate or 1)
    fate = _followed(system, x, unit, _ROUGH, True) if tol < _ROUGH else None
    return fate or _followed(system, x, unit, tol, False) or Fate(x)
