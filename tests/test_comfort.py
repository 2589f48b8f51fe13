import matplotlib
import numpy as np
import pytest
from reference import emission, laser

import lfops as lf
from lfops.runtime import progress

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


def test_progress_shows_only_where_it_is_watched(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.delenv("LFOPS_PROGRESS", raising=False)
    atoms, L = laser(4)
    lf.evolve(L, atoms.product_state("g"), [0, 1])
    assert capsys.readouterr() == ("", "")
    monkeypatch.setenv("LFOPS_PROGRESS", "1")
    lf.evolve(L, atoms.product_state("g"), [0, 1])
    lf.steady_state(L)
    shown = capsys.readouterr().err
    assert "evolve" in shown
    assert "steady_state" in shown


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
