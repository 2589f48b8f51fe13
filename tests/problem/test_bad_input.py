"""Each mistake gets an error or a warning that names its cause."""

import tracemalloc

import numpy as np
import pytest
import reference

import lfops as lf

atoms, mode = lf.Ensemble(3, ("g", "e")), lf.Mode(3)
down, local = atoms.J("g", "e"), atoms.local("g", "e")
L = lf.dissipator(local)
ground, excited = atoms.product_state("g"), atoms.product_state("e")
stranger = lf.Ensemble(3, ("g", "e")).product_state("g")
NAN = float("nan")

WRONG_VALUES = [
    (lambda: lf.Ensemble(0, 2), "N must be at least 1"),
    (lambda: lf.Ensemble(-3, 2), "N must be at least 1"),
    (lambda: lf.Ensemble(2.5, 2), "N must be an integer"),
    (lambda: lf.Ensemble(NAN, 2), "NaN"),
    (lambda: lf.Ensemble(2, 0), "number of levels"),
    (lambda: lf.Ensemble(2, ("g", "g")), "distinct"),
    (lambda: lf.Mode(0), "cutoff"),
    (lambda: atoms.J("g", "E"), "unknown level 'E'; this ensemble has 'g', 'e'"),
    (lambda: atoms.local("g", 1), "unknown level 1"),
    (lambda: atoms.b("x", "g"), "unknown level 'x'"),
    (lambda: atoms.fock_space().bdag("x", "g"), "unknown level 'x'"),
    (lambda: atoms.product_state("x"), "unknown level 'x'"),
    (lambda: atoms.collective(np.eye(3)), r"shape \(2, 2\), got \(3, 3\)"),
    (lambda: atoms.local(np.ones(2)), "shape"),
    (lambda: atoms.k_body(np.ones((2, 4))), "shape"),
    (lambda: atoms.dissipator(np.eye(4)), "Gamma must have shape"),
    (lambda: atoms.product_state([1, 0, 0]), "shape"),
    (lambda: L.space.state(np.ones(3)), r"shape \(20,\)"),
    (lambda: L @ np.ones(3), "dimension mismatch"),
    (lambda: atoms.b("g", "g").diagonal(), "square"),
    (lambda: atoms.collective([[NAN, 0], [0, 0]]), "NaN"),
    (lambda: atoms.product_state([NAN, 1]), "NaN"),
    (lambda: NAN * down, "NaN"),
    (lambda: L * np.inf, "infinity"),
    (lambda: local * NAN, "NaN"),
    (lambda: NAN * ground, "NaN"),
    (lambda: (1e200 * down) ** 2, "overflowed"),
    (lambda: lf.dissipator(down, NAN), "rate must be finite"),
    (lambda: lf.dissipator(down, 1j), "rate must be real"),
    (lambda: lf.evolve(L, ground, [0, NAN]), "NaN"),
    (lambda: lf.evolve(L, ground, [1, 0]), "increasing"),
    (lambda: down**-1, "exponent"),
    (lambda: atoms.product_state([1, 1]), "normalised"),
    (lambda: atoms.product_state(np.eye(2)), "trace is 2"),
    (lambda: atoms.product_state([[0.5, 0.1], [0, 0.5]]), "not Hermitian"),
    (lambda: atoms.product_state([[0.5, 1], [1, 0.5]]), "not positive"),
    (lambda: atoms.dicke_state(4), "between 0 and 3"),
    (lambda: atoms.dicke_state([1, 1]), "add up to 3"),
    (lambda: atoms.determinant_state(), "needs 3 levels"),
    (lambda: lf.evolve(L, 2 * ground, [0, 1]), "trace is 2"),
    (lambda: lf.evolve(L, 2 * ground - excited, [0, 1]), "not positive"),
    (lambda: lf.steady_state(L, excited + lf.left(down) @ excited), "not Hermitian"),
    (lambda: lf.evolve(L, stranger, [0, 1]), "distinct subsystem"),
    (lambda: lf.expect(down, stranger), "distinct subsystem"),
    (lambda: ground + stranger, "same subsystems"),
    (lambda: lf.tensor(ground, excited), "appears in two"),
    (lambda: lf.evolve(atoms.b("g", "g"), ground, [0, 1]), "number of particles"),
    (lambda: lf.steady_state(L, basis="dicke"), "unknown basis"),
    (lambda: lf.entropy(2 * ground), "trace is 2"),
    (lambda: lf.fisher_information(ground / 2, down + down.dag()), "trace is 0.5"),
    (lambda: lf.fidelity(ground, stranger), "different subsystems"),
    (lambda: lf.fisher_information(ground, down), "Hermitian"),
    (lambda: lf.reduced(ground, 4), "between 1 and 3"),
    (lambda: lf.reduced(lf.tensor(ground, stranger)), "pass the one"),
    (lambda: lf.concurrence(lf.Ensemble(2, 3).product_state(0)), "two levels"),
    (lambda: lf.concurrence(lf.Ensemble(1, 2).product_state(0)), "two emitters"),
    (lambda: lf.negativity(lf.Ensemble(1, 2).product_state(0)), "two emitters"),
    (lambda: lf.photon_distribution(ground), "0 subsystems"),
    (lambda: lf.from_coefficients({(1, 0, 0, 0): 1}, atoms), "add up to N"),
    (lambda: lf.from_coefficients({(3, 0): 1}, atoms), "4 occupation numbers"),
    (lambda: lf.coefficients(3), "no subsystem"),
    (lambda: lf.analytic.trapped_population(3, 1.5), "between 0 and 1"),
]

WRONG_TYPES = [
    (lambda: lf.Ensemble("3", 2), "integer"),
    (lambda: lf.Ensemble(3, {"g", "e"}), "definite order"),
    (lambda: atoms.local("g"), "two levels"),
    (lambda: lf.liouvillian(local), "Hamiltonian H cannot be a local jump"),
    (lambda: lf.liouvillian(local + local.dag()), "only as a jump"),
    (lambda: down + local, "only as a jump"),
    (lambda: local @ mode.a, "only as a jump"),
    (lambda: lf.expect(local, ground), "only as a jump"),
    (lambda: lf.liouvillian(np.eye(2)), "must be an operator"),
    (lambda: L + down, "cannot be combined"),
    (lambda: L - down, "cannot be combined"),
    (lambda: lf.steady_state(down), "liouvillian"),
    (lambda: lf.evolve(L, np.eye(8) / 8, [0, 1]), "must be a State"),
    (lambda: lf.partial_trace(ground), "to keep"),
]

SUSPECT = [
    (lambda: lf.dissipator(down, -1), "negative"),
    (lambda: lf.liouvillian(None, [(local, -1e-20)]), "negative"),
    (lambda: lf.liouvillian(1e-20 * down), "not Hermitian"),
    (lambda: atoms.dissipator(-np.eye(4).reshape(2, 2, 2, 2)), "negative"),
    (lambda: atoms.dissipator(np.eye(4, k=1).reshape(2, 2, 2, 2)), "not Hermitian"),
]


@pytest.mark.parametrize(("mistake", "cause"), WRONG_VALUES)
def test_wrong_values(mistake, cause):
    with pytest.raises(ValueError, match=cause):
        mistake()


@pytest.mark.parametrize(("mistake", "cause"), WRONG_TYPES)
def test_wrong_types(mistake, cause):
    with pytest.raises(TypeError, match=cause):
        mistake()


@pytest.mark.parametrize(("mistake", "cause"), SUSPECT)
def test_unphysical_generators_warn_at_the_users_line(mistake, cause):
    with pytest.warns(UserWarning, match=cause) as caught:
        mistake()
    assert caught[0].filename == __file__


def many_emitters():
    atoms, L = reference.driven(10**6)
    return L, atoms.product_state("e")


def four_levels():
    atoms = lf.Ensemble(60, 4)
    H = atoms.J(0, 1) + atoms.J(1, 2) + atoms.J(2, 3)
    jumps = [atoms.local(p, p + 1) for p in range(3)]
    return lf.liouvillian(H + H.dag(), jumps), atoms.product_state(3)


def huge_cutoff():
    atoms, mode = lf.Ensemble(4, 2), lf.Mode(10**9)
    H = atoms.J(1, 0) @ mode.a + mode.a
    L = lf.liouvillian(H + H.dag(), [mode.a, atoms.local(0, 1)])
    return L, lf.tensor(atoms.product_state(0), mode.fock(0))


REQUESTS = {
    "evolve": lambda L, rho: lf.evolve(L, rho, [0, 1]),
    "evolve-occupation": lambda L, rho: lf.evolve(L, rho, [0, 1], basis="occupation"),
    "steady_state": lambda L, rho: lf.steady_state(L),
    "steady_state-rho0": lambda L, rho: lf.steady_state(L, rho),
    "gap": lambda L, rho: lf.gap(L),
    "restrict": lambda L, rho: L.restrict(rho).space.vector(rho),
    "vector": lambda L, rho: L.space.vector(rho),
    "to_sparse": lambda L, rho: L.to_sparse(),
    "diagonal": lambda L, rho: L.diagonal(),
    "nbytes": lambda L, rho: L.nbytes,
    "density_matrix": lambda L, rho: lf.density_matrix(rho),
    "reduced": lambda L, rho: lf.reduced(lf.Ensemble(10**9, 3).product_state(0), 10**9),
    "fock_space": lambda L, rho: lf.Ensemble(60, 4).number_projector(),
}


@pytest.mark.parametrize("name", REQUESTS)
@pytest.mark.parametrize("model", [many_emitters, four_levels, huge_cutoff])
def test_absurd_sizes_are_refused_before_allocating(model, name):
    L, rho = model()
    tracemalloc.start()
    try:
        with pytest.raises(lf.TooLargeError, match=r"would need .* GiB"):
            REQUESTS[name](L, rho)
        assert tracemalloc.get_traced_memory()[1] < 2e8
    finally:
        tracemalloc.stop()
