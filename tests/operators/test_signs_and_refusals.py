"""Signs and quotients of expressions, and arguments of the wrong kind."""

from types import SimpleNamespace

import numpy as np
import pytest

import lfops as lf
from lfops.algebra.polynomial import Polynomial

ATOMS, THREE = lf.Ensemble(2, "ge"), lf.Ensemble(2, "gem")
UPPER = ATOMS.J("e", "e")


def test_a_plus_sign_changes_nothing():
    assert lf.expect(+UPPER, ATOMS.product_state("e")) == pytest.approx(2)


def test_a_local_jump_is_divided_and_negated_as_an_amplitude():
    jump = -ATOMS.local("g", "e") / 2
    run = lf.evolve(lf.dissipator(jump), ATOMS.product_state("e"), [0, 1], {"n": UPPER})
    assert run.expect["n"][-1] == pytest.approx(2 * np.exp(-1 / 4))


def test_an_unknown_operand_gets_its_own_turn():
    class Other:
        def __radd__(self, operator):
            return "added"

    assert UPPER + Other() == "added"


def test_a_fock_space_prints_its_ensemble_and_size():
    assert repr(ATOMS.fock_space()) == f"FockSpace({ATOMS!r}, dim=81)"


def piqs_model(N):
    return SimpleNamespace(N=N, collective_dephasing=0)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: lf.Mode(3, name=1), TypeError, "name must be a string, got 1"),
        (lambda: setattr(ATOMS, "N", 5), AttributeError, "N is fixed; make a new Ensemble"),
        (lambda: THREE.ghz_state(("g", "g")), ValueError, "one or more different ones"),
        (lambda: THREE.ghz_state(()), ValueError, "one or more different ones"),
        (lambda: THREE.dicke_state(1), ValueError, "with 3 levels, give the number"),
        (lambda: lf.commutator(np.eye(2), np.eye(2)), TypeError, "lfops operators, got ndarray"),
        (lambda: lf.analytic.trapped_state(THREE, 0.5), ValueError, "with two levels"),
        (lambda: lf.interop.from_piqs(np.eye(4), 2), TypeError, "an Ensemble, got int"),
        (lambda: lf.interop.liouvillian_from_piqs(ATOMS), TypeError, "Dicke, got Ensemble"),
        (lambda: lf.interop.liouvillian_from_piqs(piqs_model(3), ATOMS), ValueError, "has N=3"),
        (
            lambda: lf.energies(lf.Operator(Polynomial.of((), [((), 1)]))),
            ValueError,
            "H mentions no",
        ),
        (
            lambda: lf.steady_state(lf.dissipator(ATOMS.local("g", "e")), window="yes"),
            ValueError,
            "window must be True, False or None, got 'yes'",
        ),
    ],
)
def test_a_wrong_argument_is_named(call, error, cause):
    with pytest.raises(error, match=cause):
        call()
