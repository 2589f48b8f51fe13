"""The link between states and plain vectors."""

import numpy as np
from numpy.typing import ArrayLike

from lfops.algebra.sites import Site
from lfops.assembly.functionals import functionals
from lfops.basis.subspace import Subspace
from lfops.errors import ROUNDING_LIMIT
from lfops.operators.expression import Operator, operator_polynomial
from lfops.runtime import checks
from lfops.runtime.info import Info
from lfops.states.matching import onto
from lfops.states.pieces import StoredVector, warn_of_rounding
from lfops.states.state import State, fits, from_piece, stored_in

_OUTSIDE = (
    "the state does not lie within this space; restrict the operator around it, with "
    "L.restrict(state)"
)


class Space:
    """The vectors that a superoperator acts on. It converts between them and states.

    Get it as ``L.space`` or ``L.restrict(rho0).space``, to use L with solvers of your own.

    Attributes
    ----------
    basis
        ``"occupation"`` or ``"schur"``.
    subsystems
        The ensembles and modes that it describes.

    Examples
    --------
    >>> space = lf.models.cooperative_decay(2).L.space
    >>> space.basis, space.dim
    ('occupation', 10)
    """

    def __init__(self, subspace: Subspace, dim: int | None = None) -> None:
        self._subspace, self._dim = subspace, dim
        self.basis = subspace.joint.basis
        self.subsystems: tuple[Site, ...] = subspace.joint.sites

    @property
    def dim(self) -> int:
        """The length of a vector."""
        return self._subspace.dim if self._dim is None else self._dim

    def vector(self, state: State) -> np.ndarray:
        """The coordinates |ρ⟩⟩ of a state.

        Parameters
        ----------
        state
            A state that lies within the space. Any other raises `ValueError`.

        Returns
        -------
        ndarray
            A complex vector of length ``dim``.

        Examples
        --------
        >>> model = lf.models.cooperative_decay(2)
        >>> model.L.space.vector(model.rho0).shape
        (10,)
        """
        state = onto(state, self.subsystems, "this space")
        if state.subsystems != self.subsystems:
            raise ValueError(
                f"this space describes {self.subsystems}, but the state {state.subsystems}; "
                "L.restrict(state) acts on all of a state's subsystems"
            )
        subspace = self._subspace
        if not fits(state, subspace.joint):
            raise ValueError(_OUTSIDE)
        subspace.require(16, "The state's vector")  # bytes per unknown: one complex vector
        own = stored_in(state, subspace.joint)
        vector = np.zeros(subspace.dim, complex)
        floor = checks.ROUNDING * abs(own.vector).max(initial=0)
        for indices, points in own.subspace.batches(where=own.vector):
            index = subspace.index(points)
            values = own.vector[indices]
            if (abs(values[index < 0]) > floor).any():
                raise ValueError(_OUTSIDE)
            vector[index[index >= 0]] = values[index >= 0]
        return vector

    def state(self, vector: ArrayLike) -> State:
        """The state with the given coordinates; it undoes `vector`.

        Parameters
        ----------
        vector
            An array of length ``dim``.

        Returns
        -------
        State
            It is neither normalised nor checked for positivity.

        Examples
        --------
        >>> model = lf.models.cooperative_decay(2)
        >>> space = model.L.space
        >>> round(space.state(3 * space.vector(model.rho0)).trace(), 6)
        3.0
        """
        data = checks.array(vector, "the vector")
        if data.shape not in ((self.dim,), (self.dim, 1)):
            raise ValueError(f"the vector must have shape ({self.dim},), got {data.shape}")
        size = float(np.linalg.norm(data))
        if self.basis == "occupation":
            warn_of_rounding(self._subspace, min(size, 1.0), ROUNDING_LIMIT)
        info = Info(basis=self.basis, dimension=self.dim)
        return from_piece(StoredVector(self._subspace, data.ravel()), info)

    def supervector(self, op: Operator) -> np.ndarray:
        """The coordinates |O⟩⟩ of an operator: ⟨⟨O|ρ⟩⟩ = Tr(O†ρ), Eq. (7) of arXiv:2207.14234.

        Parameters
        ----------
        op
            The operator O. A mode's operators are truncated at the cutoff, without a warning.

        Returns
        -------
        ndarray
            A complex vector of length ``dim``, for ``np.vdot`` with the vector of a state.

        Examples
        --------
        >>> model = lf.models.cooperative_decay(2)
        >>> space = model.L.space
        >>> O = space.supervector(model.atoms.J("e", "e"))
        >>> round(float(np.vdot(O, space.vector(model.rho0)).real), 6)
        2.0
        """
        polynomial = operator_polynomial(op, "the observable", constant=True)
        if not set(polynomial.sites) <= set(self.subsystems):
            raise ValueError(f"this space describes {self.subsystems}, not {polynomial.sites}")
        self._subspace.require(16, "The supervector")  # bytes per unknown: one complex vector
        return (
            functionals([polynomial.adjoint()], self._subspace).toarray()[0].astype(complex).conj()
        )

    def __repr__(self) -> str:
        sites = ", ".join(map(repr, self.subsystems))
        return f"Space({sites}, basis={self.basis!r}, dim={self.dim})"


def is_same_space(a: Space, b: Space) -> bool:
    """Whether each entry of a vector means the same in both."""
    first, second = a._subspace, b._subspace
    if first.joint.site_bases != second.joint.site_bases:
        return False
    if first.equals(second):
        return True
    return first.dim == second.dim and bool((first.places(second) == np.arange(first.dim)).all())


def subspace_of(space: Space) -> Subspace:
    return space._subspace
