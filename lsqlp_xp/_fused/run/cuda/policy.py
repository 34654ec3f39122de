"""When a call uses a CUDA kernel, and what it does when the kernel fails."""

import functools
import math
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .... import _tuning as tuning
from ...._arrays.extras import missing_extra
from ...._arrays.gpus import cuda_extra
from ...._data.fields import Arrays
from ...._data.request import Request
from ...build.compilation import Together, say
from ...build.cuda import binaries
from ...build.cuda.binaries import KernelError, Variant
from .. import policy
from ..call import GivenUp, KernelCall
from . import driver, quick

Found = TypeVar("Found")

_functions: dict[tuple[tuple[Variant, ...], int], Any] = {}
_failed: set[tuple[Any, ...]] = set()
_problems_without: Counter[tuple[Variant, ...]] = Counter()


def attempt(call: KernelCall, request: Request, solve: Callable[[Any], Found]) -> Found | None:
    """`solve(functions)` on the current GPU, or None if the array engine should serve this call."""
    insists = request.engine == "fused"
    index, capability = driver.current_device()
    key = tuple(Variant(kernel, capability) for kernel in call.kernels), index
    if key not in _functions and not binaries.can_be_had(key[0]):
        if insists:
            raise missing_extra(binaries.COMPILER, cuda_extra(), "engine='fused' on a GPU")
        mention_array_engine(str(missing_extra(binaries.COMPILER, cuda_extra(), "it")))
        return None
    if not insists and key in _failed:
        return None
    try:
        functions = _functions.get(key) or _loaded(key[0], request, call.workspace_elements)
        if functions is None:
            return None
        _functions[key] = functions
        return solve(functions)
    except KernelError as error:
        _require_a_working_gpu(error)
        if insists:
            raise
        _failed.add(key)
        warnings.warn(f"using the array engine, because {error}", RuntimeWarning, stacklevel=2)
        return None


def quick_pass(call: KernelCall, request: Request) -> tuple[Arrays, np.ndarray]:
    """Raises `GivenUp` if the careful kernels should serve, whatever the engine."""
    key = request.n, request.m, request.hessian, driver.current_device()[0]
    if quick.team_for(request) is None or key in _failed:
        raise GivenUp
    try:
        return quick.run(call, request)
    except (KernelError, sys.modules["cupy"].cuda.compiler.CompileException) as error:
        _require_a_working_gpu(error)
        _failed.add(key)
        warnings.warn(f"doing without the quick pass, because {error}", RuntimeWarning, stacklevel=2)
        raise GivenUp from error


def _require_a_working_gpu(error: Exception) -> None:
    if not driver.still_works():
        raise KernelError(
            f"{error}. After such a fault this process cannot use the GPU again: restart it. If the "
            "fault returns, use engine='array', and report it with the output of `lsqlp devices --check`"
        ) from error


@functools.cache
def mention_array_engine(reason: str) -> None:
    """Once for each reason. Even for a small batch, the array engine takes thousands of launches."""
    say(f"using the far slower array engine on this device. The kernel cannot serve: {reason}")


def _loaded(variants: tuple[Variant, ...], request: Request, elements: int) -> Any:
    array_seconds = (
        math.inf if request.is_repeated else tuning.GPU_ARRAY_SECONDS_PER_ELEMENT * request.total * elements
    )
    found: Any = [*map(binaries.cached, variants)]
    if None in found:
        kernels = Together(tuple(map(binaries.kernel_for, variants)))
        _problems_without[variants] += request.total
        if _problems_without[variants] >= tuning.GPU_PATIENCE_PROBLEMS:
            array_seconds = max(array_seconds, tuning.PATIENCE_SECONDS)
        found = policy.function_of(kernels, request.engine, array_seconds, request.deadline)
    try:
        return found and [*map(driver.load, found)]
    except RuntimeError as error:
        raise KernelError(f"the CUDA kernel could not be loaded: {error}") from error
