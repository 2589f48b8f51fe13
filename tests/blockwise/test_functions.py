"""Functions of operators, in every place where an operator can stand."""

import math
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from brute import (
    Both,
    World,
    dense,
    exponential,
    function,
    hermitian,
    integrate,
    mean,
    null_state,
    propagate,
    random_matrix,
    random_state,
    sandwich,
    unit,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numerics import assert_close, normal
from scipy.special import eval_jacobi, gammaln
from scipy.stats import binom

import lfops as lf
from lfops.assembly import chains, ket_operators
from lfops.linear import preconditioners

uncut = pytest.mark.filterwarnings("ignore::lfops.CutoffWarning")


def spins(N):
    atoms = lf.Ensemble(N, ("g", "e"))
    up, n = atoms.J("e", "g"), atoms.J("e", "e")
    return atoms, (up + up.dag()) / 2, (up - up.dag()) / 2j, n - N / 2


@pytest.fixture(params=["sparse", "tiles"])
def products(request, monkeypatch):
    """Small blocks too are sent through the dense products."""
    if request.param == "tiles":
        monkeypatch.setattr(chains, "DENSE_ROWS", 1)
        monkeypatch.setattr(ket_operators, "DENSE_ROWS", 1)
        monkeypatch.setattr(preconditioners, "_NEGLIGIBLE", 0)


def model(seed, shapes, density=1.0):
    """Functions in H and in a jump, with a coupling that spans all the subsystems."""
    rng = np.random.default_rng(seed)
    systems = [lf.Ensemble(*s) if isinstance(s, tuple) else lf.Mode(s) for s in shapes]
    world, atoms = World(*systems), systems[0]

    def draw(system):
        if isinstance(system, lf.Mode):
            return (0.4 + 0.3j) * world.a(system)
        return world.collective(system, random_matrix(rng, system.M, density))

    A = hermitian(draw(atoms) @ draw(systems[-1]) + draw(atoms))
    F, U = function(np.cos, 0.5 * A), exponential(0.7j * hermitian(draw(systems[-1])))
    H = F + hermitian(draw(atoms) @ U)
    L = world.hamiltonian(H) + 0.4 * world.jump(draw(atoms) @ F + 0.3 * U)
    for system in systems:
        is_mode = isinstance(system, lf.Mode)
        L += (
            world.jump(world.a(system))
            if is_mode
            else world.local(system, random_matrix(rng, system.M))
        )
    sizes = (getattr(system, "M", None) or system.cutoff for system in systems)
    return world, L, world.product(*(random_state(rng, M) for M in sizes)), F, U, draw(atoms)


SHAPES = [[(4, 2)], [(2, 3)], [(2, 2), 3], [(2, 2), (1, 3)]]


@uncut
@pytest.mark.parametrize("shapes", SHAPES, ids=str)
def test_evolution_and_means(shapes, products):
    _, L, rho, F, U, J = model(1, shapes)
    read = {"F": F, "UJF": U @ J @ F, "nested": function(np.abs, F + hermitian(J))}
    run = lf.evolve(L.ours, rho.ours, [0, 0.6], {name: op.ours for name, op in read.items()})
    later = propagate(L.full, rho.full, 0.6)
    assert_close(lf.density_matrix(run.final_state), later, 1e-9)
    for name, op in read.items():
        assert run.expect[name] == pytest.approx([mean(op, rho.full), mean(op, later)], abs=1e-9)
        assert lf.expect(op.ours, rho.ours) == pytest.approx(mean(op, rho.full), abs=1e-12)
    assert run.expect["F"].dtype == float
    moved = lf.heisenberg(L.ours, F.ours, [0, 0.6])[1]
    assert lf.expect(moved, rho.ours) == pytest.approx(mean(F, later), abs=1e-9)


@uncut
@pytest.mark.parametrize("shapes", SHAPES[:3], ids=str)
def test_stationary_solvers(shapes, products):
    world, L, _, F, U, J = model(2, shapes)
    steady, full = null_state(L.full), L.full.toarray()
    assert_close(lf.density_matrix(rho := lf.steady_state(L.ours)), steady, 1e-8)
    ours = np.linalg.eigvals(L.ours.to_sparse().toarray())
    assert abs(ours[:, None] - np.linalg.eigvals(full)).min(axis=1).max() < 1e-8
    assert lf.gap(L.ours) == pytest.approx(-np.sort(ours.real)[-2], rel=1e-7)
    B = U @ J
    found = lf.correlation(L.ours, rho, [0, 0.5], F.ours, B.ours)
    assert found[1] == pytest.approx(mean(F, propagate(L.full, B.full @ steady, 0.5)), abs=1e-7)
    kicked = (dense(B) @ steady - mean(B, steady) * steady).ravel()
    line = np.linalg.solve(0.8j * np.eye(len(full)) - full, kicked).reshape(steady.shape)
    assert lf.emission_spectrum(L.ours, rho, [0.8], B.ours)[0] == pytest.approx(
        2 * mean(B.dag(), line).real, rel=1e-6
    )
    dL = world.hamiltonian(F)
    change = (null_state(L.full + 1e-5 * dL.full) - null_state(L.full - 1e-5 * dL.full)) / 2e-5
    assert lf.response(L.ours, dL.ours, U.ours) == pytest.approx(mean(U, change), abs=1e-7)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from([(3, 2), (2, 3), (2, 4)]),
    st.sampled_from(["level", "diagonal", "pure"]),
)
def test_sparse_models_keep_all_that_they_reach(seed, shape, kind):
    rng = np.random.default_rng(seed)
    world = World(atoms := lf.Ensemble(*shape))
    A, B, C, D = (world.collective(atoms, random_matrix(rng, atoms.M, 0.0)) for _ in range(4))
    F = function(lambda x: np.exp(1j * x) + x**2, hermitian(A))
    L = world.jump(B @ F @ C) + world.local(atoms, random_matrix(rng, atoms.M, 0.0))
    rho, read = world.product(random_state(rng, atoms.M, kind)), function(np.cos, hermitian(D))
    run = lf.evolve(L.ours, rho.ours, [0, 0.3], read.ours)
    later = propagate(L.full, rho.full, 0.3)
    assert run.expect[0][1] == pytest.approx(mean(read, later), abs=1e-8)
    assert_close(lf.density_matrix(run.final_state), later, 1e-8)


def test_as_a_linear_operator_and_on_states(products):
    world, L, rho, F, U, J = model(3, [(3, 2)])
    S = lf.left(U.ours @ J.ours) @ L.ours @ lf.right(F.ours)
    full = sandwich((U @ J).full, world.one) @ L.full @ sandwich(world.one, F.full)
    expected = (full @ rho.full.ravel()).reshape(rho.full.shape)
    assert_close(lf.density_matrix(S @ rho.ours), expected)
    assert_close(lf.density_matrix(S.space.state(S @ S.space.vector(rho.ours))), expected)
    x, y = normal(S.shape[0], complex), normal(S.shape[0], complex, 1)
    assert np.vdot(y, S @ x) == pytest.approx(np.vdot(S.H @ y, x))
    assert_close(S.rmatvec(y), S.H @ y)
    again = pickle.loads(pickle.dumps((S, rho.ours)))
    assert_close(lf.density_matrix(again[0] @ again[1]), expected)
    run = lf.evolve(L.ours, rho.ours, [0, 0.2], F.ours, basis="occupation")
    assert run.expect[0][1] == pytest.approx(mean(F, propagate(L.full, rho.full, 0.2)))


def test_with_a_coefficient_in_time():
    world, L, rho, F, *_ = model(4, [(3, 2)])
    drive = world.hamiltonian(F)
    run = lf.evolve(L.ours + drive.ours.modulated(np.sin), rho.ours, [0, 1])
    expected = integrate(lambda t, x: L.full @ x + np.sin(t) * (drive.full @ x), rho.full, 0, 1)
    assert_close(lf.density_matrix(run.final_state), expected, 1e-9)


def test_exponentials_of_any_operator_and_of_superoperators():
    world, L, rho, _, _, J = model(5, [(2, 3)])
    shifted = Both(
        1j * hermitian(J).ours + 0.3 + 2j, 1j * hermitian(J).full + (0.3 + 2j) * world.one
    )
    for A in (J, hermitian(J), shifted, world.J(world.systems[0], 0, 2)):
        E = exponential(A)
        assert lf.expect(E.ours, rho.ours) == pytest.approx(mean(E, rho.full))
        assert_close(
            lf.density_matrix(lf.right(E.ours.dag()) @ rho.ours), rho.full @ dense(E.dag())
        )
    assert_close(
        lf.density_matrix(lf.expm(0.4 * L.ours) @ rho.ours), propagate(L.full, rho.full, 0.4), 1e-11
    )


def test_identities():
    atoms, x, y, z = spins(7)
    turn, parity = lf.expm(-0.5j * np.pi * y), lf.expm(1j * np.pi * atoms.J("e", "e"))
    assert turn @ z @ turn.dag() == x and turn @ z @ turn.dag() != y
    assert turn @ turn.dag() == 1 and parity @ x @ parity == -x
    assert parity.is_hermitian and not turn.is_hermitian
    assert sum(lf.projector(x, m - 3.5) for m in range(8)) == 1
    assert lf.projector(parity, 1) == (1 + parity) / 2
    assert lf.function(math.sqrt, x @ x) == lf.function(abs, x)
    assert lf.dissipator(parity) == lf.left(parity) @ lf.right(parity) - 1
    assert lf.dissipator(parity) != lf.dissipator(turn)
    assert (
        repr(lf.function(np.sqrt, atoms.J("e", "e")) @ atoms.J("g", "e")) == "sqrt(J[e,e]) J[g,e]"
    )


def test_a_thousand_emitters():
    N, theta = 1000, 0.9
    atoms, x, y, _ = spins(N)
    turn, ground = lf.expm(-1j * theta * y), atoms.product_state("g")
    turned = lf.left(turn) @ lf.right(turn.dag()) @ ground
    found = lf.population_distribution(turned)
    chances = [found.get((N - k, k), 0) for k in range(N + 1)]
    assert_close(np.array(chances), binom.pmf(range(N + 1), N, np.sin(theta / 2) ** 2), 1e-11)
    # Wigner's d function, on the diagonal of a subradiant block.
    j, m = 400, 30
    d = np.cos(theta / 2) ** (2 * m) * eval_jacobi(j - m, 0, 2 * m, np.cos(theta))
    state = atoms.dicke_state(N // 2 + m, j)
    assert lf.expect(turn, state) == pytest.approx(d, abs=1e-12)
    root = lf.function(np.sqrt, atoms.J("e", "g") @ atoms.J("g", "e"))
    assert lf.expect(root, state) == pytest.approx(((j + m) * (j - m + 1)) ** 0.5, rel=1e-14)
    parity = lf.expm(1j * np.pi * atoms.J("e", "e"))
    assert lf.expect(parity, atoms.product_state(np.diag([0.999, 0.001]))) == pytest.approx(
        0.998**N, rel=1e-10
    )
    assert lf.expect(lf.projector(x, 10), ground) == pytest.approx(
        binom.pmf(510, N, 0.5), rel=1e-10
    )


def test_a_function_as_a_rate_keeps_the_rate_equation():
    atoms, *_ = spins(300)
    n, down = atoms.J("e", "e"), atoms.J("g", "e")
    L = lf.dissipator(
        down @ lf.function(lambda v: (v > 0) / np.sqrt(v + (v == 0)), down.dag() @ down)
    )
    run = lf.evolve(L, atoms.product_state("e"), [0, 20], n)
    assert run.info.dimension == 301 and run.expect[0][1] == pytest.approx(280)


def test_a_displacement_watches_the_cutoff():
    mode, alpha = lf.Mode(60), 2 - 1j
    D, vacuum = lf.expm(alpha * mode.a.dag() - np.conj(alpha) * mode.a), mode.fock(0)
    assert lf.expect(D, vacuum) == pytest.approx(np.exp(-2.5))
    k = np.arange(60)
    poisson = np.exp(k * np.log(5) - 5 - gammaln(k + 1))
    assert_close(lf.photon_distribution(lf.left(D) @ lf.right(D.dag()) @ vacuum), poisson)
    far = lf.expm(7 * (mode.a.dag() - mode.a))
    for call in (
        lambda: lf.expect(far, vacuum),
        lambda: lf.left(far) @ vacuum,
        lambda: lf.evolve(lf.dissipator(mode.a), vacuum, [0, 1], far),
        lambda: lf.evolve(lf.dissipator(mode.a), vacuum, [0, 1], events=[(0.5, far)]),
    ):
        with pytest.warns(lf.CutoffWarning):
            call()


def test_mistakes(tmp_path):
    atoms, x, _, z = spins(4)
    down = atoms.J("g", "e")
    with pytest.raises(ValueError, match="must be Hermitian"):
        lf.function(np.sqrt, down)
    with pytest.raises(ValueError, match=r"0\.5 is not an eigenvalue"):
        lf.projector(x, 0.5)
    with pytest.raises(TypeError, match="f first"):
        lf.function(x, np.sqrt)
    with pytest.raises(ValueError, match="depend on time"):
        lf.expm(x.modulated(np.cos))
    with pytest.raises(ValueError, match="NaN or infinite at the eigenvalue -2"):
        lf.expect(lf.function(np.sqrt, z), atoms.product_state("g"))
    with pytest.raises(OverflowError):
        lf.expect(lf.expm(1e4 * x), atoms.product_state("g"))
    with pytest.raises(TypeError, match="needs a polynomial"):
        lf.phase_space.mean_field(
            lf.liouvillian(lf.function(np.cos, z)), atoms.product_state("g"), [0, 1], z
        )
    with pytest.raises(TypeError, match="cannot be saved"):
        lf.save(tmp_path / "f", lf.expm(z))
    atoms, x, *_ = spins(50_000)
    with pytest.raises(lf.TooLargeError, match="50001 rows"):
        lf.expect(lf.expm(1j * x), atoms.dicke_state(1))


@pytest.mark.parametrize(("N", "M", "density"), [(4, 2, 1), (3, 3, 0.04), (1, 2, 1)])
def test_jumps_of_pairs(N, M, density):
    rng = np.random.default_rng(6)
    world, A = World(atoms := lf.Ensemble(N, M)), random_matrix(rng, M**2, density)
    full = sp.csr_array((world.dim**2,) * 2)
    for m, n in zip(*np.nonzero(1 - np.eye(N)), strict=True):
        entries = np.ndenumerate(A.reshape((M,) * 4))
        jump = sum(
            c * world.embed(m, unit(M, i, j)) @ world.embed(n, unit(M, k, l))
            for (i, k, j, l), c in entries
        )
        full = full + world._lindblad(jump) / 2
    rho, L = world.product(random_state(rng, M)), lf.dissipator(atoms.local_pairs(A))
    assert_close(
        lf.density_matrix(lf.evolve(L, rho.ours, [0, 0.5]).final_state),
        propagate(full, rho.full, 0.5),
        1e-9,
    )


def test_pair_loss_of_many_emitters():
    N, down = 400, np.array([[0, 1], [0, 0]])
    atoms = lf.Ensemble(N)
    L = lf.dissipator(atoms.local_pairs(np.kron(down, down)), 1e-5)
    run = lf.evolve(L, atoms.product_state(1), [0, 1], lf.projector(atoms.J(1, 1), N))
    assert run.expect[0][1] == pytest.approx(np.exp(-1e-5 * math.comb(N, 2)))
    assert run.info.dimension <= N + 1
