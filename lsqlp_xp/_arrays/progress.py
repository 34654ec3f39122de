"""A one-line progress bar on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .forks import NO_FORK

# Quick work shows no bar at all.
_QUIET_SECONDS = 0.5
_REDRAW_SECONDS = 0.1
_WIDTH = 30


@contextmanager
def progress_bar(total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the number of problems just finished."""
    if not shown:
        yield lambda finished: None
        return
    started = time.monotonic()
    done, next_draw, drawn = 0, started + _QUIET_SECONDS, False

    def draw(end: str) -> None:
        filled = _WIDTH * done // max(total, 1)
        bar = "#" * filled + "-" * (_WIDTH - filled)
        seconds = time.monotonic() - started
        with NO_FORK:
            line = f"\r[{bar}] {done:,}/{total:,} problems, {seconds:.1f} s"
            print(line, end=end, file=sys.stderr, flush=True)

    def advance(finished: int) -> None:
        nonlocal done, next_draw, drawn
        done += finished
        if time.monotonic() >= next_draw:
            next_draw, drawn = time.monotonic() + _REDRAW_SECONDS, True
            draw("")

    try:
        yield advance
    finally:
        if drawn:
            draw("\n")
