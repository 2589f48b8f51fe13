"""How many threads a kernel gets, and compilation without a cache."""

import numba
import pytest

from lfops.kernels import threads


def test_a_function_that_cannot_be_cached_is_compiled_anyway():
    scope = {}
    exec("def twice(x): return 2 * x", scope)  # It has no file, so Numba finds no cache folder.
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(scope["twice"])
    assert threads.compiled()(scope["twice"])(21) == 42


def threads_used():
    return threads.run(lambda: "serial", lambda count: (count, numba.get_num_threads()), 10**9)


@pytest.mark.parametrize(("affordable", "expected"), [(1, "serial"), (3, (3, 3)), (8, (8, 8))])
def test_a_cap_on_memory_lowers_the_threads_for_one_call(monkeypatch, affordable, expected):
    setting = [8]
    monkeypatch.setattr(numba, "get_num_threads", lambda: setting[-1])
    monkeypatch.setattr(numba, "set_num_threads", setting.append)
    monkeypatch.setattr(threads, "_affordable", lambda wanted: affordable)
    assert threads_used() == expected and setting[-1] == 8


def test_a_forked_child_is_serial_and_does_not_inherit_a_held_lock(monkeypatch):
    monkeypatch.setattr(threads, "_POOL", pool := threads._Pool())
    pool.blas_lock.acquire()
    pool.forked()
    assert threads_used() == "serial" and not pool.blas_lock.locked()
