"""Light that is too faint to resolve, and tolerances that no solve can meet."""

import numpy as np
import pytest
from numerics import assert_close, lowered, normal
from reference import driven

import lfops as lf
from lfops.correlations import methods, resolvent_spectrum
from lfops.correlations.resolvent_spectrum import settled
from lfops.correlations.scan import scan
from lfops.linear.sector_operator import SectorOperator
from lfops.states.state import vector_of


def test_a_spectrum_that_begins_in_darkness_is_that_of_its_later_part():
    mode, omegas = lf.Mode(8), np.array([0.0, 1.0])

    def spectrum(delay):
        drive = 0.1 * (mode.a + mode.a.dag()).modulated(lambda t: float(t > delay))
        L = lf.liouvillian(drive, [mode.a])
        options = {"duration": delay + 2, "breakpoints": [delay]}
        return np.asarray(lf.emission_spectrum(L, mode.fock(0), omegas, mode.a, **options))

    # The field is coherent, with the amplitude 0.2 (1 − exp(−t / 2)).
    t, weights = np.polynomial.legendre.leggauss(30)
    field = 0.2 * (1 - np.exp(-(t + 1) / 2))
    assert spectrum(3) == pytest.approx(
        abs(np.exp(1j * np.outer(omegas, t)) @ (weights * field)) ** 2
    )


def test_a_coherent_periodic_field_has_no_incoherent_light_to_resolve():
    mode = lf.Mode(4)
    drive = (mode.a + mode.a.dag()).modulated(lambda t: 0.03 * np.cos(2 * np.pi * t))
    L = lf.liouvillian(drive, [mode.a])
    with pytest.warns(lf.AccuracyWarning, match="incoherent light is too faint"):
        found = lf.emission_spectrum(L, lf.steady_state(L, period=1), [0.5], mode.a, period=1)
    assert abs(found[0]) < 1e-10


def test_a_small_difference_of_large_amplitudes_is_announced():
    mode = lf.Mode(25)
    L = lf.liouvillian(0.5j * (mode.a.dag() - mode.a), [mode.a])
    with pytest.warns(lf.AccuracyWarning, match="small difference of large amplitudes"):
        lf.g2(L, mode.fock(0), [0, 1], mode.a - 0.999, t=60)


@pytest.mark.parametrize(("gain", "runs"), [(1, 2), (100, 4)])
def test_deeper_runs_go_on_only_while_they_help(gain, runs):
    errors = []

    def run(times, taus, tol, depth=None):
        errors.append(1e5 / gain ** len(errors))
        return [methods.Estimate(np.ones((1, 2)), np.full((1, 2), errors[-1])) for _ in range(2)]

    found = methods.solve(run, np.zeros(1), np.arange(2.0), 0, 1e-8)
    assert len(errors) == runs and (found.errors == errors[-1]).all()


def decay():
    """Collective decay, and the vectors of its first and last state."""
    atoms = lf.Ensemble(4, "ge")
    states = atoms.product_state("e"), atoms.product_state("g")
    matrix = SectorOperator(*lowered(lf.dissipator(atoms.J("g", "e")), states[0]))
    return matrix, *(vector_of(state, matrix.subspace).real for state in states)


def test_a_limit_that_does_not_exist_is_an_error():
    matrix, first, _ = decay()
    with pytest.raises(lf.ConvergenceError, match="long-time limit did not converge"):
        settled(matrix, 0 * first, 1e-8, source=first)


def test_the_error_of_a_limit_stands_if_the_second_approach_fails(monkeypatch):
    (matrix, first, last), errors = decay(), iter([1e-5, np.inf])
    average = resolvent_spectrum.long_time_average
    monkeypatch.setattr(
        resolvent_spectrum, "long_time_average", lambda *a: average(*a)._replace(error=next(errors))
    )
    with pytest.warns(lf.AccuracyWarning, match=r"accurate only to about 1\.0e-05"):
        assert_close(settled(matrix, first, 1e-8, kick=np.eye(matrix.dim)), last, 1e-8)


def test_a_scan_below_rounding_solves_each_point_even_a_repeated_one():
    L = driven(12)[1]
    matrix, A = SectorOperator(*lowered(L)), L.restrict().to_sparse().toarray()
    (row, b), points = normal((2, len(A)), complex), np.array([1j, 1j, 1j])
    values, residual = scan(matrix, row, b, points, points.imag, 1e-30, np.zeros_like, None)
    assert values == pytest.approx(row @ np.linalg.solve(1j * np.eye(len(A)) - A, b), rel=1e-10)
    assert 1e-30 < residual < 1e-12
