"""Polynomials whose terms cancel are right, or warn."""

import functools
import operator

import numpy as np
import pytest

import lfops as lf


def spins(N):
    atoms = lf.Ensemble(N, "ge")
    return atoms, atoms.J("g", "e"), atoms.J("e", "e")


def projector(n, N, value):
    others = [(n - m) / (value - m) for m in range(N + 1) if m != value]
    return functools.reduce(operator.matmul, others)


@pytest.mark.parametrize("use", ["expect", "product", "observable", "jump", "heisenberg", "matrix"])
def test_a_polynomial_that_cancels_warns(use):
    def value(N):
        atoms, down, n = spins(N)
        P, rho = projector(n, N, N // 2), atoms.product_state(np.diag([0.5, 0.5]))
        still = lf.liouvillian(n)
        if use == "expect":
            return lf.expect(P, rho)
        if use == "product":
            return (lf.left(P) @ rho).trace()
        if use == "observable":
            return lf.evolve(still, rho, [0, 1], [P]).expect[0][-1]
        if use == "heisenberg":
            return lf.expect(lf.heisenberg(still, P, [0])[-1], rho).real
        if use == "jump":
            jump = lf.dissipator(down @ P).restrict(rho)
            return -lf.expect(n, jump @ rho) / (N / 2)
        A = lf.left(P).restrict(rho)
        return A.space.state(A @ A.space.vector(rho)).trace()

    assert value(4) == pytest.approx(6 / 16, abs=1e-10)
    with pytest.warns(lf.AccuracyWarning, match="cancel"):
        value(14 if use == "jump" else 30)


def test_a_central_moment_of_high_order():
    atoms, _, n = spins(1000)
    rho, z = atoms.product_state([0.5**0.5] * 2), n - 500
    assert lf.expect(z**4, rho) == pytest.approx(3 * 250**2 - 125, rel=1e-9)
    assert abs(lf.expect(z**3, rho)) < 1e-5
    with pytest.warns(lf.AccuracyWarning, match="cancel"):
        lf.expect(z**10, rho)


@pytest.mark.parametrize("solver", [lf.evolve, lf.phase_space.mean_field, lf.phase_space.cumulants])
def test_cancellation_at_one_time_in_a_run_warns(solver):
    atoms, _, n = spins(1000)
    problem = lf.dissipator(atoms.local("g", "e")), atoms.product_state("e"), [0, np.log(2), 40]
    assert solver(*problem, [(n - 500) ** 4]).expect[0][1] == pytest.approx(187375, rel=1e-5)
    with pytest.warns(lf.AccuracyWarning, match="cancel"):
        solver(*problem, [(n - 500) ** 8])
