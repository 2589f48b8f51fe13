"""Models from the literature, as in `problems`, and the sides that only they need."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigs, splu

import lfops as lf

TUNED_LU = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 1e-3,
    "options": {"SymmetricMode": True},
}
"""The fastest settings found for SuperLU on these matrices."""
POLE = 1e-5  # beside the steady state's zero
KICK = 0.01  # of a period


def _spins(N):
    atoms = lf.Ensemble(N, ("g", "e"))
    down = atoms.J("g", "e")
    return atoms, down, (down + down.dag()) / 2, atoms.J("e", "e")


def crystal(N, loss=0.0):
    """The boundary time crystal."""
    atoms, down, x, n = _spins(N)
    L = lf.liouvillian(1.5 * x, [(down, 2 / N), (atoms.local("g", "e"), loss)])
    return L, atoms.product_state("e"), n / N


def lossy_crystal(N):
    return crystal(N, 0.01)


def rydberg(N, detuning=14.0, spins=None):
    """A driven gas with all-to-all interactions, where it is bistable."""
    atoms, _, x, n = spins or _spins(N)
    H = 5.2 * x - detuning * n + 20 * (n @ n - n) / (N - 1)
    return lf.liouvillian(H, [atoms.local("g", "e")]), atoms.product_state("g"), n / N


def _in_cavity(N, cutoff, g, loss, pump, decay, dephasing):
    (atoms, down, _, _), mode = _spins(N), lf.Mode(cutoff)
    exchange, local = g / N**0.5 * down.dag() @ mode.a, atoms.local
    jumps = [(local("e", "g"), pump), (local("g", "e"), decay), (local("e", "e"), dephasing)]
    L = lf.liouvillian(exchange + exchange.dag(), [(mode.a, loss), *jumps])
    return L, lf.tensor(atoms.product_state("g"), mode.fock(0)), mode.a.dag() @ mode.a


def clock_laser(N):
    """A narrow line in a bad cavity: its rates span eight decades."""
    return _in_cavity(N, 3, 18500, 9.4e5, 300, 0.01, 1)


def cavity_laser(N):
    return _in_cavity(N, 10 + N // 2, 0.9, 0.5, 0.4, 0.1, 0)


def open_dicke(N):
    (atoms, _, x, n), mode = _spins(N), lf.Mode(N + 10)
    photons = mode.a.dag() @ mode.a
    H = photons + n + 1.8 / N**0.5 * x @ (mode.a + mode.a.dag())
    L = lf.liouvillian(H, [mode.a, (atoms.local("g", "e"), 0.2), (atoms.local("e", "e"), 0.1)])
    return L, lf.tensor(atoms.product_state("g"), mode.fock(0)), photons


def _sector(model, N, charge):
    """L on the states that rho0 reaches, after so many emitters were raised from the left."""
    L, rho0, _ = globals()[model](N)
    return L.restrict(lf.left(L.subsystems[0].J("e", "g") ** charge) @ rho0 if charge else rho0)


def _nearest_rates(A, k):
    lu = splu((A - POLE * sp.eye_array(A.shape[0])).tocsc(), **TUNED_LU)
    inverse = LinearOperator(A.shape, lu.solve, dtype=complex)
    options = {"sigma": POLE, "OPinv": inverse, "tol": 1e-10, "return_eigenvectors": False}
    return np.sort(-eigs(A, k, v0=np.cos(np.arange(A.shape[0])) + 0j, **options).real)


def gap(N, model):
    L, rho0, _ = globals()[model](N)
    return lambda: float(lf.gap(L, rho0 if model == "crystal" else None))


def near(N, model, charge=0):
    L = _sector(model, N, charge)
    return lambda: -lf.spectrum(L, 4, near=POLE).eigenvalues.real.round(13)[int(not charge)]


def shift_invert(N, model, charge=0):
    A = _sector(model, N, charge).to_sparse().astype(complex)
    return lambda: _nearest_rates(A, 4)[int(not charge)]


def piqs_crystal(N):
    from qutip import piqs

    system = piqs.Dicke(N, 1.5 * piqs.jspin(N, "x"), collective_emission=2 / N, emission=0.01)
    kept = np.flatnonzero(piqs.block_matrix(N).toarray().ravel("F"))
    A = sp.csr_array(system.liouvillian().to("csr").data.as_scipy())[kept][:, kept]
    return lambda: _nearest_rates(A, 4)[1]


def _kicked_top(N):
    atoms, down, x, n = _spins(N)
    z = n - N / 2
    jumps = [(atoms.local("g", "e"), 0.02), (down, 0.2 / N)]
    return lf.liouvillian(4 / N * z @ z + 0.3 * x, jumps), lf.liouvillian(0.97 * np.pi / KICK * x)


def floquet_gap(N):
    free, kick = _kicked_top(N)
    L = free + kick.modulated(lambda t: float(t % 1 < KICK))
    return lambda: float(lf.gap(L, period=1))


def dense_floquet_gap(N):
    free, kick = _kicked_top(N)
    during, after = (L.restrict().to_sparse().toarray() for L in (free + kick, free))

    def solve():
        U = scipy.linalg.expm((1 - KICK) * after) @ scipy.linalg.expm(KICK * during)
        return -np.log(np.sort(abs(scipy.linalg.eigvals(U)))[-2])

    return solve


def two_clocks(N, route):
    """The line of two ensembles that synchronise through a shared decay."""
    (a, down_a, _, n_a), (b, down_b, _, n_b) = _spins(N), _spins(N)
    down, omegas = down_a + down_b, np.linspace(-N, N, 101)
    pumps = [(atoms.local("e", "g"), N / 2) for atoms in (a, b)]
    L = lf.liouvillian(N / 2 * (n_a - n_b), [down, *pumps])

    def by_transform():
        from scipy.integrate import simpson

        taus = np.linspace(0, 40, 8001)
        values = lf.correlation(L, lf.steady_state(L), taus, down.dag(), down)
        return 2 * simpson(np.exp(-1j * np.outer(omegas, taus)) * values, x=taus).real

    if route == "transform":
        return by_transform
    return lambda: np.array(lf.emission_spectrum(L, lf.steady_state(L), omegas, down))


def slopes(N, route):
    """The derivatives by ten parameters, or the two steady states that one difference takes."""
    spins = atoms, down, x, n = _spins(N)
    L = rydberg(N, 10.0, spins)[0]
    changes = [lf.liouvillian(H) for H in (x, n, n @ n, x @ x, 1j * (down - down.dag()))]
    jumps = [down, down.dag(), *(atoms.local(*pair) for pair in ("ge", "eg", "ee"))]
    changes += map(lf.dissipator, jumps)
    if route == "response":
        return lambda: lf.response(L, changes, n)
    return lambda: [lf.expect(n, lf.steady_state(L + step * changes[0])) for step in (-1e-4, 1e-4)]


def scan(N, guess):
    spins = _spins(N)
    models = [rydberg(N, detuning, spins) for detuning in np.linspace(10, 18, 50)]

    def solve():
        rho, values = None, []
        for L, _, excited in models:
            rho = lf.steady_state(L, guess=rho if guess else None)
            values.append(lf.expect(excited, rho))
        return values

    return solve
