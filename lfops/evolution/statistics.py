"""The work and the errors of a run."""

from dataclasses import dataclass

from lfops.krylov.base import EPS


@dataclass
class Statistics:
    """Work done, and errors in trace norm. Each adds up over independent sectors."""

    dimension: int = 0
    applications: int = 0
    steps: int = 0
    truncation: float = 0.0
    rounding: float = 0.0
    discarded: float = 0.0
    drift: float = 0.0
    unresolved: float = 0.0
    """From peaks of the coefficients that are too narrow for floating point."""
    relative: float = 0.0
    """The error of the state as it is now, beside its size."""
    magnified: float = 0.0
    """The part of that which is due to the state's shrinking."""

    def magnify(self, factor: float) -> None:
        """Count an event that has shrunk the state by this factor more than its error."""
        if factor > 1:
            error = max(self.relative, EPS)
            self.magnified += error * (factor - 1)
            self.relative = error * factor
