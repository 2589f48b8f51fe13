"""A scan with ``guess=`` reuses its earlier points, and gives what separate solves give."""

import numpy as np
import pytest

import lfops as lf
from lfops.linear import lu
from lfops.stationary import history


def gas(atoms, detuning, decay=1.0):
    n, down = atoms.J("e", "e"), atoms.J("g", "e")
    H = 2.6 * (down + down.dag()) + 20 / (atoms.N - 1) * (n @ n - n) - detuning * n
    return lf.liouvillian(H, [(atoms.local("g", "e"), decay), (down, 0.01)])


@pytest.mark.parametrize("memory", [None, 8e6])
def test_a_scan_across_a_transition(monkeypatch, memory):
    atoms, factored, Factors = lf.Ensemble(24, "ge"), [], lu.Factors
    monkeypatch.setattr(lu, "Factors", lambda *given: factored.append(1) or Factors(*given))
    states = [None]
    for detuning in (detunings := np.linspace(12, 16, 25)):
        states.append(lf.steady_state(gas(atoms, detuning), guess=states[-1], memory=memory))
    assert len(factored) < 20
    for detuning, state in list(zip(detunings, states[1:], strict=True))[::4]:
        expected = lf.steady_state(gas(atoms, detuning), method="direct")
        assert lf.trace_distance(state, expected) < 1e-9


def test_a_jump_in_the_parameters_or_in_the_terms_does_no_harm():
    atoms, state = lf.Ensemble(20, "ge"), None
    down = atoms.J("g", "e")
    resonant = lf.liouvillian(down + down.dag(), [atoms.local("g", "e")])
    pumped = lf.liouvillian(jumps=[down, atoms.local("e", "g")])
    for L in (gas(atoms, 1), gas(atoms, 2), gas(atoms, -90, 1e-3), resonant, pumped, gas(atoms, 3)):
        state = lf.steady_state(L, guess=state)
        assert lf.trace_distance(state, lf.steady_state(L)) < 1e-9


def test_a_second_steady_state_that_appears_in_a_scan_is_noticed():
    atoms, state = lf.Ensemble(4, 3), None
    J = atoms.J

    def model(split):
        """Without the split, each emitter keeps its weight in the dark state |0⟩ − |1⟩."""
        H = J(0, 2) + J(2, 0) + J(1, 2) + J(2, 1) + split * J(1, 1)
        return lf.liouvillian(H, [atoms.local(np.array([[0, 0, 1], [0, 0, 1], [0, 0, 0]]))])

    for split in (0.4, 0.3, 0.2, 0.1):
        state = lf.steady_state(model(split), guess=state)
    with pytest.raises(lf.NonUniqueSteadyStateError):
        lf.steady_state(model(0), guess=state)


def test_what_is_kept_goes_with_the_last_state():
    atoms = lf.Ensemble(8, "ge")
    first = lf.steady_state(gas(atoms, 1))
    second = lf.steady_state(gas(atoms, 2), guess=first)
    third = lf.steady_state(gas(atoms, 3), guess=second)
    assert list(history._latest) == [id(third)]
    del third
    assert not history._latest
