"""Rows for ready-made models, closed forms, PIQS, plots, files and sweeps."""

import itertools
import math
import tempfile
from functools import partial
from pathlib import Path

import brute
import numpy as np
import pytest
from laws.rows_analysis import dicke_chances, occupation_table, unspelled
from laws.rows_building import full_state
from laws.rows_solvers import EVERY_SECTOR, means, slowest
from laws.table import as_map, as_state, row

import lfops as lf

# Ready-made models


def excited_after(result, unit):
    return lf.evolve(result.L, result.rho0, [0, 1 / unit], result.observables).expect["excited"][-1]


def cooperative(p, local=(), t=1.0):
    """Three emitters that decay together: their state at the time t, and the excited fraction."""
    world = brute.World(atoms := lf.Ensemble(3))
    L = world.jump(world.J(atoms, 0, 1)).full
    L = L + sum(rate * world.local(atoms, brute.unit(2, *pair)).full for pair, rate in local)
    rho = brute.propagate(L, world.product(np.diag([1 - p, p])).full, t)
    return rho, brute.mean(world.J(atoms, 1, 1), rho) / 3


def pumped():
    world = brute.World(atoms := lf.Ensemble(2, 4))
    pump, auger = (world.local(atoms, brute.unit(4, *pair)).full for pair in ((2, 0), (3, 2)))
    L = world.jump(world.J(atoms, 1, 2)).full + 0.5 * auger

    def derivative(t, x):
        return L @ x + 3 * math.exp(-8 * (t - 0.5) ** 2) / (0.25 * (2 * np.pi) ** 0.5) * (pump @ x)

    rho = brute.integrate(derivative, world.product(brute.unit(4, 0, 0)).full, 0, 1)
    return brute.mean(world.J(atoms, 2, 2), rho) / 2


def tavis_cummings():
    world = brute.World(atoms := lf.Ensemble(2), mode := lf.Mode(4))
    a = world.a(mode)
    L = world.hamiltonian(brute.hermitian(world.J(atoms, 1, 0) @ a)) + 0.5 * world.jump(a)
    rho = world.product(np.diag([0.25, 0.75]), brute.unit(4, 1, 1)).full
    return brute.mean(world.J(atoms, 1, 1), brute.propagate(L.full, rho, 1)) / 2


row(
    "models.cooperative_decay models.Model",
    lambda unit: lf.models.cooperative_decay(3, 0.75, unit),
    lambda: cooperative(0.75)[1],
    excited_after,
)
row(
    "models.superradiant_laser",
    lambda unit: lf.models.superradiant_laser(3, decay=0.25 * unit, gamma=unit),
    lambda: cooperative(0, [((1, 0), 1.5), ((0, 1), 0.25)])[1],
    excited_after,
)
row(
    "models.pumped",
    lambda unit: lf.models.pumped(2, 0.5 * unit, 3, 0.5 / unit, 0.25 / unit, unit),
    pumped,
    excited_after,
)
row(
    "models.tavis_cummings",
    lambda unit: lf.models.tavis_cummings(2, 0.75, "fock", 1, unit, 0.5 * unit),
    tavis_cummings,
    excited_after,
    oversize=lambda: lf.evolve(
        (m := lf.models.tavis_cummings(10**5, 0.5)).L, m.rho0, [0, 1], window=False
    ),
)

# Closed forms

LATE = 40.0
"""The slowest rate of three emitters is 1, so by now e⁻⁴⁰ is left."""


def occupations(N, modes):
    return list(itertools.combinations_with_replacement(modes, N))


def balanced(N, populations):
    """Occupations of some populations and two coherences, with as many in one as in the other."""
    return sum(
        x.count("+") == x.count("-") for x in occupations(N, [*range(populations), "+", "-"])
    )


row(
    "analytic.basis_size",
    lambda N, M: lf.analytic.basis_size(N, M),
    lambda N, M: len(occupations(N, range(M * M))),
)
row(
    "analytic.cooperative_basis_size",
    lambda N: lf.analytic.cooperative_basis_size(N),
    lambda N: balanced(N, 2),
)
row(
    "analytic.pumped_basis_size",
    lambda N: [lf.analytic.pumped_basis_size(N, auger) for auger in (False, True)],
    lambda N: [balanced(N, 3), balanced(N, 4)],
)
row(
    "analytic.trapped_population",
    lambda: lf.analytic.trapped_population(3, 0.25),
    lambda: cooperative(0.25, t=LATE)[1],
)
row(
    "analytic.trapped_population: few excitations",
    lambda size: lf.analytic.trapped_population(3, 1e-10 * size),
    lambda: 2e-10 / 3,
    size=1,
)
row(
    "analytic.trapped_coefficient",
    lambda: lf.analytic.trapped_coefficient(1, 1, 0, 0.25),
    lambda: occupation_table(cooperative(0.25, t=LATE)[0], 3, 2)[1, 1, 1, 0],
)
row(
    "analytic.trapped_state",
    lambda: lf.analytic.trapped_state(lf.Ensemble(3), 0.25),
    lambda: cooperative(0.25, t=LATE)[0],
    lambda result: lf.density_matrix(result),
    oversize=lambda: lf.blocks(lf.analytic.trapped_state(lf.Ensemble(10**10), 0.25)),
)

# PIQS


def piqs():
    return pytest.importorskip("qutip.piqs.piqs")


def spin_means(result, N):
    z, down = piqs().jspin(N, "z").full(), piqs().jspin(N, "-").full()
    return [np.trace(op @ result.full()) for op in (z, down, z @ down)]


def piqs_model(N, unit):
    H = unit * (piqs().jspin(N, "x") + 0.5 * piqs().jspin(N, "z") ** 2)
    return piqs().Dicke(N, H, emission=0.5 * unit, pumping=0.25 * unit, collective_emission=unit)


def piqs_twin(spin, on_each, J, lindblad):
    local = [
        (x, rate)
        for pair, rate in (((0, 1), 0.5), ((1, 0), 0.25))
        for x in on_each(brute.unit(2, *pair))
    ]
    return lindblad(spin[0] + 0.5 * spin[2] @ spin[2], [(J(0, 1), 1), *local])


row(
    "interop.to_piqs",
    lambda rho, qubits, labels, N: spin_means(lf.interop.to_piqs(rho, qubits), N),
    lambda rho, spin, J: [np.trace(op @ rho) for op in (spin[2], J(0, 1), spin[2] @ J(0, 1))],
    weight=1,
)
row(
    "interop.from_piqs",
    lambda rho, qubits, labels: lf.interop.from_piqs(lf.interop.to_piqs(rho, qubits), qubits),
    lambda rho, keep, N: unspelled(keep(rho, range(N)), 2, N),
    full_state,
    weight=1,
)
row(
    "interop.liouvillian_from_piqs",
    lambda qubits, labels, N, unit: lf.interop.liouvillian_from_piqs(piqs_model(N, unit), qubits),
    piqs_twin,
    view=as_map,
    unit=1,
    tol=1e-6,  # PIQS keeps its rates in single precision
    skip={"oversize": "PIQS itself would have to build the model"},
)

# Plots


def axes():
    return pytest.importorskip("matplotlib.figure").Figure().add_subplot()


def mesh(ax):
    return np.ma.filled(ax.collections[0].get_array(), 0)


def as_computed(name, state, subsystem):
    """What is drawn, over what the function of the same name gives. That has its own row."""
    drawn = mesh(getattr(lf.plot, name)(state, subsystem, ax=axes()))
    computed = getattr(lf, name)(state, subsystem=subsystem)
    return [f(drawn) / f(computed) for f in (np.max, np.linalg.norm)]


row(
    "plot.curves",
    lambda L, rho0, times, X: (
        lf.plot.curves(lf.evolve(L, rho0, times, [X]), ax=axes()).lines[0].get_ydata()
    ),
    lambda L, rho0, times, X: means(L, rho0, times, X),
    size=1,
    tol=1e-8,
    costly=True,
)
row(
    "plot.spectrum",
    lambda L, no_mode: np.concatenate(
        [
            x.get_xdata()
            for x in lf.plot.spectrum(lf.spectrum(L, 2), ax=axes()).lines
            if x.get_marker() != "None"
        ]
    ).min(),
    lambda eigenvalues: slowest(eigenvalues, 2)[1].real,
    unit=1,
    tol=1e-7,
    skip=EVERY_SECTOR,
    costly=True,
)
row(
    "plot.dicke",
    lambda rho, qubits, labels: np.sort(mesh(lf.plot.dicke(rho, qubits, ax=axes())), None)[-4:],
    lambda rho, spin: np.sort(np.real(list(dicke_chances(rho, spin).values())))[-4:],
    weight=1,
    costly=True,
)
row(
    "plot.husimi",
    lambda rho, qubits: as_computed("husimi", rho, qubits),
    lambda: [1, 1],
    costly=True,
)
row("plot.wigner", lambda rho, mode: as_computed("wigner", rho, mode), lambda: [1, 1], costly=True)

# Files and sweeps


def saved_and_loaded(rho):
    with tempfile.TemporaryDirectory() as folder:
        lf.save(Path(folder) / "rho.npz", {"rho": rho})
        return lf.load(Path(folder) / "rho.npz", dict)["rho"]


def power_mean(rho, X, k):
    return lf.expect(X**k, rho)


def swept_twice(rho, Y):
    """The second sweep reads what the first has stored."""
    with tempfile.TemporaryDirectory() as folder:
        for powers in ([1], [1, 2]):
            result = lf.sweep(partial(power_mean, rho, Y), {"k": powers}, folder=folder)
    return result


row("save load", saved_and_loaded, lambda rho: rho, view=as_state, weight=1)
row(
    "sweep Sweep",
    swept_twice,
    lambda rho, Y: ([np.trace(Y @ rho), np.trace(Y @ Y @ rho)], 1),
    lambda result, weight: (result.values, weight * result.reused),
    weight=1,
    costly=True,
)
