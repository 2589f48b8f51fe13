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
from lfops.krylov.base import EPS, TINY
from lfops.operators.expression import Expression, LocalJump, Operator, operator_polynomial
from lfops.operators.functions import edge_probes
from lfops.runtime import memory
from lfops.states.state import State, expectation, means, scale_of

Observable = Operator | complex | np.ndarray | Callable[[Any], Any]
Observables = Mapping[Any, Observable] | Sequence[Observable] | Observable | None

_SHARED_CALL = 2**14  # entries; up to here, copying vectors together costs less than a call each
_TABLE_BYTES = 48  # for each mean: the complex record, the result, and a temporary
_SPARSE_COST = 8  # entries of a linear combination, for the time of one of a sparse matrix
FAINT = 1e4  # times the tolerance; a smaller result would have fewer than four digits
_DEFAULT_TOL = 1e-10  # who asks for less accuracy than this wants no second run for it
_OF_PAIRS: list[Callable[..., Any]] = []
_Function = TypeVar("_Function", bound=Callable[..., Any])


def of_pairs(function: _Function) -> _Function:
    """Marks a function of the state that depends only on the reduced state of two emitters."""
    _OF_PAIRS.append(function)
    return function


def checked_mean(operator: Polynomial, state: State) -> complex:
    """Tr(Oρ), with a warning if its terms cancel, or if a function in O runs into a cutoff."""
    for mode, probes in edge_probes(operator).items():
        sums = [{word: c for (_, word), c in probe.terms.items()} for probe in probes]
        at_edge, total = abs(means(sums, state))
        warn_of_weight(at_edge / max(total, scale_of(state), TINY), mode)
    return expectation(operator, state)


class Recorder:
    """Operators become rows of one sparse matrix; functions are called with the state."""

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

    def faintest(self, subspace: Subspace, tol: float) -> float | None:
        """The probability behind a mean, such as ⟨a†²a²⟩, that stayed too small for ``tol``."""
        matrix, least, shares = (
            self.matrix(subspace),
            FAINT * min(tol, _DEFAULT_TOL),
            self.sizes[1:, 0],
        )
        # Where a function is huge, a far tail of the state can make most of its mean.
        chances = shares[(shares > 0) & (shares < least)].tolist()
        for k, column in enumerate(self.linear[:, : len(self.rows)].T):
            peak = (abs(column) / self.units).max()
            row = slice(*matrix.indptr[k : k + 2])
            entries = matrix.data[row]
            if peak < least * abs(entries).max(initial=0):
                counts = entries[np.isin(matrix.indices[row], subspace.trace[0]) & (entries != 0)]
                if len(counts) and (counts.real > 0).all() and peak < least * counts.real.min():
                    chances.append(peak / counts.real.min())
        return min(chances, default=None)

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
