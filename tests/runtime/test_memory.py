"""Limits on memory: cgroups, caps on the address space, and SuperLU's integers."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import scipy.sparse
from reference import driven

import lfops as lf
from lfops.kernels.base import Kernel
from lfops.linear import lu
from lfops.runtime import memory

GIB = 2**30
V1, V2 = ("memory.limit_in_bytes", "total_rss"), ("memory.max", "anon")


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """One with 100 GiB free and no limits. Its cgroups are in the folder that is returned."""
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=100 * GIB))
    monkeypatch.setattr(memory, "_caps", list)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    return tmp_path


def group(folder, version, limit, used):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / version[0]).write_text(f"{limit}\n")
    (folder / "memory.stat").write_text(f"file {50 * GIB}\n{version[1]} {used}\n")


def test_without_cgroups_the_systems_figure_holds(machine):
    assert memory.free_bytes() == 100 * GIB


@pytest.mark.parametrize("tightest", ["", "slurm", "slurm/job_7", "slurm/job_7/step_0"])
@pytest.mark.parametrize(
    ("version", "mount", "lines", "unlimited"),
    [(V2, "", "0::{}", "max"), (V1, "memory", "5:cpu:/other\n4:hugetlb,memory:{}\n0::/", 2**63)],
)
def test_every_ancestor_of_the_cgroup_counts(machine, version, mount, lines, unlimited, tightest):
    (machine / "membership").write_text(lines.format("/slurm/job_7/step_0") + "\n")
    group(machine / mount / "slurm/job_7", version, 8 * GIB, GIB)
    group(machine / mount / "slurm/job_7/step_0", version, unlimited, GIB)
    group(machine / mount / "other", version, GIB, 0)
    group(machine / mount / tightest, version, 4 * GIB, GIB)
    assert memory.free_bytes() == 3 * GIB


def test_a_container_sees_its_own_cgroup_at_the_root(machine):
    (machine / "membership").write_text("4:memory:/docker/abc\n")
    group(machine / "memory", V1, GIB, 2 * GIB)
    assert memory.free_bytes() == 0


def test_threads_do_not_take_a_whole_cap(machine, monkeypatch):
    assert memory.most_threads(256) == 256
    monkeypatch.setattr(memory, "_caps", lambda: [(4 * GIB, GIB)])
    monkeypatch.setattr(memory.os, "cpu_count", lambda: 256)
    assert 2 <= memory.most_threads(256) <= 8
    assert 2 * GIB < memory.free_bytes() < 2.5 * GIB


CAPPED = """
import resource, psutil, pytest, lfops as lf
from reference import driven

used = getattr(psutil.Process().memory_info(), "{use}")
resource.setrlimit(resource.{kind}, (used + {room}, resource.getrlimit(resource.{kind})[1]))
atoms, L = driven(500)
rho, J = atoms.product_state("g"), atoms.J("g", "e")
for solve in (
    lambda: lf.evolve(L, rho, [0, 1]),
    lambda: lf.evolve(L, rho, [0, 1], window=False),
    lambda: lf.steady_state(L),
    lambda: lf.gap(L),
    lambda: lf.correlation(L, rho, [0, 1], J + J.dag(), J.dag()),
    lambda: lf.propagator(L, 1),
    lambda: L.to_sparse(),
):
    with pytest.raises(lf.TooLargeError, match="would need"):
        solve()
assert lf.steady_state(driven(50)[1]).info.error < 1e-6
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these caps")
@pytest.mark.parametrize(
    ("kind", "use", "room"), [("RLIMIT_AS", "vms", 2_500_000_000), ("RLIMIT_DATA", "data", 2**29)]
)
def test_under_a_cap_what_is_too_large_is_refused_and_the_rest_runs(kind, use, room):
    paths = [str(Path(__file__).parents[1]), str(Path(lf.__file__).parent.parent)]
    code = f"import sys; sys.path[:0] = {paths}" + CAPPED.format(kind=kind, use=use, room=room)
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr


def test_factors_are_copied_out_of_superlu_under_a_cap(monkeypatch):
    atoms, L = driven(12)
    expected = lf.expect(atoms.J("e", "e"), lf.steady_state(L))
    monkeypatch.setattr(memory, "is_capped", lambda: True)
    assert lu.factor(scipy.sparse.eye_array(5), -1).func is lu.substitute
    assert lf.expect(atoms.J("e", "e"), lf.steady_state(L)) == pytest.approx(expected)


def failing(error):
    def fail(*arguments, **options):
        raise error

    return fail


def test_an_allocation_that_fails_in_a_solver_is_explained(monkeypatch):
    atoms, L = driven(4)
    monkeypatch.setattr(Kernel, "apply", failing(MemoryError("no room")))
    with pytest.raises(lf.TooLargeError, match=r"no room.*Lower N"):
        lf.evolve(L, atoms.product_state("g"), [0, 1])


@pytest.mark.parametrize("careful", [False, True])
@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()"),
        SystemError("gstrf was called with invalid arguments"),
    ],
)
def test_superlus_own_failures_are_explained(monkeypatch, error, careful):
    monkeypatch.setattr(lu, "splu", failing(error))
    with pytest.raises(lf.TooLargeError, match="sparse LU of 3 unknowns"):
        lu.factor_both_ways(scipy.sparse.eye_array(3), 0.5, None, careful)


def test_a_singular_block_is_not_called_too_large():
    with pytest.raises(RuntimeError, match="singular"):
        lu.factor(scipy.sparse.eye_array(3), 1)


def test_the_matrix_the_factors_and_the_workspace_must_all_be_indexable():
    assert lu.can_index(7e6, 7e7, 2e9)
    assert not lu.can_index(7e6, 7.2e7)
    assert not lu.can_index(7e6, 7e7, 2.2e9)
    assert not lu.can_index(7e6, 7e6, careful=True)


def test_a_direct_solve_is_refused_before_it_is_assembled(machine, monkeypatch):
    monkeypatch.setattr(Kernel, "assembled", failing(AssertionError()))
    with pytest.raises(lf.TooLargeError, match=r"direct solve.*method='gmres'"):
        lf.steady_state(driven(400)[1], method="direct")


def test_factors_that_cannot_fit_are_refused_before_they_are_computed(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 2**27)
    monkeypatch.setattr(lu, "Factors", failing(AssertionError()))
    with pytest.raises(lf.TooLargeError, match=r"factors of.*method='gmres'"):
        lf.steady_state(driven(60)[1], method="direct")
