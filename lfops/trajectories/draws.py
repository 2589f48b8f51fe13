"""The random choices that a trajectory makes in its initial state and at events."""

import numpy as np

IMPOSSIBLE = 1e-14  # a smaller chance is the rounding of zero
INITIAL, EVENT = "the initial state", "an event"


def drawn(weights: np.ndarray, rng: np.random.Generator) -> int:
    """An index, with a chance in proportion to its weight."""
    sums = np.cumsum(weights)
    return int(min(sums.searchsorted(rng.random() * sums[-1], "right"), len(sums) - 1))


class Draws:
    """One trajectory's choices. ``rarest`` is the least chance of any outcome that it met."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, self.rarest = rng, 1.0

    def _meet(self, chances: np.ndarray) -> None:
        self.rarest = float(chances.min(initial=self.rarest, where=chances > IMPOSSIBLE))

    def choice(self, weights: np.ndarray, origin: str) -> int:
        """As `drawn`. The origin names what makes the choice."""
        if len(weights) > 1:
            self._meet(weights / weights.sum())
        return drawn(weights, self.rng)

    def counts(self, N: int, chances: np.ndarray) -> np.ndarray:
        """How many of N emitters start in each level."""
        self._meet(N * chances)
        return self.rng.multinomial(N, chances)
