"""A state from a file, moved onto the subsystems of a newly built model."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lfops.algebra.sites import Emitters, Site, union
from lfops.spaces.frame import frame_of
from lfops.spaces.region import Region
from lfops.states.pieces import Piece, Stored
from lfops.states.state import State, require_state, summands_of


def _shape(site: Any) -> tuple[int, ...]:
    return (site.N, site.M) if isinstance(site, Emitters) else (site.cutoff,)


def _match(loose: list[Site], wanted: list[Site]) -> dict[Site, Site]:
    found: dict[Site, Site] = {}
    for shape in {_shape(site) for site in wanted}:
        old, new = ([site for site in sites if _shape(site) == shape] for sites in (loose, wanted))
        for site in list(new):
            named = [other for other in old if site.name and other.name == site.name]
            if len(named) == 1 and sum(other.name == site.name for other in new) == 1:
                found[named[0]] = site
                old.remove(named[0])
                new.remove(site)
        if old and new and len(old) != len(new):
            raise ValueError(
                f"the match of the loaded state's {old} with {new} is ambiguous; give the "
                "subsystems a name= when building both models"
            )
        pairs = zip(old, new, strict=False)
        found |= {a: b for a, b in pairs if not (a.name and b.name) or a.name == b.name}
    for before, after in found.items():
        levels = [getattr(site, "levels", ()) for site in (before, after)]
        if levels[0] != levels[1] and set(levels[0]) == set(levels[1]):
            raise ValueError(
                f"the loaded state has the levels in another order: {before!r}, not {after!r}"
            )
    return found


def _moved(piece: Piece, sites: Mapping[Site, Site]) -> Piece:
    if sites.keys().isdisjoint(piece.sites):
        return piece
    if not isinstance(piece, Stored):
        moved = copy.copy(piece)
        moved.sites = (sites[piece.sites[0]],)
        if hasattr(moved, "site"):
            moved.site = moved.sites[0]
        return moved
    old = piece.region
    charts = [replace(chart, site=sites.get(chart.site, chart.site)) for chart in old.frame.charts]  # type: ignore[type-var]
    frame = frame_of(tuple(sorted(charts, key=lambda chart: chart.site.key)))
    order = np.zeros(frame.size, int)
    for chart, columns in zip(charts, old.frame.columns, strict=True):
        order[frame.part(chart.site)[1]] = columns
    region, vector = Region(frame, old.polytope.permuted(order)), piece.vector
    if (np.diff(order) < 0).any():
        vector = np.empty_like(vector)
        for indices, points in old.batches():
            vector[region.index(points[:, order])] = piece.vector[indices]
    moved = Stored(region, vector, piece.is_physical)
    moved.is_loaded = piece.is_loaded
    return moved


def _on(state: State, sites: Mapping[Site, Site]) -> State:
    summands = ((w, tuple(_moved(p, sites) for p in pieces)) for w, pieces in summands_of(state))
    return State(summands, state.info)


def relabelled(state: State, sites: Sequence[Site]) -> State:
    """The state on other sites, taken in order."""
    return _on(state, dict(zip(state.subsystems, sites, strict=True)))


def alike(states: Sequence[State]) -> tuple[State, ...]:
    """The states, with any loaded ones moved onto the subsystems of one that is not."""
    is_loaded = [any(p.is_loaded for _, pieces in summands_of(s) for p in pieces) for s in states]
    sites = states[int(np.argmin(is_loaded))].subsystems
    pairs = zip(states, is_loaded, strict=True)
    return tuple(
        onto(state, sites, "the other state") if moves else state for state, moves in pairs
    )


def onto(state: Any, sites: Iterable[Site], user: str, name: str = "state") -> State:
    """The state, which has to describe all the sites that ``user`` acts on."""
    require_state(state, name)
    sites = union(sites)
    if wanted := [site for site in sites if site not in state.subsystems]:
        summands = summands_of(state)
        loaded = union(
            *(piece.sites for _, pieces in summands for piece in pieces if piece.is_loaded)
        )
        found = _match([site for site in loaded if site not in sites], wanted)
        if missing := [site for site in wanted if site not in found.values()]:
            raise ValueError(
                f"{user} acts on {missing[0]!r}, which is not among the state's subsystems "
                f"{state.subsystems}. Each Ensemble(...) or Mode(...) call makes a distinct "
                "subsystem; combine their states with lfops.tensor."
            )
        return _on(state, found)
    return state  # type: ignore[no-any-return]
