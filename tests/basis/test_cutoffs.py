"""Every call that involves a mode notices its cutoff, and is quiet when that is high enough."""

import numpy as np
import pytest

import lfops as lf

pytestmark = pytest.mark.filterwarnings("error")


def cavity(cutoff, drive=1.0):
    mode = lf.Mode(cutoff)
    return (
        mode,
        mode.a,
        mode.a.dag() @ mode.a,
        lf.liouvillian(drive * (mode.a + mode.a.dag()), [mode.a]),
    )


def by_heisenberg(cutoff):
    mode, _, n, L = cavity(cutoff)
    return lf.expect(lf.heisenberg(L, n, [0, 6])[-1], mode.fock(0)).real, 4 * (1 - np.exp(-3)) ** 2


def by_restricted_heisenberg(cutoff):
    mode, _, n, L = cavity(cutoff)
    later = lf.heisenberg(L.modulated(lambda t: 2 * t).restrict(mode.fock(0)), n, [0, 2])[-1]
    return lf.expect(later, mode.fock(0)).real, 4 * (1 - np.exp(-2)) ** 2


def by_propagator(cutoff):
    mode, _, n, L = cavity(cutoff)
    U = lf.propagator(L, 6)
    found = lf.expect(n, U.space.state(U @ U.space.vector(mode.fock(0))))
    return found, 4 * (1 - np.exp(-3)) ** 2


def by_gap(cutoff):
    return lf.gap(cavity(cutoff)[-1]), 0.5


def by_spectrum(cutoff):
    return lf.spectrum(cavity(cutoff)[-1], 2).eigenvalues[1].real, -0.5


def within_a_period(cutoff):
    _, a, n, _ = cavity(cutoff)
    L = lf.liouvillian((a + a.dag()).modulated(lambda t: 1.0 * (t % 30 < 10)), [a])
    return lf.expect(n, lf.steady_state(L, period=30)) * np.exp(20), 4 * (1 - np.exp(-5)) ** 2


def in_an_observable(cutoff):
    mode, a, _, _ = cavity(cutoff)
    return lf.expect((a + a.dag()) ** 2, mode.fock(3)), 7


def in_an_evolved_observable(cutoff):
    mode, a, _, _ = cavity(cutoff)
    return lf.evolve(lf.dissipator(a), mode.fock(3), [0, 1], [a @ a.dag()]).expect[0][0], 4


def in_a_hamiltonian(cutoff):
    mode, a, _, _ = cavity(cutoff)
    rho0 = mode.state((np.eye(cutoff)[2] + np.eye(cutoff)[3]) / 2**0.5)
    run = lf.evolve(lf.liouvillian(a @ a.dag()), rho0, [0, 1], [a])
    return run.expect[0][-1], 3**0.5 / 2 * np.exp(-1j)


def in_a_product_with_a_state(cutoff):
    mode, a, _, _ = cavity(cutoff)
    return ((lf.left(a.dag()) @ lf.right(a)) @ mode.fock(3)).trace(), 4


def in_a_restricted_product(cutoff):
    mode, a, n, _ = cavity(cutoff)
    return lf.expect(n, lf.dissipator(a.dag()).restrict(mode.fock(3)) @ mode.fock(3)), 4


def in_fisher_information(cutoff):
    mode, a, _, _ = cavity(cutoff)
    return lf.fisher_information(mode.fock(3), a + a.dag()), 28


def after_a_kick(t, **options):
    """Only the kicked emitter drives the cavity."""

    def run(cutoff):
        (mode, a, n, _), atom = cavity(cutoff), lf.Ensemble(1, "ge")
        up, L = atom.J("e", "g"), lf.liouvillian((atom.J("e", "e") + 1e-4) @ (a + a.dag()), [a])
        rho0 = lf.tensor(atom.product_state("g"), mode.fock(0))
        if t is not None:
            found = lf.correlation(L, rho0, [6], n, up, t, C=up.dag()).ravel()[-1]
            return round(found.real, 2), round(4 * (1 - np.exp(-3)) ** 2, 2)
        L += lf.dissipator(up.dag(), 1.0)
        rho0 = rho0 if options else lf.steady_state(L)
        return lf.emission_spectrum(L, rho0, [0], up, **options)[0] > 0, True

    run.__name__ = f"after_a_kick_{t}_{options}"
    return run


def in_weak_light(cutoff):
    _, a, _, L = cavity(2 if cutoff < 10 else 4, 1e-5)
    return lf.g2(L, lf.steady_state(L), [0], a)[0], 1


CASES = [
    by_heisenberg, by_restricted_heisenberg, by_propagator, by_gap, by_spectrum, within_a_period,
    in_an_observable, in_an_evolved_observable, in_a_hamiltonian, in_a_product_with_a_state,
    in_a_restricted_product, in_fisher_information, in_weak_light, after_a_kick(0),
    after_a_kick([0, 1]), after_a_kick(None), after_a_kick(None, duration=6),
]  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_a_low_cutoff_warns_and_a_high_one_is_right(case):
    with pytest.warns(lf.CutoffWarning):
        case(4)
    found, expected = case(28)
    assert found == pytest.approx(expected, rel=1e-5)


def test_a_state_that_stays_below_the_cutoff_does_not_warn():
    mode, a, n, L = cavity(8, 0.05)
    later = lf.heisenberg(L, n, [0, 1])[-1]
    assert lf.expect(later, mode.fock(0)) == pytest.approx(0.01 * (1 - np.exp(-0.5)) ** 2)
    assert lf.expect(n + a + a.dag(), mode.fock(7)) == pytest.approx(7)
    U = lf.propagator(L, 1)
    assert np.isfinite(U @ np.ones(U.shape[0])).all()


def test_the_incoherent_light_of_a_mode_with_two_states_warns():
    _, a, _, L = cavity(2, 1e-4)
    with pytest.warns(lf.CutoffWarning):
        lf.emission_spectrum(L, lf.steady_state(L), [0], a)


def kerr(cutoff, drive):
    a = lf.Mode(cutoff).a
    H = -10 * a.dag() @ a + 0.125 * a.dag() ** 2 @ a**2 + drive * (a + a.dag())
    return a.dag() @ a, lf.liouvillian(H, [a])


@pytest.mark.parametrize("solver", [lf.steady_state, lf.gap])
def test_a_bright_branch_beyond_the_cutoff_warns(solver):
    with pytest.warns(lf.CutoffWarning, match="stable state with"):
        solver(kerr(28, 14)[1])


def test_that_branch_holds_the_weight_and_a_weak_drive_has_none():
    """In the exact steady state, ⟨n⟩ is half the mean of k over the terms of a series ₀F₂."""
    k = np.arange(1.0, 400)
    logs = np.cumsum(np.log(2 * (14 / 0.125) ** 2 / (k * abs(k - 1 + (-10 - 0.5j) / 0.125) ** 2)))
    assert np.average(k, weights=np.exp(logs - logs.max())) / 2 > 40
    n, L = kerr(16, 1)
    assert lf.expect(n, lf.steady_state(L)) == pytest.approx(0.01, rel=1e-2)


def test_optical_bistability_beyond_the_cutoff_warns():
    atoms, a = lf.Ensemble(6, "ge"), lf.Mode(7).a
    V = 10 * atoms.J("e", "g") @ a + 4 * a
    with pytest.warns(lf.CutoffWarning, match="stable state with"):
        lf.steady_state(lf.liouvillian(V + V.dag(), [(a, 0.1), (atoms.local("g", "e"), 4)]))


@pytest.mark.parametrize("call", ["g2", "spectrum", "evolve"])
def test_faint_light_needs_room_in_a_mode_that_is_not_measured(call):
    def value(cutoff):
        atoms, mode = lf.Ensemble(2, "ge"), lf.Mode(cutoff)
        down, a, n = atoms.J("g", "e"), mode.a, atoms.J("e", "e")
        V = down.dag() @ a + 1e-4 * a
        L = lf.liouvillian(V + V.dag() + 0.7 * (n + a.dag() @ a), [a, (atoms.local("g", "e"), 0.2)])
        if call == "g2":
            return lf.g2(L, lf.steady_state(L), [0], down)[0]
        if call == "spectrum":
            return lf.emission_spectrum(L, lf.steady_state(L), [0], down)[0]
        rho0 = lf.tensor(atoms.product_state("g"), mode.fock(0))
        return lf.evolve(L, rho0, [0, 5], [n @ n - n]).expect[0][-1]

    with pytest.warns(lf.CutoffWarning, match="faint result"):
        value(2)
    assert value(3) == pytest.approx(value(5), rel=1e-5, abs=0)


def test_a_faint_mean_in_the_heisenberg_picture_does_not_warn():
    mode, a, _, L = cavity(6, 1e-5)
    later = lf.heisenberg(L, a.dag() ** 2 @ a**2, [0, 60])[-1]
    assert lf.expect(later, mode.fock(0)) == pytest.approx(1.6e-19, rel=1e-3, abs=0)
