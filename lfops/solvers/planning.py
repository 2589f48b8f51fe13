"""What a solve will need, without running it."""

from lfops.basis.reduction import neutral_subspace
from lfops.basis.schur import SchurBasis
from lfops.errors import TooLargeError
from lfops.evolution import flow
from lfops.linear import resolvent
from lfops.operators.expression import Operator
from lfops.problem.equation import Generator, MasterEquation
from lfops.problem.sectors import Sectors, phase_symmetries
from lfops.runtime.info import Info
from lfops.runtime.memory import free_bytes
from lfops.states.state import State

_COUNTED = 5e6


def plan(L: Generator, rho0: State | None = None, *, basis: str = "auto") -> Info:
    """The space that `evolve` would use from ``rho0``, or without it that of `steady_state`.

    Returns
    -------
    Info
        ``basis``; ``groups``, the levels joined by coherences; the conserved ``charges``;
        ``sectors``, their number (None if over five million); ``dimension``, exact up to five
        million and estimated beyond; and ``least_memory``, ``memory`` and ``free_memory`` in
        bytes. A window, or observables that read few sectors, can only lower these.
    """
    equation = MasterEquation(L, basis)
    if rho0 is None:
        equation.require_sites()
        subspace = equation.subspace or neutral_subspace(
            equation.sites, equation.words, equation.basis
        )
    else:
        subspace = equation.subspace_for(equation.accept(rho0))
    joint = subspace.joint
    charges, forms = phase_symmetries(joint, equation.words)
    try:
        sectors = len(Sectors(subspace, equation.words, forms).values)
    except TooLargeError:
        sectors = None
    dimension = subspace.dim if subspace.estimate < _COUNTED else round(subspace.estimate)
    is_complex = any(value.imag for value in equation.polynomial.terms.values())
    least = (1 + is_complex) * dimension * (flow if rho0 is not None else resolvent).BYTES_PER_POINT
    usual = (
        int(1.4 * least) if rho0 is not None else least + min(resolvent.DEFAULT_BUDGET, 8 * least)
    )
    groups = [
        [tuple(site_basis.site.levels[k] for k in group) for group in site_basis.groups]
        for site_basis in joint.site_bases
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
