"""Several ensembles, with a mode and time-dependent terms, against the full Hilbert space."""

import itertools

import brute
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lfops as lf

# The reference has the same truncated matrices, so a low cutoff is part of the model.
pytestmark = pytest.mark.filterwarnings("ignore::lfops.CutoffWarning")
both_bases = pytest.mark.parametrize("basis", ["schur", "occupation"])
seeds = st.integers(0, 2**32 - 1)


def seeded(count):
    return settings(
        max_examples=count, derandomize=True, database=None, deadline=None, phases=[Phase.generate]
    )


class RandomModel:
    """Two unlike ensembles and a mode. Sparse draws leave charges for the reduction to find."""

    def __init__(self, seed, sizes=((2, 2), (1, 3)), driven=True):
        self.rng = rng = np.random.default_rng(seed)
        self.ensembles = first, second = [lf.Ensemble(*size) for size in sizes]
        mode = lf.Mode(int(rng.integers(2, 4)))
        self.world = world = brute.World(first, second, mode)
        self.density, self.a = rng.choice([0.0, 0.0, 0.3, 1.0]), world.a(mode)
        a, draw = self.a, self.draw
        H = draw(first) @ a + 0.4 * draw(first) @ draw(second) + 0.2 * a.dag() @ a.dag() @ a @ a
        self.static = (
            world.hamiltonian(H + H.dag())
            + 0.3 * world.jump(draw(first) + draw(second))
            + 0.6 * world.jump(a)
            + world.local(first, brute.random_matrix(rng, first.M, self.density))
        )
        self.L, self.varying = self.static.ours, []
        if driven:
            self._drive(draw(second) @ a, draw(first))
        kind = rng.choice(["level", "diagonal", "pure", "mixed"])
        dims = first.M, second.M, mode.cutoff
        self.rho = world.product(*(brute.random_state(rng, M, kind) for M in dims))

    def draw(self, atoms):
        return self.world.collective(atoms, brute.random_matrix(self.rng, atoms.M, self.density))

    def _drive(self, V, C):
        world, second, omega = self.world, self.ensembles[1], self.rng.uniform(-4, 4)

        def f(t):
            return (0.5 + t) * np.exp(1j * omega * t)

        def rate(t):
            return np.sin(2 * t) ** 2

        def commutator(A):
            return -1j * (brute.sandwich(A, world.one) - brute.sandwich(world.one, A))

        local, H = brute.random_matrix(self.rng, second.M, self.density), V.ours.modulated(f)
        jumps = [(second.local(local), rate), 0.5 * C.ours.modulated(f)]
        self.L = self.L + lf.liouvillian(H + H.dag(), jumps)
        self.varying = [
            (f, commutator(V.full)),
            (lambda t: np.conj(f(t)), commutator(V.dag().full)),
            (rate, world.local(second, local).full),
            (lambda t: abs(f(t) / 2) ** 2, world.jump(C).full),
        ]

    def slope(self, t, x):
        return self.static.full @ x + sum(f(t) * (part @ x) for f, part in self.varying)

    def through(self, rho, times):
        found = [rho]
        for start, stop in itertools.pairwise(times):
            found.append(brute.integrate(self.slope, found[-1], start, stop))
        return found

    def operator(self):
        first, second = self.ensembles
        return self.draw(first) + self.draw(second) @ self.a.dag() + 0.7j * self.a


def check_evolution(model, basis):
    times, (first, second) = [-0.2, 0.1, 0.6], model.ensembles
    ops = [model.operator(), model.a.dag() @ model.a, model.draw(first) @ model.draw(second)]
    states = model.through(model.rho.full, times)
    run = lf.evolve(model.L, model.rho.ours, times, [op.ours for op in ops], basis=basis)
    for k, op in enumerate(ops):
        assert_allclose(run.expect[k], [brute.mean(op, x) for x in states], rtol=0, atol=1e-9)
    assert lf.purity(run.final_state) == pytest.approx(np.linalg.norm(states[-1]) ** 2, abs=1e-9)


@both_bases
@seeded(8)
@given(seed=seeds, sizes=st.sampled_from([((2, 2), (1, 3)), ((3, 2), (1, 3)), ((2, 3), (1, 2))]))
def test_random_evolution(basis, seed, sizes):
    check_evolution(RandomModel(seed, sizes), basis)


@pytest.mark.slow
@both_bases
@seeded(6)
@given(seed=seeds)
def test_random_evolution_of_larger_ensembles(basis, seed):
    check_evolution(RandomModel(seed, ((3, 2), (2, 3))), basis)


@both_bases
@seeded(8)
@given(seed=seeds, driven=st.booleans())
def test_random_correlations(basis, seed, driven):
    model, times, taus = RandomModel(seed, driven=driven), [0, 0.3], np.array([0, 0.1, 0.4])
    A, B, C = model.operator(), model.operator(), model.draw(model.ensembles[0])
    expected = [
        [brute.mean(A, x) for x in model.through(B.full @ rho @ C.full, t + taus)]
        for t, rho in zip(times, model.through(model.rho.full, times), strict=True)
    ]
    found = lf.correlation(
        model.L, model.rho.ours, taus, A.ours, B.ours, times, C=C.ours, basis=basis
    )
    assert_allclose(found, expected, rtol=0, atol=1e-9)


@both_bases
@seeded(5)
@given(seed=seeds, driven=st.booleans())
def test_random_heisenberg_picture(basis, seed, driven):
    model, times = RandomModel(seed, driven=driven), [0.2, 0.4, 0.7]
    op = model.operator()
    moved = lf.heisenberg(model.L, op.ours, times, basis=basis)
    expected = [brute.mean(op, x) for x in model.through(model.rho.full, times)]
    assert_allclose([lf.expect(x, model.rho.ours) for x in moved], expected, rtol=0, atol=1e-9)


@both_bases
@seeded(5)
@given(seed=seeds, driven=st.booleans())
def test_random_propagator_and_its_adjoint(basis, seed, driven):
    model = RandomModel(seed, driven=driven)
    U, op = lf.propagator(model.L, 0.6, model.rho.ours, start=0.2, basis=basis), model.operator()
    final = U.space.state(U @ U.space.vector(model.rho.ours))
    expected = brute.mean(op, model.through(model.rho.full, [0.2, 0.6])[-1])
    assert lf.expect(op.ours, final) == pytest.approx(expected, abs=1e-9)
    x, y = (v / np.linalg.norm(v) for v in model.rng.normal(size=(2, U.shape[0], 2)) @ [1, 1j])
    assert np.vdot(y, U @ x) == pytest.approx(np.vdot(U.H @ y, x), abs=1e-9)


@both_bases
@seeded(4)
@given(seed=seeds)
def test_random_spectrum_over_a_finite_time(basis, seed):
    model, omegas, duration = RandomModel(seed), np.array([-2.0, 0.0, 1.3]), 0.5
    op, dim = model.operator(), model.world.dim

    def slope(t, x):
        """ρ, the Fourier sums of the kicked states, and their running integrals."""
        rho, *sums = x[:-3].reshape(4, dim * dim)
        kicked = (op.full @ rho.reshape(dim, dim)).ravel()
        changes = [
            model.slope(t, y) - 1j * w * y + kicked for w, y in zip(omegas, sums, strict=True)
        ]
        read = [brute.mean(op.dag(), y.reshape(dim, dim)) for y in sums]
        return np.concatenate([model.slope(t, rho), *changes, read])

    start = np.pad(model.rho.full.ravel(), (0, 3 * dim * dim + 3))
    expected = 2 * brute.integrate(slope, start, 0, duration)[-3:].real
    found = lf.emission_spectrum(
        model.L, model.rho.ours, omegas, op.ours, duration=duration, basis=basis
    )
    assert_allclose(found, expected, rtol=0, atol=1e-8)


@both_bases
@seeded(4)
@given(seed=seeds)
def test_random_stationary_spectrum(basis, seed):
    model, omegas = RandomModel(seed, driven=False), [-2.0, 0.0, 1.3]
    world, op, L = model.world, model.operator(), model.static
    for atoms in model.ensembles:  # A cycle through the levels makes the steady state unique.
        for level in range(atoms.M):
            L = L + 0.3 * world.local(atoms, brute.unit(atoms.M, level, level - 1))
    one = np.eye(world.dim).ravel()
    shifted = L.full.toarray() - np.outer(one / world.dim, one)
    rho = np.linalg.solve(shifted, -one / world.dim).reshape(world.dim, -1)
    source = (op.full @ rho - brute.mean(op, rho) * rho).ravel()
    solved = (np.linalg.solve(1j * w * np.eye(len(one)) - shifted, source) for w in omegas)
    expected = [2 * brute.mean(op.dag(), x.reshape(rho.shape)).real for x in solved]
    steady = lf.steady_state(L.ours, basis=basis)
    found = lf.emission_spectrum(L.ours, steady, omegas, op.ours, basis=basis)
    assert_allclose(found, expected, rtol=0, atol=1e-8)
    assert found.coherent == pytest.approx(abs(brute.mean(op, rho)) ** 2, abs=1e-8)


@pytest.mark.parametrize("coupling", ["direct", "shared jump", "mode"])
def test_two_halves_behave_as_one_ensemble(coupling):
    def excited(*sizes):
        parts, mode = [lf.Ensemble(N, 2) for N in sizes], lf.Mode(12)
        down = sum(part.J(0, 1) for part in parts)
        states = [part.product_state(np.array([[0.3, 0.2j], [-0.2j, 0.7]])) for part in parts]
        if coupling == "direct":
            L = lf.liouvillian(down @ down + down.dag() @ down.dag())
        elif coupling == "shared jump":
            L = lf.dissipator(down)
        else:
            L = lf.liouvillian(down @ mode.a.dag() + down.dag() @ mode.a, [mode.a])
            states.append(mode.fock(0))
        L = L + sum(lf.dissipator(part.local(1, 1), 0.4) for part in parts)
        count = sum(part.J(1, 1) for part in parts)
        return lf.evolve(L, lf.tensor(*states), [0, 0.2, 0.7], [count]).expect[0]

    assert_allclose(excited(3, 4), excited(7), rtol=0, atol=1e-9)


def test_equal_ensembles_stay_distinct_and_a_spectator_is_left_alone():
    first, second = lf.Ensemble(3, 2), lf.Ensemble(3, 2)
    rho0 = lf.tensor(second.product_state(1), first.product_state(1))
    run = lf.evolve(lf.dissipator(first.local(0, 1)), rho0, [0, 1], [first.J(1, 1), second.J(1, 1)])
    assert run.expect[0][-1] == pytest.approx(3 / np.e, abs=1e-9)
    assert run.expect[1][-1] == pytest.approx(3, abs=1e-9)


def test_a_state_that_lacks_an_ensemble_is_refused():
    first, second = lf.Ensemble(3, 2), lf.Ensemble(2, 3)
    with pytest.raises(ValueError, match="Ensemble"):
        lf.evolve(lf.dissipator(first.J(0, 1) + second.J(0, 2)), first.product_state(1), [0, 1])
