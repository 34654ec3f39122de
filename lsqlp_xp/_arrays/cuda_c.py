"""Launch a short kernel in CUDA C, which CuPy compiles and caches."""

import functools
import sys
from typing import Any

_BLOCK = 256


def run_cuda_c(source: str, name: str, threads: int, arguments: tuple[Any, ...], block: int = _BLOCK) -> None:
    """With at least `threads` threads, on the current device and stream."""
    _kernel(source, name)((-(-threads // block),), (block,), arguments)


@functools.cache
def _kernel(source: str, name: str) -> Any:
    return sys.modules["cupy"].RawKernel(source, name)
