import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import stored_runs

import lfops as lf
from lfops.provenance import bytecode
from lfops.runtime.parallel import run_all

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


def test_a_folder_of_the_first_release_resumes(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "release_0_1_0" / "sweep", tmp_path / "s")
    with pytest.raises(ValueError, match="another folder"):
        lf.sweep(partial(stored_runs.scaled, 3), stored_runs.GRID, folder=folder)
    grid = stored_runs.GRID | {"x": [1.0, 2.5, 0.5j, 2.5 + 0j]}
    for reused in (9, 12):
        with pytest.warns(lf.AmbiguityWarning, match="only its name"):
            result = lf.sweep(partial(stored_runs.scaled, 2), grid, folder=folder)
        assert (result.reused, result.values[:, 0].tolist()) == (reused, [2, 5, 1j, 5])


def test_distinct_values_never_share_a_file(tmp_path):
    xs = [1, 1.0, 1 + 0j, True, "1", None, "None", np.nan, np.inf, 0.0, -0.0, 10**30, 10**30 + 1]
    xs += [Fraction(1, 3), 1 / 3, np.float32(1 / 3), np.complex64(1j), {"a": [1]}, {"a": (2,)}]
    xs += [["a:True,b"], ["a", "b"], ("a", "b"), [["a"], "b"], np.eye(2), b"1", {1}]
    for reused in (0, len(xs)):
        result = lf.sweep(lambda x: repr(x), {"x": xs}, folder=tmp_path)
        assert (result.reused, list(result.values)) == (reused, list(map(repr, xs)))


def test_a_folder_that_cannot_be_written_costs_no_result(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(UserWarning, match="could not be saved"):
        assert list(sweep("f = lambda x: x", tmp_path / "file" / "s").values) == [1, 2]
    with pytest.raises(UserWarning, match="could not be saved") as stop:
        sweep("f = lambda x: x", tmp_path / "file")
    assert list(stop.value.partial.values) == [1, 2]


def test_a_function_that_only_failed_can_be_corrected(tmp_path):
    with pytest.warns(UserWarning, match="failed"):
        sweep("f = lambda x: x / 0", tmp_path)
    assert list(sweep("f = lambda x: x", tmp_path).values) == [1, 2]


@pytest.mark.parametrize("threads", [0, 1])
def test_ctrl_c_keeps_finished_points(tmp_path, threads):
    def point(x):
        if x == 3:
            raise KeyboardInterrupt
        return x

    pool = ThreadPoolExecutor(1) if threads else nullcontext()
    with pool as executor, pytest.raises(KeyboardInterrupt) as stop:
        lf.sweep(point, {"x": [1, 2, 3]}, folder=tmp_path, executor=executor)
    assert list(stop.value.partial.values[:2]) == [1, 2]
    assert lf.sweep(point, {"x": [1, 2]}, folder=tmp_path).reused == 2


def noisy(x):
    warnings.warn("rough", lf.AccuracyWarning, stacklevel=1)
    return 1 / x


def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    return distributed.Client(n_workers=1, threads_per_worker=2, **options)


POOLS = {
    "here": nullcontext,
    "threads": ThreadPoolExecutor,
    "processes": lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
    "dask": cluster,
}


@pytest.mark.parametrize("pool", POOLS.values(), ids=POOLS)
def test_warnings_reach_the_caller(tmp_path, pool):
    with pool() as executor:
        with pytest.raises(lf.AccuracyWarning):
            lf.sweep(noisy, {"x": [1, 2]}, executor=executor, folder=tmp_path)
        with pytest.warns(UserWarning) as caught:
            result = lf.sweep(noisy, {"x": [0, 1, 2, 3]}, executor=executor, folder=tmp_path)
        assert result.reused == 2
        assert sorted(str(w.message) for w in caught if w.category is lf.AccuracyWarning) == [
            f"rough (at {{'x': {x}}})" for x in range(4)
        ]
        with pytest.warns(lf.AccuracyWarning, match="rough"):
            assert run_all([partial(noisy, 1), partial(noisy, 2)], executor, "") == [1, 0.5]


def test_threads_keep_their_warnings_apart():
    barrier = threading.Barrier(4)

    def point(x):
        barrier.wait(30)
        warnings.warn(str(x), RuntimeWarning, stacklevel=1)
        barrier.wait(30)

    with pytest.warns(RuntimeWarning) as caught, ThreadPoolExecutor(4) as pool:
        before = list(warnings.filters), warnings.showwarning
        lf.sweep(point, {"x": range(8)}, executor=pool)
        assert (warnings.filters, warnings.showwarning) == before
    assert sorted(str(w.message) for w in caught) == [f"{x} (at {{'x': {x}}})" for x in range(8)]


def test_a_sweep_is_saved_with_its_failures(tmp_path):
    errors = [lf.ConvergenceError("slow", 0.5), KeyError("k"), OSError(2, "gone", "f")]
    errors += [ValueError(print), UnicodeDecodeError("ascii", b"x", 0, 1, "odd")]

    def point(k, z):
        if k < len(errors):
            raise errors[k]
        return z

    with pytest.warns(UserWarning, match="failed"):
        result = lf.sweep(point, {"k": range(6), "z": [1j]})
    lf.save(tmp_path / "x", result)
    loaded = lf.load(tmp_path / "x")
    assert (type(loaded), loaded.grid, loaded.reused) == (type(result), result.grid, 0)
    assert np.array_equal(loaded.values, result.values, equal_nan=True)
    for (point, error), (same, original) in zip(loaded.failures, result.failures, strict=True):
        assert (point, str(error)) == (same, str(original))
        assert isinstance(original, type(error))
    assert [type(error) for _, error in loaded.failures[:2]] == [lf.ConvergenceError, KeyError]
    assert loaded.failures[0][1].best == 0.5
