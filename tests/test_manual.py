"""The docs' code blocks and the examples run, and the layers import one way."""

import ast
import doctest
import inspect
import re
import runpy
import subprocess
import sys
import typing
from decimal import Decimal
from pathlib import Path

import matplotlib.pyplot
import numpy as np
import pytest

import lfops as lf

matplotlib.use("Agg")
ROOT = Path(__file__).parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")])
NUMBER = r"[-+]?\d+\.?\d*(?:e[-+]\d+)?"


def blocks(page):
    """Each block of code, with the output that stands below it."""
    pattern = r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL)


def assert_same_output(printed, shown):
    """The words agree, and each decimal does to one unit in its last place."""
    words = (re.sub(rf"{NUMBER}|\s", "", text) for text in (printed, shown))
    assert next(words) == next(words)
    for ours, theirs in zip(*(re.findall(NUMBER, x) for x in (printed, shown)), strict=True):
        unit = 10.0 ** min(Decimal(x).as_tuple().exponent for x in (ours, theirs))
        assert abs(float(ours) - float(theirs)) <= 1.01 * unit * ("." in theirs), printed


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_code_blocks_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for code, shown in blocks(page):
        exec(compile(code, page.name, "exec"), names)
        assert_same_output(capsys.readouterr().out, shown)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_a_typed_script_runs(tmp_path, monkeypatch):
    """`.ci/run` also checks it with mypy."""
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(ROOT / "tests" / "typed_script.py"))["photons"] > 0


def test_the_reference_lists_every_public_name():
    text = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "reference").glob("*.md"))
    assert sorted(re.findall(r"\.\. auto\w+:: lfops\.(\w+)", text)) == sorted(lf.__all__)


def test_one_version():
    assert f'version = "{lf.__version__}"' in (ROOT / "pyproject.toml").read_text("utf-8")
    assert f"\nversion: {lf.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"## {lf.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


def public(kind):
    """What the package and its public modules export."""
    modules = lf, lf.analytic, lf.interop, lf.models, lf.phase_space, lf.plot
    found = (getattr(module, name) for module in modules for name in module.__all__)
    return [item for item in found if kind(item)]


def examples_of(item):
    return doctest.DocTestFinder().find(
        item, item.__name__, module=False, globs={"lf": lf, "np": np}
    )


def documented(item):
    """It and, for a class, the members that it has or inherits from this package."""
    bases = [
        base for base in getattr(item, "__mro__", [item]) if base.__module__.startswith("lfops")
    ]
    return [test for base in bases for test in examples_of(base) if test.examples]


@pytest.mark.parametrize(
    "item", public(callable), ids=lambda item: f"{item.__module__}.{item.__name__}"
)
def test_docstring_examples_run(item, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tests, runner = documented(item), doctest.DocTestRunner()
    assert tests or inspect.isclass(item)
    for test in tests:
        runner.run(test)
    matplotlib.pyplot.close("all")
    assert runner.failures == 0


@pytest.mark.parametrize("function", public(inspect.isfunction), ids=lambda item: item.__name__)
def test_docstrings_are_whole(function):
    sections = re.split(r"\n(\w+)\n-+\n", inspect.getdoc(function))
    assert sections[1::2] == ["Parameters", "Returns", "Raises", "Examples"]
    named = re.findall(r"\w+", " ".join(re.findall(r"^\S.*", sections[2], re.MULTILINE)))
    assert sorted(named) == sorted(inspect.signature(function).parameters)


def test_no_public_function_returns_any():
    members = [
        member
        for kind in public(inspect.isclass)
        for name, member in inspect.getmembers(kind, inspect.isfunction)
        if name[0] != "_" and member.__module__.startswith("lfops")
    ]
    for function in public(inspect.isfunction) + members:
        for version in typing.get_overloads(function) or [function]:
            assert version.__annotations__["return"] not in (typing.Any, "Any"), function


def run_example(name, monkeypatch, *arguments):
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


@pytest.mark.parametrize("name", ["scipy_solvers", "pylops_solver"])
def test_other_solvers_agree(name, monkeypatch, capsys):
    run_example(name, monkeypatch)
    lines = capsys.readouterr().out.splitlines()
    assert lines
    for line in lines:
        theirs, ours = map(float, line.split()[-2:])
        assert theirs == pytest.approx(ours, rel=1e-7)


@pytest.mark.parametrize(
    "rows", [["product/lossy"], pytest.param([], marks=pytest.mark.slow)], ids=["one", "all"]
)
def test_benchmarks_run(rows):
    command = [sys.executable, ROOT / "examples" / "benchmarks" / "run.py", "--quick", *rows]
    assert "SciPy CSR" in subprocess.run(command, capture_output=True, check=True, text=True).stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", ["accuracy", "ensembles", "trajectories"])
def test_the_other_benchmarks_run(name):
    command = [sys.executable, ROOT / "examples" / "benchmarks" / f"{name}.py", "--quick"]
    assert " | " in subprocess.run(command, capture_output=True, check=True, text=True).stdout


def test_the_scan_for_cliffs_runs():
    command = [sys.executable, ROOT / "examples" / "benchmarks" / "cliffs.py", "--quick", "/cavity"]
    assert (
        subprocess.run(command, capture_output=True, check=True, text=True).stdout.count("|") == 3
    )


LAYERS = """
errors runtime algebra kernels krylov integrators lattice basis assembly blockwise linear states
operators storage provenance problem evolution stationary spectral correlations trajectories
phase_space solvers analysis analytic models workflow interop plot
"""


def test_imports_point_one_way():
    rank = {name: k for k, name in enumerate(LAYERS.split())}
    package = Path(lf.__file__).parent
    for file in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = rank[file.relative_to(package).parts[0].removesuffix(".py")]
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "lfops":
                used = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                assert all(rank[name] <= own for name in used), file


def test_no_class_name_has_two_meanings():
    names = [
        node.name
        for file in Path(lf.__file__).parent.rglob("*.py")
        for node in ast.parse(file.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    ]
    assert {name for name in names if names.count(name) > 1} == set()


def test_slow_dependencies_are_imported_only_when_needed():
    slow = ["pylops", "matplotlib", "qutip", "distributed", "tqdm", "opt_einsum", "scipy.optimize"]
    code = f"import sys, lfops; print([name for name in {slow} if name in sys.modules])"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "[]\n"
    )
