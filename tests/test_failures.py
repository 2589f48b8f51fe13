"""Failures that the reference promises, each from a small input and with its cause."""

import re

import numpy as np
import pytest

import lfops as lf
from lfops import analytic, models, phase_space

ATOMS, THREE, MODE = lf.Ensemble(3, ("g", "e")), lf.Ensemble(3, 3), lf.Mode(3)
DOWN, N, UP = ATOMS.J("g", "e"), ATOMS.J("e", "e"), ATOMS.product_state("e")
L, TWO = lf.dissipator(ATOMS.local("g", "e")), lf.tensor(UP, THREE.product_state(0))
VARYING, CUBIC = N.modulated(np.cos), lf.liouvillian(N**3 + DOWN + DOWN.dag())
SKEW = UP + lf.left(DOWN) @ UP

VALUE_ERRORS = {
    "J": (lambda: ATOMS.J("g", "x"), "unknown level 'x'"),
    "b": (lambda: ATOMS.b("g", "x"), "unknown level 'x'"),
    "channel": (lambda: ATOMS.channel([2 * np.eye(2)]), "Σ K†K = 1, but miss that by 3"),
    "collective": (lambda: ATOMS.collective(np.eye(3)), "shape (2, 2), got (3, 3)"),
    "determinant_state": (lambda: ATOMS.determinant_state(), "needs 3 levels, got 2"),
    "dicke_state": (lambda: ATOMS.dicke_state(0, j=0.5), "j = 0.5 is impossible"),
    "ghz_state": (lambda: ATOMS.ghz_state(["x"]), "unknown level 'x'"),
    "local_pairs": (lambda: ATOMS.local_pairs(np.eye(2)), "shape (4, 4), got (2, 2)"),
    "product_state": (lambda: ATOMS.product_state([1, 1]), "must be normalised"),
    "spin_coherent_state": (lambda: THREE.spin_coherent_state(1.0), "name two levels"),
    "fock": (lambda: MODE.fock(3), "between 0 and 2, got 3"),
    "bath": (
        lambda: lf.bath(N, DOWN + DOWN.dag(), lambda w: -1),
        "S must be real and not negative",
    ),
    "from_blocks": (
        lambda: lf.from_blocks({(1, 2): np.eye(2)}, ATOMS),
        "(1, 2) is no Young diagram",
    ),
    "generating_function": (
        lambda: lf.generating_function(UP, np.eye(3)),
        "lam must have shape (2, 2)",
    ),
    "concurrence": (
        lambda: lf.concurrence(lf.Ensemble(1).product_state(0)),
        "at least two emitters",
    ),
    "reduced": (lambda: lf.reduced(UP, 4), "between 1 and 3, got 4"),
    "reduced_state": (lambda: lf.reduced_state(TWO, 1), "2 subsystems of type Ensemble"),
    "spin_squeezing": (lambda: lf.spin_squeezing(THREE.product_state(0)), "name two levels"),
    "correlation": (lambda: lf.correlation(L, UP, [1, 0], N, N), "taus must be increasing"),
    "diagram_distribution": (lambda: lf.diagram_distribution(TWO), "2 subsystems of type Ensemble"),
    "photon_distribution": (lambda: lf.photon_distribution(UP), "0 subsystems of type Mode"),
    "eigenvalues": (lambda: lf.eigenvalues(2 * UP), "its trace is 2"),
    "entropy": (lambda: lf.entropy(SKEW), "it is not Hermitian"),
    "purity": (lambda: lf.purity(2 * UP), "its trace is 2"),
    "purity of a skew state": (lambda: lf.purity(SKEW), "it is not Hermitian"),
    "fidelity": (lambda: lf.fidelity(UP, TWO), "different subsystems"),
    "trace_distance": (lambda: lf.trace_distance(UP, 2 * UP), "its trace is 2"),
    "emission_spectrum": (lambda: lf.emission_spectrum(L, UP, [0], DOWN), "rho is not stationary"),
    "ground_state": (lambda: lf.ground_state(VARYING), "H must not depend on time"),
    "evolve": (lambda: lf.evolve(L, MODE.fock(0), [0, 1]), "L acts on Ensemble(3"),
    "expect": (lambda: lf.expect(MODE.a, UP), "the observable acts on Mode(3)"),
    "expect in time": (lambda: lf.expect(VARYING, UP), "observable must not depend on time"),
    "function": (lambda: lf.function(np.sqrt, DOWN), "A must be Hermitian"),
    "projector": (lambda: lf.projector(N, 0.5), "0.5 is not an eigenvalue"),
    "spectrum": (
        lambda: lf.spectrum(L + lf.liouvillian(VARYING)),
        "an L that does not depend on time",
    ),
    "heisenberg": (lambda: lf.heisenberg(L, N, [1, 0]), "times must be increasing"),
    "propagator": (lambda: lf.propagator(L, -1.0), "start and t must be increasing"),
    "wigner": (lambda: lf.wigner(TWO), "2 subsystems of type Ensemble or Mode"),
    "measure": (lambda: lf.measure(N, 2 * UP), "its trace is 2"),
    "partial_trace": (lambda: lf.partial_trace(TWO, MODE), "the partial trace acts on Mode(3)"),
    "plan": (lambda: lf.plan(L, MODE.fock(0)), "L acts on Ensemble(3"),
    "basis_size": (lambda: analytic.basis_size(0), "N must be at least 1"),
    "pumped_basis_size": (lambda: analytic.pumped_basis_size(0), "N must be at least 1"),
    "trapped_coefficient": (
        lambda: analytic.trapped_coefficient(-1, 1, 1, 0.5),
        "occupation number must be at least 0",
    ),
    "pumped": (lambda: models.pumped(2, tau=0), "tau must be positive"),
    "equations": (lambda: phase_space.equations(CUBIC, order=2), "is of too high an order"),
    "complex rate": (lambda: lf.dissipator(DOWN, 1j), "rate must be real"),
    "stochastic": (
        lambda: phase_space.stochastic(L, ATOMS.dicke_state(1), [0, 1], [N]),
        "cannot be sampled",
    ),
}
TYPE_ERRORS = {
    "check_state": (lambda: lf.check_state(np.eye(2)), "state must be a State"),
    "commutator": (lambda: lf.commutator(N, L), "cannot be combined"),
    "dissipator": (lambda: lf.dissipator(np.eye(2)), "a jump must be an operator"),
    "fixed_points": (
        lambda: phase_space.fixed_points(L + lf.liouvillian(lf.expm(N))),
        "needs a polynomial",
    ),
    "propagator": (lambda: lf.propagator(L, 1.0) @ UP, "acts on vectors"),
    "left": (lambda: lf.left("a"), "argument of left must be an operator"),
    "liouvillian": (lambda: lf.liouvillian(N, [DOWN, 0.5]), "the number 0.5 on its own"),
    "save": (lambda: lf.save("never.npz", np.cos), "a ufunc cannot be saved"),
}


@pytest.mark.parametrize("name", VALUE_ERRORS)
def test_a_bad_value(name):
    call, cause = VALUE_ERRORS[name]
    with pytest.raises(ValueError, match=re.escape(cause)):
        call()


@pytest.mark.parametrize("name", TYPE_ERRORS)
def test_a_bad_type(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call, cause = TYPE_ERRORS[name]
    with pytest.raises(TypeError, match=re.escape(cause)):
        call()
