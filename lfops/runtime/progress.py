"""Progress bars for long work, shown only where someone can be watching."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_DELAY = 2.0  # seconds; shorter work ends before anyone waits for it
_OPEN = threading.local()


def _is_watched() -> bool:
    choice = os.environ.get("LFOPS_PROGRESS")
    if choice is not None:
        return choice not in ("", "0")
    return "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()


@contextmanager
def progress(label: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the amount done so far. Only the outermost bar is shown."""
    if getattr(_OPEN, "is_open", False) or not _is_watched():
        yield lambda done: None
        return
    from tqdm import tqdm

    layout = (
        "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        if total
        else "{desc}: {n} in {elapsed}"
    )
    try:
        with tqdm(
            desc=label, total=total, delay=_DELAY, leave=False, bar_format=layout, miniters=0
        ) as bar:
            _OPEN.bar = None if total else bar
            _OPEN.is_open = True
            yield lambda done: bar.update(min(done, total or done) - bar.n)
    finally:
        _OPEN.bar, _OPEN.is_open = None, False


def tick() -> None:
    """Count one unit of work on the open bar, if it has no known end."""
    if (bar := getattr(_OPEN, "bar", None)) is not None:
        bar.update()
