"""Restricted generators, arguments of the wrong kind, and results that are sent elsewhere."""

import pickle

import numpy as np
import pytest
from numerics import lowered
from reference import laser
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lfops as lf
from lfops.algebra.polynomial import Polynomial
from lfops.problem.observables import Recorder
from lfops.problem.problem import prepare
from lfops.problem.report import Findings, report
from lfops.problem.sectors import Sectors

ATOMS, OTHER = lf.Ensemble(3, "ge"), lf.Ensemble(2, "ge")
UPPER, EXCITED = ATOMS.J("e", "e"), ATOMS.product_state("e")
DECAY = lf.dissipator(ATOMS.local("g", "e"))
NOTHING = Polynomial.of((), [((), 1)])


def evolved(L, x=(1.0, 0.0)):
    return lf.evolve(L, np.array(x), [0, 1])


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (
            lambda: lf.steady_state(DECAY.restrict(basis="schur"), basis="occupation"),
            ValueError,
            "restricted to the schur basis, not to 'occupation'",
        ),
        (lambda: lf.steady_state(ATOMS.local("g", "e")), TypeError, "valid only as a jump"),
        (lambda: lf.gap(lf.Superoperator(NOTHING)), ValueError, "L mentions no subsystem"),
        (lambda: lf.evolve(DECAY, EXCITED, [0, 1], "n"), TypeError, "to operators, got str"),
        (
            lambda: lf.heisenberg(DECAY.restrict(), OTHER.J("e", "e"), [0, 1]),
            ValueError,
            "L is restricted to .* but op acts on",
        ),
        (
            lambda: lf.steady_state(DECAY - lf.left(UPPER) - lf.right(UPPER)),
            ValueError,
            "the trace",
        ),
        (
            lambda: lf.steady_state(DECAY, guess=lf.tensor(EXCITED, OTHER.product_state("g"))),
            ValueError,
            "guess must describe",
        ),
        (
            lambda: lf.steady_state(DECAY.restrict(EXCITED), ATOMS.product_state([0.6, 0.8])),
            ValueError,
            "does not lie within this space",
        ),
        (
            lambda: lf.evolve(DECAY.restrict(EXCITED), ATOMS.product_state([0.6, 0.8]), [0, 1]),
            ValueError,
            "does not lie within this space",
        ),
        (
            lambda: evolved(aslinearoperator(np.ones((2, 3)))),
            ValueError,
            r"square, got shape \(2, 3",
        ),
        (lambda: evolved(aslinearoperator(np.full((2, 2), np.nan))), ValueError, "NaN or infinite"),
        (
            lambda: evolved(LinearOperator((2, 2), lambda x: 1j * x, dtype=float)),
            TypeError,
            "declared real but gives complex values",
        ),
    ],
)
def test_the_cause_is_named(call, error, cause):
    with pytest.raises(error, match=cause):
        call()


def test_a_restricted_generator_evolves_a_state_within_its_space():
    run = lf.evolve(DECAY.restrict(EXCITED), ATOMS.product_state(np.diag([0.75, 0.25])), [0, 1])
    assert lf.expect(UPPER, run.final_state) == pytest.approx(0.75 / np.e)


def test_a_restricted_generator_evolves_a_vector_of_its_space():
    L = DECAY.restrict(EXCITED)
    run = lf.evolve(L, L.space.vector(EXCITED), [0, 1])
    assert lf.expect(UPPER, L.space.state(run.final_state)) == pytest.approx(3 / np.e)


def test_a_real_operator_is_given_only_real_vectors():
    def turned(x):
        assert np.isrealobj(x)
        return np.array([-x[1], x[0]])

    L = LinearOperator((2, 2), turned, dtype=float)
    assert evolved(L, [1, 1j]).final_state == pytest.approx(np.exp(-1j) * np.array([1, 1j]))


def test_a_loss_of_trace_is_announced():
    with pytest.warns(UserWarning, match="does not preserve the trace"):
        run = lf.evolve(-0.5 * (lf.left(UPPER) + lf.right(UPPER)), EXCITED, [0, 1])
    assert run.final_state.trace() == pytest.approx(np.exp(-3))


def test_an_evolution_is_pickled_whole():
    run = lf.evolve(DECAY, EXCITED, [0, 1], {"n": UPPER}, store_states=True)
    copy = pickle.loads(pickle.dumps(run))
    assert copy.times.tolist() == [0, 1] and copy.info.method == run.info.method
    assert copy.expect["n"] == pytest.approx([3, 3 / np.e]) and copy.stderr is run.stderr
    assert [lf.expect(UPPER, state) for state in copy.states] == pytest.approx([3, 3 / np.e])
    assert lf.expect(UPPER, copy.final_state) == pytest.approx(3 / np.e)


@pytest.mark.parametrize(("op", "expected"), [(UPPER, True), (ATOMS.J("g", "e"), False)])
def test_a_recorder_remembers_whether_it_reads_populations(op, expected):
    recorder, subspace = Recorder([op], np.zeros(1)), lowered(DECAY)[1]
    assert [recorder.reads_populations(subspace) for _ in range(2)] == [expected] * 2


def test_a_mean_that_is_zero_by_cancellation_is_no_faint_count():
    subspace = lowered(DECAY)[1]
    assert Recorder([UPPER - ATOMS.J("g", "g")], np.zeros(1)).faint_rows(subspace, 1e-10) == {}
    assert Recorder([UPPER], np.zeros(1)).faint_rows(subspace, 1e-10) == {0: 0}


def test_too_many_sectors_are_neither_searched_nor_counted():
    modes = [lf.Mode(200) for _ in range(3)]
    L = lf.liouvillian(None, [mode.a for mode in modes])
    with pytest.raises(lf.TooLargeError, match="charge sectors, too many to search"):
        lf.gap(L)
    atoms = lf.Ensemble(10**4, "ge")
    plan = lf.plan(lf.dissipator(atoms.J("g", "e")), atoms.product_state([[0.5, 0.3], [0.3, 0.5]]))
    assert plan.sectors is None and plan.dimension > 1e10


def test_sectors_have_no_bounds_without_the_line_kernel():
    a, b, c = ensembles = [lf.Ensemble(4, "ge") for _ in range(3)]
    L = lf.dissipator(a.J("g", "e") @ b.J("g", "e") @ c.J("g", "e"))
    mixtures = (0.5 * x.dicke_state(2) + 0.5 * x.dicke_state(2, j=1) for x in ensembles)
    polynomial, subspace = lowered(L, lf.tensor(*mixtures))
    sectors = Sectors(subspace, polynomial.words, np.zeros((0, subspace.joint.size), np.int64))
    assert (sectors.bounds(polynomial, list(range(8))) == np.inf).all()


def test_a_growing_mode_makes_the_gap_negative():
    with pytest.warns(UserWarning, match="growing mode"):
        assert lf.gap(aslinearoperator(np.diag([0.5, -1.0]))) == pytest.approx(-0.5)


def test_without_charges_the_only_sector_is_called_zero():
    atom = lf.Ensemble(1, "ge")
    L = lf.liouvillian(3 * (atom.J("g", "e") + atom.J("e", "g")), [atom.J("g", "e")])
    assert lf.gap(L, sectors=[0]) == pytest.approx(0.5)


def test_a_cumulant_state_has_no_transient_spectrum():
    atoms, L = laser(10)
    with pytest.raises(ValueError, match="only the stationary spectrum"):
        lf.emission_spectrum(
            L, lf.phase_space.steady_state(L), 0, atoms.J("g", "e"), transient=True
        )


def test_a_drift_of_the_trace_beyond_tol_is_announced():
    problem = prepare(DECAY, EXCITED, "auto", 1e-8)
    report(problem, Findings([], drift=1e-8))
    with pytest.warns(lf.AccuracyWarning, match=r"trace has drifted by 1\.0e-07"):
        report(problem, Findings([], drift=1e-7))
