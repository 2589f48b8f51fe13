"""The laws that compare two spellings of a model, and how answers are compared."""

import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
from laws.models import MILD
from laws.names import arguments
from laws.parts import Spelled, Spelling, Twin, missing
from laws.table import Noisy

import lfops as lf

PLAIN = Spelling()
CARRIER = 2.0**7
"""Above all of a model's own frequencies, and still too low for any rounding to matter."""
CARRIER_TOL = 1e-8
OPTICAL = 2.0**27
"""An optical frequency over a linewidth. As a power of two, it turns phases without rounding."""
ROUNDED = {"tol": 1e-6, "harsh": (lf.AccuracyWarning,)}
"""Numbers of the size of `OPTICAL` are rounded to 3e-8, which is more than a solver promises."""
CUTOFF_TOL = 1e-7
"""What the mild models' own cutoffs leave out."""
UNWARNED_TOL = 100 * lf.errors.CUTOFF_WEIGHT
"""A weight too small to warn of may be multiplied by the square of a photon number."""
REFUSALS = ValueError, lf.ConvergenceError
SIGMAS = 4.5
"""Standard errors. One in 150,000 fair comparisons is further off."""


def _names(text):
    return frozenset(text.split())


GENERATORS = _names("L L_t L_weak L_free G jumps steady")
ENERGIES = GENERATORS | _names("H unit rate times local")
EMITTERS = GENERATORS | _names("H A X Y n jump rho rho0 sigma atoms qubits group total spell")
EVERYTHING = EMITTERS | _names("mode a stretch")
TURNING = _names("H L L_t G steady")
MODEL = EVERYTHING - _names("stretch spell") | _names("N M matrix single")


@dataclass(frozen=True)
class Variation:
    law: str
    name: str
    spelling: Spelling
    through: frozenset = None
    """The parts that it changes. It applies to the rows that ask for one; by default, to all."""
    unless: frozenset = frozenset()
    tol: float = 0.0
    harsh: tuple = ()

    @property
    def words(self):
        """Any of these, in a row's ``skip``, means this variation."""
        return {self.law, self.name, *self.name.split()}

    def reaches(self, row):
        if self.words & set(row.skip) or self.unless & row.parts:
            return False
        if self.spelling.options and not any(map(self._is_taken_by, row.names)):
            return False
        return self.through is None or bool(self.through & (row.parts | set(row.powers)))

    def _is_taken_by(self, name):
        return self.spelling.options[0][0] in arguments(name)

    def suits(self, model):
        spelling = self.spelling
        return (
            (model.has_charge or not (spelling.carrier or spelling.restricted == "sector"))
            and (model.sizes[0] > 1 or not spelling.split)
        )  # fmt: skip


def _option(name, value):
    spelling = Spelling(options=((name, value),))
    return Variation("space", f"{name}={value}", spelling, _names("options"))


VARIATIONS = (
    Variation("units", "tiny", Spelling(unit=1e-30), ENERGIES),
    Variation("units", "huge", Spelling(unit=1e15), ENERGIES),
    Variation("size", "operator", Spelling(size=1e-8), _names("A X size")),
    Variation("size", "state", Spelling(weight=1e-8), _names("rho rho0 weight")),
    Variation("size", "drive", Spelling(drive=1e-8), _names("L_weak drive")),
    Variation("cutoff", "doubled", Spelling(stretch=2), EVERYTHING, tol=CUTOFF_TOL),
    Variation("frame", "carrier", Spelling(carrier=CARRIER), TURNING, tol=CARRIER_TOL),
    Variation("frame", "optical carrier", Spelling(carrier=OPTICAL), TURNING, **ROUNDED),
    Variation("frame", "optical offset", Spelling(offset=OPTICAL), TURNING | {"offset"}, **ROUNDED),
    Variation("spelling", "reordered", Spelling(levels="reordered"), EMITTERS),
    # In rotated levels a faint population is a difference of large entries, and so is not there.
    Variation("spelling", "rotated", Spelling(levels="rotated"), EMITTERS, _names("L_weak")),
    Variation("spelling", "split", Spelling(split=True), EMITTERS - {"spell"}),
    Variation("spelling", "halves", Spelling(jumps="halves"), GENERATORS - {"L_weak", "L_free"}),
    Variation("spelling", "mixed", Spelling(jumps="mixed"), GENERATORS - {"L_free"}),
    _option("basis", "schur"),
    _option("basis", "occupation"),
    _option("window", True),
    _option("method", "direct"),
    Variation("space", "schur", Spelling(stored_in="schur"), _names("rho")),
    Variation("space", "occupation", Spelling(stored_in="occupation"), _names("rho")),
    Variation("space", "restricted", Spelling(restricted="rho0"), _names("L L_t")),
    Variation(
        "space", "sector", Spelling(restricted="sector"), _names("L L_t"), _names("rho rho0")
    ),
    Variation("storage", "pickle", Spelling(storage="pickle")),
    Variation("storage", "file", Spelling(storage="file")),
)


def models_for(row, models, variation=None):
    """Those on which the row can be called, in the variation's spelling."""
    spelling = variation.spelling if variation else PLAIN
    found = [model for model in models if not row.parts & missing(model, spelling)]
    if not row.parts & MODEL:
        return [model for model in found if model == MILD[0]]
    if spelling.stretch > 1:
        found = [model for model in found if model.cutoff]
    return [model for model in found if variation is None or variation.suits(model)]


@dataclass
class Outcome:
    """What a call gave, and all that it warned of or raised."""

    answer: list | None
    complaints: list

    def names(self, causes):
        """Whether it complains of one of the causes. A refusal may follow, but no crash."""
        is_orderly = all(isinstance(x, (Warning, *REFUSALS, causes)) for x in self.complaints)
        return is_orderly and any(isinstance(x, causes) for x in self.complaints)


_BUILT = {}
twin = cache(Twin)


def attempt(row, model, spelling):
    """The parts are shared between rows, unless one of them may have warned while it was built."""
    parts = _BUILT.pop((model, spelling), None) or Spelled(model, spelling)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            outcome = Outcome(row.answer(parts), [])
        except Exception as error:
            outcome = Outcome(None, [error])
    outcome.complaints += [warning.message for warning in caught]
    if not outcome.complaints:
        _BUILT[model, spelling] = parts
    return outcome


@cache
def plain(row, model):
    return attempt(row, model, PLAIN)


def _mismatch(got, want, tol):
    if isinstance(want, dict):
        keys = [*(got | want)]
        got, want = (np.array([x.get(key, 0) for key in keys]) for x in (got, want))
    allowed = 0
    if isinstance(got, Noisy):
        got, error = got
        want, other = want if isinstance(want, Noisy) else (want, 0)
        allowed = SIGMAS * np.hypot(abs(error), abs(other))
        if not np.max(allowed) < abs(want).max():
            return f"standard errors of {error} leave nothing of {want} to compare"
    if got.shape != want.shape:
        return f"the shape {got.shape} for {want.shape}"
    if not 0 < (largest := abs(want).max()) < np.inf:
        return f"{want} is nothing to compare with"
    if (abs(got - want) <= allowed + tol * largest).all():
        return None
    worst = np.nan_to_num(abs(got - want), nan=np.inf).argmax()
    x, y = got.ravel()[worst], want.ravel()[worst]
    return f"{x:.9g} for {y:.9g} at entry {worst}, off by {abs(x - y) / largest:.1e} of the largest"


def mismatch(got, want, tol):
    """How two answers differ, or None if they agree."""
    return next(filter(None, (_mismatch(*pair, tol) for pair in zip(got, want, strict=True))), None)


def breach(outcome, want, tol, causes=()):
    """What is wrong with an outcome, or None. Complaints are wrong unless they are ``causes``."""
    if outcome.names(causes):
        return None
    found = [f"{type(x).__name__}: {x}" for x in outcome.complaints]
    if outcome.answer is not None:
        found.append(mismatch(outcome.answer, want, tol))
    return "; ".join(filter(None, dict.fromkeys(found))) or None
