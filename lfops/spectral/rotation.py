"""The part of L that only turns each charge sector's phase."""

from collections.abc import Sequence

import numpy as np

from lfops.algebra.polynomial import Kind, Letter, Polynomial, Word
from lfops.algebra.sites import ensembles


def without_rotation(
    polynomial: Polynomial, charges: Sequence[Polynomial]
) -> tuple[Polynomial, np.ndarray]:
    """L + i Σ ω_k [Q_k, ·] and the ω_k, chosen to take out the frequencies of the Hamiltonian.

    The rest commutes with these terms, so its eigenvalues in the sector q differ by i ω · q. An
    optical frequency then no longer sets the scale on which a decay rate is judged.
    """
    frequencies = np.zeros(len(charges))

    def frequency(generator: Polynomial, word: Word) -> float:
        return -generator.terms.get(((), word), 0j).imag

    for site in ensembles(polynomial.sites) if charges else ():
        # The charges count from the first level, whose energy is therefore set to zero.
        counters = [(Letter(site.key, Kind.LEFT, p, p),) for p in range(site.M)]
        number = Polynomial.of([site], [(word, 1) for word in counters])
        polynomial += (number - number.from_right()).scaled(1j * frequency(polynomial, counters[0]))
    for k, charge in enumerate(charges):
        # In echelon form, no later charge has this one's first counter.
        (_, word), weight = next(iter(charge.terms.items()))
        frequencies[k] = frequency(polynomial, word) / weight.real
        polynomial += (charge - charge.from_right()).scaled(1j * frequencies[k])
    return polynomial, frequencies
