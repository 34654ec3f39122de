"""What a call may use: memory, time, threads and engines."""

import math
import numbers
import time

ENGINES = ("auto", "array", "fused", "highs")

# For one problem. Dense factors of this size already take far longer than a sparse solver would.
DEFAULT_MAX_MEMORY = 2_000_000_000


def require_threads(threads: int | None) -> None:
    if threads is not None and (not isinstance(threads, numbers.Integral) or threads < 1):
        raise ValueError(f"threads must be a whole number, 1 or more, not {threads!r}")


def require_room(
    n: int, m: int, elements: int, max_memory: float | None = None, how: str = "options={'max_memory': bytes}"
) -> None:
    """Refuse a problem whose dense working arrays, of `elements` numbers, would be too large."""
    if not has_room(elements, max_memory):
        limit = max_memory or DEFAULT_MAX_MEMORY
        raise ValueError(
            f"a problem with {n:,} variables and {m:,} rows is too large for dense factors: they need "
            f"{8 * elements / 1e9:.3g} GB, and the limit is {limit / 1e9:.3g} GB. Raise it with "
            f"{how}, or use a sparse solver. For an LP, the default method and engine "
            "do that with the 'highs' extra: pip install 'lsqlp-xp[highs]'"
        )


def has_room(elements: int, max_memory: float | None) -> bool:
    return 8 * elements <= (max_memory or DEFAULT_MAX_MEMORY)


def require_engine_name(engine: str) -> None:
    if engine not in ENGINES:
        raise ValueError(f"engine must be 'auto', 'array', 'fused' or 'highs', not {engine!r}")


def deadline_after(time_limit: float | None) -> float | None:
    """By `time.monotonic`; None if there is no limit."""
    return None if time_limit is None or time_limit == math.inf else time.monotonic() + time_limit


def expired(deadline: float | None) -> bool:
    return deadline is not None and time.monotonic() >= deadline
