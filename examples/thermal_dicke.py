"""The Dicke model at strong coupling, in contact with a thermal bath.

Jumps of the bare mode, a and a†, do not lead a strongly coupled system to equilibrium. A bath that
sees the eigenstates of H leads to the Gibbs state exactly.
"""

import matplotlib.pyplot as plt
import numpy as np
from _cli import arguments

import lfops as lf

options = arguments(__doc__)
N, cutoff = (2, 22) if options.quick else (6, 26)
BETA, RATE = 3.0, 0.05
atoms, a = lf.Ensemble(N, ("g", "e")), lf.Mode(cutoff).a
photons, sigma_x = a.dag() @ a, np.array([[0, 1], [1, 0]])


def hamiltonian(g):
    return photons + atoms.J("e", "e") + g / N**0.5 * atoms.collective(sigma_x) @ (a + a.dag())


def ohmic(omega):
    """It has S(−ω) = exp(−βω) S(ω)."""
    return RATE * (omega / -np.expm1(-BETA * omega) if omega else 1 / BETA)


def dressed(H):
    baths = lf.bath(H, a + a.dag(), ohmic) + lf.bath(H, atoms.local(sigma_x), ohmic)
    return lf.steady_state(lf.liouvillian(H) + baths)


def bare(H):
    down, up = [a, atoms.local("g", "e")], [a.dag(), atoms.local("e", "g")]
    jumps = [(jump, ohmic(1)) for jump in down] + [(jump, ohmic(-1)) for jump in up]
    return lf.steady_state(lf.liouvillian(H, jumps))


figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.6), layout="constrained")
couplings = np.linspace(0.05, 0.65, 3 if options.quick else 7)
fine = np.linspace(0.05, 0.65, 3 if options.quick else 25)
gibbs = [lf.gibbs_state(hamiltonian(g), BETA) for g in fine]
left.plot(fine, lf.expect(photons, gibbs), "k", label="Gibbs state")
for solve, marker, label in ((dressed, "o", "dressed baths"), (bare, "s", "bare jumps")):
    states = [solve(hamiltonian(g)) for g in couplings]
    left.plot(couplings, lf.expect(photons, states), marker, label=label)
left.set(xlabel="coupling g (ω)", ylabel="photons", title=f"N = {N}, βω = {BETA:g}")
left.legend()
lf.plot.wigner(gibbs[-1], ax=right)
right.set(title=f"the field at g = {fine[-1]:g} ω")
figure.savefig(options.output, dpi=110)
