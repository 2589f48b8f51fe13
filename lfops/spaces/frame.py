"""The charts of several subsystems side by side."""

import itertools
import math
from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from lfops.algebra.ordering import Pair
from lfops.algebra.polynomial import Letter, Word
from lfops.algebra.sites import Emitters, Oscillator, Site
from lfops.spaces import lattice
from lfops.spaces.charts import Chart, FockChart, OccupationChart, Role
from lfops.spaces.moves import Path, Step, embedded, net_shift
from lfops.spaces.polytope import Polytope
from lfops.spaces.schur import SchurChart
from lfops.spaces.support import Support


class Frame:
    """One list of coordinates for all sites: block labels, then left ones, then right ones."""

    def __init__(self, charts: tuple[Chart, ...]) -> None:
        self.charts = charts
        self.sites = tuple(chart.site for chart in charts)
        roles = [role for chart in charts for role in chart.roles.values()]
        position = iter(np.argsort(np.argsort(roles, kind="stable")).tolist())
        self.columns = [list(itertools.islice(position, chart.size)) for chart in charts]
        self.size = len(roles)
        self.labels = roles.count(Role.LABEL)
        self.left = self.size - roles.count(Role.RIGHT)
        self.log_condition = sum(chart.log_condition for chart in charts)
        self._letters: dict[Letter, list[Path]] = {}
        self._steps: dict[tuple[int, Step], Step] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return frame_of, (self.charts,)

    @property
    def basis(self) -> str:
        is_occupation = any(isinstance(chart, OccupationChart) for chart in self.charts)
        return "occupation" if is_occupation else "schur"

    def parts(self) -> Iterable[tuple[Chart, list[int]]]:
        return zip(self.charts, self.columns, strict=True)

    def part(self, site: Site) -> tuple[Chart, list[int]]:
        k = self.sites.index(site)
        return self.charts[k], self.columns[k]

    def lifted(self, rows: Iterable[np.ndarray]) -> np.ndarray:
        """Some rows for each chart, stacked as rows in the frame's coordinates."""
        stack = [np.zeros((0, self.size), np.int64)]
        for local, columns in zip(rows, self.columns, strict=True):
            stack.append(np.zeros((len(local), self.size), np.int64))
            stack[-1][:, columns] = local
        return np.vstack(stack)

    @cached_property
    def inner_directions(self) -> np.ndarray:
        return self.lifted(chart.inner_directions for chart in self.charts)

    @cached_property
    def everything(self) -> Support:
        return Support.product([(chart.support(), at) for chart, at in self.parts()], self.size)

    @cached_property
    def diagonal(self) -> Support:
        """The points that have a trace."""
        parts = [(chart.support(diagonal=True), at) for chart, at in self.parts()]
        return Support.product(parts, self.size)

    @cached_property
    def off_diagonality(self) -> np.ndarray:
        """Forms that are constant on the points with a trace."""
        return lattice.annihilator(self.diagonal.directions)

    @cached_property
    def polytope(self) -> Polytope:
        """All the points."""
        forms, offsets = zip(*(chart.inequalities() for chart in self.charts), strict=True)
        ceiling = np.zeros(self.size, np.int64)
        for chart, columns in self.parts():
            ceiling[columns] = chart.ceiling
        whole = self.everything
        bounds = self.lifted(forms), np.concatenate(offsets)
        return Polytope(whole.origin, whole.directions, *bounds, ceiling)

    @cached_property
    def mirror(self) -> np.ndarray:
        order = np.zeros(self.size, int)
        for chart, columns in self.parts():
            order[columns] = np.array(columns)[chart.mirror]
        return order

    def trace(self, points: np.ndarray) -> np.ndarray:
        traces = (chart.trace(points[:, at]) for chart, at in self.parts())
        return np.asarray(math.prod(traces))

    def _letter(self, letter: Letter) -> list[Path]:
        if letter not in self._letters:
            chart, columns = next(part for part in self.parts() if part[0].site.key == letter.site)

            def lift(step: Step) -> Step:
                moves = tuple(embedded(move, columns, self.size) for move in step.moves)
                return self._steps.setdefault((letter.site, step), Step(step.on_right, moves))

            self._letters[letter] = [tuple(map(lift, path)) for path in chart.paths(letter)]
        return self._letters[letter]

    def paths(self, word: Word) -> list[Path]:
        """The word as a sum of paths."""
        choices = itertools.product(*(self._letter(letter) for letter in reversed(word)))
        return [sum(choice, ()) for choice in choices]

    def shifts(self, words: Iterable[Word]) -> np.ndarray:
        """Vectors from which every shift of the words is a non-negative combination."""
        found = {net_shift(path, self.size) for word in words for path in self.paths(word)}
        shifts = np.array(sorted(found), np.int64).reshape(len(found), self.size)
        return np.vstack([shifts, self.inner_directions, -self.inner_directions])


@lru_cache(maxsize=64)
def frame_of(charts: tuple[Chart, ...]) -> Frame:
    return Frame(charts)


def build_frame(
    sites: Iterable[Site],
    basis: str,
    pairs: Mapping[Any, frozenset[Pair]] | None = None,
    gains: Mapping[Any, int] | None = None,
) -> Frame:
    """A frame with the given oscillators (default: all) and N + gain particles in each ensemble."""
    charts: list[Chart] = []
    for site in sites:
        if isinstance(site, Oscillator):
            charts.append(FockChart(site))
            continue
        assert isinstance(site, Emitters)
        kept = pairs[site] if pairs else frozenset(itertools.product(range(site.M), repeat=2))
        kind = OccupationChart if basis == "occupation" else SchurChart
        charts.append(kind(site, kept, site.N + (gains or {}).get(site, 0)))
    return frame_of(tuple(charts))
