"""The gap closes with N in the time-crystal phase of H = Ω Jx with cooperative decay κ D[J₋]/N."""

import matplotlib.pyplot as plt
import numpy as np
from _cli import arguments

import lfops as lf


def solve(N, drive):
    atoms = lf.Ensemble(N, ("g", "e"))
    Jm = atoms.J("g", "e")
    L = lf.liouvillian(drive * (Jm + Jm.dag()) / 2, [(Jm, 1 / N)])
    symmetric = L.restrict(atoms.product_state("g"))  # The total spin is conserved.
    excited = lf.expect(atoms.J("e", "e") / N, lf.steady_state(symmetric))
    return np.array([excited, lf.gap(symmetric)])


options = arguments(__doc__)
sizes = [4, 8] if options.quick else [6, 12, 24, 48]
drives = np.linspace(0.05, 1, 4 if options.quick else 20)
result = lf.sweep(solve, {"N": sizes, "drive": drives})

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for N, values in zip(sizes, result.values, strict=True):
    left.plot(drives, values[:, 0], label=f"N = {N}")
    right.semilogy(drives, values[:, 1])
for ax, label in ((left, "excited fraction"), (right, "gap (κ)")):
    ax.axvline(0.5, color="0.6", linestyle=":")
    ax.set(xlabel="drive Ω (κ)", ylabel=label)
left.legend()
figure.savefig(options.output, dpi=110)
