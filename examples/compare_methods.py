"""Cooperative decay by the exact solver, stochastic trajectories and cumulants."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from _cli import arguments

import lfops as lf

options = arguments(__doc__)
N, trajectories = (30, 200) if options.quick else (1000, 8000)
model = lf.models.cooperative_decay(N, p=0.8)
problem = model.L, model.rho0, np.linspace(0, 16 / N, 81), model.observables

exact = lf.evolve(*problem)
closed = lf.phase_space.cumulants(*problem)
with warnings.catch_warnings():
    warnings.simplefilter("ignore", lf.AccuracyWarning)  # Only the trusted part is drawn.
    sampled = lf.phase_space.stochastic(*problem, trajectories=trajectories)
shown = np.flatnonzero(sampled.times <= sampled.info.trusted_until)[::2]

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
labels = {"excited": "excited fraction", "intensity": "intensity ⟨J₊J₋⟩"}
for ax, (name, label) in zip(axes, labels.items(), strict=True):
    ax.plot(N * exact.times, exact.expect[name], "k", label="exact")
    ax.plot(N * exact.times, closed.expect[name], "--", label="cumulants")
    points = N * exact.times[shown], sampled.expect[name][shown], sampled.stderr[name][shown]
    ax.errorbar(*points, fmt=".", label="stochastic")
    ax.set(xlabel="time (1/Nγ)", ylabel=label)
axes[0].legend(title=f"N = {N}, p = 0.8")
figure.savefig(options.output, dpi=110)
