"""The calls behind the files in ``release_0_2_0``, which lfops 0.2.0 itself wrote.

With that release on the path, ``python stored_results.py release_0_2_0`` wrote them. They are never
rewritten. Each checkpoint was interrupted early on.
"""

import math
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np

import lfops as lf

GRID = {"N": [2, 3], "pump": [0.5, 2]}
KEEP = "clicks", "currents", "expect", "state"


def driven(N=3):
    atoms = lf.Ensemble(N, ("g", "e"))
    down, n = atoms.J("g", "e"), atoms.J("e", "e")
    L = lf.liouvillian(down + down.dag() + 0.3 * n, [(down, 0.2), atoms.local("g", "e")])
    return atoms, down, n, L


def trajectories(efficiency=0.9, phase=0.4, **options):
    atoms, down, n, L = driven()
    detectors = [lf.Detector(0, "homodyne", 0.5, phase, 10), lf.Detector(1, efficiency=efficiency)]
    problem = L, atoms.product_state("e"), [0, 0.5, 1], {"n": n, "down": down}
    return lf.monte_carlo(*problem, detectors=detectors, seed=1, keep=KEEP, **options)


def failing(x):
    return 1 / x


def results():
    """One of each kind of entry that 0.2.0 can save."""
    atoms, down, n, L = driven()
    mode, three, up = lf.Mode(12, name="cavity"), lf.Ensemble(3, 3), atoms.product_state("e")
    rho = lf.steady_state(L)
    with warnings.catch_warnings(action="ignore"):
        sweep = lf.sweep(failing, {"x": [0, 2]})
    return {
        "plain": [
            None,
            True,
            1,
            2.5,
            1j,
            "x",
            (1, 2),
            {(1, 2): 3},
            np.arange(3),
            np.array([{}, 1]),
        ],
        "operator": n @ n + 1j * down,
        "product": three.product_state(np.diag([0.2, 0.3, 0.5])),
        "symmetric": 0.4 * atoms.ghz_state() + 0.6 * atoms.dicke_state(1),
        "determinant": three.determinant_state(),
        "field": lf.tensor(up, mode.fock(2)),
        "gaussian": 0.5 * mode.coherent(0.5j) + 0.5 * mode.thermal(0.1),
        "kets": lf.gibbs_state(down + down.dag(), 0.7),
        "vector": rho,
        "occupation": lf.steady_state(L, basis="occupation"),
        "evolution": lf.evolve(
            L, up, [0, 1], {"n": n, "j": lf.spin_distribution}, store_states=True
        ),
        "approximate": lf.phase_space.mean_field(L, up, [0, 1], {"n": n}),
        "spectrum": lf.spectrum(L, 2),
        "supervector": lf.heisenberg(L, n, [0, 1])[1],
        "energies": lf.energies(down + down.dag()),
        "measurement": lf.measure(n, rho),
        "gap": lf.gap(L),
        "emission": lf.emission_spectrum(L, rho, [0, 1], down),
        "curve": lf.g2(L, rho, [0, 1], down),
        "sweep": sweep,
        "trajectories": trajectories(trajectories=6),
    }


def run(name, scale=1, **options):
    atoms, down, n, L = driven(6)
    x, observables = down + down.dag(), {"n": n}
    if name == "driven":
        L = L + lf.liouvillian(x.modulated(lambda t: scale * math.cos(40 * t * t)))
        observables["purity"] = lf.purity
    else:
        L = L + lf.liouvillian(lf.expm(0.1 * n))
        loss = atoms.channel([np.diag([1, 0.8]), [[0, 0.6], [0, 0]]])
        options["events"] = [(2, lf.expm(-0.3j * scale * x)), (4, loss)]
    return lf.evolve(L, atoms.product_state("g"), [0, 0.01, 3, 5], observables, **options)


def point(N, pump):
    lf.Mode(3).coherent(pump if N == 3 else 0)
    return lf.steady_state(lf.models.superradiant_laser(N, pump).L)


if __name__ == "__main__":
    from lfops.evolution.run import Run

    def advance(self, original=Run._advance):
        if self.at.t > 0:
            raise KeyboardInterrupt
        original(self)

    (folder := Path(sys.argv[1])).mkdir()
    lf.save(folder / "results.npz", results())
    for name in ("driven", "events"):
        with mock.patch.object(Run, "_advance", advance), suppress(KeyboardInterrupt):
            run(name, checkpoint=folder / f"{name}.npz")
    lf.sweep(point, GRID, folder=folder / "sweep")
