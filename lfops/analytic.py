"""Closed forms from Sukharnikov, Chuchurka, Benediktovitch and Rohringer, arXiv:2207.14234."""

import math
from fractions import Fraction

import numpy as np
from scipy.special import xlogy

from lfops.algebra.sites import Emitters
from lfops.basis.joint import build_joint_basis
from lfops.basis.schur import SchurBasis
from lfops.basis.subspace import Subspace
from lfops.runtime import checks
from lfops.states.pieces import StoredVector
from lfops.states.state import State, from_piece

__all__ = [
    "basis_size",
    "cooperative_basis_size",
    "pumped_basis_size",
    "trapped_coefficient",
    "trapped_population",
    "trapped_state",
]


def _probability(p: float) -> float:
    if not 0 <= checks.real(p, "p") <= 1:
        raise ValueError(f"p must lie between 0 and 1, got {p}")
    return float(p)


def trapped_population(N: int, p: float) -> float:
    """The excited fraction that cooperative decay leaves, if each emitter starts in diag(1−p, p).

    It is Σ_{k=1}^{⌊N/2⌋} C_{k−1} (p(1−p))ᵏ (N − 2k + 1)/N with the Catalan numbers C. The terms
    are positive and built from their ratios, so nothing overflows or cancels at any N.
    """
    N = checks.integer(N, "N", least=1)
    x = _probability(p) * (1 - p)
    k = np.arange(1.0, N // 2 + 1)
    terms = np.cumprod(x * np.where(k > 1, (4 * k - 6) / k, 1))
    return float(terms @ (N - 2 * k + 1)) / N


def trapped_coefficient(n11: int, l: int, n22: int, p: float) -> float:
    """ρ({n11, l, l, n22}) of that steady state, for N = n11 + 2l + n22; level 2 is the excited one.

    Its sum alternates, and is done in exact arithmetic.
    """
    n11, l, n22 = (checks.integer(n, "an occupation number") for n in (n11, l, n22))
    N = n11 + 2 * l + n22
    x = Fraction(_probability(p)) * (1 - Fraction(float(p)))
    total = sum(
        (-1) ** (k + n22) * x**k * math.comb(n11 + l - k, k - n22 - l)
        for k in range(n22 + l, N // 2 + 1)
    )
    below = math.factorial(n22) * math.factorial(n11 + l + 1) * math.factorial(l)
    return float(Fraction((n11 - n22 + 1) * math.factorial(N), below) * total)


def trapped_state(atoms: Emitters, p: float) -> State:
    """That steady state, for two-level emitters with the ground level first.

    Each Dicke ladder keeps its weight, on its lowest rung. This form holds its digits at any N.
    """
    if not isinstance(atoms, Emitters) or atoms.M != 2:
        raise ValueError(f"expected an Ensemble with two levels, got {atoms!r}")
    atoms._warn_if_inverted("list the ground level first")
    low, high = sorted((_probability(p), 1 - float(p)))
    joint = build_joint_basis([atoms], "schur")
    site_basis, columns = joint.part(atoms)
    assert isinstance(site_basis, SchurBasis)
    rungs = joint.lifted([site_basis.weights[[1, 3]] - np.eye(site_basis.size, dtype=int)[1]])
    subspace = Subspace(joint, joint.polytope.sliced(rungs, np.zeros(2, np.int64)))
    points = subspace.points(np.arange(subspace.dim))[:, columns]
    long, short = points[:, 0], points[:, 1]
    ladder = np.cumsum((low / high) ** np.arange(atoms.N + 1))[long - short]
    weights = (
        np.exp(site_basis.log_multiplicity(points) + xlogy(long, high) + xlogy(short, low)) * ladder
    )
    return from_piece(StoredVector(subspace, weights / weights.sum(), is_physical=True))


def basis_size(N: int, M: int = 2) -> int:
    """The number of unknowns for N emitters with M levels: C(N + M² − 1, N)."""
    N = checks.integer(N, "N", least=1)
    M = checks.integer(M, "M", least=1)
    return math.comb(N + M**2 - 1, N)


def cooperative_basis_size(N: int) -> int:
    """The unknowns of two levels with n₁₂ = n₂₁: ⌊(N + 2)²/4⌋."""
    return (checks.integer(N, "N", least=1) + 2) ** 2 // 4


def pumped_basis_size(N: int, auger: bool = False) -> int:
    """The unknowns of the pumped system: about N³/12, or N⁴/48 with Auger decay."""
    N = checks.integer(N, "N", least=1)
    return (N + 2) * (N + 4) * (N**2 + 6 * N + 6 if auger else 2 * (2 * N + 3)) // 48
