"""The evidence that no mode lies above a cut, where the start vector barely holds that mode."""

import numpy as np
import pytest
from numerics import lowered

import lfops as lf
from lfops.linear.sector_operator import SectorOperator
from lfops.spectral import exclusion


@pytest.mark.parametrize(("rate", "is_excluded"), [(0.9, False), (3, True)])
def test_a_mode_with_the_least_weight_that_counts_is_not_missed(monkeypatch, rate, is_excluded):
    mode = lf.Mode(3)
    n = mode.a.dag() @ mode.a
    # Diagonal, with the slowest mode at |0⟩⟨0|; the frequencies keep it from being a rate equation.
    L = SectorOperator(*lowered(lf.left(-rate - (20 + 1j) * n) + lf.right(-30 * n)))
    start = np.full(L.dim, (L.dim - 1) ** -0.5, complex)
    start[L.subspace.index(np.zeros((1, 2), np.int64))] = 1.2 * exclusion.MISSED / L.dim**0.5
    monkeypatch.setattr(exclusion, "noise", lambda *_: start.copy())
    assert exclusion.dies_out(L, -1, np.zeros((0, L.dim)), 1e6) == is_excluded
