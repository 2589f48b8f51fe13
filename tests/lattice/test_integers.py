"""Exact integer linear algebra, beside floating point and enumeration."""

import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import nnls

from lfops.lattice import integers

shapes = st.tuples(st.integers(1, 5), st.integers(1, 4))
matrices = arrays(np.int64, shapes, elements=st.integers(-4, 4), fill=st.nothing())
quick = settings(max_examples=50)


def volume(rows, rank):
    """The gcd of the largest minors, which is the same for all sets that span one lattice."""
    choices = (itertools.combinations(range(size), rank) for size in rows.shape)
    return np.gcd.reduce(
        [round(np.linalg.det(rows[np.ix_(*c)])) for c in itertools.product(*choices)]
    )


@quick
@given(matrices)
def test_the_echelon_form_is_the_normal_basis_of_the_same_lattice(rows):
    basis, rank = integers.echelon(rows), np.linalg.matrix_rank(rows)
    pivots = integers.pivots_of(basis)
    assert len(basis) == rank and (np.diff(pivots) > 0).all()
    for k, pivot in enumerate(pivots):
        assert ((basis[:k, pivot] >= 0) & (basis[:k, pivot] < basis[k, pivot])).all()
    z, rest = integers.divide(basis, rows)
    assert not rest.any() and (z @ basis == rows).all()
    assert not rank or volume(basis, rank) == volume(rows, rank)
    assert np.array_equal(integers.extended(integers.echelon(-rows[-1:]), rows), basis)


@quick
@given(matrices)
def test_solutions_kernels_and_cosets(rows):
    rng, rank = np.random.default_rng(0), np.linalg.matrix_rank(rows)
    targets = rng.integers(-5, 6, (3, len(rows))) @ rows
    z, kernel = integers.solve(rows, targets)
    assert (z @ rows == targets).all() and not (kernel @ rows).any()
    assert len(kernel) == len(rows) - rank
    assert integers.solve(2 * rows, 2 * targets + 1)[0] is None
    forms = integers.annihilator(rows)
    assert len(forms) == rows.shape[1] - rank and not (rows @ forms.T).any()
    points, basis = rng.integers(-9, 9, targets.shape), integers.echelon(rows)
    assert (integers.divide(basis, points)[1] == integers.divide(basis, points + targets)[1]).all()


@quick
@given(arrays(np.int64, shapes, elements=st.integers(-2, 2), fill=st.nothing()))
def test_the_rising_forms_generate_the_whole_dual_cone(shifts):
    forms = integers.rising_forms(shifts)
    assert (forms @ shifts.T >= 0).all()
    for form in itertools.product((-1, 0, 1), repeat=shifts.shape[1]):
        if any(form) and (shifts @ form >= 0).all():
            assert len(forms) and nnls(forms.T, form)[1] < 1e-9
