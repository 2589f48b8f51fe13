"""Subsystems, subspaces and the pieces of states, as plain data and back."""

from typing import Any

import numpy as np
import scipy.sparse

from lfops.algebra.reach import groups_of, pairs_of
from lfops.algebra.sites import Emitters, Oscillator, Site, union
from lfops.basis.joint import JointBasis, build_joint_basis
from lfops.basis.kets import ket_space
from lfops.basis.site_bases import EnsembleBasis
from lfops.basis.subspace import Subspace
from lfops.operators.ensemble import Ensemble
from lfops.operators.mode import Mode
from lfops.runtime import checks
from lfops.states.kets import Kets
from lfops.states.named import Determinant, Field, Symmetric
from lfops.states.pieces import Piece, StoredVector
from lfops.states.product import Product

Plain = dict[str, Any]
_LARGEST_GROUP = 12  # levels with coherences; a guess at more than any solve could have saved
# Margins over a vector's length for the estimated count of points; a space beyond them is damaged,
# and is refused before it is enumerated.
_CENSUS_FACTOR, _CENSUS_SLACK = 50, 1e5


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


def _describe_basis(joint: JointBasis) -> Plain:
    return {
        "sites": joint.sites,
        "basis": joint.basis,
        "pairs": [
            sorted(c.pairs) if isinstance(c, EnsembleBasis) else None for c in joint.site_bases
        ],
    }


def describe_subspace(subspace: Subspace) -> Plain:
    polytope = subspace.polytope
    return _describe_basis(subspace.joint) | {
        "origin": polytope.origin,
        "directions": polytope.basis,
        "forms": polytope.forms,
        "offsets": polytope.offsets,
    }


def _build_basis(plain: Plain) -> JointBasis:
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
    return build_joint_basis(sites, plain["basis"], pairs)


def _build_kets(plain: Plain) -> Kets:
    joint, kets = _build_basis(plain), plain["kets"].astype(np.int64)
    points, whole = ket_space(joint).points(kets), joint.polytope
    if not whole.coordinates(points)[1].all() or (points @ whole.forms.T + whole.offsets < 0).any():
        raise ValueError("a ket does not belong to its subsystems")
    arrays = plain["entries"], plain["columns"], plain["starts"]
    root = scipy.sparse.csr_array(arrays, shape=(len(kets), plain["count"]))
    root.check_format()
    return Kets(ket_space(joint), kets, root)


def build_subspace(plain: Plain, length: int) -> Subspace:
    joint = _build_basis(plain)
    origin, directions, forms, offsets = (
        plain[name].astype(np.int64) for name in ("origin", "directions", "forms", "offsets")
    )
    whole = joint.polytope
    if not whole.coordinates(np.vstack([origin, origin + directions]))[1].all():
        raise ValueError("a space does not belong to its subsystems")
    is_known = (forms[:, None] == whole.forms).all(axis=2) & (offsets[:, None] == whole.offsets)
    extra = ~is_known.any(axis=1)
    subspace = Subspace(joint, whole.moved(origin, directions).cut(forms[extra], offsets[extra]))
    if (
        max(subspace.polytope.census) > _CENSUS_FACTOR * length + _CENSUS_SLACK
        or subspace.dim != length
    ):
        raise ValueError("a vector does not have the length of its space")
    return subspace


def describe_piece(piece: Piece) -> Plain:
    if isinstance(piece, StoredVector):
        subspace = describe_subspace(piece.subspace)
        return {
            "kind": "vector",
            "region": subspace,  # The key is fixed by the file format.
            "vector": piece.vector,
            "is_physical": piece.is_physical,
        }
    if isinstance(piece, Kets):
        root = piece.root
        arrays = {"entries": root.data, "columns": root.indices, "starts": root.indptr}
        shape = {"kets": piece.kets, "count": root.shape[1]}
        return {"kind": "kets", **_describe_basis(piece.joint), **shape, **arrays}
    site = {"site": piece.sites[0]}
    if isinstance(piece, Product):
        return {"kind": "product", "matrix": piece.matrix, **site}
    if isinstance(piece, Symmetric):
        return {"kind": "symmetric", "amplitudes": piece.amplitudes, **site}
    if isinstance(piece, Determinant):
        return {"kind": "determinant", "levels": piece.levels, **site}
    if isinstance(piece, Field):
        return {"kind": "field", "where": piece.where, "entries": piece.entries, **site}
    raise TypeError(f"a state of the kind {type(piece).__name__} cannot be saved in this file")


def build_piece(plain: Plain) -> Piece:
    kind = plain["kind"]
    if kind == "vector":
        vector = plain["vector"]
        vector = vector.astype(complex if np.iscomplexobj(vector) else float, copy=False).ravel()
        return StoredVector(
            build_subspace(plain["region"], len(vector)), vector, plain["is_physical"]
        )
    if kind == "kets":
        return _build_kets(plain)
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
