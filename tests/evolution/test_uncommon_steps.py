"""Dense maps on awkward grids, rational steps that fail, and uncommon events and checkpoints."""

import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from numerics import assert_close, lowered
from reference import laser

import lfops as lf
from lfops.evolution import moving_window, stiff
from lfops.evolution.dense_maps import advanced
from lfops.evolution.events import without_noise
from lfops.evolution.flow import Flow
from lfops.evolution.identity import OBSERVABLES
from lfops.evolution.strides import Exponentials
from lfops.integrators.panels import Panel
from lfops.linear.sector_operator import SectorOperator
from lfops.problem.problem import prepare
from lfops.runtime import memory
from lfops.states.state import vector_of
from lfops.storage import tree

ATOMS = lf.Ensemble(2, "ge")
UPPER, X = ATOMS.J("e", "e"), ATOMS.J("g", "e") + ATOMS.J("e", "g")
GROUND, EXCITED = ATOMS.product_state("g"), ATOMS.product_state("e")
DECAY = lf.dissipator(ATOMS.local("g", "e"))
TURN = scipy.sparse.csr_array([[0.0, -1], [1, 0]])


def test_a_tiny_exponential_is_its_first_order():
    assert advanced(1e-20 * TURN, None).tolist() == [[1, -1e-20], [1e-20, 1]]


def test_an_exponential_is_repeated_only_while_that_is_quicker():
    maps, x, one = Exponentials(2, True, False), np.array([1.0, 0]), np.ones(1)
    maps.make(Panel(0, 0.5, one), TURN, 1)
    assert maps.step(x, Panel(0, 5, one), 1, 0) is None
    assert_close(maps.step(x, Panel(0, 5, one), 1, 1).basis[-1], np.array([np.cos(5), np.sin(5)]))


def test_no_exponential_is_made_without_memory(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 100)
    maps, piece = Exponentials(2, True, False), Panel(0, 1, np.ones(1))
    maps.make(piece, TURN, 1)
    assert maps.step(np.ones(2), piece, 1, math.inf) is None


@pytest.mark.parametrize(
    "times",
    [np.arange(0, 3000, 100.25), np.append(0, 100 * np.pi * np.arange(1, 25))],
    ids=["four phases", "many phases"],
)
def test_outputs_between_the_periods_of_a_long_drive(times):
    L = lf.liouvillian(X.modulated(lambda t: 0.37 + np.cos(2 * np.pi * t)))
    run = lf.evolve(L, GROUND, times, [UPPER], tol=1e-8)
    angle = 0.37 * times + np.sin(2 * np.pi * times) / (2 * np.pi)
    assert "dense map over a period" in run.info.method
    assert run.expect[0] == pytest.approx(2 * np.sin(angle) ** 2, abs=1e-7)


def test_a_recurring_piece_of_a_sequence_without_a_period_gets_one_exponential():
    edges = np.cumsum([0, *(x for k in range(30) for x in (20, 0.1 + 0.01 * k))])

    def is_on(t):
        return float(np.searchsorted(edges, t, "right") % 2)

    L = lf.liouvillian(7 * X.modulated(is_on))
    run = lf.evolve(L, GROUND, edges[[0, -1]], [UPPER], breakpoints=edges, tol=1e-9)
    assert "dense exponential" in run.info.method
    assert run.expect[0][-1] == pytest.approx(2 * np.sin(7 * 20 * 30) ** 2, abs=1e-8)


def test_a_rational_step_that_costs_too_much_is_given_up_and_put_off():
    atoms, L = laser(10)
    polynomial, subspace = lowered(L, rho := atoms.product_state("g"))
    matrix, x = SectorOperator(polynomial, subspace), vector_of(rho, subspace).real
    steps = stiff.RationalSteps(lambda: matrix, subspace)
    steps.note(10**7, 1.0)
    assert (first := steps.step(x, 0, 1, 1e-8)) is not None
    steps._length = 1e-6  # As after a step so short that explicit ones would beat a single solve.
    assert steps.step(x, 0, 1, 1e-8) is None
    before = steps.applications
    assert steps.step(x, 0, 1, 1e-8) is None and steps.applications == before
    steps.note(10**7, 1.0)
    assert steps.step(x, 0, 1, 1e-8).end == first.end


def test_a_large_window_sets_its_own_pace(monkeypatch):
    monkeypatch.setattr(moving_window, "_LARGE", 0)
    atoms, times = lf.Ensemble(200, "ge"), np.linspace(0, 1, 3)
    L, n = lf.dissipator(atoms.local("g", "e")), atoms.J("e", "e")
    run = lf.evolve(L, atoms.product_state("e"), times, [n], window=True)
    assert run.info.dimension < 101**2 and run.expect[0] == pytest.approx(200 * np.exp(-times))


def test_a_real_flow_refuses_a_coefficient_that_turns_out_complex():
    problem = prepare(
        lf.dissipator(ATOMS.local("g", "e"), np.exp), EXCITED, "auto", 1e-8, times=[0, 1]
    )
    flow = Flow.on(problem, problem.subspace, is_real=True)
    with pytest.raises(ValueError, match="complex only for an instant"):
        flow._weights(np.array([[1, 1j]]))


def test_small_entries_are_kept_if_dropping_them_would_matter():
    state = 1e-17 * EXCITED + GROUND
    assert lf.expect(UPPER, without_noise(state, 1e-10)) == 0
    assert lf.expect(UPPER, without_noise(state, 1e-20)) == pytest.approx(2e-17, abs=1e-25)


def test_a_restricted_map_is_an_event():
    flip = ATOMS.J("g", "e") ** 2 / 2
    event = (lf.left(flip) @ lf.right(flip.dag())).restrict()
    run = lf.evolve(lf.liouvillian(UPPER), EXCITED, [0, 2], [UPPER], events=[(1, event)])
    assert run.expect[0] == pytest.approx([2, 0]) and run.final_state.trace() == pytest.approx(1)


def test_a_cutoff_is_watched_across_an_executors_sectors():
    mode = lf.Mode(4)
    L = lf.liouvillian(None, [mode.a, (mode.a.dag(), 0.9)])
    start = mode.state(np.array([1, 1, 0, 0]) / 2**0.5)
    with pytest.warns(lf.CutoffWarning), ThreadPoolExecutor(2) as pool:
        run = lf.evolve(L, start, [0, 30], executor=pool)
    assert run.info.cutoff_weight == pytest.approx(0.9**3 / sum(0.9**n for n in range(4)), rel=0.05)


def test_an_executor_cannot_keep_states():
    with pytest.raises(ValueError, match="with an executor"), ThreadPoolExecutor(1) as pool:
        lf.evolve(DECAY, EXCITED, [0, 1], store_states=True, executor=pool)


def test_a_checkpoint_that_lacks_an_entry_is_called_damaged(tmp_path):
    lf.evolve(DECAY, EXCITED, [0, 1], checkpoint=(path := tmp_path / "run.npz"))
    saved = tree.read(path, tree.BASIC)
    del saved["identity"]["sizes"]
    tree.write(path, saved, tree.BASIC)
    with pytest.raises(ValueError, match=r"is damaged.*sizes"):
        lf.evolve(DECAY, EXCITED, [0, 1], checkpoint=path)


def test_a_checkpoint_that_keeps_failing_warns_once(tmp_path, monkeypatch):
    attempts = []

    def write(*_):
        attempts.append(1)
        raise OSError("the disk is full")

    monkeypatch.setattr(tree, "write", write)
    L = lf.liouvillian(50 * X) + DECAY
    with pytest.warns(UserWarning, match="could not be saved: the disk is full") as caught:
        lf.evolve(
            L,
            EXCITED,
            [0, 1, 2],
            checkpoint=tmp_path / "run.npz",
            checkpoint_every=1e-9,
            events=[(0.5, UPPER**0)],
        )
    assert len(caught) == 1 < len(attempts)


def test_an_edited_function_that_gives_no_numbers_is_doubted(tmp_path):
    path = tmp_path / "run.npz"
    lf.evolve(DECAY, EXCITED, [0, 1], {"f": lambda state: "old"}, checkpoint=path)
    with pytest.warns(lf.AmbiguityWarning, match="'f' may be another function"):
        lf.evolve(DECAY, EXCITED, [0, 1], {"f": lambda state: "new"}, checkpoint=path)


def test_a_function_that_has_recorded_nothing_may_be_replaced(tmp_path):
    def interrupting(state):
        raise KeyboardInterrupt

    path = tmp_path / "run.npz"
    with pytest.raises(KeyboardInterrupt):
        lf.evolve(DECAY, EXCITED, [0, 1], {"f": interrupting}, checkpoint=path)
    assert path.exists()
    run = lf.evolve(DECAY, EXCITED, [0, 1], {"f": lambda s: lf.expect(UPPER, s)}, checkpoint=path)
    assert run.expect["f"] == pytest.approx([2, 2 / np.e])


def test_a_function_in_a_checkpoint_of_the_first_release_is_doubted(tmp_path):
    saved = tree.read(Path(__file__).parents[1] / "release_0_1_0" / "constant.npz", tree.BASIC)
    saved["identity"][OBSERVABLES][0].append("f")
    saved["progress"]["called"] = [[1.0, 1.0]]
    tree.write(path := tmp_path / "run.npz", saved, tree.BASIC)
    atoms = lf.Ensemble(6, "ge")
    n = atoms.J("e", "e")
    L = lf.liouvillian(
        atoms.J("e", "g") + atoms.J("g", "e") + 4 * n, [(atoms.local("g", "e"), 0.1)]
    )
    observables = {"n": n, "f": lambda state: 1.0}
    with pytest.warns(lf.AmbiguityWarning, match="knew functions by their names alone"):
        lf.evolve(L, atoms.product_state("g"), [0, 0.01, 5, 10], observables, checkpoint=path)
