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
    """The excited fraction that is left for ever after the cooperative decay of a mixture.

    It is Σ C_(k−1) (p(1 − p))ᵏ (N − 2k + 1)/N over k from 1 to ⌊N/2⌋, with the Catalan numbers C
    (Sec. IV A of arXiv:2207.14234). Nothing overflows or cancels at any N.

    Parameters
    ----------
    N
        The number of emitters.
    p
        Each emitter starts in diag(1 − p, p), as in Eq. (23).

    Returns
    -------
    float
        The probability that a given emitter is excited in the steady state.

    Raises
    ------
    ValueError
        If N is not positive, or p is not between 0 and 1.

    Examples
    --------
    >>> round(lf.analytic.trapped_population(2, 0.5), 6)
    0.125
    """
    N = checks.integer(N, "N", least=1)
    x = _probability(p) * (1 - p)
    k = np.arange(1.0, N // 2 + 1)
    terms = np.cumprod(x * np.where(k > 1, (4 * k - 6) / k, 1))
    return float(terms @ (N - 2 * k + 1)) / N


def trapped_coefficient(n11: int, l: int, n22: int, p: float) -> float:
    """A coefficient ρ({n11, l, l, n22}) of `trapped_state`, from Sec. IV A of arXiv:2207.14234.

    The sum alternates in sign, so it is done in exact arithmetic.

    Parameters
    ----------
    n11, l, n22
        The occupation numbers, with l = n12 = n21 and N = n11 + 2l + n22. Level 2 is excited.
    p
        The probability that each emitter starts excited.

    Returns
    -------
    float
        The coefficient, normalised as in Eq. (14).

    Raises
    ------
    ValueError
        If an occupation number is negative, or p is not between 0 and 1.

    Examples
    --------
    >>> lf.analytic.trapped_coefficient(0, 1, 0, 0.5)
    -0.25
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
    """The steady state of cooperative decay, if each emitter starts in diag(1 − p, p).

    Each total spin j keeps its weight, which ends on the lowest rung m = −j.

    Parameters
    ----------
    atoms
        An ensemble of two-level emitters, with the ground level first.
    p
        The probability that each emitter starts excited.

    Returns
    -------
    State
        The state, which is accurate at any N.

    Raises
    ------
    ValueError
        If the emitters do not have two levels, or p is not between 0 and 1.

    Examples
    --------
    >>> atoms = lf.Ensemble(2, ("g", "e"))
    >>> round(lf.expect(atoms.J("e", "e"), lf.analytic.trapped_state(atoms, 0.5)), 6)
    0.25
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
    subspace.require(
        100, "The trapped state"
    )  # bytes per unknown: the coordinates, and temporaries
    points = subspace.points(np.arange(subspace.dim))[:, columns]
    long, short = points[:, 0], points[:, 1]
    ladder = np.cumsum((low / high) ** np.arange(atoms.N + 1))[long - short]
    weights = (
        np.exp(site_basis.log_multiplicity(points) + xlogy(long, high) + xlogy(short, low)) * ladder
    )
    return from_piece(StoredVector(subspace, weights / weights.sum(), is_physical=True))


def basis_size(N: int, M: int = 2) -> int:
    """The number of unknowns in a state, C(N + M² − 1, N): Eq. (6) of arXiv:2207.14234.

    Parameters
    ----------
    N
        The number of emitters.
    M
        The number of levels of each.

    Returns
    -------
    int
        The binomial coefficient, which replaces the M²ᴺ entries of the full matrix.

    Raises
    ------
    ValueError
        If N or M is not a positive integer.

    Examples
    --------
    >>> lf.analytic.basis_size(10)
    286
    """
    N = checks.integer(N, "N", least=1)
    M = checks.integer(M, "M", least=1)
    return math.comb(N + M**2 - 1, N)


def cooperative_basis_size(N: int) -> int:
    """The number of unknowns in cooperative decay, where n₁₂ = n₂₁ (Sec. IV A of arXiv:2207.14234).

    Parameters
    ----------
    N
        The number of two-level emitters.

    Returns
    -------
    int
        ⌊(N + 2)²/4⌋.

    Raises
    ------
    ValueError
        If N is not a positive integer.

    Examples
    --------
    >>> lf.analytic.cooperative_basis_size(10)
    36
    """
    return (checks.integer(N, "N", least=1) + 2) ** 2 // 4


def pumped_basis_size(N: int, auger: bool = False) -> int:
    """The number of unknowns in `lfops.models.pumped` (Sec. IV B of arXiv:2207.14234).

    Parameters
    ----------
    N
        The number of emitters.
    auger
        Whether Auger decay fills the fourth level.

    Returns
    -------
    int
        About N³/12, or N⁴/48 with Auger decay.

    Raises
    ------
    ValueError
        If N is not a positive integer.

    Examples
    --------
    >>> lf.analytic.pumped_basis_size(10), lf.analytic.pumped_basis_size(10, auger=True)
    (161, 581)
    """
    N = checks.integer(N, "N", least=1)
    return (N + 2) * (N + 4) * (N**2 + 6 * N + 6 if auger else 2 * (2 * N + 3)) // 48
