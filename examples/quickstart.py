"""A superradiant burst, the population that it leaves trapped, and a superradiant laser."""

import matplotlib.pyplot as plt
import numpy as np
from _cli import arguments

import lfops as lf

options = arguments(__doc__)
N = 20 if options.quick else 100
atoms = lf.Ensemble(N, levels=("g", "e"))
Jm, excited = atoms.J("g", "e"), atoms.J("e", "e") / N
decay = lf.dissipator(Jm)

times = np.linspace(0, 12 / N, 241)
burst = lf.evolve(decay, atoms.product_state("e"), times, {"intensity": Jm.dag() @ Jm})
intensity = burst.expect["intensity"]
print(f"Burst of {N} emitters: peak {intensity.max():.1f} at t = {times[intensity.argmax()]:.4f}")

trapped = lf.steady_state(decay, atoms.product_state(np.diag([0.2, 0.8])))
print(f"Trapped population from p = 0.8: {lf.expect(excited, trapped):.12f}")
print(f"               Catalan formula: {lf.analytic.trapped_population(N, 0.8):.12f}")

laser = (
    decay + lf.dissipator(atoms.local("e", "g"), rate=N / 2) + lf.dissipator(atoms.local("g", "e"))
)
rho = lf.steady_state(laser)
print(f"Laser: excited fraction {lf.expect(excited, rho):.9f}, gap {lf.gap(laser):.7f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
lf.plot.curves(burst, ax=left).set(xlabel="time (1/γ)", ylabel="⟨J₊J₋⟩", title="Superradiant burst")
lf.plot.dicke(rho, ax=right).set(title="Steady state of the laser")
figure.savefig(options.output, dpi=110)
print(f"Saved {options.output}")
