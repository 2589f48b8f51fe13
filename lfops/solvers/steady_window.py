"""The steady state of a large rate equation, on a window around its attractors."""

from collections.abc import Callable

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.linear.resolvent import BYTES_PER_POINT
from lfops.solvers.null_space import Found
from lfops.spaces.coefficients import weighted_paths
from lfops.spaces.moves import net_shift, walk
from lfops.spaces.region import Region
from lfops.spaces.window import Marginals, Window, block_forms

_WALKERS = 1000
_SHRINK = 0.99


def is_rate_equation(region: Region) -> bool:
    """Whether every unknown is a probability."""
    frame = region.frame
    is_diagonal = not (frame.off_diagonality @ region.polytope.basis.T).any()
    return frame.basis == "schur" and is_diagonal and not len(frame.inner_directions)


def _attractors(polynomial: Polynomial, region: Region) -> np.ndarray:
    """Where points spread over the whole region end up when they follow the mean drift."""
    polytope = region.polytope
    paths = [
        (path, c.real, net_shift(path, region.frame.size))
        for _, path, c in weighted_paths(polynomial, region.frame, False)
    ]
    jumps = [
        (path, rate, polytope.coordinates(polytope.origin + np.array([shift]))[0])
        for path, rate, shift in paths
        if any(shift)
    ]
    points, rng = polytope.sample(), np.random.default_rng(0)
    points = points[rng.permutation(len(points))[:_WALKERS]]
    z = polytope.coordinates(points)[0].astype(float)
    stride = np.ptp(z, axis=0).max() / 25
    while stride > 0.5:
        drift = np.zeros_like(z)
        for path, rate, step in jumps:
            owner, _, amplitude = walk(path, points)
            drift += rate * np.bincount(owner, amplitude, len(z))[:, None] * step
        move = stride * drift / abs(drift).max(axis=1, keepdims=True).clip(1e-300)
        # Small kicks stand in for the fluctuations that carry a state off an unstable edge.
        move += 0.2 * stride * rng.standard_normal(z.shape)
        for _ in range(3):
            trial = polytope.point(np.rint(z + move).astype(np.int64))
            inside = (trial @ polytope.forms.T + polytope.offsets >= 0).all(axis=1)
            z[inside], points[inside] = (z + move)[inside], trial[inside]
            move = np.where(inside[:, None], 0, move / 4)
        stride *= _SHRINK
    return points


def on_a_window(
    polynomial: Polynomial,
    whole: Region,
    tol: float,
    solve: Callable[[Region, np.ndarray | None], Found | None],
) -> tuple[Region, Found | None]:
    """Widen a window until the weight that it cuts off or misplaces is within tol.

    The window spans all attractors, so that the weight of each is found by the solve itself.
    """
    forms = block_forms(whole)
    values = _attractors(polynomial, whole) @ forms.T
    extents = np.ptp(whole.polytope.sample() @ forms.T, axis=0)
    # Fluctuations go as the root of the extent; this guess at their tails is corrected below.
    margins = np.tile(4 + np.sqrt(extents * np.log(100 / tol)), (2, 1))
    guess, region = None, whole
    while True:
        reach = margins.astype(np.int64)
        window = Window(whole, forms, values.min(axis=0) - reach[0], values.max(axis=0) + reach[1])
        window.region.require(BYTES_PER_POINT, "The steady state's window")
        start = None if guess is None else region.transfer(guess, window.region)
        region, found = window.region, solve(window.region, start)
        if found is None:
            return whole, None
        bands = 2 + (margins / 16).astype(int)
        weights = Marginals(region, forms).of(found.x)
        near = [
            (abs(w[:a]).sum(), abs(w[-b:]).sum()) for w, a, b in zip(weights, *bands, strict=True)
        ]
        edges = np.array(near).T * window.open_faces
        if edges.any():
            edges *= 1 + found.facts.get("discarded_weight", 0) / edges.sum()
        if edges.sum() <= tol / 2 or not np.isfinite(found.error):
            facts = found.facts | {"discarded_weight": float(edges.sum())}
            return region, Found(found.x, found.error + edges.sum(), facts)
        # For Gaussian tails, the distance needed goes as the root of the logarithm.
        shortfall = np.sqrt(np.log(tol / 100) / np.log(edges.clip(1e-300, 0.05)))
        guess, margins = found.x, margins * np.where(edges > tol / (4 * edges.size), shortfall, 1)
