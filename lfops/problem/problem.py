"""One problem for a solver: the equation, the state that it starts from, and where that can go."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lfops.algebra.outline import block_words
from lfops.algebra.polynomial import Polynomial, Word
from lfops.algebra.sites import Oscillator, Site, union
from lfops.assembly.functionals import traceable
from lfops.basis.cutoff import limiting_modes
from lfops.basis.joint import build_joint_basis
from lfops.basis.reduction import (
    image_support,
    invariant_subspace,
    neutral_subspace,
    visible_part,
)
from lfops.basis.subspace import Subspace
from lfops.blockwise.bath_watch import watching_baths
from lfops.errors import TooLargeError
from lfops.integrators.periodicity import require_period
from lfops.integrators.timeline import Timeline
from lfops.lattice.support import Support
from lfops.problem.equation import MasterEquation
from lfops.problem.question import Question, in_units, unit_of, words_of
from lfops.problem.rotation import without_rotation
from lfops.problem.sectors import phase_symmetries
from lfops.problem.watch import Watch
from lfops.runtime import checks
from lfops.states.named import GaussianField
from lfops.states.state import State, joint_basis_for, summands_of, support_of, vector_of
from lfops.states.validity import above_noise

PASS_PERIOD = ", or pass period= if it is periodic"


class NoState(Enum):
    """What a solver that was given no state works on."""

    ALL_SECTORS = 0
    NEUTRAL_SECTOR = 1


class Symmetries(NamedTuple):
    """L's conserved charges Q, and L in the frame that rotates with them."""

    charges: list[Polynomial]
    forms: np.ndarray
    """The value of [Q, ·] on a basis element, as a row for each charge."""
    polynomial: Polynomial
    frequencies: np.ndarray
    mixes: np.ndarray
    """What each charge counts, as in `phase_symmetries`."""


class Units(NamedTuple):
    """What the user's operators were divided by. A solver multiplies its result by them."""

    observables: Sequence[float] = ()
    kicks: Sequence[float] = ()
    rate: float = 1.0
    """That of L and of the clicks."""


_NO_QUESTION, _NO_UNITS = Question(), Units()


@dataclass(frozen=True, eq=False)
class Problem:
    """All of it is checked. The subspace is found on first use, and enumerated only later."""

    equation: MasterEquation
    rho0: State | NoState
    tol: float
    sites: tuple[Site, ...]
    """Those of L and of the question."""
    timeline: Timeline | None = None
    max_step: float | None = None
    period: float | None = None
    question: Question = _NO_QUESTION
    """Its observables and kicks are of order one."""
    units: Units = _NO_UNITS

    def __reduce__(self) -> tuple[object, ...]:
        return Problem, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @cached_property
    def words(self) -> list[Word]:
        """All that can act on the state again and again."""
        return list(dict.fromkeys([*self.equation.words, *words_of(self.question.clicks)]))

    @property
    def _given(self) -> Subspace | None:
        """The user's space. It is closed under L alone, so it serves only if nothing else acts."""
        return None if self.question.kicks or self.question.clicks else self.equation.subspace

    @cached_property
    def _origin(self) -> tuple[Subspace, Support | None]:
        basis, given = self.equation.basis, self._given
        if isinstance(self.rho0, State):
            acting = self.words + words_of(self.question.kicks)
            joint = given.joint if given else joint_basis_for([self.rho0], acting, basis)
            support = support_of(self.rho0, joint)
            return given or invariant_subspace(joint, self.words, support), support
        if given:
            return given, None
        if self.rho0 is NoState.NEUTRAL_SECTOR:
            return neutral_subspace(self.sites, self.words, basis), None
        return Subspace(build_joint_basis(self.sites, basis)), None

    @property
    def subspace(self) -> Subspace:
        """The user's own, or else the smallest one found that L and the clicks never leave."""
        return self._given or self._origin[0]

    @property
    def initial_subspace(self) -> Subspace:
        """The smallest one found that holds the state itself."""
        support = self._origin[1]
        assert support is not None
        return invariant_subspace(self.subspace.joint, [], support)

    def start(self, subspace: Subspace) -> np.ndarray:
        """The state as a new vector; in the user's space, checked to lie within it."""
        assert isinstance(self.rho0, State)
        if self.equation.space is None or subspace is not self._given:
            return vector_of(self.rho0, subspace)
        vector = self.equation.space.vector(self.rho0)
        return vector if vector.imag.any() else vector.real.copy()

    def read_by(self, operators: Sequence[Polynomial], trace: bool = True) -> Subspace:
        """The sectors on which the means of these operators, and perhaps the trace, depend."""
        words = [word for op in operators for word in traceable(op, self.subspace.joint).words]
        return visible_part(self.subspace, self.words, words, trace)

    @cached_property
    def symmetries(self) -> Symmetries:
        charges, forms, mixes = phase_symmetries(self.subspace.joint, self.words)
        # Floquet exponents are defined only up to 2πi/T, so they are left in the user's frame.
        turning = charges if self.period is None else []
        return Symmetries(
            charges, forms, *without_rotation(self.equation.polynomial, turning), mixes
        )

    def watch(self) -> Watch:
        """A new watch for the baths, and every mode whose cutoff L or the question can run into."""
        joint, (observables, kicks, _, events) = self.subspace.joint, self.question
        words, read = self.words + words_of([*kicks, *events]), words_of(observables)
        modes = limiting_modes(joint, words, None, read)
        # An event may need another basis, in which it reaches further.
        if modes and not events:
            support = self._origin[1] or (self.subspace.support if self._given else None)
            modes = limiting_modes(joint, words, support, read)
        return Watch(modes, self.tol)

    def watching_baths(self, is_possible: bool = True) -> AbstractContextManager[None]:
        """Within it, the baths of L are judged by the states that the watches are shown."""
        return watching_baths(self.equation.polynomial, self.units.rate, is_possible)

    @property
    def cut_modes(self) -> list[Oscillator]:
        """The modes that start in a coherent or thermal state, which goes on past any cutoff."""
        summands = summands_of(self.rho0) if isinstance(self.rho0, State) else ()
        fields = (x for _, pieces in summands for x in pieces if isinstance(x, GaussianField))
        return [site for x in fields for site in x.sites if isinstance(site, Oscillator)]

    def after_kicks(self, source: Subspace) -> tuple[Subspace, Watch]:
        """Where the kicks and then L lead from a subspace, as far as the observables see it.

        The watch is for the vectors there.
        """
        assert isinstance(self.rho0, State)
        joint, words, (observables, kicks, *_) = source.joint, self.words, self.question
        kicked, read = image_support(joint, words_of(kicks), source.support), words_of(observables)
        seen = words_of(traceable(operator, joint) for operator in observables)
        target = visible_part(invariant_subspace(joint, words, kicked), words, seen, trace=False)
        modes = limiting_modes(joint, words, kicked, read)
        if modes and (filled := above_noise(self.rho0)) is not self.rho0:
            # A solver's noise fills every Fock state, even where it has found the vacuum.
            reached = invariant_subspace(joint, words, support_of(filled, joint))
            kicked = image_support(joint, words_of(kicks), reached.support)
            modes = limiting_modes(joint, words, kicked, read)
        # A function in a kick can reach a cutoff in one step.
        return target, Watch(
            limiting_modes(joint, block_words(words_of(kicks)), None) | modes, self.tol
        )

    def starting_from(self, state: State) -> "Problem":
        """The same from an unchecked state, which need not lie in the user's space."""
        equation = copy.copy(self.equation)
        equation.space = None
        return replace(self, equation=equation, rho0=state)

    def detached(self) -> "Problem":
        """For work that is done later: it never calls the user's functions again."""
        return replace(self, timeline=self.timeline and self.timeline.recorded())


def prepare(
    L: Any,
    rho0: Any,
    basis: str,
    tol: float,
    question: Question = _NO_QUESTION,
    times: Any = None,
    breakpoints: Any = (),
    max_step: float | None = None,
    name: str = "rho0",
) -> Problem:
    """The first step of every solver: check the arguments, and scale the question to order one.

    With ``times``, the coefficients are surveyed over them. ``name`` is what the user's call
    calls the state.
    """
    equation, tol, also = MasterEquation(L, basis), checks.tolerance(tol), question.sites
    sites = union(equation.sites, also)
    if not isinstance(rho0, NoState):
        rho0 = equation.accept(rho0, name, also)
    elif equation.space is not None and sites != equation.sites:
        raise ValueError(f"L is restricted to {equation.sites}, but op acts on {also}")
    elif not also:
        equation.require_sites()
    timeline = None
    if times is not None:
        equation.include(channel for click in question.clicks for channel in click.channels)
        timeline = equation.survey(times, breakpoints, max_step, None)
    (observables, read_units), (kicks, kick_units) = map(in_units, question[:2])
    question = question._replace(observables=observables, kicks=kicks)
    units = Units(read_units, kick_units)
    return Problem(equation, rho0, tol, sites, timeline, max_step, None, question, units)


def stationary(
    problem: Problem, user: str, period: float | None = None, breakpoints: Any = (), hint: str = ""
) -> Problem:
    """The same for a question about long times, which needs a constant or a periodic L.

    A constant L has no clock of its own, so it is scaled to rates of order one too. ``hint`` is
    what else the ``user`` offers for an L that depends on time.
    """
    equation = problem.equation
    if period is not None:
        period = checks.positive(period, "period")
        if timeline := equation.survey([0, period], breakpoints, tol=None):
            require_period(timeline, equation.drives, equation.hints)
        return replace(problem, timeline=timeline, period=period)
    equation.require_constant(user, hint)
    # The real parts hold the rates. The imaginary ones can hold an optical frequency.
    values = equation.polynomial.terms.values()
    rate = unit_of([abs(value.real) for value in values if value.real] or map(abs, values))
    if rate == 1:
        return problem
    clicks = [click.scaled(1 / rate) for click in problem.question.clicks]
    return replace(
        problem,
        equation=equation.scaled(1 / rate),
        question=problem.question._replace(clicks=clicks),
        units=problem.units._replace(rate=rate),
    )


@contextmanager
def suggesting_a_state(rho0: object) -> Iterator[None]:
    """For a solver whose ``rho0`` is optional: name it as a remedy if the problem is too large."""
    try:
        yield
    except TooLargeError as error:
        if rho0 is None:
            error.args = (f"{error} Or pass rho0, so that unreached levels and sectors drop out.",)
        raise
