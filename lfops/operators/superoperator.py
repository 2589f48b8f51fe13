"""Maps on density matrices: symbolic expressions that are also `LinearOperator`s."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self, overload

import numpy as np
from scipy.sparse import sparray
from scipy.sparse.linalg import LinearOperator

from lfops.algebra.factoring import factored
from lfops.algebra.ordering import normal_ordered
from lfops.algebra.polynomial import Kind, Polynomial, gain
from lfops.algebra.sites import Oscillator, Site, ensembles
from lfops.assembly.matrices import build_kernel
from lfops.basis.joint import build_joint_basis
from lfops.basis.reduction import invariant_subspace, is_closed, resolve_basis
from lfops.basis.subspace import Subspace
from lfops.kernels.base import Kernel
from lfops.operators.expression import Expression, Operator
from lfops.operators.lindblad_form import Jump, Lindbladian, listed, respelled
from lfops.operators.linear import (
    Compiled,
    MatrixFree,
    ModulatedRestricted,
    Restricted,
    on_one_space,
)
from lfops.operators.space import Space, subspace_of
from lfops.runtime import checks
from lfops.states.action import act
from lfops.states.matching import onto
from lfops.states.state import State, joint_basis_for, support_of

Gains = tuple[int, ...]

_COMPARISON_BYTES = 4 * 16  # for each row: the probe, two products and their difference


def _conserves(polynomial: Polynomial) -> bool:
    """Whether each term has as many b† as b on each ensemble."""
    return isinstance(polynomial, Lindbladian) or all(
        sorted(x.site for x in word if x.kind == Kind.CREATE)
        == sorted(x.site for x in word if x.kind == Kind.DESTROY)
        for _, word in polynomial.terms
    )


def _by_gain(polynomial: Polynomial) -> dict[Gains, Polynomial]:
    """The terms, sorted by how many particles they add to each ensemble."""
    sites = ensembles(polynomial.sites)
    if _conserves(polynomial):
        return {(0,) * len(sites): polynomial}
    parts: dict[Gains, list[Any]] = {}
    for term, value in polynomial.terms.items():
        parts.setdefault(tuple(gain(term[1], site) for site in sites), []).append((term, value))
    return {gains: Polynomial(polynomial.sites, parts[gains]) for gains in sorted(parts)}


def _shell_size(sites: tuple[Site, ...], gains: Gains) -> int:
    size = math.prod(site.cutoff**2 for site in sites if isinstance(site, Oscillator))
    for site, more in zip(ensembles(sites), gains, strict=True):
        size *= math.comb(site.N + more + site.M**2 - 1, site.M**2 - 1) if site.N + more >= 0 else 0
    return size


class SymbolicMap(Expression):
    """What superoperators share, whether or not they depend on time."""

    _is_superoperator = True

    def _like(self, polynomial: Polynomial) -> Any:
        return superoperator(polynomial)

    @cached_property
    def _conserving(self) -> Polynomial:
        """The polynomial in the form that the solvers use."""
        if not _conserves(self._polynomial):
            raise ValueError(
                "this superoperator changes the number of particles; each term needs as many "
                "bdag as b on each ensemble"
            )
        return respelled(self._polynomial, factored(self._polynomial))

    @property
    def hamiltonian(self) -> Operator | None:
        """H in Lρ = −i[H, ρ] + Σ rate · D[jump]ρ, or None if L was not built in that form.

        It is kept through sums, real multiples and `modulated`.
        """
        form = self._polynomial
        return Operator(form.hamiltonian) if isinstance(form, Lindbladian) else None

    @property
    def jumps(self) -> list[tuple[Jump, float | Callable[[float], float]]] | None:
        """The pairs (jump, rate) that go with `hamiltonian`, or None.

        Examples
        --------
        >>> a = lf.Mode(5).a
        >>> L = lf.liouvillian(a + a.dag()) + 2 * lf.dissipator(a, 0.25)
        >>> L.jumps
        [(a, 0.5)]
        >>> lf.liouvillian(L.hamiltonian, L.jumps) == L
        True
        """
        form = self._polynomial
        return [*listed(form.jumps)] if isinstance(form, Lindbladian) else None

    def normal_ordered(self) -> Self:
        """The same map spelled in b and b†, with every b† to the left.

        Examples
        --------
        >>> lf.left(lf.Ensemble(3).J(0, 1)).normal_ordered()
        b†[0,0] b[1,0] + b†[0,1] b[1,1]
        """
        return self._like(respelled(self._polynomial, normal_ordered(self._polynomial)))

    def restrict(self, rho0: State | None = None, basis: str = "auto") -> Restricted:
        """The same map on the smallest invariant space that can be found around ``rho0``.

        Oscillators that are never filled are dropped, conserved charges keep their values, and
        one-way quantities bound the rest. ``.space`` of the result converts between states and
        vectors.

        Parameters
        ----------
        rho0
            Without it, the result acts on the whole space.
        basis
            ``"auto"``, ``"schur"`` or ``"occupation"``.

        Examples
        --------
        >>> atoms = lf.Ensemble(10, ("g", "e"))
        >>> lf.dissipator(atoms.J("g", "e")).restrict(atoms.product_state("e")).shape
        (11, 11)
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
        kind: Any = ModulatedRestricted if polynomial.depends_on_time else Restricted
        return kind(polynomial, Space(subspace))


class Superoperator(SymbolicMap, Compiled):
    """A linear map on permutation-invariant density matrices, and a SciPy `LinearOperator`.

    Arithmetic is symbolic, and costs the same at any N. As built, it acts on the orthonormal
    occupation-number basis of the subsystems that it mentions; `restrict` gives the smaller and
    better conditioned spaces that the solvers use. ``L @ state`` is a `State`, and watches the
    cutoffs. A product with a plain vector cannot, since that vector need not be a state.

    One that depends on time is a `Superoperator` too, but has no matrix: ``.at(t)`` gives the
    `LinearOperator`.

    Terms that change the number of particles lead from the shell of N to a neighbouring one, and
    `H` leads back. If a sum reaches several shells, they are stacked by rising particle number.

    Examples
    --------
    >>> atoms = lf.Ensemble(3, ("g", "e"))
    >>> L = lf.dissipator(atoms.J("g", "e"))
    >>> L.shape, round(lf.expect(atoms.J("e", "e"), L @ atoms.product_state("e")), 8)
    ((20, 20), -3.0)
    """

    def __init__(self, polynomial: Polynomial, flipped: bool = False) -> None:
        SymbolicMap.__init__(self, polynomial)
        self._flipped = flipped
        Compiled.__init__(self, (0, 0))
        del self.shape  # It is worked out when it is asked for, which a long sum never does.

    @cached_property
    def _parts(self) -> dict[Gains, Polynomial]:
        return _by_gain(self._polynomial.adjoint() if self._flipped else self._polynomial)

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns, in the occupation-number basis."""
        rows = sum(_shell_size(self.subsystems, gains) for gains in self._parts)
        columns = _shell_size(self.subsystems, (0,) * len(ensembles(self.subsystems)))
        return (columns, rows) if self._flipped else (rows, columns)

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

    @property
    def _vector_space(self) -> Space:
        return self.space

    def _moved_to(self, space: Space) -> Restricted | None:
        polynomial, subspace = self._conserving, subspace_of(space)
        is_within = set(self.subsystems) <= set(space.subsystems)
        is_kept = is_within and is_closed(subspace, polynomial.words)
        return Restricted(polynomial, space) if is_kept else None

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

    def __neg__(self) -> "Superoperator":
        return self._scaled(SymbolicMap.__neg__(self))

    @overload  # type: ignore[override]
    def __add__(self, other: "Superoperator | complex") -> "Superoperator": ...
    @overload
    def __add__(self, other: np.ndarray | sparray | LinearOperator) -> LinearOperator: ...
    def __add__(self, other: Any) -> Any:
        result = SymbolicMap.__add__(self, other)
        if result is NotImplemented:
            return MatrixFree.__add__(self, other)
        # `sum` starts from 0, which must not move an adjoint back to the shell of N.
        is_alike = other == 0 if checks.is_number(other) else getattr(other, "_flipped", False)
        return self._scaled(result) if is_alike else result

    __radd__ = __add__

    @overload  # type: ignore[override]
    def __sub__(self, other: "Superoperator | complex") -> "Superoperator": ...
    @overload
    def __sub__(self, other: np.ndarray | sparray | LinearOperator) -> LinearOperator: ...
    def __sub__(self, other: Any) -> Any:
        return self + -other

    @overload  # type: ignore[override]
    def dot(self, x: "Superoperator | complex") -> "Superoperator": ...
    @overload
    def dot(self, x: State) -> State: ...
    @overload
    def dot(self, x: np.ndarray) -> np.ndarray: ...
    @overload
    def dot(self, x: LinearOperator) -> LinearOperator: ...
    def dot(self, x: Any) -> Any:
        """``L @ x``, for a superoperator, a number, a state, an array or a `LinearOperator`."""
        if isinstance(x, State):
            return act(self._conserving, onto(x, self.subsystems, "the superoperator"))
        result = SymbolicMap.__mul__(self, x)
        if result is NotImplemented:
            return MatrixFree.dot(self, x)
        return result if isinstance(x, SymbolicMap) else self._scaled(result)

    __mul__ = __matmul__ = dot  # type: ignore[assignment]

    @overload
    def __rmul__(self, other: "Superoperator | complex") -> "Superoperator": ...
    @overload
    def __rmul__(self, other: np.ndarray) -> np.ndarray: ...
    def __rmul__(self, other: Any) -> Any:
        result = SymbolicMap.__rmul__(self, other)
        if result is NotImplemented:
            return LinearOperator.__rmul__(self, other)
        return result if isinstance(other, SymbolicMap) else self._scaled(result)

    def __eq__(self, other: Any) -> bool:
        """Exact between expressions; against any other `LinearOperator`, a random probe."""
        if isinstance(other, Expression) or not isinstance(other, LinearOperator):
            return SymbolicMap.__eq__(self, other)
        if other.shape != self.shape:
            return False
        self._require(_COMPARISON_BYTES, "The comparison")
        probe = np.random.default_rng(0).standard_normal(self.shape[1]) + 0j
        ours, theirs = (x.matvec(probe) for x in on_one_space(self, other))
        return bool(np.linalg.norm(ours - theirs) <= checks.ROUNDING * np.linalg.norm(ours))


@Superoperator.register
class ModulatedSuperoperator(SymbolicMap):
    """A superoperator that depends on time. SciPy must not take it for a `LinearOperator`."""


def superoperator(polynomial: Polynomial) -> Superoperator:
    kind: Any = ModulatedSuperoperator if polynomial.depends_on_time else Superoperator
    return kind(polynomial)
