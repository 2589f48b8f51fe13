"""Objects taken apart, without their caches and in an order that no process changes."""

import types
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from lfops.algebra.drives import Drives
from lfops.algebra.polynomial import BlockLetter, Polynomial, Recipe, Word
from lfops.algebra.sites import Site
from lfops.basis.subspace import Subspace
from lfops.states.pieces import Piece
from lfops.storage import geometry


def attributes(value: Any) -> dict[str, Any]:
    """The instance's own, in its dict or in slots."""
    kind, found = type(value), dict(getattr(value, "__dict__", {}))
    for base in kind.__mro__:
        for name, slot in vars(base).items():
            if isinstance(slot, cached_property):
                found.pop(name, None)
            elif isinstance(slot, types.MemberDescriptorType) and hasattr(value, name):
                found[name] = getattr(value, name)
    return {name: item for name, item in found.items() if not name.startswith("__")}


def placed(word: Word, sites: tuple[Site, ...]) -> list[tuple[Any, ...]]:
    """The letters, with each site's random key replaced by its place among the sites.

    A block letter has only its name here; the rest is in its recipe.
    """
    keys = [site.key for site in sites]
    return [
        (-1, int(x.kind), x.recipe.name, x.is_adjoint, x.is_mirrored)
        if isinstance(x, BlockLetter)
        else (keys.index(x.site), int(x.kind), x.i, x.j)
        for x in word
    ]


class DrivenTerm(tuple[object, ...]):
    """One of the `block_terms`, with its functions of time.

    They are no item of it, so that the portraits in the files of lfops 0.2.0 keep their shape.
    """

    drives: Drives


def block_terms(polynomial: Polynomial) -> list[Any]:
    """The coefficient and the recipes of each word that has any.

    Words know a recipe only by its name, so namesakes have to say which pulse is whose.
    """
    terms, names = polynomial.split()[1].terms, Counter(x.name for x in polynomial.recipes)
    found: list[tuple[object, ...]] = []
    is_mixed = len({drives for drives, _ in terms}) > 1
    for (drives, word), c in terms.items():
        recipes = tuple(x.recipe for x in word if isinstance(x, BlockLetter))
        if is_mixed and any(names[recipe.name] > 1 for recipe in recipes):
            driven = DrivenTerm((c, recipes))
            driven.drives = drives
            found.append(driven)
        else:
            found.append((c, recipes))
    return found


def _terms(polynomial: Polynomial, rank: Callable[[Any], str]) -> list[Any]:
    channels: dict[Any, list[Any]] = {}
    for (drives, word), c in polynomial.terms.items():
        channels.setdefault(drives, []).append((str(placed(word, polynomial.sites)), c))
    terms = [
        # Adding zero turns -0.0 into 0.0.
        (str(words), np.array(numbers, complex) + 0, tuple(sorted(drives, key=rank)))
        for drives, pairs in channels.items()
        for words, numbers in [
            zip(*sorted(pairs, key=lambda p: (p[0], p[1].real, p[1].imag)), strict=True)
        ]
    ]
    return sorted(terms, key=rank)


def _frozen(value: Any) -> Any:
    if isinstance(value, DrivenTerm):
        return value
    if isinstance(value, dict):
        value = sorted(value.items(), key=lambda item: repr(item[0]))
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def parts(value: Any, rank: Callable[[Any], str]) -> dict[str, Any]:
    """What defines an object of lfops. ``rank`` sorts the things that have no order."""
    if isinstance(value, Site):
        found = geometry.describe_site(value)
    elif isinstance(value, Polynomial):
        found = {"sites": value.sites, "terms": _terms(value, rank)}
        found |= {"blocks": block_terms(value)} if value.recipes else {}
    elif isinstance(value, Recipe):
        found = {name: part for name, part in attributes(value).items() if name != "moves"}
    elif isinstance(value, Subspace):
        found = geometry.describe_subspace(value)
    elif isinstance(value, Piece):
        found = geometry.describe_piece(value)
    else:
        found = attributes(value)
        if "_polynomial" in found:
            found = {name: found.get(name) for name in ("_polynomial", "space", "_flipped")}
    return {name: _frozen(part) for name, part in found.items()}
