"""The steady state of a large rate equation, on a window around its attractors."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.assembly.terms import weighted_paths
from lfops.basis.subspace import Subspace
from lfops.basis.window import Marginals, Window, block_forms
from lfops.krylov.base import TINY
from lfops.lattice.moves import Path, Vector, net_shift, walk
from lfops.lattice.polytope import Polytope
from lfops.linear.resolvent import BYTES_PER_POINT
from lfops.stationary.null_space import NullVector

_WALKERS = 1000  # a basin with under a thousandth of the points is left to the search for traps
_FIRST_STRIDE = 1 / 25  # of the width; with the shrinking, a walker can cross it four times
_SHRINK = 0.99  # of the stride, at each move
_KICK = 0.2  # of the stride: enough to leave an edge, and too little to leave a basin
_RETRIES = 3  # of a move that leaves the polytope, each a quarter as long
_TAIL = 0.01  # of tol, for the weight beyond a face
_LEAST_MARGIN = 4  # blocks, for a distribution too narrow to be Gaussian
_BAND = 16  # the weight near a face is that in this part of the margin, and two blocks more
_HEAVY = 0.05  # a weight near a face that is no tail any more
_CLOSED = 1e-7  # of the usual rate; local rates are about 1/N of collective ones, and stay above
Jumps = list[tuple[Path, float, Vector]]
"""Each with its rate and its shift."""


def is_rate_equation(subspace: Subspace) -> bool:
    """Whether there are several unknowns, and each is a probability."""
    if not subspace.polytope.rank:
        return False
    joint = subspace.joint
    is_diagonal = not (joint.off_diagonality @ subspace.polytope.basis.T).any()
    return joint.basis == "schur" and is_diagonal and not len(joint.inner_directions)


def _rates(jumps: Jumps, points: np.ndarray) -> dict[Vector, np.ndarray]:
    """The rate of each shift at each point."""
    rates: dict[Vector, Any] = defaultdict(float)
    for path, rate, shift in jumps:
        owner, _, amplitude = walk(path, points)
        rates[shift] += rate * np.bincount(owner, amplitude, len(points))
    return rates


def _traps(jumps: Jumps, polytope: Polytope) -> Iterator[Polytope]:
    """The faces, edges and corners that nothing leaves, or hardly: a dark or absorbing state.

    Their basins can be a few points wide, so that no walker from the bulk would find them.
    """
    usual = np.median(sum(_rates(jumps, polytope.sample()).values()))
    varies = np.flatnonzero((polytope.forms @ polytope.basis.T).any(axis=1))
    seen = set()
    for count in range(1, polytope.rank + 1):
        for chosen in map(list, itertools.combinations(varies, count)):
            # A corner of the polytope may lie between lattice points, as j = 0 does for odd N.
            for inset in np.vstack([np.zeros(count, int), np.eye(count, dtype=int)]):
                face = polytope.sliced(polytope.forms[chosen], inset - polytope.offsets[chosen])
                if face is None or (key := face.origin.tobytes() + face.basis.tobytes()) in seen:
                    continue
                seen.add(key)
                if not len(points := face.sample()):
                    continue
                rates = _rates(jumps, points[:: 1 + len(points) // _WALKERS])
                leaving = (r for s, r in rates.items() if (polytope.forms[chosen] @ s).any())
                if np.max(sum(leaving, np.zeros(1))) <= _CLOSED * usual:
                    yield face


def _attractors(polynomial: Polynomial, subspace: Subspace) -> np.ndarray:
    """Points at which the weight can gather."""
    paths = weighted_paths(polynomial, subspace.joint, False)
    jumps = [(path, c.real, net_shift(path, subspace.joint.size)) for _, path, c in paths]
    jumps = [jump for jump in jumps if any(jump[2])]
    points = subspace.polytope.sample()
    exits = sum(_rates(jumps, points).values(), np.zeros(len(points)))
    parts = [subspace.polytope, *_traps(jumps, subspace.polytope)]
    stuck = points[exits <= _CLOSED * np.median(exits)]
    return np.vstack([stuck, *(_drifted(jumps, part) for part in parts)])


def _drifted(jumps: Jumps, polytope: Polytope) -> np.ndarray:
    """Where points spread over a polytope end up when they follow the mean drift within it."""
    if not polytope.rank:
        return polytope.sample()
    moves = {s: polytope.coordinates(polytope.origin + np.array([s])) for *_, s in jumps}
    steps = {shift: z for shift, (z, is_within) in moves.items() if is_within[0]}
    jumps = [jump for jump in jumps if jump[2] in steps]
    points, rng = polytope.sample(), np.random.default_rng(0)
    points = points[rng.permutation(len(points))[:_WALKERS]]
    z = polytope.coordinates(points)[0].astype(float)
    stride = np.ptp(z, axis=0).max() * _FIRST_STRIDE
    while stride > 0.5:
        drift = np.zeros_like(z)
        for shift, rate in _rates(jumps, points).items():
            drift += rate[:, None] * steps[shift]
        move = stride * drift / abs(drift).max(axis=1, keepdims=True).clip(TINY)
        # Small kicks stand in for the fluctuations that carry a state off an unstable edge.
        move += _KICK * stride * rng.standard_normal(z.shape)
        for _ in range(_RETRIES):
            trial = polytope.point(np.rint(z + move).astype(np.int64))
            inside = (trial @ polytope.forms.T + polytope.offsets >= 0).all(axis=1)
            z[inside], points[inside] = (z + move)[inside], trial[inside]
            move = np.where(inside[:, None], 0, move / 4)
        stride *= _SHRINK
    return points


def on_a_window(
    polynomial: Polynomial,
    whole: Subspace,
    tol: float,
    solve: Callable[[Subspace, np.ndarray | None], NullVector | None],
) -> tuple[Subspace, NullVector | None]:
    """Widen a window until the weight that it cuts off or misplaces is within tol.

    The window spans all attractors, so that the weight of each is found by the solve itself.
    """
    forms = block_forms(whole)
    values = _attractors(polynomial, whole) @ forms.T
    extents = np.ptp(whole.polytope.sample() @ forms.T, axis=0)
    # Fluctuations go as the root of the extent; this guess at their tails is corrected below.
    margins = np.tile(_LEAST_MARGIN + np.sqrt(-extents * np.log(_TAIL * tol)), (2, 1))
    guess, subspace = None, whole
    while True:
        reach = margins.astype(np.int64)
        window = Window(whole, forms, values.min(axis=0) - reach[0], values.max(axis=0) + reach[1])
        window.subspace.require(BYTES_PER_POINT, "The steady state's window")
        start = None if guess is None else subspace.transfer(guess, window.subspace)
        subspace, found = window.subspace, solve(window.subspace, start)
        if found is None:
            return whole, None
        bands = 2 + (margins / _BAND).astype(int)
        weights = Marginals(subspace, forms).of(found.x)
        near = [
            (abs(w[:a]).sum(), abs(w[-b:]).sum()) for w, a, b in zip(weights, *bands, strict=True)
        ]
        edges = np.array(near).T * window.open_faces
        if edges.any():
            edges *= 1 + found.facts.get("discarded_weight", 0) / edges.sum()
        if edges.sum() <= tol / 2 or not np.isfinite(found.error):
            facts = found.facts | {"discarded_weight": float(edges.sum())}
            return subspace, NullVector(found.x, found.error + edges.sum(), facts)
        # For Gaussian tails, the distance needed goes as the root of the logarithm.
        shortfall = np.sqrt(np.log(_TAIL * tol) / np.log(edges.clip(TINY, _HEAVY)))
        guess, margins = found.x, margins * np.where(edges > tol / (4 * edges.size), shortfall, 1)
