"""The calls behind the files in ``release_0_1_0``, which lfops 0.1.0 itself wrote.

With that release on the path, ``python stored_runs.py release_0_1_0`` wrote them. They are never
rewritten. Each checkpoint was interrupted after its first step.
"""

import math
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest import mock

import lfops as lf

GRID = {"x": [1, 2.5, 0.5j], "tag": ["a", None, (1, 2)]}
DRIVES = {
    "constant": None,
    "smooth": lambda t: math.cos(3 * t) + (t > 4),
    "refined": lambda t: 1 + 1e3 * (5.0001 <= t < 5.0002),
    "missed": lambda t: 1 + 1e6 * (6 <= t < 6.000001),
}


def run(name, scale=1, **options):
    atoms = lf.Ensemble(6, "ge")
    H, f = atoms.J("e", "g") + atoms.J("g", "e"), DRIVES[name]
    H = scale * H if f is None else H.modulated(lambda t: scale * f(t))
    L = lf.liouvillian(H + 4 * atoms.J("e", "e"), [(atoms.local("g", "e"), 0.1)])
    breakpoints = [6, 6.000001] * (name == "missed")
    problem = L, atoms.product_state("g"), [0, 0.01, 5, 10], {"n": atoms.J("e", "e")}
    return lf.evolve(*problem, breakpoints=breakpoints, **options)


def scaled(factor, x, tag):
    return factor * x


if __name__ == "__main__":
    from lfops.solvers.run import Run

    def advance(self, original=Run._advance):
        if self.tally.steps:
            raise KeyboardInterrupt
        original(self)

    folder = Path(sys.argv[1])
    for name in DRIVES:
        with mock.patch.object(Run, "_advance", advance), suppress(KeyboardInterrupt):
            run(name, checkpoint=folder / f"{name}.npz")
    lf.sweep(partial(scaled, 2), GRID, folder=folder / "sweep")
