"""The superradiant laser's intensity and linewidth, from below threshold to the pump's quench."""

import matplotlib.pyplot as plt
import numpy as np
from _cli import arguments

import lfops as lf


def laser(N, relative_pump):
    model = lf.models.superradiant_laser(N, pump=relative_pump * N)
    rho = lf.steady_state(model.L)
    # The dipole's coherence lives in sector 1, and its slowest decay is the half width.
    return np.array(
        [lf.expect(model.observables["intensity"], rho) / N**2, 2 * lf.gap(model.L, sectors=[1])]
    )


options = arguments(__doc__)
sizes = [10] if options.quick else [25, 50, 100, 200]
pumps = np.geomspace(0.002, 2, 5 if options.quick else 40)
result = lf.sweep(laser, {"N": sizes, "relative_pump": pumps})

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(6, 5.5), layout="constrained")
for N, values in zip(sizes, result.values, strict=True):
    top.semilogx(pumps, values[:, 0], label=f"N = {N}")
    bottom.loglog(pumps, values[:, 1])
top.set(ylabel="intensity ⟨J₊J₋⟩ / N²")
top.legend()
bottom.set(xlabel="pump rate (Nγ)", ylabel="full linewidth (γ)")
figure.savefig(options.output, dpi=110)
