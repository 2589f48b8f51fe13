"""Eight laws over every row; ``test_limits.py`` has the ninth. ``table.py`` says how to add a row.

On a mild model a law holds without any warning. On a harsh one the answer is the same, or there is
a warning or a refusal of the kind that names the cause.
"""

import zlib

import numpy as np
import pytest
from laws.models import HARSH, MILD, MORE_HARSH, MORE_MILD
from laws.names import EXEMPT, public_names
from laws.rows import ROWS
from laws.table import Noisy
from laws.variations import (
    UNWARNED_TOL,
    VARIATIONS,
    attempt,
    breach,
    mismatch,
    models_for,
    plain,
    twin,
)

import lfops as lf

ALWAYS = {"tiny", "operator", "state", "drive", "carrier", "file"}
"""The variations that every row meets in the default run."""


def test_every_public_name_has_a_row_or_a_reason():
    covered = {name for row in ROWS.values() for name in row.names}
    assert set(public_names()) == covered | set(EXEMPT)
    assert not covered & set(EXEMPT)


def test_every_name_has_a_reference_or_a_reason():
    known = {name for row in ROWS.values() if row.reference for name in row.names}
    assert {name for row in ROWS.values() for name in row.names} == known


def test_rows_skip_only_what_exists():
    known = {name for variation in VARIATIONS for name in variation.words}
    assert {name for row in ROWS.values() for name in row.skip} <= known | {"oversize"}
    assert all(models_for(row, MILD) for row in ROWS.values())


@pytest.mark.parametrize(
    ("got", "want"),
    [
        (np.zeros(1), np.array([1e-30])),
        (np.array([np.nan]), np.ones(1)),
        (np.zeros(1), np.zeros(1)),
        (np.ones(2), np.ones(1)),
        ({0: 1.0}, {0: 1.0, 1: 1e-6}),
        (Noisy(np.array([1.1]), np.array([0.01])), np.ones(1)),
        (Noisy(np.ones(1), np.ones(1)), np.ones(1)),
    ],
)
def test_the_comparison_can_fail(got, want):
    assert mismatch([got], [want], 1e-9)


def _title(row):
    """With the first of its names only."""
    return row.names[0] + "".join(row.title.partition(":")[1:])


def _in_turn(items, key, count=1):
    """Some of the items, so that all are taken about equally often over many keys."""
    start = zlib.crc32(key.encode()) % max(len(items), 1)
    return (items[start:] + items[:start])[:count]


def _cases(values, name, quick, wide):
    """A case for the default run and one for the slow run, each if it has any models."""
    if quick:
        yield pytest.param(*values, quick, id=name)
    if wide:
        yield pytest.param(*values, wide, id=f"{name} (wide)", marks=pytest.mark.slow)


def _on_every_model(rows, quick, wide):
    for row in rows:
        first = models_for(row, quick)
        if row.is_minor:
            first = _in_turn(first, row.title, len(quick) // 2)
        rest = [model for model in models_for(row, quick + wide) if model not in first]
        yield from _cases([row], _title(row), first, rest)


def _is_quick(row, variation, variations):
    if not row.is_minor or variation.name in ALWAYS:
        return True
    alike = [x for x in variations if x.law == variation.law and x.name != "rotated"]
    return variation.law in ("spelling", "space") and [variation] == _in_turn(alike, row.title)


def _varied(row):
    """Each variation is on one model in the default run, and on others in the slow run."""
    variations = [x for x in VARIATIONS if x.reaches(row) and models_for(row, MILD, x)]
    for variation in variations:
        name = f"{variation.law}-{variation.name}-{_title(row)}"
        models = models_for(row, MILD, variation)
        if variation.name == "rotated" and row.costly:
            models = models[:1]  # dense matrices on more levels or subsystems take seconds
        quick = _in_turn(models, name) if _is_quick(row, variation, variations) else []
        others = [x for x in models_for(row, MILD + MORE_MILD, variation) if x not in quick]
        wide = _in_turn(others[::-1], name, 1 if row.costly else 2)
        yield from _cases([row, variation], name, quick, wide)


def _require(breaches):
    if found := [f"{model}: {text}" for model, text in breaches.items() if text]:
        pytest.fail("\n".join(found), pytrace=False)


def _standard(row, model):
    """The answer that other spellings have to give."""
    if row.harsh:
        return row.expected(twin(model))
    outcome = plain(row, model)
    if outcome.answer is None or (outcome.complaints and not callable(row.reference)):
        raise outcome.complaints[0]
    return outcome.answer


@pytest.mark.parametrize(
    ("row", "models"),
    list(_on_every_model([x for x in ROWS.values() if callable(x.reference)], MILD, MORE_MILD)),
)
def test_reference(row, models):
    _require({m: breach(plain(row, m), row.expected(twin(m)), row.tol, row.harsh) for m in models})


def _refuses_the_trace(outcome):
    return outcome.names(ValueError) and "trace" in str(outcome.complaints[0])


def _breach(row, variation, model):
    outcome = attempt(row, model, variation.spelling)
    # What is not linear in the state may ask for one of unit trace.
    if variation.name == "state" and not row.weight and _refuses_the_trace(outcome):
        return None
    return breach(
        outcome, _standard(row, model), max(row.tol, variation.tol), row.harsh + variation.harsh
    )


@pytest.mark.parametrize(
    ("row", "variation", "models"),
    [case for row in ROWS.values() for case in _varied(row)],
)
def test_law(row, variation, models):
    _require({model: _breach(row, variation, model) for model in models})


DOUBLED = next(variation for variation in VARIATIONS if variation.law == "cutoff")
WITH_A_MODE = [row for row in ROWS.values() if DOUBLED.reaches(row) and not row.harsh]


def _unwarned(row, model):
    outcome = plain(row, model)
    if outcome.names(lf.CutoffWarning):
        return None
    wider = attempt(row, model, DOUBLED.spelling)
    if wider.answer is None:
        raise wider.complaints[0]
    return breach(outcome, wider.answer, max(row.tol, UNWARNED_TOL))


@pytest.mark.parametrize(
    ("row", "models"),
    list(_on_every_model(WITH_A_MODE, HARSH, MORE_HARSH)),
)
def test_a_cutoff_that_matters_is_warned_of(row, models):
    _require({model: _unwarned(row, model) for model in models})
