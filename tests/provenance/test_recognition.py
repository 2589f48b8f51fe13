"""Whether the function of a sweep is the one that filled its folder."""

import os
import subprocess
import sys
from contextlib import nullcontext

import pytest

import lfops as lf
from lfops.provenance import bytecode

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
