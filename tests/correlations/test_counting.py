"""Counting statistics against closed forms and the tilted generator on the full space."""

import math

import numpy as np
import pytest
from brute import World, null_state, random_matrix, random_model, sandwich
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm

import lfops as lf


def fluorescence(N, omega):
    atoms = lf.Ensemble(N, ("g", "e"))
    decay = atoms.local("g", "e")
    return lf.liouvillian(omega / 2 * (atoms.J("g", "e") + atoms.J("e", "g")), [decay]), decay


@pytest.mark.parametrize("N, omega", [(1, 0.7), (7, 0.01), (40, 2.0)])
def test_independent_emitters(N, omega):
    c = lf.counting_cumulants(*fluorescence(N, omega), order=4)
    assert c[1] / c[0] == pytest.approx(1 - 6 * omega**2 / (1 + 2 * omega**2) ** 2, rel=1e-8)
    assert c == pytest.approx(N * lf.counting_cumulants(*fluorescence(1, omega), order=4), rel=1e-7)


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.sampled_from([(3, 2), (2, 3)]), st.booleans())
def test_random_models_on_the_full_space(seed, shape, is_local):
    rng, atoms = np.random.default_rng(seed), lf.Ensemble(*shape)
    world, A = World(atoms), random_matrix(rng, atoms.M)
    each = world.each(atoms, A) if is_local else [world.collective(atoms, A).full]
    jump = atoms.local(A) if is_local else atoms.collective(A)
    channel = world.local(atoms, A) if is_local else world.jump(world.collective(atoms, A))
    L = random_model(rng, world, atoms, 1.0) + 0.8 * channel
    click, full = 0.6 * sum(sandwich(x, x.conj().T) for x in each).toarray(), L.full.toarray()
    circle = 0.15 * np.exp(2j * np.pi * np.arange(24) / 24)
    spectra = (np.linalg.eigvals(full + np.expm1(s) * click) for s in circle)
    slowest = np.array([values[values.real.argmax()] for values in spectra])
    expected = [math.factorial(k) * (slowest / circle**k).mean().real for k in (1, 2, 3, 4)]
    assert lf.counting_cumulants(L.ours, jump, 0.6, 4) == pytest.approx(expected, rel=1e-6)

    rho, trace = null_state(L.full).ravel(), np.eye(world.dim).ravel()
    waits = [trace @ click @ expm((full - click) * t) @ click @ rho / expected[0] for t in (0, 0.7)]
    assert lf.waiting_times(L.ours, jump, [0, 0.7], 0.6) == pytest.approx(waits, rel=1e-6)
    chances = lf.counting_distribution(L.ours, jump, 0.5, 0.6)
    generating = trace @ expm(0.5 * (full - 0.7 * click)) @ rho
    assert chances @ 0.3 ** np.arange(len(chances)) == pytest.approx(generating, abs=1e-7)


def test_coherent_light_is_poissonian():
    cavity = lf.Mode(25)
    L = lf.liouvillian(cavity.a + cavity.a.dag(), [(cavity.a, 2)])
    assert lf.counting_cumulants(L, cavity.a, 2, 4) == pytest.approx([2] * 4, rel=1e-6)
    chances = lf.counting_distribution(L, cavity.a, [1, 9], 2)
    expected = stats.poisson.pmf(np.arange(chances.shape[1]), [[2], [18]])
    assert chances == pytest.approx(expected, abs=1e-8)


def test_a_rate_that_varies():
    atoms = lf.Ensemble(20, ("g", "e"))
    decay = atoms.local("g", "e").modulated(lambda t: t)
    chances = lf.counting_distribution(
        lf.dissipator(decay), decay, 2, rho0=atoms.product_state("e")
    )
    assert chances == pytest.approx(stats.binom.pmf(range(21), 20, -np.expm1(-8 / 3)), abs=1e-8)


def test_a_conserved_total_spin_needs_a_restriction():
    atoms = lf.Ensemble(6, ("g", "e"))
    down = atoms.J("g", "e")
    L = lf.liouvillian(0.5 * (down + down.dag()), [down])
    with pytest.raises(lf.NonUniqueSteadyStateError):
        lf.counting_cumulants(L, down)
    c = lf.counting_cumulants(L.restrict(atoms.product_state("g")), down)
    assert c == pytest.approx([1, 1], rel=1e-3)


def test_a_channel_that_l_lacks_and_a_dark_state():
    L, decay = fluorescence(2, 1.0)
    with pytest.warns(UserWarning, match="does not seem to hold"):
        lf.counting_cumulants(L, decay, rate=2)
    assert lf.counting_cumulants(lf.dissipator(decay), decay) == pytest.approx([0, 0])
    with pytest.raises(ValueError, match="no clicks"):
        lf.waiting_times(lf.dissipator(decay), decay, [0, 1])


def tilted_cumulants(L, click, order, radius=0.1):
    """From the slowest eigenvalue of the tilted generator, on a circle around s = 0."""
    circle = radius * np.exp(2j * np.pi * np.arange(16) / 16)
    spectra = (np.linalg.eigvals(L.toarray() + np.expm1(s) * click.toarray()) for s in circle)
    slowest = np.array([values[values.real.argmax()] for values in spectra])
    return [math.factorial(k) * (slowest / circle**k).mean().real for k in range(1, order + 1)]


@pytest.mark.parametrize("is_mixed", [False, True])
@pytest.mark.parametrize("carrier", [0, 1e11])
def test_counts_behind_a_beam_splitter(is_mixed, carrier):
    """The cross terms cancel in L, so L alone never makes the coherences that the clicks need."""
    world = World(a := lf.Ensemble(2), b := lf.Ensemble(1))
    A, B, n = world.J(a, 0, 1), world.J(b, 0, 1), world.J(a, 1, 1) + world.J(b, 1, 1)
    ports = 0.5**0.5 * (A + 1j * B), 0.5**0.5 * (A + -1j * B)
    L = world.hamiltonian(0.25 * world.J(a, 1, 1))
    for jump in ports if is_mixed else (A, B):
        L = L + 1.7 * world.jump(jump)
    L = L + 1.3 * world.local(a, np.eye(2, k=-1)) + 0.6 * world.local(b, np.eye(2, k=-1))
    for jump in (ports[0], A):
        expected = tilted_cumulants(L.full, 1.7 * sandwich(jump.full, jump.full.conj().T), 3)
        found = lf.counting_cumulants(L.ours + lf.liouvillian(carrier * n.ours), jump.ours, order=3)
        assert found == pytest.approx(expected, rel=1e-7)


def test_each_way_to_name_a_channel_gives_its_rate_in_l():
    """One emitter with a pump 1 and a decay 3 has c₁ = 3/4 and c₂ = 15/32."""
    atom = lf.Ensemble(1)
    down, up = atom.J(0, 1), atom.J(1, 0)
    L = lf.liouvillian(None, [up, (down, 3)])
    by_hand = lf.left(1) @ L
    halves = lf.liouvillian(None, [up, (atom.J(0, 1) * 1, 1), (atom.J(0, 1) * 1, 2)])
    inside = lf.liouvillian(None, [up, 3**0.5 * down])
    local = lf.liouvillian(None, [up, 3**0.5 * atom.local(0, 1)])
    for generator, jump in [
        (L, down),
        (L, 1),
        (L, 3**0.5 * down),
        (L.restrict(), 1),
        (by_hand @ lf.left(down**0), down),
        (halves, down),
        (inside, down),
        (local, atom.local(0, 1)),
    ]:
        assert lf.counting_cumulants(generator, jump) == pytest.approx([0.75, 0.46875], rel=1e-9)
    assert lf.counting_cumulants(L, 1, rate=1.5)[0] == pytest.approx(0.375)
    with pytest.warns(lf.AmbiguityWarning, match="root of its rate"):
        assert lf.counting_cumulants(L, 1.5**0.5 * down)[0] == pytest.approx(0.375)


def test_channels_that_cannot_be_counted_are_named():
    atoms = lf.Ensemble(2)
    down, n, up = atoms.J(0, 1), atoms.J(1, 1), atoms.product_state(1)
    L = lf.liouvillian(down + down.dag(), [atoms.local(0, 1)])
    dressed = L + lf.bath(n @ n, down + down.dag(), lambda w: 1.0)
    varying = lf.dissipator(2 * down, lambda t: 1 + t)
    for call, error, message in [
        (lambda: lf.counting_cumulants(L, down), ValueError, "none of the jumps"),
        (lambda: lf.counting_cumulants(L, 1), ValueError, "index of a channel"),
        (lambda: lf.counting_cumulants(lf.liouvillian(n), 0), ValueError, "lists no jumps"),
        (lambda: lf.counting_cumulants(L, lf.Mode(2).a), ValueError, "does not mention"),
        (lambda: lf.counting_cumulants(dressed, 1), TypeError, "only by monte_carlo"),
        (lambda: lf.counting_cumulants(L, "decay"), TypeError, "jump must be an operator"),
        (lambda: lf.counting_cumulants(L, 0, np.cos), ValueError, "do not depend on time"),
        (lambda: lf.waiting_times(L, 0, [-1, 0]), ValueError, "must not be negative"),
        (lambda: lf.waiting_times(varying, down, [1], rho0=up), ValueError, "rate that varies"),
    ]:
        with pytest.raises(error, match=message):
            call()


def test_a_rate_in_time_comes_from_l_and_is_checked_against_it():
    atoms = lf.Ensemble(5)
    decay, up = atoms.local(0, 1), atoms.product_state(1)
    L = lf.dissipator(decay, lambda t: 2 * t)
    for rate, share in [(None, 1), (lambda t: t, 0.5)]:
        expected = stats.binom.pmf(range(6), 5, -share * np.expm1(-1))
        assert lf.counting_distribution(L, decay, 1, rate, rho0=up) == pytest.approx(expected)
    assert lf.waiting_times(L, 0, [0.5], rho0=up) == pytest.approx([5 * np.exp(-5 / 4)])
    with pytest.warns(UserWarning, match="does not seem to hold"):
        lf.counting_distribution(L, decay, 1, rate=1, rho0=up)


@pytest.mark.parametrize("N, weight", [(20, 5e-4), (40, 1e-7), (33, 3e-8)])
def test_a_rare_burst_does_not_wrap_round(N, weight):
    atoms = lf.Ensemble(N)
    rho = (1 - weight) * atoms.product_state(0) + weight * atoms.product_state(1)
    chances = lf.counting_distribution(lf.dissipator(atoms.J(0, 1)), 0, 5.0, rho0=rho)
    assert chances == pytest.approx([1 - weight, *[0] * (N - 1), weight], abs=1e-9)


@pytest.mark.parametrize("omega", [1e-3, 1e-5, 1e-9])
def test_faint_light_keeps_its_digits(omega):
    L, decay = fluorescence(1, omega)
    taus = np.array([1.0, 3, 10])
    found = lf.waiting_times(L, decay, taus) / omega**2
    assert found == pytest.approx(np.expm1(-taus / 2) ** 2, rel=1e-4)
    mean = 4 * omega**2 / (1 + 2 * omega**2)
    fano = 1 - 6 * omega**2 / (1 + 2 * omega**2) ** 2
    assert lf.counting_cumulants(*fluorescence(4, omega)) / mean == pytest.approx([1, fano], 1e-8)


def test_the_long_wait_in_faint_light_takes_few_steps():
    L, decay = fluorescence(1, 1e-3)
    taus = np.array([1e5, 1e6, 1e7])
    found = lf.waiting_times(L, decay, taus) / 1e-6
    assert found == pytest.approx(np.exp(-1e-6 * taus), rel=1e-4)


def test_the_tail_of_the_wait_keeps_its_digits():
    atoms, taus = lf.Ensemble(10), np.array([0, 1, 3, 8])
    found = lf.waiting_times(lf.dissipator(atoms.local(0, 1)), 0, taus, rho0=atoms.product_state(1))
    assert found / np.exp(-10 * taus) == pytest.approx(10, rel=1e-6)


def test_higher_cumulants_watch_the_cutoff():
    """Thermal light, whose slowest eigenvalue is (γ − √((κ + w)² − 4κw eˢ)) / 2 with γ = κ − w."""

    def cumulants(cutoff):
        a = lf.Mode(cutoff).a
        return lf.counting_cumulants(lf.liouvillian(None, [(a, 3), a.dag()]), a, order=6)

    circle = 0.1 * np.exp(2j * np.pi * np.arange(32) / 32)
    slowest = (2 - np.sqrt(16 - 12 * np.exp(circle))) / 2
    expected = [math.factorial(k) * (slowest / circle**k).mean().real for k in range(1, 7)]
    assert cumulants(40) == pytest.approx(expected, rel=1e-7)
    with pytest.warns(lf.CutoffWarning):
        cumulants(14)  # enough for the steady state


def test_advice_on_several_steady_states_can_be_followed():
    down = lf.Ensemble(4).J(0, 1)
    L = lf.liouvillian(down + down.dag(), [down])
    with pytest.raises(lf.NonUniqueSteadyStateError, match=r"L\.restrict\(rho0\)"):
        lf.waiting_times(L, down, [0, 1])


@pytest.mark.parametrize("cutoff, order", [(12, 4), (14, 6)])
def test_a_cutoff_that_is_enough_for_the_state_but_not_for_its_cumulants(cutoff, order):
    a = lf.Mode(cutoff).a
    L = lf.liouvillian(0.5 * (a + a.dag()), [a])
    lf.steady_state(L)
    with pytest.warns(lf.CutoffWarning, match="with a few more Fock states"):
        lf.counting_cumulants(L, a, order=order)


def test_the_wait_in_faint_light_needs_the_second_photon():
    def waits(cutoff):
        a = lf.Mode(cutoff).a
        L = lf.liouvillian(1e-4 * (a + a.dag()), [(a, 2)])
        pairs = lf.correlation(L, lf.steady_state(L), [0, 1], a.dag() @ a, a, C=a.dag())
        return [*lf.waiting_times(L, a, [0, 1]) / 2e-8, *pairs / 1e-16]

    assert waits(5) == pytest.approx([1] * 4, rel=1e-6)
    with pytest.warns(lf.CutoffWarning, match="is cut from") as caught:
        waits(2)
    assert len(caught) == 2


def test_a_jump_with_a_rate_of_zero_keeps_its_name_but_not_its_index():
    atom = lf.Ensemble(1)
    silent, down = atom.local(1, 1), atom.J(0, 1)
    L = lf.liouvillian(None, [(silent, 0), (down, 3), atom.J(1, 0)])
    assert lf.counting_cumulants(L, silent).tolist() == [0, 0]
    assert lf.counting_distribution(L, silent, 1).tolist() == pytest.approx([1])
    with pytest.warns(lf.AmbiguityWarning, match="leaves out those with a rate of zero"):
        assert lf.counting_cumulants(L, 0)[0] == pytest.approx(0.75)


def test_counts_from_a_coherent_start_do_not_feel_an_optical_frequency():
    atoms = lf.Ensemble(2)
    L, rho = (
        lf.liouvillian(3e15 * atoms.J(1, 1), [atoms.local(0, 1)]),
        atoms.product_state([0.6, 0.8]),
    )
    chance = -0.64 * np.expm1(-1)
    assert lf.counting_distribution(L, 0, 1, rho0=rho) == pytest.approx(
        stats.binom.pmf(range(3), 2, chance)
    )
    assert lf.waiting_times(L, 0, [1], rho0=rho) == pytest.approx([2 * (1 - chance) * 0.64 / np.e])
