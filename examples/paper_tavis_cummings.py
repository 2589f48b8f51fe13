"""Collapses and revivals of mixed atoms in a lossless cavity (arXiv:2207.14234, section IV C).

H = g (J_eg a + a† J_ge), and each atom starts in diag(1 − p₂, p₂).
"""

import matplotlib.pyplot as plt
import numpy as np
from _cli import arguments

import lfops as lf

options = arguments(__doc__)
N, photons, duration = (4, 2, 5) if options.quick else (20, 10, 45)
times = np.linspace(0, duration, 40 * duration + 1)
fields = [
    ("(a) vacuum", "fock", 0),
    (f"(b) Fock state of {photons} photons", "fock", photons),
    (f"(c) coherent state with a mean of {photons} photons", "coherent", photons),
]

figure, axes = plt.subplots(3, figsize=(10, 7.5), sharex=True, layout="constrained")
for ax, (title, field, mean) in zip(axes, fields, strict=True):
    for p in (1.0, 0.8, 0.5):
        model = lf.models.tavis_cummings(N, p, field, mean)
        run = lf.evolve(model.L, model.rho0, times, model.observables, tol=1e-7)
        ax.plot(times, run.expect["excited"], lw=1, label=f"$p_2(0)$ = {p}")
    ax.set(title=f"{title}, N = {N}", ylabel="excited fraction", xlim=(0, duration), ylim=(0, 1))
axes[-1].set_xlabel("time $t$ ($1/g$)")
figure.legend(handles=axes[0].lines, loc="outside upper center", ncols=3)
figure.savefig(options.output, dpi=100)
