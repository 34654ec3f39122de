"""Lend PyTorch's and JAX's arrays on a CUDA GPU to CuPy, and take its results back, all through DLPack."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import NamedTuple

import numpy as np
from array_api_compat import is_cupy_array, is_torch_array

from .devices import cupy_on, on_gpu, without_repeats
from .gpus import cupy_gpus, tried
from .memory import TorchAllocator
from .ops import Array

DLPACK_CUDA = 2
# XLA's GPU code takes buffers to start at a multiple of this many bytes.
_XLA_ALIGNMENT = 256
# CuPy keeps page-locked memory for good.
_MOST_PINNED_BYTES = 32 << 20


class _Stream(NamedTuple):
    """In the CUDA stream protocol, which only the latest PyTorch speaks itself."""

    handle: int

    def __cuda_stream__(self) -> tuple[int, int]:
        return 0, self.handle


def why_not_lent(array: Array) -> str:
    """Why CuPy cannot work on `array`'s memory through CUDA; empty if it can."""
    if is_cupy_array(array):
        return "it needs CUDA, not ROCm" if sys.modules["cupy"].cuda.runtime.is_hip else ""
    if not on_gpu(array):
        return "it needs arrays in the host's memory or on a CUDA GPU"
    try:
        device_type, index = array.__dlpack_device__()
    except BufferError:
        return "it needs arrays that lie on one GPU"
    if device_type != DLPACK_CUDA:
        return "it needs arrays in the memory of a CUDA GPU"
    gpus = cupy_gpus()
    return (tried(gpus[index]) if index < len(gpus) else gpus[0]).reason


@contextmanager
def cupy_beside(array: Array) -> Iterator[None]:
    """Make CuPy work on `array`'s GPU.

    For a tensor it also takes PyTorch's current stream, so that neither library runs ahead of the other, and
    PyTorch's allocator, whose cache may hold all the free memory. JAX shows neither, and DLPack's events
    order the two streams.
    """
    cuda = sys.modules["cupy"].cuda
    index = array.device.id if is_cupy_array(array) else array.__dlpack_device__()[1]
    with ExitStack() as contexts:
        contexts.enter_context(cupy_on(index))
        if is_torch_array(array):
            torch = sys.modules["torch"]
            contexts.enter_context(torch.cuda.device(index))
            contexts.enter_context(cupy_on_stream(index, torch.cuda.current_stream().cuda_stream))
            contexts.enter_context(cuda.using_allocator(TorchAllocator(array.device)))
        yield


def cupy_on_stream(index: int, handle: int) -> AbstractContextManager[None]:
    """Make CuPy work on that GPU, and on another library's stream there."""
    cuda = sys.modules["cupy"].cuda
    return cupy_on(index, cuda.Stream.from_external(_Stream(handle or cuda.runtime.streamLegacy)))


def lent(array: Array) -> Array:
    """A CuPy view of the same memory. Call it within `cupy_beside`."""
    if is_cupy_array(array):
        return array
    # DLPack carries neither gradients nor a pending negation.
    return sys.modules["cupy"].from_dlpack(array.detach().resolve_neg() if is_torch_array(array) else array)


def taken_back(array: Array, like: Array) -> Array:
    """A CuPy array in `like`'s library. Make it, and call this, within `cupy_beside`."""
    if is_cupy_array(like):
        return array
    array = sys.modules["cupy"].asarray(array, order="C")
    if is_torch_array(like):
        return _as_own_tensor(array, like)
    jax = sys.modules["jax"]
    dtype = np.dtype(jax.dtypes.canonicalize_dtype(array.dtype))
    if not array.size:
        return jax.numpy.zeros(array.shape, dtype, device=like.device)
    return jax.numpy.from_dlpack(array.astype(dtype, copy=array.data.ptr % _XLA_ALIGNMENT != 0))


def _as_own_tensor(array: Array, like: Array) -> Array:
    """Through DLPack it would have a foreign deleter, for which PyTorch's `record_stream` does nothing."""
    torch = sys.modules["torch"]
    dtype = getattr(torch, array.dtype.name)
    if not array.size:
        return like.new_empty(array.shape, dtype=dtype)
    if (owner := getattr(array.data.mem, "tensor", None)) is None:
        return torch.from_dlpack(array).clone()
    first = (array.data.ptr - owner.data_ptr()) // array.itemsize
    return owner.new_empty(0, dtype=dtype).set_(owner.untyped_storage(), first, array.shape)


def fetched(arrays: Mapping[str, Array]) -> dict[str, np.ndarray]:
    """CuPy's arrays on the host, for one wait. What a broadcast repeats is copied once."""
    cupy = sys.modules["cupy"]
    compact = {name: without_repeats(array, array.ndim) for name, array in arrays.items()}
    starts = np.cumsum([0, *(-(-one.nbytes // 8) * 8 for one in compact.values())])
    # Only a copy into page-locked memory leaves the host free to queue the next.
    is_small = starts[-1] <= _MOST_PINNED_BYTES
    memory = (
        cupy.cuda.alloc_pinned_memory(int(starts[-1]) + 8) if is_small else np.empty(starts[-1], np.uint8)
    )
    found = {}
    for start, (name, array) in zip(starts, compact.items(), strict=False):
        found[name] = np.frombuffer(memory, array.dtype, array.size, start).reshape(array.shape)
        array.get(out=found[name], blocking=False)
    cupy.cuda.get_current_stream().synchronize()
    return {name: np.broadcast_to(found[name], array.shape) for name, array in arrays.items()}
