"""How a steady state answers a small change of L."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from lfops.algebra.identities import is_hermitian, keeps_hermiticity, keeps_trace
from lfops.algebra.polynomial import Polynomial
from lfops.algebra.sites import union
from lfops.correlations.susceptibility import susceptibility
from lfops.kernels.threads import serial_blas
from lfops.operators.expression import Operator, operator_polynomial
from lfops.operators.superoperator import Superoperator
from lfops.problem.basis_choice import basis_for
from lfops.problem.equation import Generator, MasterEquation
from lfops.problem.problem import prepare, stationary, suggesting_a_state
from lfops.problem.question import Question
from lfops.problem.report import report
from lfops.runtime import checks
from lfops.runtime.info import Curve
from lfops.runtime.memory import require
from lfops.solvers.steady import steady_state_for
from lfops.states.state import State

_TABLE_BYTES = 64  # for each value: itself, its copies, and its residual


@overload
def response(  # type: ignore[overload-overlap]
    L: Generator,
    dL: Superoperator,
    op: Operator,
    omegas: float = 0,
    *,
    rho0: State | None = None,
    basis: str = "auto",
    tol: float = 1e-8,
    memory: float | None = None,
) -> complex: ...
@overload
def response(
    L: Generator,
    dL: Superoperator | Sequence[Superoperator],
    op: Operator,
    omegas: ArrayLike = 0,
    *,
    rho0: State | None = None,
    basis: str = "auto",
    tol: float = 1e-8,
    memory: float | None = None,
) -> Curve: ...
def response(
    L: Generator,
    dL: Superoperator | Sequence[Superoperator],
    op: Operator,
    omegas: ArrayLike = 0,
    *,
    rho0: State | None = None,
    basis: str = "auto",
    tol: float = 1e-8,
    memory: float | None = None,
) -> complex | Curve:
    """The susceptibility χ(ω) = Tr[op (−iω − L)⁻¹ dL ρ] about the steady state ρ.

    Under L + ε e^(−iωt) dL, the mean of ``op`` moves by ε χ(ω) e^(−iωt) to first order in ε. So
    χ(0) is the exact derivative of the steady ⟨op⟩ with respect to ε.

    Parameters
    ----------
    L
        A constant superoperator.
    dL
        A superoperator that preserves the trace, such as ``liouvillian(V)`` for a change V of the
        Hamiltonian; or a list of them, which share the work.
    op, omegas
        The observable, and one frequency or an array of them.
    rho0
        If L has several steady states: ρ is the one that this state reaches. The change of L then
        acts only once ρ is reached.
    basis, memory
        As in `steady_state`.
    tol
        The error allowed in ρ, and in χ relative to the terms that it is the sum of.

    Returns
    -------
    complex or Curve
        A number for one dL and one ω, real at ω = 0 if ``op`` is Hermitian and dL keeps states
        so. Otherwise an array with an ``info``, and an axis for dL before that for ω.

    Raises
    ------
    ValueError
        If L or dL depends on time, dL does not preserve the trace, or χ(0) diverges because dL
        changes a quantity that L conserves.
    NonUniqueSteadyStateError
        If L has several steady states, and there is no ``rho0``.
    TooLargeError
        If the problem does not fit in memory. A result that may miss ``tol`` gives
        `AccuracyWarning`, and weight at a cutoff `CutoffWarning`.

    Examples
    --------
    With decay at the rate 1 and a pump w, the excited fraction is w / (1 + w).

    >>> atoms = lf.Ensemble(8, ("g", "e"))
    >>> decay, pump = lf.dissipator(atoms.local("g", "e")), lf.dissipator(atoms.local("e", "g"))
    >>> round(lf.response(decay + 3 * pump, pump, atoms.J("e", "e") / 8), 8)
    0.0625
    """
    A = operator_polynomial(op, "op", True)
    frequencies = checks.reals(np.atleast_1d(omegas), "omegas")
    is_list = isinstance(dL, Sequence | np.ndarray)
    listed: Any = dL if is_list else [dL]
    changes = [_checked(change) for change in listed]
    basis = basis_for(L, basis, tol, solves=True)
    equation = MasterEquation(L, basis)
    equation.require_constant("response")
    sites = equation.sites if rho0 is None else equation.accept(rho0).subsystems
    if others := [s for x in (A, *changes) for s in x.sites if s not in sites]:
        raise ValueError(f"op or dL acts on {union(others)}, of which L has no steady state")
    what = f"The response to {len(changes)} changes at {len(frequencies)} frequencies"
    require(_TABLE_BYTES * len(changes) * len(frequencies), what, "Ask for fewer omegas.")
    remedy = (
        "Pass the initial state as rho0=, for the response of the steady state that it reaches."
    )
    with suggesting_a_state(rho0):
        rho = steady_state_for(L, rho0, remedy, basis, tol, memory)
    problem = stationary(prepare(L, rho, basis, tol, Question([A], changes)), "response")
    with serial_blas(), problem.watching_baths():
        values, findings, facts = susceptibility(problem, frequencies, rho0 is None, memory)
    info, units = report(problem, findings, **facts), problem.units
    values *= np.array(units.kicks)[:, None] * (units.observables[0] / units.rate)
    if (
        not frequencies.any()
        and is_hermitian(A)
        and all(map(keeps_hermiticity, [*changes, equation.polynomial]))
    ):
        values = values.real
    values = values if np.ndim(omegas) else values[:, 0]
    values = values if is_list else values[0]
    return Curve(values, info) if values.ndim else values.item()


def _checked(dL: Any) -> Polynomial:
    if not isinstance(dL, Superoperator):
        hint = "; for a change V of the Hamiltonian use lfops.liouvillian(V)" * isinstance(
            dL, Operator
        )
        raise TypeError(
            f"dL must be a superoperator or a list of them, got {type(dL).__name__}{hint}"
        )
    change = dL._conserving
    if change.depends_on_time:
        raise ValueError("dL must not depend on time: give its frequency as omegas")
    if not keeps_trace(change):
        raise ValueError("dL must preserve the trace, as a commutator or a dissipator does")
    return change
