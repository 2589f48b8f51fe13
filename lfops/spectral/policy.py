"""Which method solves a sector."""

from lfops.basis.subspace import Subspace
from lfops.kernels.threads import serial_blas
from lfops.linear.sector_operator import SectorOperator
from lfops.problem.problem import Problem
from lfops.spectral.dense import dense_modes
from lfops.spectral.floquet import floquet_modes
from lfops.spectral.methods import sector_modes
from lfops.spectral.modes import Eigenmode, Query


def solve_sector(
    problem: Problem,
    method: str,
    memory: float | None,
    subspace: Subspace,
    query: Query,
    is_tiny: bool,
) -> tuple[list[Eigenmode], int, str]:
    subspace.require(8 * 60, "The Arnoldi iteration")
    with serial_blas():
        if problem.period is not None:
            return *floquet_modes(problem, subspace, query), "Arnoldi on the map over a period"
        matrix = SectorOperator(problem.symmetries.polynomial, subspace, method, memory)
        if is_tiny:
            return dense_modes(matrix, query), 0, "dense"
        return (
            sector_modes(matrix, query, problem.equation.keeps_trace, problem.tol),
            matrix.applications,
            "dense",
        )
