import multiprocessing
import os
import pickle
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from reference import driven, laser

import lfops as lf


def excited(N, pump=2.0):
    model = lf.models.superradiant_laser(N, pump)
    return lf.expect(model.observables["excited"], lf.steady_state(model.L))


def test_a_failing_point_loses_no_other_and_a_rerun_does_the_rest(tmp_path):
    calls = []

    def point(N, pump):
        calls.append((N, pump))
        return excited(N, pump)

    with pytest.warns(UserWarning, match="2 of 6 points failed"):
        first = lf.sweep(point, {"N": [2, 0, 3], "pump": np.array([1.0, 2.0])}, folder=tmp_path)
    assert np.isnan(first.values).tolist() == [[False] * 2, [True] * 2, [False] * 2]
    assert [parameters["N"] for parameters, _ in first.failures] == [0, 0]
    calls.clear()
    second = lf.sweep(point, {"N": (2, 3, 4), "pump": [1, 2]}, folder=tmp_path)
    assert calls == [(4, 1), (4, 2)]
    assert second.reused == 4
    assert (second.values[:2] == first.values[::2]).all()
    with pytest.raises(ValueError, match="another folder"):
        lf.sweep(excited, {"N": [2]}, folder=tmp_path)


def test_a_sweep_keeps_states(tmp_path):
    def state(N):
        return lf.steady_state(laser(N)[1])

    first, again = (lf.sweep(state, {"N": [2, 3]}, folder=tmp_path).values for _ in range(2))
    assert lf.trace_distance(first[1], again[1]) == 0


def large_enough_for_threads(_=None):
    atoms, L = driven(36)
    return lf.evolve(L, atoms.product_state("g"), [0, 0.01], [atoms.J("e", "e")]).expect[0][-1]


def test_calls_from_several_threads():
    expected = large_enough_for_threads()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(large_enough_for_threads, range(8))) == pytest.approx([expected] * 8)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_calls_after_a_fork():
    expected = large_enough_for_threads()
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        assert pool.submit(large_enough_for_threads).result(120) == pytest.approx(expected)
        assert lf.sweep(excited, {"N": [2, 3]}, executor=pool).values[1] == excited(3)


def test_operators_and_states_pickle_small():
    atoms, L = driven(60)
    rho0 = atoms.spin_coherent_state(1.0)
    restricted = L.restrict(rho0)
    x = restricted.space.vector(rho0)
    expected = restricted @ x
    assert max(len(pickle.dumps(item)) for item in (L, rho0, restricted)) < 10_000
    assert (pickle.loads(pickle.dumps(restricted)) @ x == expected).all()


def die_once(marker, N):
    if N == 4 and not Path(marker).exists():
        Path(marker).touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return excited(N)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": None,
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_cluster_survives_a_killed_worker(client, tmp_path):
    function = partial(die_once, str(tmp_path / "killed"))
    result = lf.sweep(function, {"N": range(1, 9)}, executor=client, folder=tmp_path / "results")
    assert (tmp_path / "killed").exists()
    assert result.values == pytest.approx([excited(N) for N in range(1, 9)])
    assert lf.sweep(function, {"N": range(1, 9)}, folder=tmp_path / "results").reused == 8


def test_sectors_and_trajectories_on_a_cluster(client):
    atoms, L = laser(14)
    rho0, observables = atoms.spin_coherent_state(1.0), [atoms.J("g", "e"), atoms.J("e", "e")]
    pulsed = L + lf.dissipator(atoms.local("e", "e"), lambda t: 1 + t)
    here, there = (
        lf.evolve(pulsed, rho0, [0, 0.1], observables, executor=e) for e in (None, client)
    )
    assert there.expect[0] == pytest.approx(here.expect[0], abs=1e-9)
    assert lf.trace_distance(there.final_state, here.final_state) < 1e-10
    here, there = (lf.spectrum(L, 5, executor=e) for e in (None, client))
    assert there.eigenvalues == pytest.approx(here.eigenvalues)
    assert lf.expect(there.left_modes[2], there.modes[2]) == pytest.approx(1)
    problem = L, rho0, [0, 0.01], observables
    here, there = (
        lf.phase_space.stochastic(*problem, trajectories=1100, executor=e) for e in (None, client)
    )
    assert there.expect[0] == pytest.approx(here.expect[0], rel=1e-12)


def test_a_folder_tells_lambdas_apart(tmp_path):
    for reused in (0, 2):
        assert lf.sweep(lambda w: 2 * w, {"w": [1, 2]}, folder=tmp_path).reused == reused
    with pytest.raises(ValueError, match="another folder"):
        lf.sweep(lambda w: 3 * w, {"w": [1, 2]}, folder=tmp_path)
