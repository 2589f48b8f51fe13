"""`save` and `load`, and how each kind of result is laid out in a file."""

import dataclasses
import os
from decimal import Decimal
from fractions import Fraction
from pathlib import Path, PurePath
from typing import Any, TypeVar, overload

import numpy as np

from lfops.algebra.ordering import Pair
from lfops.algebra.sites import Site
from lfops.algebra.symbols import Variables
from lfops.analysis.information import Eigenvalues
from lfops.analysis.measurement import Measurement
from lfops.operators.space import Space
from lfops.operators.supervector import CutoffShift, Supervector
from lfops.phase_space.cumulant_state import Cumulants
from lfops.phase_space.moment_state import Samples
from lfops.phase_space.unknowns import Unknowns
from lfops.problem.results import EmissionSpectrum, Evolution, Gap, Spectrum
from lfops.runtime.info import Curve
from lfops.solvers.eigenstates import Energies
from lfops.states.matching import onto_loaded
from lfops.states.pieces import Piece
from lfops.states.state import State
from lfops.states.validity import StateCheck
from lfops.storage import geometry, tree
from lfops.trajectories.results import Clicks, Trajectories
from lfops.workflow import sweep_result

Content = TypeVar("Content")


def _describe_evolution(run: Evolution) -> dict[str, Any]:
    fields = "times", "expect", "states", "info", "stderr", "final_state"
    return {name: getattr(run, name) for name in fields}


def _describe_variables(variables: Variables) -> list[object]:
    pairs = {site: sorted(own) for site, own in variables.pairs.items()}
    return [variables.sites, pairs, variables.spare]


def _loaded(piece: Piece) -> Piece:
    piece.is_loaded = True
    return piece


def _build_cumulants(variables: Variables, order: int, rows: np.ndarray, x: np.ndarray) -> Piece:
    return _loaded(Cumulants(Unknowns(variables, order, rows), x))


def _build_variables(
    sites: tuple[Site, ...], pairs: dict[Site, list[Pair]], spare: dict[Site, Pair]
) -> Variables:
    return Variables(sites, {site: frozenset(own) for site, own in pairs.items()}, spare)


def _by_fields(kind: type) -> tree.Codec:
    """For a dataclass."""
    names = [field.name for field in dataclasses.fields(kind)]
    return kind, lambda x: {name: getattr(x, name) for name in names}, lambda own: kind(**own)


def _describe_supervector(vector: Supervector) -> Any:
    region, is_restricted = geometry.describe_subspace(vector._subspace), vector._within is not None
    return region, vector._row, is_restricted, vector._shift, vector._error


class _LoadedSupervector(Supervector):
    """It meets the subsystems of a newly built model as a loaded state does."""

    def _expect(self, state: State) -> complex:
        return super()._expect(onto_loaded(state, self.subsystems))


def _build_supervector(plain: Any) -> Supervector:
    region, row, is_restricted, *doubts = plain
    shift, error = doubts or (None, 0.0)  # Files from 0.2.0 and before have neither.
    subspace = geometry.build_subspace(region, len(row))
    within = Space(subspace) if is_restricted else None
    return _LoadedSupervector(subspace, row, within, shift and CutoffShift(*shift), error)


def _with_info(kind: Any, plain: Any) -> tree.Codec:
    return kind, lambda x: [plain(x), x.info], lambda parts: kind(*parts)


CODECS: dict[str, tree.Codec] = {
    "trajectories": (Trajectories, Trajectories._arguments, lambda x: Trajectories(*x)),
    "evolution": (Evolution, _describe_evolution, lambda fields: Evolution(**fields)),
    "spectrum": _by_fields(Spectrum),
    "eigenvalues": _by_fields(Eigenvalues),
    "check": _by_fields(StateCheck),
    "clicks": (Clicks, list, lambda x: Clicks(*x)),
    "supervector": (Supervector, _describe_supervector, _build_supervector),
    "sweep": (
        sweep_result.Sweep,
        lambda sweep: sweep_result.describe_sweep(sweep, lambda x: tree.can_save(x, CODECS)),
        sweep_result.build_sweep,
    ),
    "energies": (Energies, lambda x: [x.values, x.log_multiplicities], lambda x: Energies(*x)),
    "measurement": (Measurement, lambda x: [*x[:2], list(x.states)], lambda x: Measurement(*x)),
    "gap": _with_info(Gap, float),
    "emission": _with_info(EmissionSpectrum, np.asarray),
    "curve": _with_info(Curve, np.asarray),
    "variables": (Variables, _describe_variables, lambda x: _build_variables(*x)),
    "cumulants": (
        Cumulants,
        lambda x: [x.unknowns.variables, x.unknowns.order, x.unknowns.rows, x.x],
        lambda x: _build_cumulants(*x),
    ),
    "samples": (Samples, lambda x: [x.variables, x.x], lambda x: _loaded(Samples(*x))),
    # A sweep's parameters may be of these kinds.
    "set": (set, list, set),
    "frozenset": (frozenset, list, frozenset),
    "range": (range, lambda x: [x.start, x.stop, x.step], lambda x: range(*x)),
    "fraction": (Fraction, lambda x: [x.numerator, x.denominator], lambda x: Fraction(*x)),
    "decimal": (Decimal, str, Decimal),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "path": (PurePath, PurePath.as_posix, Path),
    **tree.BASIC,
}


def save(path: str | os.PathLike[str], x: object) -> None:
    """Write a state, a result or a sweep to a file, as a NumPy archive.

    Parameters
    ----------
    path
        The file's name; no suffix is added. An old file is replaced only once the new one is whole.
    x
        What to save. Numbers, strings, arrays, and lists, tuples and dicts of all these work too.

    Returns
    -------
    None
        The file is whole once this returns.

    Raises
    ------
    TypeError
        If x holds something that cannot be saved, such as a function.
    OSError
        If the file cannot be written.

    Examples
    --------
    >>> lf.save("run.npz", {"N": 3, "rho": lf.Ensemble(3).ghz_state()})
    >>> lf.load("run.npz", dict)["N"]
    3
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"save takes the path first, as save(path, x); got {type(path).__name__}")
    tree.write(path, x, CODECS)


@overload
def load(path: str | os.PathLike[str], kind: None = None) -> object: ...
@overload
def load(path: str | os.PathLike[str], kind: type[Content]) -> Content: ...
def load(path: str | os.PathLike[str], kind: type | None = None) -> object:
    """Read what `save` wrote. A damaged, foreign or newer file raises `ValueError`.

    A loaded state can be used with a newly built model. Their subsystems are matched by name, or
    else by kind, size, level labels and order of creation.

    Parameters
    ----------
    path
        The file's name.
    kind
        The class that you expect, such as `State`. Any other content then raises `TypeError`.

    Returns
    -------
    object
        What was saved. Editors and type checkers see it as a ``kind``, if that is given.

    Raises
    ------
    ValueError
        If the file is damaged, is not from lfops, or has a newer format.
    TypeError
        If its content is not of the given ``kind``.

    Examples
    --------
    >>> lf.save("ghz.npz", lf.Ensemble(4).ghz_state())
    >>> rho = lf.load("ghz.npz", lf.State)
    >>> round(lf.expect(lf.Ensemble(4).J(1, 1), rho), 6)
    2.0
    """
    content = tree.read(path, CODECS)
    if kind is not None and not isinstance(content, kind):
        raise TypeError(f"expected {kind} in {path}, but it holds {type(content)}")
    return content
