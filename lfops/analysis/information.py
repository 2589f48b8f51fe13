"""Functions of a state's eigenvalues, with each block counted as often as it occurs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from lfops.errors import AccuracyWarning, warn
from lfops.krylov.base import EPS
from lfops.operators.expression import Operator, operator_polynomial
from lfops.runtime import checks
from lfops.runtime.checks import ROUNDING
from lfops.states.action import image
from lfops.states.blocks import Blocks, blocks_of
from lfops.states.matching import alike, onto
from lfops.states.state import State, joint_basis_for, stored_in
from lfops.states.validity import SLACK, require_unit_trace


def _blocks(*states: Any) -> Iterator[Blocks]:
    """The common blocks of some states, or of plain density matrices such as `reduced` gives."""
    if all(isinstance(state, np.ndarray) and state.ndim for state in states):
        matrices = [checks.density_matrix(state, len(states[0]), "the matrix") for state in states]
        yield Blocks(np.array(matrices)[:, None], np.zeros(1))
        return
    for state in states:
        require_unit_trace(state, "the state")
    states = alike(states)
    for state in states:
        if state.subsystems != states[0].subsystems:
            raise ValueError(
                f"the states describe different subsystems: {states[0].subsystems} and "
                f"{state.subsystems}"
            )
    joint = joint_basis_for(states, [], "schur")
    yield from blocks_of(*(stored_in(state, joint) for state in states))


def _cleaned(values: np.ndarray) -> np.ndarray:
    """Eigenvalues of each block, with zeros for what is only rounding."""
    if (negative := -values.clip(max=0).sum()) > SLACK:
        warn(f"the state is not positive: a weight of -{negative:.1e} is ignored", AccuracyWarning)
    # Rounding moves the eigenvalues of an n × n block by about √n ε times the largest.
    floor = 2 * EPS * values.shape[-1] ** 0.5 * abs(values).max(axis=-1, keepdims=True)
    return np.where(values > floor, values, 0)


def _hermitian(matrices: np.ndarray) -> np.ndarray:
    adjoint = matrices.conj().swapaxes(-1, -2)
    if abs(matrices - adjoint).max() > SLACK:
        raise ValueError("the state is not a density matrix: it is not Hermitian")
    return (matrices + adjoint) / 2


@dataclass(frozen=True)
class Eigenvalues:
    """The non-zero eigenvalues of a state, largest first. Unpacks as (values, multiplicities).

    From N of about 1000, values underflow and multiplicities overflow; ``weights``, their
    products, and ``log_multiplicities`` do not.
    """

    weights: np.ndarray
    log_multiplicities: np.ndarray

    @property
    def values(self) -> np.ndarray:
        return self.weights * np.exp(-self.log_multiplicities)

    @property
    def multiplicities(self) -> np.ndarray:
        return np.round(np.exp(self.log_multiplicities))

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.values, self.multiplicities))


def eigenvalues(state: State | np.ndarray) -> Eigenvalues:
    """The spectrum of ρ. A value that occurs in several blocks is listed once for each."""
    found = []
    for (matrices,), logs in _blocks(state):
        values = _cleaned(np.linalg.eigvalsh(_hermitian(matrices)))
        found.append((values[values > 0], np.broadcast_to(logs[:, None], values.shape)[values > 0]))
    weights, logs = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(logs - np.log(weights), kind="stable")
    return Eigenvalues(weights[order], logs[order])


def entropy(state: State | np.ndarray) -> float:
    """−Tr ρ ln ρ, in nats. It also takes a plain density matrix."""
    found = eigenvalues(state)
    return max(0.0, float(found.weights @ (found.log_multiplicities - np.log(found.weights))))


def purity(state: State | np.ndarray) -> float:
    """Tr ρ². It also takes a plain density matrix."""
    squares = (
        np.linalg.norm(_hermitian(matrices), axis=(1, 2)) ** 2 @ np.exp(-logs)
        for (matrices,), logs in _blocks(state)
    )
    return float(sum(squares))


def fidelity(a: State | np.ndarray, b: State | np.ndarray) -> float:
    """Tr √(√a b √a), which is |⟨ψ|φ⟩| for pure states."""
    total = 0.0
    for matrices, _ in _blocks(a, b):
        values, vectors = np.linalg.eigh(_hermitian(matrices))
        first, second = vectors * np.sqrt(_cleaned(values))[..., None, :]
        total += np.linalg.svd(first.conj().swapaxes(1, 2) @ second, compute_uv=False).sum()
    return float(total)


def trace_distance(a: State | np.ndarray, b: State | np.ndarray) -> float:
    """½ Tr |a − b|."""
    parts = (np.linalg.eigvalsh(_hermitian(x - y)) for (x, y), _ in _blocks(a, b))
    return float(sum(abs(values).sum() for values in parts)) / 2


def fisher_information(state: State, generator: Operator) -> float:
    """The quantum Fisher information for θ in exp(−iθG) ρ exp(iθG); 4 Var(G) for a pure state."""
    require_unit_trace(state, "the state")
    G = operator_polynomial(generator, "the generator", constant=True)
    state = onto(state, G.sites, "the generator")
    if not Operator(G).is_hermitian:
        raise ValueError("the generator must be Hermitian")
    rotation = G - G.from_right()
    stored = stored_in(state, joint_basis_for([state], rotation.words, "schur"))
    total = 0.0
    for (rho, change), _ in blocks_of(stored, image(rotation, stored)):
        values, vectors = np.linalg.eigh(_hermitian(rho))
        # The change must come from the same Hermitian matrix as the weights, negative ones and
        # all: then no term exceeds the size of its block, even in a block of mere rounding.
        change = (change - change.conj().swapaxes(1, 2)) / 2
        values = np.maximum(_cleaned(values), -values)
        sums = values[:, :, None] + values[:, None, :]
        squares = abs(vectors.conj().swapaxes(1, 2) @ change @ vectors) ** 2
        # Below this, an error in the state could pose as a large derivative of a small weight.
        counted = sums > ROUNDING * np.linalg.norm(rho, axis=(1, 2), keepdims=True)
        total += 2 * (squares[counted] / sums[counted]).sum()
    return float(total)
