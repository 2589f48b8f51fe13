"""How much memory is free, and the refusal to start what would not fit."""

import decimal
import os
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path

from lfops.errors import TooLargeError

_ALWAYS_FITS = 2**25
_ASSUMED = 8 * 2**30
_WIDE = decimal.Context(Emax=decimal.MAX_EMAX)
_CGROUPS = (
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
)


def _field(path: Path, name: str) -> int:
    rows = (line.split() for line in path.read_text().splitlines())
    return next(int(row[1]) for row in rows if row[0] == name)


def free_bytes() -> int:
    """Memory that this process can still use, within its container's limit if it has one."""
    try:
        free = 1024 * _field(Path("/proc/meminfo"), "MemAvailable:")
    except (OSError, StopIteration):
        try:
            free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        except (AttributeError, OSError, ValueError):
            free = _ASSUMED
    root = Path("/sys/fs/cgroup")
    for limit, usage, name in _CGROUPS:
        try:
            free = min(free, int((root / limit).read_text()) - _field(root / usage, name))
        except (OSError, StopIteration, ValueError):
            continue
    return free


def require(nbytes: float | Decimal, what: str, remedy: str = "Lower N or the cutoffs.") -> None:
    """Raise `TooLargeError` unless ``nbytes`` are free; ``what`` names their use."""
    if nbytes > _ALWAYS_FITS and nbytes > (free := free_bytes()):
        # Decimal, because exact dimensions overflow a float.
        needed = _WIDE.divide(
            Decimal(nbytes if isinstance(nbytes, int | Decimal) else float(nbytes)), 2**30
        )
        raise TooLargeError(
            f"{what} would need {needed:.3g} GiB of memory; {free / 2**30:.3g} GiB are free. "
            f"{remedy}"
        )


def require_matrix(factors: Iterable[tuple[int, int]], what: str, remedy: str) -> None:
    """`require` for a complex matrix on a tensor product of (dimension, copies) factors."""
    # As an exact integer, the size for a million emitters would take seconds to work out.
    nbytes = Decimal(20)
    for dimension, copies in factors:
        nbytes = _WIDE.multiply(nbytes, _WIDE.power(dimension, 2 * copies))
    require(nbytes, what, remedy)
