"""Each result names the method that was chosen for it."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lfops as lf

LASER, SMALL = lf.models.superradiant_laser(60), lf.models.superradiant_laser(3)
LARGE = lf.models.superradiant_laser(290)
DOWN, PULSED = SMALL.atoms.J("g", "e"), SMALL.L.modulated(lambda t: 1 + math.cos(t))
TRAPPED, MATRIX = lf.models.cooperative_decay(4, 0.5), np.array([[-1.0, 2], [1, -2]])


def on_threads():
    with ThreadPoolExecutor(1) as pool:
        return lf.evolve(SMALL.L, SMALL.rho0, [0, 1], executor=pool)


CASES = {
    "Krylov exponential": lambda: lf.evolve(SMALL.L, SMALL.rho0, [0, 1]),
    "Taylor series": lambda: lf.evolve(PULSED, SMALL.rho0, [0, 1]),
    "Runge-Kutta": lambda: lf.evolve(
        LARGE.L.modulated(lambda t: 1 + math.cos(t)), LARGE.rho0, [0, 0.01], window=False
    ),
    "Krylov exponential and rational Krylov": lambda: lf.evolve(LASER.L, LASER.rho0, [0, 100]),
    "Krylov exponential, on a window": lambda: lf.evolve(
        LASER.L, LASER.rho0, [0, 0.1], window=True
    ),
    "Krylov exponential, sector by sector": on_threads,
    "GMRES": lambda: lf.steady_state(SMALL.L),
    "sparse LU": lambda: lf.steady_state(SMALL.L, method="direct"),
    "GMRES on a window": lambda: lf.steady_state(LASER.L, window=True),
    "relaxation by GMRES": lambda: lf.steady_state(TRAPPED.L, TRAPPED.rho0),
    "GMRES on the map over a period": lambda: lf.steady_state(PULSED, period=2 * np.pi),
    "dense": lambda: lf.gap(MATRIX),
    "Arnoldi on the resolvent": lambda: lf.gap(LASER.L, sectors=[1]),
    "Arnoldi at poles along the axis": lambda: lf.spectrum(LASER.L, 2, sectors=[0]),
    "Arnoldi on exp(τL)": lambda: lf.spectrum(LASER.L, 2, sectors=[0], memory=1e5),
    "regression": lambda: lf.g1(SMALL.L, SMALL.rho0, [0, 1], DOWN, 1),
    "adjoint regression": lambda: lf.g1(SMALL.L, SMALL.rho0, [0, 1], DOWN, [1, 2]),
    "resolvent": lambda: lf.emission_spectrum(SMALL.L, lf.steady_state(SMALL.L), [0], DOWN),
}


@pytest.mark.parametrize("name", CASES)
def test_info_names_the_method(name):
    result = CASES[name]()
    assert result.info.method == name
    assert "Approximate" not in repr(result)
