"""The part of L that only turns each charge sector's phase."""

from collections.abc import Sequence

import numpy as np

from lfops.algebra.polynomial import Kind, Letter, Polynomial
from lfops.algebra.sites import ensembles


def without_rotation(
    polynomial: Polynomial, charges: Sequence[Polynomial]
) -> tuple[Polynomial, np.ndarray]:
    """L + i Σ ω_k [Q_k, ·] and the ω_k, chosen to take out the frequencies of the Hamiltonian.

    The rest commutes with these terms, so its eigenvalues in the sector q differ by i ω · q. An
    optical frequency then no longer sets the scale on which a decay rate is judged.
    """
    frequencies, terms = np.zeros(len(charges)), dict(polynomial.terms)

    def remove(charge: Polynomial) -> float:
        # In echelon form, no later charge has this one's first counter.
        first, weight = next(iter(charge.terms.items()))
        frequency = -terms.get(first, 0j).imag / weight.real
        # Not a sum of polynomials, which would take a small detuning for rounding.
        for term, value in (charge - charge.from_right()).terms.items() if frequency else ():
            terms[term] = terms.get(term, 0j) + 1j * frequency * value.real
        return frequency

    for site in ensembles(polynomial.sites) if charges else ():
        # The charges count from the first level, whose energy is therefore set to zero.
        levels = range(site.M)
        remove(Polynomial.of([site], [((Letter(site.key, Kind.LEFT, p, p),), 1) for p in levels]))
    frequencies[:] = [remove(charge) for charge in charges]
    return Polynomial(polynomial.sites, terms.items()), frequencies
