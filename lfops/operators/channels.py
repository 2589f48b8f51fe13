"""One emitter's channel E on every emitter.

E^⊗N is the exponential of the local generator ln E. Where that is a Lindbladian, as for loss,
dephasing and depolarising, this is an ordinary evolution, and stable at any N.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from lfops.algebra.ordering import ladder_word
from lfops.algebra.polynomial import Kind, Polynomial
from lfops.algebra.sites import Emitters
from lfops.blockwise.exponential import MapExponential
from lfops.blockwise.functions import as_polynomial
from lfops.operators.expression import LocalJump, Operator, collective
from lfops.operators.functions import exponential
from lfops.operators.lindblad import liouvillian

_SLACK = 1e-9  # in Σ K†K = 1; matrices typed with ten digits pass
_LEFT = 1e-15  # of the identity, mixed into a channel that erases, so that it has a logarithm
_NOISE = 1e-13  # in a logarithm's entries, and in the channel that it gives back
_TAME = 100  # the largest entry of a logarithm that is used; ln `_LEFT` is well within it
_NEAR_CUT = 3.1  # phase of an eigenvalue; nearer to π, SciPy's logarithm loses digits and warns


def _cleaned(x: np.ndarray) -> np.ndarray:
    floor = _NOISE * float(abs(x).max(initial=1))
    return np.asarray(x.real * (abs(x.real) > floor) + 1j * x.imag * (abs(x.imag) > floor))


def unitary_logarithm(U: np.ndarray) -> np.ndarray:
    phases, vectors = scipy.linalg.schur(U, "complex")
    log = (vectors * 1j * np.angle(phases.diagonal())) @ vectors.conj().T
    return _cleaned(log - log.conj().T) / 2


def _logarithm(E: np.ndarray) -> np.ndarray | None:
    """None unless it is of moderate size, and gives E back."""
    values, vectors = np.linalg.eig(E)
    with np.errstate(all="ignore"):
        if abs(values).min() > _NOISE and abs(np.angle(values)).max() < _NEAR_CUT:
            log = scipy.linalg.logm(E)
        else:
            logs = np.log(np.where(abs(values) > _NOISE, values + 0j, _LEFT))
            log = (vectors * logs) @ np.linalg.pinv(vectors)
    is_good = abs(log).max() < _TAME and abs(scipy.linalg.expm(log) - E).max() < _NOISE
    return _cleaned(log + 0j) if is_good else None


def _as_lindbladian(site: Emitters, log: np.ndarray) -> Polynomial | None:
    """Reshuffled, a generator is Σ rate |A⟩⟩⟨⟨A| plus terms that hold the identity."""
    M = site.M
    choi = log.reshape((M,) * 4).swapaxes(1, 2).reshape(M**2, M**2)
    one, floor = np.eye(M).ravel() / M**0.5, _NOISE * float(abs(log).max(initial=1))
    traceless = np.eye(M**2) - np.outer(one, one)
    rates, vectors = np.linalg.eigh(traceless @ choi @ traceless)
    if abs(choi - choi.conj().T).max() > floor or rates[0] < -floor:
        return None
    drift = (traceless @ choi @ one).reshape(M, M) / M**0.5
    jumps = [
        (LocalJump(site, _cleaned(vector.reshape(M, M))), rate)
        for rate, vector in zip(rates, vectors.T, strict=True)
        if rate > floor
    ]
    H = Operator(collective(site, _cleaned(0.5j * (drift - drift.conj().T))))
    return liouvillian(H, jumps)._conserving


def _local_exponential(site: Emitters, log: np.ndarray) -> Polynomial:
    tensor = log.reshape((site.M,) * 4)
    words = (
        (ladder_word(site, [(i, p)], [(j, q)]), tensor[i, p, j, q])
        for i, p, j, q in np.argwhere(tensor).tolist()
    )
    return as_polynomial(MapExponential(Polynomial.of([site], words), False), Kind.BOTH)


def _pulse(site: Emitters, U: np.ndarray) -> Polynomial:
    if np.array_equal(U, np.eye(site.M)):
        return Polynomial.of([site], [((), 1)])
    rotation = exponential(collective(site, unitary_logarithm(U)))
    return rotation @ rotation.mirrored()


def on_every_emitter(site: Emitters, kraus: Sequence[np.ndarray]) -> Polynomial:
    one = np.eye(site.M)
    if (miss := abs(sum(K.conj().T @ K for K in kraus) - one).max()) > _SLACK:
        raise ValueError(
            f"the Kraus operators must have Σ K†K = 1, but miss that by {miss:.3g}; to lose "
            "emitters, move them to a level of their own"
        )
    values, vectors = np.linalg.eigh(sum(K.conj().T @ K for K in kraus))
    kraus = [K @ (vectors * values**-0.5) @ vectors.conj().T if miss > _NOISE else K for K in kraus]
    E = np.sum([np.kron(K, K.conj()) for K in kraus], axis=0)
    # A channel may be a Lindbladian's only after its main rotation is undone.
    main = np.linalg.svd(np.array([K.ravel() for K in kraus]))[2][0].reshape(one.shape)
    turn, fallback = scipy.linalg.polar(main)[0], None
    if abs(np.kron(turn, turn.conj()) - E).max() < _NOISE:
        return _pulse(site, turn)
    for U in (one, turn):
        if (log := _logarithm(np.kron(U, U.conj()).conj().T @ E)) is not None:
            if (L := _as_lindbladian(site, log)) is not None:
                return _pulse(site, U) @ as_polynomial(MapExponential(L, True), Kind.BOTH)
            if fallback is None or np.linalg.norm(log) < np.linalg.norm(fallback[1]):
                fallback = U, log
    if fallback is not None:
        return _pulse(site, fallback[0]) @ _local_exponential(site, fallback[1])
    left, sizes, right = np.linalg.svd(E)
    logs = unitary_logarithm(left), np.diag(np.log(sizes.clip(_LEFT))), unitary_logarithm(right)
    first, second, third = (_local_exponential(site, log) for log in logs)
    return first @ second @ third
