"""All that the kernels ask of the CUDA driver, through CuPy, on the current device and stream."""

import sys
from collections.abc import Sequence
from typing import Any

from ...._arrays.ops import Array
from ...build.cuda.binaries import Binary


def current_device() -> tuple[int, int]:
    """Its index and its compute capability."""
    device = sys.modules["cupy"].cuda.Device()
    return device.id, int(device.compute_capability)


def load(binary: Binary) -> Any:
    # `RawModule` wraps this class, but reads machine code only from a file. The function keeps it alive.
    module = sys.modules["cupy"].cuda.Module()
    module.load(binary.cubin)
    return module.get_function(binary.symbol)


def launch(function: Any, blocks: int, threads: int, arguments: Sequence[Array]) -> None:
    stream = sys.modules["cupy"].cuda.get_current_stream()
    function((blocks,), (threads,), tuple(arguments), stream=stream)


def still_works() -> bool:
    """After a fault inside a kernel, CUDA fails every call on that GPU until the process ends."""
    try:
        sys.modules["cupy"].cuda.get_current_stream().synchronize()
    except RuntimeError:
        return False
    return True
