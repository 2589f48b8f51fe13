"""Whether a state is a density matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lfops.krylov.base import EPS
from lfops.runtime import checks
from lfops.states.blocks import blocks_of
from lfops.states.pieces import StoredVector
from lfops.states.state import (
    State,
    as_stored,
    from_piece,
    in_basis,
    is_mixture,
    require_state,
    summands_of,
)

SLACK = 1e-6  # trace norm; a computed state may miss being a density matrix by its solver's error
_WEIGHT_SLACK = 1e-9  # on the sum of a mixture's weights, which no solver has touched


@dataclass(frozen=True)
class StateCheck:
    """The result of `check_state`. It counts as true if all three defects are within ``tol``.

    Examples
    --------
    >>> check = lf.check_state(2 * lf.Ensemble(3).product_state(0))
    >>> bool(check), round(check.trace_error, 6)
    (False, 1.0)
    """

    trace_error: float
    """|Tr ρ − 1|."""
    hermiticity_error: float
    """A bound on the trace norm of (ρ − ρ†)/2."""
    negative_weight: float
    """The sum of |λ| over the negative eigenvalues, with their multiplicities."""
    tol: float

    def __bool__(self) -> bool:
        return max(self.trace_error, self.hermiticity_error, self.negative_weight) <= self.tol


def check_state(state: State, tol: float = 1e-8) -> StateCheck:
    """Measure how far a state is from Tr ρ = 1, ρ = ρ† and ρ ≥ 0.

    Parameters
    ----------
    state
        The state ρ.
    tol
        The largest defect that still passes.

    Returns
    -------
    StateCheck
        The three defects. It counts as true if all are within ``tol``.

    Raises
    ------
    TypeError
        If ``state`` is not a `State`.

    Examples
    --------
    >>> bool(lf.check_state(lf.Ensemble(3).ghz_state()))
    True
    """
    require_state(state)
    tol = checks.positive(tol, "tol")
    trace, skew, negative = 0j, 0.0, 0.0
    for (matrices,), _ in blocks_of(in_basis(state, "schur")):
        adjoint = matrices.conj().swapaxes(1, 2)
        trace += np.trace(matrices, axis1=1, axis2=2).sum()
        skew += np.linalg.norm(matrices - adjoint, axis=1).sum() / 2
        negative -= np.linalg.eigvalsh((matrices + adjoint) / 2).clip(max=0).sum()
    return StateCheck(float(abs(trace - 1)), float(skew), float(negative), tol)


def solver_noise(state: State) -> float:
    """The size below which the entries of a solver's result mean nothing; otherwise zero."""
    return float(state.info.get("resolution", state.info.get("error", 0.0)))


def noise_floor(state: State) -> float:
    """The same, or rounding for any other state that is held as numbers."""
    if "resolution" in state.info or "error" in state.info:
        return solver_noise(state)
    pieces = (piece for _, some in summands_of(state) for piece in some)
    return EPS * any(isinstance(piece, StoredVector) for piece in pieces)


def above_noise(state: State) -> State:
    """A solver's result without the entries that are only its noise; any other state itself."""
    if (stored := as_stored(state)) is None:
        return state
    is_real = abs(stored.vector) > solver_noise(state)
    if np.count_nonzero(stored.vector) == is_real.sum() or not is_real.any():
        return state
    return from_piece(StoredVector(stored.subspace, stored.vector * is_real))


def require_unit_trace(state: Any, name: str) -> None:
    """Raise unless it is a state of trace 1. Mixtures of known density matrices need no numbers."""
    require_state(state, name)
    is_known = is_mixture(state)
    trace = sum(weight for weight, _ in summands_of(state)).real if is_known else state.trace()
    if abs(trace - 1) > (_WEIGHT_SLACK if is_known else SLACK):
        raise ValueError(f"{name} is not a density matrix: its trace is {trace:.10g}, not 1")


def require_density_matrix(state: Any, name: str) -> None:
    """Raise unless it is one."""
    require_unit_trace(state, name)
    problem = f"{name} is not a density matrix"
    if not is_mixture(state):
        found = check_state(state, SLACK)
        if found.hermiticity_error > SLACK:
            raise ValueError(f"{problem}: it is not Hermitian")
        if found.negative_weight > SLACK:
            raise ValueError(
                f"{problem}: it is not positive; its negative eigenvalues add up to "
                f"{-found.negative_weight:.3g}"
            )
