"""An outer description of where a state is non-zero, which lists none of its points."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from lfops.lattice import integers

_WHOLE = 1e-6  # this far above an integer, a bound is that integer and rounding; a margin


@dataclass(frozen=True)
class Support:
    """Within origin + the integer span of ``directions``, and with form · x ≥ lowest(forms)."""

    origin: np.ndarray
    directions: np.ndarray
    lowest: Callable[[np.ndarray], np.ndarray]

    @classmethod
    def hull(cls, origin: np.ndarray, directions: np.ndarray, corners: np.ndarray) -> "Support":
        """Within the convex hull of some corners."""
        return cls(origin, directions, lambda forms: (forms @ corners.T.astype(float)).min(axis=1))

    @classmethod
    def of_points(cls, batches: Callable[[], Iterable[np.ndarray]]) -> "Support":
        """Around the given points, of which there is at least one."""
        origin = next(points[0] for points in batches() if len(points))
        basis = np.zeros((0, len(origin)), np.int64)
        for points in batches():
            basis = integers.extended(basis, points - origin)

        known: dict[bytes, np.ndarray] = {}

        def lowest(forms: np.ndarray) -> np.ndarray:
            if (key := forms.tobytes()) not in known:
                values = (
                    (forms @ x.T.astype(float)).min(axis=1, initial=np.inf) for x in batches()
                )
                known[key] = np.min(list(values), axis=0)
            return known[key]

        return cls(origin, basis, lowest)

    @classmethod
    def product(cls, parts: Sequence[tuple["Support", Sequence[int]]], size: int) -> "Support":
        """Independent parts, each in its own columns."""
        origin = np.zeros(size, np.int64)
        directions = [np.zeros((0, size), np.int64)]
        for part, columns in parts:
            origin[list(columns)] = part.origin
            directions.append(integers.in_columns(part.directions, columns, size))

        def lowest(forms: np.ndarray) -> np.ndarray:
            return np.sum([part.lowest(forms[:, columns]) for part, columns in parts], axis=0)

        return cls(origin, np.vstack(directions), lowest)

    @classmethod
    def union(cls, parts: Sequence["Support"]) -> "Support":
        origin = parts[0].origin
        directions = [x for part in parts for x in (part.directions, part.origin - origin)]
        return cls(
            origin,
            np.vstack(directions),
            lambda forms: np.min([part.lowest(forms) for part in parts], axis=0),
        )

    def shifted(self, shift: np.ndarray) -> "Support":
        return Support(self.origin + shift, self.directions, lambda f: self.lowest(f) + f @ shift)

    def widened(self, directions: np.ndarray) -> "Support":
        """With any multiple of some more directions added."""

        def lowest(forms: np.ndarray) -> np.ndarray:
            return np.where((forms @ directions.T).any(axis=1), -np.inf, self.lowest(forms))

        return Support(self.origin, np.vstack([self.directions, directions]), lowest)

    def floor(self, forms: np.ndarray) -> np.ndarray:
        """The least whole value of each form, or -inf where nothing is known."""
        return np.ceil(self.lowest(forms) - _WHOLE)
