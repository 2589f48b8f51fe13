"""A solver's first argument, converted and checked."""

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import qr

from lfops.algebra import drives as timed
from lfops.algebra.identities import is_hermitian, keeps_hermiticity, keeps_trace
from lfops.algebra.polynomial import Polynomial, Word, word_size
from lfops.algebra.sites import Site
from lfops.basis.reduction import resolve_basis
from lfops.basis.subspace import Subspace
from lfops.errors import ROUNDING_LIMIT, AccuracyWarning, warn
from lfops.integrators.hints import constants_of
from lfops.integrators.timeline import Timeline
from lfops.operators.expression import ONLY_A_JUMP, LocalJump, Operator
from lfops.operators.lindblad_form import Lindbladian, is_lindblad
from lfops.operators.linear import ModulatedRestricted, Restricted
from lfops.operators.space import Space, subspace_of
from lfops.operators.superoperator import Superoperator
from lfops.runtime import checks
from lfops.states.matching import onto
from lfops.states.state import State
from lfops.states.validity import require_density_matrix

Generator = Superoperator | Restricted
"""What the solvers take as L."""

_ROUGH = 1e-3  # the tolerance of a method that has none, such as sampling


class MasterEquation:
    """The generator's polynomial, the basis, and the space if the user has fixed one."""

    _moments: Sequence[float] = ()
    """The times of the snapshots, if L depends on time."""
    _peak = 0.0, 0.0
    """The time of an unresolved peak, and a bound on what such peaks do to any state."""

    def __init__(self, L: Any, basis: str) -> None:
        self.basis = resolve_basis(basis)
        self.space: Space | None = None
        if isinstance(L, Superoperator):
            self.polynomial: Polynomial = L._conserving
        elif isinstance(L, Restricted | ModulatedRestricted) and not getattr(L, "_flipped", False):
            self.polynomial, self.space = L._polynomial, L.space
            if basis not in ("auto", L.space.basis):
                raise ValueError(f"L is restricted to the {L.space.basis} basis, not to {basis!r}")
            self.basis = L.space.basis
        elif isinstance(L, LocalJump):
            raise TypeError(f"L must be a superoperator: {ONLY_A_JUMP}")
        else:
            hint = "; for a Hamiltonian use lfops.liouvillian(H)" * isinstance(L, Operator)
            raise TypeError(
                "L must be a superoperator, such as lfops.liouvillian(H, jumps), got "
                f"{type(L).__name__}{hint}"
            )
        self.sites = self.polynomial.sites if self.space is None else self.space.subsystems
        self.channels: tuple[timed.Drives, ...] = ()
        self.include(self.polynomial.channels)
        self._snapshots = [self.polynomial]

    def scaled(self, factor: float) -> "MasterEquation":
        """The same constant equation in another unit of time."""
        twin = copy.copy(self)
        twin.polynomial = self.polynomial.scaled(factor)
        twin._snapshots = [twin.polynomial]
        return twin

    def plus(self, terms: Polynomial) -> "MasterEquation":
        """The equation with more terms, whose functions of time this one has surveyed already."""
        twin = MasterEquation(Superoperator(self.polynomial + terms), self.basis)
        twin.channels, twin._peak = (), self._peak
        twin.include(self.channels)
        twin._snapshots = [twin.polynomial.at(t) for t in self._moments] or [twin.polynomial]
        return twin

    def include(self, channels: Iterable[timed.Drives]) -> None:
        """More functions of time, to be surveyed with those of L."""
        self.channels = tuple(dict.fromkeys([*self.channels, *channels]))
        self._drives = list(dict.fromkeys(drive for channel in self.channels for drive in channel))
        self.depends_on_time = len(self.channels) > 1

    @cached_property
    def words(self) -> list[Word]:
        return self.polynomial.words

    @property
    def subspace(self) -> Subspace | None:
        return None if self.space is None else subspace_of(self.space)

    @cached_property
    def keeps_trace(self) -> bool:
        return all(isinstance(L, Lindbladian) or keeps_trace(L) for L in self._snapshots)

    @cached_property
    def keeps_hermiticity(self) -> bool:
        return all(
            (isinstance(L, Lindbladian) and not L.depends_on_time and is_hermitian(L.hamiltonian))
            or keeps_hermiticity(L)
            for L in self._snapshots
        )

    @cached_property
    def is_lindblad(self) -> bool:
        """Whether L is known to have that form with no negative rate, so that no mode can grow."""
        return is_lindblad(self.polynomial)

    def require_constant(self, user: str, remedy: str = "") -> None:
        if self.depends_on_time:
            raise ValueError(f"{user} needs an L that does not depend on time: use L.at(t){remedy}")

    def require_sites(self) -> None:
        if not self.sites:
            raise ValueError("L mentions no subsystem, so there is nothing to solve for")

    def accept(self, rho0: Any, name: str = "rho0", also: Sequence[Site] = ()) -> State:
        """The state, checked to be a density matrix on what L and any observables act on."""
        require_density_matrix(rho0, name)
        return onto(rho0, [*self.sites, *also], "L or an observable" if also else "L")

    def drives(self, times: Sequence[float] | np.ndarray) -> np.ndarray:
        """The value of each channel at each time."""
        values = np.ones((len(times), len(self.channels)), complex, order="F")
        known = {drive: drive.sample(times) for drive in self._drives}
        for k, channel in enumerate(self.channels):
            for drive in channel:
                values[:, k] *= known[drive]
        return values

    @cached_property
    def hints(self) -> np.ndarray:
        """Numbers that may be times at which the coefficients do something."""
        functions = (drive.function for drive in self._drives)
        return constants_of(f for f in functions if not hasattr(f, "breakpoints"))

    def _take_snapshots(self, times: Sequence[float]) -> None:
        self._moments, self._snapshots = times, [self.polynomial.at(t) for t in times]

    def survey(
        self,
        times: Any,
        breakpoints: Any,
        max_step: float | None = None,
        tol: float | None = _ROUGH,
    ) -> Timeline | None:
        """The timeline of a time-dependent L over some increasing times.

        Its physical checks then use snapshots from it. Without a ``tol``, `warn_of_peak` is left
        to the report.
        """
        given = np.atleast_1d([] if breakpoints is None else breakpoints)
        edges = [checks.real(t, "a breakpoint") for t in given]
        if max_step is not None:
            checks.positive(max_step, "max_step")
        if not self.depends_on_time:
            return None
        if times[0] == times[-1]:
            self._take_snapshots([times[0]])
            return None
        for drive in self._drives:
            edges += list(getattr(drive.function, "breakpoints", ()))
        timeline = Timeline(self.drives, np.asarray(times, float), edges, self.hints, max_step)
        parts = np.hstack([timeline.samples.real, timeline.samples.imag])
        extremes = timeline.times[np.unique([0, *parts.argmin(axis=0), *parts.argmax(axis=0)])]
        timed.warn_if_negative(self._drives, extremes)
        # The checks are linear in the parts, so times whose samples span all others will do.
        units = parts[:, parts.any(axis=0)] / abs(parts).max(axis=0)[parts.any(axis=0)]
        spanning = qr(units.T, mode="r", pivoting=True)[1][: units.shape[1]] if units.size else [0]
        self._take_snapshots(timeline.times[spanning].tolist())
        error = timeline.unresolved.any() and sum(
            abs(value) * word_size(word, self.polynomial.sites) * area
            for (drives, word), value in self.polynomial.terms.items()
            if (area := timeline.unresolved[self.channels.index(drives)])
        )
        self._peak = timeline.unresolved_at, float(error)
        if tol is not None:
            self.warn_of_peak(tol)
        return timeline

    def has_peak(self, tol: float) -> bool:
        """Whether the unresolved peaks of the coefficients could matter for some state."""
        return self._peak[1] > max(tol, ROUNDING_LIMIT)

    def warn_of_peak(self, tol: float, measured: float | None = None) -> None:
        """Warn of unresolved peaks: by their ``measured`` effect, or else by the most possible."""
        t, error = self._peak[0], self._peak[1] if measured is None else measured
        if error > max(tol, ROUNDING_LIMIT):
            warn(
                f"a coefficient has a peak at t = {t:.12g} that is narrower than floating point "
                f"resolves there, which can change the state by {error:.1e}. Give it a finite "
                f"width{', or move the origin of time to it' * bool(t)}.",
                AccuracyWarning,
            )

    def warn_if_unphysical(self) -> None:
        if not self.keeps_hermiticity:
            warn("L does not keep the state Hermitian; is the Hamiltonian non-Hermitian?")
        elif not self.keeps_trace:
            warn("L does not preserve the trace, so the state will not stay normalised")
