"""Eigenstates, Gibbs states and secular baths."""

import numpy as np
import pytest
import qutip
import scipy.sparse as sp
from brute import (
    Both,
    World,
    dense,
    hermitian,
    mean,
    null_state,
    propagate,
    random_matrix,
    random_state,
)
from numerics import assert_close, normal
from scipy.linalg import expm
from scipy.special import gammaln, logsumexp

import lfops as lf
from lfops.blockwise import levels

pytestmark = pytest.mark.filterwarnings("ignore::lfops.CutoffWarning")
crowded = pytest.mark.filterwarnings("ignore:this bath separates transitions")
"""For models whose secular generator is compared, whether or not it suits their rates."""
BETA = 0.7


def thermal(w):
    return 0.2 * (1 + w**2) ** 0.25 / (1 + np.exp(-BETA * w))


def hamiltonian(shapes, seed=0, kind="interacting"):
    rng = np.random.default_rng(seed)
    systems = [lf.Ensemble(*s) if isinstance(s, tuple) else lf.Mode(s) for s in shapes]
    world, atoms, last = World(*systems), systems[0], systems[-1]

    def draw(system):
        if isinstance(system, lf.Mode):
            return (0.4 + 0.3j) * world.a(system)
        A = random_matrix(rng, system.M)
        return world.collective(system, np.diag(A.diagonal()) if kind == "diagonal" else A)

    H = hermitian(draw(atoms))
    if isinstance(last, lf.Mode):
        H += 1.3 * world.a(last).dag() @ world.a(last)
    if kind != "free":
        H += 0.5 * hermitian(draw(atoms) @ draw(last))
    return world, H, rng


def gibbs(H, beta):
    rho = expm(-beta * dense(H))
    return rho / rho.trace()


def davies(world, H, couplings, resolution=1e-9):
    energies, U = np.linalg.eigh(dense(H))
    omegas, total = energies - energies[:, None], 0
    ordered = np.sort(omegas.ravel())
    which = np.searchsorted(ordered[1:][np.diff(ordered) > resolution], omegas, "right")
    for A in couplings:
        dressed = U.conj().T @ A @ U * np.sqrt(thermal(omegas))
        jumps = np.array([U @ (dressed * (which == k)) @ U.conj().T for k in np.unique(which)])
        decay = np.einsum("kji,kjl->il", jumps.conj(), jumps) / 2
        flat, one = jumps.reshape(len(jumps), -1), np.eye(world.dim)
        gain = (
            (flat.T @ flat.conj())
            .reshape((world.dim,) * 4)
            .swapaxes(1, 2)
            .reshape(world.dim**2, -1)
        )
        total = total + gain - np.kron(decay, one) - np.kron(one, decay.T)
    return sp.csr_array(total)


def with_bath(world, H, rng, is_local, **options):
    atoms, A = world.systems[0], random_matrix(rng, world.systems[0].M)
    A = A + A.conj().T
    op = atoms.local(A) if is_local else atoms.collective(A)
    each = world.each(atoms, A)
    full = davies(world, H, each if is_local else [sum(each)], **options)
    return Both(lf.bath(H.ours, op, thermal, **options), full)


SHAPES = [[(4, 2)], [(2, 3)], [(2, 2), 4], [(2, 2), (1, 3)]]


@pytest.mark.parametrize("kind", ["interacting", "diagonal", "free"])
@pytest.mark.parametrize("shapes", [*SHAPES, [(3, 3)]], ids=str)
def test_eigenstates(shapes, kind):
    world, H, _ = hamiltonian(shapes, kind=kind)
    ours = sum(
        (system.J(0, 0) ** 0 * 0 for system in world.systems if isinstance(system, lf.Ensemble)),
        H.ours,
    )
    exact, vectors = np.linalg.eigh(dense(H))
    values, counts = lf.energies(ours)
    assert_close(np.repeat(values, counts.astype(int)), exact)
    assert np.diff(values).min() > 1e-9
    assert_close(lf.energies(ours, 2).values, values[:2])
    lowest = vectors[:, : int(counts[0])]
    assert_close(lf.density_matrix(lf.ground_state(ours)), lowest @ lowest.conj().T / counts[0])
    for beta in (BETA, 0, -0.2):
        rho, expected = lf.gibbs_state(ours, beta), gibbs(H, beta)
        assert_close(lf.density_matrix(rho), expected)
        assert lf.expect(ours, rho) == pytest.approx(rho.info.energy) == mean(H, expected)
        assert lf.entropy(rho) == pytest.approx(beta * rho.info.energy + rho.info.log_partition)
        assert lf.entropy(rho) == pytest.approx(lf.entropy(expected))
        assert_close(
            lf.reduced(rho, 2, world.systems[0]),
            lf.reduced(1.0 * rho + 0 * rho, 2, world.systems[0]),
        )


def test_the_ground_state_may_be_subradiant_and_degenerate(monkeypatch):
    monkeypatch.setattr(levels, "_ITERATED", 20)
    atoms, mode = lf.Ensemble(7), lf.Mode(30)
    up, n, a = atoms.J(1, 0), atoms.J(1, 1) - 3.5, mode.a
    H = (
        up @ up.dag()
        + n @ n
        - n
        + a.dag() @ a
        + 0.3 * n @ (a + a.dag())
        + 1e-3 * (up + up.dag()) ** 2
    )
    rho = lf.ground_state(H)
    assert lf.spin_distribution(rho, atoms) == pytest.approx({0.5: 1})
    values, counts = lf.energies(H)
    assert counts[0] == 28 == pytest.approx(np.exp(rho.info.log_degeneracy))
    assert lf.expect(H, rho) == pytest.approx(values[0]) and lf.entropy(rho) == pytest.approx(
        np.log(28)
    )
    assert_close(lf.energies(H, 3).values, values[:3])


def test_a_thousand_ising_spins_in_any_direction():
    """H = −Jx²/N − 0.1 Jx has the partition function of the same H in Jz."""
    N, beta = 1000, 2.5
    atoms, k = lf.Ensemble(N), np.arange(N + 1)
    x, m = (atoms.J(0, 1) + atoms.J(1, 0)) / 2, k - N / 2
    logs = gammaln(N + 1) - gammaln(k + 1) - gammaln(N - k + 1) + beta * (m**2 / N + 0.1 * m)
    z = atoms.J(1, 1) - N / 2
    rho = lf.gibbs_state(-z @ z / N - 0.1 * z, beta)
    assert rho.info.log_partition == pytest.approx(logsumexp(logs), rel=1e-13)
    assert lf.expect(z, rho) == pytest.approx(m @ np.exp(logs - logsumexp(logs)), rel=1e-11)
    assert lf.ground_state(-x @ x / N - 0.1 * x).info.energy == pytest.approx(-N / 4 - 0.05 * N)


@pytest.mark.slow
def test_large_eigenstates():
    N, beta = 1000, 2.5
    atoms, k = lf.Ensemble(N), np.arange(N + 1)
    x, m = (atoms.J(0, 1) + atoms.J(1, 0)) / 2, k - N / 2
    logs = gammaln(N + 1) - gammaln(k + 1) - gammaln(N - k + 1) + beta * m**2 / N
    rho = lf.gibbs_state(-x @ x / N, beta)
    assert rho.info.log_partition == pytest.approx(logsumexp(logs), rel=1e-12)
    assert lf.expect(x @ x, rho) == pytest.approx(m**2 @ np.exp(logs - logsumexp(logs)), rel=1e-10)
    # Without a splitting, the Dicke model is a displaced oscillator for each value of Jx.
    atoms, a = lf.Ensemble(200), lf.Mode(130).a
    H = a.dag() @ a + 0.5 / 200**0.5 * (atoms.J(0, 1) + atoms.J(1, 0)) @ (a + a.dag())
    rho = lf.ground_state(H)
    assert rho.info.energy == pytest.approx(-50) and lf.expect(a.dag() @ a, rho) == pytest.approx(
        50
    )


@crowded
@pytest.mark.parametrize("is_local", [False, True])
@pytest.mark.parametrize("kind", ["interacting", "diagonal", "free"])
@pytest.mark.parametrize("shapes", SHAPES, ids=str)
def test_a_bath_is_the_davies_generator(shapes, kind, is_local):
    world, H, rng = hamiltonian(shapes, 1, kind)
    bath = with_bath(world, H, rng, is_local)
    sizes = (getattr(system, "M", None) or system.cutoff for system in world.systems)
    rho, L = world.product(*(random_state(rng, M) for M in sizes)), world.hamiltonian(H) + bath
    assert_close(
        lf.density_matrix(bath.ours @ rho.ours).ravel(), bath.full @ rho.full.ravel(), 1e-10
    )
    adjoint = bath.full.conj().T @ rho.full.ravel()
    assert_close(lf.density_matrix(bath.ours.dag() @ rho.ours).ravel(), adjoint, 1e-10)
    assert_close(
        lf.density_matrix(lf.evolve(L.ours, rho.ours, [0, 1]).final_state),
        propagate(L.full, rho.full, 1),
        1e-9,
    )
    assert lf.liouvillian(L.ours.hamiltonian, L.ours.jumps) == L.ours
    if is_local and kind == "interacting":
        assert_close(lf.density_matrix(lf.steady_state(L.ours)), gibbs(H, BETA), 1e-8)


@crowded
def test_a_bath_beside_other_terms():
    world, H, rng = hamiltonian([(2, 2), 4], 2)
    a = world.a(world.systems[1])
    L = (
        world.hamiltonian(H + 0.1 * hermitian(a))
        + with_bath(world, H, rng, True)
        + 0.05 * world.jump(a)
    )
    assert_close(lf.density_matrix(lf.steady_state(L.ours)), null_state(L.full), 1e-8)
    x, y = normal(L.ours.shape[0], complex), normal(L.ours.shape[0], complex, 1)
    assert np.vdot(y, L.ours @ x) == pytest.approx(np.vdot(L.ours.H @ y, x))


@crowded
def test_close_frequencies_can_be_grouped():
    world = World(atoms := lf.Ensemble(3))
    n, x = world.J(atoms, 1, 1), hermitian(world.J(atoms, 0, 1))
    H, rho = n + 0.01 * n @ n, world.product(random_state(np.random.default_rng(0), 2))
    found = []
    for resolution in (1e-9, 0.05):
        found.append(
            lf.density_matrix(lf.bath(H.ours, x.ours, thermal, resolution=resolution) @ rho.ours)
        )
        assert_close(found[-1].ravel(), davies(world, H, [x.full], resolution) @ rho.full.ravel())
    assert abs(found[0] - found[1]).max() > 1e-3


@crowded
def test_against_bloch_redfield():
    world, H, _ = hamiltonian([(2, 2), 4], 3)
    atoms, mode = world.systems
    x, sigma = hermitian(world.a(mode)), np.array([[0.3, 1j], [-1j, 0]])
    rho = world.product(np.diag([0.0, 1]), np.diag([1.0, 0, 0, 0]))
    L = (
        lf.liouvillian(H.ours)
        + lf.bath(H.ours, x.ours, thermal)
        + lf.bath(H.ours, atoms.local(sigma), thermal)
    )
    couplings = [
        (qutip.Qobj(A.toarray()), lambda w: thermal(w)) for A in (x.full, *world.each(atoms, sigma))
    ]
    options = {"atol": 1e-12, "rtol": 1e-10}
    theirs = qutip.brmesolve(
        qutip.Qobj(dense(H)),
        qutip.Qobj(rho.full),
        [0, 2],
        couplings,
        sec_cutoff=1e-7,
        options=options,
    )
    assert_close(
        lf.density_matrix(lf.evolve(L, rho.ours, [0, 2]).final_state),
        theirs.states[-1].full(),
        1e-7,
    )


@crowded
def test_a_thermal_dicke_model_too_large_to_assemble():
    N, atoms, a = 6, lf.Ensemble(6), lf.Mode(16).a
    x = atoms.J(0, 1) + atoms.J(1, 0)
    H = a.dag() @ a + atoms.J(1, 1) + 0.4 / N**0.5 * x @ (a + a.dag())
    L = (
        lf.liouvillian(H)
        + lf.bath(H, a + a.dag(), thermal)
        + lf.bath(H, atoms.local([[0, 1], [1, 0]]), thermal)
    )
    rho = lf.steady_state(L)
    assert rho.info.preconditioner == "secular inverse"
    assert lf.trace_distance(rho, lf.gibbs_state(H, BETA)) < 1e-8
    found = lf.spectrum(L, 2)
    mode, value = found.modes[1], found.eigenvalues[1]
    assert lf.gap(L) == pytest.approx(-value.real)
    space = L.restrict(mode).space
    assert_close(space.vector(L @ mode), value * space.vector(mode), 1e-8)


def test_without_interactions_a_bath_is_a_polynomial():
    atoms = lf.Ensemble(10**6)
    n = atoms.J(1, 1)
    bath = lf.bath(2 * n, atoms.local([[0, 1], [1, 0]]), thermal)
    assert bath == lf.liouvillian(
        jumps=[(atoms.local(0, 1), thermal(2)), (atoms.local(1, 0), thermal(-2))]
    )


def test_saved_eigenstates_meet_a_new_model(tmp_path):
    world, H, _ = hamiltonian([(3, 2), 4])
    lf.save(tmp_path / "f", [lf.gibbs_state(H.ours, BETA), lf.energies(H.ours)])
    rho, found = lf.load(tmp_path / "f")
    assert_close(found.values, lf.energies(H.ours).values)
    a, atoms = lf.Mode(4).a, lf.Ensemble(3)
    old = world.J(world.systems[0], 0, 1) @ world.a(world.systems[1])
    assert lf.expect(atoms.J(0, 1) @ a, rho) == pytest.approx(mean(old, gibbs(H, BETA)))


def test_mistakes():
    atoms, a = lf.Ensemble(3), lf.Mode(5).a
    n, x = atoms.J(1, 1), atoms.J(0, 1) + atoms.J(1, 0)
    for call in (
        lf.energies,
        lf.ground_state,
        lambda H: lf.gibbs_state(H, 1),
        lambda H: lf.bath(H, x, thermal),
    ):
        with pytest.raises(ValueError, match="H must be Hermitian"):
            call(atoms.J(0, 1))
    with pytest.raises(ValueError, match=r"not negative, but is -1 at ω = -1"):
        lf.bath(n, x, lambda w: w)
    with pytest.raises(ValueError, match="NaN or infinite at ω = 0"):
        lf.bath(n, n, lambda w: w / (1 - np.exp(-w)))
    for call in (lf.ground_state, lambda H: lf.gibbs_state(H, 1), lambda H: lf.energies(H, 1)):
        with pytest.warns(lf.CutoffWarning):
            call(a.dag() @ a + x @ (a + a.dag()))
    atoms, a = lf.Ensemble(300), lf.Mode(200).a
    with pytest.raises(lf.TooLargeError, match="too large to diagonalise"):
        lf.gibbs_state(
            a.dag() @ a + atoms.J(1, 1) + (atoms.J(0, 1) + atoms.J(1, 0)) @ (a + a.dag()), 1
        )
