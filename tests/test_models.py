"""The ready-made models, against independent values and at the paper's sizes."""

import itertools
import pickle

import numpy as np
import pytest
import reference
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.integrate import simpson
from scipy.sparse.linalg import expm_multiply

import lfops as lf

FIELDS = {"vacuum": ("fock", 0), "fock 10": ("fock", 10), "coherent, mean 10": ("coherent", 10)}


def at(model, t, **options):
    run = lf.evolve(model.L, model.rho0, [0, t], model.observables, **options)
    return {name: values[-1] for name, values in run.expect.items()}


@pytest.mark.parametrize("row", reference.values("tavis_cummings"), ids=str)
def test_tavis_cummings(row):
    field, photons = FIELDS[row["field"]]
    found = at(lf.models.tavis_cummings(row["N"], row["p"], field, photons), row["t"])
    assert found["excited"] == pytest.approx(row["excited"], abs=1e-9)
    assert 20 * found["excited"] + found["photons"] == pytest.approx(16 + photons, abs=1e-8)


def test_one_atom_in_thermal_light():
    n = np.arange(60)
    expected = (2 / 3 * (1 / 3) ** n) @ np.cos(0.7 * 2 * np.sqrt(n + 1)) ** 2
    model = lf.models.tavis_cummings(1, field="thermal", photons=0.5, g=0.7)
    assert at(model, 2)["excited"] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("basis", ["schur", "occupation"])
@pytest.mark.parametrize("row", reference.values("pumped"), ids=str)
def test_pumped(row, basis):
    found = at(lf.models.pumped(row["N"], row["auger"]), row["t"], basis=basis)
    for name in ("excited", "intensity"):
        assert found[name] == pytest.approx(row[name], abs=1e-9)


@pytest.mark.parametrize("basis", ["auto", "occupation"])
@pytest.mark.parametrize(("auger", "unknowns"), [(0, 89_726), (5, 2_343_926)])
def test_the_pumped_model_finds_the_papers_space(auger, unknowns, basis):
    model = lf.models.pumped(100, auger)
    assert model.L.restrict(model.rho0, basis).space.dim == unknowns


@pytest.mark.parametrize("auger", [0, 5])
def test_each_emitted_photon_leaves_an_atom_in_the_lower_level(auger):
    model, times = lf.models.pumped(12, auger, gamma=0.8), np.linspace(0, 5, 2001)
    run = lf.evolve(model.L, model.rho0, times, model.observables)
    emitted = 0.8 * simpson(run.expect["intensity"], x=times)
    assert emitted == pytest.approx(lf.expect(model.atoms.J(1, 1), run.final_state), rel=1e-8)


def lossy_cavity_photons(N):
    atoms, mode, L = reference.lossy_cavity(N)
    rho0 = lf.tensor(atoms.product_state("e"), mode.fock(0))
    return lf.evolve(L, rho0, [0, 50], [mode.a.dag() @ mode.a]).expect[0][-1]


def local_amplitudes(N, j, m):
    """Σ_μ σ ρ σ† takes |j, m⟩ to these multiples of |j + step⟩, for σ = s_ge and σ = σz/2."""
    weight = (N / 2 - j) / (2 * (j + 1) * (2 * j + 1))
    yield 1, weight, np.sqrt((j - m + 1) * (j - m + 2)), np.sqrt((j + 1) ** 2 - m**2)
    if j:
        yield 0, (N / 2 + 1) / (2 * j * (j + 1)), np.sqrt((j + m) * (j - m + 1)), m
        weight = (N / 2 + j + 1) / (2 * j * (2 * j + 1))
        yield -1, weight, np.sqrt((j + m) * (j + m - 1)), np.sqrt(j**2 - m**2)


def photons_in_the_dicke_basis(N):
    """The lossy cavity on the elements |j, m, n⟩⟨j, k, l| with m + n = k + l, without lfops."""
    elements = [
        (j, m, k, n, n + m - k)
        for j in np.arange(N / 2, -0.5, -1)
        for m, k in itertools.product(np.arange(-j, j + 1), repeat=2)
        for n in np.arange(max(0, k - m), N / 2 - m + 1)
    ]
    index, g = {element: i for i, element in enumerate(elements)}, 0.4 / np.sqrt(N)

    def terms(j, m, k, n, l):
        decay = 0.01 * (n + l) / 2 + 0.001 * (N + m + k) / 2 + 0.03 * N / 4
        yield (j, m, k, n, l), -0.35j * (m - k) - decay
        yield (j, m, k, n - 1, l - 1), 0.01 * np.sqrt(n * l)
        for s in (1, -1):
            ket = (j - s * m) * (j + s * m + 1) * max(n, n - s)
            bra = (j - s * k) * (j + s * k + 1) * max(l, l - s)
            yield (j, m + s, k, n - s, l), -1j * g * np.sqrt(ket)
            yield (j, m, k + s, n, l - s), 1j * g * np.sqrt(bra)
        sides = zip(local_amplitudes(N, j, m), local_amplitudes(N, j, k), strict=True)
        for (step, weight, lower, z), (_, _, bra_lower, bra_z) in sides:
            yield (j + step, m - 1, k - 1, n, l), 0.001 * weight * lower * bra_lower
            yield (j + step, m, k, n, l), 0.03 * weight * z * bra_z

    entries = [(c, index[to], i) for at, i in index.items() for to, c in terms(*at) if c]
    values, *places = zip(*entries, strict=True)
    start = np.zeros(len(index), complex)
    start[index[N / 2, N / 2, N / 2, 0, 0]] = 1
    final = expm_multiply(50 * sp.csr_array((values, places)), start)
    return np.dot([n * (m == k) for _, m, k, n, _ in elements], final).real


def test_lossy_cavity():
    small = reference.values("lossy_cavity")[0]
    for photons in (lossy_cavity_photons, photons_in_the_dicke_basis):
        assert photons(small["N"]) == pytest.approx(small["photons"], abs=1e-9)


def test_a_larger_lossy_cavity():
    """The stored value for N = 20 is 1.5e-3 too high, so the reference is computed here."""
    assert lossy_cavity_photons(20) == pytest.approx(photons_in_the_dicke_basis(20), abs=1e-9)


def test_cooperative_decay():
    for row in reference.values("superradiance"):
        if row["N"] == 100:
            found = at(lf.models.cooperative_decay(100, row["p"], gamma=2), row["t"] / 2)
            assert_allclose(
                [found["excited"], found["intensity"]], [row["excited"], row["intensity"]], 1e-7
            )


def test_superradiant_laser():
    row = reference.values("laser")[0]
    model = lf.models.superradiant_laser(row["N"])
    for name, op in model.observables.items():
        assert lf.expect(op, lf.steady_state(model.L)) == pytest.approx(row[name], rel=1e-8)
    independent = lf.models.superradiant_laser(5, pump=3, decay=2, gamma=0)
    assert at(independent, 0.2)["excited"] == pytest.approx(0.6 * (1 - 1 / np.e), abs=1e-9)


def test_a_model_survives_pickling():
    model = lf.models.pumped(3, 5)
    assert at(pickle.loads(pickle.dumps(model)), 2) == pytest.approx(at(model, 2), abs=1e-12)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("tavis_cummings", {"field": "squeezed"}, "unknown field"),
        ("tavis_cummings", {"photons": -1}, "photons"),
        ("tavis_cummings", {"p": -0.1}, "p must"),
        ("cooperative_decay", {"p": 1.5}, "p must"),
        ("pumped", {"tau": 0}, "tau"),
    ],
)
def test_bad_parameters_are_named(name, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(lf.models, name)(3, **options)
