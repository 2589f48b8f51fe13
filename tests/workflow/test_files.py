import io
import json
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from reference import driven, emission, laser, lossy_cavity

import lfops as lf

FIXTURE = Path(__file__).parents[1] / "version_1.npz"


def through_a_file(folder, x):
    lf.save(folder / "x.npz", x)
    return lf.load(folder / "x.npz")


def test_plain_data(tmp_path):
    data = {"a": [1, 2.5, None, "x", 1j], (1, 2): (True, np.float32(2), 10**30), 3: np.inf}
    assert through_a_file(tmp_path, data) == data
    array = through_a_file(tmp_path, np.arange(6, dtype=np.int16).reshape(2, 3).T)
    assert array.dtype == np.int16
    assert array.tolist() == [[0, 3], [1, 4], [2, 5]]
    assert "manifest" in np.load(tmp_path / "x.npz", allow_pickle=False)


def test_recipes_stay_recipes(tmp_path):
    atoms, mode, huge = lf.Ensemble(3, ("a", 1, (2, 3))), lf.Mode(20), lf.Ensemble(10**9, 2)
    emitters = [atoms.product_state([0.6, 0, 0.8j]), atoms.ghz_state(), atoms.determinant_state()]
    rho = lf.tensor(sum(state / 3 for state in emitters), mode.coherent(0.3j))
    assert lf.trace_distance(through_a_file(tmp_path, rho), rho) < 1e-14
    assert lf.expect(huge.J(1, 1), through_a_file(tmp_path, huge.product_state(1))) == 10**9


def test_results(tmp_path):
    atoms, L = laser(6)
    run = lf.evolve(
        L,
        atoms.product_state("g"),
        [0, 0.1],
        {**emission(atoms), "j": lf.spin_distribution},
        store_states=True,
    )
    rho, modes = lf.steady_state(L), lf.spectrum(L, 3)
    line = lf.emission_spectrum(L, rho, [0, 1], atoms.J("g", "e"))
    loaded = through_a_file(tmp_path, [run, modes, line, lf.gap(L)])
    assert (loaded[0].expect["excited"] == run.expect["excited"]).all()
    assert loaded[0].expect["j"][1] == run.expect["j"][1]
    assert loaded[0].info == run.info
    assert lf.trace_distance(loaded[0].states[1], run.final_state) < 1e-13
    assert (loaded[1].eigenvalues == modes.eigenvalues).all()
    assert loaded[1].charges == modes.charges
    assert lf.expect(loaded[1].left_modes[1], loaded[1].modes[1]) == pytest.approx(1)
    assert loaded[2].coherent == line.coherent
    assert loaded[3].info == lf.gap(L).info


@pytest.mark.parametrize("basis", ["schur", "occupation"])
def test_a_loaded_state_meets_a_model_built_in_another_order(tmp_path, basis):
    atoms, mode, L = lossy_cavity(3)
    rho0 = lf.tensor(atoms.product_state("e"), mode.fock(0))
    run = lf.evolve(L, rho0, [0, 2, 5], store_states=True, basis=basis)
    loaded = through_a_file(tmp_path, run.states[1])
    light, again = lf.Mode(4), lf.Ensemble(3, ("g", "e"))
    exchange = 0.4 / 3**0.5 * again.J("e", "g") @ light.a
    jumps = [(light.a, 0.01), (again.local("g", "e"), 0.001), (again.local("e", "e"), 0.03)]
    L2 = lf.liouvillian(0.35 * again.J("e", "e") + exchange + exchange.dag(), jumps)
    later = lf.evolve(L2, loaded, [2, 5], [exchange]).expect[0]
    assert later == pytest.approx(
        lf.expect(0.4 / 3**0.5 * atoms.J("e", "g") @ mode.a, run.states[1:])
    )
    assert lf.photon_distribution(loaded, light) == pytest.approx(
        lf.photon_distribution(run.states[1])
    )
    assert lf.expect(again.J("e", "e"), loaded) == pytest.approx(
        lf.expect(atoms.J("e", "e"), run.states[1])
    )


def test_twins_are_matched_by_order_or_by_name(tmp_path):
    def pair(*names):
        return [lf.Ensemble(2, "ge", name) for name in names]

    a, b = pair(None, None)
    loaded = through_a_file(tmp_path, lf.tensor(a.product_state("g"), b.product_state("e")))
    a, b = pair(None, None)
    assert lf.expect(a.J("e", "e") + 3 * b.J("e", "e"), loaded) == 6
    with pytest.raises(ValueError, match="ambiguous"):
        lf.expect(b.J("e", "e"), loaded)
    with pytest.raises(ValueError, match="not among"):
        lf.expect(lf.Ensemble(3, "ge").J("e", "e"), loaded)
    a, b = pair("low", "high")
    loaded = through_a_file(tmp_path, lf.tensor(a.product_state("g"), b.product_state("e")))
    assert lf.expect(pair("high")[0].J("e", "e"), loaded) == 2
    with pytest.raises(ValueError, match="another order"):
        lf.expect(lf.Ensemble(2, "eg", "high").J("e", "e"), loaded)


def test_version_one_opens():
    """Written by ``lf.save`` from the calls that are repeated here."""
    saved = lf.load(FIXTURE)
    atoms, L = laser(10)
    assert lf.expect(emission(atoms)["excited"], saved["steady"]) == pytest.approx(0.65849091843)
    assert lf.trace_distance(saved["steady"], lf.steady_state(L)) < 1e-10
    assert saved["spectrum"].eigenvalues == pytest.approx(lf.spectrum(L, 3).eigenvalues)
    three, mode = lf.Ensemble(2, 3), lf.Mode(3)
    H = 1j * three.J(0, 2) + three.J(2, 1) @ mode.a.dag()
    L = lf.liouvillian(H + H.dag(), [three.local(1, 2)])
    rho0 = lf.tensor(three.product_state(0), mode.fock(0))
    for basis in ("schur", "occupation"):
        run = lf.evolve(L, rho0, [0, 0.03], {"n": three.J(2, 2)}, basis=basis)
        assert saved[basis].expect["n"] == pytest.approx(run.expect["n"], abs=1e-10)
        assert lf.trace_distance(saved[basis].final_state, run.final_state) < 1e-10


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def with_manifest(edit):
    def change(members):
        text = edit(np.load(io.BytesIO(members["manifest.npy"])).tobytes().decode())
        json.loads(text)
        np.save(buffer := io.BytesIO(), np.frombuffer(text.encode(), np.uint8))
        members["manifest.npy"] = buffer.getvalue()

    return change


def with_a_huge_header(members):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), header)
    members["a0.npy"] = buffer.getvalue()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda p: p.write_bytes(p.read_bytes()[:-100]), "truncated"),
        (lambda p: p.write_text("hello"), "not an lfops file"),
        (lambda p: np.savez(p, x=np.ones(3)), "not written by lfops"),
        (
            lambda p: rewritten(
                p, with_manifest(lambda s: s.replace('"version": 1', '"version": 2'))
            ),
            "newer lfops",
        ),
        (
            lambda p: rewritten(
                p, with_manifest(lambda s: s.replace('["N", 6]', '["N", 1000000000]'))
            ),
            "space",
        ),
        (lambda p: rewritten(p, with_a_huge_header), "claims"),
        (lambda p: rewritten(p, lambda members: members.pop("a1.npy")), "damaged"),
    ],
)
def test_bad_files_are_refused(tmp_path, damage, message):
    lf.save(path := tmp_path / "state.npz", lf.steady_state(laser(6)[1]))
    damage(path)
    with pytest.raises(ValueError, match=message):
        lf.load(path)


def test_a_failed_save_keeps_the_old_file(tmp_path):
    lf.save(path := tmp_path / "x", 1)
    with pytest.raises(TypeError, match="cannot be saved"):
        lf.save(path, [2, print])
    assert lf.load(path) == 1
    assert list(tmp_path.iterdir()) == [path]


SCRIPT = """
import signal, sys, time, numpy as np, lfops as lf
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job would ignore it.
model = lf.models.superradiant_laser(60)
def slow(state):
    print(flush=True)
    time.sleep(0.05)
    return lf.purity(state)
try:
    lf.evolve(model.L, model.rho0, np.linspace(0, 0.5, 200), {**model.observables, "slow": slow},
              checkpoint=sys.argv[1], checkpoint_every=1e-3, window=sys.argv[2] == "True")
except KeyboardInterrupt as stop:
    lf.save(sys.argv[1] + ".partial", stop.partial)
"""


@pytest.mark.parametrize(
    ("stop", "window"), [("SIGKILL", False), ("SIGKILL", True), ("SIGINT", False)]
)
def test_a_stopped_run_resumes(tmp_path, stop, window):
    path = tmp_path / "progress.npz"
    command = [sys.executable, "-c", SCRIPT, str(path), str(window)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        for _ in range(30):
            child.stdout.readline()
        time.sleep(0.02)
        child.send_signal(getattr(signal, stop))
    model, calls = lf.models.superradiant_laser(60), []
    observables = {**model.observables, "slow": lambda state: calls.append(1) or lf.purity(state)}
    problem = model.L, model.rho0, np.linspace(0, 0.5, 200), observables
    resumed = lf.evolve(*problem, checkpoint=path, window=window)
    assert 100 < len(calls) < 190
    whole = lf.evolve(*problem)
    for name in ("excited", "slow"):
        assert resumed.expect[name] == pytest.approx(whole.expect[name], abs=1e-10)
    assert lf.trace_distance(resumed.final_state, whole.final_state) < 1e-10
    if stop == "SIGINT":
        partial = lf.load(f"{path}.partial")
        assert 10 < len(partial.times) <= 31
        assert partial.expect["excited"] == pytest.approx(
            whole.expect["excited"][: len(partial.times)]
        )


def test_a_checkpoint_from_another_run_is_refused(tmp_path):
    atoms, L = driven(4)
    path, rho0 = tmp_path / "progress.npz", atoms.product_state("g")
    first, again = (
        lf.evolve(L.modulated(lambda t: t), rho0, [0, 1], checkpoint=path) for _ in range(2)
    )
    assert lf.trace_distance(first.final_state, again.final_state) == 0
    for problem, part in (
        ((L.modulated(lambda t: t * t), rho0, [0, 1]), "model"),
        ((1.001 * L.modulated(lambda t: t), rho0, [0, 1]), "model"),
        ((L.modulated(lambda t: t), atoms.product_state("e"), [0, 1]), "initial state"),
        ((L.modulated(lambda t: t), rho0, [0, 0.5, 1]), "times"),
    ):
        with pytest.raises(ValueError, match=f"another run.*{part}"):
            lf.evolve(*problem, checkpoint=path)
    lf.save(path, rho0)
    with pytest.raises(ValueError, match="not a checkpoint"):
        lf.evolve(L, rho0, [0, 1], checkpoint=path)
