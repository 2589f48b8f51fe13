"""The Runge-Kutta coefficients against the order conditions, and the stepper at extreme rates."""

from functools import cache

import numpy as np
import pytest

from lfops.integrators.dormand_prince import ERRORS, INCREMENTS, NODES, dense
from lfops.integrators.runge_kutta import RungeKutta


@cache
def trees(order):
    """Rooted trees with that many nodes, each as the sorted tuple of its branches."""
    if order == 1:
        return {()}
    return {
        tuple(sorted((branch, *rest)))
        for size in range(1, order)
        for branch in trees(size)
        for rest in trees(order - size)
    }


def condition(tree):
    """The number of nodes, the density, and the elementary weight at each stage."""
    order, density, weights = 1, 1, np.ones(len(NODES))
    for size, inner, values in map(condition, tree):
        order, density, weights = order + size, density * inner, weights * (INCREMENTS @ values)
    return order, order * density, weights


def order_of(weights, s=1.0):
    for order in range(1, 10):
        for _, density, values in map(condition, trees(order)):
            if abs(weights @ values - s**order / density) > 2e-13:
                return order - 1


def test_the_coefficients_meet_the_order_conditions():
    assert [len(trees(order)) for order in range(1, 9)] == [1, 1, 2, 4, 9, 20, 48, 115]
    assert not np.triu(INCREMENTS).any()
    assert INCREMENTS.sum(axis=1) == pytest.approx(NODES, rel=0, abs=1e-14)
    assert order_of(INCREMENTS[12]) == 8
    assert [order_of(INCREMENTS[12] - error) for error in ERRORS] == [5, 3]
    assert [order_of(dense(s), s) for s in (0.2, 0.5, 0.9)] == [7, 7, 7]


@pytest.mark.parametrize("unit", [1.0, 1e-200])
def test_the_error_is_controlled_in_any_unit_of_time(unit):
    def apply(rate, x, out):
        out[:] = rate * x

    stepper = RungeKutta(lambda t: 30j * (t / unit) ** 2 / unit, apply, 1, complex)
    x, t = np.ones(1, complex), 0.0
    while t < unit:
        step = stepper.step(x, t, unit, 1e-10 / unit)
        weights, t = step.weights(step.end), step.end
        x = weights @ step.basis[: len(weights)]
    assert x[0] == pytest.approx(np.exp(10j), abs=1e-9)
