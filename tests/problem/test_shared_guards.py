"""Every solver passes through the shared preparation and report."""

import ast
from pathlib import Path

import numpy as np
import pytest

import lfops as lf
from lfops.problem.problem import NoState, prepare, stationary
from lfops.problem.question import Question

SOLVERS = Path(lf.__file__).parent / "solvers"
EXEMPT = {
    "__init__": "it is empty",
    "advice": "it solves nothing",
    "planning": "it solves nothing",
    "eigenstates": "it has no Liouvillian, and finds its levels again with doubled cutoffs",
}
PRIVATE_GUARDS = {"CutoffWarning", "limiting_modes", "warn_of_span", "warn_of_weight"}


@pytest.mark.parametrize(
    "path", [x for x in sorted(SOLVERS.glob("*.py")) if x.stem not in EXEMPT], ids=lambda x: x.stem
)
def test_a_solver_prepares_and_reports_and_has_no_guards_of_its_own(path):
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    called = {x.func.id for x in nodes if isinstance(x, ast.Call) and hasattr(x.func, "id")}
    assert {"prepare", "report"} <= called
    assert not PRIVATE_GUARDS & {x.id for x in nodes if isinstance(x, ast.Name)}


@pytest.mark.parametrize("size", [1e-200, 1e-30, 1e15, 1e200])
def test_a_stationary_problem_is_of_order_one_in_any_units(size):
    atoms = lf.Ensemble(3)
    n, pump = atoms.J(1, 1), lf.dissipator(atoms.local(1, 0))
    L = size * (lf.dissipator(atoms.local(0, 1)) + 3 * pump)
    question = Question([(size * n)._polynomial], [(size * pump)._polynomial])
    problem = stationary(prepare(L, NoState.ALL_SECTORS, "auto", 1e-8, question), "a test")
    for polynomial in (problem.equation.polynomial, *problem.question[0], *problem.question[1]):
        assert 2**-10 <= max(map(abs, polynomial.terms.values())) <= 2**10
    assert lf.gap(L) / size == pytest.approx(2)
    assert lf.response(L, size * pump, n) == pytest.approx(3 / 16)
    assert lf.counting_cumulants(L, 0) / size == pytest.approx(3 * np.array([0.75, 0.46875]))
