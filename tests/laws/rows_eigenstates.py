"""Rows for the eigenstates of a Hamiltonian."""

from functools import cache

import numpy as np
import scipy.linalg
from laws.models import dag, hermitian
from laws.table import row
from scipy.special import logsumexp

import lfops as lf

OTHER_ORDER = {"carrier": "it changes which states are the lowest"}
TRUNCATED = {"cutoff": "all the levels are by definition those of the truncated H"}


def distinct(values, k=None):
    """The lowest levels, and how often each occurs."""
    first = np.flatnonzero(np.diff(values, prepend=-np.inf) > 1e-9)
    return values[first][:k], np.diff(first, append=len(values))[:k]


def thermal(H, beta):
    values, vectors = np.linalg.eigh(H)
    weights = np.exp(-beta * (values - values[0]))
    return (vectors * weights / weights.sum()) @ dag(vectors)


def lowest(H):
    values, vectors = np.linalg.eigh(H)
    kets = vectors[:, values < values[0] + 1e-9]
    return kets @ dag(kets) / kets.shape[1]


def without_carrier(values, carrier):
    return values - carrier * np.round(values / carrier) if carrier else values


row(
    "energies Energies Energies.multiplicities",
    lambda H: lf.energies(H),
    lambda H: np.linalg.eigvalsh(H),
    lambda result, unit, carrier, offset: np.sort(
        without_carrier(result.values / unit, carrier + offset).repeat(
            result.multiplicities.astype(int)
        )
    ),
    skip=TRUNCATED,
)
row(
    "energies: the lowest",
    lambda H: lf.energies(H, k=3),
    lambda H: distinct(np.linalg.eigvalsh(H), 3),
    lambda result, unit, offset, N: (result.values / unit - N * offset, result.multiplicities),
    skip=OTHER_ORDER,
)
row(
    "ground_state",
    lambda H: lf.ground_state(H),
    lambda H, moments: np.append(moments(lowest(H)), np.linalg.eigvalsh(H)[0]),
    lambda result, moments, unit, offset, N: np.append(
        moments(result), result.info.energy / unit - N * offset
    ),
    skip=OTHER_ORDER,
)
row(
    "gibbs_state",
    lambda H, beta: lf.gibbs_state(H, beta),
    lambda H, beta, moments: (moments(thermal(H, beta)), logsumexp(-beta * np.linalg.eigvalsh(H))),
    lambda result, moments, offset, N: (moments(result), result.info.log_partition + N * offset),
    skip=OTHER_ORDER,
)

RABI_CUTOFF = 410
"""With one emitter, that is a block on which two levels are found by iteration."""
SPIN = hermitian(np.array([[0, 0.25 + 0.125j], [0, 0.375]]))


def rabi(field, spin, coupling):
    return dag(field) @ field + spin + coupling @ hermitian(field)


def large_block(unit, offset, spell):
    atoms = lf.Ensemble(1)
    spin, flip = (atoms.collective(spell(x)) for x in (SPIN, np.array([[0, 1.5], [1.5, 0]])))
    return unit * (rabi(lf.Mode(RABI_CUTOFF).a, spin, flip) + offset)


@cache
def large_block_levels():
    """Sixty Fock states hold these levels to rounding."""
    a = np.kron(np.eye(2), np.diag(np.sqrt(range(1, 60)), 1))
    spin, flip = (np.kron(x, np.eye(60)) for x in (SPIN, np.array([[0, 1.5], [1.5, 0]])))
    H = rabi(a, spin, flip)
    return np.linalg.eigvalsh(H)[:2], np.trace(dag(a) @ a @ lowest(H))


def photons_in(state):
    a = state.subsystems[-1].a
    return lf.expect(a.dag() @ a, state)


OWN_CUTOFF = {"cutoff": "its own cutoff is seven times what the reference needs"}
row(
    "energies: a block for the sparse solver",
    lambda unit, offset, spell: lf.energies(large_block(unit, offset, spell), k=2),
    lambda: (large_block_levels()[0], [1, 1]),
    lambda result, unit, offset: (result.values / unit - offset, result.multiplicities),
    skip=OWN_CUTOFF,
)
row(
    "ground_state: a block for the sparse solver",
    lambda unit, offset, spell: lf.ground_state(large_block(unit, offset, spell)),
    lambda: (large_block_levels()[0][0], large_block_levels()[1]),
    lambda result, unit, offset: (result.info.energy / unit - offset, photons_in(result)),
    skip=OWN_CUTOFF,
)


def lipkin(N, field, unit=1.0, offset=0.0):
    atoms = lf.Ensemble(N, ("g", "e"))
    x = hermitian(atoms.J("g", "e")) / 2
    return unit * (field * atoms.J("e", "e") - x @ x / N + offset), x


@cache
def lipkin_ground(N, field):
    """The energy and 4⟨Jx²⟩, from the even states of the largest spin."""
    k = np.arange(N)
    x = hermitian(np.diag(np.sqrt((k + 1) * (N - k)), 1)) / 2
    square = (x @ x)[::2, ::2]
    values, vectors = scipy.linalg.eigh(field * np.diag(range(0, N + 1, 2)) - square / N)
    return values[0], 4 * vectors[:, 0] @ square @ vectors[:, 0]


def lipkin_call(N, field, unit, offset):
    H, x = lipkin(N, field, unit, offset)
    state = lf.ground_state(H)
    return state.info.energy / unit - offset, lf.fisher_information(state, x)


row(
    "ground_state: a doublet that is just resolved",
    lambda unit, offset: lipkin_call(20, 0.375, unit, offset),
    lambda: lipkin_ground(20, 0.375),
    harsh=(lf.AccuracyWarning, lf.AmbiguityWarning),
    tol=1e-6,
)
row(
    "ground_state: a doublet below rounding",
    lambda unit, offset: lipkin_call(60, 0.25, unit, offset),
    lambda: lipkin_ground(60, 0.25),
    harsh=(lf.AccuracyWarning, lf.AmbiguityWarning),
    tol=1e-6,
)


def kerr(stretch):
    """H moves no photon, and is lowest at 12 of them."""
    a = lf.Mode(10 * stretch).a
    n = a.dag() @ a
    return n @ n - 24 * n


row(
    "ground_state: beyond the cutoff of a mode that H does not raise",
    lambda stretch: lf.ground_state(kerr(stretch)),
    lambda: 12,
    lambda result: photons_in(result),
    harsh=(lf.CutoffWarning,),
)
row(
    "energies: beyond the cutoff of a mode that H does not raise",
    lambda stretch: lf.energies(kerr(stretch), k=2).values,
    lambda: [-144, -143],
    harsh=(lf.CutoffWarning,),
)
