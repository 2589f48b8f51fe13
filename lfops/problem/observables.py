"""What `evolve` records at each output time."""

import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from lfops.algebra import drives as timed
from lfops.algebra.cancellation import high_part, warn_of_cancellation, warn_of_lost_mean
from lfops.algebra.identities import is_hermitian
from lfops.algebra.polynomial import Kind, Letter, Polynomial
from lfops.algebra.sites import Site, ensembles, union
from lfops.assembly.functionals import error_rows, functionals
from lfops.assembly.rounding import can_cancel
from lfops.basis.cutoff import warn_of_weight
from lfops.basis.subspace import Subspace
from lfops.errors import ROUNDING_LIMIT, AccuracyWarning, warn
from lfops.krylov.base import EPS, TINY
from lfops.operators.expression import Expression, LocalJump, Operator, operator_polynomial
from lfops.operators.functions import edge_probes
from lfops.runtime import memory
from lfops.states.state import State, as_stored, expectation, means, only_piece, scale_of

Observable = Operator | complex | np.ndarray | Callable[[Any], Any]
Observables = Mapping[Any, Observable] | Sequence[Observable] | Observable | None

_SHARED_CALL = 2**14  # entries; up to here, copying vectors together costs less than a call each
_TABLE_BYTES = 48  # for each mean: the complex record, the result, and a temporary
_SPARSE_COST = 8  # entries of a linear combination, for the time of one of a sparse matrix
FAINT = 1e4  # times the tolerance; a smaller result would have fewer than four digits
_NOISE = 10  # times the most negative population; smaller entries may be noise as well
_DEFAULT_TOL = 1e-10  # who asks for less accuracy than this wants no second run for it
_OF_PAIRS: list[Callable[..., Any]] = []
_Function = TypeVar("_Function", bound=Callable[..., Any])


def of_pairs(function: _Function) -> _Function:
    """Marks a function of the state that depends only on the reduced state of two emitters."""
    _OF_PAIRS.append(function)
    return function


def _warn_of_noise(operator: Polynomial, state: State) -> None:
    """Warn if the operator is so large somewhere that a solver's noise there makes its mean.

    Negative populations show how large that noise is in an evolution.
    """
    if "error" not in state.info or (stored := as_stored(state)) is None:
        return
    subspace, x = stored.subspace, stored.vector
    if only_piece(state) is None or not stored.is_physical:
        return
    noise = -_NOISE * x[subspace.trace[0]].real.min(initial=0)
    if "residual" in state.info:  # A linear solve spreads the rounding of its largest entry.
        noise = max(noise, min(EPS * abs(x).max(), state.info.get("resolution", 1.0)))
    if noise > 0:
        row = functionals([operator], subspace)
        shares, is_noise = abs(row.data * x[row.indices]), abs(x[row.indices]) < noise
        least = ROUNDING_LIMIT * max(map(abs, operator.terms.values()))
        if (error := shares[is_noise].sum()) > max(shares.sum() / FAINT, least):
            warn(
                f"about {error:.1e} of this mean comes from entries of the state that are below "
                "its solver's accuracy. As an observable of evolve, it keeps its digits.",
                AccuracyWarning,
            )


def checked_mean(operator: Polynomial, state: State) -> complex:
    """Tr(Oρ), with a warning if its terms cancel, or if a function in O runs into a cutoff."""
    for mode, probes in edge_probes(operator).items():
        sums = [{word: c for (_, word), c in probe.terms.items()} for probe in probes]
        at_edge, total = abs(means(sums, state))
        warn_of_weight(at_edge / max(total, scale_of(state), TINY), mode)
    mean = expectation(operator, state)
    if high_part(operator) or any(map(can_cancel, operator.words)):
        _warn_of_noise(operator, state)
    return mean


class Recorder:
    """Operators become rows of one sparse matrix; functions are called with the state."""

    has_final_state = True
    """Whether the caller may ask for the last state, in every sector."""

    def __init__(self, observables: Any, times: np.ndarray, store_states: bool = False) -> None:
        if observables is None:
            observables = {}
        elif isinstance(observables, Expression | LocalJump) or callable(observables):
            observables = {0: observables}
        elif isinstance(observables, Sequence) and not isinstance(observables, str):
            observables = dict(enumerate(observables))
        elif not isinstance(observables, Mapping):
            raise TypeError(
                f"observables must map names to operators, got {type(observables).__name__}"
            )
        self.names = list(observables)
        self.functions: dict[Hashable, Callable[[State], Any]] = {}
        self.operators: dict[Hashable, Polynomial] = {}
        self.rows: list[Polynomial] = []
        for name, value in observables.items():
            if callable(value) and not isinstance(value, Expression):
                self.functions[name] = value
                continue
            operator = self.operators[name] = operator_polynomial(value, f"the observable {name!r}")
            self.rows += map(operator.channel, operator.channels)
        self.sites = union(*(operator.sites for operator in self.operators.values()))
        self._high = {k: high for k, row in enumerate(self.rows) if (high := high_part(row))}
        gross = (((term, abs(c)) for term, c in high.terms.items()) for high in self._high.values())
        self.measured = self.rows + [Polynomial(self.sites, terms) for terms in gross]
        """The rows, the sizes of the terms of those that could cancel, and the `edge_probes`."""
        self._probes: list[tuple[Any, int]] = []
        for mode, probes in (item for row in self.rows for item in edge_probes(row).items()):
            self._probes.append((mode, len(self.measured)))
            self.measured += probes
        self._wide = [k for k, row in enumerate(self.rows) if any(map(can_cancel, row.words))]
        """The rows that hold a function whose values span many decades, as exp does."""
        self.start(times)
        self.called: dict[Hashable, list[Any]] = {name: [] for name in self.functions}
        self.store_states, self.states = store_states, list[State]()
        self.needs_states = bool(self.functions or store_states)
        self.needs_vectors = self.needs_states or bool(self._wide)
        self._subspace: Subspace | None = None
        self._matrix: Any = None
        self._is_diagonal: bool | None = None

    def start(self, times: np.ndarray) -> None:
        """Make empty tables for these times."""
        count = len(self.measured) + len(self.functions)
        what = f"A table of {count} means at {len(times)} times"
        memory.require(_TABLE_BYTES * (count + 1) * len(times), what, "Ask for fewer times.")
        self.times, self.linear = times, np.zeros((len(times), len(self.measured)), complex)
        self.units = np.ones(len(times))
        """The order of the state's size at each time, beside which a mean is faint or not."""
        self.sizes = np.zeros((len(times), 2, len(self._wide)))
        """For each wide row: its summed terms beside its largest entry, and its rounding error."""

    def matrix(self, subspace: Subspace) -> Any:
        if subspace is not self._subspace:
            self._subspace = self._matrix = self._is_diagonal = (
                None  # Frees one matrix before the next is made.
            )
            self._subspace, self._matrix = subspace, functionals(self.measured, subspace)
            if self._wide:
                self._errors = error_rows([self.rows[k] for k in self._wide], subspace)
        return self._matrix

    def record(self, k: int, subspace: Subspace, x: np.ndarray, unit: float) -> None:
        """The operators' means at the time k, in the state ``unit`` · x."""
        self.linear[k], self.units[k] = unit * (self.matrix(subspace) @ x), unit
        if self._wide and (rows := abs(self._matrix[self._wide])).nnz:
            largest = rows.max(axis=1).toarray().ravel()
            shares = rows @ abs(x) / np.where(largest, largest, 1)
            self.sizes[k] = shares, unit * (self._errors @ abs(x))

    @property
    def wide_parts(self) -> list[Polynomial]:
        """Of each wide row, the terms whose rounding errors are bounded."""
        terms = (self.rows[k].terms.items() for k in self._wide)
        return [Polynomial(self.sites, (x for x in own if can_cancel(x[0][1]))) for own in terms]

    def prefers_basis(self, subspace: Subspace, outputs: int) -> bool:
        """Whether measuring a step's basis is cheaper than forming that many of its states."""
        return bool(_SPARSE_COST * self.matrix(subspace).nnz < outputs * subspace.dim)

    def reads_populations(self, subspace: Subspace) -> bool:
        """Whether the rows read only entries with a trace, which are alike in every frame."""
        if self._is_diagonal is None:
            self._is_diagonal = bool(
                np.isin(self.matrix(subspace).indices, subspace.trace[0]).all()
            )
        return self._is_diagonal

    def read_by_functions(self, sites: Sequence[Site]) -> list[Polynomial] | None:
        """Operators whose sectors are all that the functions read, if that is known."""
        functions = (f.func if isinstance(f, partial) else f for f in self.functions.values())
        if self.store_states or not all(any(f is g for g in _OF_PAIRS) for f in functions):
            return None
        letters = [
            Letter(site.key, Kind.LEFT, *pair)
            for site in ensembles(sites)
            for pair in itertools.permutations(range(site.M), 2)
        ]
        return [Polynomial.of(sites, [((x, x), 1) for x in letters])] if self.functions else []

    def record_state(self, k: int, state: State) -> None:
        for name, function in self.functions.items():
            self.called[name][k:] = [function(state)]
        self.states[k:] = [state] * bool(self.store_states)

    def require_states(self, nbytes: float, count: int) -> None:
        """Raise `TooLargeError` unless so many states of this size can be stored."""
        remedy = "Ask for fewer times, or leave out store_states."
        memory.require(nbytes * count, f"Storing {count} states", remedy)

    def faint_rows(self, subspace: Subspace, tol: float) -> dict[int, float]:
        """The means, such as ⟨a†²a²⟩, that rest on too small a probability for ``tol``, with it."""
        matrix, least, chances = self.matrix(subspace), FAINT * min(tol, _DEFAULT_TOL), {}
        # Where a function is huge, a far tail of the state can make most of its mean.
        for k, shares in zip(self._wide, self.sizes[1:, 0].T, strict=True):
            if (share := shares[shares > 0].min(initial=least)) < least:
                chances[k] = float(share)
        for k, column in enumerate(self.linear[:, : len(self.rows)].T):
            peak = (abs(column) / self.units).max()
            row = slice(*matrix.indptr[k : k + 2])
            entries = matrix.data[row]
            if peak < least * abs(entries).max(initial=0):
                counts = entries[np.isin(matrix.indices[row], subspace.trace[0]) & (entries != 0)]
                if len(counts) and (counts.real > 0).all() and peak < least * counts.real.min():
                    chances[k] = peak / counts.real.min()
        return chances

    def warn_of_cancellation(self) -> None:
        """In any function or observable of high degree, at the time where it is worst."""
        if not (self._high or self._wide):
            return
        sizes = abs(self.linear)
        for k, errors in zip(self._wide, self.sizes[:, 1].T, strict=True):
            worst = (errors / (sizes[:, k] + EPS * errors + TINY)).argmax()
            warn_of_lost_mean(errors[worst], sizes[worst, k])
        for k, column in zip(self._high, sizes[:, len(self.rows) :].T, strict=False):
            worst = (column / (sizes[:, k] + EPS * column + TINY)).argmax()
            warn_of_cancellation(self.rows[k], column[worst], sizes[worst, k])

    def warn_of_cutoffs(self) -> None:
        """That a function in an observable runs into."""
        for mode, k in self._probes:
            at_edge, total = abs(self.linear[:, k : k + 2]).T
            warn_of_weight(float((at_edge / np.maximum(total, self.units)).max()), mode)

    def measure(self, subspace: Subspace, vectors: np.ndarray) -> np.ndarray:
        """One row of values for each vector. Short ones share a call, which copies them."""
        matrix, count = self.matrix(subspace), max(1, _SHARED_CALL // subspace.dim)
        batches = (vectors[k : k + count].T for k in range(0, len(vectors), count))
        return np.hstack([matrix @ batch for batch in batches]).T

    def results(self, count: int, is_hermitian_state: bool) -> dict[Any, np.ndarray]:
        """The first ``count`` records of each observable."""
        found: dict[Any, np.ndarray] = {}
        columns, times = iter(self.linear[:count].T), self.times[:count]
        for name, operator in self.operators.items():
            values = np.zeros(count, complex)
            for channel in operator.channels:
                factors = [timed.evaluate(channel, t) for t in times] if channel else 1
                values += next(columns) * np.asarray(factors)
            snapshots = [operator.at(t) for t in times] if operator.depends_on_time else [operator]
            is_real = is_hermitian_state and all(map(is_hermitian, snapshots))
            found[name] = values.real.copy() if is_real else values
        for name, results in self.called.items():
            results = results[:count]
            alike = len({np.shape(r) for r in results}) < 2 and not any(
                isinstance(r, State) for r in results
            )
            found[name] = np.array(results) if alike else np.fromiter(results, object)
        return {name: found[name] for name in self.names}
