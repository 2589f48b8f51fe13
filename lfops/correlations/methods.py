"""Which method computes a correlation: an absolute tolerance first, and finer ones where needed."""

from typing import NamedTuple

import numpy as np

from lfops.correlations.regression import Estimate, Regression
from lfops.evolution.flow import TIGHTEST
from lfops.problem.report import USEFUL

PESSIMISM = 1e4  # of the error bounds, which take the largest entry of each operator for all
_DEPTHS = (1e-30, 1e-60, 1e-200)
"""The smallest entries that are followed in turn, beside the largest. Each decade costs steps."""
_GAIN = 10  # in accuracy; if one depth brings less, the error has another cause


class Correlation(NamedTuple):
    values: np.ndarray
    errors: np.ndarray
    """Relative to the scale of the values."""
    brightest: float
    """The largest intensity."""


def _normalised(found: Estimate, light: Estimate, order: int) -> Correlation:
    """The values as g¹ or g², or as they are at order 0."""
    if not order:
        return Correlation(found.values, found.errors / (abs(found.values).max() or _DEPTHS[-1]), 0)
    product = light.values[:, :1] * light.values[:, 1:]
    with np.errstate(all="ignore"):
        scale = np.where(product > 0, product, np.nan) ** (order / 2)
        shares = np.where(light.errors > 0, light.errors / abs(light.values), 0)
        errors = found.errors / np.maximum(scale, abs(found.values)) + shares[:, :1] + shares[:, 1:]
        values = found.values / scale
    is_dark = (light.values == 0) & (light.errors <= _DEPTHS[-1])
    errors = np.where(is_dark[:, :1] | is_dark[:, 1:], 0, np.nan_to_num(errors, nan=np.inf))
    return Correlation(values, errors, float(abs(light.values).max()))


def solve(
    run: Regression, times: np.ndarray, taus: np.ndarray, order: int, tol: float
) -> Correlation:
    """The rows t whose values are too small for the tolerance are done again."""
    found, light = run(times, taus, tol)
    result, target = _normalised(found, light, order), min(PESSIMISM * tol, USEFUL)
    is_near = tol > TIGHTEST and result.errors.max() * TIGHTEST < target * tol
    for depth in [None, *_DEPTHS] if is_near else _DEPTHS:
        if not (again := result.errors.max(axis=1) > target).any():
            break
        for old, new in zip((found, light), run(times[again], taus, TIGHTEST, depth), strict=True):
            old.values[again], old.errors[again] = new
        before, result = result.errors, _normalised(found, light, order)
        # Two photons go as the square of the light, which must stay far above the depth.
        is_deep = order and (abs(light.values) < (depth or 0) ** 0.25).any()
        if depth is not None and not is_deep and not (result.errors < before / _GAIN).any():
            break
    return result
