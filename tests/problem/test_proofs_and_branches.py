"""The proof that there is one steady state, and the mean field beyond a cutoff."""

import numpy as np
import pytest

import lfops as lf
from lfops.algebra.symbols import Variables
from lfops.basis.joint import build_joint_basis
from lfops.problem.bright_branch import _is_physical, warn_of_bright_branch
from lfops.problem.problem import NoState, prepare, stationary
from lfops.problem.undamped import relaxes_to_one_state

ATOMS = lf.Ensemble(3, "ge")
DECAY = lf.dissipator(ATOMS.local("g", "e"))


def is_proved(L, period=None):
    problem = prepare(L, NoState.NEUTRAL_SECTOR, "auto", 1e-8)
    return relaxes_to_one_state(stationary(problem, "a test", period))


def test_a_pulsed_decay_drains_as_a_constant_one_does():
    def pulses(t):
        return float(t % 2 < 1)

    assert is_proved(lf.dissipator(ATOMS.local("g", "e"), pulses), 2)
    assert not is_proved(lf.dissipator(ATOMS.local("e", "e"), pulses), 2)


def test_nothing_is_proved_beside_products_of_superoperators():
    x = ATOMS.J("g", "e") + ATOMS.J("e", "g")
    assert is_proved(DECAY)
    assert not is_proved(DECAY + lf.expm(DECAY) @ lf.liouvillian(x))
    assert not is_proved(DECAY + DECAY @ DECAY)


def test_a_root_is_physical_only_if_it_is_a_state():
    mode = lf.Mode(5)
    variables = Variables((ATOMS, mode), {ATOMS: frozenset(np.ndindex(2, 2))})

    def point(coherence, conjugate):
        x = np.array([0.5 if p == q else coherence for _, (p, q) in variables.keys], complex)
        x[list(variables.on(mode))] = 3 + 1j, conjugate
        return x

    assert _is_physical(variables, point(0.4, 3 - 1j))
    assert not _is_physical(variables, point(0.6, 3 - 1j))
    assert not _is_physical(variables, point(0.4, 3 + 1j))


def test_only_a_stable_point_beyond_the_cutoff_is_a_bright_branch(recwarn):
    """The field rests at 10 under a net loss, and under a net gain too, but runs away from it."""
    mode = lf.Mode(10)
    drive, joint = 5j * (mode.a.dag() - mode.a), build_joint_basis([mode], "schur")
    warn_of_bright_branch(lf.liouvillian(drive, [mode.a.dag()])._polynomial, joint, [mode])
    assert not recwarn
    with pytest.warns(lf.CutoffWarning, match="stable state with 100 quanta"):
        warn_of_bright_branch(lf.liouvillian(drive, [mode.a])._polynomial, joint, [mode])
