"""What the scripts for the paper's figures draw in their quick mode, beside independent values."""

import runpy
import sys
from functools import cache
from pathlib import Path

import ladders
import numpy as np
import pytest
from brute import World
from numpy.testing import assert_allclose
from reference import values
from scipy.integrate import simpson
from scipy.stats import poisson

import lfops as lf

plt = pytest.importorskip("matplotlib.pyplot")
EXAMPLES = Path(__file__).parents[1] / "examples"
OUTPUTS = {"paper_pumped": "chosen.png"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Runs each script once, and gives its variables and the file that it should have written."""

    @cache
    def script(name):
        plt.switch_backend("agg")
        folder, output = tmp_path_factory.mktemp(name), OUTPUTS.get(name)
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            patch.syspath_prepend(EXAMPLES)
            patch.setattr(sys, "argv", [name, "--quick", *(["--output", output] if output else [])])
            variables = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        plt.close(variables["figure"])
        return variables, folder / (output or f"{name}.png")

    return script


@pytest.fixture
def cooperative(run):
    return run("paper_cooperative_emission")[0]["axes"]


def curves(ax):
    return {line.get_label(): line.get_data() for line in ax.lines}


@pytest.mark.parametrize(
    ("name", "panels"),
    [
        ("paper_cooperative_emission", "abcdefgh"),
        ("paper_pumped", "abc"),
        ("paper_tavis_cummings", "abc"),
    ],
)
def test_every_panel_is_drawn(run, name, panels):
    variables, path = run(name)
    titled = [ax for ax in variables["figure"].axes if ax.get_title()]
    assert sorted(ax.get_title()[1] for ax in titled) == list(panels)
    assert all(ax.get_ylabel() for ax in titled if ax.axison)
    assert plt.imread(path).std() > 0.05


def test_the_rate_equations_meet_the_reference_values_and_a_closed_form():
    for row in values("pumped"):
        shares, intensity = ladders.pumped(row["N"], row["auger"], [row["t"]])
        assert_allclose([shares[2, 0], *intensity], [row["excited"], row["intensity"]], atol=1e-9)
    row = values("superradiance")[2]
    found = ladders.cooperative_decay(row["N"], row["p"], [row["t"]])
    assert_allclose(np.ravel(found), [row["excited"], row["intensity"]], rtol=1e-7)
    omegas = np.linspace(-2, 2, 5)
    assert_allclose(ladders.line_shape(1, 0.3, omegas), 0.3 / (omegas**2 + 0.25))


@pytest.mark.parametrize(("panel", "p"), [("a", 1.0), ("b", 0.5), ("c", 0.2)])
def test_cooperative_decay_and_what_stays_trapped(cooperative, panel, p):
    ax = cooperative[panel]
    assert ax.get_title().endswith(f"= {p}")
    for N, limit in zip((1, 4, 12), ax.lines[1::2], strict=True):
        times, excited = curves(ax)[f"N = {N}"]
        assert_allclose(excited, ladders.cooperative_decay(N, p, times)[0], rtol=0, atol=1e-7)
        assert_allclose(limit.get_ydata(), ladders.trapped(N, p), atol=1e-12)


@pytest.mark.parametrize(("panel", "axis"), [("d", None), ("e", 1), ("f", 1), ("g", None)])
def test_the_maps_of_spectra_and_bursts(cooperative, panel, axis):
    mesh = cooperative[panel].collections[0]
    corners = mesh.get_coordinates().data
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    x, fractions = centres[0, :, 0].round(12), centres[:, 0, 1].round(12)
    assert_allclose(fractions, [0.2, 0.4, 0.6, 0.8, 1])
    if panel in "de":
        rows = np.array([ladders.line_shape(12, p, x) for p in fractions])
    else:
        rows = np.array([ladders.cooperative_decay(12, p, x)[1] for p in fractions])
        assert_allclose(curves(cooperative[panel])["peak"], [x[rows.argmax(axis=1)], fractions])
    assert_allclose(mesh.get_array(), rows / rows.max(axis, keepdims=True), rtol=0, atol=1e-5)


@pytest.mark.parametrize("p", [1.0, 0.8, 0.5])
def test_the_bursts(cooperative, p):
    times, intensity = curves(cooperative["h"])[f"$p_2(0)$ = {p}"]
    assert_allclose(intensity, ladders.cooperative_decay(12, p, times)[1], rtol=0, atol=1e-6)


@pytest.mark.parametrize(("panel", "auger"), [("b", 0), ("c", 5)])
def test_the_pumped_populations_and_flux(run, panel, auger):
    axes = run("paper_pumped")[0]["axes"]
    assert axes[panel].get_title().endswith(rf"N = 10, $\Gamma/\gamma$ = {auger}")
    ((label, (times, flux)),) = curves(axes[panel.upper()]).items()
    shares, intensity = ladders.pumped(10, auger, times)
    for level, share in zip("012i", shares, strict=True):
        assert_allclose(curves(axes[panel])[rf"$|{level}\rangle$"], [times, share], 0, 1e-6)
    assert_allclose(flux, intensity, rtol=0, atol=1e-5)
    assert label == f"{simpson(intensity, x=times):.3g} photons"


@pytest.mark.parametrize("panel", range(3))
def test_collapses_and_revivals(run, panel):
    """The field's coherences do not show in the populations, so its photon statistics suffice."""
    ax, photons = run("paper_tavis_cummings")[0]["axes"][panel], np.arange(22)
    field = [photons == 0, photons == 2, poisson.pmf(photons, 2)][panel]
    world = World(atoms := lf.Ensemble(4, 2), mode := lf.Mode(len(photons)))
    V = (world.J(atoms, 1, 0) @ world.a(mode)).full.toarray()
    energies, U = np.linalg.eigh(V + V.T)
    excited = U.T @ (world.J(atoms, 1, 1).full @ U) / 4
    for p in (1.0, 0.8, 0.5):
        times, drawn = curves(ax)[f"$p_2(0)$ = {p}"]
        start = np.kron([p**e * (1 - p) ** (4 - e) for e in map(int.bit_count, range(16))], field)
        phases = np.exp(-1j * np.outer(times, energies))
        expected = (phases @ (U.T * start @ U * excited) * phases.conj()).sum(axis=1).real
        assert_allclose(drawn, expected, rtol=0, atol=1e-6)
