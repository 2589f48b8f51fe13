"""The M² oscillators without the constraint Σn = N, and the projector that imposes it."""

from collections.abc import Hashable

import numpy as np

from lfops.algebra.sites import Emitters
from lfops.basis.joint import build_joint_basis
from lfops.basis.subspace import Subspace
from lfops.operators.linear import MatrixFree
from lfops.runtime import memory


class FockSpace:
    """The tensor product of M² oscillators, each cut at N quanta, from `Ensemble.fock_space`.

    It is for small N. The solvers never use it: they store only the states with Σ n_ij = N.

    Attributes
    ----------
    shape
        A vector is an array of this shape, flattened, with an axis for each (i, j), row by row.
    dim
        The length of a vector, (N + 1)^(M²).

    Examples
    --------
    >>> lf.Ensemble(2).fock_space().shape
    (3, 3, 3, 3)
    """

    def __init__(self, site: Emitters) -> None:
        self._site = site
        self.shape = (site.N + 1,) * site.M**2
        self.dim = (site.N + 1) ** site.M**2
        # Three complex vectors: the argument, the result and a temporary.
        memory.require(48 * self.dim, f"A product on the Fock space of {site!r}", "Lower N.")

    def b(self, i: Hashable, j: Hashable) -> "FockOperator":
        """The annihilation operator of oscillator (i, j), b|n⟩ = √n |n − 1⟩.

        Parameters
        ----------
        i, j
            The labels of two levels.

        Returns
        -------
        FockOperator
            A SciPy `LinearOperator` on this space.

        Examples
        --------
        >>> fock = lf.Ensemble(1).fock_space()
        >>> (fock.b(1, 1) @ np.eye(16)[1]).real[:2].tolist()
        [1.0, 0.0]
        """
        axis = self._site._index(i) * self._site.M + self._site._index(j)
        return FockOperator(self, {axis: np.diag(np.arange(1.0, self._site.N + 1) ** 0.5, 1)})

    def bdag(self, i: Hashable, j: Hashable) -> "FockOperator":
        """The creation operator of oscillator (i, j), b†|n⟩ = √(n + 1) |n + 1⟩ for n < N.

        Parameters
        ----------
        i, j
            The labels of two levels.

        Returns
        -------
        FockOperator
            A SciPy `LinearOperator` on this space.

        Examples
        --------
        >>> fock = lf.Ensemble(1).fock_space()
        >>> (fock.bdag(1, 1) @ np.eye(16)[0]).real[:2].tolist()
        [0.0, 1.0]
        """
        return self.b(i, j).H

    def __repr__(self) -> str:
        return f"FockSpace({self._site!r}, dim={self.dim})"


class FockOperator(MatrixFree):
    """A product of matrices on single oscillators, each applied as a tensor contraction."""

    def __init__(self, space: FockSpace, factors: dict[int, np.ndarray]) -> None:
        super().__init__((space.dim, space.dim))
        self._space, self._factors = space, factors

    def _product(self, x: np.ndarray, adjoint: bool) -> np.ndarray:
        import opt_einsum

        x = np.asarray(x, complex)
        for axis, matrix in self._factors.items():
            # The oscillators before and after this one are merged into an axis each.
            x = x.reshape(len(matrix) ** axis, len(matrix), -1)
            x = opt_einsum.contract("pq,aqb->apb", matrix.conj().T if adjoint else matrix, x)
        return x.ravel()

    def _adjoint(self) -> "FockOperator":
        return FockOperator(self._space, {k: m.conj().T for k, m in self._factors.items()})

    def dot(self, x: object) -> object:  # type: ignore[override]
        if not isinstance(x, FockOperator) or x._space.shape != self._space.shape:
            return super().dot(x)
        shared = {k: m @ x._factors[k] for k, m in self._factors.items() if k in x._factors}
        return FockOperator(self._space, self._factors | x._factors | shared)


class NumberProjector(MatrixFree):
    """Picks the entries with Σn = N out of a Fock vector, in the order of the occupation basis."""

    def __init__(self, site: Emitters) -> None:
        fock = FockSpace(site)
        shell = Subspace(build_joint_basis([site], "occupation"))
        super().__init__((shell.dim, fock.dim))
        self._positions = shell.points(np.arange(shell.dim)) @ (site.N + 1) ** np.arange(site.M**2)

    def _product(self, x: np.ndarray, adjoint: bool) -> np.ndarray:
        if not adjoint:
            return np.asarray(x, complex)[self._positions]
        result = np.zeros(self.shape[1], complex)
        result[self._positions] = x
        return result
