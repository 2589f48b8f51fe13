"""The errors of the occupation basis, and of the approximate methods, beside the exact solver."""

import sys
import warnings

import numpy as np

import lfops as lf

QUICK = "--quick" in sys.argv
warnings.simplefilter("ignore", lf.AccuracyWarning)


def decay(N, M, second_jump):
    """Cooperative decay from the top level to level 0; with three, a second jump to level 1."""
    atoms = lf.Ensemble(N, M)
    L = lf.dissipator(atoms.J(0, M - 1))
    if second_jump:
        L += lf.dissipator(getattr(atoms, second_jump)(1, 2), 0.5)
    return L, atoms.product_state(M - 1), [0, 20 / N], [atoms.J(M - 1, M - 1) / N]


print("Error of the excited fraction in the occupation basis at t = 20/N, and the bound given")
for M, jump, sizes in (
    (2, None, (25, 50, 100, 150, 200)),
    (3, "local", (25, 50, 100, 150)),
    (3, "J", (10, 20, 30)),
):
    for N in sizes[: 1 if QUICK else None]:
        exact, run = (lf.evolve(*decay(N, M, jump), basis=b) for b in ("schur", "occupation"))
        error = abs(run.expect[0][-1] - exact.expect[0][-1])
        print(f"  M = {M}, {jump}, N = {N}: {error:.0e}, {run.info.error:.0e}", flush=True)

print("Cooperative decay up to the peak: largest error of the excited fraction")
for N, p in ((100, 1.0), (100, 0.8), (1000, 1.0), (1000, 0.8))[: 1 if QUICK else None]:
    model = lf.models.cooperative_decay(N, p)
    times = np.linspace(0, 20 / N, 101)
    peak = lf.evolve(model.L, model.rho0, times, model.observables).expect["intensity"].argmax()
    problem = model.L, model.rho0, times[: peak + 1], model.observables
    exact = lf.evolve(*problem)
    sampled = lf.phase_space.stochastic(*problem, trajectories=200 if QUICK else 4000)
    runs = sampled, lf.phase_space.cumulants(*problem), lf.phase_space.mean_field(*problem)
    errors = [abs(run.expect["excited"] - exact.expect["excited"]).max() for run in runs]
    scores = [
        (abs(sampled.expect[k] - exact.expect[k])[1:] / sampled.stderr[k][1:]).max()
        for k in exact.expect
    ]
    print(
        f"  N = {N}, p = {p}: stochastic {errors[0]:.4f} (standard error "
        f"{sampled.stderr['excited'].max():.4f}; either observable within {max(scores):.1f} of "
        f"them), cumulants {errors[1]:.4f}, mean field {errors[2]:.4f}"
    )

print("Laser steady state by cumulants: relative error of the excited fraction and the intensity")
for N in (100, 400, 1000)[: 1 if QUICK else None]:
    model = lf.models.superradiant_laser(N)
    states = lf.phase_space.steady_state(model.L), lf.steady_state(model.L)
    errors = [np.divide(*lf.expect(op, states)) - 1 for op in model.observables.values()]
    print(f"  N = {N}: {errors[0]:.1e}, {errors[1]:.1e}")
