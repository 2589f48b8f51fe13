"""Progress bars."""

from reference import laser

import lfops as lf
from lfops.runtime import progress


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
