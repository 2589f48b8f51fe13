"""The evolution of a plain vector under a foreign operator."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lfops.evolution.flow import Flow
from lfops.kernels.threads import serial_blas
from lfops.krylov.base import norm
from lfops.problem.foreign import ForeignOperator
from lfops.problem.results import Evolution
from lfops.runtime import checks


def evolve_vector(
    A: ForeignOperator, x0: Any, times: np.ndarray, observables: Any, tol: float, store: bool
) -> Evolution:
    """An observable is a vector o, for ``np.vdot(o, x)``, or a function of x."""
    start: Any = A.vector(x0)
    named = observables if isinstance(observables, Mapping) else dict(enumerate(observables or ()))
    readers = {
        name: o
        if callable(o)
        else checks.array(o, f"the observable {name!r}", (A.dim,)).conj().__matmul__
        for name, o in named.items()
    }
    flow, errors, records, states = Flow(A, None, np.isrealobj(start)), [], [], list[Any]()
    x: Any
    with serial_blas():
        for x in flow.through(start, times, tol * norm(start), lambda s, _: errors.append(s.error)):
            records.append([read(x) for read in readers.values()])
            states += [x.copy()] if store else []
    expect = {name: np.array([row[k] for row in records]) for k, name in enumerate(readers)}
    info = A.info("Krylov exponential", error=float(sum(errors)))
    return Evolution(times, expect, x, states if store else None, info)
