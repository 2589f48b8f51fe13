import multiprocessing
import shutil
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
from lfops.errors import warn
from lfops.runtime.parallel import run_all
from lfops.workflow import sweep_result

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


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
        assert list(
            lf.sweep(lambda x: x, {"x": (1, 2)}, folder=tmp_path / "file" / "s").values
        ) == [1, 2]
    with pytest.raises(UserWarning, match="could not be saved") as stop:
        lf.sweep(lambda x: x, {"x": (1, 2)}, folder=tmp_path / "file")
    assert list(stop.value.partial.values) == [1, 2]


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
    warn("rough", lf.AccuracyWarning)
    return 1 / x


def noisy_elsewhere(x):
    warnings.warn(f"the user's own, {x}", FutureWarning, stacklevel=1)
    return x


def handles_its_own(action):
    with warnings.catch_warnings(record=True, action=action) as caught:
        try:
            lf.Mode(3).coherent(2.0)
        except lf.CutoffWarning:
            return -1
    return len(caught)


def cluster():
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": None,
    }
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
        with pytest.warns(FutureWarning) as caught:
            lf.sweep(noisy_elsewhere, {"x": [1, 2]}, executor=executor)
        assert sorted(str(w.message)[:17] for w in caught if w.category is FutureWarning) == [
            f"the user's own, {x}" for x in (1, 2)
        ]
        strict = warnings.catch_warnings(action="error", category=FutureWarning)
        with strict, pytest.raises(FutureWarning, match="the user's own"):
            lf.sweep(noisy_elsewhere, {"x": [3]}, executor=executor)


def test_a_point_can_filter_its_own_warnings():
    result = lf.sweep(handles_its_own, {"action": ["ignore", "always", "error"]})
    assert result.values.tolist() == [0, 1, -1]


def test_a_sweep_within_a_sweep_names_both_points():
    with pytest.warns(lf.AccuracyWarning) as caught:
        lf.sweep(lambda y: lf.sweep(noisy, {"x": [y]}).values, {"y": [2]})
    assert [str(w.message) for w in caught] == ["rough (at {'x': 2}) (at {'y': 2})"]


def test_threads_keep_their_warnings_apart():
    barrier = threading.Barrier(4)

    def point(x):
        barrier.wait(30)
        warn(str(x), RuntimeWarning)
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


def test_a_bad_grid_is_named(tmp_path):
    with pytest.raises(TypeError, match="takes a function, and a dict"):
        lf.sweep(abs, [1, 2])
    with pytest.raises(TypeError, match="the values of 'x' must be a sequence, got 3"):
        lf.sweep(abs, {"x": 3})
    with pytest.raises(TypeError, match=r"with a folder, parameters must be .* got object"):
        lf.sweep(lambda x: 1, {"x": [object()]}, folder=tmp_path)


def test_foreign_files_in_a_folder_are_not_taken_for_its_own(tmp_path):
    def sweep():
        return lf.sweep(lambda x: 2 * x, {"x": [3]}, folder=tmp_path)

    sweep()
    point, marker = sorted(tmp_path.iterdir(), key=lambda path: "portrait" in lf.load(path))
    lf.save(point, [7])
    with pytest.warns(UserWarning, match="not a point of a sweep; this point is computed again"):
        assert sweep().values.tolist() == [6]
    lf.save(marker, [7])
    with pytest.raises(ValueError, match="is not from a sweep; use another folder"):
        sweep()


def test_a_failure_of_an_unknown_class_keeps_its_text():
    plain = {"classes": ["gone.Error"], "arguments": (1,), "attributes": {}, "text": "it failed"}
    error = sweep_result._build_error(plain)
    assert (type(error), str(error)) == (Exception, "it failed")


@pytest.mark.parametrize("lengths", [(10**5, 10**5), (10**12, 1), (10**12, 0)])
def test_an_oversize_grid_is_refused_before_it_is_listed(lengths):
    with pytest.raises(lf.TooLargeError, match=r"A sweep over .* coarser grid"):
        lf.sweep(lambda a, b: 0, dict(zip("ab", map(range, lengths), strict=True)))
