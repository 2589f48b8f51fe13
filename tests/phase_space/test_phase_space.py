from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from brute import World, random_matrix, random_model, random_state
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import lambda_system, lossy_cavity, values

import lfops as lf
from lfops import phase_space

METHODS = [phase_space.mean_field, phase_space.cumulants, phase_space.stochastic]


def assert_within_errors(sampled, exact, until=None):
    kept = sampled.times <= (sampled.info.trusted_until if until is None else until)
    for name, expected in exact.expect.items():
        slack = 4 * sampled.stderr[name] + 1e-9 * abs(expected)
        assert (abs(sampled.expect[name] - expected) <= slack)[kept].all(), name


def test_drift_and_diffusion_of_cooperative_decay():
    N, (p, s) = 50, (0.7, 0.1 + 0.2j)
    equation = phase_space.equations(lf.models.cooperative_decay(N).L)
    assert equation.variables == ["β[g,e]", "β[e,g]", "β[e,e]"]
    x = [np.conj(s), s, p]
    dipole = -s / 2 + (N - 1) * (p - 0.5) * s
    assert equation.drift(x) == pytest.approx([np.conj(dipole), dipole, -p - (N - 1) * abs(s) ** 2])
    assert equation.diffusion([0, 0, p])[0, 1] == pytest.approx(p * (2 * p - 1))
    assert "D(β[g,e], β[e,g])" in repr(equation)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([2, 3]))
def test_the_generator_gives_the_exact_slopes_of_one_and_two_emitters(seed, M):
    rng = np.random.default_rng(seed)
    atoms = lf.Ensemble(3, M)
    world = World(atoms)
    L, beta = random_model(rng, world, atoms, 0.3), random_state(rng, M)
    slope = (L.full @ world.product(beta).full.ravel()).reshape((M,) * 6)
    one = np.einsum("pabqab->pq", slope).ravel()[1:]
    two = np.einsum("praqsa->pqrs", slope).reshape(M * M, -1)[1:, 1:]
    equation, x = phase_space.equations(L.ours), beta.ravel()[1:]
    assert equation.drift(x) == pytest.approx(one, abs=1e-12)
    assert equation.diffusion(x) + np.outer(x, one) + np.outer(one, x) == pytest.approx(
        two, abs=1e-12
    )


@pytest.mark.parametrize("method", METHODS)
def test_local_terms_are_exact(method):
    rng = np.random.default_rng(3)
    A, B, C, O = (random_matrix(rng, 3) for _ in range(4))
    beta, times = random_state(rng, 3), [0, 0, 0.4, 1.5]

    def problem(N):
        atoms = lf.Ensemble(N, 3)
        H = atoms.collective(A).modulated(lambda t: np.exp(2j * t))
        L = lf.liouvillian(
            H + H.dag(), [atoms.local(B), (atoms.local(C), lambda t: 1.0 * (t > 0.7))]
        )
        return L, atoms.product_state(beta), times, {"O": atoms.collective(O) / N}

    run = method(*problem(10**6))
    assert run.expect["O"] == pytest.approx(lf.evolve(*problem(1)).expect["O"], abs=1e-8)
    assert run.info.approximate
    assert "Approximate" in repr(run)


def test_cumulants_are_exact_for_two_emitters_and_for_linear_modes():
    rng = np.random.default_rng(5)
    atoms, mode = lf.Ensemble(2, 3), lf.Mode(40)
    L = random_model(rng, World(atoms), atoms, 0.3).ours
    rho0, O = atoms.dicke_state([1, 0, 1]), atoms.collective(random_matrix(rng, 3))
    H = (0.3 + 0.1j) * mode.a + 0.1j * mode.a**2
    field = lf.liouvillian(H + H.dag(), [mode.a, (mode.a.dag(), 0.1)])
    for problem in (
        (L, rho0, [0, 0.8], [O, O @ O.dag()]),
        (field, mode.fock(2), [0, 0.8], [mode.a, mode.a @ mode.a.dag(), mode.a**2]),
    ):
        run, exact = phase_space.cumulants(*problem), lf.evolve(*problem)
        for k, op in enumerate(problem[3]):
            assert run.expect[k] == pytest.approx(exact.expect[k], abs=1e-8)
            assert lf.expect(op, run.final_state) == pytest.approx(exact.expect[k][-1], abs=1e-8)


@pytest.mark.parametrize("p", [1.0, 0.8])
@pytest.mark.parametrize("N", [100, pytest.param(1000, marks=pytest.mark.slow)])
def test_trajectories_follow_the_burst_through_its_peak(N, p):
    model, times = lf.models.cooperative_decay(N, p), np.linspace(0, 20 / N, 51)
    peak = lf.evolve(model.L, model.rho0, times, model.observables).expect["intensity"].argmax()
    problem = model.L, model.rho0, times[: peak + 2], model.observables
    sampled = phase_space.stochastic(*problem)
    assert sampled.info.trusted_until == times[peak + 1]
    assert sampled.stderr["excited"].max() < 0.005
    assert_within_errors(sampled, lf.evolve(*problem))


@pytest.mark.filterwarnings("ignore::lfops.AccuracyWarning")
def test_a_driven_three_level_model_over_its_trusted_time():
    atoms, L = lambda_system(6)
    observables = [atoms.J(1, 1), atoms.J(0, 2), atoms.J(2, 1) @ atoms.J(1, 2)]
    problem = L, atoms.product_state(0), np.linspace(0, 1.5, 16), observables
    sampled = phase_space.stochastic(*problem, trajectories=1000)
    assert sampled.info.trusted_until >= 0.8
    assert_within_errors(sampled, lf.evolve(*problem))


@pytest.mark.filterwarnings("ignore::lfops.AccuracyWarning")
def test_a_lossy_cavity_over_its_trusted_time():
    atoms, mode, L = lossy_cavity(20)
    rho0 = lf.tensor(atoms.product_state("e"), mode.fock(0))
    problem = L, rho0, np.linspace(0, 12, 25), [mode.a.dag() @ mode.a, atoms.J("e", "e")]
    sampled = phase_space.stochastic(*problem, trajectories=2000)
    assert sampled.info.trusted_until >= 4
    assert_within_errors(sampled, lf.evolve(*problem))


def test_mixtures_and_gaussian_fields_are_sampled():
    atoms, mode = lf.Ensemble(4, 2), lf.Mode(40)
    L = lf.liouvillian(mode.a.dag() @ mode.a, [mode.a, atoms.local(0, 1)])
    rho0 = 0.3 * lf.tensor(atoms.product_state(0), mode.thermal(0.7))
    rho0 += 0.7 * lf.tensor(atoms.product_state(1), mode.coherent(1 + 1j))
    problem = L, rho0, [0, 0.5], [mode.a, mode.a.dag() @ mode.a @ atoms.J(0, 0)]
    assert_within_errors(phase_space.stochastic(*problem), lf.evolve(*problem))


def test_runaway_trajectories_are_reported_and_kept():
    model = lf.models.cooperative_decay(4)
    with pytest.warns(lf.AccuracyWarning, match="trusted only until"):
        run = phase_space.stochastic(
            model.L, model.rho0, np.linspace(0, 6, 13), model.observables, trajectories=500
        )
    assert run.info.trusted_until < 6
    assert run.info.trajectories == 500


@pytest.mark.parametrize(("N", "end", "trajectories"), [(4, 6, 500), (10, 3, 1003)])
def test_trust_and_trajectories_do_not_depend_on_the_outputs(N, end, trajectories):
    model, runs = lf.models.cooperative_decay(N), []
    for count in (2, 3, 129):
        problem = model.L, model.rho0, np.linspace(0, end, count), model.observables
        with pytest.warns(lf.AccuracyWarning, match="trusted only until"):
            runs.append(phase_space.stochastic(*problem, trajectories=trajectories))
    ends, middle, fine = runs
    assert 0 < ends.info.trusted_until == middle.info.trusted_until == fine.info.trusted_until < end
    assert ends.info.steps == fine.info.steps
    np.testing.assert_array_equal(middle.expect["excited"], fine.expect["excited"][::64])


def test_outputs_inside_a_step_have_their_share_of_the_noise():
    mode = lf.Mode(20)
    L, times = lf.liouvillian(0, [mode.a, (mode.a.dag(), 0.5)]), [0, 0.001, 0.004, 0.013, 1]
    problem = L, mode.fock(0), times, [mode.a.dag() @ mode.a]
    assert_within_errors(phase_space.stochastic(*problem), lf.evolve(*problem))


def test_the_seed_fixes_the_result_with_any_executor():
    model = lf.models.cooperative_decay(1000)
    problem = model.L, model.rho0, [0, 0.002], model.observables
    first = phase_space.stochastic(*problem, trajectories=1200, seed=4).expect["intensity"]
    with ThreadPoolExecutor(2) as pool:
        again = phase_space.stochastic(*problem, trajectories=1200, seed=4, executor=pool)
    other = phase_space.stochastic(*problem, trajectories=1200, seed=5)
    assert first[-1] == again.expect["intensity"][-1] != other.expect["intensity"][-1]


def test_the_cumulant_laser_approaches_the_exact_one():
    errors = []
    for row in values("laser")[2:]:
        model = lf.models.superradiant_laser(row["N"])
        rho = phase_space.steady_state(model.L)
        errors.append(abs(lf.expect(model.observables["intensity"], rho) / row["intensity"] - 1))
    assert errors[0] > 3 * errors[1] > 6 * errors[2]
    assert errors[2] < 0.01


def test_mean_field_steady_states():
    atoms = lf.Ensemble(10**6, "ge")
    Jm = atoms.J("g", "e")

    def crystal(drive):
        return lf.liouvillian(
            drive * (Jm + Jm.dag()) / 2, [(Jm, 1e-6), (atoms.local("g", "e"), 1e-3)]
        )

    rho = phase_space.steady_state(lf.liouvillian(Jm + Jm.dag(), [atoms.local("g", "e")]), order=1)
    assert lf.reduced(rho)[1, 1] == pytest.approx(4 / 9, rel=1e-8)
    assert phase_space.steady_state(crystal(0.01), order=1).info.residual < 1e-9
    with pytest.warns(lf.AccuracyWarning, match="unstable"):
        phase_space.steady_state(lf.models.superradiant_laser(100).L, order=1)
    with pytest.raises(TypeError, match="only by its moments"):
        lf.entropy(rho)


@pytest.mark.slow
def test_motion_that_never_settles_is_refused():
    atoms = lf.Ensemble(10, 2)
    with pytest.raises(lf.ConvergenceError, match="limit cycle"):
        phase_space.steady_state(
            lf.liouvillian(atoms.J(0, 1) + atoms.J(1, 0)), atoms.product_state(0), order=1
        )


@pytest.mark.parametrize("method", METHODS)
def test_a_term_of_too_high_an_order_is_named(method):
    atoms = lf.Ensemble(10, "ge")
    L = lf.liouvillian(atoms.J("e", "e") ** 3, [atoms.J("g", "e")])
    with pytest.raises(ValueError, match=r"J\[e,e\] J\[e,e\] J\[e,e\].*too high an order"):
        method(L, atoms.spin_coherent_state(1.0), [0, 1])


def test_a_state_that_cannot_be_sampled_is_named():
    atoms, mode = lf.Ensemble(10, "ge"), lf.Mode(5)
    with pytest.raises(ValueError, match="Dicke"):
        phase_space.stochastic(lf.dissipator(atoms.J("g", "e")), atoms.dicke_state(3), [0, 1])
    with pytest.raises(ValueError, match="Fock"):
        phase_space.stochastic(lf.dissipator(mode.a), mode.fock(1), [0, 1])


def test_squeezing_can_be_followed_by_cumulants():
    atoms = lf.Ensemble(200, "ge")
    Jz = (atoms.J("e", "e") - atoms.J("g", "g")) / 2
    L = lf.liouvillian(Jz**2)
    problem = L, atoms.spin_coherent_state(np.pi / 2), [0, 0.002, 0.005], [lf.spin_squeezing]
    assert phase_space.cumulants(*problem).expect[0] == pytest.approx(
        lf.evolve(*problem).expect[0], rel=0.01
    )
    with pytest.raises(TypeError, match="must be an operator"):
        phase_space.stochastic(*problem)
