"""A hunt for cliffs: ``python examples/benchmarks/cliffs.py [--quick] [scan ...]``.

Each scan times one solver along one axis, beside QuTiP on the full Hilbert space while that is
quick. Building the model counts on both sides. A point is marked "cliff" if a harder one further
along is twice as fast, and "QuTiP" if QuTiP is twice as fast. Run nothing else meanwhile.
"""

import argparse
import functools
import math
import warnings
from typing import NamedTuple

import numpy as np
import qutip
from measure import timed

import lfops as lf

FACTOR = 2
FULL_SPACE = {"evolve": 100, "steady_state": 40, "gap": 27}  # dimensions; more take QuTiP seconds
TIMES = np.linspace(0, 5, 51)
AGREEMENT = 1e-5


class Model(NamedTuple):
    """A ladder of levels with local and collective decay, alone or in a cavity."""

    N: int = 2
    levels: int = 2
    cutoff: int = 0
    drive: float = 1.0
    """Without a drive, the emitters are pumped and the excitations are a charge."""
    decay: float = 0.3
    frequency: float = 0.0
    wobble: float = 0.0
    """The angular frequency at which the drive is modulated."""

    def parts(self, collective, local, a):
        """The static and the driving Hamiltonian, the jumps, and the observable."""
        down = np.eye(self.levels, k=1)
        up, count = collective(down.T), collective(np.diag(np.arange(self.levels) + 0.0))
        H = (0.4 + self.frequency) * count
        jumps = [self.N**-0.5 * up.dag(), *local(self.decay**0.5 * down)]
        jumps += local((0.6 * self.decay) ** 0.5 * down.T) if not self.drive else []
        if self.cutoff:
            exchange = 0.7 / self.N**0.5 * up @ a
            H, jumps = H + self.frequency * a.dag() @ a + exchange + exchange.dag(), [*jumps, a]
        return H, self.drive / 2 * (up + up.dag()), jumps, count

    def coefficient(self):
        return lambda t: math.cos(self.wobble * t + 0.1 * t * t)


def ours(solver, model):
    atoms, mode = lf.Ensemble(model.N, model.levels), lf.Mode(model.cutoff or 1)
    H, V, jumps, count = model.parts(atoms.collective, lambda A: [atoms.local(A)], mode.a)
    L = lf.liouvillian(H + (V.modulated(model.coefficient()) if model.wobble else V), jumps)
    if solver == "gap":
        return float(lf.gap(L))
    if solver == "steady_state":
        return lf.expect(count, lf.steady_state(L))
    rho0 = atoms.product_state(1)
    rho0 = lf.tensor(rho0, mode.fock(0)) if model.cutoff else rho0
    return lf.evolve(L, rho0, TIMES, [count]).expect[0]


def theirs(solver, model):
    dims = [model.levels] * model.N + [model.cutoff] * bool(model.cutoff)

    def local(A):
        return [qutip.expand_operator(qutip.Qobj(A).to("csr"), dims, k) for k in range(model.N)]

    a = qutip.expand_operator(qutip.destroy(dims[-1]), dims, len(dims) - 1)
    H, V, jumps, count = model.parts(lambda A: sum(local(A)), local, a)
    if solver == "gap":
        return -np.sort(np.linalg.eigvals(qutip.liouvillian(H + V, jumps).full()).real)[-2]
    if solver == "steady_state":
        return qutip.expect(count, qutip.steadystate(H + V, jumps))
    H = [H, [V, model.coefficient()]] if model.wobble else H + V
    start = qutip.basis(dims, [1] * model.N + [0] * bool(model.cutoff))
    options = {"atol": 1e-12, "rtol": 1e-10, "nsteps": 10**7}
    return qutip.mesolve(H, start, TIMES, jumps, e_ops=[count], options=options).expect[0]


def scans():
    """(name, solver, model, axis, values), the values in order of rising difficulty."""
    sizes, rates = (1, 2, 3, 4, 5, 7, 10, 14, 20, 28), (1, 1e-2, 1e-4, 1e-6)
    for solver in FULL_SPACE:
        axes = {
            "driven": (Model(), "N", sizes),
            "pumped": (Model(drive=0), "N", (*sizes, 56, 112)),
            "three levels": (Model(levels=3), "N", (1, 2, 3, 4, 5, 6)),
            "levels": (Model(), "levels", (2, 3, 4, 5, 6, 8)),
            "cavity": (Model(cutoff=4), "N", (1, 2, 3, 4, 6, 8)),
            "cutoff": (Model(), "cutoff", (2, 4, 6, 10, 16)),
            "laser cutoff": (Model(N=4, drive=0), "cutoff", (2, 4, 8, 16, 32, 64)),
            "weak decay": (Model(N=12), "decay", rates),
            "strong decay": (Model(N=12), "decay", (1, 1e2, 1e4, 1e6)),
            "strong drive": (Model(N=12), "drive", (1, 10, 100, 1000)),
            "laboratory frame": (Model(N=8, cutoff=5, drive=0), "frequency", (0, 1e2, 1e5, 1e8)),
        }
        if solver == "evolve":
            axes["chirped"] = Model(wobble=30, drive=20), "N", (*sizes, 40, 48)
            axes["wobble"] = Model(drive=20), "wobble", (1, 10, 100, 1000)
        for name, scan in axes.items():
            yield f"{solver}/{name}", solver, *scan


def point(solver, model):
    """The seconds of both sides, QuTiP's being infinite where it is not tried."""
    seconds, found = timed(functools.partial(ours, solver, model), 5, 1)
    if model.levels**model.N * (model.cutoff or 1) > FULL_SPACE[solver]:
        return seconds, math.inf
    peer, expected = timed(functools.partial(theirs, solver, model), 5, 1)
    # The full space has further modes, which break the symmetry and may be slower.
    error = np.max(expected - found if solver == "gap" else abs(expected - found))
    if not error <= AGREEMENT:
        raise SystemExit(f"{solver} of {model}: lfops and QuTiP differ by {error:.1e}")
    return seconds, peer


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scans", nargs="*", help="run only the scans whose names hold this")
    parser.add_argument("--quick", action="store_true", help="one point each, to check the script")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", lf.CutoffWarning)  # Both sides have the same cutoff.
    print("Milliseconds, with QuTiP's in brackets.")
    for name, solver, model, axis, values in scans():
        if not any(part in name for part in arguments.scans or [""]):
            continue
        values, cells = values[: 1 if arguments.quick else None], []
        times = [point(solver, model._replace(**{axis: value})) for value in values]
        for k, (value, (seconds, peer)) in enumerate(zip(values, times, strict=True)):
            marks = " cliff" * (seconds > FACTOR * min(times[k:])[0])
            marks += " QuTiP" * (seconds > FACTOR * peer)
            beside = f" ({1e3 * peer:.0f})" * (peer < math.inf)
            cells.append(f"{value:g}: {1e3 * seconds:.0f}{beside}{marks}")
        print(f"{name}, by {axis} | " + " | ".join(cells), flush=True)


if __name__ == "__main__":
    main()
