"""One irreducible representation of U(g), as small dense matrices."""

import itertools
from functools import lru_cache

import numpy as np
from scipy.linalg import schur
from scipy.special import xlogy

from lfops.basis import gelfand
from lfops.basis.schur import SPECTRAL_NOISE
from lfops.lattice.layouts import LineLayout
from lfops.lattice.moves import Transition, apply_forms
from lfops.lattice.polytope import Polytope


class Multiplet:
    """The Gelfand-Tsetlin patterns under one diagram."""

    def __init__(self, diagram: tuple[int, ...]) -> None:
        self.g = g = len(diagram)
        forms = np.array(gelfand.inequalities(g))
        size = forms.shape[1]
        origin = np.array([*diagram, *[0] * (size - g)])
        directions = np.eye(size, dtype=np.int64)[g:]
        bounds = forms, np.zeros(len(forms), np.int64), np.full(size, diagram[0])
        self._layout = LineLayout(Polytope(origin, directions, *bounds))
        self.dim = self._layout.tree.size
        self.patterns = self._layout.polytope.point(self._layout.unrank(np.arange(self.dim)))

    def index(self, patterns: np.ndarray) -> np.ndarray:
        return self._layout.rank(patterns[:, self.g :])

    def collective(self, matrix: np.ndarray) -> np.ndarray:
        """Σ matrix[p, q] J_pq."""
        result = np.zeros((self.dim, self.dim), matrix.dtype)
        for p, q in itertools.product(range(self.g), repeat=2):
            transition = Transition(False, gelfand.generator(self.g, p, q))
            start, ends, amplitude = transition.outcomes(self.patterns)
            result[self.index(ends), start] += matrix[p, q] * amplitude
        return result

    def unitary(self, U: np.ndarray) -> np.ndarray:
        """U on every emitter."""
        phases, vectors = schur(U, "complex")
        generator = (vectors * np.angle(phases.diagonal())) @ vectors.conj().T
        angles, vectors = np.linalg.eigh(self.collective(generator))
        return (vectors * np.exp(1j * angles)) @ vectors.conj().T


@lru_cache(maxsize=4)  # Blocks are large, and consecutive batches share only the last few.
def _block(diagram: tuple[int, ...], data: bytes) -> tuple[Multiplet, np.ndarray]:
    multiplet = Multiplet(diagram)
    matrix = np.frombuffer(data, complex).reshape(multiplet.g, multiplet.g)
    U, sizes, V = np.linalg.svd(matrix)
    logs = xlogy(apply_forms(gelfand.weights(multiplet.g), multiplet.patterns), sizes).sum(axis=1)
    left = multiplet.unitary(U)
    is_positive = np.allclose((U * sizes) @ U.conj().T, matrix, 0, SPECTRAL_NOISE * sizes[0])
    block = (left * np.exp(logs - logs.max())) @ (
        left.conj().T if is_positive else multiplet.unitary(V)
    )
    return multiplet, block if matrix.imag.any() else block.real


def log_power(counts: np.ndarray, bases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Π bases^counts as (ln of its size, its phase factor). Signs stay exactly real."""
    size = xlogy(counts, abs(bases)).sum(axis=1)
    if bases.imag.any():
        return size, np.exp(1j * (counts * np.angle(bases)).sum(axis=1))
    return size, 1.0 - 2 * (counts[:, bases.real < 0].sum(axis=1) % 2)


def tensor_power(
    matrix: np.ndarray, left: np.ndarray, right: np.ndarray, floor: np.ndarray | float = -np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """⟨left| matrix^⊗n |right⟩ between patterns of one diagram, as (ln of a scale, the rest).

    Blocks whose largest entry is below exp(floor) are returned as zero.
    """
    g = len(matrix)
    if np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
        size, phase = log_power(apply_forms(gelfand.weights(g), left), matrix.diagonal())
        return size, phase * (left == right).all(axis=1)
    size = xlogy(left[:, :g], np.linalg.svd(matrix, compute_uv=False)).sum(axis=1)
    values = np.zeros(len(left), complex)
    matters = np.flatnonzero(size > floor)
    diagrams, which = np.unique(left[matters, :g], axis=0, return_inverse=True)
    for k, diagram in enumerate(diagrams.tolist()):
        multiplet, block = _block(tuple(diagram), matrix.astype(complex).tobytes())
        at = matters[which.ravel() == k]
        values[at] = block[multiplet.index(left[at]), multiplet.index(right[at])]
    return size, values
