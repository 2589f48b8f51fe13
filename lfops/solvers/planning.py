"""What a solve will need, without running it."""

from lfops.errors import TooLargeError
from lfops.info import Info
from lfops.linear import resolvent
from lfops.memory import free_bytes
from lfops.operators.expression import Operator
from lfops.solvers import flow
from lfops.solvers.model import Generator, Model
from lfops.spaces.reduction import neutral_region
from lfops.spaces.schur import SchurChart
from lfops.spectral.sectors import Sectors, phase_symmetries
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
    model = Model(L, basis)
    if rho0 is None:
        model.require_sites()
        region = model.region or neutral_region(model.sites, model.words, model.basis)
    else:
        region = model.region_for(model.accept(rho0))
    frame = region.frame
    charges, forms = phase_symmetries(frame, model.words)
    try:
        sectors = len(Sectors(region, model.words, forms).values)
    except TooLargeError:
        sectors = None
    dimension = region.dim if region.estimate < _COUNTED else round(region.estimate)
    is_complex = any(value.imag for value in model.polynomial.terms.values())
    least = (1 + is_complex) * dimension * (flow if rho0 is not None else resolvent).BYTES_PER_POINT
    usual = (
        int(1.4 * least) if rho0 is not None else least + min(resolvent.DEFAULT_BUDGET, 8 * least)
    )
    groups = [
        [tuple(chart.site.levels[k] for k in group) for group in chart.groups]
        for chart in frame.charts
        if isinstance(chart, SchurChart)
    ]
    return Info(
        basis=model.basis,
        groups=groups,
        charges=[Operator(charge) for charge in charges],
        sectors=sectors,
        dimension=dimension,
        least_memory=least,
        memory=usual,
        free_memory=free_bytes(),
    )
