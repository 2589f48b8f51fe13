"""Bad input, composite events, and what goes wrong within a worker."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lfops as lf
from lfops.errors import warn
from lfops.runtime import memory
from lfops.trajectories import atlas, results

ATOMS = lf.Ensemble(4)
DOWN, N, UP = ATOMS.J(0, 1), ATOMS.J(1, 1), ATOMS.product_state(1)
L = lf.liouvillian(DOWN + DOWN.dag(), [DOWN])


def run(observables=(N,), trajectories=4, **options):
    return lf.monte_carlo(L, UP, [0, 1], observables, trajectories=trajectories, seed=1, **options)


def sandwich(A, B):
    return lf.left(A) @ lf.right(B.dag())


def test_bad_options_are_named():
    with pytest.raises(TypeError, match="previous must be a result of monte_carlo, got Evolution"):
        run(previous=lf.evolve(L, UP, [0, 1]))
    with pytest.raises(ValueError, match="error is a target for the observables, but there are"):
        run(None, error=0.1)
    with pytest.raises(ValueError, match=r"efficiency must lie between 0 and 1, got 1\.5"):
        lf.Detector(DOWN, efficiency=1.5)
    with pytest.raises(TypeError, match=r"list of lfops\.Detector, but holds J"):
        run(detectors=[DOWN])
    with pytest.raises(ValueError, match="differs in the observables"):
        run({"other": N}, previous=run())


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (ATOMS.bdag(0, 0) @ ATOMS.b(1, 1), "it is spelled in b and b†"),
        (sandwich(N, N) - sandwich(DOWN, DOWN), "it is not completely positive"),
        (sandwich(N, DOWN), "it is not completely positive"),
        (lf.expm(sandwich(DOWN, DOWN)), "no master equation of Lindblad form"),
        (-1 * lf.expm(L), "it is not completely positive"),
    ],
)
def test_an_event_that_no_ket_can_follow_is_refused(event, cause):
    with pytest.raises(ValueError, match=f"the event at t = 0.5 cannot act .*: {cause}"):
        run(events=[(0.5, event)])


def test_a_product_of_a_jump_and_an_evolution_is_used_twice():
    event = lf.expm(0.2 * L) @ sandwich(DOWN, DOWN)
    events = [(0.1, event), (0.9, event)]
    found, exact = (
        run(events=events, trajectories=200),
        lf.evolve(L, UP, [0, 1], [N], events=events),
    )
    assert abs(found.expect[0][1] - exact.expect[0][1]) < 4 * found.stderr[0][1]
    assert found.stderr[0][1] < 0.1 * exact.expect[0][1]


def test_an_observable_whose_terms_cancel_on_every_ket():
    ground = ATOMS.J(0, 0)
    assert run([ground @ N - N @ ground]).expect[0].tolist() == [0, 0]


def test_a_ket_that_does_not_fit_is_refused_from_its_thread(monkeypatch):
    monkeypatch.setattr(atlas, "_MOST_ENTRIES", 20)
    with pytest.raises(lf.TooLargeError, match="one trajectory's ket would have more than"):
        run()


def test_records_are_refused_once_the_memory_is_full(monkeypatch):
    whole = run(keep="state").final_state
    monkeypatch.setattr(results, "_CHECKED", 100)
    assert lf.expect(N, run(keep="state").final_state) == lf.expect(N, whole)
    add = results.Collection.add

    def in_full_memory(self, shot):
        with monkeypatch.context() as patch:
            patch.setattr(results, "_CHECKED", 2**26)
            patch.setattr(memory, "free_bytes", lambda: 2**20)
            add(self, shot._replace(clicks=np.broadcast_to(0.0, (2**21, 2))))

    monkeypatch.setattr(results.Collection, "add", in_full_memory)
    with pytest.raises(lf.TooLargeError, match="More records would need"):
        run(keep="state")


def test_an_executor_gives_the_same_bits_and_passes_on_warnings():
    def root(x):
        if threading.current_thread() is not threading.main_thread():
            warn("said in a worker")
        return np.sqrt(abs(x))

    with ThreadPoolExecutor(1) as pool:
        assert run(executor=pool).expect[0].tolist() == run().expect[0].tolist()
        with pytest.warns(UserWarning, match="said in a worker"):
            run([lf.function(root, N)], executor=pool)


def test_no_trajectories_are_advised_without_jumps():
    atoms = lf.Ensemble(3000)
    down, up = atoms.J(0, 1), atoms.product_state(1)
    known = lf.liouvillian(down + down.dag(), [atoms.local(0, 1)])
    assert "monte_carlo" in lf.plan(known, up).advice
    assert "monte_carlo" not in lf.plan(known + sandwich(down, down), up).advice
