"""The inverse of the part of L between jumps, for blocks too large to factor.

That part is ρ → Aρ + ρB with small dense A and B, so two eigendecompositions invert it.
"""

import numpy as np

from lfops.algebra.polynomial import Kind, Polynomial
from lfops.assembly.matrices import matrix_elements
from lfops.basis.subspace import Subspace
from lfops.linear.lu import Solve
from lfops.runtime.checks import ROUNDING

_WORST_CONDITION = 1e5  # of the eigenvectors; both sides together then lose at most ten digits
_NUDGES = 5  # each a hundred times the last, so that the largest tried is 1e-3 of the matrix
_FIRST_NUDGE = 1e-9  # of the largest entry; its root splits a defective pair by 3e-5
_DARK_RATE = 1e-4  # of the median rate; a guess, which affects only the number of iterations
_LEAST_SINGULAR_VALUE = 1e-16  # for unit vectors, a smaller one is rounding


def _diagonalised(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(values, V, V⁻¹) of the matrix, nudged away from being defective if it has to be."""
    rng, nudge = np.random.default_rng(0), _FIRST_NUDGE * abs(matrix).max()
    for _ in range(_NUDGES):
        values, vectors = np.linalg.eig(matrix)
        left, sizes, right = np.linalg.svd(vectors)
        if sizes[-1] * _WORST_CONDITION > sizes[0]:
            break
        matrix, nudge = matrix + nudge * rng.standard_normal(matrix.shape), 100 * nudge
    return values, vectors, (right.conj().T / sizes.clip(_LEAST_SINGULAR_VALUE)) @ left.conj().T


class NoJumpInverse:
    """Solves (A · + · B − shift) x = r on each class of rows of the factor layout."""

    def __init__(
        self, polynomial: Polynomial, subspace: Subspace, shift: complex, adjoint: bool
    ) -> None:
        self._subspace, self._shift, self._adjoint = subspace, shift, adjoint
        self._sides = [
            Polynomial(
                polynomial.sites,
                (
                    (term, value)
                    for term, value in polynomial.terms.items()
                    if {letter.kind for letter in term[1]} == {kind} or (not term[1] and not kind)
                ),
            )
            for kind in (Kind.LEFT, Kind.RIGHT)
        ]

    @staticmethod
    def entries_needed(subspace: Subspace) -> float:
        layout = subspace.factors
        heights = np.bincount(layout.classes).astype(float)
        return float(2 * (heights**2 + layout.widths.astype(float) ** 2).sum() + 2 * subspace.dim)

    def _restricted(self, side: Polynomial, indices: np.ndarray) -> np.ndarray:
        matrix = np.zeros((len(indices),) * 2, complex)
        for owner, source, values in matrix_elements(
            side, self._subspace.points(indices), self._subspace
        ):
            at = indices.searchsorted(source).clip(max=len(indices) - 1)
            inside = indices[at] == source
            np.add.at(matrix, (owner[inside], at[inside]), values[inside])
        return matrix.conj().T if self._adjoint else matrix

    def solver(self, first: int, last: int) -> Solve:
        """For the block of vector indices from ``first`` to ``last``."""
        layout, parts = self._subspace.factors, []
        rows = np.flatnonzero((layout.start[:-1] >= first) & (layout.start[:-1] < last))
        rows = rows[layout.widths[layout.classes[rows]] > 0]
        for group in np.unique(layout.classes[rows]):
            starts = layout.start[rows[layout.classes[rows] == group]]
            where = starts[:, None] + np.arange(layout.widths[group])
            A, B = (
                self._restricted(self._sides[0], where[:, 0]),
                self._restricted(self._sides[1], where[0]),
            )
            a, U, U_inverse = left = _diagonalised(A)
            is_mirror = A.shape == B.shape and np.allclose(A.conj(), B, ROUNDING, 0)
            b, V, V_inverse = (x.conj() for x in left) if is_mirror else _diagonalised(B)
            gaps = a[:, None] + b - self._shift
            # A dark state does not decay between jumps; any small rate serves in its place.
            floor = _DARK_RATE * np.median(abs(gaps.real)) + ROUNDING * abs(gaps).max() or 1.0
            gaps = np.where(abs(gaps) < floor, -floor, gaps)
            parts.append((where - first, U, U_inverse, V.T, V_inverse.T, 1 / gaps))

        def solve(r: np.ndarray) -> np.ndarray:
            x = np.empty(len(r), complex)
            for where, U, U_inverse, V, V_inverse, factors in parts:
                x[where] = U @ (U_inverse @ r[where] @ V_inverse * factors) @ V
            return x if np.iscomplexobj(r) else x.real

        return solve
