"""The pumped system with a million emitters, and Auger decay at 1000 times the radiative rate."""

import matplotlib.pyplot as plt
import numpy as np
from _cli import arguments

import lfops as lf

options = arguments(__doc__)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
times = np.linspace(0, 4, 201 if options.quick else 4001)
for N in (10**5, 10**6, 10**7):
    model = lf.models.pumped(N, auger=1000)
    observables = {"lower": model.atoms.J(1, 1), "upper": model.atoms.J(2, 2), **model.observables}
    run = lf.phase_space.cumulants(model.L, model.rho0, times, observables)
    print(f"N = {N:.0e}: {run.expect['lower'][-1]:.4g} photons emitted")
    left.semilogy(times[1:], run.expect["intensity"][1:], label=f"N = {N:.0e}")
    if N == 10**6:
        right.plot(times, run.expect["upper"], label="upper level")
        right.plot(times, run.expect["lower"], label="lower level")
left.set(xlabel="time (1/γ)", ylabel="intensity ⟨J₊J₋⟩ (γ)", ylim=(1e-1, None))
right.set(xlabel="time (1/γ)", ylabel="emitters", title="N = 1e+06")
left.legend()
right.legend()
figure.savefig(options.output, dpi=110)
