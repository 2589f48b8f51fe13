"""Sound archives whose contents are not what lfops wrote."""

import json
import zipfile

import numpy as np
import pytest

import lfops as lf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def entries(node):
    """The pairs [key, value] of every dict in a manifest."""
    if isinstance(node, dict):
        yield from node.get("dict", ())
        node = list(node.values())
    for item in node if isinstance(node, list) else ():
        yield from entries(item)


def states():
    atoms = lf.Ensemble(2, 3)
    L, up = lf.liouvillian(atoms.J(0, 1) + atoms.J(1, 0), [atoms.J(0, 1)]), atoms.product_state(1)
    return {
        "product": up,
        "vector": lf.evolve(L, up, [0, 1]).final_state,
        "kets": lf.monte_carlo(L, up, [0, 1], keep="state", trajectories=2, seed=1).final_state,
    }


@pytest.mark.parametrize(
    ("kind", "key", "change", "cause"),
    [
        ("vector", "basis", lambda _: "other", "a space is not described correctly"),
        ("vector", "pairs", lambda x: [x[0][:-1]], "impossible groups of levels"),
        ("vector", "vector", lambda x: x[:-1], "does not have the length of its space"),
        ("product", "kind", lambda _: "tensor", "unknown kind of state"),
        ("kets", "kets", lambda x: x + 5, "a ket does not belong to its subsystems"),
    ],
)
def test_an_impossible_state_is_refused(tmp_path, kind, key, change, cause):
    lf.save(path := tmp_path / "x.npz", states()[kind])
    with np.load(path) as file:
        arrays = dict(file)
    manifest = json.loads(arrays.pop("manifest").tobytes())
    entry = next(entry for entry in entries(manifest["root"]) if entry[0] == key)
    if isinstance(entry[1], dict):
        arrays[entry[1]["array"]] = change(arrays[entry[1]["array"]])
    else:
        entry[1] = change(entry[1])
    np.savez(path, manifest=np.frombuffer(json.dumps(manifest).encode(), np.uint8), **arrays)
    with pytest.raises(ValueError, match=f"cannot load .*{cause}"):
        lf.load(path)


def test_a_foreign_archive_is_refused(tmp_path):
    np.savez(path := tmp_path / "x.npz", manifest=np.frombuffer(b'{"format": "other"}', np.uint8))
    with pytest.raises(ValueError, match=r": it was not written by lfops\.save"):
        lf.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("manifest.npy", b"")
        archive.infolist()[0].file_size = 2**30
    with pytest.raises(ValueError, match="it claims to hold more than it can"):
        lf.load(path)


def test_save_and_load_name_a_wrong_argument(tmp_path):
    with pytest.raises(TypeError, match=r"takes the path first, as save\(path, x\); got dict"):
        lf.save({}, tmp_path / "x")
    lf.save(tmp_path / "x", [1])
    with pytest.raises(TypeError, match=r"expected .*State.* but it holds .*list"):
        lf.load(tmp_path / "x", lf.State)


def test_loaded_kets_of_twins_and_a_loaded_field_meet_a_new_model(tmp_path):
    def model():
        a, b = lf.Ensemble(2), lf.Ensemble(2)
        return a, b, lf.dissipator(a.J(0, 1) + b.J(0, 1))

    def reloaded(second):
        a, b, L = model()
        start = lf.tensor(a.product_state(1), b.product_state(second))
        run = lf.monte_carlo(L, start, [0, 0.1], keep="state", trajectories=4, seed=1)
        lf.save(tmp_path / "x", lf.tensor(run.final_state, lf.Mode(4).fock(2)))
        return lf.load(tmp_path / "x")

    (a, b, _), field = model(), lf.Mode(4).a
    assert lf.expect(field.dag() @ field, reloaded(1)) == pytest.approx(2)
    assert lf.expect(a.J(1, 1) - b.J(1, 1), reloaded(1)) == pytest.approx(0, abs=1e-9)
    with pytest.warns(lf.AmbiguityWarning, match="order of creation"):
        assert lf.expect(a.J(1, 1) - b.J(1, 1), reloaded(0)) > 1
