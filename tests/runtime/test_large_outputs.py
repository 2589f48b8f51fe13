"""Grids and tables that cannot fit are refused before the work starts."""

import subprocess
import sys

import pytest

SCRIPT = """
import resource
import numpy as np
import psutil
import pytest
import lfops as lf

cap = psutil.Process().memory_info().vms + 2_500_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, resource.getrlimit(resource.RLIMIT_AS)[1]))
atoms, mode = lf.Ensemble(4), lf.Mode(5)
up, n, fock = atoms.product_state(1), atoms.J(1, 1), mode.fock(1)
L, axis = lf.dissipator(atoms.J(0, 1)), np.linspace(0, 3, 30_000)
many, long = [k * n for k in range(1, 21)], np.linspace(0, 1, 10**6)
stochastic = lf.phase_space.stochastic
calls = [
    lambda: lf.wigner(lf.Ensemble(20_000).product_state(1)),
    lambda: lf.wigner(lf.Ensemble(20_000).ghz_state(), [0], [0]),
    lambda: lf.monte_carlo(L, up, long, many),
    lambda: lf.monte_carlo(L, up, long, [n], keep="expect"),
    lambda: lf.monte_carlo(L, up, long, detectors="homodyne"),
    lambda: lf.monte_carlo(L, up, [0, 1], keep="clicks", trajectories=10**9),
    lambda: stochastic(L, up, long[::10], many),
    lambda: stochastic(L, up, [0, 1], [n], trajectories=10**12),
    lambda: lf.plot.dicke(lf.Ensemble(10**5).product_state(1)),
]
for f in (lf.wigner, lf.husimi):
    calls += [
        lambda f=f: f(fock, axis, axis),
        lambda f=f: f(fock, np.broadcast_to(1j, (10**5, 10**5))),
        lambda f=f: f(up, axis, axis),
        lambda f=f: f(lf.Ensemble(10**9).product_state(1)),
        lambda f=f: f(lf.Ensemble(10**5).spin_coherent_state(1.0)),
        lambda f=f: f(lf.Ensemble(400).spin_coherent_state(1.0), [1], long),
    ]
calls.append(lambda: lf.husimi(lf.Mode(60_000).thermal(2000), 0))
for call in calls:
    with pytest.raises(lf.TooLargeError, match="would need"):
        call()
assert lf.wigner(fock, axis[:1000], axis[:1000])[0, 0] == pytest.approx(-2 / np.pi)
assert lf.husimi(lf.Ensemble(10**5).product_state(1))[0, 0] == pytest.approx(100_001 / 4 / np.pi)
assert lf.monte_carlo(L, up, long, [n], trajectories=12, seed=0).expect[0][0] == 4
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce this cap")
def test_under_a_cap_huge_outputs_are_refused_and_large_ones_run():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
