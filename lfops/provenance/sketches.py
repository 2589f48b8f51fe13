"""A few numbers that stand for a function of time, or for a long vector."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from lfops.basis.subspace import Subspace
from lfops.integrators.survey import Values
from lfops.krylov.base import EPS

_ORDER = 24
"""Legendre terms on a panel: more than the integrator's own fit needs."""
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))
_FINE_NODES, _FINE_WEIGHTS = legendre.leggauss(2 * _ORDER)
_FINE = _FINE_WEIGHTS[:, None] * legendre.legvander(_FINE_NODES, _ORDER - 1)
_FREQUENCIES = np.append(0, 2.4 * 4.3 ** np.arange(27))
"""In units of 1/span, up to what a float resolves. Any shift of a pulse turns some phase.

The first and the ratio are arbitrary, but saved checkpoints depend on them.
"""
_BATCH = 4096
"""Panels taken at once, which keeps the temporaries to a few megabytes."""
_JUMP_ULPS = 64
"""How many roundings of t a survey may misplace a jump by."""
_SCAN_NOISE = 1e-8
"""A smaller share of a coefficient's peak is no pulse."""
_SCAN_AREA = 1e-2
"""A scan that gets an area wrong by a larger share has too few samples on some pulse."""
_PRIME = 2**31 - 1
"""The square of a remainder still fits in 64 bits."""
_PROJECTIONS = 4
"""Enough that they are never all small by chance."""
_LEAST_ENTRY = 1e-100
"""Smaller entries count as zero, because they may be products that have underflowed."""
_LEAST_TIME = 1e-3  # of the span; a jump nearer to t = 0 is taken to be as blurred as one here
_TAIL = 4  # last terms of a series, which stand for those left out; two of each parity
_MULTIPLIER = 48271  # Park and Miller's generator for this prime; saved checkpoints depend on it


class FourierIntegrals(NamedTuple):
    """Each has a row for each coefficient f."""

    values: np.ndarray
    """∫ f(t) exp(iωt) dt for each frequency."""
    size: np.ndarray
    """∫ |f(t)| dt."""
    error: np.ndarray
    """How far the values can move if the interval is cut into other panels."""


def _sampled(values: Values, edges: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Batches of panels: their ends, their nodes, and the coefficients there."""
    for k in range(0, len(edges), _BATCH):
        a, b = edges[k : k + _BATCH].T[:, :, None]
        times = np.clip((a + b) / 2 + (b - a) / 2 * _NODES, a, b)
        yield a, b, times, values(times.ravel()).reshape(*times.shape, -1)


def _waves(kappa: np.ndarray) -> np.ndarray:
    """∫ P_n(x) exp(iκx) dx over [-1, 1]. Bessel functions are slow where quadrature is exact."""
    n, is_fast = np.arange(_ORDER), kappa > _ORDER
    found = np.empty((len(kappa), _ORDER), complex)
    found[is_fast] = 2 * 1j**n * spherical_jn(n, kappa[is_fast, None])
    found[~is_fast] = np.exp(1j * kappa[~is_fast, None] * _FINE_NODES) @ _FINE
    return found


def fourier_integrals(values: Values, edges: np.ndarray) -> FourierIntegrals:
    """``edges`` has the start and end of panels on which every coefficient is smooth.

    A polynomial times a wave is integrated exactly, so no frequency is too high for a panel.
    """
    start, span = edges[0, 0], edges[-1, 1] - edges[0, 0]
    parts = []
    for a, b, _, samples in _sampled(values, edges):
        half, series = (b - a) / 2, _TO_SERIES @ samples
        sums = [
            np.einsum("pn,pnc->c", half * np.exp(1j * w * middle) * _waves(w * width), series)
            for middle, width in [((a - start + half) / span, half[:, 0] / span)]
            for w in _FREQUENCIES
        ]
        blur = _JUMP_ULPS * EPS * np.maximum(np.maximum(abs(a), abs(b)), _LEAST_TIME * span)
        error = np.minimum(blur, 4 * half) * abs(samples).max(axis=1)
        error += 2 * half * abs(series[:, -_TAIL:]).sum(axis=1)
        parts.append((np.transpose(sums), half[:, 0] @ (_WEIGHTS @ abs(samples)), error.sum(0)))
    return FourierIntegrals(*(np.sum(part, axis=0) for part in zip(*parts, strict=True)))


def is_resolved(values: Values, edges: np.ndarray, times: np.ndarray, scan: np.ndarray) -> bool:
    """Whether an even scan shows all that the coefficients do on the panels."""
    padded, area = np.pad(scan, ((2, 2), (0, 0)), "edge"), 0.0
    steps, floor = abs(np.diff(padded, axis=0)), _SCAN_NOISE * abs(scan).max(axis=0)
    for a, b, nodes, samples in _sampled(values, edges):
        k = times.searchsorted(nodes)
        if (abs(samples - padded[k + 1]) > steps[k] + steps[k + 1] + steps[k + 2] + floor).any():
            return False
        area += (b - a)[:, 0] / 2 @ (_WEIGHTS @ abs(samples))
    seen = abs(scan).mean(axis=0) * (edges[-1, 1] - edges[0, 0])
    return bool((abs(seen - area) <= _SCAN_AREA * area).all())


def projections(subspace: Subspace, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sums of the entries, and of their logarithms, with weights of order 1 for each point.

    A change in x moves the first by about its 2-norm. The second sees the smallest entries too.
    """
    seeds = range(1, subspace.joint.size * _PROJECTIONS + 1)
    mixer = np.array([pow(_MULTIPLIER, k * k, _PRIME) for k in seeds]).reshape(-1, _PROJECTIONS)
    linear: Any = np.zeros(_PROJECTIONS, complex)
    logarithmic: Any = np.zeros(_PROJECTIONS)
    for indices, points in subspace.batches(where=x):
        mixed = ((points.astype(np.int64) + 1) @ mixer) % _PRIME
        weights = 1 + (mixed * mixed % _PRIME * mixed % _PRIME) / _PRIME
        weights = np.where(mixed % 2, weights, -weights)
        linear += x[indices] @ weights
        logarithmic += np.log(np.maximum(abs(x[indices]) / _LEAST_ENTRY, 1)) @ weights
    return linear, logarithmic
