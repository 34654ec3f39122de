"""Small batched array operations that never wait for a device.

The batch axis comes first. A matrix whose batch axis has length 1 is shared by the whole batch.
"""

import sys
import threading
from typing import Any, TypeAlias

import array_api_compat
import numpy as np

Array: TypeAlias = Any
Arrays: TypeAlias = dict[str, Array]
Namespace: TypeAlias = Any

_latest = threading.local()


def namespace(array: Array) -> Namespace:
    # NumPy 2 follows the standard itself, and its wrapper is slow both to import and to call.
    if isinstance(array, (np.ndarray, np.generic)):
        return np
    return array_api_compat.array_namespace(array)


def device_of(array: Array) -> Any:
    return "cpu" if isinstance(array, np.ndarray) else array_api_compat.device(array)


def full(like: Array, shape: tuple[int, ...], value: float, dtype: Any = None) -> Array:
    """A filled array on `like`'s device, by default of its dtype."""
    dtype = like.dtype if dtype is None else dtype
    return namespace(like).full(shape, value, dtype=dtype, device=device_of(like))


def positions(like: Array, count: int) -> Array:
    """0, ..., count - 1 on `like`'s device, in the dtype that `argmax` returns there. Do not write to it."""
    xp, device = namespace(like), device_of(like)
    # A slice is a launch of its own in JAX, and PyTorch ties a tensor to the mode that it was made in.
    if xp is np or array_api_compat.is_jax_array(like) or array_api_compat.is_torch_array(like):
        return xp.arange(count, device=device)
    # A view of the last one costs no launch. Another stream might read it before it is written.
    stream = sys.modules["cupy"].cuda.get_current_stream() if array_api_compat.is_cupy_array(like) else None
    place, kept = getattr(_latest, "positions", (None, like))
    if place != (xp, device, stream) or kept.shape[0] < count:
        kept = xp.arange(count, device=device)
        _latest.positions = (xp, device, stream), kept
    return kept[:count]


def integers(like: Array, value: int) -> Array:
    """One integer for each problem of `like`: a status or a counter."""
    return full(like, (like.shape[0],), int(value), positions(like, 1).dtype)


def tally(counter: Array, mask: Array) -> Array:
    """Add one to `counter` where `mask` holds."""
    return counter + namespace(counter).astype(mask, counter.dtype)


def by_problem(array: Array) -> Array:
    """With each problem's entries side by side. What NumPy makes from shared vectors lies the other way."""
    return np.ascontiguousarray(array) if type(array) is np.ndarray else array


def needed(mask: Array) -> bool:
    """Whether work under `mask` must be done. Only NumPy can tell without a wait, so elsewhere: yes."""
    return bool(mask.any()) if isinstance(mask, np.ndarray) else True


def matvec(matrix: Array, vector: Array) -> Array:
    """(B or 1, m, n) times (B, n) gives (B, m). Here and in the next two, the matrix may be `Compressed`."""
    if hasattr(matrix, "times"):
        return matrix.times(vector)
    if matrix.shape[0] == 1:
        return vector @ matrix[0, ...].mT
    return (matrix @ vector[:, :, None])[:, :, 0]


def vecmat(vector: Array, matrix: Array) -> Array:
    """(B, m) times (B or 1, m, n) gives (B, n)."""
    if hasattr(matrix, "times"):
        return matrix.times(vector, transposed=True)
    if matrix.shape[0] == 1:
        return vector @ matrix[0, ...]
    return (vector[:, None, :] @ matrix)[:, 0, :]


def times(matrix: Array, vector: Array) -> Array:
    """(..., m, n) times (..., n), with any batch axes that broadcast."""
    if hasattr(matrix, "times"):
        return matrix.times(vector)
    return vector @ matrix.mT if matrix.ndim == 2 else (matrix @ vector[..., None])[..., 0]


def dot(left: Array, right: Array) -> Array:
    """Inner products along the last axis."""
    if isinstance(left, np.ndarray):
        return np.einsum("...i,...i->...", left, right)
    return namespace(left).sum(left * right, axis=-1)


def norm(vector: Array) -> Array:
    return namespace(vector).sqrt(dot(vector, vector))


def largest(values: Array) -> Array:
    """The largest magnitude along the last axis, or 0 if that axis is empty."""
    xp = namespace(values)
    if values.shape[-1] == 0:
        return full(values, values.shape[:-1], 0.0)
    if xp is np and values.ndim == 2 and len(values) > 1:
        # NumPy finds the places of the maxima of short rows faster than the maxima themselves.
        return pick(magnitudes := abs(values), magnitudes.argmax(axis=1))
    return xp.max(xp.abs(values), axis=-1)


def divide(numerator: Array | float, denominator: Array, otherwise: float = 0.0) -> Array:
    """The quotient, or `otherwise` where the denominator is zero."""
    xp = namespace(denominator)
    zero = denominator == 0
    if not needed(zero):
        return numerator / denominator
    return xp.where(zero, otherwise, numerator / xp.where(zero, 1.0, denominator))


def masked(values: Array, mask: Array) -> Array:
    """Finite `values`, with zeros outside `mask`. On an irregular mask NumPy's `where` is slower."""
    return values * namespace(values).astype(mask, values.dtype)


def sign(values: Array) -> Array:
    """1, -1 or 0, also for NaN. The standard's own waits for the device on some libraries."""
    xp = namespace(values)
    return xp.astype(values > 0, values.dtype) - xp.astype(values < 0, values.dtype)


def one_hot(index: Array, count: int) -> Array:
    """(B,) indices as a (B, count) mask; an index out of range marks nothing."""
    return index[:, None] == positions(index, count)


def pick(values: Array, index: Array) -> Array:
    """`values[b, index[b], ...]` for every problem b. `values` may be shared; `index` must be in range."""
    xp = namespace(values)
    batch, count = values.shape[:2]
    if batch == 1:
        return xp.take(values[0, ...], index, axis=0)
    if xp is np and not values.flags.c_contiguous:
        return values[np.arange(batch), index]
    flat = xp.reshape(values, (batch * count, *values.shape[2:]))
    return xp.take(flat, positions(index, batch) * count + index, axis=0)


def put(values: Array, index: Array, entry: Array | float | bool, where: Array) -> Array:
    """A copy of `values` (B, k) with `entry` (B,) at `index` (B,), in the problems under the mask `where`.

    `index` must be in range for the other problems too.
    """
    xp = namespace(values)
    if xp is np:
        values, places = values.copy(), np.arange(0, values.size, values.shape[1]) + index
        flat = values.reshape(-1)
        flat[places] = entry if where.all() else np.where(where, entry, flat[places])
        return values
    here = one_hot(xp.where(where, index, -1), values.shape[1])
    return xp.where(here, entry if isinstance(entry, float | bool) else entry[:, None], values)


def gather(values: Array, index: Array) -> Array:
    """`values[b, index[b, i]]`: (B, k) and (B, j) give (B, j). `index` must be in range."""
    xp = namespace(values)
    offsets = positions(index, values.shape[0])[:, None] * values.shape[1]
    flat = xp.take(xp.reshape(values, (-1,)), xp.reshape(offsets + index, (-1,)), axis=0)
    return xp.reshape(flat, index.shape)


def select(mask: Array, chosen: Array, other: Array) -> Array:
    """`where` with one flag for each problem."""
    xp = namespace(mask)
    rank = max(getattr(chosen, "ndim", 0), getattr(other, "ndim", 0))
    return xp.where(xp.reshape(mask, mask.shape + (1,) * (rank - 1)), chosen, other)
