"""The standard errors of `stochastic` where the initial mixture has a rare part."""

import numpy as np
import pytest

import lfops as lf

ATOMS = lf.Ensemble(100, 3)
RARE = 0.99999 * ATOMS.product_state(0) + 1e-5 * ATOMS.product_state(1)


def run(observable):
    L = lf.dissipator(ATOMS.local(0, 1))
    return lf.phase_space.stochastic(L, RARE, [0, 1], [observable], trajectories=1000)


@pytest.mark.parametrize("size", [1, 1e-20])
def test_a_part_that_the_sample_misses_is_in_its_error(size):
    with pytest.warns(lf.AccuracyWarning, match="a rare part of rho0"):
        found = run(size * ATOMS.J(1, 1))
    assert not found.expect[0].any()
    assert found.stderr[0] / size == pytest.approx(100 * np.exp(-found.times) * 1e-4)


def test_a_part_that_does_not_matter_gives_no_warning():
    found = run(ATOMS.J(0, 0) + ATOMS.J(1, 1))
    assert found.expect[0] == pytest.approx([100, 100])
    assert found.stderr[0].max() < 1e-10
