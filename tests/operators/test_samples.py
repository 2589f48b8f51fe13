"""Steps with one value for each interval."""

import numpy as np
import pytest

import lfops as lf


def test_steps_take_a_value_for_each_interval():
    f = lf.sampled([0, 1, 3], [2, 5j], "step")
    assert [f(t) for t in (0, 0.99, 1, 2, 3)] == [2, 2, 5j, 5j, 5j]
    assert lf.sampled([0, 1, 3], [2, 5, 7], "step")(3) == 7
    atoms = lf.Ensemble(1, "ge")
    H = (atoms.J("g", "e") + atoms.J("e", "g")).modulated(lf.sampled([0, 2], [0.3], "step"))
    run = lf.evolve(lf.liouvillian(H), atoms.product_state("g"), [0, 2], [atoms.J("e", "e")])
    assert run.expect[0][-1] == pytest.approx(np.sin(0.6) ** 2)


@pytest.mark.parametrize(
    ("values", "kind"), [([1, 2], "linear"), ([1, 2], "cubic"), ([1], "step"), ([[1, 2]], "step")]
)
def test_other_counts_are_refused(values, kind):
    with pytest.raises(ValueError, match=r"shape \(3,\).*'step' \(2,\)"):
        lf.sampled([0, 1, 3], values, kind)
