import numpy as np
import pytest

import lfops as lf


def test_two_ensembles_have_the_lines_of_independent_emitters():
    a, b, omegas = lf.Ensemble(7, "ge"), lf.Ensemble(6, "ge"), np.linspace(-4, 4, 21)
    jumps = [(x.local(*way), rate) for x in (a, b) for way, rate in (("ge", 1), ("eg", 3))]
    L = lf.liouvillian(2 * a.J("e", "e") - b.J("e", "e"), jumps)
    found = lf.emission_spectrum(L, lf.steady_state(L), omegas, a.J("g", "e") + b.J("g", "e"))
    assert found == pytest.approx(21 / (4 + (omegas - 2) ** 2) + 18 / (4 + (omegas + 1) ** 2))


def test_light_that_L_does_not_touch_stays_coherent():
    atom, other = lf.Ensemble(1, "ge"), lf.Ensemble(2, "ge")
    L, down = lf.dissipator(atom.local("g", "e")), other.J("g", "e")
    rho = lf.tensor(atom.product_state("g"), other.product_state("e"))
    found = lf.emission_spectrum(L, rho, [0.0, 1.0], down)
    assert found.coherent == pytest.approx(2) and found == pytest.approx([0, 0], abs=1e-12)
