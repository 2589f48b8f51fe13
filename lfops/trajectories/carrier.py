"""A frequency on a conserved charge that is too high to follow, and is put in as a phase."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lfops.algebra.outline import outline
from lfops.algebra.polynomial import Kind, Polynomial, Word, word_size
from lfops.basis.kets import KetSpace
from lfops.operators.lindblad import dissipator
from lfops.operators.lindblad_form import DressedJumps, Lindbladian, listed
from lfops.problem.rotation import without_rotation
from lfops.problem.sectors import phase_symmetries

_MOST_RADIANS = 1e6  # over a run; following more would take a second for the smallest ket
_SLOWER = 0.1  # of the sum of the sizes of H's terms; a frame that leaves more gains little


class Carrier(NamedTuple):
    """A part ω · Q of H, where Q is conserved between jumps, and each jump only shifts it."""

    rest: Polynomial
    """H without it."""
    charges: np.ndarray
    """Each Q, as a form on the kets of one block."""
    frequencies: np.ndarray
    is_read: bool
    """Whether an observable depends on its phase."""

    def energies(self, kets: np.ndarray) -> np.ndarray:
        """ω · Q, counted from the first ket."""
        return np.asarray((kets - kets[0]) @ self.charges.T @ self.frequencies)

    def is_fast(self, kets: np.ndarray, span: float) -> bool:
        """Whether a superposition of these kets turns too often for the steps to follow."""
        return bool(np.ptp(self.energies(kets)) * span > _MOST_RADIANS)


def _size(H: Polynomial) -> float:
    return sum(abs(c) * word_size(word, H.sites) for (_, word), c in H.terms.items())


def carrier_of(
    form: Lindbladian, space: KetSpace, signals: Sequence[Word], read: Sequence[Word], span: float
) -> Carrier | None:
    """None if no ket can need one. The ``signals`` of homodyne detectors fix a phase."""
    H, joint = form.hamiltonian, space.joint
    if 2 * _size(H) * span <= _MOST_RADIANS:
        return None
    words = [*H.words, *signals]
    # Each jump counts by itself: the sum of two can have a symmetry that their clicks lack.
    for jump, _ in listed(form.jumps):
        own = jump._dissipator if isinstance(jump, DressedJumps) else dissipator(jump)._polynomial
        words += own.words
    charges, forms, _ = phase_symmetries(joint, outline(words))
    rotating, frequencies = without_rotation(H.scaled(-1j), charges)
    terms = rotating.terms.items()
    left = ((term, 1j * c) for term, c in terms if all(x.kind == Kind.LEFT for x in term[1]))
    rest, turns = Polynomial(H.sites, left), frequencies != 0
    if not turns.any() or _size(rest) > _SLOWER * _size(H):
        return None
    is_read = bool((joint.shifts(outline(read)) @ forms[turns].T).any())
    return Carrier(rest, forms[turns][:, space.columns], frequencies[turns], is_read)
