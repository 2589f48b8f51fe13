"""The package leaves Python's handling of warnings as the user set it."""

import ast
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import lfops as lf

CHANGING = {"catch_warnings", "simplefilter", "filterwarnings", "resetwarnings", "_filters_mutated"}


def changes_filters(source):
    """The lines that name a function that sets filters, or do more to the list than copy it."""
    nodes = list(ast.walk(ast.parse(source)))
    copies = [
        x.args[0]
        for x in nodes
        if ast.unparse(x) == "list(warnings.filters)" and x._fields[0] == "func"
    ]
    names = (
        (x, getattr(x, "attr", None) or getattr(x, "name", None))
        for x in nodes
        if isinstance(x, ast.Attribute | ast.alias)
    )
    return [
        x.lineno
        for x, name in names
        if name in CHANGING or (name == "filters" and is_global(x) and x not in copies)
    ]


def is_global(node):
    return isinstance(node, ast.alias) or ast.unparse(node.value) == "warnings"


def test_no_source_changes_the_filters():
    for bad in [
        "warnings.simplefilter('ignore')",
        "from warnings import catch_warnings as c",
        "warnings.filters.insert(0, rule)",
    ]:
        assert changes_filters(bad) == [1]
    files = sorted(Path(lf.__file__).parent.rglob("*.py"))
    found = {
        file.name: changes_filters(text)
        for file in files
        if "warnings" in (text := file.read_text("utf-8"))
    }
    assert "errors.py" in found
    assert not any(found.values()), found


def test_the_filters_stay_during_and_after_a_sweep_on_threads():
    def point(p):
        lf.Ensemble(3).channel([[[1, 0], [0, (1 - p) ** 0.5]], [[0, p**0.5], [0, 0]]])
        lf.Mode(3).coherent(2.0)
        return (warnings.filters, warnings.showwarning) == before

    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        ThreadPoolExecutor(4) as pool,
    ):
        before = list(warnings.filters), warnings.showwarning
        point(0.5)  # Numba has filters of its own while it compiles.
        caught.clear()
        result = lf.sweep(point, {"p": np.linspace(0.01, 0.6, 60)}, executor=pool)
        assert (warnings.filters, warnings.showwarning) == before
    assert list(result.values) == [True] * 60
    assert [w.category for w in caught] == [lf.CutoffWarning] * 60


@pytest.mark.filterwarnings("error")
def test_a_channel_with_negative_eigenvalues_gives_no_warning():
    rng, atoms = np.random.default_rng(0), lf.Ensemble(2)
    for _ in range(40):
        kraus = np.linalg.qr(rng.normal(size=(6, 2)))[0].reshape(3, 2, 2)
        after = atoms.channel(kraus) @ atoms.product_state(1)
        assert lf.expect(atoms.J(0, 0), after) == pytest.approx(2 * (kraus[:, 0, 1] ** 2).sum())
