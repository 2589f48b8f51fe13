"""A sweep's finished points on disk, and the proof that they are this function's."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from lfops.errors import AmbiguityWarning, warn
from lfops.provenance import legacy
from lfops.provenance.inspection import portrait
from lfops.provenance.portrait import compare, stamp
from lfops.provenance.spelling import digest, spelled
from lfops.runtime.parallel import Note
from lfops.storage import tree

_MARKER = "function.npz"


def _keys(points: list[dict[str, Any]]) -> list[str]:
    """1 and 1.0 are one point, unless the grid lists both and so means to tell them apart."""
    keys, typed = ([spelled(point, typed) for point in points] for typed in (False, True))
    variants = defaultdict(set)
    for key, variant in zip(keys, typed, strict=True):
        variants[key].add(variant)
    return [a if len(variants[a]) == 1 else b for a, b in zip(keys, typed, strict=True)]


class Folder:
    """The marker holds the function's portrait, and each point the stamp of the one that made it.

    The first finished point claims the folder, so a function that only failed can be corrected.
    """

    def __init__(
        self,
        path: Any,
        function: Callable[..., Any],
        points: list[dict[str, Any]],
        codecs: Mapping[str, tree.Codec],
    ) -> None:
        self._path = Path(path).absolute()
        self._points = points
        self._codecs = codecs
        self._keys = _keys(points)
        self._portrait = portrait(function)
        self._stamp = stamp(self._portrait)
        self._is_claimed = False
        self._doubt = compare(self._portrait, self._portrait)[1]
        self._is_opaque = bool(self._doubt)
        try:
            owner = tree.read(self._path / _MARKER, codecs)
        except OSError:
            return
        if isinstance(owner, str):
            change = "" if owner == legacy.function_name(function) else f"its name, {owner}"
        elif isinstance(owner, dict) and isinstance(owner.get("portrait"), dict):
            self._is_claimed = True
            change, self._doubt = compare(owner["portrait"], self._portrait)
        else:
            raise ValueError(f"{self._path / _MARKER} is not from a sweep; use another folder")
        if change:
            raise ValueError(
                f"{path} holds the results of another function: it differs in {change}. Use "
                "another folder, or delete this one."
            )

    def _file(self, k: int) -> Path:
        return self._path / f"{digest(self._keys[k])}.npz"

    def _record(self, k: int) -> dict[str, Any] | None:
        older = legacy.point_file(self._points[k])
        for file in [self._file(k), *([self._path / older] if older else [])]:
            try:
                record = tree.read(file, self._codecs)
                if not isinstance(record, dict) or not record.keys() >= {"parameters", "value"}:
                    raise ValueError(f"{file} is not a point of a sweep")
                if (record.get("key") or spelled(record["parameters"])) == self._keys[k]:
                    return record
            except (FileNotFoundError, NotADirectoryError):
                continue
            except (ValueError, TypeError, OSError) as problem:
                warn(f"{problem}; this point is computed again")
        return None

    def read(self) -> dict[int, tuple[Any, list[Note]]]:
        """The value and the warnings of each finished point."""
        records = {k: record for k in range(len(self._keys)) if (record := self._record(k))}
        stamps = {record.get("function") for record in records.values()}
        doubts = []
        if None in stamps:
            doubts.append("they are from an earlier lfops, so only its name could be checked")
        if stamps - {None, self._stamp} or (self._is_opaque and self._stamp in stamps):
            doubts.append(self._doubt or "it, or something that it reads, was different for some")
        if doubts:
            warn(
                f"cannot tell whether the points reused from {self._path} are this function's: "
                f"{'; '.join(doubts)}. Use another folder if its results may have changed.",
                AmbiguityWarning,
            )
        return {
            k: (record["value"], [Note(*note) for note in record.get("warnings", ())])
            for k, record in records.items()
        }

    def write(self, k: int, value: Any, notes: list[Note]) -> None:
        self._path.mkdir(parents=True, exist_ok=True)
        if not (self._is_claimed and (self._path / _MARKER).exists()):
            tree.write(self._path / _MARKER, {"portrait": self._portrait}, self._codecs)
            self._is_claimed = True
        point = self._points[k]
        record = {
            "parameters": point if tree.can_save(point, self._codecs) else repr(point),
            "key": self._keys[k],
            "function": self._stamp,
            "value": value,
            "warnings": notes,
        }
        tree.write(self._file(k), record, self._codecs)
