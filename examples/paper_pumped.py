"""Superradiance after an ionising pulse (arXiv:2207.14234, section IV B).

A Gaussian pulse κ(t) pumps each atom from 0 to 2, which decays cooperatively to 1 at the rate γ, or
by the Auger effect to i at the rate Γ. The full-size run takes several minutes.
"""

import matplotlib.pyplot as plt
import numpy as np
from _cli import arguments
from scipy.integrate import simpson

import lfops as lf

options = arguments(__doc__)
N = 10 if options.quick else 100
times = np.linspace(0, 5, 501)
COLOURS = {0: "C7", 1: "C0", 2: "C3", "i": "C2"}


def draw_levels(ax):
    places = {0: (0, 0), 1: (1, 1.3), 2: (0.5, 3), "i": (2, 2)}
    for level, (x, y) in places.items():
        ax.hlines(y, x - 0.3, x + 0.3, color=COLOURS[level], lw=3)
        ax.text(x + 0.35, y, rf"$|{level}\rangle$", va="center", size="large")
    for start, end, label, place in [
        ((0, 0), (0.35, 3), "pump\n" + r"$\kappa(t)$", (-0.2, 1.5)),
        ((0.5, 3), (1, 1.3), "cooperative\n" + r"emission $\gamma$", (1, 0.8)),
        ((0.7, 3), (2, 2), r"Auger decay $\Gamma$", (1.9, 2.6)),
    ]:
        ax.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": "k"})
        ax.text(*place, label, ha="center")
    ax.set(title="(a) levels", xlim=(-0.6, 2.7), ylim=(-0.3, 3.3))
    ax.axis("off")


figure, axes = plt.subplot_mosaic(
    "abc;aBC", figsize=(11, 5.5), width_ratios=(3, 4, 4), layout="constrained"
)
draw_levels(axes["a"])
for panel, auger in (("b", 0), ("c", 5)):
    model = lf.models.pumped(N, auger)
    populations = {level: model.atoms.J(level, level) / N for level in COLOURS}
    run = lf.evolve(model.L, model.rho0, times, model.observables | populations, tol=1e-7)
    photons = simpson(run.expect["intensity"], x=times)
    print(f"Auger rate {auger}: {photons:.4f} photons, {run.info.dimension:,} unknowns")

    top, bottom = axes[panel], axes[panel.upper()]
    for level, colour in COLOURS.items():
        top.plot(times, run.expect[level], colour, label=rf"$|{level}\rangle$")
    top.set(title=rf"({panel}) N = {N}, $\Gamma/\gamma$ = {auger}", ylabel="population per atom")

    flux = run.expect["intensity"]
    pulse = np.exp(-(((times - 2) / 0.5) ** 2) / 2)
    bottom.fill_between(times, flux.max() * pulse, color="0.88", label=r"$\kappa(t)$, scaled")
    bottom.plot(times, flux, "k", label=f"{photons:.3g} photons")
    bottom.set(xlabel=r"time $t$ ($1/\gamma$)", ylabel=r"photon flux ($\gamma$)")
    bottom.legend(loc="upper right")
figure.legend(handles=axes["b"].lines, loc="outside upper right", ncols=4)
figure.savefig(options.output, dpi=110)
