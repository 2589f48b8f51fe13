"""``previous`` is taken only from the same experiment."""

import pickle

import numpy as np
import pytest

import lfops as lf

pytestmark = pytest.mark.filterwarnings("error::lfops.AmbiguityWarning")


def call(
    efficiency=0.9, kind="homodyne", phase=0.0, oscillator=20, counted=0.5, rate=1e-9, pulse=0.3,
    late=1.0, angle=0.3, when=0.5, weight=1e-9, size=1e-12, beat=1.0, sign=1, power=2, tol=1e-6,
    duration=0.1, N=3, levels="ge", unit=1.0, is_reversed=False, **options,
):  # fmt: skip
    """A new model each time. Most changes leave the first trajectory nearly as it is."""
    atoms, mode = lf.Ensemble(N, levels), lf.Mode(3)
    down, n, local = atoms.J(*levels), atoms.J(levels[1], levels[1]), atoms.local(*levels)
    x = down + down.dag()
    terms = [x, n.modulated(lambda t: 1e-4 * (pulse < t * unit < pulse + 1e-3)), 0.2 * n @ n]
    terms.append(1e-9 * lf.function(lambda k: k**power, n))
    jumps = [down, (local, lambda t: 1 + 1e-6 * late * t * unit), (sign * mode.a, rate)]
    L = unit * lf.liouvillian(sum(terms[::-1] if is_reversed else terms), jumps)
    rho0 = (1 - weight) * atoms.product_state(levels[0]) + weight * atoms.ghz_state()
    events = [(when / unit, lf.expm(-1j * angle * x))]
    events.append((0.9 / unit, lf.propagator(lf.dissipator(local), duration)))
    return lf.monte_carlo(
        L,
        lf.tensor(rho0, mode.thermal(1e-5)),
        [0, 1 / unit],
        {"n": size * n, "beat": x.modulated(lambda t: np.cos(beat * t * unit))},
        detectors=[
            lf.Detector(0, kind, efficiency, phase, oscillator),
            lf.Detector(1, efficiency=counted),
        ],
        events=events,
        tol=tol,
        **{"trajectories": 3, "seed": 1} | options,
    )


@pytest.fixture(scope="module")
def first():
    return call()


CHANGES = {
    "the detectors": {
        "efficiency": 0.8,
        "kind": "heterodyne",
        "phase": 1e-7,
        "oscillator": 21,
        "counted": 0.4,
    },
    "the model L": {"rate": 2e-9, "pulse": 0.4, "late": 2.0, "sign": 1j, "power": 3},
    "the events": {"angle": 0.3 + 1e-8, "when": 0.5 + 1e-8, "duration": 0.1 + 1e-8},
    "the initial state": {"weight": 2e-9, "N": 4, "levels": "eg"},
    "the observables": {"size": 2e-12, "beat": 1 + 1e-8},
    "tol": {"tol": 1e-7},
}


@pytest.mark.parametrize("part, name", [(p, name) for p, own in CHANGES.items() for name in own])
def test_any_change_is_refused(first, part, name):
    with pytest.raises(ValueError, match=f"not a result of this call: it differs in .*{part}"):
        call(previous=first, **{name: CHANGES[part][name]})


@pytest.mark.parametrize("unit", [1e-30, 1e15])
def test_units_do_not_matter(unit):
    first = call(unit=unit)
    assert call(unit=unit, previous=first).info.trajectories == 6
    with pytest.raises(ValueError, match="differs in the model L"):
        call(unit=unit, previous=first, pulse=0.4)


def test_the_same_call_goes_on(first, tmp_path):
    lf.save(tmp_path / "run", first)
    whole = call(trajectories=6)
    for old in (first, pickle.loads(pickle.dumps(first)), lf.load(tmp_path / "run")):
        more = call(previous=old)
        assert np.array_equal(more.currents[0], whole.currents[0])
        assert np.array_equal(more.stderr["beat"], whole.stderr["beat"])
    for options in ({"is_reversed": True}, {"breakpoints": [0.123]}, {"phase": 2 * np.pi}):
        assert call(previous=first, **options).info.trajectories == 6


def test_a_loaded_state_is_the_same_state(tmp_path):
    def problem():
        atoms, mode = lf.Ensemble(3), lf.Mode(8)
        L = lf.liouvillian(atoms.J(0, 1) + atoms.J(1, 0), [atoms.local(0, 1)])
        own = (
            lf.steady_state(L),
            atoms.ghz_state(),
            atoms.spin_coherent_state(1.0),
            lf.ground_state(atoms.J(0, 1) + atoms.J(1, 0)),
        )
        return L + lf.dissipator(mode.a), lf.tensor(sum(0.25 * x for x in own), mode.coherent(0.2))

    L, rho0 = problem()
    first = lf.monte_carlo(L, rho0, [0, 1], trajectories=2)
    lf.save(tmp_path / "rho", rho0)
    for model, state in [(L, rho0), problem(), (problem()[0], lf.load(tmp_path / "rho"))]:
        assert (
            lf.monte_carlo(model, state, [0, 1], trajectories=2, previous=first).info.trajectories
            == 4
        )


def test_a_doubt_is_said_and_stays():
    atoms, log = lf.Ensemble(2), []

    def logged(k):
        return k + 0 * len(log)

    def run(**options):
        observables = [lf.function(logged, atoms.J(1, 1))]
        L = lf.dissipator(atoms.local(0, 1))
        return lf.monte_carlo(
            L, atoms.product_state(1), [0, 1], observables, trajectories=2, **options
        )

    result = run()
    log.append("once")
    for _ in range(2):
        with pytest.warns(lf.AmbiguityWarning, match="the observables may have changed"):
            result = run(previous=result)
