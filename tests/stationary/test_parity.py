import numpy as np
import pytest
import scipy.linalg
from brute import World, mean

import lfops as lf


@pytest.mark.filterwarnings("ignore::lfops.CutoffWarning")
@pytest.mark.parametrize("order", [2, 3])
def test_charges_modulo_an_integer_are_found_from_L_alone(order):
    world = World(atoms := lf.Ensemble(2, 2), mode := lf.Mode(6))
    a, down = world.a(mode), world.J(atoms, 0, 1)
    V = 0.5 * (a.dag() @ down) + (0.1 + 0.2j) * (a @ a if order == 2 else a @ a @ down)
    L = world.hamiltonian(V + V.dag()) + world.jump(a) + world.local(atoms, np.eye(2, k=1))
    rho = lf.steady_state(L.ours)
    exact = scipy.linalg.null_space(L.full.toarray()).reshape(24, 24)
    for op in (a.dag() @ a, a @ a, a @ a @ a, a):
        assert lf.expect(op.ours, rho) == pytest.approx(mean(op, exact) / exact.trace(), abs=1e-9)
    assert rho.info.dimension < 1.1 * L.ours.restrict().shape[0] / order


def test_a_parity_that_the_jumps_conserve_still_gives_several_steady_states():
    a = lf.Mode(12).a
    with pytest.raises(lf.NonUniqueSteadyStateError):
        lf.steady_state(lf.dissipator(a @ a - 1))
