import sys

import numpy as np
import pylops
import pytest
import scipy.sparse
from reference import driven
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lfops as lf

qutip = pytest.importorskip("qutip")
piqs = qutip.piqs

RATES = ["emission", "dephasing", "pumping"]
RATES += [f"collective_{name}" for name in RATES]


@pytest.mark.parametrize(
    "rates",
    [
        *({name: 0.7} for name in RATES),
        dict(zip(RATES, (0.3, 0.5, 0.2, 0.4, 0.6, 0.1), strict=True)),
    ],
    ids="+".join,
)
@pytest.mark.parametrize("N", [4, 5])
def test_piqs_agrees_on_each_rate(N, rates):
    """PIQS keeps its rates in single precision."""
    x, y, z = (piqs.jspin(N, axis) for axis in "xyz")
    system = piqs.Dicke(N, 0.8 * y + 0.3 * z * z + 0.2 * (x * z + z * x), **rates)
    L = lf.interop.liouvillian_from_piqs(system)
    (atoms,) = L.subsystems
    rho0 = atoms.product_state([[0.3, 0.2j], [-0.2j, 0.7]])
    options = {"rtol": 1e-10, "atol": 1e-12}
    theirs = qutip.mesolve(
        system.liouvillian(), lf.interop.to_piqs(rho0), [0, 0.6], options=options
    ).states[-1]
    ours = lf.evolve(L, rho0, [0, 0.6]).final_state
    assert abs((lf.interop.to_piqs(ours) - theirs).full()).max() < 1e-6
    assert lf.trace_distance(lf.interop.from_piqs(theirs, atoms), ours) < 1e-6


@pytest.mark.parametrize("levels", ["ge", "eg", 2])
def test_named_states_have_the_layout_of_piqs(levels):
    atoms = lf.Ensemble(5, levels)
    assert lf.interop.to_piqs(atoms.product_state(1 if levels == 2 else "e")) == piqs.excited(5)
    assert lf.interop.to_piqs(atoms.ghz_state()) == piqs.ghz(5)
    coherent = qutip.spin_coherent(2.5, 1.0, 0.4, "dm").full()
    assert lf.interop.to_piqs(atoms.spin_coherent_state(1.0, 0.4)).full()[:6, :6] == pytest.approx(
        coherent
    )
    assert lf.dicke_distribution(lf.interop.from_piqs(piqs.dicke(5, 1.5, -0.5), atoms)) == {
        (1.5, -0.5): 1
    }


def test_what_piqs_cannot_mean_is_refused():
    atoms = lf.Ensemble(4, "ge")
    with pytest.raises(ValueError, match="shape"):
        lf.interop.from_piqs(piqs.excited(5), atoms)
    with pytest.raises(ValueError, match="blocks"):
        lf.interop.from_piqs(np.ones((9, 9)), atoms)
    with pytest.raises(ValueError, match="not a polynomial"):
        lf.interop.liouvillian_from_piqs(piqs.Dicke(12, piqs.excited(12)))


def test_qobjs_sparse_matrices_and_narrow_types_are_accepted():
    atoms, mode = lf.Ensemble(np.int32(3), 2), lf.Mode(np.float64(12))
    expected = 1j * (atoms.J(1, 0) - atoms.J(0, 1))
    for matrix in (
        qutip.sigmay(),
        scipy.sparse.csr_array(qutip.sigmay().full()),
        qutip.sigmay().full().astype(np.complex64),
    ):
        assert atoms.collective(matrix) == expected
    assert lf.dissipator(atoms.local(qutip.sigmap())) == lf.dissipator(atoms.local(0, 1))
    assert lf.expect(atoms.J(1, 1), atoms.product_state(qutip.basis(2, 1))) == 3
    assert lf.expect(mode.a, mode.state(qutip.coherent_dm(12, 0.3j))) == pytest.approx(0.3j)


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "qutip", None)
    with pytest.raises(ImportError, match="pip install qutip"):
        lf.interop.to_piqs(lf.Ensemble(2).product_state(0))


@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize(
    "wrap", [aslinearoperator, lambda M: pylops.MatrixMult(M, dtype="complex128")]
)
def test_expressions_mix_with_scipy_and_pylops(wrap, restricted):
    L = driven(2)[1].restrict() if restricted else driven(2)[1]
    rng = np.random.default_rng(0)
    M, x, A = rng.normal(size=(10, 10)) + 1j, rng.normal(size=10) + 1j, L.to_sparse().toarray()
    F = wrap(M)
    for mixed, dense in (
        (L + F, A + M),
        (L - F, A - M),
        (L @ F, A @ M),
        (F + L, M + A),
        (F - L, M - A),
    ):
        assert mixed @ x == pytest.approx(dense @ x)
    assert (F @ (L if isinstance(F, LinearOperator) else L.to_pylops())) @ x == pytest.approx(
        M @ A @ x
    )


@pytest.mark.parametrize("N", [4, 12])
@pytest.mark.parametrize("kind", ["scipy", "pylops", "sparse"])
def test_the_solvers_take_a_foreign_operator(N, kind):
    atoms, L = driven(N)
    rho0, op = atoms.product_state("g"), atoms.J("e", "e")
    ours = L.restrict(rho0)
    A = {"scipy": 0.5 * ours + 0.5 * ours, "pylops": ours.to_pylops(), "sparse": ours.to_sparse()}[
        kind
    ]
    x0 = ours.space.vector(rho0)
    run = lf.evolve(A, x0, [0, 0.1, 0.5], {"n": ours.space.supervector(op)})
    assert run.expect["n"] == pytest.approx(lf.evolve(L, rho0, run.times, [op]).expect[0], abs=1e-8)
    assert lf.steady_state(A, x0) == pytest.approx(ours.space.vector(lf.steady_state(L)), abs=1e-8)
    assert lf.spectrum(A, 2).eigenvalues == pytest.approx(lf.spectrum(L, 2).eigenvalues, abs=1e-8)
    assert lf.gap(A) == pytest.approx(lf.gap(L), rel=1e-8)
    with pytest.raises(TypeError, match="plain vector"):
        lf.evolve(A, rho0, [0, 1])
