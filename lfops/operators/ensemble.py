"""N identical emitters, and the operators that are built on them."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lfops.algebra.ordering import collective_form
from lfops.algebra.polynomial import Kind, Letter, Polynomial
from lfops.errors import warn
from lfops.operators.ensemble_states import EnsembleStates
from lfops.operators.expression import LocalJump, Operator, collective
from lfops.operators.fock import FockSpace, NumberProjector
from lfops.operators.lindblad import local_dissipator
from lfops.operators.superoperator import Superoperator
from lfops.runtime import checks


class Ensemble(EnsembleStates):
    """N identical emitters with M levels: M² oscillators that share N quanta.

    Each call makes a distinct subsystem, which keeps its identity through pickling.

    Parameters
    ----------
    N
        The number of emitters.
    levels
        The levels' labels, in the order that matrices use, or their number for 0, 1, 2, …
    name
        Shown when printing, and used to match saved states.
    """

    def _matrix(self, A: Any) -> np.ndarray:
        return checks.array(A, "a one-emitter matrix", (self.M, self.M))

    def J(self, p: Hashable, q: Hashable) -> Operator:
        """J_pq = Σ_μ |p⟩⟨q|_μ."""
        return Operator(collective(self, self._unit(p, q)))

    def collective(self, A: ArrayLike) -> Operator:
        """Σ_μ A_μ for an M×M matrix A."""
        return Operator(collective(self, self._matrix(A)))

    def k_body(self, T: ArrayLike) -> Operator:
        """Σ T_μ₁…μₖ over all ordered k-tuples of distinct emitters.

        T is the matrix on k emitters, of shape (Mᵏ, Mᵏ), or that matrix reshaped to 2k axes:
        ``T[p₁, …, pₖ, q₁, …, qₖ]`` multiplies |p₁⟩⟨q₁| ⊗ … ⊗ |pₖ⟩⟨qₖ|. So ``np.kron(A, B)`` gives
        Σ_{μ≠ν} A_μ B_ν, with each pair counted in both orders.
        """
        tensor = checks.array(T, "the k-body tensor")
        k = round(math.log(max(tensor.size, 1), self.M**2)) if self.M > 1 else tensor.ndim // 2
        if k < 1 or tensor.shape not in ((self.M,) * (2 * k), (self.M**k,) * 2):
            raise ValueError(
                f"a k-body tensor must have shape ({self.M}**k, {self.M}**k) or 2k axes of length "
                f"{self.M}, got shape {tensor.shape}"
            )
        tensor = tensor.reshape((self.M,) * (2 * k)) * (k <= self.N)
        words = (
            (word, count * tensor[tuple(index)])
            for index in np.argwhere(tensor).tolist()
            for pairs in [tuple(sorted(zip(index[:k], index[k:], strict=True)))]
            for word, count in collective_form(pairs, self.key).items()
        )
        return Operator(Polynomial.of([self], words))

    def local(self, p: Hashable | ArrayLike, q: Hashable = None) -> LocalJump:
        """The jump |p⟩⟨q|, or an M×M matrix, on each emitter separately. Valid only as a jump."""
        if q is None and isinstance(p, str | int):
            raise TypeError("local takes two levels, local(p, q), or one M×M matrix")
        return LocalJump(self, self._matrix(p) if q is None else self._unit(p, q))

    def dissipator(self, Gamma: ArrayLike) -> Superoperator:
        """Σ Γ_ijpq Σ_μ (σ_ij ρ σ_qp − ½ δ_ip {σ_qj, ρ}), with σ_ij = |i⟩⟨j|_μ.

        A local jump A has Γ_ijpq = A_ij A*_pq. Unless Γ is Hermitian and positive as a matrix in
        (ij) and (pq), a warning is given.
        """
        gamma = checks.array(Gamma, "Gamma", (self.M,) * 4)
        matrix = gamma.reshape(self.M**2, self.M**2)
        slack = checks.ROUNDING * abs(matrix).max()
        if abs(matrix - matrix.conj().T).max() > slack:
            warn("Gamma is not Hermitian in (ij), (pq); the state will not stay Hermitian")
        elif np.linalg.eigvalsh(matrix)[0] < -slack:
            warn(
                "Gamma has a negative eigenvalue (a negative rate); the state may not stay positive"
            )
        return Superoperator(local_dissipator(self, gamma))

    def _ladder(self, kind: Kind, i: Hashable, j: Hashable) -> Superoperator:
        letter = Letter(self.key, kind, self._index(i), self._index(j))
        return Superoperator(Polynomial.of([self], [((letter,), 1)]))

    def b(self, i: Hashable, j: Hashable) -> Superoperator:
        """b_ij takes a particle out of |i⟩⟨j|: a map from the shell of N to that of N − 1."""
        return self._ladder(Kind.DESTROY, i, j)

    def bdag(self, i: Hashable, j: Hashable) -> Superoperator:
        """b†_ij puts a particle into |i⟩⟨j|: a map from the shell of N to that of N + 1."""
        return self._ladder(Kind.CREATE, i, j)

    def fock_space(self) -> FockSpace:
        """The M² oscillators cut at N each, with their own ``b`` and ``bdag``. For small N."""
        return FockSpace(self)

    def number_projector(self) -> NumberProjector:
        """P, which maps `fock_space` onto the shell Σn = N. ``P.H @ P`` is the projector."""
        return NumberProjector(self)
