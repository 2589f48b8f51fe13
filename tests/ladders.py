"""Rate equations on the Dicke ladders, which share no code with lfops.

A state (n, k, e) has n two-level emitters, total spin n/2 − k, and e excitations, from k to n − k.
"""

import itertools
import math

import numpy as np
import scipy.sparse
from scipy.integrate import solve_ivp


def multiplicity(n, k):
    return math.comb(n, k) - (math.comb(n, k - 1) if k else 0)


def emission_rate(n, k, e):
    return (e - k) * (n - k - e + 1)


def ladders(N, p):
    """Each ladder's excitations, rates of emission, and weights in diag(1 − p, p)^⊗N."""
    for k in range(N // 2 + 1):
        e = np.arange(k, N - k + 1)
        yield e, emission_rate(N, k, e), multiplicity(N, k) * p**e * (1 - p) ** (N - e)


def solved(derivative, start, times):
    span = 0, times[-1]
    return solve_ivp(derivative, span, start, "DOP853", times, rtol=1e-10, atol=1e-12).y


def cooperative_decay(N, p, times):
    """The excited fraction and the intensity. No ladder feeds the next: its lowest rate is zero."""
    e, rates, weights = map(np.concatenate, zip(*ladders(N, p), strict=True))
    weights = solved(lambda t, x: np.diff(rates * x, append=0), weights, times)
    return e @ weights / N, rates @ weights


def trapped(N, p):
    return sum(e[0] * weights.sum() for e, _, weights in ladders(N, p)) / N


def line_shape(N, p, omegas):
    """By quantum regression: the coherence between two rungs cascades down its ladder."""
    total = np.zeros(len(omegas))
    for _, rates, weights in ladders(N, p):
        seen = 0  # The coherence below rung m, times the root of that rung's rate.
        for m in range(len(rates) - 1, 0, -1):
            width = (rates[m] + rates[m - 1]) / 2
            seen = (weights[m:].sum() + rates[m] * seen) / (1j * omegas + width)
            total += 2 * seen.real
    return total


def _joined(n, k, e):
    """Where an excited emitter that joins leads, with the squared Clebsch-Gordan coefficient."""
    share = (e - k + 1) / (n - 2 * k + 1)
    return [((n + 1, k, e + 1), share), ((n + 1, k + 1, e + 1), 1 - share)][: 1 + (share < 1)]


def pumped(N, auger, times):
    """The shares of the levels 0, 1, 2 and i, and the intensity, in `models.pumped`."""
    rungs = [
        (n, k, e) for n in range(N + 1) for k in range(n // 2 + 1) for e in range(k, n - k + 1)
    ]
    states = [(lost, *rung) for lost, rung in itertools.product(range(N + 1), rungs)]
    index = {state: i for i, state in enumerate(s for s in states if s[0] + s[1] <= N)}
    pump, decay = (scipy.sparse.dok_array((len(index),) * 2) for _ in range(2))

    def flow(matrix, start, end, rate):
        matrix[index[end], index[start]] += rate
        matrix[index[start], index[start]] -= rate

    for state in index:
        lost, n, k, e = state
        if e > k:
            flow(decay, state, (lost, n, k, e - 1), emission_rate(n, k, e))
        for larger, share in _joined(n, k, e):
            if lost + n < N:
                flow(pump, state, (lost, *larger), (N - lost - n) * share)
            if lost:
                share *= (n + 1) * multiplicity(n, k) / multiplicity(*larger[:2])
                flow(decay, (lost - 1, *larger), state, auger * share)
    pump, decay = pump.tocsr(), decay.tocsr()

    def derivative(t, x):
        return 20 / math.sqrt(2 * math.pi) * math.exp(-2 * (t - 2) ** 2) * (pump @ x) + decay @ x

    weights = solved(derivative, np.eye(1, len(index))[0], times)
    lost, n, k, e = np.transpose(list(index))
    return np.array([N - lost - n, n - e, e, lost]) @ weights / N, emission_rate(n, k, e) @ weights
