"""A function of an operator is watched wherever a solver reads or applies it."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lfops as lf


def test_a_far_tail_that_makes_the_mean_of_an_exponential():
    atoms, times = lf.Ensemble(60), np.array([0, 0.5, 3, 6])
    L, F = lf.dissipator(atoms.local(0, 1)), lf.expm(2 * atoms.J(1, 1))
    run = lf.evolve(L, atoms.product_state(1), times, [F])
    assert run.expect[0] / (1 + np.expm1(2) * np.exp(-times)) ** 60 == pytest.approx(1, rel=1e-7)
    with pytest.warns(lf.AccuracyWarning, match="can be off by"):
        lf.expect(lf.heisenberg(L, F, times)[-1], atoms.product_state(1))


@pytest.mark.parametrize("has_executor", [False, True])
def test_an_exponential_that_cancels_in_evolve(has_executor):
    atoms = lf.Ensemble(120)
    L, rho = lf.liouvillian(atoms.J(1, 1)), atoms.spin_coherent_state(np.pi / 2)
    with ThreadPoolExecutor(2) as pool, pytest.warns(lf.AccuracyWarning) as caught:
        executor = pool if has_executor else None
        lf.evolve(L, rho, [0, 1e-3], [lf.expm(1j * atoms.J(1, 0))], executor=executor)
    assert any("cancel" in str(warning.message) for warning in caught)


def test_a_displacement_past_the_cutoff():
    mode = lf.Mode(8)
    a, L, vacuum = mode.a, lf.dissipator(mode.a), mode.fock(0)
    far, near = lf.expm(3 * (a.dag() - a)), lf.expm(0.1 * (a.dag() - a))
    for call, right in [
        (lambda D: lf.correlation(L, vacuum, [0], a, D, C=D.dag())[0], 0.1),
        (lambda D: lf.correlation(L, vacuum, [1], D, 1)[0], np.exp(-0.005)),
        (lambda D: lf.response(L, lf.liouvillian(a + a.dag()), D), 0.4j * np.exp(-0.005)),
        (lambda D: lf.expect(lf.heisenberg(L, D, [0, 1])[-1], vacuum), np.exp(-0.005)),
    ]:
        assert call(near) == pytest.approx(right)
        with pytest.warns(lf.CutoffWarning):
            call(far)


def test_an_even_function_reaches_a_cutoff_whose_last_state_it_leaves_empty():
    def fluxonium(cutoff):
        mode = lf.Mode(cutoff)
        x = mode.a + mode.a.dag()
        return mode, mode.a.dag() @ mode.a - 3 * lf.function(np.cos, 4 * x), x

    mode, H, x = fluxonium(12)
    for call in (
        lambda: lf.ground_state(H),
        lambda: lf.evolve(lf.liouvillian(H), mode.fock(0), [0, 1]),
        lambda: lf.expect(lf.function(np.cos, 5 * x), mode.fock(0)),
    ):
        with pytest.warns(lf.CutoffWarning, match="last Fock state"):
            call()
    mode, _, x = fluxonium(70)
    assert lf.expect(lf.function(np.cos, 5 * x), mode.fock(0)) == pytest.approx(np.exp(-12.5))


def test_a_function_that_magnifies_the_noise_of_a_steady_state():
    atoms = lf.Ensemble(50)
    n = atoms.J(1, 1)
    rho = lf.steady_state(lf.liouvillian(None, [atoms.local(0, 1), (atoms.local(1, 0), 0.05)]))
    assert lf.expect(lf.expm(0.2 * n), rho) == pytest.approx((1 + np.expm1(0.2) / 21) ** 50)
    with pytest.warns(lf.AccuracyWarning, match="below its solver's accuracy"):
        lf.expect(lf.expm(2 * n), rho)


def test_a_window_confirms_a_mean_from_a_tail_or_warns():
    atoms = lf.Ensemble(40)
    L, n = lf.dissipator(atoms.local(1, 0)), atoms.J(1, 1)
    run = lf.evolve(L, atoms.product_state(0), [0, 0.5], [lf.expm(0.7 * n)], window=True)
    assert run.expect[0][-1] == pytest.approx((1 - np.expm1(0.7) * np.expm1(-0.5)) ** 40)
    with pytest.warns(lf.AccuracyWarning, match="rests on a probability"):
        lf.evolve(L, atoms.product_state(0), [0, 0.02], [lf.expm(4 * n)], window=True)
