import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lfops as lf

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def reloaded(tmp_path):
    return lambda x: lf.save(tmp_path / "x", x) or lf.load(tmp_path / "x")


def lowering(atoms):
    return lf.dissipator(atoms.local(*atoms.levels))


ROUTES = {
    "expect": lambda atoms, rho: lf.expect(atoms.collective(np.eye(2)), rho),
    "evolve": lambda atoms, rho: lf.evolve(lowering(atoms), rho, [0, 0.1]),
    "product": lambda atoms, rho: lowering(atoms) @ rho,
    "fidelity": lambda atoms, rho: lf.fidelity(atoms.product_state([1, 0]), rho),
    "trace": lambda atoms, rho: lf.partial_trace(rho, atoms),
}


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
def test_labels_are_compared(reloaded, route):
    rho = reloaded(lf.Ensemble(2, "ge").product_state("e"))
    route(lf.Ensemble(2, "ge"), rho)
    with pytest.raises(ValueError, match="another order"):
        route(lf.Ensemble(2, "er"), rho)
    for levels in ("ab", "gr", 2):
        with pytest.warns(lf.AmbiguityWarning, match="levels"):
            route(lf.Ensemble(2, levels), rho)


def test_a_loaded_supervector_meets_a_new_model(reloaded):
    atoms = lf.Ensemble(2, "ge")
    later = reloaded(lf.heisenberg(lowering(atoms), atoms.J("e", "e"), [0, 1])[-1])
    for meet in (lambda rho: rho, reloaded):
        assert lf.expect(later, meet(lf.Ensemble(2, "ge").product_state("e"))) == pytest.approx(
            2 / np.e
        )
        with pytest.raises(ValueError, match="another order"):
            lf.expect(later, meet(lf.Ensemble(2, "er").product_state("e")))


@pytest.mark.parametrize("levels", ["eg", "rs"])
def test_labels_tell_subsystems_of_one_size_apart(reloaded, levels):
    a, b = lf.Ensemble(2, "ge"), lf.Ensemble(2, levels)
    rho = reloaded(lf.tensor(a.product_state([0, 1]), b.product_state([1, 0])))
    b, a = lf.Ensemble(2, levels), lf.Ensemble(2, "ge")
    upper = np.diag([0, 1])
    assert lf.expect(a.collective(upper) + 3 * b.collective(upper), rho) == 2
    assert lf.expect(a.collective(upper), rho) == 2


@pytest.mark.parametrize("is_evolved", [False, True])
def test_twins_warn_where_their_order_matters(reloaded, is_evolved):
    def pair(second):
        a, b = lf.Ensemble(2, "ge"), lf.Ensemble(2, "ge")
        rho = lf.tensor(a.product_state("e"), b.product_state(second))
        if is_evolved:
            rho = lf.evolve(lf.dissipator(a.J("g", "e") + b.J("g", "e")), rho, [0, 1]).final_state
        return reloaded(rho)

    a, b = lf.Ensemble(2, "ge"), lf.Ensemble(2, "ge")
    difference = a.J("e", "e") - b.J("e", "e")
    assert lf.expect(difference, pair("e")) == pytest.approx(0, abs=1e-9)
    with pytest.warns(lf.AmbiguityWarning, match="order of creation"):
        assert lf.expect(difference, pair("g")) > 0


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path, atoms = tmp_path_factory.mktemp("damage") / "x.npz", lf.Ensemble(2, "ge")
    state = lf.evolve(lowering(atoms), atoms.product_state("e"), [0, 1]).final_state
    lf.save(path, [np.arange(700.0), {"a": 1.5}, state])
    return path, path.read_bytes(), lf.expect(atoms.J("e", "e"), state)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_damage_is_a_value_error_or_changes_nothing(sound, data):
    path, original, excited = sound
    content = bytearray(original)
    marks = [k for k in range(len(content)) if content.startswith((b"PK", b"\x93NUMPY"), k)]
    at = data.draw(st.sampled_from(marks)) + data.draw(st.integers(0, 70) | st.integers(0, 6000))
    at %= len(content)
    match data.draw(st.sampled_from(["flip", "cut", "splice"])):
        case "flip":
            content[at] ^= 1 << data.draw(st.integers(0, 7))
        case "cut":
            del content[at:]
        case "splice":
            content[at : at + data.draw(st.integers(0, 8))] = data.draw(st.binary(max_size=8))
    path.write_bytes(content)
    try:
        array, plain, state = lf.load(path)
    except ValueError as error:
        assert "cannot load" in str(error)
    else:
        assert (array.tolist(), plain) == (list(range(700)), {"a": 1.5})
        assert lf.expect(state.subsystems[0].J("e", "e"), state) == excited


def test_a_missing_file_is_not_a_damaged_one(tmp_path):
    with pytest.raises(FileNotFoundError):
        lf.load(tmp_path / "x")
