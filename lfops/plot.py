"""Figures. Each function draws on the given Matplotlib axes, or on new ones, and returns them."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import numpy as np

from lfops.algebra.sites import Emitters, Oscillator, Site
from lfops.analysis import quasiprobability
from lfops.analysis.dicke import Levels
from lfops.analysis.distributions import dicke_distribution
from lfops.analysis.subsystems import the_one
from lfops.errors import optional
from lfops.problem.results import Evolution, Spectrum
from lfops.runtime import memory
from lfops.runtime.info import Curve
from lfops.states.state import State, require_state

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["curves", "dicke", "husimi", "spectrum", "wigner"]

_MOST_LEGEND = 12  # entries; a longer legend hides the points
_CELL_BYTES = 100  # for a cell of a map, with Matplotlib's corners and colours (measured roughly)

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

    Raises
    ------
    ValueError
        If a name is not one of the result's observables.
    ImportError
        If Matplotlib is not installed.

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

    Raises
    ------
    TypeError
        If it is not given a `Spectrum`.
    ImportError
        If Matplotlib is not installed.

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
    remedy = "Compute the values on a coarser grid, and draw them yourself."
    memory.require(_CELL_BYTES * values.size, f"A map of {values.size:.3g} cells", remedy)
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

    Raises
    ------
    ValueError
        If the emitters have more than two levels.
    ImportError
        If Matplotlib is not installed.

    Examples
    --------
    >>> lf.plot.dicke(lf.Ensemble(6).product_state(np.diag([0.3, 0.7]))).get_xlabel()
    'total spin j'
    """
    state, atoms = the_one(state, Emitters, atoms, "Ensemble")
    memory.require(_CELL_BYTES * atoms.N**2 // 2, "The Dicke triangle", "Use dicke_distribution.")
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


def _quasiprobability(values: Curve, site: Site, label: str, ax: Any, style: Any) -> "Axes":
    x, y = values.info.x, values.info.y
    if isinstance(site, Emitters):
        ax = _map(ax, y, x, np.asarray(values), label, style)
        ax.set(xlabel="azimuth φ", ylabel="polar angle θ", ylim=(np.pi, 0))
    else:
        ax = _map(ax, x, y, np.asarray(values), label, style)
        ax.set(xlabel="Re α", ylabel="Im α", aspect="equal")
    return ax


def _subsystem(state: State, given: Any, usual: type, noun: str) -> tuple[State, Site]:
    """The one that is named; or else the only one of the usual kind, or the only one."""
    has_usual = any(isinstance(site, usual) for site in require_state(state).subsystems)
    return the_one(state, usual if given is None and has_usual else Site, given, noun)


def husimi(
    state: State,
    atoms: Site | None = None,
    *,
    levels: Levels = None,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Draw the Husimi function Q of the total spin or of a mode, as `lfops.husimi` gives it.

    Parameters
    ----------
    state
        The state ρ.
    atoms
        The ensemble of two-level emitters, or the mode; by default the ensemble, if there is one.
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

    Raises
    ------
    ValueError
        If the subsystem has to be named.
    ImportError
        If Matplotlib is not installed.

    Examples
    --------
    >>> lf.plot.husimi(lf.Ensemble(6).spin_coherent_state(np.pi / 2)).get_ylabel()
    'polar angle θ'
    """
    state, site = _subsystem(state, atoms, Emitters, "Ensemble")
    values = quasiprobability.husimi(state, subsystem=site, levels=levels)
    return _quasiprobability(values, site, "Q", ax, style)


def wigner(
    state: State,
    mode: Site | None = None,
    *,
    levels: Levels = None,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Draw the Wigner function W of a mode or of the total spin, as `lfops.wigner` gives it.

    Parameters
    ----------
    state
        The state ρ.
    mode
        The mode, or the ensemble of two-level emitters; by default the mode, if there is one.
    levels
        For an ensemble, as for `husimi`.
    ax
        The Matplotlib axes to draw on; by default, those of a new figure.
    **style
        Passed on to ``ax.pcolormesh``.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If the subsystem has to be named.
    ImportError
        If Matplotlib is not installed.

    Examples
    --------
    >>> lf.plot.wigner(lf.Mode(4).fock(1)).get_xlabel()
    'Re α'
    """
    state, site = _subsystem(state, mode, Oscillator, "Mode")
    limit = abs(values := quasiprobability.wigner(state, subsystem=site, levels=levels)).max()
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, **style}
    return _quasiprobability(values, site, "W", ax, style)
