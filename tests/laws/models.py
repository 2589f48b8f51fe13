"""The seeded models. Each is written once, and read both by lfops and by the full Hilbert space.

A model's ``physics`` gets an algebra with ``J(p, q, ensemble)`` and the mode's ``a``. Its numbers
are multiples of 1/64, so that adding an optical frequency to them rounds nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from brute import unit

LABELS = ("g", "e", "r")
G, E, R = range(3)


@dataclass
class Physics:
    """L = −i[H, ·] + rate (D[A] + D[B]) + the local jumps + the ``gains``."""

    H: object
    A: object
    B: object
    rate: float
    X: object  # a Hermitian observable, which commutes with the charge
    local: list  # (ensemble, matrix, rate)
    gains: tuple = ()  # (jump, rate)
    charge: object = None  # A and B lower it by one


@dataclass(frozen=True)
class Model:
    name: str
    physics: Callable
    sizes: tuple
    M: int = 2
    cutoff: int = 0
    has_charge: bool = False
    photons: float = 0.02  # for the mode's named states
    seed: int = 0

    def __str__(self):
        return f"{self.name}, N = {self.sizes}, seed {self.seed}"


def dag(x):
    return x.conj().T if isinstance(x, np.ndarray) else x.dag()


def hermitian(x):
    return x + dag(x)


class Draws:
    """Numbers within a quarter of a given size."""

    def __init__(self, seed):
        self._rng = np.random.default_rng(seed)

    def real(self, size):
        return round(64 * size * self._rng.uniform(0.75, 1.25)) / 64

    def complex(self, size):
        return self.real(0.8 * size) + 1j * self.real(0.6 * size)


def driven(s, draw):
    down, n = s.J(G, E), s.J(E, E)
    H = draw.real(0.5) * n + hermitian(draw.complex(0.7) * down + draw.complex(0.1) * n @ down)
    tilted = unit(2, G, E) + draw.complex(0.3) * unit(2, E, E)
    local = [(0, tilted, draw.real(0.6)), (0, unit(2, E, G), draw.real(0.2))]
    X = n + hermitian(draw.complex(0.3) * down)
    return Physics(H, down, 0.5 * n, draw.real(0.4), X, local)


def three_levels(s, draw):
    H = draw.real(0.5) * s.J(E, E) + draw.real(1.1) * s.J(R, R) + 0.25 * s.J(R, R) @ s.J(E, E)
    H = H + hermitian(draw.complex(0.8) * s.J(G, E) + draw.complex(0.6) * s.J(E, R))
    local = [(0, unit(3, G, E), draw.real(0.7)), (0, unit(3, E, R), draw.real(0.9))]
    X = s.J(E, E) + hermitian(draw.complex(0.3) * s.J(G, R))
    return Physics(H, s.J(G, E), 0.5 * s.J(G, R), draw.real(0.4), X, local)


def two_ensembles(s, draw):
    """Their light meets on a beam splitter. L has a charge for each, which A does not keep."""
    down, other, n, m = s.J(G, E), s.J(G, E, 1), s.J(E, E), s.J(E, E, 1)
    H = draw.real(0.5) * n - draw.real(0.9) * m + draw.real(0.3) * n @ m
    pairs = ((G, E), (E, G))
    local = [(k, unit(2, *pair), draw.real(0.7)) for k in (0, 1) for pair in pairs]
    X = n + hermitian(draw.complex(0.3) * dag(down) @ other)
    return Physics(H, down + other, down - other, draw.real(0.3), X, local, charge=n + m)


def _in_a_cavity(s, draw, frequency, coupling, pump, rate, gain=0.0):
    down, n, a = s.J(G, E), s.J(E, E), s.a
    photons, exchange = dag(a) @ a, dag(a) @ down
    H = draw.real(0.6) * n + draw.real(frequency) * photons + 0.125 * n @ photons
    H = H + hermitian(draw.complex(coupling) * exchange)
    local = [(0, unit(2, G, E), draw.real(0.8)), (0, unit(2, E, G), draw.real(pump))]
    X = n + 0.5 * photons + hermitian(draw.complex(0.3) * exchange)
    gains = ((dag(a), gain),) if gain else ()
    return Physics(H, a, 0.25 * down, rate, X, local, gains, n + photons)


def cavity(s, draw):
    return _in_a_cavity(s, draw, frequency=4.0, coupling=0.4, pump=0.2, rate=3.0)


def laser(s, draw):
    """Its steady state, and the ground state of its H, have several photons."""
    return _in_a_cavity(s, draw, frequency=0.25, coupling=1.0, pump=2.0, rate=0.5)


def warm_cavity(s, draw):
    """H moves no photon. At a cutoff of 7, the last Fock state has just under 1e-6."""
    return _in_a_cavity(s, draw, frequency=0.5, coupling=0.0, pump=0.2, rate=1.0, gain=0.09375)


DRIVEN = Model("driven", driven, (3,))
CAVITY = Model("cavity", cavity, (2,), cutoff=8, has_charge=True)
THREE_LEVELS = Model("three levels", three_levels, (2,), M=3)
TWO_ENSEMBLES = Model("two ensembles", two_ensembles, (2, 1), has_charge=True)

MILD = (DRIVEN, CAVITY, THREE_LEVELS, TWO_ENSEMBLES)
HARSH = (
    Model("laser", laser, (2,), cutoff=4, has_charge=True, photons=2.0),
    Model("warm cavity", warm_cavity, (2,), cutoff=7, has_charge=True, photons=0.5),
)
MORE_MILD = (
    replace(DRIVEN, sizes=(4,), seed=1),
    replace(CAVITY, seed=2),
    replace(TWO_ENSEMBLES, sizes=(2, 2), seed=3),
)
MORE_HARSH = (replace(HARSH[0], cutoff=6, seed=1),)
OVERSIZE = (replace(DRIVEN, sizes=(10**10,)), replace(CAVITY, sizes=(10**10,), cutoff=10**6))
