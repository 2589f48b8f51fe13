"""What the plotting functions draw."""

import matplotlib
import numpy as np
import pytest
from reference import emission, laser

import lfops as lf

matplotlib.use("Agg")


@pytest.fixture
def ax():
    import matplotlib.pyplot as plt

    yield plt.subplots()[1]
    plt.close("all")


def mesh(ax):
    """The drawn values, and the centres of their cells."""
    drawn = ax.collections[0]
    corners = drawn.get_coordinates().data
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    return np.ma.filled(drawn.get_array(), 0), centres[0, :, 0], centres[:, 0, 1]


def test_curves_and_spectrum(ax):
    atoms, L = laser(4)
    run = lf.evolve(
        L, atoms.spin_coherent_state(1.0), [0, 1], {**emission(atoms), "J": atoms.J("g", "e")}
    )
    assert lf.plot.curves(run, ax=ax) is ax
    assert [line.get_label() for line in ax.lines] == ["excited", "intensity", "Re J", "Im J"]
    drawn = lf.plot.spectrum(lf.spectrum(L, 3))
    assert [text.get_text() for text in drawn.get_legend().texts] == ["-1", "0", "1"]


@pytest.mark.parametrize("N", [4, 5])
def test_dicke_triangle(ax, N):
    weights, j, m = mesh(lf.plot.dicke(lf.Ensemble(N, "ge").dicke_state(1), ax=ax))
    row, column = np.argwhere(weights == 1)[0]
    assert (j[column], m[row]) == (N / 2, 1 - N / 2)


def test_husimi_function(ax):
    atoms = lf.Ensemble(12, "ge")
    rho = 0.8 * atoms.spin_coherent_state(1.0, 2.0) + 0.2 * atoms.product_state(np.eye(2) / 2)
    Q, phi, theta = mesh(lf.plot.husimi(rho, ax=ax))
    row, column = np.unravel_index(Q.argmax(), Q.shape)
    assert (theta[row], phi[column]) == pytest.approx((1.0, 2.0), abs=0.03)
    assert np.trapezoid(np.trapezoid(Q, phi) * np.sin(theta), theta) == pytest.approx(1, abs=1e-3)


def test_wigner_function(ax):
    mode, alpha = lf.Mode(40), 1.5 - 1j
    W, x, y = mesh(lf.plot.wigner(0.6 * mode.coherent(alpha) + 0.4 * mode.fock(1), ax=ax))
    z = x + 1j * y[:, None]
    expected = 0.6 * np.exp(-2 * abs(z - alpha) ** 2) + 0.4 * (4 * abs(z) ** 2 - 1) * np.exp(
        -2 * abs(z) ** 2
    )
    assert abs(W - 2 / np.pi * expected).max() < 1e-9


def test_bad_results_and_names_are_refused():
    atoms, L = laser(2)
    run = lf.evolve(L, atoms.product_state("e"), [0, 1], emission(atoms))
    with pytest.raises(TypeError, match="the result of evolve, got State"):
        lf.plot.curves(run.final_state)
    with pytest.raises(TypeError, match="the result of spectrum, got Evolution"):
        lf.plot.spectrum(run)
    with pytest.raises(ValueError, match=r"unknown observable 'n'; this result has \['excited'"):
        lf.plot.curves(run, "n")


def test_what_is_not_trusted_is_shaded_and_a_needless_legend_is_left_out(ax):
    atoms, L = laser(2)
    run = lf.evolve(L, atoms.product_state("e"), [0, 1, 2])
    run.info = type(run.info)(trusted_until=0.5)
    (shade,) = lf.plot.curves(run, ax=ax).patches
    corners = (shade.get_transform() - ax.transData).transform(shade.get_path().vertices)
    assert (corners[:, 0].min(), corners[:, 0].max()) == pytest.approx((0.5, 2))
    lf.plot.spectrum(lf.spectrum(L, 1), ax=ax)
    assert ax.get_legend() is None
