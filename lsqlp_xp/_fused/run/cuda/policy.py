"""When a call uses a CUDA kernel, and what it does when the kernel fails."""

import functools
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from ...._arrays.extras import missing_extra
from ...._arrays.ops import Array
from ...build.compilation import Together, say
from ...build.cuda import binaries
from ...build.cuda.binaries import KernelError, Variant
from .. import policy
from . import driver

# The array engine's time on a GPU for each number of a kernel's workspace. It is an estimate, of a fiftieth
# of the time on one core; no GPU was timed.
_ARRAY_SECONDS_PER_ELEMENT = 5e-9
# Once the array engine has served this many problems, the kernel is compiled in the background. A count of
# seconds would miss the launches, which are most of a small call.
_PATIENCE_PROBLEMS = 256
# Beyond this, one thread's pass over its matrices should take longer than all the launches of one pass of the
# array engine, which spreads each problem over the GPU. It is an estimate; no GPU was timed.
_MOST_WORKSPACE_ELEMENTS = 50_000

_functions: dict[tuple[tuple[Variant, ...], int], Any] = {}
_failed: set[tuple[tuple[Variant, ...], int]] = set()
_problems_without: Counter[tuple[Variant, ...]] = Counter()


def attempt(
    kernels: Sequence[str],
    engine: str,
    problems: int,
    elements: int,
    solve: Callable[[Any], dict[str, Array]],
    deadline: float | None = None,
) -> dict[str, Array] | None:
    """`solve(functions)` on the current GPU, or None if the array engine should serve this call.

    `elements` is the size of one problem's workspace, and `deadline` is by `time.monotonic`.
    """
    insists, array_seconds = engine == "fused", _ARRAY_SECONDS_PER_ELEMENT * problems * elements
    if not insists and elements > _MOST_WORKSPACE_ELEMENTS:
        return None
    if binaries.compiler_version() is None:
        if insists:
            raise missing_extra(binaries.COMPILER, _extra(), "engine='fused' on a GPU")
        missing = str(missing_extra(binaries.COMPILER, _extra(), "it"))
        mention_array_engine(missing if sys.platform == "linux" else "its compiler runs only on Linux")
        return None
    index, capability = driver.current_device()
    key = tuple(Variant(kernel, capability) for kernel in kernels), index
    if not insists and key in _failed:
        return None
    try:
        functions = _functions.get(key) or _loaded(key[0], engine, problems, array_seconds, deadline)
        if functions is None:
            return None
        _functions[key] = functions
        return solve(functions)
    except KernelError as error:
        if not driver.still_works():
            raise KernelError(
                f"{error}. After such a fault this process cannot use the GPU again: restart it. If the "
                "fault returns, use engine='array', and report it with the output of `lsqlp devices --check`"
            ) from error
        if insists:
            raise
        _failed.add(key)
        warnings.warn(f"using the array engine, because {error}", RuntimeWarning, stacklevel=2)
        return None


@functools.cache
def mention_array_engine(reason: str) -> None:
    """Once for each reason. Even for a small batch, the array engine takes thousands of launches."""
    say(f"using the far slower array engine on this device. The kernel cannot serve: {reason}")


def _extra() -> str:
    """The one that suits the installed CuPy."""
    return "cuda12" if binaries.version_of("cupy-cuda12x") else "cuda13"


def _loaded(
    variants: tuple[Variant, ...], engine: str, problems: int, array_seconds: float, deadline: float | None
) -> Any:
    found: Any = [*map(binaries.cached, variants)]
    if None in found:
        kernels = Together(tuple(map(binaries.kernel_for, variants)))
        _problems_without[variants] += problems
        if engine == "auto" and _problems_without[variants] >= _PATIENCE_PROBLEMS:
            array_seconds = max(array_seconds, policy.PATIENCE_SECONDS)
        found = policy.function_of(kernels, engine, array_seconds, deadline)
    try:
        return found and [*map(driver.load, found)]
    except RuntimeError as error:
        raise KernelError(f"the CUDA kernel could not be loaded: {error}") from error
