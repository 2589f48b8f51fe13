"""Independently computed values, each with its model and method.

s_pq = |p><q| on one emitter, J_pq is its sum, "local D" is the sum of D over the emitters,
excited = <J_ee>/N and intensity = <J_eg J_ge>.
"""

import json
from pathlib import Path

import lfops as lf

REFERENCE = json.loads(Path(__file__).with_name("reference_values.json").read_text())


def values(name):
    return REFERENCE[name]["values"]


def emission(atoms, lower="g", upper="e"):
    down = atoms.J(lower, upper)
    return {"excited": atoms.J(upper, upper) / atoms.N, "intensity": down.dag() @ down}


def laser(N):
    atoms = lf.Ensemble(N, ("g", "e"))
    jumps = [atoms.J("g", "e"), (atoms.local("e", "g"), N / 2), atoms.local("g", "e")]
    return atoms, lf.liouvillian(None, jumps)


def driven(N):
    atoms = lf.Ensemble(N, ("g", "e"))
    H = 0.35 * N * (atoms.J("g", "e") + atoms.J("e", "g"))
    jumps = [atoms.J("g", "e"), (atoms.local("g", "e"), 0.5), atoms.local("e", "e")]
    return atoms, lf.liouvillian(H, jumps)


def lambda_system(N):
    atoms = lf.Ensemble(N, 3)
    J = atoms.J
    H = J(0, 2) + J(2, 0) + 0.6 * (J(1, 2) + J(2, 1)) + 0.5 * J(1, 1)
    return atoms, lf.liouvillian(H, [J(1, 2), (atoms.local(0, 2), 0.5), (atoms.local(0, 1), 0.2)])


def lossy_cavity(N):
    atoms, mode = lf.Ensemble(N, ("g", "e")), lf.Mode(N + 1)
    exchange = 0.4 / N**0.5 * atoms.J("e", "g") @ mode.a
    H = 0.35 * atoms.J("e", "e") + exchange + exchange.dag()
    jumps = [(mode.a, 0.01), (atoms.local("g", "e"), 0.001), (atoms.local("e", "e"), 0.03)]
    return atoms, mode, lf.liouvillian(H, jumps)
