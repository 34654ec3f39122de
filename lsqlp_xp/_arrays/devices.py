"""Where arrays live, and how they move."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np
from array_api_compat import is_cupy_array, is_dask_array, is_jax_array, is_torch_array

from .gpus import Device, cupy_gpus, gpu_for, index_of, parse_device, tried
from .ops import Array, device_of, namespace

# CuPy stages what it sends in page-locked host memory, rounded up to a power of two, and keeps that memory.
_MOST_BYTES_SENT = 32 << 20


def devices() -> list[Device]:
    """List the devices that ``device=`` can name for NumPy and CuPy arrays.

    Returns
    -------
    list of (name, usable, reason)
        Named tuples: the CPU, then each GPU. Where no GPU is found, one unusable ``"cuda"`` stands for them.
        `reason` says why a device is unusable, and what to install.

    Examples
    --------
    >>> import lsqlp_xp as lx
    >>> lx.devices()[0]
    Device(name='cpu', usable=True, reason='')
    """
    return [Device("cpu", True), *map(tried, cupy_gpus())]


def is_lazy(array: Array) -> bool:
    """Whether `array` is Dask's, so that reading a value would start a computation."""
    return type(array) is not np.ndarray and is_dask_array(array)


def on_gpu(array: Array) -> bool:
    if isinstance(array, np.ndarray):
        return False
    if is_torch_array(array):
        return array.is_cuda
    if is_jax_array(array):
        return all(device.platform == "gpu" for device in array.devices())
    return is_cupy_array(array)


def on_accelerator(array: Array) -> bool:
    """On a GPU of any make, or a like device, where each array call is a launch."""
    if isinstance(array, np.ndarray):
        return False
    if is_torch_array(array):
        return array.device.type != "cpu"
    if is_jax_array(array):
        return all(device.platform != "cpu" for device in array.devices())
    return is_cupy_array(array)


def move(array: Array, device: str | None) -> Array:
    """`array` on the device that a user named; None leaves it where it is.

    It stays in its library, except that NumPy's and CuPy's arrays become each other.
    """
    if device is None:
        return array
    kind, index = parse_device(device)
    if is_lazy(array):
        meta = move(array._meta, device)
        return array if meta is array._meta else array.map_blocks(move, device, meta=meta)
    if kind == "cpu":
        return _to_cpu(array)
    if index is None and on_gpu(array):
        return array
    if isinstance(array, np.ndarray | np.generic) or _knows_gpus(array):
        gpu = gpu_for(array, index)
    else:
        gpu = Device(
            device, False, f"arrays of {namespace(array).__name__} cannot go there; use NumPy's or CuPy's"
        )
    if gpu.usable:
        return _to_gpu(array, index_of(gpu))
    if kind == "auto":
        return array
    raise RuntimeError(f"device {device!r} cannot be used: {gpu.reason}")


def _knows_gpus(array: Array) -> bool:
    return is_cupy_array(array) or is_torch_array(array) or is_jax_array(array)


def _to_cpu(array: Array) -> Array:
    if isinstance(array, np.ndarray | np.generic):
        return array
    if is_jax_array(array):
        jax = sys.modules["jax"]
        return jax.device_put(array, jax.devices("cpu")[0])
    compact = without_repeats(array, array.ndim)
    if is_cupy_array(array):
        with device_context(array):
            return _repeated(compact.get(), array)
    if is_torch_array(array):
        return _repeated(compact.cpu(), array)
    # The standard has no name for the CPU, but a library that has one makes it its default.
    return array.to_device(namespace(array).__array_namespace_info__().default_device())


def _to_gpu(array: Array, index: int) -> Array:
    if is_jax_array(array):
        jax = sys.modules["jax"]
        return jax.device_put(array, jax.devices("cuda")[index])
    compact = without_repeats(array, array.ndim)
    if is_torch_array(array):
        return _repeated(compact.to(f"cuda:{index}"), array)
    cupy = sys.modules["cupy"]
    if is_cupy_array(array):
        if array.device.id == index:
            return array
        # CuPy copies only contiguous memory between GPUs, and does not wait for what is still being written.
        with array.device:
            compact = cupy.asarray(compact, order="C")
            cupy.cuda.get_current_stream().synchronize()
    with cupy.cuda.Device(index):
        if is_cupy_array(compact) or compact.nbytes <= _MOST_BYTES_SENT:
            sent = cupy.asarray(compact)
        else:
            sent = cupy.empty(compact.shape, compact.dtype)
            _send_in_pieces(compact, sent)
        cupy.cuda.get_current_stream().synchronize()
        return _repeated(sent, array)


def _send_in_pieces(source: np.ndarray, target: Array) -> None:
    """`set` locks no pages, and a source that is not contiguous is copied only a piece at a time."""
    rows = _MOST_BYTES_SENT // (source.nbytes // len(source))
    for start in range(0, len(source), max(rows, 1)):
        if rows:
            target[start : start + rows].set(np.ascontiguousarray(source[start : start + rows]))
        else:
            _send_in_pieces(source[start], target[start])


def _repeated(compact: Array, like: Array) -> Array:
    return compact if compact.shape == like.shape else namespace(compact).broadcast_to(compact, like.shape)


def snapshot(array: Array) -> Array:
    """A copy that later changes to `array` do not reach. What a broadcast repeats is copied once."""
    if is_jax_array(array) or is_lazy(array):
        return array
    compact = without_repeats(array, array.ndim)
    copy = compact.clone() if is_torch_array(array) else namespace(array).asarray(compact, copy=True)
    return _repeated(copy, array)


def without_repeats(array: Array, axes: int) -> Array:
    """Shrink to length 1 those of the first `axes` axes that a broadcast only repeats."""
    if isinstance(array, np.ndarray) or is_cupy_array(array):
        strides = array.strides[:axes]
    else:
        strides = array.stride()[:axes] if is_torch_array(array) else ()
    if 0 not in strides:
        return array
    return array[tuple(slice(None) if stride else slice(1) for stride in strides)]


def host_view(array: Array) -> np.ndarray | None:
    """A NumPy view of the same memory, which may be read-only, or None if `array` is not in the host's."""
    if isinstance(array, np.ndarray):
        return array
    if is_torch_array(array):
        return array.numpy(force=True) if array.device.type == "cpu" else None
    if is_jax_array(array):
        return np.asarray(array) if [device.platform for device in array.devices()] == ["cpu"] else None
    if is_cupy_array(array) or is_lazy(array):
        return None
    try:
        return np.asarray(array, copy=False)
    except (TypeError, ValueError, RuntimeError):
        return None


def from_host(array: np.ndarray, like: Array) -> Array:
    """`array` in `like`'s namespace, on its device, without a copy where the library allows that."""
    if isinstance(like, np.ndarray):
        return array
    array = np.asarray(array)
    if is_cupy_array(like) and array.nbytes > _MOST_BYTES_SENT:
        return _to_gpu(array, like.device.id)
    # PyTorch has neither read-only tensors nor negative strides.
    if is_torch_array(like) and (not array.flags.writeable or min(array.strides, default=0) < 0):
        array = array.copy()
    return namespace(like).asarray(array, device=device_of(like))


def device_context(array: Array) -> AbstractContextManager[Any]:
    """What `array`'s library needs to compute on its device, and in full precision."""
    if isinstance(array, (np.ndarray, int, np.generic)):
        return nullcontext()
    # CuPy creates arrays, and runs kernels, on the current device whatever the operands' device.
    if is_cupy_array(array):
        return cupy_on(array.device.id)
    # By default JAX rounds the operands of a float32 product on an accelerator.
    if is_jax_array(array):
        return sys.modules["jax"].default_matmul_precision("highest")
    return nullcontext()


@contextmanager
def cupy_on(index: int, stream: Any = None) -> Iterator[None]:
    """Make CuPy work on that GPU, and keep to one stream there: by default, the current one."""
    cuda = sys.modules["cupy"].cuda
    with cuda.Device(index):
        # Leaving a stream's `with` returns to that of the enclosing `with`, and forgets any `use`. CuPy's
        # `get` has such a `with` inside. So ours must enclose that, and restore the caller's `use`.
        before = cuda.get_current_stream()
        try:
            with stream or before:
                yield
        finally:
            before.use()


@contextmanager
def computing_on(array: Array) -> Iterator[None]:
    """The context for a solve on `array`'s device. Masked-out problems may overflow, so NumPy stays quiet."""
    with np.errstate(all="ignore"), device_context(array):
        yield
