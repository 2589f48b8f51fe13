"""The size of a problem, known before it is solved."""

import pytest
from reference import laser

import lfops as lf


def test_plan():
    model = lf.models.pumped(100, auger=5)
    found = lf.plan(model.L, model.rho0)
    assert found.dimension == 2_343_926
    assert found.groups == [[(0,), ("i",), (1, 2)]]
    assert found.sectors == 1
    assert 8 * found.dimension < found.least_memory <= found.memory
    huge = lf.plan(laser(10**6)[1])
    assert huge.dimension == pytest.approx(lf.analytic.cooperative_basis_size(10**6), rel=0.01)
    assert huge.least_memory > huge.free_memory
