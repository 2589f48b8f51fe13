"""What a solve will need, without running it."""

from lfops.basis.schur import SchurBasis
from lfops.errors import TooLargeError
from lfops.evolution import flow
from lfops.linear import resolvent
from lfops.operators.expression import Operator
from lfops.problem.equation import Generator
from lfops.problem.problem import NoState, prepare
from lfops.problem.sectors import Sectors
from lfops.runtime.info import Info
from lfops.runtime.memory import free_bytes
from lfops.states.state import State

_COUNTED = 5e6  # unknowns; counting more exactly would take seconds
_EVOLUTION = 1.4  # times the least memory, with a Krylov basis of the usual size
_FACTORS = 8  # times the least memory, for a preconditioner that is not cut to fit


def plan(L: Generator, rho0: State | None = None, *, basis: str = "auto") -> Info:
    """The space that `evolve` would use from ``rho0``, or without it that of `steady_state`.

    Parameters
    ----------
    L, rho0, basis
        As in those solvers. Nothing is solved.

    Returns
    -------
    Info
        ``basis``; ``groups``, the levels joined by coherences; the conserved ``charges``;
        ``sectors``, their number (None if over five million); ``dimension``, exact up to five
        million and estimated beyond; and ``least_memory``, ``memory`` and ``free_memory`` in
        bytes. A window, or observables that read few sectors, can only lower these.

    Examples
    --------
    >>> atoms = lf.Ensemble(100, ("g", "e"))
    >>> lf.plan(lf.dissipator(atoms.J("g", "e")), atoms.product_state("e")).dimension
    101
    """
    problem = prepare(L, NoState.NEUTRAL_SECTOR if rho0 is None else rho0, basis, flow.TIGHTEST)
    equation, subspace, (charges, forms, *_) = (
        problem.equation,
        problem.subspace,
        problem.symmetries,
    )
    try:
        sectors = len(Sectors(subspace, equation.words, forms).values)
    except TooLargeError:
        sectors = None
    dimension = subspace.dim if subspace.estimate < _COUNTED else round(subspace.estimate)
    is_complex = any(value.imag for value in equation.polynomial.terms.values())
    least = (1 + is_complex) * dimension * (flow if rho0 is not None else resolvent).BYTES_PER_POINT
    usual = (
        int(_EVOLUTION * least)
        if rho0 is not None
        else least + min(resolvent.DEFAULT_BUDGET, _FACTORS * least)
    )
    groups = [
        [tuple(site_basis.site.levels[k] for k in group) for group in site_basis.groups]
        for site_basis in subspace.joint.site_bases
        if isinstance(site_basis, SchurBasis)
    ]
    return Info(
        basis=equation.basis,
        groups=groups,
        charges=[Operator(charge) for charge in charges],
        sectors=sectors,
        dimension=dimension,
        least_memory=least,
        memory=usual,
        free_memory=free_bytes(),
    )
