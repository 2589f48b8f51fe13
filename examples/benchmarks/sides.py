"""The competitors. Calling one sets the problem up, and returns the function that solves it."""

import subprocess
import sys
import tempfile

import field
import numpy as np
import problems
import scipy.sparse as sp
from field import TUNED_LU
from scipy.sparse.linalg import LinearOperator, eigs, expm_multiply, splu

import lfops as lf

OUTPUTS = 101


def _model(name, N):
    return getattr(problems if hasattr(problems, name) else field, name)(N)


def _restricted(model, N):
    L, rho0, observable = _model(model, N)
    return L.restrict(rho0), rho0, observable


def _lightest(array):
    return array if abs(array.imag).sum() else array.real.copy()


def _times(model, N):
    return np.linspace(0, {"lossy_cavity": 50, "pumped_with_auger": 5}.get(model, 10 / N), OUTPUTS)


def load_threaded_kernels():
    """So that their code counts as an import, not as a problem's memory."""
    L, rho0, _ = problems.laser(200)
    lf.evolve(L, rho0, [0, 1e-9], window=False)
    for L in (problems.laser(200)[0], field.rydberg(22)[0]):
        lf.steady_state(L)


def product(N, model, kind):
    operator, _, _ = _restricted(model, N)
    x = np.exp(1j * np.arange(operator.shape[0]))
    if kind == "copy":
        return lambda: x.copy()
    A = operator.to_sparse() if kind == "csr" else operator
    A @ x
    return lambda: A @ x


def evolve(N, model, **options):
    L, rho0, observable = _model(model, N)
    return lambda: lf.evolve(L, rho0, _times(model, N), [observable], **options).expect[0]


def steady_state(N, model, **options):
    L, _, observable = _model(model, N)
    return lambda: lf.expect(observable, lf.steady_state(L, **options))


def gap(N, model):
    L, _, _ = _model(model, N)
    return lambda: float(lf.gap(L))


def _null_vector(A, trace, tuned):
    """Inverse iteration, which keeps the matrix as sparse as it is."""
    shift = 1e-10 * abs(A.diagonal()).max()
    lu = splu((A - shift * sp.eye_array(A.shape[0])).tocsc(), **(TUNED_LU if tuned else {}))
    x = lu.solve(lu.solve(trace))
    return x / (trace @ x)


def scipy_lu(N, model, tuned):
    operator, _, observable = _restricted(model, N)
    A = _lightest(operator.to_sparse())
    trace, row = (operator.space.supervector(op).real for op in (1, observable))
    return lambda: (row @ _null_vector(A, trace, tuned)).real


def scipy_gap(N, model, tuned):
    L, rho0, _ = _model(model, N)
    (atoms,) = L.subsystems
    seeds = [lf.left(atoms.J("e", "g") ** q) @ rho0 for q in range(4)]
    sectors = [_lightest(L.restrict(seed).to_sparse()) for seed in seeds]

    def slowest(A, k):
        lu = splu((A - 0.1 * sp.eye_array(A.shape[0])).tocsc(), **(TUNED_LU if tuned else {}))
        inverse = LinearOperator(A.shape, lu.solve, dtype=A.dtype)
        options = {"sigma": 0.1, "OPinv": inverse, "tol": 1e-9, "return_eigenvectors": False}
        return -eigs(A, k, v0=np.ones(A.shape[0]), **options).real.min()

    return lambda: min(slowest(A, 2 if q == 0 else 1) for q, A in enumerate(sectors))


def scipy_expm(N, model):
    operator, rho0, observable = _restricted(model, N)
    A, x = _lightest(operator.to_sparse()), _lightest(operator.space.vector(rho0))
    row, stop = operator.space.supervector(observable).real, _times(model, N)[-1]
    return lambda: (expm_multiply(A, x, 0, stop, OUTPUTS) @ row).real


def scipy_dop853(N):
    """Stepped by hand, so that the states are not stored."""
    from scipy.integrate import DOP853

    operator, rho0, observable = _restricted("pumped_with_auger", N)
    fixed = _lightest(operator.at(-100).to_sparse())
    peak = _lightest(operator.at(2).to_sparse()) - fixed
    peak.data[abs(peak.data) < 1e-9] = 0
    peak.eliminate_zeros()
    x, row = _lightest(operator.space.vector(rho0)), operator.space.supervector(observable).real
    times = _times("pumped_with_auger", N)

    def slope(t, y):
        return fixed @ y + np.exp(-2 * (t - 2) ** 2) * (peak @ y)

    def solve():
        stepper, values = DOP853(slope, 0, x, times[-1], rtol=1e-6, atol=1e-10), [row @ x]
        while len(values) < len(times):
            stepper.step()
            if len(due := times[len(values) : times.searchsorted(stepper.t, "right")]):
                values += list(row @ stepper.dense_output()(due))
        return np.array(values)

    return solve


def _piqs_burst(N):
    from qutip import piqs

    system = piqs.Dicke(N, collective_emission=1, emission=1, dephasing=1)
    return system, piqs.excited(N), piqs.jspin(N, "z") / N + 0.5


def _unpadded(N):
    """PIQS stores its blocks in one square matrix; these are the entries that are in a block."""
    from qutip import piqs

    return np.flatnonzero(piqs.block_matrix(N).toarray().ravel("F"))


def piqs_mesolve(N):
    import qutip

    system, rho0, observable = _piqs_burst(N)
    L, times = system.liouvillian().to("csr"), _times("lossy_burst", N)
    options = {"method": "adams", "rtol": 1e-7, "atol": 1e-10, "nsteps": 10**6}
    return lambda: qutip.mesolve(L, rho0, times, e_ops=[observable], options=options).expect[0].real


def piqs_pisolve(N):
    import qutip

    system, rho0, observable = _piqs_burst(N)
    times = _times("lossy_burst", N)
    return lambda: qutip.expect(observable, system.pisolve(rho0, times).states).real


def piqs_lu(N, tuned):
    import qutip
    from qutip import piqs

    H = 0.7 * N * piqs.jspin(N, "x")
    system = piqs.Dicke(N, H, collective_emission=1, emission=0.5, dephasing=1)
    kept = _unpadded(N)
    A = sp.csr_array(system.liouvillian().to("csr").data.as_scipy())[kept][:, kept]
    observables = qutip.qeye(H.shape[0]), piqs.jspin(N, "z") / N + 0.5
    trace, row = (op.full().ravel("F")[kept].real for op in observables)
    return lambda: (row @ _null_vector(A, trace, tuned)).real


def pibs_cavity(N):
    import pibs

    rates = 0, 0.35, 0.4 / N**0.5, 0.01, 0.03 / 4, 0.001
    with tempfile.TemporaryDirectory() as folder:
        indices = pibs.Indices(N, verbose=False, index_path=f"{folder}/")
        L = pibs.Models(*rates, indices, save=False, liouv_path=f"{folder}/", verbose=False)
    L.setup_L_Tavis_Cummings()
    rho0 = pibs.Rho(pibs.basis(N + 1, 0), pibs.basis(2, 0), indices, verbose=False)
    photons = pibs.tensor(pibs.create(N + 1) @ pibs.destroy(N + 1), pibs.qeye(2)) / N

    def solve():
        run = pibs.TimeEvolve(rho0, L, 50, 0.5, atol=1e-12, rtol=1e-8, nsteps=10**6)
        run.time_evolve_block_interp([photons], method="adams", verbose=False)
        return np.real(run.result.expect[0])

    return solve


_SCRIPTS = {
    "lfops": """
import numpy as np, lfops as lf
atoms = lf.Ensemble({N}, "ge")
L = lf.liouvillian(None, [atoms.J("g", "e"), atoms.local("g", "e"), atoms.local("e", "e")])
run = lf.evolve(L, atoms.product_state("e"), np.linspace(0, 10 / {N}, 101), [atoms.J("e", "e")])
print(run.expect[0][-1] / {N})
""",
    "qutip": """
import numpy as np, qutip
from qutip import piqs
L = piqs.Dicke({N}, collective_emission=1, emission=1, dephasing=1).liouvillian()
times = np.linspace(0, 10 / {N}, 101)
run = qutip.mesolve(L, piqs.excited({N}), times, e_ops=[piqs.jspin({N}, "z")])
print(run.expect[0][-1].real / {N} + 0.5)
""",
}


def new_process(N, library):
    command = [sys.executable, "-c", _SCRIPTS[library].format(N=N)]
    return lambda: float(subprocess.run(command, capture_output=True, check=True).stdout)
