"""Figures. Each function draws on the given Matplotlib axes, or on new ones, and returns them."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import numpy as np

from lfops.algebra.sites import Emitters, Oscillator
from lfops.analysis.dicke import Levels
from lfops.analysis.distributions import dicke_distribution, photon_distribution
from lfops.analysis.quasiprobability import husimi_function, wigner_function
from lfops.analysis.subsystems import the_one
from lfops.errors import optional
from lfops.problem.results import Evolution, Spectrum
from lfops.states.state import State

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["curves", "dicke", "husimi", "spectrum", "wigner"]

_MOST_LEGEND = 12  # entries; a longer legend hides the points
_FEWEST_ANGLES = 61  # steps of 3°; more are added as √N, since a coherent state is 1/√N wide
_WIGNER_POINTS = 151  # along each axis; odd, so that α = 0 is one of them
_VISIBLE = 1e-5  # probability; emptier Fock states do not show on a linear colour scale
_MARGIN = 1.5  # in |α|; three standard deviations of the vacuum

_UNDERSCORED: WeakSet[Any] = WeakSet()
"""The lines of observables whose names Matplotlib would take as a wish to stay out of legends."""


def _axes(ax: "Axes | None") -> "Axes":
    return (
        optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        if ax is None
        else ax
    )


def _drawable(label: str) -> str:
    """The label, with its dollar signs made literal wherever they do not enclose valid math."""
    settings = optional("matplotlib", "plot").rcParams
    if "$" not in label or settings["text.usetex"] or not settings["text.parse_math"]:
        return label
    parser = optional("matplotlib.mathtext", "plot").MathTextParser("path")
    lines = []
    for line in label.split("\n"):
        try:
            parser.parse(line)
        except (ValueError, RecursionError):
            line = line.replace("$", r"\$")
        lines.append(line)
    return "\n".join(lines)


def _lines(ax: Any, x: np.ndarray, y: np.ndarray, name: str, style: dict[str, Any]) -> list[Any]:
    """`ax.plot`, labelled with the name unless the style has a label."""
    label = style.get("label", name)
    label = _drawable(label) if isinstance(label, str) else label
    lines = ax.plot(x, y, **style | {"label": label})
    if "label" not in style and name.startswith("_"):
        _UNDERSCORED.update(lines)
    return lines


def _legend(ax: Any) -> None:
    """`ax.legend`, with the underscored names under an alias while it collects its entries."""
    labels = {line: line.get_label() for line in ax.lines if line in _UNDERSCORED}
    originals = {f"\0{label}": label for label in labels.values()}
    for line, label in labels.items():
        line.set_label(f"\0{label}")
    for text in ax.legend().get_texts():
        text.set_text(originals.get(text.get_text(), text.get_text()))
    for line, label in labels.items():
        line.set_label(label)


def curves(
    result: Evolution,
    names: Sequence[Hashable] | None = None,
    *,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Plot observables against time, with a band of one standard error if there is one.

    A complex observable gives two lines. What lies past ``info.trusted_until`` is shaded grey.

    Parameters
    ----------
    result
        The result of `lfops.evolve`, or of a method in `lfops.phase_space`.
    names
        The observables to draw; by default, all that can be drawn as lines.
    ax
        The Matplotlib axes to draw on; by default, those of a new figure.
    **style
        Passed on to ``ax.plot``.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> model = lf.models.cooperative_decay(3)
    >>> run = lf.evolve(model.L, model.rho0, np.linspace(0, 2, 11), model.observables)
    >>> lf.plot.curves(run, ["intensity"]).figure.savefig("burst.png")
    """
    if not isinstance(result, Evolution):
        raise TypeError(f"expected the result of evolve, got {type(result).__name__}")
    if names is None:
        names = [name for name, v in result.expect.items() if v.ndim <= 2 and v.dtype != object]
    names = [names] if isinstance(names, str) else names
    if unknown := [name for name in names if name not in result.expect]:
        raise ValueError(
            f"unknown observable {unknown[0]!r}; this result has {list(result.expect)}"
        )
    ax = _axes(ax)
    for name in names:
        values = result.expect[name]
        parts = (
            {"Re ": values.real, "Im ": values.imag} if np.iscomplexobj(values) else {"": values}
        )
        for prefix, part in parts.items():
            line, *_ = _lines(ax, result.times, part, f"{prefix}{name}", style)
            if result.stderr is not None:
                band = part - result.stderr[name], part + result.stderr[name]
                ax.fill_between(
                    result.times, *band, color=line.get_color(), alpha=0.25, linewidth=0
                )
    if (trusted := result.info.get("trusted_until", np.inf)) < result.times[-1]:
        ax.axvspan(trusted, result.times[-1], color="0.5", alpha=0.15, linewidth=0)
    ax.set(xlabel="time")
    if names:
        _legend(ax)
    return ax


def spectrum(result: Spectrum, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
    """Plot a Liouvillian's eigenvalues in the complex plane, with a colour for each sector.

    Parameters
    ----------
    result
        The result of `lfops.spectrum`.
    ax
        The Matplotlib axes to draw on; by default, those of a new figure.
    **style
        Passed on to ``ax.plot``.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> lf.plot.spectrum(lf.spectrum(lf.models.superradiant_laser(2).L, k=4)).get_xlabel()
    'Re λ'
    """
    if not isinstance(result, Spectrum):
        raise TypeError(f"expected the result of spectrum, got {type(result).__name__}")
    ax, sectors = _axes(ax), sorted(set(result.sectors))
    for sector in sectors:
        values = result.eigenvalues[[name == sector for name in result.sectors]]
        label = ", ".join(map(str, sector))
        _lines(ax, values.real, values.imag, label, {"marker": "o", "linestyle": "", **style})
    ax.axvline(0, color="0.7", linewidth=0.8, zorder=0)
    ax.set(xlabel="Re λ", ylabel="Im λ")
    if 1 < len(sectors) <= _MOST_LEGEND:
        ax.legend(title="sector")
    return ax


def _map(
    ax: Any, x: np.ndarray, y: np.ndarray, values: np.ndarray, label: str, style: Any
) -> "Axes":
    ax = _axes(ax)
    ax.figure.colorbar(
        ax.pcolormesh(x, y, values, **{"rasterized": True, **style}), ax=ax, label=label
    )
    return ax


def dicke(
    state: State, atoms: Emitters | None = None, *, ax: "Axes | None" = None, **style: Any
) -> "Axes":
    """Draw the Dicke triangle: the probability of each total spin j and projection m.

    Parameters
    ----------
    state
        A state of two-level emitters.
    atoms
        The ensemble to use, if the state has several.
    ax
        The Matplotlib axes to draw on; by default, those of a new figure.
    **style
        Passed on to ``ax.pcolormesh``.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> lf.plot.dicke(lf.Ensemble(6).product_state(np.diag([0.3, 0.7]))).get_xlabel()
    'total spin j'
    """
    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    N, weights = atoms.N, dicke_distribution(state, atoms)
    j = np.arange(N % 2 / 2, N / 2 + 1)
    m = np.arange(-N / 2, N / 2 + 1)
    grid = np.where(abs(m)[:, None] <= j, 0.0, np.nan)
    for (spin, projection), weight in weights.items():
        grid[int(projection + N / 2), int(spin)] = weight
    x, y = (np.append(centres - 0.5, centres[-1] + 0.5) for centres in (j, m))
    ax = _map(ax, x, y, grid, "probability", style)
    ax.set(xlabel="total spin j", ylabel="projection m")
    return ax


def husimi(
    state: State,
    atoms: Emitters | None = None,
    *,
    levels: Levels = None,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Draw the spin's Husimi function Q(θ, φ) = Σ_j (2j + 1)/4π ⟨j, θ, φ|ρ|j, θ, φ⟩.

    The sum includes every copy of each j, so Q integrates to one over the sphere. Full inversion is
    at θ = 0.

    Parameters
    ----------
    state
        A state of two-level emitters.
    atoms
        The ensemble to use, if the state has several.
    levels
        The labels (lower, upper). By default they are ("g", "e") if the ensemble has those, and
        otherwise its two levels in order.
    ax
        The Matplotlib axes to draw on; by default, those of a new figure.
    **style
        Passed on to ``ax.pcolormesh``.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> lf.plot.husimi(lf.Ensemble(6).spin_coherent_state(np.pi / 2)).get_ylabel()
    'polar angle θ'
    """
    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    count = _FEWEST_ANGLES + 4 * int(atoms.N**0.5)  # steps stay below π/4 of the width 1/√N
    theta = np.linspace(0, np.pi, count)
    phi = np.linspace(-np.pi, np.pi, 2 * count - 1)
    ax = _map(ax, phi, theta, husimi_function(state, atoms, levels, theta, phi), "Q", style)
    ax.set(xlabel="azimuth φ", ylabel="polar angle θ", ylim=(np.pi, 0))
    return ax


def wigner(
    state: State, mode: Oscillator | None = None, *, ax: "Axes | None" = None, **style: Any
) -> "Axes":
    """Draw a mode's Wigner function W(α) = (2/π) Tr[ρ D(2α) (−1)^(a†a)].

    D is the displacement operator. W integrates to one over the plane.

    Parameters
    ----------
    state
        The state ρ.
    mode
        The mode to use, if the state has several.
    ax
        The Matplotlib axes to draw on; by default, those of a new figure.
    **style
        Passed on to ``ax.pcolormesh``.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> lf.plot.wigner(lf.Mode(4).fock(1)).get_xlabel()
    'Re α'
    """
    state, mode = the_one(state, Oscillator, mode, "Mode")
    highest = np.flatnonzero(photon_distribution(state, mode) > _VISIBLE).max(initial=0)
    axis = np.linspace(-1, 1, _WIGNER_POINTS) * (highest**0.5 + _MARGIN)
    values = wigner_function(state, mode, axis + 1j * axis[:, None])
    limit = abs(values).max()
    ax = _map(
        ax, axis, axis, values, "W", {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, **style}
    )
    ax.set(xlabel="Re α", ylabel="Im α", aspect="equal")
    return ax
