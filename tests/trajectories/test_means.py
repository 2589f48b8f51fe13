"""Means over trajectories against `evolve` and the full space, in units of their standard error."""

import numpy as np
import pytest
from brute import World, mean, propagate, random_matrix, random_model, random_state
from hypothesis import given, settings
from hypothesis import strategies as st

import lfops as lf

TIMES = [0, 0.3, 1]


def agree(L, rho0, observables, times=TIMES, count=600, **options):
    exact = lf.evolve(L, rho0, times, observables, events=options.get("events", ()))
    run = lf.monte_carlo(L, rho0, times, observables, trajectories=count, seed=3, **options)
    for name, values in exact.expect.items():
        assert (abs(run.expect[name] - values) <= 4.2 * run.stderr[name] + 1e-5).all(), name
        assert run.expect[name].dtype == values.dtype
    return run


def spin(N):
    atoms = lf.Ensemble(N, ("g", "e"))
    return atoms, atoms.J("g", "e"), atoms.J("e", "e")


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([(4, 2), (3, 3)]), st.sampled_from([0.3, 1.0]))
def test_random_models_on_the_full_space(seed, shape, density):
    rng, atoms = np.random.default_rng(seed), lf.Ensemble(*shape)
    world = World(atoms)
    L = random_model(rng, world, atoms, density)
    kind = rng.choice(["mixed", "pure", "diagonal", "level"])
    rho = world.product(random_state(rng, atoms.M, kind))
    A, B = (world.collective(atoms, random_matrix(rng, atoms.M)) for _ in range(2))
    run = lf.monte_carlo(L.ours, rho.ours, [0, 0.4], [A.ours, (A @ B).ours], seed=seed)
    for k, op in enumerate([A, A @ B]):
        exact = [mean(op, propagate(L.full, rho.full, t)) for t in run.times]
        assert (abs(run.expect[k] - exact) <= 4 * run.stderr[k] + 1e-5).all()


@pytest.mark.parametrize("drive", [0, 1.5], ids=["hops", "ket"])
def test_the_total_spin_falls_as_the_multiplicities_say(drive):
    atoms, down, n = spin(14)
    jumps = [(down, 0.1), atoms.local("g", "e"), (atoms.local("e", "e"), 2), atoms.local("e", "g")]
    L = lf.liouvillian(drive * (down + down.dag()), jumps)
    square = down.dag() @ down + (n - 7) @ (n - 8)
    run = agree(L, atoms.product_state("e"), {"n": n, "j(j+1)": square}, count=3000)
    assert run.stderr["j(j+1)"][-1] < 0.015 * run.expect["j(j+1)"][-1]
    assert run.info.dimension == (15 if drive else 1)


def test_a_million_independent_emitters():
    atoms, _, n = spin(10**6)
    L, rho0 = lf.dissipator(atoms.local("g", "e")), atoms.product_state(np.diag([0.5, 0.5]))
    run = lf.monte_carlo(L, rho0, [0, 0.01], [n], trajectories=40, seed=0)
    assert (abs(run.expect[0] - 5e5 * np.exp(-run.times)) < 4 * run.stderr[0]).all()
    assert run.stderr[0][0] == pytest.approx(500 / 40**0.5, rel=0.4)


def test_a_charge_shrinks_a_coherent_state_unless_its_phase_is_read():
    atoms, down, n = spin(30)
    L = lf.liouvillian(n @ n, [(down, 0.05), atoms.local("g", "e")])
    rho0 = atoms.spin_coherent_state(1.0, 0.4)
    assert agree(L, rho0, [n]).info.dimension == 1
    assert agree(L, rho0, [down], [0, 0.05], 200).info.dimension > 20


def test_two_ensembles_and_a_mode():
    (first, d1, n1), second, cavity = spin(3), lf.Ensemble(2, 3), lf.Mode(9)
    a = cavity.a
    V = (0.5 + 0.3j) * d1 @ a.dag() + 0.4j * second.J(0, 2) @ a.dag() + 0.6 * second.J(1, 2)
    jumps = [(a + 0.3j * d1, 2), second.local(1, 2), (first.local("e", "g"), 0.3)]
    L = lf.liouvillian(V + V.dag() + 0.7 * n1, jumps)
    rho0 = lf.tensor(first.ghz_state(), second.dicke_state([1, 0, 1]), cavity.thermal(0.05))
    agree(L, rho0, [a.dag() @ a, n1, second.J(1, 2), d1.dag() @ a])


@pytest.mark.parametrize("drive", [0, 3], ids=["hops", "ket"])
def test_coefficients_in_time(drive):
    atoms, down, n = spin(5)
    pulse = down.modulated(lambda t: drive * np.exp(-(((t - 0.4) / 0.1) ** 2) + 5j * t))
    jumps = [
        (atoms.local("g", "e"), lambda t: 2 * np.sin(40 * t) ** 2),
        atoms.local("e", "g").modulated(lambda t: float(t > 0.5)),
        0.3 * (down.modulated(lambda t: np.exp(2j * t)) + drive * n / 4),
    ]
    L = lf.liouvillian(pulse + pulse.dag() if drive else n, jumps)
    agree(L, atoms.product_state("e"), [n, down, n.modulated(np.cos)], count=1000)


def test_without_jumps_one_ket_meets_the_tolerance():
    atoms, down, n = spin(40)
    L = lf.liouvillian(n @ n / 40 + (down + down.dag()).modulated(lambda t: np.cos(3 * t)))
    problem = L, atoms.product_state("g"), np.linspace(0, 30, 7), [down]
    run = lf.monte_carlo(*problem, trajectories=1, tol=1e-9)
    assert run.expect[0] == pytest.approx(lf.evolve(*problem).expect[0], abs=1e-7)


def states():
    atoms = lf.Ensemble(6, ("g", "e"))
    yield atoms, atoms.dicke_state(2, j=2)
    yield atoms, 0.3 * atoms.ghz_state() + 0.7 * atoms.product_state([[0.6, 0.3j], [-0.3j, 0.4]])
    yield atoms, 2 * atoms.product_state(np.eye(2) / 2) - atoms.product_state(np.eye(2) / 2)
    yield atoms, lf.gibbs_state(atoms.J("g", "e") + atoms.J("e", "g"), 0.7)
    yield (
        atoms,
        lf.steady_state(
            lf.liouvillian(atoms.J("g", "e") + atoms.J("e", "g"), atoms.local("g", "e"))
        ),
    )


@pytest.mark.parametrize("atoms, rho0", list(states()), ids=range(5))
def test_initial_states(atoms, rho0):
    down = atoms.J("g", "e")
    agree(lf.dissipator(down, 0.2), rho0, [down, down.dag() @ down, down @ down], [0, 0.5])


def test_events():
    atoms, down, n = spin(5)
    L, x = lf.liouvillian(0.3 * n @ n, [(atoms.local("g", "e"), 0.5)]), down + down.dag()
    parity, loss = lf.expm(1j * np.pi * n), [np.diag([1, 0.8]), [[0, 0.6], [0, 0]]]
    events = [
        (0, lf.expm(-0.6j * x)),
        (0.2, atoms.channel(loss)),
        (
            0.3,
            0.5 * lf.left(parity) @ lf.right(parity.dag())
            + 0.5 * atoms.channel([[[0, 1j], [1, 0]]]),
        ),
        (0.5, lf.propagator(lf.dissipator(down), 0.1)),
        (0.8, lf.projector(n, 2) + lf.projector(n, 1)),
    ]
    run = agree(L, atoms.product_state("g"), [n, down, 1], count=300, events=events, keep="clicks")
    assert run.weights.mean() == pytest.approx(run.expect[2][-1])


def test_functions_of_operators_and_pairs():
    atoms, down, n = spin(5)
    root = lf.function(np.sqrt, n + 1)
    H = lf.function(np.cos, down + down.dag()) + n
    pairs = atoms.local_pairs(np.kron([[0, 1], [0, 0.5j]], [[0, 1], [0, 0.5j]]))
    L = lf.liouvillian(H, [(down @ root, 0.1), (pairs, 0.5)])
    agree(L, atoms.product_state("e"), [n, root, down, down.dag() @ down])


@pytest.mark.filterwarnings("ignore:this bath separates transitions")
@pytest.mark.parametrize("is_local", [False, True])
def test_a_dressed_bath(is_local):
    atoms, down, n = spin(4)
    H = n @ n / 3 + 0.7j * (down - down.dag())
    op = atoms.local([[0, 1], [1, 0]]) if is_local else down + down.dag()
    L = lf.liouvillian(H) + 0.5 * lf.bath(H, op, lambda w: 1 / (1 + np.exp(-w)))
    agree(L, atoms.product_state("e"), [H, down], count=400)


def test_the_mean_final_state():
    atoms, down, _ = spin(3)
    problem = (
        lf.liouvillian(down + down.dag(), atoms.local("g", "e")),
        atoms.product_state("e"),
        TIMES,
    )
    run = lf.monte_carlo(*problem, trajectories=1000, seed=1, keep="state")
    assert lf.trace_distance(run.final_state, lf.evolve(*problem).final_state) < 0.05
    with pytest.raises(ValueError, match='keep="state"'):
        _ = lf.monte_carlo(*problem, trajectories=2).final_state


@pytest.mark.parametrize("is_coherent", [False, True], ids=["hops", "ket"])
def test_cutoffs_are_watched_between_outputs(is_coherent):
    cavity = lf.Mode(4)
    a = cavity.a
    on = lambda t: 3.0 * (t < 1)  # noqa: E731
    H = (a + a.dag()).modulated(on) if is_coherent else None
    L = lf.liouvillian(H, [(a, 2)] + [(a.dag(), on)] * (not is_coherent))
    with pytest.warns(lf.CutoffWarning, match="raise the cutoff"):
        lf.monte_carlo(L, cavity.fock(0), [0, 40], [a.dag() @ a], trajectories=20, seed=0)
