"""Each stepper beside the dense exponential: the answer, the error that it claims, and failure."""

import numpy as np
import pytest
from numerics import assert_close, normal, product, real_and_complex
from scipy.linalg import expm

import lfops as lf
from lfops.integrators.exponential import Exponential, ProjectedSolution
from lfops.integrators.rational import SHIFT, rational_step
from lfops.integrators.runge_kutta import RungeKutta


def contraction(dim, dtype, rates=0.3):
    """Not normal, and its exponential does not grow."""
    A = normal((dim, dim), dtype) / dim**0.5
    return A - A.conj().T - np.diag(rates * np.linspace(0, 1, dim) ** 4)


def at(step, t):
    weights = step.weights(t)
    return weights @ step.basis[: len(weights)]


def exponential(A, size=10):
    return Exponential(product(A), len(A), A.dtype, np.linalg.norm(A, 2), size).step


def runge_kutta(A, f=np.ones_like):
    return RungeKutta(f, lambda value, x, out: np.matmul(value * A, x, out), len(A), A.dtype).step


def rational(A, shift=SHIFT, size=30, residual=0.0):
    inverse = np.linalg.inv(shift * np.eye(len(A)) - A)
    return lambda *where: rational_step(lambda b: (inverse @ b, residual), shift, *where, size)


def walk(advance, A, x, start, stop, rate):
    """Each step, with its true error half-way and at its end."""
    while start < stop:
        step = advance(x, start, stop, rate)
        assert start < step.end <= stop and step.error <= rate * (step.end - start) * (1 + 1e-12)
        times = (start + step.end) / 2, step.end
        yield step, [np.linalg.norm(at(step, t) - expm(A * (t - start)) @ x) for t in times]
        x, start = at(step, step.end), step.end


@real_and_complex
@pytest.mark.parametrize("size", [1e-3, 1e3])
@pytest.mark.parametrize(
    ("stepper", "dim", "rates"),
    [(exponential, 30, 0.3), (exponential, 60, 0.3), (exponential, 60, 30), (rational, 60, 30)],
)
def test_the_error_of_a_krylov_step_is_a_bound(stepper, dim, rates, size, dtype):
    A, x = contraction(dim, dtype, rates), size * normal(dim, dtype, 1)
    steps = list(walk(stepper(A), A, x, 2.0, 7.0, 1e-5 * size))
    assert 1 < len(steps) < 40
    for step, errors in steps:
        assert max(errors) <= 1.01 * step.error + 1e-11 * size


@real_and_complex
@pytest.mark.parametrize("rate", [1e-5, 1e-9])
def test_runge_kutta_keeps_to_the_tolerance_within_its_steps(dtype, rate):
    A = contraction(20, dtype)
    steps = list(walk(runge_kutta(A), A, normal(20, dtype, 1), 2.0, 5.0, rate))
    assert len(steps) < 3 * rate ** (-1 / 7)
    assert np.sum([errors for _, errors in steps], axis=0).max() < 3 * rate


def test_runge_kutta_interpolates_under_a_drive():
    A, x, t = contraction(8, complex, 0), normal(8, complex, 1), 1.0
    advance = runge_kutta(A, np.cos)
    while t < 4:
        step = advance(x, t, 4, 1e-10)
        for s in (t + 0.3 * (step.end - t), step.end):
            assert_close(at(step, s), expm(A * (np.sin(s) - np.sin(t))) @ x, 1e-8)
        x, t = at(step, step.end), step.end


@pytest.mark.parametrize("stepper", [exponential, rational])
def test_an_invariant_space_is_crossed_in_one_step(stepper):
    rates = -np.arange(50.0)
    x = 1.0 * (rates > -3)
    step = stepper(np.diag(rates))(x, 0, 2.5, 1e-10)
    assert step.end == 2.5 and len(step.basis) <= 4
    assert_close(at(step, 2.5), np.exp(2.5 * rates) * x)


@pytest.mark.parametrize("stepper", [exponential, runge_kutta])
@pytest.mark.parametrize(("rate", "x"), [(0, [1.0, 2]), (1, [0.0, 0]), (1, [3.0, 0])])
def test_what_does_not_move_takes_one_step(stepper, rate, x):
    step = stepper(np.diag([0.0, -rate]))(np.array(x), 0, 1e9, 1e-18)
    assert (step.end, step.error) == (1e9, 0)
    assert at(step, 1e9) == pytest.approx(x)


@pytest.mark.parametrize("stepper", [exponential, runge_kutta])
def test_a_step_below_the_resolution_of_time_is_an_error(stepper):
    with pytest.raises(lf.ConvergenceError, match="resolution of time"):
        stepper(contraction(60, float))(normal(60), 1e18, 2e18, 1e-8)


def test_a_product_that_is_not_finite_is_an_error():
    stepper = Exponential(product(np.full((3, 3), np.nan)), 3, float, 1, 3)
    with pytest.raises(lf.ConvergenceError, match="floating point"):
        stepper.step(np.ones(3), 0, 1, 1e-8)


def test_a_rational_step_declines_fast_oscillations_and_poor_solves():
    A, x = contraction(40, complex), normal(40, complex, 1)
    assert rational(A)(x, 0, 1, 1e-6) is not None
    assert rational(1e3 * A, size=8)(x, 0, 1, 1e-6) is None
    assert rational(A, residual=1e-4)(x, 0, 1, 1e-6) is None


def test_a_projected_solution_takes_times_in_any_order():
    H, factors = contraction(6, complex), np.arange(1.0, 7)
    solution = ProjectedSolution(H, 1.0, factors)
    for t in (1, 1.5, 2, 2.5 + 1e-9, 2.5 + 1e-9, 3 + 1e-5, 1.2, 4):
        assert_close(solution(t), factors * expm(H * (t - 1))[:, 0])
