"""How much memory is free, and the refusal to start what would not fit."""

import decimal
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path, PurePosixPath

from lfops.errors import TooLargeError

_ALWAYS_FITS = 2**25
"""Bytes: too few to be worth the system calls of a check."""
_MAPPED_LATER = 2**28
"""Address space for what a first solve maps: BLAS's buffers, late imports and Numba's compiler."""
_PER_THREAD = 72 * 2**20
"""The address space of a thread: 8 MiB of stack, and 64 MiB for the C allocator's arena."""
_THREAD_SHARE = 1 / 8
"""The most of a cap that goes to threads. On a node with many cores they could take all of it."""
_WIDE = decimal.Context(Emax=decimal.MAX_EMAX)  # for sizes beyond the range of a float
ASK_PLAN = "lfops.plan(L, rho0).advice names a method that fits."
_REMEDY = f"Lower N or the cutoffs. {ASK_PLAN}"
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_CONTROLLERS = {
    "": ("memory.max", ("anon", "shmem")),
    "memory": ("memory.limit_in_bytes", ("total_rss", "total_shmem")),
}
"""For cgroups v2 and v1: the file with the limit, and the uses that the kernel cannot reclaim."""
GIB = 2**30  # bytes
_MATRIX_ENTRY = 20  # bytes: a complex number, and a quarter more as a margin


def _lines(path: Path) -> list[str]:
    """The lines of a file, or none if it cannot be read."""
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:
        return []


def _cgroup_rooms() -> Iterator[int]:
    """What is left in this process's cgroup and in each ancestor: Slurm limits the job's."""
    paths = dict.fromkeys(_CONTROLLERS, "/")
    for line in _lines(_MEMBERSHIP):
        names, _, path = line.partition(":")[2].partition(":")
        paths |= dict.fromkeys(names.split(","), path)
    for controller, (file, uses) in _CONTROLLERS.items():
        own = PurePosixPath(paths[controller].lstrip("/"))
        for folder in (_CGROUPS / controller / group for group in (own, *own.parents)):
            if (limit := "".join(_lines(folder / file))).isdecimal():
                rows = (line.partition(" ") for line in _lines(folder / "memory.stat"))
                yield int(limit) - sum(int(value) for name, _, value in rows if name in uses)


def _caps() -> list[tuple[int, int]]:
    """(limit, used) for ``ulimit -v`` and ``ulimit -d``, where they are set and enforced."""
    import psutil

    if not hasattr(psutil, "RLIMIT_AS"):
        return []
    import resource

    kinds = {"vms": resource.RLIMIT_AS, "data": resource.RLIMIT_DATA}
    return [
        (limit, getattr(psutil.Process().memory_info(), use))
        for use, kind in kinds.items()
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    ]


def is_capped() -> bool:
    """Whether memory counts from when it is reserved, even if it is never written to."""
    return bool(_caps())


def most_threads(wanted: int) -> int:
    """As many of the wanted threads as a cap on the address space leaves room for."""
    return min([wanted, *(1 + int(_THREAD_SHARE * limit / _PER_THREAD) for limit, _ in _caps())])


def free_bytes() -> int:
    """Memory that this process can still use, within every limit that applies to it."""
    import psutil

    rooms = [psutil.virtual_memory().available, *_cgroup_rooms()]
    for limit, used in _caps():
        later = _MAPPED_LATER + _PER_THREAD * (most_threads(os.cpu_count() or 1) - 1)
        # Much of that may be mapped already, so it never takes more than half of what is left.
        rooms.append(max(limit - used - later, (limit - used) // 2))
    return max(0, min(rooms))


@contextmanager
def refusing(what: str, remedy: str = _REMEDY) -> Iterator[None]:
    """Report an allocation that fails in spite of the estimates as `TooLargeError` too."""
    try:
        yield
    except TooLargeError:
        raise
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        raise TooLargeError(f"{what} ran out of memory{detail}. {remedy}") from error


def require(nbytes: float | Decimal, what: str, remedy: str = _REMEDY) -> None:
    """Raise `TooLargeError` unless ``nbytes`` are free; ``what`` names their use."""
    if nbytes > _ALWAYS_FITS and nbytes > (free := free_bytes()):
        # Decimal, because exact dimensions overflow a float.
        needed = _WIDE.divide(
            Decimal(nbytes if isinstance(nbytes, int | Decimal) else float(nbytes)), GIB
        )
        raise TooLargeError(
            f"{what} would need {needed:.3g} GiB of memory; {free / GIB:.3g} GiB are free. {remedy}"
        )


def fitting(count: int, each: int, share: float) -> int:
    """How many of ``count`` things, of ``each`` bytes, fit in a share of the free memory."""
    if count * each <= _ALWAYS_FITS:
        return count
    return min(count, int(share * free_bytes() / each))


def require_matrix(factors: Iterable[tuple[int, int]], what: str, remedy: str) -> None:
    """`require` for a complex matrix on a tensor product of (dimension, copies) factors."""
    # As an exact integer, the size for a million emitters would take seconds to work out.
    nbytes = Decimal(_MATRIX_ENTRY)
    for dimension, copies in factors:
        nbytes = _WIDE.multiply(nbytes, _WIDE.power(dimension, 2 * copies))
    require(nbytes, what, remedy)
