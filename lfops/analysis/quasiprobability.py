"""The Wigner and Husimi functions of a mode and of a spin."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh_tridiagonal
from scipy.special import gammaln, xlogy

from lfops.algebra.sites import Emitters, Oscillator, Site
from lfops.analysis.dicke import Levels, dicke_entries
from lfops.analysis.distributions import photon_distribution
from lfops.analysis.subsystems import partial_trace, the_one
from lfops.lattice.rows import groups
from lfops.runtime import checks, memory
from lfops.runtime.checks import ROUNDING
from lfops.runtime.info import Curve, Info
from lfops.states.state import State, in_basis, require_state

_FEWEST_ANGLES = 61  # steps of 3°; more are added as √N, since a coherent state is 1/√N wide
_POINTS = 151  # along each axis of a mode's plane; odd, so that α = 0 is one of them
_VISIBLE = 1e-5  # probability; emptier Fock states do not show on a linear colour scale
_MARGIN = 1.5  # in |α|; three standard deviations of the vacuum's Wigner function
_AT_ONCE = 2**20  # amplitudes of coherent states, which take 16 MB
# Peak bytes, with temporaries: for each point of a mode's plane, for each point of a sphere, for
# each entry of a matrix of phases, and for each entry of a spin's block.
_PLANE_BYTES, _SPHERE_BYTES, _PHASE_BYTES, _BLOCK_BYTES = 160, 24, 40, 80
_COARSER = "Give x and y with fewer points."
_SMALLER = "Lower N or the cutoff; for emitters, husimi needs far less than wigner."


def _visible_entries(
    state: State, atoms: Emitters, levels: Levels, theta: np.ndarray, phi: np.ndarray
) -> tuple[np.ndarray, ...]:
    """(2j, 2m, 2m', value) above rounding, the orders m − m', and each entry's place in them."""
    j, m, n, values = dicke_entries(state, atoms, levels)
    kept = abs(values) > ROUNDING * abs(values).max(initial=0)
    orders, which = np.unique((m[kept] - n[kept]) // 2, return_inverse=True)
    needed = _PHASE_BYTES * len(orders) * (len(theta) + len(phi))
    memory.require(needed + _SPHERE_BYTES * len(theta) * len(phi), "The series in φ", _COARSER)
    return j[kept], m[kept], n[kept], values[kept], orders, which


def _spin_husimi(
    state: State, atoms: Emitters, levels: Levels, theta: np.ndarray, phi: np.ndarray
) -> np.ndarray:
    """Σ_j (2j + 1)/4π · ⟨j, θ, φ| R_j |j, θ, φ⟩, with a row for each θ."""
    j, m, n, values, orders, which = _visible_entries(state, atoms, levels, theta, phi)
    ups, downs = (2 * j + m + n) / 2, (2 * j - m - n) / 2
    binomials = gammaln(j + 1.0) - sum(gammaln((j + x) / 2 + 1) for x in (m, -m, n, -n)) / 2
    series = np.zeros((len(theta), len(orders)), complex)
    for row, angle in zip(series, theta / 2, strict=True):
        sizes = np.exp(
            binomials + xlogy(ups, abs(np.cos(angle))) + xlogy(downs, abs(np.sin(angle)))
        )
        np.add.at(row, which, (j + 1) / (4 * np.pi) * sizes * values)
    return (series @ np.exp(1j * np.outer(orders, phi))).real


def _polar_kernel(size: int) -> np.ndarray:
    """The diagonal Δ_m = Σ_k (2k + 1)/4π · ⟨j m; k 0|j m⟩, whose mean is W at the north pole.

    As functions of m, those coefficients are the orthogonal polynomials of equal weights. Their
    recurrence is unstable, so they are taken as the eigenvectors of its matrix.
    """
    k = np.arange(1, size)
    _, vectors = eigh_tridiagonal(np.zeros(size), k * np.sqrt((size**2 - k**2) / (16 * k**2 - 4.0)))
    return np.asarray(
        np.sqrt(size * (2 * np.arange(size) + 1.0)) @ (vectors * np.sign(vectors[0]))
    ) / (4 * np.pi)


def _spin_wigner(
    state: State, atoms: Emitters, levels: Levels, theta: np.ndarray, phi: np.ndarray
) -> np.ndarray:
    """The mean of the polar kernel, turned to each direction."""
    j, m, n, values, orders, which = _visible_entries(state, atoms, levels, theta, phi)
    largest = int(j.max(initial=0)) + 1
    memory.require(_BLOCK_BYTES * largest**2, f"Turning a spin of {largest} states", _SMALLER)
    series = np.zeros((len(theta), len(orders)), complex)
    for at in filter(len, groups(j)):
        size = int(j[at[0]]) + 1
        rows, columns, k = (m[at] + size - 1) // 2, (n[at] + size - 1) // 2, np.arange(size)
        # Jy is Jx between phases iᵐ, and Jx is tridiagonal.
        spins, V = eigh_tridiagonal(np.zeros(size), np.sqrt(k[1:] * (size - k[1:])) / 2)
        kernel = (V.T * _polar_kernel(size)) @ V
        entries = values[at] * np.array([1, 1j, -1, -1j])[(rows - columns) % 4]
        for row, angle in zip(series, theta, strict=True):
            phases = np.exp(-1j * angle * spins)
            turned = np.outer(phases, phases.conj()) * kernel
            # The real part has only even orders, and the imaginary part only odd ones.
            both = (V @ (turned.real + turned.imag) @ V.T)[columns, rows]
            np.add.at(row, which[at], entries * both * np.where((rows - columns) % 2, 1j, 1))
    return np.asarray((series @ np.exp(1j * np.outer(orders, phi))).real)


def _mode_wigner(state: State, mode: Oscillator, alpha: np.ndarray) -> np.ndarray:
    """(2/π) Tr[ρ D(2α) (−1)^n], by the recurrence of the normalised Laguerre functions."""
    stored = in_basis(partial_trace(state, mode), "schur")
    indices = np.flatnonzero(abs(stored.vector) > ROUNDING * abs(stored.vector).max(initial=0))
    ket, bra = stored.subspace.points(indices).T
    x = 4 * abs(alpha) ** 2
    total = np.zeros(alpha.shape)
    for k in np.unique((bra - ket)[bra >= ket]).tolist():
        chosen = bra - ket == k
        diagonal = np.zeros(ket[chosen].max() + 1, complex)
        diagonal[ket[chosen]] = stored.vector[indices[chosen]]
        # The scale is carried as a logarithm: far out it underflows before the recurrence grows.
        log_scale = (xlogy(k, x) - x - gammaln(k + 1.0)) / 2
        previous = np.zeros_like(x)
        current = np.ones_like(x)
        series = 0j * x
        for n, entry in enumerate(diagonal):
            series += (-1) ** n * entry * current * np.exp(log_scale)
            following = (2 * n + k + 1 - x) * current - (n * (n + k)) ** 0.5 * previous
            following /= ((n + 1) * (n + k + 1)) ** 0.5
            size = np.maximum(1, abs(following))
            previous, current = current / size, following / size
            log_scale += np.log(size)
        total += (2 if k else 1) * (series * np.exp(1j * k * np.angle(alpha))).real
    return 2 / np.pi * total


def _mode_husimi(state: State, mode: Oscillator, alpha: np.ndarray) -> np.ndarray:
    stored = in_basis(partial_trace(state, mode), "schur")
    points = stored.subspace.points(filled := np.flatnonzero(stored.vector))
    n, where = np.unique(points, return_inverse=True)
    memory.require_matrix([(len(n), 1)], "The mode's density matrix", _SMALLER)
    rho = np.zeros((len(n),) * 2, complex)
    rho[tuple(where.reshape(points.shape).T)] = stored.vector[filled]
    found = []
    for z in np.array_split(alpha.reshape(-1, 1), 1 + alpha.size * len(n) // _AT_ONCE):
        logs = xlogy(n, abs(z)) - (abs(z) ** 2 + gammaln(n + 1.0)) / 2
        kets = np.exp(logs + 1j * n * np.angle(z))
        found.append(((kets.conj() @ rho) * kets).sum(axis=1).real / np.pi)
    return np.concatenate(found).reshape(alpha.shape)


def _require_grid(points: int, site: Site) -> None:
    each = _SPHERE_BYTES if isinstance(site, Emitters) else _PLANE_BYTES
    memory.require(each * points, f"A grid of {points:.3g} points", _COARSER)


@memory.refusing("The quasiprobability", f"{_COARSER} {_SMALLER}")
def _on_grid(
    of_mode: Callable[..., np.ndarray],
    of_spin: Callable[..., np.ndarray],
    margin: float,
    *given: Any,
) -> Curve:
    state, x, y, site, levels = given
    require_state(state)
    if isinstance(x, Site) and y is None and site is None:
        x, site = None, x
    is_alpha = x is not None and y is None
    kind: Any = Oscillator if is_alpha and site is None else Site
    state, site = the_one(state, kind, site, "Mode" if kind is Oscillator else "Ensemble or Mode")
    if (x is None and y is not None) or (is_alpha and isinstance(site, Emitters)):
        raise ValueError("give both axes: Re α and Im α for a mode, or θ and φ for emitters")
    if is_alpha:
        _require_grid(getattr(x, "size", 0), site)  # An array may be a view that takes no room.
        alpha = checks.array(x, "α")
        _require_grid(alpha.size, site)
        return Curve(of_mode(state, site, alpha), Info(x=alpha.real, y=alpha.imag))
    if x is None and isinstance(site, Emitters):
        count = _FEWEST_ANGLES + 4 * int(site.N**0.5)  # steps stay below π/4 of the width 1/√N
        _require_grid(2 * count**2, site)
        x, y = np.linspace(0, np.pi, count), np.linspace(-np.pi, np.pi, 2 * count - 1)
    elif x is None:
        chances = abs(photon_distribution(state, site))
        highest = np.flatnonzero(chances > _VISIBLE * chances.sum()).max(initial=0)
        x = y = np.linspace(-1, 1, _POINTS) * (highest**0.5 + margin)
    x, y = checks.reals(np.atleast_1d(x), "x"), checks.reals(np.atleast_1d(y), "y")
    _require_grid(len(x) * len(y), site)
    if isinstance(site, Oscillator):
        return Curve(of_mode(state, site, x + 1j * y[:, None]), Info(x=x, y=y))
    if (x < -ROUNDING).any() or (x > np.pi + ROUNDING).any():
        raise ValueError("the polar angle θ comes first, and must lie between 0 and π")
    return Curve(of_spin(state, site, levels, x, y), Info(x=x, y=y))


def wigner(
    state: State,
    x: ArrayLike | Site | None = None,
    y: ArrayLike | None = None,
    *,
    subsystem: Site | None = None,
    levels: Levels = None,
) -> Curve:
    """The Wigner function of a mode or of the total spin. It integrates to one.

    For a mode, W(α) = (2/π) Tr[ρ D(2α) (−1)^(a†a)], where D displaces. For emitters,
    W(θ, φ) = Σ_j √((2j + 1)/4π) Σ_kq Tr(R_j T_kq†) Y_kq(θ, φ), with the unit multipoles T_kq.

    Parameters
    ----------
    state
        The state ρ.
    x, y
        For a mode, the values of Re α and of Im α; or, as ``x`` alone, an array of complex α. For
        two-level emitters, the values of θ and of φ, with full inversion at θ = 0. By default, a
        grid that resolves the state.
    subsystem
        The mode or ensemble, if the state has several subsystems.
    levels
        The labels (lower, upper). By default they are ("g", "e") if the ensemble has those, and
        otherwise its two levels in order.

    Returns
    -------
    Curve
        An array with a row for each Im α, or for each θ. Its ``info`` has the axes ``x`` and ``y``.

    Raises
    ------
    ValueError
        If only one axis is given, θ is outside 0 to π, or the subsystem has to be named.
    TooLargeError
        If the grid or the state does not fit in memory.

    Examples
    --------
    >>> round(float(lf.wigner(lf.Mode(4).fock(1), 0)), 4)  # −2/π
    -0.6366
    """
    return _on_grid(_mode_wigner, _spin_wigner, _MARGIN, state, x, y, subsystem, levels)


def husimi(
    state: State,
    x: ArrayLike | Site | None = None,
    y: ArrayLike | None = None,
    *,
    subsystem: Site | None = None,
    levels: Levels = None,
) -> Curve:
    """The Husimi function of a mode or of the total spin. It integrates to one.

    For a mode, Q(α) = ⟨α|ρ|α⟩/π. For emitters, Q(θ, φ) = Σ_j (2j + 1)/4π ⟨j, θ, φ|R_j|j, θ, φ⟩,
    where the block R_j includes its copies.

    Parameters
    ----------
    state
        The state ρ.
    x, y
        For a mode, the values of Re α and of Im α; or, as ``x`` alone, an array of complex α. For
        two-level emitters, the values of θ and of φ, with full inversion at θ = 0. By default, a
        grid that resolves the state.
    subsystem
        The mode or ensemble, if the state has several subsystems.
    levels
        The labels (lower, upper). By default they are ("g", "e") if the ensemble has those, and
        otherwise its two levels in order.

    Returns
    -------
    Curve
        An array with a row for each Im α, or for each θ. Its ``info`` has the axes ``x`` and ``y``.

    Raises
    ------
    ValueError
        If only one axis is given, θ is outside 0 to π, or the subsystem has to be named.
    TooLargeError
        If the grid or the state does not fit in memory.

    Examples
    --------
    >>> lf.husimi(lf.Ensemble(3).product_state(1), [0, np.pi], [0]).round(4).tolist()  # 4/4π
    [[0.3183], [0.0]]
    """
    return _on_grid(_mode_husimi, _spin_husimi, 2 * _MARGIN, state, x, y, subsystem, levels)
