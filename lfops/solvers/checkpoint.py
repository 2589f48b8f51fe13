"""The progress of an evolution on disk, and the proof that it is the same evolution."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lfops.algebra.polynomial import Polynomial
from lfops.algebra.sites import Emitters, Site
from lfops.krylov.base import noise
from lfops.solvers.observables import Recorder
from lfops.spaces.region import Region
from lfops.storage import tree


def fingerprint(
    sites: Sequence[Site], polynomials: Sequence[Polynomial], samples: np.ndarray | None
) -> list[Any]:
    """The subsystems and terms by position, and a weighted sum of each coefficient over time."""
    position = {site.key: k for k, site in enumerate(sites)}
    shapes = [(s.N, s.M) if isinstance(s, Emitters) else s.cutoff for s in sites]  # type: ignore[attr-defined]
    words, numbers = [], []
    for polynomial in polynomials:
        terms = [
            (
                [(position[x.site], int(x.kind), x.i, x.j) for x in word],
                polynomial.channels.index(drives),
                c,
            )
            for (drives, word), c in polynomial.terms.items()
        ]
        terms.sort(key=lambda term: term[:2])
        words.append([term[:2] for term in terms])
        numbers += [term[2] for term in terms]
    if samples is not None:
        numbers += list(abs(noise(len(samples), float)) @ samples)
    return [shapes, words, np.array(numbers, complex)]


def identity(
    task: Any, recorder: Recorder, region: Region, x: np.ndarray, is_windowed: bool
) -> dict[str, Any]:
    """What makes an evolution the same one. It starts from x on the region."""
    sites = region.frame.sites
    samples = None if task.timeline is None else task.timeline.samples
    return {
        "the model L": fingerprint(sites, [task.model.polynomial], samples),
        "the times": task.times,
        "the observables": [
            list(map(str, recorder.names)),
            fingerprint(sites, recorder.rows, None),
        ],
        "the options": [task.model.basis, task.tol, bool(task.store_states), is_windowed],
        "the initial state": [
            region.polytope.origin,
            np.array([len(x), 2 + noise(len(x), float) @ x]),
        ],
    }


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a.shape == b.shape and np.allclose(a, b, rtol=1e-11, atol=0)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    return type(a) is type(b) and bool(a == b)


class Checkpoint:
    """``identity`` maps a description of each part of the problem to data that must not change."""

    def __init__(self, path: Any, interval: float, identity: dict[str, Any]) -> None:
        self._path, self._interval, self._identity = Path(path), interval, identity
        self._last = -np.inf

    def read(self) -> dict[str, Any] | None:
        """The saved progress, if there is a file."""
        if not self._path.exists():
            return None
        saved = tree.read(self._path, tree.BASIC)
        if not isinstance(saved, dict) or saved.keys() != {"identity", "progress"}:
            raise ValueError(f"{self._path} exists and is not a checkpoint; choose another path")
        for part, data in self._identity.items():
            if not _same(saved["identity"].get(part), data):
                raise ValueError(
                    f"the checkpoint {self._path} is from another run: it differs in {part}. "
                    "Delete it, or choose another path."
                )
        self._last = time.monotonic()
        return dict(saved["progress"])

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._last >= self._interval

    def write(self, progress: dict[str, Any]) -> None:
        tree.write(self._path, {"identity": self._identity, "progress": progress}, tree.BASIC)
        self._last = time.monotonic()
