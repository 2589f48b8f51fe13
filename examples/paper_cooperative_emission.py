"""Cooperative emission of two-level atoms from mixed states (arXiv:2207.14234, section IV A).

L = γ D[J_ge], and each atom starts in diag(1 − p₂, p₂). Unless p₂ is 1, part of the excitation is
trapped for good, and the burst is weaker and spectrally narrower.
"""

import matplotlib.pyplot as plt
import numpy as np
from _cli import arguments

import lfops as lf

options = arguments(__doc__)
sizes = (1, 4, 12) if options.quick else (1, 10, 100)
N = sizes[-1]
fractions = np.linspace(0, 1, 6 if options.quick else 51)[1:]
times, omegas = np.linspace(0, 15 / N, 301), np.linspace(-N, N, 201)


def excited(N, p, times):
    model = lf.models.cooperative_decay(N, p)
    return lf.evolve(model.L, model.rho0, times, model.observables).expect["excited"]


def intensity(p):
    model = lf.models.cooperative_decay(N, p)
    return lf.evolve(model.L, model.rho0, times, model.observables).expect["intensity"]


def line_shape(p):
    model = lf.models.cooperative_decay(N, p)
    return lf.emission_spectrum(
        model.L, model.rho0, omegas, model.atoms.J("g", "e"), transient=True, tol=1e-6
    )


figure, axes = plt.figure(figsize=(12, 9), layout="constrained"), {}
for row, panels in zip(figure.subfigures(3), ("abc", "de", "fgh"), strict=True):
    axes.update(row.subplot_mosaic(panels))
TIME, FREQUENCY = r"time $t$ ($1/\gamma$)", r"detuning $\omega$ ($\gamma$)"

long_times = np.append(0, np.geomspace(1e-3, 10, 200))
for panel, p in zip("abc", (1.0, 0.5, 0.2), strict=True):
    ax = axes[panel]
    for size in sizes:
        (line,) = ax.semilogx(long_times[1:], excited(size, p, long_times)[1:], label=f"N = {size}")
        ax.axhline(lf.analytic.trapped_population(size, p), color=line.get_color(), ls=":", lw=1)
    ax.set(title=f"({panel}) $p_2(0)$ = {p}", xlabel=TIME, ylabel="excited fraction")
axes["c"].plot([], [], "k:", lw=1, label="Catalan formula")
axes["c"].legend(loc="lower left")

spectra = np.array([line_shape(p) for p in fractions])
bursts = np.array([intensity(p) for p in fractions])
for panel, x, label, name, data, by_row in [
    ("d", omegas, FREQUENCY, "spectrum", spectra, False),
    ("e", omegas, FREQUENCY, "spectrum", spectra, True),
    ("f", times, TIME, "intensity", bursts, True),
    ("g", times, TIME, "intensity", bursts, False),
]:
    ax, scaled = axes[panel], data / data.max(axis=1 if by_row else None, keepdims=True)
    mesh = ax.pcolormesh(x, fractions, scaled, cmap="magma", vmin=0, vmax=1)
    ax.figure.colorbar(mesh, label=f"{name} / {'row' if by_row else 'overall'} maximum")
    ax.set(title=f"({panel}) {name}, N = {N}", xlabel=label, ylabel="initial excitation $p_2(0)$")
for panel in "fg":
    axes[panel].plot(times[bursts.argmax(axis=1)], fractions, "c--", label="peak")
    axes[panel].legend(loc="lower right")

for p in (1.0, 0.8, 0.5):
    axes["h"].plot(times, intensity(p), label=f"$p_2(0)$ = {p}")
axes["h"].set(title=f"(h) intensity, N = {N}", xlabel=TIME, ylabel=r"photon flux ($\gamma$)")
axes["h"].legend(loc="upper right", fontsize="small", handlelength=1)
figure.savefig(options.output, dpi=100)
