"""A state from a file, moved onto the subsystems of a newly built model."""

import copy
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from lfops.algebra.sites import Emitters, Site, union
from lfops.basis.joint import joint_basis_of
from lfops.basis.kets import ket_space
from lfops.basis.subspace import Subspace
from lfops.errors import AmbiguityWarning, warn
from lfops.states.kets import Kets
from lfops.states.pieces import Piece, StoredVector
from lfops.states.state import State, require_state, summands_of

_SYMMETRIC = 1e-9  # relative 2-norm; a smaller asymmetry is put down to the solver's error


@runtime_checkable
class _Approximate(Protocol):
    """A piece that is known only by its moments, and moves its variables itself."""

    def moved(self, sites: Sequence[Site]) -> Piece: ...


def _shape(site: Any) -> tuple[int, ...]:
    return (site.N, site.M) if isinstance(site, Emitters) else (site.cutoff,)


def _labels(site: Site) -> tuple[Any, ...]:
    return getattr(site, "levels", ())


def _may_be(a: Site, b: Site) -> bool:
    return not (a.name and b.name) or a.name == b.name


def check_labels(saved: Site, new: Site, what: str = "the loaded state") -> None:
    """Levels are matched by position, which the labels may contradict or fail to confirm."""
    old, now = _labels(saved), _labels(new)
    if any(label in now and now.index(label) != k for k, label in enumerate(old)):
        raise ValueError(
            f"{what} has the levels in another order: {saved!r}, not {new!r}. Build the ensemble "
            "with each label in the place that it had when the file was saved."
        )
    if old != now:
        warn(
            f"{what} has the levels {old}, which are taken in this order for those of {new!r}. "
            "Use the same labels if that is what you mean.",
            AmbiguityWarning,
        )


def _groups(old: list[Site], new: list[Site]) -> Iterator[tuple[list[Site], list[Site]]]:
    """Sites of one size that belong together: by name, then by labels, then all that are left."""
    clues: list[Callable[[Site], Any]] = [lambda s: s.name, _labels, lambda s: set(_labels(s))]
    for clue, site in itertools.product(clues, new):
        a, b = ([s for s in sites if clue(s) == clue(site)] for sites in (old, new))
        if clue(site) and len(a) == len(b) and a != old and all(map(_may_be, a, b)):
            yield from _groups(a, b)
            yield from _groups([s for s in old if s not in a], [s for s in new if s not in b])
            return
    if old and new:
        if len(old) != len(new):
            raise ValueError(
                f"the match of the loaded state's {old} with {new} is ambiguous; give the "
                "subsystems a name= when building both models"
            )
        yield old, new


def _match(saved: list[Site], wanted: list[Site], state: State) -> dict[Site, Site]:
    """The state is on the saved sites or on the wanted ones, and tells if their order matters."""
    found: dict[Site, Site] = {}
    for shape in dict.fromkeys(map(_shape, wanted)):
        sized = ([site for site in sites if _shape(site) == shape] for sites in (saved, wanted))
        for old, new in _groups(*sized):
            pairs = {a: b for a, b in zip(old, new, strict=True) if _may_be(a, b)}
            for before, after in pairs.items():
                check_labels(before, after)
            twins = [site for site in (*old, *new) if site in state.subsystems]
            if len(pairs) > 1 and not _is_symmetric(state, twins):
                warn(
                    f"the loaded subsystems {old} are matched with {new} by their order of "
                    "creation alone; give them a name= when building both models",
                    AmbiguityWarning,
                )
            found |= pairs
    return found


def _moved(piece: Piece, sites: Mapping[Site, Site]) -> Piece:
    if sites.keys().isdisjoint(piece.sites):
        return piece
    if isinstance(piece, _Approximate):
        moved = piece.moved([sites.get(site, site) for site in piece.sites])
        moved.is_loaded = piece.is_loaded
        return moved
    if not isinstance(piece, StoredVector | Kets):
        moved = copy.copy(piece)
        moved.sites = (sites[piece.sites[0]],)
        if hasattr(moved, "site"):
            moved.site = moved.sites[0]
        return moved
    before = piece.joint if isinstance(piece, Kets) else piece.subspace.joint
    site_bases = [
        replace(own, site=sites.get(own.site, own.site))  # type: ignore[type-var]
        for own in before.site_bases
    ]
    joint = joint_basis_of(tuple(sorted(site_bases, key=lambda site_basis: site_basis.site.key)))
    order = np.zeros(joint.size, int)
    for site_basis, columns in zip(site_bases, before.columns, strict=True):
        order[joint.part(site_basis.site)[1]] = columns
    if isinstance(piece, Kets):
        space = ket_space(joint)
        kets = Kets(space, piece.space.points(piece.kets)[:, order[space.columns]], piece.root)
        kets.is_loaded = piece.is_loaded
        return kets
    old = piece.subspace
    subspace = Subspace(joint, old.polytope.permuted(order))
    vector = piece.vector
    if (np.diff(order) < 0).any():
        vector = np.empty_like(vector)
        for indices, points in old.batches():
            vector[subspace.index(points[:, order])] = piece.vector[indices]
    return StoredVector(subspace, vector, piece.is_physical, piece.is_loaded)


def _on(state: State, sites: Mapping[Site, Site]) -> State:
    summands = ((w, tuple(_moved(p, sites) for p in pieces)) for w, pieces in summands_of(state))
    return State(summands, state.info)


def _is_same(a: Piece, b: Piece) -> bool:
    if type(a) is not type(b) or a.sites != b.sites:
        return False
    if isinstance(a, _Approximate):
        return a is b  # Its numbers mean nothing without its variables.
    if isinstance(a, Kets) and isinstance(b, Kets):
        a, b = a.stored, b.stored
    if isinstance(a, StoredVector) and isinstance(b, StoredVector):
        return a.subspace.joint.site_bases == b.subspace.joint.site_bases and all(
            np.linalg.norm(x.subspace.transfer(x.vector, y.subspace) - y.vector)
            <= _SYMMETRIC * np.linalg.norm(y.vector)
            for x, y in ((a, b), (b, a))
        )
    return all(
        np.array_equal(x, getattr(b, name))  # type: ignore[arg-type]
        for name, x in vars(a).items()
        if isinstance(x, np.ndarray | dict | list)
    )


def _is_symmetric(state: State, twins: list[Site]) -> bool:
    """Whether it is plain, without evaluating a recipe, that exchanging twins changes nothing."""
    for a, b in itertools.pairwise(twins):
        left = list(summands_of(_on(state, {a: b, b: a})))
        for weight, pieces in summands_of(state):
            for k, (other, images) in enumerate(left):
                if weight == other and all(any(_is_same(p, q) for q in images) for p in pieces):
                    del left[k]
                    break
            else:
                return False
    return True


def relabelled(state: State, sites: Sequence[Site]) -> State:
    """The state on other sites, taken in order."""
    return _on(state, dict(zip(state.subsystems, sites, strict=True)))


def _loaded_sites(state: State) -> tuple[Site, ...]:
    return union(*(p.sites for _, pieces in summands_of(state) for p in pieces if p.is_loaded))


def alike(states: Sequence[State]) -> tuple[State, ...]:
    """The states, with any loaded ones moved onto the subsystems of one that is not."""
    sites = next(itertools.filterfalse(_loaded_sites, states), states[0]).subsystems
    return tuple(onto(s, sites, "the other state") if _loaded_sites(s) else s for s in states)


def onto(state: Any, sites: Iterable[Site], user: str, name: str = "state") -> State:
    """The state, which has to describe all the sites that ``user`` acts on."""
    require_state(state, name)
    sites, own = union(sites), set(state.subsystems)
    if wanted := [site for site in sites if site not in own]:
        found = _match([site for site in _loaded_sites(state) if site not in sites], wanted, state)
        if missing := [site for site in wanted if site not in found.values()]:
            raise ValueError(
                f"{user} acts on {missing[0]!r}, which is not among the state's subsystems "
                f"{state.subsystems}. Each Ensemble(...) or Mode(...) call makes a distinct "
                "subsystem; combine their states with lfops.tensor."
            )
        return _on(state, found)
    return state  # type: ignore[no-any-return]


def onto_loaded(state: State, sites: Sequence[Site]) -> State:
    """Any state, moved as far as it fits onto sites that came from a file."""
    saved = [site for site in sites if site not in state.subsystems]
    found = _match(saved, [site for site in state.subsystems if site not in sites], state)
    return _on(state, {new: old for old, new in found.items()}) if found else state
