"""A user's script. Under mypy, each `assert_type` fails if the type is another, or `Any`."""

import math
from typing import assert_type

import numpy as np

import lfops as lf

atoms, mode = lf.Ensemble(2, ("g", "e")), lf.Mode(8)
down, a = atoms.J("g", "e"), mode.a
H = assert_type(0.3 * (down.dag() @ a + a.dag() @ down) - atoms.J("e", "e") / 2 + 1, lf.Operator)
pump = assert_type(atoms.local("e", "g"), lf.LocalJump)
L = assert_type(lf.liouvillian(H, [down, (a, 3.0)]) + 0.5 * lf.dissipator(pump), lf.Superoperator)
pulsed = L - lf.dissipator(a, lf.sampled([0, 1], [0, 1])).modulated(math.sin) * 0.1
assert_type(pulsed, lf.Superoperator)
assert_type(pulsed.at(0.5) @ lf.left(a**2) @ lf.right(a.dag()), lf.Superoperator)
assert_type(L.hamiltonian, lf.Operator | None)

rho0 = assert_type(lf.tensor(atoms.product_state("g"), mode.fock(0)), lf.State)
assert_type(L @ rho0, lf.State)
run = assert_type(lf.evolve(pulsed, rho0, np.linspace(0, 1, 3), {"n": a.dag() @ a}), lf.Evolution)
assert_type(run.final_state, lf.State)
rho = assert_type(lf.steady_state(L), lf.State)
photons = assert_type(lf.expect(a.dag() @ a, rho).real, float)
assert_type(lf.expect(down, [rho0, rho]), np.ndarray)
assert_type(lf.entropy(rho), float)
assert_type(lf.check_state(rho), lf.StateCheck)
assert_type(rho.info, lf.Info)

laser = lf.models.superradiant_laser(4)
assert_type(laser.L, lf.Superoperator)
assert_type(lf.gap(laser.L), lf.Gap)
assert_type(lf.spectrum(laser.L, 2).modes[0], lf.State)
assert_type(lf.g2(L, rho, [0, 1], a, tol=1e-8), lf.Curve)
assert_type(lf.emission_spectrum(L, rho, [0.0], a).coherent, float)
assert_type(lf.heisenberg(laser.L, laser.observables["excited"], [0, 1])[0], lf.Supervector)
assert_type(lf.response(laser.L, [laser.L], laser.observables["excited"]), lf.Curve)
assert_type(lf.propagator(laser.L, 1.0).space, lf.Space)

restricted = assert_type(L.restrict(rho0), lf.Restricted)
assert_type(restricted @ rho0, lf.State)
assert_type(restricted.space.state(restricted @ restricted.space.vector(rho0)), lf.State)

lf.save("steady.npz", rho)
assert_type(lf.load("steady.npz", lf.State), lf.State)
assert_type(lf.sweep(lambda x: x, {"x": [1, 2]}), lf.Sweep)
