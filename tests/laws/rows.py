"""The whole table. Importing each file of rows fills it."""

from laws import (
    rows_analysis,
    rows_building,
    rows_counting,
    rows_eigenstates,
    rows_extras,
    rows_phase_space,
    rows_solvers,
)
from laws.table import ROWS

__all__ = [
    "ROWS",
    "rows_analysis",
    "rows_building",
    "rows_counting",
    "rows_eigenstates",
    "rows_extras",
    "rows_phase_space",
    "rows_solvers",
]
