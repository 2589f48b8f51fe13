"""The scripts for the paper's figures run in their quick mode."""

import runpy
import sys
from pathlib import Path

import pytest

plt = pytest.importorskip("matplotlib.pyplot")
EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize(
    ("name", "panels", "output"),
    [
        ("paper_cooperative_emission", "abcdefgh", None),
        ("paper_pumped", "abc", "chosen.png"),
        ("paper_tavis_cummings", "abc", None),
    ],
)
def test_every_panel_is_drawn(name, panels, output, tmp_path, monkeypatch):
    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", [name, "--quick", *(["--output", output] if output else [])])
    figure = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")["figure"]
    plt.close(figure)
    titled = [ax for ax in figure.axes if ax.get_title()]
    assert sorted(ax.get_title()[1] for ax in titled) == list(panels)
    assert all(ax.get_ylabel() for ax in titled if ax.axison)
    assert plt.imread(tmp_path / (output or f"{name}.png")).std() > 0.05
