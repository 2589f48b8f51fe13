"""Every kind of result comes back whole, and what lfops 0.2.0 saved keeps opening."""

import inspect
import pickle
import shutil
import sys
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import stored_results as stored

import lfops as lf
from lfops.workflow.files import CODECS

RELEASED = Path(__file__).parents[1] / "release_0_2_0"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def observables(sites):
    """Of first and second degree, on each subsystem."""
    for site in sites:
        x = site.a if isinstance(site, lf.Mode) else site.J(*site.levels[:2])
        yield from (x, x.dag() @ x, x @ x)


def attribute(x, name):
    try:
        return getattr(x, name)
    except ValueError as error:  # A final state that was not kept.
        return str(error)


def assert_same(a, b, slack=0.0, unchecked=()):
    """In type, and in all that is public."""

    def same(x, y):
        assert_same(x, y, slack, unchecked)

    if isinstance(b, lf.State):
        assert isinstance(a, lf.State)
        assert list(map(repr, a.subsystems)) == list(map(repr, b.subsystems))
        same(*([lf.expect(x, s) + 0j for x in observables(s.subsystems)] for s in (a, b)))
        if not b.info.get("approximate"):
            same(lf.density_matrix(a) + 0j, lf.density_matrix(b) + 0j)
    elif isinstance(b, lf.Supervector):
        same(*(lf.expect(x, x.subsystems[0].spin_coherent_state(1, 2)) + 0j for x in (a, b)))
    elif isinstance(b, lf.Operator | Exception):
        assert (type(a), repr(a)) == (type(b), repr(b))
    elif isinstance(b, np.ndarray):
        assert (type(a), a.shape, a.dtype) == (type(b), b.shape, b.dtype)
        if b.dtype == object:
            same(list(a.ravel()), list(b.ravel()))
        else:
            assert np.allclose(np.asarray(a), np.asarray(b), slack, slack, equal_nan=True)
    elif isinstance(b, float | complex):
        assert a == pytest.approx(b, rel=slack, abs=slack, nan_ok=True)
    elif isinstance(b, Mapping):
        assert (type(a), list(a)) == (type(b), list(b))
        same(list(a.values()), list(b.values()))
    elif isinstance(b, Sequence) and not isinstance(b, str | bytes | range):
        assert type(a) is type(b) or not isinstance(b, tuple | list)
        for x, y in zip(a, b, strict=True):
            same(x, y)
    elif type(b).__module__.startswith("lfops"):
        assert type(a) is type(b)
        names = [name for name in dir(b) if name[0] != "_" and name not in ("info", *unchecked)]
        assert names
        same(*([attribute(x, name) for name in names] for x in (a, b)))
    else:
        assert a == b
    if hasattr(b, "info") and "info" not in unchecked:
        same(a.info, b.info)


def later_results():
    """Those that 0.2.0 could not save whole."""
    atoms, down, n, L = stored.driven()
    mode, up, space = lf.Mode(8), atoms.spin_coherent_state(1.0), lf.phase_space
    both = L + lf.liouvillian(down @ mode.a.dag() + down.dag() @ mode.a, [(mode.a, 9)])
    start, rho = lf.tensor(up, mode.thermal(0.01)), lf.steady_state(L)
    grid = {"x": [Path("a/b"), {1}, frozenset("a"), range(3), Fraction(1, 3), Decimal("0.1"), b"z"]}
    return {
        "check": lf.check_state(2 * up),
        "eigenvalues": lf.eigenvalues(rho),
        "clicks": stored.trajectories(trajectories=1).clicks[0],
        "bare trajectories": lf.monte_carlo(L, up, [0, 1], trajectories=2),
        "plan": lf.plan(L, up),
        "cumulants": space.cumulants(both, start, [0, 0.1], [n], estimate_error=True),
        "stochastic": space.stochastic(both, start, [0, 0.001], [n], trajectories=20),
        "closure": space.steady_state(L),
        "fixed points": space.fixed_points(L),
        "regression": lf.emission_spectrum(L, space.steady_state(L), [0, 1], down),
        "ground state": lf.ground_state(down + down.dag()),
        "blocks": lf.blocks(rho),
        "coefficients": lf.coefficients(rho),
        "distributions": [lf.dicke_distribution(rho), lf.population_distribution(rho)],
        "wigner": lf.wigner(rho, [0, 1], [0]),
        "counting": lf.counting_cumulants(L, down, 0.2),
        "response": lf.response(L, lf.liouvillian(n), n, [0, 1]),
        "parameters": lf.sweep(lambda x: lf.check_state(up), grid),
    }


@pytest.fixture(scope="module")
def results():
    return stored.results()


def test_every_result_comes_back_whole(results, tmp_path):
    everything = results | later_results()
    for name, result in everything.items():
        lf.save(tmp_path / name, result)
        loaded = lf.load(tmp_path / name)
        lf.save(tmp_path / name, loaded)
        for copy in (
            loaded,
            lf.load(tmp_path / name),
            *pickle.loads(pickle.dumps([result, loaded])),
        ):
            assert_same(copy, result, 1e-14)
    models = "Detector Ensemble LocalJump Mode Propagator Restricted Space Superoperator"
    for name in set(lf.__all__) - set(models.split()):
        if inspect.isclass(kind := getattr(lf, name)) and not issubclass(kind, Exception):
            assert any(isinstance(x, kind) for x in everything.values()), name
            assert any(kind is codec[0] for codec in CODECS.values()), name


def test_a_loaded_closure_is_a_steady_state_still(tmp_path):
    _, down, _, L = stored.driven()
    lf.save(tmp_path / "x", rho := lf.phase_space.steady_state(L))
    found, expected = (lf.g1(L, x, [0, 1], down) for x in (lf.load(tmp_path / "x"), rho))
    assert found == pytest.approx(expected)


def test_the_results_of_the_second_release_open(results):
    saved = lf.load(RELEASED / "results.npz")
    assert list(saved) == list(results)
    # A mode's phase is free, errors are estimates, and 0.2.0 left out an approximate final state.
    free = "modes", "left_modes", "errors", "residuals", "condition_numbers"
    for name, result in results.items():
        assert_same(
            saved[name], result, 1e-6, ("info", *free, *["final_state"] * (name == "approximate"))
        )
    spectrum = saved["spectrum"]
    assert lf.expect(spectrum.left_modes[1], spectrum.modes[1]) == pytest.approx(1)
    assert saved["emission"].coherent == pytest.approx(results["emission"].coherent)
    assert saved["trajectories"].info.seed == 1
    assert saved["evolution"].info.basis == "schur"


def test_the_trajectories_of_the_second_release_go_on():
    first = lf.load(RELEASED / "results.npz")["trajectories"]
    with pytest.warns(lf.AmbiguityWarning, match="an earlier lfops"):
        more = stored.trajectories(trajectories=4, previous=first)
    assert_same(more, stored.trajectories(trajectories=10), 1e-6)
    for change in ({"efficiency": 0.1}, {"phase": 0.5}):
        with pytest.raises(ValueError, match="not a result of this call"):
            stored.trajectories(previous=first, **change)


@pytest.mark.parametrize("name", ["driven", "events"])
def test_the_checkpoints_of_the_second_release_resume(name, tmp_path, recwarn):
    path = shutil.copy(RELEASED / f"{name}.npz", tmp_path)
    assert 0 < lf.load(path)["progress"]["time"] < 5
    with pytest.raises(ValueError, match="another run"):
        stored.run(name, 1.001, checkpoint=path)
    resumed, whole = stored.run(name, checkpoint=path), stored.run(name)
    assert_same(resumed.expect, whole.expect, 1e-8)
    assert_same(lf.blocks(resumed.final_state), lf.blocks(whole.final_state), 1e-8)
    assert [str(w.message) for w in recwarn] == []


def test_the_folder_of_the_second_release_resumes(tmp_path):
    folder = shutil.copytree(RELEASED / "sweep", tmp_path / "s")
    # Python 3.11 wrote it. Another version cannot compare the code, and says so.
    verdict = ValueError if sys.version_info[:2] == (3, 11) else lf.AmbiguityWarning
    with pytest.raises(verdict, match="another folder"):
        lf.sweep(lambda N, pump: 0, stored.GRID, folder=folder)
    with pytest.warns(UserWarning, match="raise the cutoff|cannot be compared") as caught:
        result = lf.sweep(stored.point, stored.GRID | {"N": [2, 3, 4]}, folder=folder)
    assert result.reused == 4
    assert [w.category for w in caught if "be compared" not in str(w.message)] == [
        lf.CutoffWarning
    ] * 2
    assert_same(result.values[0, 1], stored.point(2, 2), 1e-9, ["info"])


def test_a_folder_tells_two_unravellings_apart(tmp_path):
    def sweep(sign, folder, solver=None):
        a, b = lf.Ensemble(1), lf.Ensemble(1)
        A, B, rho0 = a.J(0, 1), b.J(0, 1), lf.tensor(a.product_state(1), b.product_state(0))
        L = lf.liouvillian(None, [(A + sign * B, 0.5), (A - sign * B, 0.5)])
        return lf.sweep(
            lambda t: len(solver(L, rho0, [0, t]).times), {"t": [1]}, folder=tmp_path / folder
        )

    assert [sweep(sign, "means", lf.evolve).reused for sign in (1, -1)] == [0, 1]
    assert [sweep(1, "clicks", lf.monte_carlo).reused for _ in range(2)] == [0, 1]
    with pytest.raises(ValueError, match=r"differs in `L.*jumps"):
        sweep(-1, "clicks", lf.monte_carlo)


def test_stored_work_knows_which_pulse_drives_which_function(tmp_path):
    def problem(f, g):
        atoms = lf.Ensemble(2)
        n, x = atoms.J(1, 1), atoms.J(0, 1) + atoms.J(1, 0)
        H = lf.expm(0.1 * n).modulated(f) + lf.expm(0.1 * x).modulated(g)
        return lf.liouvillian(H, [atoms.local(0, 1)]), atoms.product_state(1), (0, 1)

    first = lf.monte_carlo(*problem(np.cos, np.sin), trajectories=2)
    for resume in (
        lambda given: lf.evolve(*given, checkpoint=tmp_path / "run"),
        lambda given: lf.monte_carlo(*given, trajectories=2, previous=first),
        lambda given: lf.sweep(lambda x: len(given), {"x": [1]}, folder=tmp_path / "sweep"),
    ):
        for _ in range(2):
            resume(problem(np.cos, np.sin))
        with pytest.raises(ValueError, match="it differs in"):
            resume(problem(np.sin, np.cos))


def test_a_loaded_supervector_warns_as_the_saved_one(tmp_path):
    def reloaded(L, operator):
        lf.save(tmp_path / "x", lf.heisenberg(L, operator, [0, 6])[-1])
        return lf.load(tmp_path / "x")

    atoms, mode = lf.Ensemble(60), lf.Mode(8)
    wide = reloaded(lf.dissipator(atoms.local(0, 1)), lf.expm(2 * atoms.J(1, 1)))
    with pytest.warns(lf.AccuracyWarning, match="can be off by"):
        lf.expect(wide, atoms.product_state(1))
    a = mode.a
    photons = reloaded(lf.liouvillian(None, [(a, 1), (a.dag(), 0.9)]), a.dag() @ a)
    with pytest.warns(lf.CutoffWarning, match="a few more Fock states"):
        lf.expect(photons, mode.fock(0))


@pytest.mark.parametrize("method", ["cumulants", "stochastic"])
def test_a_loaded_approximate_state_moves_onto_a_new_model(method, tmp_path):
    def model(atoms, mode):
        down, a = atoms.J(0, 1), mode.a
        L = lf.liouvillian(0.1 * (down @ a.dag() + down.dag() @ a), [a])
        return L, [down, a, down.dag() @ a, atoms.J(1, 1), a.dag() @ a]

    atoms, mode = lf.Ensemble(30), lf.Mode(20)
    L, read = model(atoms, mode)
    start = lf.tensor(atoms.spin_coherent_state(1.0), mode.coherent(0.5))
    options = {"trajectories": 20, "seed": 1} if method == "stochastic" else {}
    state = getattr(lf.phase_space, method)(L, start, [0, 0.05], **options).final_state
    lf.save(tmp_path / "x", state)
    loaded, mode = lf.load(tmp_path / "x"), lf.Mode(20)
    new_L, new_read = model(lf.Ensemble(30), mode)  # The order of creation is the other one.
    wanted = [lf.expect(x, state) for x in read]
    assert [lf.expect(x, loaded) for x in new_read] == pytest.approx(wanted, rel=1e-12)
    with pytest.raises(ValueError, match="not among the state's subsystems"):
        lf.expect(new_read[0], state)
    if method == "cumulants":
        old, new = (
            np.array(list(lf.phase_space.cumulants(generator, rho, [0, 1], x).expect.values()))
            for generator, rho, x in [(L, state, read), (new_L, loaded, new_read)]
        )
        assert new == pytest.approx(old, rel=1e-5)
