"""Storing half of a Hermitian state changes the cost, and nothing else."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from brute import World, integrate, mean, propagate, random_matrix, random_model, random_state
from hypothesis import given, settings
from hypothesis import strategies as st
from numerics import assert_close

import lfops as lf
from lfops.basis.half import Half
from lfops.basis.subspace import Subspace
from lfops.evolution import run

pytestmark = pytest.mark.filterwarnings("ignore::lfops.CutoffWarning")
TIMES = np.linspace(0, 0.6, 7)


class Halved:
    """Within this, every state that can be halved is; it is an error if none was."""

    def __enter__(self):
        self.patch, self.count, reflect = pytest.MonkeyPatch(), 0, Half.reflect

        def counted(half, vector):
            self.count += 1
            reflect(half, vector)

        self.patch.setattr(run, "_WORTH_HALVING", 0)
        self.patch.setattr(run, "SMALL_DRIVEN", 0)
        self.patch.setattr(Half, "reflect", counted)
        self.patch.setattr(Subspace, "prefers_lines", True, raising=False)
        self.patch.setattr("lfops.basis.half._LARGEST_SHARE", 1)
        return self

    def __exit__(self, kind, *_):
        self.patch.undo()
        assert kind or self.count, "nothing was halved"


def driven(N, decay=0.5):
    atoms = lf.Ensemble(N, "ge")
    down, n = atoms.J("g", "e"), atoms.J("e", "e")
    V = (0.3 + 0.2j) * N * down
    L = lf.liouvillian(V + V.dag() + 2 * n, [down, (atoms.local("g", "e"), decay)])
    return atoms, L, [n / N, down / N, down**3 / N**3]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.booleans(), st.booleans())
def test_random_models_against_the_full_space(seed, has_mode, varies):
    rng, atoms, mode = np.random.default_rng(seed), lf.Ensemble(5 - has_mode, 2), lf.Mode(3)
    world = World(atoms, *[mode] * has_mode)
    L, op = random_model(rng, world, atoms, 1), world.collective(atoms, random_matrix(rng, 2))
    if has_mode:
        V = world.a(mode) @ op
        L += world.hamiltonian(V + V.dag()) + world.jump(world.a(mode))
    rho = world.product(random_state(rng, 2), *[random_state(rng, 3)] * has_mode)
    extra = world.jump(op)
    generator = L.ours + extra.ours.modulated(lambda t: t * t) if varies else L.ours
    expected = integrate(
        lambda t, x: L.full @ x + varies * t * t * (extra.full @ x), rho.full, 0, TIMES[-1]
    )
    with Halved():
        found = lf.evolve(generator, rho.ours, TIMES, [op.ours], basis="schur")
    assert found.expect[0][-1] == pytest.approx(mean(op, expected), abs=1e-9)
    assert lf.expect((op @ op).ours, found.final_state) == pytest.approx(mean(op @ op, expected))


@pytest.mark.parametrize("window", [False, True])
def test_states_and_functions_of_them(window):
    atoms, L, observables = driven(24)
    problem = L, atoms.product_state("g"), TIMES / 3, [*observables, lf.purity]
    whole = lf.evolve(*problem, window=False, store_states=True)
    with Halved():
        found = lf.evolve(*problem, window=window, store_states=True)
    for k in range(4):
        assert_close(found.expect[k], whole.expect[k], 1e-9)
    assert lf.trace_distance(found.states[3], whole.states[3]) < 2e-10
    assert lf.trace_distance(found.final_state, whole.final_state) < 2e-10


def test_rational_steps_reach_the_steady_state():
    atoms, L, (n, *_) = driven(16, 0.01)
    with Halved():
        found = lf.evolve(L, atoms.product_state("g"), [0, 1e4], [n])
    assert "rational" in found.info.method
    assert found.expect[0][-1] == pytest.approx(lf.expect(n, lf.steady_state(L)), abs=1e-8)


@pytest.mark.parametrize("window", [False, True])
def test_an_interrupted_run_resumes(tmp_path, monkeypatch, window):
    atoms, L, observables = driven(20)
    problem, advance = (L, atoms.product_state("g"), TIMES, observables), run.Run._advance

    def until_half_way(self):
        if self.at.t > TIMES[2]:
            raise KeyboardInterrupt
        advance(self)

    with Halved(), monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as caught:
        patch.setattr(run.Run, "_advance", until_half_way)
        lf.evolve(*problem, window=window, checkpoint=tmp_path / "run.npz")
    assert caught.value.partial.final_state.trace() == pytest.approx(1)
    with Halved():
        found = lf.evolve(*problem, window=window, checkpoint=tmp_path / "run.npz")
    assert_close(found.expect[1], lf.evolve(*problem).expect[1], 1e-9)


def test_sectors_on_an_executor():
    atoms, mode = lf.Ensemble(6, "ge"), lf.Mode(8)
    V = (0.5 + 0.2j) * atoms.J("e", "g") @ mode.a
    L = lf.liouvillian(V + V.dag() + atoms.J("e", "e"), [mode.a, atoms.local("g", "e")])
    rho = lf.tensor(atoms.product_state([0.6, 0.8]), mode.fock(0))
    problem = L, rho, TIMES, [mode.a, mode.a.dag() @ mode.a]
    with Halved(), ThreadPoolExecutor(1) as pool:
        found = lf.evolve(*problem, executor=pool)
    for k in range(2):
        assert_close(found.expect[k], lf.evolve(*problem).expect[k], 1e-9)


@pytest.mark.filterwarnings("ignore:L does not keep the state Hermitian")
def test_an_l_that_does_not_keep_states_hermitian_is_not_halved():
    rng, world = np.random.default_rng(0), World(atoms := lf.Ensemble(5, 2))
    L, op = random_model(rng, world, atoms, 1), world.collective(atoms, random_matrix(rng, 2))
    L, rho = (1 + 0.1j) * L, world.product(random_state(rng, 2))
    with pytest.raises(AssertionError, match="nothing was halved"), Halved():
        found = lf.evolve(L.ours, rho.ours, TIMES, [op.ours])
    assert found.expect[0][-1] == pytest.approx(mean(op, propagate(L.full, rho.full, TIMES[-1])))


def test_independent_emitters_at_a_size_that_is_halved_by_default():
    def excited(N):
        atoms = lf.Ensemble(N, "ge")
        V = (2 + 1j) * atoms.J("g", "e").modulated(lambda t: math.exp(-t * t))
        L = lf.liouvillian(V + V.dag() + atoms.J("e", "e"), [atoms.local("g", "e")])
        return lf.evolve(L, atoms.product_state("g"), TIMES, [atoms.J("e", "e") / N])

    many = excited(56)
    assert many.info.dimension > run.SMALL_DRIVEN
    assert_close(many.expect[0], excited(1).expect[0], 1e-9)
