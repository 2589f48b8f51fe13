"""Maps on density matrices: symbolic expressions that are also `LinearOperator`s."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lfops.algebra.factoring import factored
from lfops.algebra.ordering import normal_ordered
from lfops.algebra.polynomial import Polynomial, gain
from lfops.algebra.sites import Oscillator, Site, ensembles
from lfops.assembly.matrices import build_kernel
from lfops.basis.joint import build_joint_basis
from lfops.basis.reduction import invariant_subspace, resolve_basis
from lfops.basis.subspace import Subspace
from lfops.kernels.base import Kernel
from lfops.operators.expression import Expression
from lfops.operators.linear import Compiled, MatrixFree, ModulatedRestricted, Restricted
from lfops.operators.space import Space
from lfops.runtime import checks
from lfops.states.action import act
from lfops.states.matching import onto
from lfops.states.state import State, joint_basis_for, support_of

Gains = tuple[int, ...]


def _by_gain(polynomial: Polynomial) -> dict[Gains, Polynomial]:
    """The terms, sorted by how many particles they add to each ensemble."""
    sites = ensembles(polynomial.sites)
    parts: dict[Gains, list[Any]] = {}
    for term, value in polynomial.terms.items():
        parts.setdefault(tuple(gain(term[1], site) for site in sites), []).append((term, value))
    parts = parts or {(0,) * len(sites): []}
    return {gains: Polynomial(polynomial.sites, parts[gains]) for gains in sorted(parts)}


def _shell_size(sites: tuple[Site, ...], gains: Gains) -> int:
    size = math.prod(site.cutoff**2 for site in sites if isinstance(site, Oscillator))
    for site, more in zip(ensembles(sites), gains, strict=True):
        size *= math.comb(site.N + more + site.M**2 - 1, site.M**2 - 1) if site.N + more >= 0 else 0
    return size


class Map(Expression):
    """What superoperators share, whether or not they depend on time."""

    _is_superoperator = True

    def _like(self, polynomial: Polynomial) -> Any:
        return superoperator(polynomial)

    @cached_property
    def _conserving(self) -> Polynomial:
        """The polynomial in the form that the solvers lower."""
        if any(any(gains) for gains in _by_gain(self._polynomial)):
            raise ValueError(
                "this superoperator changes the number of particles; each term needs as many "
                "bdag as b on each ensemble"
            )
        return factored(self._polynomial)

    def normal_ordered(self) -> Any:
        """The same map spelled in b and b†, with every b† to the left."""
        return self._like(normal_ordered(self._polynomial))

    def restrict(self, rho0: State | None = None, basis: str = "auto") -> Any:
        """The same map on the smallest invariant space that can be found around ``rho0``.

        Oscillators that are never filled are dropped, conserved charges keep their values, and
        one-way quantities bound the rest. Without ``rho0`` this is the whole space in the given
        basis. ``.space`` of the result converts between states and vectors.
        """
        polynomial = self._conserving
        if rho0 is None:
            if not self.subsystems:
                raise ValueError("this superoperator mentions no subsystem; pass a state")
            subspace = Subspace(build_joint_basis(self.subsystems, resolve_basis(basis)))
        else:
            rho0 = onto(rho0, self.subsystems, "the superoperator", "rho0")
            joint = joint_basis_for([rho0], polynomial.words, basis)
            subspace = invariant_subspace(joint, polynomial.words, support_of(rho0, joint))
        kind = ModulatedRestricted if polynomial.depends_on_time else Restricted
        return kind(polynomial, Space(subspace))


class ModulatedSuperoperator(Map):
    """A superoperator that depends on time. `evolve` takes it; ``.at(t)`` is a `Superoperator`."""


class Superoperator(Map, Compiled):
    """A linear map on permutation-invariant density matrices, and a SciPy `LinearOperator`.

    Arithmetic is symbolic, and costs the same at any N. As built, it acts on the orthonormal
    occupation-number basis of the subsystems that it mentions; `restrict` gives the smaller and
    better conditioned spaces that the solvers use. ``L @ state`` is a `State`, and watches the
    cutoffs. A product with a plain vector cannot, since that vector need not be a state.

    Terms that change the number of particles lead from the shell of N to a neighbouring one, and
    `H` leads back. If a sum reaches several shells, they are stacked by rising particle number.
    """

    def __init__(self, polynomial: Polynomial, flipped: bool = False) -> None:
        Map.__init__(self, polynomial)
        self._parts = _by_gain(polynomial.adjoint() if flipped else polynomial)
        self._flipped = flipped
        rows = sum(_shell_size(self.subsystems, gains) for gains in self._parts)
        columns = _shell_size(self.subsystems, (0,) * len(ensembles(self.subsystems)))
        Compiled.__init__(self, (columns, rows) if flipped else (rows, columns))

    def __reduce__(self) -> tuple[object, ...]:
        return Superoperator, (self._polynomial, self._flipped)

    def _shell(self, gains: Gains = ()) -> Subspace:
        if not self.subsystems:
            raise ValueError("this superoperator mentions no subsystem, so it has no space")
        more = dict(zip(ensembles(self.subsystems), gains, strict=False))
        return Subspace(build_joint_basis(self.subsystems, "occupation", gains=more))

    @cached_property
    def _home(self) -> Subspace:
        return self._shell()

    @cached_property
    def space(self) -> Space:
        """The occupation-number basis of N particles."""
        return Space(self._home, self.shape[0 if self._flipped else 1])

    def _require(self, bytes_per_row: float, what: str) -> None:
        self._home.require(bytes_per_row, what)

    def _build(self, adjoint: bool) -> list[Kernel]:
        kernels = []
        for gains, part in self._parts.items():
            shell = self._shell(gains) if any(gains) else self._home
            target, source = (self._home, shell) if adjoint else (shell, self._home)
            kernels.append(build_kernel(part, target, source, adjoint))
        return kernels

    def _adjoint(self) -> "Superoperator":
        return self._twin

    @cached_property
    def _twin(self) -> "Superoperator":
        changes_shell = any(any(gains) for gains in self._parts)
        return Superoperator(self._polynomial.adjoint(), changes_shell and not self._flipped)

    def _scaled(self, result: "Superoperator") -> "Superoperator":
        return Superoperator(result._polynomial, True) if self._flipped else result

    def __neg__(self) -> Any:
        return self._scaled(Map.__neg__(self))

    def __add__(self, other: Any) -> Any:
        result = Map.__add__(self, other)
        if result is NotImplemented:
            return MatrixFree.__add__(self, other)
        # `sum` starts from 0, which must not move an adjoint back to the shell of N.
        is_alike = other == 0 if checks.is_number(other) else getattr(other, "_flipped", False)
        return self._scaled(result) if is_alike else result

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def dot(self, x: Any) -> Any:
        if isinstance(x, State):
            return act(self._conserving, onto(x, self.subsystems, "the superoperator"))
        result = Map.__mul__(self, x)
        if result is NotImplemented:
            return MatrixFree.dot(self, x)
        return result if isinstance(x, Map) else self._scaled(result)

    def __mul__(self, other: Any) -> Any:
        return self.dot(other)

    def __rmul__(self, other: Any) -> Any:
        result = Map.__rmul__(self, other)
        if result is NotImplemented:
            return LinearOperator.__rmul__(self, other)
        return result if isinstance(other, Map) else self._scaled(result)

    def __eq__(self, other: Any) -> bool:
        """Exact between expressions; against any other `LinearOperator`, a random probe."""
        if isinstance(other, Expression) or not isinstance(other, LinearOperator):
            return Map.__eq__(self, other)
        if other.shape != self.shape:
            return False
        self._require(64, "The comparison")
        probe = np.random.default_rng(0).standard_normal(self.shape[1]) + 0j
        ours, theirs = self.matvec(probe), other.matvec(probe)
        return bool(np.linalg.norm(ours - theirs) <= 1e-12 * np.linalg.norm(ours))


def superoperator(polynomial: Polynomial) -> Any:
    """A `Superoperator`, or a `ModulatedSuperoperator` if it depends on time."""
    return (ModulatedSuperoperator if polynomial.depends_on_time else Superoperator)(polynomial)


def conserving(generator: Map) -> Polynomial:
    return generator._conserving
