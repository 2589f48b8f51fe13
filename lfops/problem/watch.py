"""What a solver shows its vectors to: one watch for the cutoffs and the baths."""

from collections.abc import Mapping, Sequence

import numpy as np

from lfops.algebra.sites import Oscillator
from lfops.basis.cutoff import CutoffWatch
from lfops.basis.subspace import Subspace
from lfops.blockwise.bath_watch import BathWatch
from lfops.integrators.step import Step


class Watch(CutoffWatch):
    """The vectors are accurate to ``tol``."""

    def __init__(self, modes: Mapping[Oscillator, int], tol: float) -> None:
        super().__init__(modes)
        self.lines = BathWatch(tol)

    @property
    def is_needed(self) -> bool:
        """Whether there is anything to look for."""
        return bool(self.weights or self.lines.baths)

    def look(self, subspace: Subspace, x: np.ndarray, size: float = 0.0) -> None:
        super().look(subspace, x, size)
        self.lines.look(subspace, x, None, size)

    def look_within(self, subspace: Subspace, step: Step, start: float, size: float = 0.0) -> None:
        super().look_within(subspace, step, start, size)
        self.lines.look_within(subspace, step, start, size)


def warn_of_lines(watches: Sequence[CutoffWatch]) -> None:
    """Warn once for each bath whose badly separated lines any of the watches has met."""
    found = [x for w in watches if isinstance(w, Watch) for x in w.lines.verdicts().items()]
    for verdict in dict(sorted(found, key=lambda pair: pair[1].gap)).values():
        verdict.warn()
