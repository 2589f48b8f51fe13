"""Ready-made models. Each is a few lines of the public algebra, to be copied and changed."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from lfops.operators.ensemble import Ensemble
from lfops.operators.expression import Operator
from lfops.operators.lindblad import dissipator, liouvillian
from lfops.operators.mode import Mode
from lfops.operators.superoperator import Superoperator
from lfops.runtime import checks
from lfops.states.state import State, tensor

__all__ = ["Model", "cooperative_decay", "pumped", "superradiant_laser", "tavis_cummings"]

# Fock states for each of 1 + ⟨n⟩ photons; a thermal field, the widest, has exp(−40) beyond them.
_TAIL_LENGTH = 40


@dataclass(frozen=True, eq=False)
class Model:
    """Everything for ``evolve(model.L, model.rho0, times, model.observables)``."""

    L: Superoperator
    rho0: State
    observables: dict[str, Operator]
    atoms: Ensemble
    mode: Mode | None = None


def _emission(atoms: Ensemble, lower: Hashable, upper: Hashable) -> dict[str, Operator]:
    down = atoms.J(lower, upper)
    return {"excited": atoms.J(upper, upper) / atoms.N, "intensity": down.dag() @ down}


def _mixture(atoms: Ensemble, p: float) -> State:
    if not 0 <= checks.real(p, "p") <= 1:
        raise ValueError(f"p must be a probability, from 0 to 1, got {p}")
    return atoms.product_state(np.diag([1 - p, p]))


def cooperative_decay(N: int, p: float = 1.0, gamma: float = 1.0) -> Model:
    """L = γ D[J_ge], with each emitter starting in diag(1 − p, p)."""
    atoms = Ensemble(N, ("g", "e"))
    L = dissipator(atoms.J("g", "e"), gamma)
    return Model(L, _mixture(atoms, p), _emission(atoms, "g", "e"), atoms)


def superradiant_laser(
    N: int, pump: float | None = None, decay: float = 1.0, gamma: float = 1.0
) -> Model:
    """Cooperative decay, a local pump (by default Nγ/2) and local decay. All start in g."""
    atoms = Ensemble(N, ("g", "e"))
    L = (
        dissipator(atoms.J("g", "e"), gamma)
        + dissipator(atoms.local("e", "g"), N * gamma / 2 if pump is None else pump)
        + dissipator(atoms.local("g", "e"), decay)
    )
    return Model(L, atoms.product_state("g"), _emission(atoms, "g", "e"), atoms)


@dataclass(frozen=True)
class _Gaussian:
    """A class, so that a model with it can be pickled."""

    area: float
    centre: float
    width: float

    def __call__(self, t: float) -> float:
        height = self.area / (math.sqrt(2 * math.pi) * self.width)
        return height * math.exp(-(((t - self.centre) / self.width) ** 2) / 2)


def pumped(
    N: int,
    auger: float = 0.0,
    area: float = 10.0,
    t0: float = 2.0,
    tau: float = 0.5,
    gamma: float = 1.0,
) -> Model:
    """Levels 0, 1, 2, "i": a Gaussian pulse pumps 0 → 2, which decays cooperatively to 1.

    The pump rate has the given area, centre t0 and standard deviation tau. Auger decay takes each
    emitter from 2 to "i". All start in 0.
    """
    atoms = Ensemble(N, (0, 1, 2, "i"))
    pulse = _Gaussian(checks.real(area, "area"), checks.real(t0, "t0"), checks.positive(tau, "tau"))
    L = (
        dissipator(atoms.local(2, 0), pulse)
        + dissipator(atoms.local("i", 2), auger)
        + dissipator(atoms.J(1, 2), gamma)
    )
    return Model(L, atoms.product_state(0), _emission(atoms, 1, 2), atoms)


def tavis_cummings(
    N: int,
    p: float = 1.0,
    field: str = "fock",
    photons: float = 0,
    g: float = 1.0,
    kappa: float = 0.0,
) -> Model:
    """H = g (J_eg a + a† J_ge), with photon loss κ D[a].

    Each emitter starts in diag(1 − p, p). The ``field`` starts in a ``"fock"``, ``"coherent"`` or
    ``"thermal"`` state with a mean of ``photons``. Conservation bounds the photon number, so the
    cutoff is set generously at no cost.
    """
    if field not in ("fock", "coherent", "thermal"):
        raise ValueError(f"unknown field {field!r}; choose 'fock', 'coherent' or 'thermal'")
    if checks.real(photons, "photons") < 0:
        raise ValueError(f"photons must not be negative, got {photons}")
    atoms = Ensemble(N, ("g", "e"))
    mode = Mode(atoms.N + int(_TAIL_LENGTH * photons) + _TAIL_LENGTH + 1)
    exchange = g * atoms.J("e", "g") @ mode.a
    L = liouvillian(exchange + exchange.dag(), [(mode.a, kappa)])
    light = getattr(mode, field)(math.sqrt(photons) if field == "coherent" else photons)
    rho0 = tensor(_mixture(atoms, p), light)
    observables = _emission(atoms, "g", "e") | {"photons": mode.a.dag() @ mode.a}
    return Model(L, rho0, observables, atoms, mode)
