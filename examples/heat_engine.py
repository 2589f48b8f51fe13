"""A collective Otto engine: N spins whose splitting alternates between a hot and a cold bath.

A bath that couples to the total spin thermalises it faster than separate baths do, so short cycles
give more power. The efficiency is 1 − ω_cold/ω_hot either way.
"""

import matplotlib.pyplot as plt
import numpy as np
from _cli import arguments

import lfops as lf

options = arguments(__doc__)
# The splitting ω and the bath's β. A bath is secular only if ω is far above its rates, here N γ.
HOT, COLD = (2e4, 1e-5), (1e4, 1e-4)


def power(N, stroke, is_collective):
    """The work of a cycle over its length. The splitting changes instantly, between the strokes."""
    atoms = lf.Ensemble(N, ("g", "e"))
    n, sigma_x = atoms.J("e", "e"), [[0, 1], [1, 0]]
    op = atoms.collective(sigma_x) if is_collective else atoms.local(sigma_x)
    hot, cold = (
        lf.bath(omega * n, op, lambda w, beta=beta: 1 / abs(np.expm1(-beta * w)))
        for omega, beta in (HOT, COLD)
    )
    L = hot.modulated(lambda t: t % (2 * stroke) < stroke)
    L += cold.modulated(lambda t: t % (2 * stroke) >= stroke)
    start = lf.steady_state(L, atoms.product_state("g"), period=2 * stroke, breakpoints=[stroke])
    before, after = lf.evolve(hot, start, [0, stroke], n).expect[0]
    return (HOT[0] / COLD[0] - 1) * (after - before) / (2 * stroke)


figure, ax = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
strokes = np.geomspace(0.01, 3, 3 if options.quick else 14)
for N in [2, 4] if options.quick else [3, 10, 30]:
    ax.semilogx(strokes, [power(N, t, True) / N for t in strokes], label=f"one bath, N = {N}")
ax.semilogx(strokes, [power(3, t, False) / 3 for t in strokes], "k--", label="a bath for each spin")
ax.set(xlabel="length of a stroke (1/γ)", ylabel="power per spin (ω_cold γ)")
ax.legend()
figure.savefig(options.output, dpi=110)
