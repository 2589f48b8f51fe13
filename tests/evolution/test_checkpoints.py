import math
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import stored_runs

import lfops as lf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RELEASED = Path(__file__).parents[1] / "release_0_1_0"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "progress.npz"


def driven(path, f, **options):
    atoms = lf.Ensemble(1, "ge")
    L = lf.liouvillian((atoms.J("e", "g") + atoms.J("g", "e")).modulated(f))
    return lf.evolve(L, atoms.product_state("g"), [0, 50], checkpoint=path, **options)


def decay(path, observables=None, levels="ge", start=(0, 1)):
    atoms = lf.Ensemble(2, levels)
    L = lf.dissipator(atoms.local(*levels))
    return lf.evolve(L, atoms.product_state(start), [0, 1], observables, checkpoint=path)


@pytest.mark.parametrize("width", [1, 1e-4, 1e-9])
def test_pulses_differ_however_narrow(path, width):
    def pulse(at=40, area=1, width=width, more=()):
        edges = [at, at + width, *more]
        return driven(path, lambda t: area / width * (at <= t < at + width), breakpoints=edges)

    pulse()
    pulse(more=[3, 40 + width / 3])
    for change in ({"at": 40 + width}, {"at": 7}, {"area": 1.001}, {"width": 2 * width}):
        with pytest.raises(ValueError, match=r"another run.*model"):
            pulse(**change)


@pytest.mark.parametrize(
    "f",
    [
        lambda t: math.cos(7 * t),
        lambda t: 20 * math.exp(-(((t - 20) / 0.03) ** 2)),
        lambda t: abs(t - 11.1) / 40 + (t > 30.7),
        lambda t: math.sqrt(t) / 7,
    ],
)
def test_the_cut_into_panels_does_not_matter(path, f):
    driven(path, f, tol=1e-4)
    driven(path, f, tol=1e-4, breakpoints=[0.3, 19.99, 33], max_step=1e-3)
    with pytest.raises(ValueError, match="model"):
        driven(path, lambda t: f(t) * (1 + 1e-6), tol=1e-4)


def test_the_order_of_terms_and_observables_does_not_matter(path):
    def run(order):
        atoms = lf.Ensemble(2, "ge")
        n, x = atoms.J("e", "e"), atoms.J("e", "g") + atoms.J("g", "e")
        terms = [x.modulated(math.cos), n.modulated(math.sin), 0.1 * x, 0.2 * x, 0.3 * x]
        jumps = [atoms.local("g", "e"), (atoms.J("g", "e"), 0.3), (atoms.local("e", "e"), 0.7)]
        named = [("n", n), ("x", x), ("S", lf.entropy), ("P", lf.purity)]
        L = lf.liouvillian(sum(terms[::order]), jumps[::order])
        return lf.evolve(L, atoms.product_state("g"), [0, 1], dict(named[::order]), checkpoint=path)

    first, again = run(1), run(-1)
    assert all((first.expect[name] == again.expect[name]).all() for name in "nxSP")


def test_labels_are_compared(path):
    decay(path)
    with pytest.raises(ValueError, match="another order"):
        decay(path, levels="er")
    with pytest.warns(lf.AmbiguityWarning, match="levels"):
        decay(path, levels="ab")


def test_small_changes_of_the_initial_state(path):
    decay(path, start=(1, 1e-15))
    with pytest.warns(lf.AmbiguityWarning, match="initial state"):
        decay(path, start=(1, 2e-15))
    with pytest.raises(ValueError, match="initial state"):
        decay(path, start=(1, 1e-9))
    decay(path, start=(1, 1e-15))


def test_a_spectator_level_is_compared(path):
    def run(level):
        atoms, mode = lf.Ensemble(2, 3), lf.Mode(3)
        rho0 = lf.tensor(atoms.product_state(level), mode.fock(1))
        return lf.evolve(lf.dissipator(mode.a), rho0, [0, 1], [atoms.J(1, 1)], checkpoint=path)

    run(1)
    with pytest.raises(ValueError, match="initial state"):
        run(2)


def test_observables_that_are_functions(path):
    def power(k):
        return lambda state: (2 * lf.purity(state)) ** k

    decay(path, [power(1)])
    decay(path, [power(1)])
    for other in (power(2), lf.entropy):
        with pytest.raises(ValueError, match="observables"):
            decay(path, [other])
    with pytest.warns(lf.AmbiguityWarning, match="another function"):
        decay(path, [lambda state: 2.0])


def test_a_failed_write_costs_no_result(tmp_path):
    (folder := tmp_path / "gone").mkdir()
    with pytest.warns(UserWarning, match="could not be saved"):
        run = decay(folder / "c", [lambda state: shutil.rmtree(folder, True) or lf.purity(state)])
    assert len(run.expect[0]) == 2
    with pytest.warns(UserWarning, match="cannot be saved"):
        assert len(decay(tmp_path / "c", [lambda state: object()]).expect[0]) == 2
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("error")
        assert len(decay(tmp_path / "d", [lambda state: object()]).expect[0]) == 2
    assert len(shown) == 1
    with pytest.raises(FileNotFoundError, match="does not exist"):
        decay(folder / "c")


@pytest.mark.parametrize("name", stored_runs.DRIVES)
def test_checkpoints_of_the_first_release_resume(path, name):
    shutil.copy(RELEASED / f"{name}.npz", path)
    assert 0 < lf.load(path)["progress"]["time"] < 10
    with pytest.raises(ValueError, match="model"):
        stored_runs.run(name, scale=1.01, checkpoint=path)
    whole = stored_runs.run(name)
    for _ in range(2):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            resumed = stored_runs.run(name, checkpoint=path)
        assert [w.category for w in caught] == [lf.AmbiguityWarning] * (name == "missed")
        assert np.allclose(resumed.expect["n"], whole.expect["n"], rtol=0, atol=1e-8)
