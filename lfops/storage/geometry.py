"""Subsystems, regions and the pieces of states, as plain data and back."""

from typing import Any

import numpy as np

from lfops import checks
from lfops.algebra.reach import groups_of, pairs_of
from lfops.algebra.sites import Emitters, Oscillator, Site, union
from lfops.ensemble import Ensemble
from lfops.mode import Mode
from lfops.spaces.charts import EnsembleChart
from lfops.spaces.frame import build_frame
from lfops.spaces.region import Region
from lfops.states.named import Determinant, Field, Symmetric
from lfops.states.pieces import Piece, Stored
from lfops.states.product import Product

Plain = dict[str, Any]
_LARGEST_GROUP = 12


def describe_site(site: Site) -> Plain:
    common = {"key": site.key, "name": site.name}
    if isinstance(site, Emitters):
        return {"kind": "ensemble", "N": site.N, "levels": site.levels, **common}
    assert isinstance(site, Oscillator)
    return {"kind": "mode", "cutoff": site.cutoff, **common}


def build_site(plain: Plain) -> Site:
    site: Site
    if plain["kind"] == "ensemble":
        site = Ensemble(plain["N"], tuple(plain["levels"]), plain["name"])
    else:
        site = Mode(plain["cutoff"], plain["name"])
    site.__dict__["key"] = checks.integer(plain["key"], "a key")
    return site


def describe_region(region: Region) -> Plain:
    frame, polytope = region.frame, region.polytope
    return {
        "sites": frame.sites,
        "basis": frame.basis,
        "pairs": [sorted(c.pairs) if isinstance(c, EnsembleChart) else None for c in frame.charts],
        "origin": polytope.origin,
        "directions": polytope.basis,
        "forms": polytope.forms,
        "offsets": polytope.offsets,
    }


def build_region(plain: Plain, length: int) -> Region:
    sites, pairs = plain["sites"], {}
    if tuple(sites) != union(sites) or plain["basis"] not in ("schur", "occupation"):
        raise ValueError("a space is not described correctly")
    for site, listed in zip(sites, plain["pairs"], strict=True):
        if isinstance(site, Emitters):
            kept = pairs[site] = frozenset(
                tuple(checks.integer(k, "a level", most=site.M - 1) for k in pair)
                for pair in listed
            )
            groups = groups_of(kept)
            if plain["basis"] == "schur" and (
                kept != pairs_of(groups) or max(map(len, groups)) > _LARGEST_GROUP
            ):
                raise ValueError("a space has impossible groups of levels")
    frame = build_frame(sites, plain["basis"], pairs)
    origin, directions, forms, offsets = (
        plain[name].astype(np.int64) for name in ("origin", "directions", "forms", "offsets")
    )
    whole = frame.polytope
    if not whole.coordinates(np.vstack([origin, origin + directions]))[1].all():
        raise ValueError("a space does not belong to its subsystems")
    is_known = (forms[:, None] == whole.forms).all(axis=2) & (offsets[:, None] == whole.offsets)
    extra = ~is_known.any(axis=1)
    region = Region(frame, whole.moved(origin, directions).cut(forms[extra], offsets[extra]))
    if max(region.polytope.census) > 50 * length + 1e5 or region.dim != length:
        raise ValueError("a vector does not have the length of its space")
    return region


def describe_piece(piece: Piece) -> Plain:
    if isinstance(piece, Stored):
        region = describe_region(piece.region)
        return {
            "kind": "vector",
            "region": region,
            "vector": piece.vector,
            "is_physical": piece.is_physical,
        }
    site = {"site": piece.sites[0]}
    if isinstance(piece, Product):
        return {"kind": "product", "matrix": piece.matrix, **site}
    if isinstance(piece, Symmetric):
        return {"kind": "symmetric", "amplitudes": piece.amplitudes, **site}
    if isinstance(piece, Determinant):
        return {"kind": "determinant", "levels": piece.levels, **site}
    if isinstance(piece, Field):
        return {"kind": "field", "where": piece.where, "entries": piece.entries, **site}
    raise TypeError("an approximate state cannot be saved; save its expectation values")


def build_piece(plain: Plain) -> Piece:
    kind = plain["kind"]
    if kind == "vector":
        vector = plain["vector"]
        vector = vector.astype(complex if np.iscomplexobj(vector) else float, copy=False).ravel()
        return Stored(build_region(plain["region"], len(vector)), vector, plain["is_physical"])
    site = plain["site"]
    if kind == "product":
        return Product(site, checks.array(plain["matrix"], "a matrix", (site.M, site.M)))
    if kind == "symmetric":
        return Symmetric(site, plain["amplitudes"])
    if kind == "determinant":
        return Determinant(site, plain["levels"])
    if kind == "field":
        return Field(site, plain["where"].astype(np.int64), plain["entries"])
    raise ValueError(f"unknown kind of state {kind!r}")
