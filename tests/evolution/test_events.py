"""Pulses and channels within an evolution."""

from concurrent.futures import ThreadPoolExecutor
from functools import reduce

import numpy as np
import pytest
from brute import (
    World,
    dense,
    exponential,
    hermitian,
    mean,
    propagate,
    random_matrix,
    random_model,
    random_state,
)
from numerics import assert_close

import lfops as lf

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, 1j], [-1j, 0]], [[-1, 0], [0, 1]]])


def on_each(world, atoms, kraus, rho):
    for slot in world.slots[atoms]:
        rho = sum(K @ rho @ K.conj().T for K in (world.embed(slot, K) for K in kraus))
    return rho


def random_channel(rng, M, count):
    return list(np.linalg.qr(random_matrix(rng, M * count))[0][:, :M].reshape(count, M, M))


def pauli(*chances):
    return [
        p**0.5 * K for p, K in zip((1 - sum(chances), *chances), (np.eye(2), X, Y, Z), strict=True)
    ]


def spins(N):
    atoms = lf.Ensemble(N, ("g", "e"))
    return atoms, *(atoms.collective(A / 2) for A in (X, Y, Z))


@pytest.mark.parametrize(
    "options",
    [{}, {"window": True}, {"executor": ThreadPoolExecutor(1)}],
    ids=["plain", "window", "executor"],
)
@pytest.mark.parametrize(("N", "M", "density"), [(4, 2, 1.0), (3, 2, 0.0), (2, 3, 0.0)])
def test_a_sequence(N, M, density, options):
    rng = np.random.default_rng(N)
    world = World(atoms := lf.Ensemble(N, M))
    L, rho = random_model(rng, world, atoms, density), world.product(random_state(rng, M, "level"))
    J = world.collective(atoms, random_matrix(rng, M))
    U, kraus = exponential(1j * hermitian(J)), random_channel(rng, M, 2)
    events = [(1, U.ours), (0, U.ours), (0.3, atoms.channel(kraus)), (0.5, J.ours), (0.5, U.ours)]
    run = lf.evolve(L.ours, rho.ours, [0, 0.2, 0.5, 1], J.ours, events=events, **options)

    def kicked(A, rho):
        return dense(A) @ rho @ dense(A).conj().T

    states = [kicked(U, rho.full)]
    states.append(propagate(L.full, states[-1], 0.2))
    later = propagate(L.full, on_each(world, atoms, kraus, propagate(L.full, states[-1], 0.1)), 0.2)
    states.append(kicked(U @ J, later))
    states.append(kicked(U, propagate(L.full, states[-1], 0.5)))
    assert_close(run.expect[0], np.array([mean(J, state) for state in states]), 1e-8)
    assert_close(lf.density_matrix(run.final_state), states[-1], 1e-8)
    assert run.final_state.trace() == pytest.approx(states[-1].trace())


def test_superoperators_and_propagators_as_events():
    rng = np.random.default_rng(0)
    world = World(atoms := lf.Ensemble(3))
    L, rho = random_model(rng, world, atoms, 1.0), world.product(random_state(rng, 2))
    n, J = world.J(atoms, 1, 1), world.J(atoms, 0, 1)
    events = [(0.1, lf.propagator(L.ours, 0.4)), (0.2, lf.left(J.ours))]
    run = lf.evolve(L.ours, rho.ours, [0, 0.5], n.ours, events=events)
    expected = propagate(L.full, J.full @ propagate(L.full, rho.full, 0.6), 0.3)
    assert run.expect[0][1] == pytest.approx(mean(n, expected))


CHANNELS = {
    "depolarising": pauli(0.1, 0.1, 0.1),
    "erasing": pauli(0.25, 0.25, 0.25),
    "dephasing fully": pauli(0, 0, 0.5),
    "mostly flipping": pauli(0.8, 0, 0),
    "not Markovian": pauli(0.1, 0.1, 0),
    "indivisible": pauli(1 / 3, 1 / 3, 1 / 3),
    "reset": [[[1, 0], [0, 0]], [[0, 1], [0, 0]]],
    "nilpotent": [np.outer([1, 1], [1, 0]) / 2**0.5, np.outer([1, -1], [0, 1]) / 2**0.5],
    "pulse": [Y],
    "nothing": [np.eye(2)],
}


@pytest.mark.parametrize("name", CHANNELS)
def test_channels(name):
    kraus, one = np.array(CHANNELS[name]), random_state(np.random.default_rng(1), 2, "pure")
    world = World(atoms := lf.Ensemble(4))
    ghz = atoms.ghz_state()
    assert_close(
        lf.density_matrix(atoms.channel(kraus) @ ghz),
        on_each(world, atoms, kraus, lf.density_matrix(ghz)),
        1e-10,
    )
    atoms = lf.Ensemble(14)
    expected = atoms.product_state(sum(K @ one @ K.conj().T for K in kraus))
    assert lf.trace_distance(atoms.channel(kraus) @ atoms.product_state(one), expected) < 1e-9


@pytest.mark.filterwarnings("error")
def test_a_channel_that_no_master_equation_generates_is_right_at_large_n():
    atoms, kraus = lf.Ensemble(70), CHANNELS["indivisible"]
    found = atoms.channel(kraus) @ atoms.product_state(0)
    error = found - atoms.product_state(np.diag([1 / 3, 2 / 3]))
    assert sum(map(abs, lf.population_distribution(error).values())) < 1e-7


def test_a_spin_echo_on_a_window():
    N, gamma = 150, 0.02
    atoms, x, y, z = spins(N)
    L = lf.liouvillian(3 * z, [(atoms.local("e", "e"), gamma)])
    half, flip = lf.expm(-0.5j * np.pi * y), lf.expm(-1j * np.pi * x)
    events = [
        (0, half),
        (0.5, flip),
        (0.7, atoms.channel(pauli(0.001, 0.001, 0.001))),
        (1, half.dag()),
    ]
    run = lf.evolve(L, atoms.product_state("g"), [0, 1], z, events=events, window=True, tol=1e-8)
    assert run.expect[0][1] == pytest.approx(-N / 2 * np.exp(-gamma / 2) * 0.996, abs=1e-6)
    assert "window" in run.info.method and run.info.dimension < N**3 / 8


def test_many_kicks_are_one_map_applied_often():
    atoms, _, y, z = spins(10)
    L, kick = lf.liouvillian(0.3 * z @ z, [(atoms.local("g", "e"), 0.01)]), lf.expm(-1j * y)
    times, rho = np.arange(41) * 0.1, atoms.product_state("e")
    run = lf.evolve(L, rho, times, z, events=[(k / 10, kick) for k in range(1, 41)])
    step = lf.left(kick) @ lf.right(kick.dag()) @ lf.expm(0.1 * L)
    assert run.expect[0][4] == pytest.approx(
        lf.expect(z, reduce(lambda s, _: step @ s, range(4), rho))
    )


@pytest.mark.parametrize("window", [False, True])
@pytest.mark.parametrize("calls", [1, 2, 4])
def test_a_checkpoint_resumes_between_events(tmp_path, calls, window):
    atoms, x, y, z = spins(12)
    L, rho, times = (
        lf.liouvillian(z @ z, [atoms.local("g", "e")]),
        atoms.product_state("e"),
        np.linspace(0, 1, 6),
    )

    def solve(angle=1.0, at=0.3, **options):
        events = [
            (0.2, lf.expm(1j * angle * x)),
            (at, lf.function(np.cos, y / 9)),
            (1, lf.expm(1j * y)),
        ]
        return lf.evolve(
            L, rho, times, {"z": z, "t": Interrupter()}, events=events, window=window, **options
        )

    Interrupter.left = np.inf
    expected, Interrupter.left = solve(), calls
    with pytest.raises(KeyboardInterrupt):
        solve(checkpoint=tmp_path / "f")
    Interrupter.left = np.inf
    for change in ({"angle": 1.1}, {"at": 0.35}):
        with pytest.raises(ValueError, match="differs in the events"):
            solve(checkpoint=tmp_path / "f", **change)
    for _ in range(2):
        run = solve(checkpoint=tmp_path / "f")
        assert_close(run.expect["z"], expected.expect["z"], 1e-9)
        assert run.final_state.trace() == pytest.approx(expected.final_state.trace())


class Interrupter:
    left = np.inf

    def __call__(self, state):
        Interrupter.left -= 1
        if Interrupter.left < 0:
            raise KeyboardInterrupt
        return 0.0


def test_a_checkpoint_tells_functions_apart(tmp_path):
    atoms, x, *_ = spins(3)

    def solve(f, A):
        return lf.evolve(
            lf.liouvillian(lf.function(f, A)),
            atoms.product_state("e"),
            [0, 1],
            checkpoint=tmp_path / "f",
        )

    solve(lambda v: v**3, x)
    solve(lambda v: v**3, x)
    for other in [(lambda v: v**4, x), (lambda v: v**3, 2 * x)]:
        with pytest.raises(ValueError, match="differs in the model"):
            solve(*other)


def test_mistakes():
    atoms, x, *_ = spins(3)
    given = lf.liouvillian(x), atoms.product_state("e"), [0, 1]
    with pytest.raises(ValueError, match=r"event at t = 1\.5 lies outside"):
        lf.evolve(*given, events=[(1.5, x)])
    with pytest.raises(TypeError, match="list of pairs"):
        lf.evolve(*given, events=(0.5, x))
    with pytest.raises(TypeError, match=r"atoms\.channel"):
        lf.evolve(*given, events=[(0.5, X)])
    with pytest.raises(ValueError, match="not among the state's subsystems"):
        lf.evolve(*given, events=[(0.5, lf.Mode(3).a)])
    with pytest.raises(ValueError, match="Σ K†K = 1"):
        atoms.channel([X / 2])
