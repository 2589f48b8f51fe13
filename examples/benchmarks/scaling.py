"""A figure of time and memory against N: ``python examples/benchmarks/scaling.py``."""

import argparse

import matplotlib.pyplot as plt
from measure import measure

CURVES = {
    "lossy burst": ("evolve", "lossy_burst", (100, 300, 1000, 3000, 10_000)),
    "laser, steady state": ("steady_state", "laser", (100, 300, 1000, 3000, 10_000)),
    "driven, steady state": ("steady_state", "driven", (10, 20, 40, 70, 120)),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true")
parser.add_argument("--output", default="scaling.png")
arguments = parser.parse_args()

figure, (time, memory) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for label, (side, model, sizes) in CURVES.items():
    sizes = sizes[:1] if arguments.quick else sizes
    results = [measure(side, N, model=model, tol=1e-6) for N in sizes]
    time.loglog(sizes, [result.setup + result.solve for result in results], "o-", label=label)
    memory.loglog(sizes, [max(result.megabytes, 1) for result in results], "o-")
time.set(xlabel="emitters N", ylabel="time (s)")
memory.set(xlabel="emitters N", ylabel="peak memory above start-up (MB)")
time.legend(title="tol = 1e-6")
figure.savefig(arguments.output, dpi=110)
