"""An optical frequency on a conserved charge, a large constant, or other units change nothing."""

import math
import pickle

import numpy as np
import pytest
from numerics import assert_close

import lfops as lf

OPTICAL = 2 * np.pi * 429e12


def tavis_cummings(N=4, cutoff=8):
    """The excitations, the coupling, and a state with two photons."""
    atoms, mode = lf.Ensemble(N), lf.Mode(cutoff)
    a, up = mode.a, atoms.J(1, 0)
    start = lf.tensor(atoms.product_state(0), mode.fock(2))
    return a.dag() @ a + atoms.J(1, 1), up @ a + up.dag() @ a.dag(), start, a


def test_a_projector_takes_the_exact_match():
    atoms, V = lf.Ensemble(60), 2 * np.pi * 1e4
    H = OPTICAL * atoms.J(1, 1) + V * atoms.J(1, 0) @ atoms.J(0, 1)
    for j in (30, 29, 3):
        P = lf.projector(H, OPTICAL * 30 + V * j * (j + 1))
        found = [lf.expect(P, atoms.dicke_state(30, k)) for k in (30, 29, 3, 2)]
        assert found == [float(k == j) for k in (30, 29, 3, 2)]
    P, state = pickle.loads(pickle.dumps((P, atoms.dicke_state(30, 3))))
    assert lf.expect(P, state) == 1
    with pytest.raises(ValueError, match="is not an eigenvalue"):
        lf.projector(H, OPTICAL * 30 + V * 929)
    root = lf.projector(2**0.5 * atoms.J(1, 1), 1.414213562)
    assert lf.expect(root, atoms.dicke_state(1)) == 1


def test_what_rounding_prevents_is_said():
    charge, coupling, start, _ = tavis_cummings()
    with pytest.warns(lf.AccuracyWarning, match="within the rounding of"):
        lf.projector(OPTICAL * charge + coupling, 2 * OPTICAL)
    with pytest.warns(lf.AccuracyWarning, match="are rounded before f gets them"):
        beat = lf.function(lambda x: np.cos(x - 2 * OPTICAL), OPTICAL * charge + coupling)
        lf.expect(beat, start)
    atoms = lf.Ensemble(20)
    x = atoms.J(0, 1) + atoms.J(1, 0)
    with pytest.warns(lf.AccuracyWarning, match="choose levels in which they are diagonal"):
        lf.energies(OPTICAL * x + atoms.J(1, 0) @ atoms.J(0, 1))


@pytest.mark.parametrize(("carrier", "constant"), [(OPTICAL, 0), (0, 1e15), (1e9, -1e12)])
def test_measurements_and_turns(carrier, constant):
    charge, coupling, start, a = tavis_cummings()
    H, n = carrier * charge + constant + coupling, a.dag() @ a
    found, expected = lf.measure(H, start), lf.measure(coupling, start)
    assert_close(found.probabilities, np.array([2, 3, 2]) / 7)
    assert found.outcomes == pytest.approx(expected.outcomes + 2 * carrier + constant, rel=1e-15)
    assert_close(lf.expect(coupling, list(found.states)), 14**0.5 * np.array([-1, 0, 1]))
    turned = [
        lf.expect(U.dag() @ n @ U, start) for U in (lf.expm(-1j * H), lf.expm(-1j * coupling))
    ]
    assert turned[0] == pytest.approx(turned[1], abs=1e-10)
    step = lf.function(lambda x: 1.0 * (x > 2 * carrier + constant + 2), H)
    assert lf.expect(step, start) == pytest.approx(2 / 7, abs=1e-10)


def test_the_phases_of_a_carrier_stay_unitary_and_coherent():
    atoms = lf.Ensemble(30)
    U, along = lf.expm(-1j * OPTICAL * atoms.J(1, 1)), atoms.spin_coherent_state(np.pi / 2)
    dipole = lf.expect(atoms.J(0, 1), lf.left(U) @ lf.right(U.dag()) @ along)
    assert dipole == pytest.approx(15 * np.exp(-1j * OPTICAL), abs=1e-9)


def test_eigenstates():
    atoms = lf.Ensemble(6, 3)
    x, n = atoms.J(1, 2) + atoms.J(2, 1), atoms.J(2, 2)
    H, upper = x + 0.25 * n @ n, atoms.J(1, 1) + n
    slow = H - 64 * upper
    for fast in (H - OPTICAL * upper, slow + 1e15):
        for solve in (lf.ground_state, lambda H: lf.gibbs_state(H, 1.5)):
            assert lf.trace_distance(solve(fast), solve(slow)) < 1e-10
        assert_close(lf.energies(fast, 5).multiplicities, lf.energies(slow, 5).multiplicities)
        assert len(lf.energies(fast).values) == len(lf.energies(H - math.pi * 64 * upper).values)


def test_commensurate_carriers_stay_degenerate():
    atoms = lf.Ensemble(3, 4)
    H = 0.1 * atoms.J(1, 1) + 0.3 * atoms.J(2, 2) + 1e-9 * atoms.J(3, 3)
    values, counts = lf.energies(H)
    assert counts[abs(values - 0.3) < 1e-12].tolist() == [4]


@pytest.mark.parametrize("unit", [1e-30, 1e15])
def test_units(unit):
    """The block has 820 rows, so its levels are found by iteration."""
    atoms, a = lf.Ensemble(1), lf.Mode(410).a
    tilt, x = atoms.collective([[0, 0.25j], [-0.25j, 0.75]]), atoms.J(0, 1) + atoms.J(1, 0)
    H = a.dag() @ a + tilt + 1.5 * x @ (a + a.dag())
    expected = lf.energies(H).values[:2]
    assert_close(lf.energies(unit * H, 2).values / unit, expected)
    assert lf.expect(H, lf.ground_state(unit * H)) == pytest.approx(expected[0], rel=1e-12)


def test_baths():
    def change(carrier, H, op, state):
        return lf.density_matrix(lf.bath(H(carrier), op, lambda w: 1e-3 * (w > 0)) @ state)

    charge, coupling, start, a = tavis_cummings(2, 5)
    atoms, h = lf.Ensemble(2, 3), np.array([[0, 0, 0], [0, 0, 1.0], [0, 1, 0]])
    upper, dipole = np.diag([0, 1, 1.0]), np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    for problem in [
        (lambda w: w * charge + coupling, a + a.dag(), start),
        (lambda w: atoms.collective(w * upper + h), atoms.local(dipole), atoms.product_state(1)),
        (
            lambda w: atoms.collective(w * upper + np.diag([0, 0, 128])),
            atoms.collective(dipole + np.fliplr(np.diag([1, 0, 1]))),
            atoms.product_state(1),
        ),
    ]:
        assert_close(change(OPTICAL, *problem), change(1000, *problem), 1e-13)
