"""Whether the function of a sweep is the one that filled its folder."""

import dis
import enum
import os
import subprocess
import sys
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest

import lfops as lf
from lfops.provenance import bytecode, inspection, legacy, origin
from lfops.provenance.spelling import spelled

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HEAD = "import functools, logging, types, numpy as np, lfops as lf\n"


def sweep(source, folder, xs=(1, 2)):
    exec(HEAD + source, names := {"__name__": "__main__"})
    return lf.sweep(names["f"], {"x": xs}, folder=folder)


CLASS = "class A:\n def __init__(s, k): s.k = k\n def g(s, x): return s.k * x\n"
REFUSED = [
    "f = lambda x: x * ?",
    "f = lambda x: len('a?')",
    "f = lambda x: sum(y * ? for y in [x])",
    "f = lambda x, k=?: x * k",
    "f = lambda *, x, k=?: x * k",
    "k = ?\nf = lambda x: x * k",
    "f = (lambda k: lambda x: x * k)(?.5)",
    "g = lambda x: x * ?\nf = lambda x: g(x)",
    "g = functools.cache(lambda x: x * ?)\nf = lambda x: g(x)",
    "g = np.vectorize(lambda x: x * ?)\nf = lambda x: g(x)",
    "f = functools.partial(lambda k, x: x * k, ?)",
    "f = functools.partial(lambda k, x: x * k, k=?)",
    CLASS + "f = A(?).g",
    CLASS + " def __call__(s, x): return s.g(x)\nf = A(?)",
    "class D(dict):\n def __call__(s, x): return ?\nf = D()",
    "class E(lf.Ensemble): pass\na = E(?)\nf = lambda x: a.N",
    "class A:\n @property\n def k(s): return ?\na = A()\nf = lambda x: a.k",
    "import numba\ng = numba.njit(lambda x: x * ?)\nf = lambda x: bool(g)",
    "c = types.SimpleNamespace(k=?)\nf = lambda x: c.k",
    "c = types.ModuleType('c'); c.k = ?\nf = lambda x: c.k",
    "a = np.arange(2000.0); a[1000] = ?\nf = lambda x: a[x]",
    "g = [np.sin, np.cos][? - 1]\nf = lambda x: g(x)",
    "a = lf.Ensemble(?)\nf = lambda x: a.N",
    "m = lf.models.superradiant_laser(2, ?)\nf = lambda x: len(m.L.subsystems)",
    "a = lf.Mode(3).a.modulated(lambda t: ?)\nf = lambda x: len(a.subsystems)",
    "r = lf.Mode(3).fock(?)\nf = lambda x: r.trace()",
    "import enum\nclass K(enum.Enum): A = ?\nk = K.A\nf = lambda x: k.value",
    "a = np.ma.array([1, 2, 3], mask=np.arange(3) == ?)\nf = lambda x: int(a.sum())",
    "a = np.full(2, ?, np.longdouble)\nf = lambda x: float(a[0])",
    "import math\ng = [math.sin, math.cos][? - 1]\nf = lambda x: g(x)",
    "r = range(?)\nf = lambda x: len(r)",
    "class T(tuple):\n def g(s): return ?\nt = T()\nf = lambda x: t.g()",
    "g = 'a?'.count\nf = lambda x: g('1')",
    "k = [Ellipsis, NotImplemented][? - 1]\nf = lambda x: str(k)",
    "def f(x):\n class A: k = ?\n return A.k",
    "import statistics as s\ng = [s.mean, s.median][? - 1]\nf = lambda x: g([x])",
    "import contextlib\ng = contextlib.contextmanager(lambda: ?)\nf = lambda x: bool(g)",
    "a = lf.Mode(4)\ns = lf.dissipator(a.a).restrict(a.fock(?)).space\nf = lambda x: s.dim",
]
UNSURE = [
    "c = {'k': ?}\nf = lambda x: c['k']",
    "c = [?]\nf = lambda x: c.append(x) or 1",
    "n = ?\ndef f(x):\n global n\n n += 1\n return x",
    "a = np.full(3, ?)\ndef f(x):\n a[x] = x\n return x",
    CLASS + " def h(s, x):\n  s.k += 1\n  return x\nf = A(?).h",
    "import scipy.sparse\nm = ? * scipy.sparse.eye(2)\nf = lambda x: m.sum()",
    "k = 1 + ?e-15\nf = lambda x: k",
    "r = np.random.default_rng(?)\nf = lambda x: r.random()",
]
SAME = [
    "\n" * 3 + "def f(x):\n 'Note ?'\n return x  # ?",
    "exec('\\n' * ? + 'def f(x):\\n y = x;' + '\\n ' * (? - 1) + 'return (y,' + '\\n' * ? + 'x)')",
    "log = logging.getLogger('?')\nf = lambda x: log.debug(x) or x",
    "c = types.ModuleType('c'); c.k, c.other = 1, ?\nf = lambda x: c.k",
    "g = functools.cache(lambda x: x); g(?)\nf = lambda x: g(x)",
    "def f(x):\n class A: 'Note ?'\n import math\n return x",
]


@pytest.mark.parametrize("source", REFUSED + UNSURE + SAME)
def test_a_folder_knows_its_function(tmp_path, source):
    for reused in (0, 2):
        assert sweep(source.replace("?", "1"), tmp_path).reused == reused
    expected = nullcontext()
    if source in REFUSED:
        expected = pytest.raises(ValueError, match="another folder")
    elif source in UNSURE:
        expected = pytest.warns(lf.AmbiguityWarning, match="cannot tell")
    with expected:
        assert sweep(source.replace("?", "2"), tmp_path).reused == 2


def test_doubtful_points_stay_doubtful(tmp_path):
    sweep(UNSURE[0].replace("?", "1"), tmp_path, [1])
    assert sweep(UNSURE[0].replace("?", "2"), tmp_path, [2]).reused == 0
    with pytest.warns(lf.AmbiguityWarning):
        sweep(UNSURE[0].replace("?", "1"), tmp_path)


def test_another_interpreter_is_no_refusal(tmp_path, monkeypatch):
    sweep("k = 1\nf = lambda x: k", tmp_path)
    monkeypatch.setattr(bytecode, "INTERPRETER", "cpython 4.0")
    with pytest.warns(lf.AmbiguityWarning, match="cpython 4.0"):
        sweep("k = 1\nf = lambda x: +k", tmp_path)
    with pytest.raises(ValueError, match="`k`"):
        sweep("k = 2\nf = lambda x: k", tmp_path)


SCRIPT = """
import dataclasses, enum, math, sys, threading, scipy.sparse
class Kind(enum.Enum): A = 1
@dataclasses.dataclass
class Settings:
    kind: Kind = Kind.A
    names: frozenset = frozenset("abcdef")
model, lock, settings = lf.models.superradiant_laser(3), threading.Lock(), Settings()
rho, matrix, rates = lf.steady_state(model.L), scipy.sparse.eye(2), {k: 1 for k in set("abcdef")}
pulse = lf.sampled([0, 1, 2], [0, 1, 0])
L = model.L + model.L.modulated(math.cos).modulated(pulse)
def f(x):
    with lock:
        assert "a" in {"a", "b", "c"} and settings.names and settings.kind is Kind.A
    return lf.expect(model.observables["excited"], rho) * rates["a"] * matrix.nnz + bool(L)
print(lf.sweep(f, {"x": [1, 2]}, folder=sys.argv[1]).reused)
lf.evolve(L, rho, [0, 0.1], [lambda state: f(1)], checkpoint=sys.argv[1] + "/run")
"""


def test_a_rerun_in_a_new_process_is_silent(tmp_path):
    for seed, reused in (("1", "0\n"), ("2", "2\n")):
        source = HEAD + "\n" * int(seed) + SCRIPT
        command = [sys.executable, "-W", "error::UserWarning", "-c", source, str(tmp_path)]
        environment = {**os.environ, "PYTHONHASHSEED": seed}
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        assert (done.stdout, done.returncode) == (reused, 0), done.stderr


def test_a_function_that_only_failed_can_be_corrected(tmp_path):
    with pytest.warns(UserWarning, match="failed"):
        sweep("f = lambda x: x / 0", tmp_path)
    assert list(sweep("f = lambda x: x", tmp_path).values) == [1, 2]


@pytest.mark.parametrize(
    "source",
    [
        "f = lambda x: eval('x')",
        "g = np.frompyfunc(abs, 1, 1)\nf = lambda x: g(x)",
        "g = (k for k in [1])\nf = lambda x: bool(g)",
        "r = lf.phase_space.steady_state(lf.dissipator(lf.Mode(3).a))\nf = lambda x: bool(r)",
        "c = list(range(100))\nf = lambda x: c[x]",
    ],
)
def test_what_cannot_be_looked_into_is_a_doubt(tmp_path, source, monkeypatch):
    if "range" in source:
        monkeypatch.setattr(inspection, "_MOST_OBJECTS", 50)
    sweep(source, tmp_path)
    with pytest.warns(lf.AmbiguityWarning, match="cannot be looked into"):
        assert sweep(source, tmp_path).reused == 2


def test_a_module_that_the_function_imports_is_followed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own_rates.py").write_text("k = 1")
    source = "def f(x):\n import own_rates\n return own_rates.k"
    sweep(source, tmp_path / "points")
    assert sweep(source, tmp_path / "points").reused == 2
    module = sys.modules.pop("own_rates")
    monkeypatch.setitem(sys.modules, "own_rates", module)
    module.k = 2
    with pytest.raises(ValueError, match=r"import own_rates\.k"):
        sweep(source, tmp_path / "points")
    assert origin.own_module("own_rates.missing") is None


def test_two_instructions_in_one_read_as_the_two():
    """Python 3.13 joins them when they are on one line."""
    code = (lambda x, y: (x, y)).__code__
    first = next(step for step in dis.get_instructions(code) if "LOAD_FAST" in step.opname)
    joined = first._replace(opname="LOAD_FAST_LOAD_FAST", argval=("x", "y"))
    assert bytecode._steps(code, [joined]) == [("LOAD_FAST", "x"), ("LOAD_FAST", "y")]


def test_parameters_are_spelled_by_their_values():
    kind = enum.Enum("Kind", {"A": 1.5, "B": 2.5})
    assert spelled(np.array(1.5)) == spelled(1.5)
    assert len({spelled(x) for x in (kind.A, kind.B, 1.5, "Kind.A")}) == 4


def test_the_first_release_told_lambdas_apart_by_their_code():
    names = [legacy.function_name(f) for f in (lambda x: 2 * x, lambda x: 2 * x, lambda x: 3 * x)]
    assert names[0] == names[1] != names[2]
    assert legacy.function_name(partial(max, {})) is None
