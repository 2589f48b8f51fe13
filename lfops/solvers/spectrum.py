"""The slowest eigenmodes of L, and its gap."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from lfops import checks
from lfops.errors import AccuracyWarning, ConvergenceError, warn
from lfops.info import Info
from lfops.kernels.threads import serial_blas
from lfops.linear.resolvent import Matrix, check_options
from lfops.operators.expression import Operator
from lfops.operators.supervector import Supervector
from lfops.solvers.floquet import Period
from lfops.solvers.model import Generator, Model
from lfops.spaces.frame import build_frame
from lfops.spaces.region import Region
from lfops.spectral.dense import dense_modes
from lfops.spectral.modes import Eigenmode, Query
from lfops.spectral.search import search
from lfops.spectral.sector import sector_modes
from lfops.spectral.sectors import phase_symmetries
from lfops.spectral.transforms import Exhausted
from lfops.states.pieces import Stored
from lfops.states.state import State, from_piece

Sectors = Sequence[int | Sequence[int]] | int | str | None


class Spectrum:
    """The result of `spectrum`. Each array has an entry for each eigenvalue.

    Attributes
    ----------
    eigenvalues
        By falling real part.
    errors
        Their estimated absolute errors.
    residuals, condition_numbers
        ‖Lx − λx‖ and ‖y‖, for right and left vectors with ‖x‖ = 1 and y†x = 1.
    charges, sectors
        The operators Q that generate L's phase symmetries, and for each mode X the tuple of q in
        [Q, X] = q X.
    modes
        The right eigenmodes, as `State` objects: of unit trace if they have one, else unit norm.
    left_modes
        Supervectors with ``expect(left_modes[i], modes[j])`` = δ_ij.
    info
        ``sectors_solved``, ``sectors_bounded`` (ruled out by a bound), and ``assumed``: None, or
        what was taken for granted about the rest.
    """

    def __init__(
        self, found: Sequence[Eigenmode], charges: list[Operator], forms: np.ndarray, info: Info
    ) -> None:
        self.eigenvalues = np.array([mode.value for mode in found], complex)
        self.errors = np.array([mode.error for mode in found])
        self.residuals, self.condition_numbers = np.array([mode.quality() for mode in found]).T
        self.charges, self.info = charges, info
        self.sectors = [tuple((forms @ mode.point).tolist()) for mode in found]
        self._vectors = [(mode.region, *_normalised(mode)) for mode in found]

    @cached_property
    def modes(self) -> list[State]:
        return [
            from_piece(Stored(region, x), Info(basis=region.frame.basis, dimension=region.dim))
            for region, x, _ in self._vectors
        ]

    @cached_property
    def left_modes(self) -> list[Supervector]:
        return [Supervector(region, y.conj()) for region, _, y in self._vectors]

    def __repr__(self) -> str:
        rows = zip(self.eigenvalues, self.errors, self.sectors, strict=True)
        lines = [f"  {value:.8g} ± {error:.0e}, sector {sector}" for value, error, sector in rows]
        return "\n".join([f"Spectrum with charges {self.charges}", *lines, f"  {self.info}"])


def _normalised(mode: Eigenmode) -> tuple[np.ndarray, np.ndarray]:
    x, y = mode.vectors()
    trace = mode.region.trace_of(x)
    largest = x[abs(x).argmax()]
    unit = trace if abs(trace) > 1e-6 and not mode.decays else largest / abs(largest)
    return x / unit, y * np.conj(unit)


def _chosen(sectors: Sectors, charges: list[Operator]) -> np.ndarray | str | None:
    if sectors is None or (isinstance(sectors, str) and sectors == "all"):
        return sectors
    names = [] if isinstance(sectors, str) else [np.ravel(name) for name in np.atleast_1d(sectors)]  # type: ignore[arg-type]
    if not charges and all(not name.any() for name in names) and names:
        return np.zeros((1, 0), int)
    if not names or any(len(name) != len(charges) or name.dtype.kind not in "iu" for name in names):
        raise ValueError(
            f"sectors must be 'all' or a list with one integer in each entry for each of L's "
            f"charges {charges}; got {sectors!r}"
        )
    return np.array(names)


def _solve(
    L: Generator, query: Query, user: str, basis: str, tol: float, sectors: Sectors,
    method: str, memory: float | None, period: float | None, breakpoints: Sequence[float],
) -> tuple[list[Eigenmode], list[Operator], np.ndarray, Info]:  # fmt: skip
    model, tol = Model(L, basis), checks.tolerance(tol)
    check_options(method, memory)
    model.require_sites()
    cycle = Period.of(model, period, breakpoints, user)
    whole = model.region or Region(build_frame(model.sites, model.basis))
    polynomials, forms = phase_symmetries(whole.frame, model.words)
    charges = [Operator(polynomial) for polynomial in polynomials]
    applications = 0

    def solve(region: Region, query: Query, is_tiny: bool) -> list[Eigenmode]:
        nonlocal applications
        region.require(8 * 60, "The Arnoldi iteration")
        if cycle is not None:
            return cycle.modes(region, query)
        matrix = Matrix(model.polynomial, region, method, memory)
        modes = (
            dense_modes(matrix, query)
            if is_tiny
            else sector_modes(matrix, query, model.keeps_trace, tol)
        )
        applications += matrix.applications
        return modes

    is_symmetric = model.space is None and model.keeps_hermiticity
    try:
        with serial_blas():
            chosen = _chosen(sectors, charges)
            modes, facts = search(
                whole, model.polynomial, forms, chosen, is_symmetric, query, solve
            )
    except Exhausted as failure:
        raise ConvergenceError(
            f"{user} did not converge: {failure}. Remove fast rotations by a change of frame, name "
            "the sectors, or lower N."
        ) from None
    sizes = [abs(mode.value.real if query.is_gap else mode.value) for mode in modes]
    worst = max(
        (mode.error / size for mode, size in zip(modes, sizes, strict=True) if size), default=0.0
    )
    if worst > tol:
        warn(
            f"an eigenvalue has a relative error of about {worst:.1e}, against tol = {tol:.1e}: L "
            "is too far from normal, or the rate too small beside the fastest one",
            AccuracyWarning,
        )
    applications += cycle.applications if cycle else 0
    error = max((float(mode.error) for mode in modes), default=0.0)
    return (
        modes,
        charges,
        forms,
        Info(basis=model.basis, applications=applications, error=error, **facts),
    )


def spectrum(
    L: Generator,
    k: int = 6,
    *,
    basis: str = "auto",
    tol: float = 1e-6,
    sectors: Sectors = None,
    method: str = "gmres",
    memory: float | None = None,
    period: float | None = None,
    breakpoints: Sequence[float] = (),
) -> Spectrum:
    """The k eigenvalues of L with the largest real parts, over all charge sectors.

    They are those of the permutation-symmetric space, with their multiplicities; a space of fewer
    than k dimensions gives all it has. Arnoldi's method runs on exp(τL), so that a slow mode is
    found however fast it oscillates.

    Parameters
    ----------
    tol
        The relative error of an eigenvalue above which `AccuracyWarning` is given.
    sectors
        The charges to search, such as ``[0, 1]``; see `Spectrum`. By default a sector is skipped
        only on a bound or, in a large problem, as ``info.assumed`` says. ``"all"`` assumes nothing.
    method, memory
        For the linear solves, as in `steady_state`.
    period, breakpoints
        For an L(t) of this period T: the Floquet exponents ln(μ)/T, with |Im| ≤ π/T.
    """
    query = Query(checks.integer(k, "k", least=1), -np.inf, is_gap=False)
    options = basis, tol, sectors, method, memory, period, breakpoints
    return Spectrum(*_solve(L, query, "spectrum", *options))


def gap(
    L: Generator,
    *,
    basis: str = "auto",
    tol: float = 1e-6,
    sectors: Sectors = None,
    method: str = "gmres",
    memory: float | None = None,
    period: float | None = None,
    breakpoints: Sequence[float] = (),
) -> float:
    """The slowest non-zero decay rate, −Re λ, over all charge sectors; 0 if nothing decays.

    Modes that break the permutation symmetry can be slower still, but no symmetric state excites
    them. The arguments are those of `spectrum`. The float has an ``info`` attribute.
    """
    options = basis, tol, sectors, method, memory, period, breakpoints
    modes, _, forms, info = _solve(L, Query(1, -np.inf, is_gap=True), "gap", *options)
    if not modes:
        return Gap(0.0, info)
    if modes[0].value.real > 0:
        warn("L has a growing mode, so its gap is negative")
    return Gap(-modes[0].value.real, Info(**info, sector=tuple((forms @ modes[0].point).tolist())))


class Gap(float):
    """A rate that remembers how it was found."""

    info: Info

    def __new__(cls, value: float, info: Any = None) -> "Gap":
        rate = super().__new__(cls, value)
        rate.info = info
        return rate
