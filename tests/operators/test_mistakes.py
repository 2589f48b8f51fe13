"""Natural mistakes in composing operators get a hint."""

import numpy as np
import pytest
from reference import laser

import lfops as lf


def test_natural_mistakes_get_a_hint():
    atoms, L = laser(3)
    X, rho = atoms.J("g", "e"), atoms.product_state("g")
    for mistake, hint in (
        (lambda: np.cos * X, "modulated"),
        (lambda: X @ rho, "expect"),
        (lambda: X + np.eye(2), "collective"),
        (lambda: rho * lf.Mode(2).fock(0), "tensor"),
        (lambda: lf.evolve(L, np.array([1, 0]), [0, 1]), "product_state"),
    ):
        with pytest.raises(TypeError, match=hint):
            mistake()


def test_a_rate_outside_its_pair_is_refused():
    down = lf.Ensemble(2, "ge").J("g", "e")
    with pytest.raises(TypeError, match="a rate goes in a pair"):
        lf.liouvillian(None, (down, 0.5))
    with pytest.raises(TypeError, match="modulated"):
        lf.liouvillian([down + down.dag(), [down, np.cos]])
