"""Traces of words with block letters, long products, and sums written out."""

import numpy as np
import pytest

import lfops as lf
from lfops.algebra.ordering import traced
from lfops.operators.superoperator import Superoperator
from lfops.runtime import memory

ATOMS = lf.Ensemble(3, "ge")
DOWN, UPPER = ATOMS.J("g", "e"), ATOMS.J("e", "e")


def test_the_trace_sees_through_a_propagator_and_is_zero_after_a_bath():
    decay = lf.expm(lf.dissipator(DOWN))
    bath = lf.bath(UPPER, DOWN + DOWN.dag(), lambda w: 1.0 * (w > 0))
    assert traced((decay @ lf.left(UPPER))._polynomial).terms == UPPER._polynomial.terms
    assert not traced((bath @ lf.left(UPPER))._polynomial).terms


def test_a_propagator_that_loses_trace_stays_in_the_trace():
    loss = lf.expm(-1 * lf.left(UPPER))
    kept = Superoperator(traced(loss._polynomial))
    assert (kept @ ATOMS.product_state("e")).trace() == pytest.approx(np.exp(-3))
    with pytest.raises(ValueError, match="does not preserve the trace"):
        lf.steady_state(loss @ lf.left(DOWN) @ lf.right(DOWN.dag()) - 0.5 * lf.left(UPPER))


def test_a_product_of_long_sums_is_refused_before_it_is_multiplied_out(monkeypatch):
    total = sum(lf.Mode(2).a for _ in range(500))
    monkeypatch.setattr(memory, "free_bytes", lambda: 10**8)
    with pytest.raises(lf.TooLargeError, match=r"2\.5e\+05 terms.*through a mode"):
        total @ total


def test_a_power_with_hundreds_of_terms_is_sorted_on_the_way():
    """Each emitter gives ±1 with equal chances, so the sum is ±3 a quarter of the time, or ±1."""
    power = (DOWN + DOWN.dag()) ** 10
    assert len(power._polynomial.terms) < 2**10
    assert lf.expect(power, ATOMS.product_state("g")) == pytest.approx((3**10 + 3) / 4)


def test_latex_names_a_drive_and_its_conjugate():
    def pulse(t):
        return np.exp(1j * t)

    driven = DOWN.modulated(pulse)
    assert r"\mathrm{pulse}(t)" in driven._repr_latex_()
    assert r"\mathrm{pulse}^*(t)" in driven.dag()._repr_latex_()


def test_a_long_sum_is_cut_short_and_counted():
    total = sum(lf.Mode(2).a for _ in range(45))
    assert " + … (45 terms)" in repr(total) and repr(total).count(" + ") == 40
    assert total._repr_latex_().endswith(r" + \dots$")
