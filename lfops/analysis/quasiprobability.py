"""The Husimi function of a spin and the Wigner function of a mode."""

import numpy as np
from scipy.special import gammaln, xlogy

from lfops.algebra.sites import Emitters, Oscillator
from lfops.analysis.dicke import Levels, dicke_entries
from lfops.analysis.subsystems import partial_trace
from lfops.runtime.checks import ROUNDING
from lfops.states.state import State, in_basis


def husimi_function(
    state: State, atoms: Emitters, levels: Levels, theta: np.ndarray, phi: np.ndarray
) -> np.ndarray:
    """Σ_j (2j + 1)/4π · ⟨j, θ, φ| R_j |j, θ, φ⟩, with a row for each θ."""
    j, m, n, values = dicke_entries(state, atoms, levels)
    kept = abs(values) > ROUNDING * abs(values).max()
    j, m, n, values = j[kept], m[kept], n[kept], values[kept]
    ups, downs = (2 * j + m + n) / 2, (2 * j - m - n) / 2
    binomials = gammaln(j + 1.0) - sum(gammaln((j + x) / 2 + 1) for x in (m, -m, n, -n)) / 2
    orders, which = np.unique((m - n) // 2, return_inverse=True)
    series = np.zeros((len(theta), len(orders)), complex)
    for row, angle in zip(series, theta / 2, strict=True):
        sizes = np.exp(
            binomials + xlogy(ups, abs(np.cos(angle))) + xlogy(downs, abs(np.sin(angle)))
        )
        np.add.at(row, which, (j + 1) / (4 * np.pi) * sizes * values)
    return (series @ np.exp(1j * np.outer(orders, phi))).real


def wigner_function(state: State, mode: Oscillator, alpha: np.ndarray) -> np.ndarray:
    """(2/π) Tr[ρ D(2α) (−1)^n], by the recurrence of the normalised Laguerre functions."""
    stored = in_basis(partial_trace(state, mode), "schur")
    indices = np.flatnonzero(abs(stored.vector) > ROUNDING)
    ket, bra = stored.subspace.points(indices).T
    x = 4 * abs(alpha) ** 2
    total = np.zeros(alpha.shape)
    for k in np.unique((bra - ket)[bra >= ket]).tolist():
        chosen = bra - ket == k
        diagonal = np.zeros(ket[chosen].max() + 1, complex)
        diagonal[ket[chosen]] = stored.vector[indices[chosen]]
        # The scale is carried as a logarithm: far out it underflows before the recurrence grows.
        log_scale = (xlogy(k, x) - x - gammaln(k + 1.0)) / 2
        previous = np.zeros_like(x)
        current = np.ones_like(x)
        series = 0j * x
        for n, entry in enumerate(diagonal):
            series += (-1) ** n * entry * current * np.exp(log_scale)
            following = (2 * n + k + 1 - x) * current - (n * (n + k)) ** 0.5 * previous
            following /= ((n + 1) * (n + k + 1)) ** 0.5
            size = np.maximum(1, abs(following))
            previous, current = current / size, following / size
            log_scale += np.log(size)
        total += (2 if k else 1) * (series * np.exp(1j * k * np.angle(alpha))).real
    return 2 / np.pi * total
