"""When a call waits for the compiler, and when the compiler works in the background."""

import functools
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ... import _tuning as tuning
from ..._arrays.extras import missing_extra
from ..build.compilation import Compilation, CompileError, Together, say

_seconds_without: dict[Compilation | Together, float] = {}
_reported: set[Compilation | Together] = set()


def function_of(
    kernel: Compilation | Together, engine: str, array_seconds: float, deadline: float | None
) -> Any:
    """The compiled function, or None if the array engine should serve this call.

    `array_seconds` estimates the whole call there, and `deadline` is by `time.monotonic`. Under "fused", None
    means that the deadline has passed, so that the array engine only has to report the limit.
    """
    if (function := kernel.if_ready()) is not None:
        return function
    if engine == "fused":
        return kernel.wait(deadline)
    now = time.monotonic()
    latest = None if deadline is None else now + tuning.SHARE_OF_TIME_LIMIT * (deadline - now)
    needed = kernel.seconds_left()
    if needed < array_seconds and (latest is None or now + needed < latest):
        try:
            return kernel.wait(latest)
        except CompileError:
            pass
    elif _seconds_without.get(kernel, 0.0) + array_seconds >= tuning.PATIENCE_SECONDS:
        kernel.prepare()
    if kernel.failure is not None and kernel not in _reported:
        _reported.add(kernel)
        warnings.warn(f"using the slower array engine, because {kernel.failure}", RuntimeWarning, 2)
    return kernel.if_ready()


@contextmanager
def doing_without(kernel: Compilation | Together) -> Iterator[None]:
    """Around a call that the array engine serves only because `kernel` is not compiled yet."""
    started = time.monotonic()
    yield
    _seconds_without[kernel] = _seconds_without.get(kernel, 0.0) + time.monotonic() - started
    if _seconds_without[kernel] >= tuning.PATIENCE_SECONDS:
        kernel.prepare()


def without_compiler(engine: str, array_seconds: float) -> None:
    """For a call that a kernel would serve if Numba were installed."""
    if engine == "fused":
        raise missing_extra("numba", "fast", "engine='fused'")
    mention_extra("fast", array_seconds)


def mention_extra(extra: str, array_seconds: float) -> None:
    if array_seconds >= tuning.PATIENCE_SECONDS:
        _mention_once(extra)


@functools.cache
def _mention_once(extra: str) -> None:
    say(f"the '{extra}' extra compiles a kernel for large batches like this: pip install 'lsqlp-xp[{extra}]'")
