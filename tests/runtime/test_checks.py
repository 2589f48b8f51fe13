"""Bad numbers and arrays are named, and warnings and results survive the way from a job."""

import warnings
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import lfops as lf
from lfops.errors import warn
from lfops.runtime import checks, memory, parallel


@pytest.mark.parametrize(
    ("options", "kind", "cause"),
    [
        ({"tol": "small"}, TypeError, "tol must be a number, got str"),
        ({"tol": 2}, ValueError, "tol must lie between 0 and 1, got 2"),
        ({"times": ["now"]}, TypeError, r"times must be an array of numbers, got \['now'\]"),
        ({"times": [[0, 1]]}, ValueError, r"non-empty 1-D sequence, got shape \(1, 2\)"),
        ({"times": [0, 1j]}, ValueError, "times must be real"),
        ({"executor": 4}, TypeError, "executor must be .* got int"),
    ],
)
def test_a_bad_argument_is_named(options, kind, cause):
    mode = lf.Mode(3)
    with pytest.raises(kind, match=cause):
        lf.monte_carlo(lf.dissipator(mode.a), mode.fock(1), **{"times": [0, 1]} | options)


def test_a_slightly_negative_eigenvalue_is_removed():
    found = checks.density_matrix(np.diag([1 + 1e-11, -1e-11]), 2, "rho")
    assert found.tolist() == [[1, 0], [0, 0]]


def test_an_info_lists_its_facts_for_completion():
    mode = lf.Mode(3)
    info = lf.evolve(lf.dissipator(mode.a), mode.fock(1), [0, 1]).info
    assert dir(info) == sorted(info)
    assert "method" in dir(info)


def test_a_platform_without_limits_has_no_caps(monkeypatch):
    monkeypatch.delattr(psutil, "RLIMIT_AS", raising=False)
    monkeypatch.setattr("resource.getrlimit", lambda _: (1, 1))
    assert memory._caps() == []


class Decorated(UserWarning):
    def __str__(self):
        return f"[{self.args[0]}]"


def test_a_warning_that_cannot_be_made_again_keeps_its_text():
    for names in (parallel.lineage(Decorated), ("gone.Category",)):
        made = parallel.Note("text", names, "file", 1, "module").warning("!")
        assert (type(made), str(made)) == (UserWarning, "text!")


def test_a_job_passes_on_a_bounded_number_of_warnings_and_then_its_failure():
    def job():
        warn("old", DeprecationWarning)
        for k in range(500):
            warn(f"number {k}")
        raise KeyError("failed")

    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(1) as pool:
        warnings.simplefilter("always")
        with pytest.raises(KeyError, match="failed"):
            parallel.run_all([job], pool, "jobs")
    assert [w.category for w in caught] == [DeprecationWarning] + [UserWarning] * 99


def test_finished_jobs_are_received_after_an_interruption():
    class Interrupted:
        submitted = 0

        def submit(self, job):
            self.submitted += 1
            if self.submitted > 2:
                raise KeyboardInterrupt
            (future := Future()).set_result(job())
            return future

    def receive(k, outcome):
        received[k] = outcome.value
        raise OSError("the disk is full")

    received = {}
    with pytest.raises(KeyboardInterrupt):
        parallel.run_each([lambda: "a", lambda: "b", lambda: "c"], Interrupted(), "jobs", receive)
    assert received == {0: "a", 1: "b"}
