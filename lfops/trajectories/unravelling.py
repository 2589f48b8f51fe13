"""A master equation taken apart into what happens between jumps, and what a jump does."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lfops.algebra.drives import Drive, Drives
from lfops.algebra.identities import is_hermitian
from lfops.algebra.polynomial import Polynomial
from lfops.algebra.sites import Oscillator
from lfops.basis.kets import KetSpace, ket_space
from lfops.blockwise.davies import Davies
from lfops.blockwise.kraus import kraus_operators
from lfops.integrators.timeline import Timeline
from lfops.lattice import integers
from lfops.lattice.moves import Factor, Move
from lfops.operators.expression import LocalJump, PairJump, collective, interaction
from lfops.operators.lindblad_form import DressedJumps, Lindbladian, RateFunction, listed
from lfops.problem.equation import MasterEquation
from lfops.problem.question import words_of
from lfops.trajectories.carrier import Carrier, carrier_of
from lfops.trajectories.detectors import Detector, assigned
from lfops.trajectories.tables import Moves, flattened, moves_of, tabulated

_UNDERSHOOT = 1e-9  # of a rate's peak; a margin for rounding where the rate touches zero
_REFUSAL = "monte_carlo needs a master equation of Lindblad form, but "
_ONE = Polynomial.constant(1)
_VACANT = Polynomial(())  # the activity of a bath, which is known only sector by sector


class Layout(NamedTuple):
    """What the compiled loops know. An operator is Σ f_channel(t) · part, over consecutive parts.

    The operators come in this order: the drift G = −iH − ½ Σ rate · A†A; each jump's activity
    A†A; the signals that beat with a local oscillator; the observables, with their gauges; the
    projectors on the cutoffs; and the Kraus operators.
    """

    first: np.ndarray
    channel: np.ndarray
    """Of each part."""
    offsets: np.ndarray
    """The first activity, signal, observable, projector and Kraus operator."""
    kraus: np.ndarray
    """The first Kraus operator of each jump."""
    rates: np.ndarray
    """[jump, channel], without the share that goes to a local oscillator."""
    seen: np.ndarray
    """The chance that a jump is recorded."""
    oscillators: np.ndarray
    edges: np.ndarray
    series: np.ndarray
    """The channels' Chebyshev series, [panel, term, channel]. The panels may repeat."""
    bounds: int
    """How many of the last gauges bound a rounding error, and are read in the moduli of the ket."""


class Watched(NamedTuple):
    """What is measured in the ket."""

    rows: Sequence[Polynomial]
    rises: Mapping[Oscillator, int]
    gauges: Sequence[Polynomial] = ()
    """Operators whose means tell whether those of the rows can be trusted."""
    wide: Sequence[Polynomial] = ()
    """Functions of operators whose rounding errors are bounded, as further gauges."""


def lindblad_form(polynomial: Polynomial) -> Lindbladian:
    if not isinstance(polynomial, Lindbladian):
        raise ValueError(
            _REFUSAL + "the jumps of this one are not known: build it from liouvillian, "
            "dissipator and bath, with real factors, and not from left, right or products"
        )
    return polynomial


def _root(rate: Polynomial, t: float) -> float:
    return math.sqrt(max(RateFunction(rate)(t), 0))


def _rate_of(rate: float | RateFunction) -> Polynomial:
    return rate.polynomial if isinstance(rate, RateFunction) else Polynomial.constant(rate)


def _signals(A: Polynomial, rate: Polynomial, detector: Detector) -> list[Polynomial]:
    """Heterodyne detection is that of two quadratures, each with half the light."""
    phases = [1, -1j][: 1 + (detector.kind == "heterodyne")]
    if rate.depends_on_time:
        A = A @ Polynomial.drive(Drive(partial(_root, rate), is_rate=True))
    else:
        A = A.scaled(_root(rate, 0))
    turn = np.exp(-1j * detector.phase)
    return [A.scaled(turn * u * (detector.efficiency / len(phases)) ** 0.5) for u in phases]


def _settings(detector: Detector) -> tuple[float, complex, float]:
    """The numbers on which a detector's record depends."""
    if detector.kind == "counting":
        return detector.efficiency, 0, 0
    return detector.efficiency, np.exp(1j * detector.phase), detector.oscillator


def _split(jump: Any) -> tuple[Polynomial, Polynomial]:
    """A collective jump without, and as, a factor in time that all of its terms share."""
    A = jump._polynomial
    if len(drives := {drives for drives, _ in A.terms}) == 1:
        return A.channel(f := drives.pop()), Polynomial((), [((f, ()), 1)])
    return A, _ONE


def activity_of(jump: Any) -> Polynomial:
    """A†A, summed over the emitters or pairs if the jump is local."""
    if not isinstance(jump, LocalJump):
        return (A := _split(jump)[0]).adjoint() @ A
    site, square = jump._site, jump._matrix.conj().T @ jump._matrix
    if isinstance(jump, PairJump):
        return interaction(site, square.reshape((site.M,) * 4) / 2)
    return collective(site, square)


def _taken_apart(jump: Any, space: KetSpace) -> tuple[Polynomial, Polynomial, list[Any]]:
    """A factor of the rate, the activity, and the Kraus operators."""
    if isinstance(jump, DressedJumps):
        return _ONE, _VACANT, []
    if not isinstance(jump, LocalJump):
        A, factor = _split(jump)
        return factor @ factor.adjoint(), activity_of(jump), [A]
    site, matrix = jump._site, jump._matrix
    if isinstance(jump, PairJump):
        matrix = matrix.reshape((site.M,) * 4) / 2**0.5
    found = [flattened(K, space.joint.size) for K in kraus_operators(space.joint, site, matrix)]
    return jump._scale @ jump._scale.adjoint(), activity_of(jump), found


def _at_cutoff(space: KetSpace, mode: Oscillator, rise: int) -> Moves:
    size, column = space.joint.size, space.joint.part(mode)[1][0]
    form = tuple(int(k == column) for k in range(size))
    return [(Move(1, (0,) * size, (Factor(form, 1 + rise - mode.cutoff, 0),)), 1)]


class Unravelling:
    """It holds no function of time, so that it can go to another process.

    The table holds the adjoints of the operators that act within a sector, since their columns are
    the rows that a product wants. After the Kraus operators it has the remaining ``closing`` parts,
    under which a sector is closed. A part that is no polynomial is in ``blocked`` instead.
    Each of the ``vacancies`` is a bath, an empty part, and how much of its activity belongs there.
    The ``bounded`` parts stand for the rounding errors of their entries.

    With a ``carrier``, the model ``rotating`` is the same without that part of H.
    """

    def __init__(
        self, equation: MasterEquation, space: KetSpace, watched: Watched, span: float,
        detectors: Any = None, hamiltonian: Polynomial | None = None,
    ) -> None:  # fmt: skip
        form = lindblad_form(equation.polynomial)
        self.joint, jumps = space.joint, listed(form.jumps)
        self.names = [repr(jump) for jump, _ in jumps]
        chosen = assigned(detectors, [jump for jump, _ in jumps])
        self.kinds = [detector.kind for detector in chosen]
        self.settings = np.array([_settings(detector) for detector in chosen], complex)
        H = form.hamiltonian if hamiltonian is None else hamiltonian
        drift, rates, activities, kraus, signals = H.scaled(-1j), [], [], [], []
        self.baths: dict[int, Davies] = {}
        for k, ((jump, given), detector) in enumerate(zip(jumps, chosen, strict=True)):
            factor, activity, operators = _taken_apart(jump, space)
            rates.append(rate := _rate_of(given) @ factor)
            drift -= (rate @ activity).scaled(0.5)
            activities.append(activity)
            kraus.append(operators)
            if isinstance(jump, DressedJumps):
                self.baths[k] = jump._dissipator.recipes[0]  # type: ignore[assignment]
            if detector.kind != "counting":
                found = _signals(jump._polynomial, _rate_of(given), detector)  # type: ignore[union-attr]
                signals += [(C, detector.oscillator) for C in found]
        beating = [C for C, _ in signals]
        cutoffs = [_at_cutoff(space, *item) for item in watched.rises.items()]
        read = [*watched.rows, *watched.gauges, *watched.wide]
        groups: list[Any] = [[drift], activities, beating, read, cutoffs]
        timed = [drift, *activities, *beating, *rates, *itertools.chain(*kraus)]
        equation.include(f for x in timed if isinstance(x, Polynomial) for f in x.channels)
        channels = equation.channels
        vacant = [
            (k, channels.index(f), c) for k in self.baths for (f, _), c in rates[k].terms.items()
        ]
        first, channel = self._tabulate(space, channels, groups, kraus, [drift, *beating], vacant)
        self._rates = np.array(
            [[rate.terms.get((f, ()), 0) for f in channels] for rate in rates], complex
        ).reshape(len(rates), len(channels))
        is_counted = np.array([kind == "counting" for kind in self.kinds], bool)
        efficiency = np.array([detector.efficiency for detector in chosen], float)
        offsets = np.cumsum([len(group) for group in groups])
        self.layout = Layout(
            first,
            channel,
            offsets,
            offsets[-1] + np.cumsum([0, *map(len, kraus)]),
            self._rates * np.where(is_counted, 1, 1 - efficiency)[:, None],
            efficiency * is_counted,
            np.array([strength for _, strength in signals], float),
            np.array([-np.inf, np.inf]),
            np.ones((1, 1, 1), complex),
            len(watched.wide),
        )
        self._observed = self.parts(offsets[2], offsets[2] + len(watched.rows))
        self.bounded = set(self.parts(offsets[3] - len(watched.wide), offsets[3]).tolist())
        self.carrier: Carrier | None = None
        if hamiltonian is None:
            self.carrier = carrier_of(form, space, words_of(beating), words_of(read), span)
        self.rotating: Unravelling | None = None
        if self.carrier is not None:
            rest = self.carrier.rest
            self.rotating = Unravelling(equation, space, watched, span, detectors, rest)

    @property
    def space(self) -> KetSpace:
        return ket_space(self.joint)

    def _tabulate(
        self, space: KetSpace, channels: Sequence[Drives], groups: list[Any], kraus: list[Any],
        moving: list[Polynomial], vacant: list[tuple[int, int, complex]],
    ) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
        parts: list[Moves] = [[] for _ in vacant]
        first, channel = [0], [f for _, f, _ in vacant]
        self.blocked: dict[int, Polynomial] = {}

        def add(operator: Polynomial | Moves, is_adjoint: bool) -> None:
            pieces: list[tuple[int, Any]] = [(0, operator)]
            if operator is _VACANT:
                pieces = [(0, [])]
            elif isinstance(operator, Polynomial):
                pieces = [(channels.index(f), operator.channel(f)) for f in operator.channels]
            for k, piece in pieces:
                if isinstance(piece, Polynomial):
                    if not piece.terms:
                        continue
                    piece = piece.adjoint() if is_adjoint else piece
                    if piece.recipes:
                        self.blocked[len(parts)] = piece
                    piece = [] if piece.recipes else moves_of(piece, space)
                parts.append(piece)
                channel.append(k)
            first.append(len(parts))

        for operator in itertools.chain(*groups):
            add(operator, True)
        for operator in itertools.chain(*kraus):
            add(operator, False)
        back = len(parts)
        for operator in moving:
            add(operator, False)
        signals = 1 + len(groups[1])
        own = range(first[1]), range(first[signals], first[signals + len(groups[2])])
        self.closing = np.array([*itertools.chain(*own), *range(back, len(parts))], np.int64)
        self.vacancies = [(k, part, -c.conjugate() / 2) for part, (k, _, c) in enumerate(vacant)]
        self.vacancies += [(k, first[1 + k], 1) for k in self.baths]
        self.words = [word for operator in moving for word in operator.words]
        self.table = tabulated(parts, space)
        return np.array(first, np.int64), np.array(channel, np.int64)

    def follow(self, equation: MasterEquation, timeline: Timeline | None, start: float) -> None:
        """Take in the coefficients, and refuse an equation that is not of Lindblad form."""
        times, samples = np.array([start]), equation.drives([start])
        if timeline is None:
            self.layout = self.layout._replace(series=np.ascontiguousarray(samples[None]))
        else:
            times, samples, tiling = timeline.times, timeline.samples, timeline.tiling
            last = tiling.index(timeline.stop, backwards=True)
            edges = np.array([tiling.boundary(k) for k in range(last + 2)])
            edges[-1] = max(edges[-1], timeline.stop)
            series = np.ascontiguousarray(timeline.recording.series)
            self.layout = self.layout._replace(edges=edges, series=series)
        if self.rotating is not None:
            edges, series = self.layout.edges, self.layout.series
            self.rotating.layout = self.rotating.layout._replace(edges=edges, series=series)
        H = lindblad_form(equation.polynomial).hamiltonian
        if not equation.keeps_trace or (not H.depends_on_time and not is_hermitian(H)):
            raise ValueError(_REFUSAL + "its Hamiltonian is not Hermitian")
        if not equation.keeps_hermiticity:
            raise ValueError(_REFUSAL + "its Hamiltonian is not Hermitian, or a rate is not real")
        for name, rate in zip(self.names, self._rates @ samples.T, strict=True):
            if rate.real.min() < -_UNDERSHOOT * abs(rate).max():
                when = f" at t = {times[rate.real.argmin()]:g}" * (timeline is not None)
                raise ValueError(
                    _REFUSAL + f"the rate of {name} is negative{when}, and so is no probability"
                )

    def parts(self, operator: int, end: int | None = None) -> np.ndarray:
        """Those of one operator, or of all up to ``end``."""
        return np.arange(*self.layout.first[[operator, operator + 1 if end is None else end]])

    def shifts(self, parts: np.ndarray) -> np.ndarray:
        """Of all the parts' bundles."""
        edges, size = self.table.bundles, self.table.forms.shape[1]
        chosen = [k for part in parts for k in range(edges[part], edges[part + 1])]
        return self.table.shifts[chosen, :size]

    @property
    def _jumps(self) -> list[np.ndarray]:
        return [self.shifts(self.parts(k)) for k in range(*self.layout.kraus[[0, -1]])]

    @property
    def is_classical(self) -> bool:
        """Whether a ket that is one basis state stays one, and only hops."""
        layout = self.layout
        is_plain = not (self.blocked or self.baths or len(layout.oscillators))
        is_steady = not layout.channel[layout.first[1] : layout.first[layout.kraus[-1]]].any()
        is_diagonal = not self.shifts(self.closing).any()
        return is_plain and is_steady and is_diagonal and all(len(x) < 2 for x in self._jumps)

    @property
    def unseen_charges(self) -> np.ndarray:
        """Forms that can be measured at the start without changing any mean or any record."""
        if self.blocked or self.baths:
            return np.zeros((0, self.space.size), np.int64)
        read = np.concatenate([self.closing, self._observed])
        spreads = [shifts - shifts[:1] for shifts in self._jumps]
        return integers.annihilator(np.vstack([self.shifts(read), *spreads]))
