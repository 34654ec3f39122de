"""Cut a broadcast batch into flat chunks, so that working memory does not grow with the batch."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import array_api_compat
import numpy as np

from .. import _tuning as tuning
from .compressed import Compressed, holding, stored
from .devices import computing_on, is_lazy, without_repeats
from .memory import free_bytes, is_out_of_memory
from .ops import Array, device_of, namespace
from .progress import progress_bar
from .threads import in_threads, usable_cpus


class Field(NamedTuple):
    array: Array  # or a `Compressed` matrix, whose chunks are that too
    core_ndim: int  # trailing axes that belong to one problem

    @property
    def values(self) -> "Field":
        """Of a sparse matrix. Any other field is its own."""
        return Field(self.array.values, 1) if type(self.array) is Compressed else self

    @property
    def is_shared(self) -> bool:
        """Whether the whole batch has the same entries, by its shape and strides."""
        axes = self.array.ndim - self.core_ndim
        return not axes or math.prod(without_repeats(self.values.array, axes).shape[:axes]) == 1

    @property
    def size_of_one(self) -> int:
        array, core_ndim = self.values
        return math.prod(array.shape[array.ndim - core_ndim :])

    def shared_axes(self, batch_shape: tuple[int, ...]) -> tuple[int, ...]:
        """The batch axes along which it does not change."""
        axes = self.array.ndim - self.core_ndim
        own = (1,) * (len(batch_shape) - axes) + tuple(without_repeats(self.values.array, axes).shape[:axes])
        return tuple(axis for axis, length in enumerate(own) if length == 1)


def problems_at(field: Field, batch_shape: tuple[int, ...], positions: np.ndarray) -> Array:
    """Like `chunk_of`, for NumPy's or CuPy's array and any flat positions."""
    if type(field.array) is Compressed:
        return _with_part(field.array, problems_at(field.values, batch_shape, positions))
    if field.is_shared:
        return chunk_of(field, batch_shape, range(1))
    core = field.array.shape[field.array.ndim - field.core_ndim :]
    whole = namespace(field.array).broadcast_to(field.array, batch_shape + core)
    return whole[np.unravel_index(positions, batch_shape)]


def chunk_of(field: Field, batch_shape: tuple[int, ...], span: range) -> Array:
    """The problems at the flat positions `span`, on one batch axis, which has length 1 if they share it."""
    if type(field.array) is Compressed:
        return _with_part(field.array, chunk_of(field.values, batch_shape, span))
    xp = namespace(field.array)
    batch_ndim = field.array.ndim - field.core_ndim
    array = without_repeats(field.array, batch_ndim)
    own, core = tuple(array.shape[:batch_ndim]), tuple(array.shape[batch_ndim:])
    count = math.prod(own)
    if count == 1:
        return xp.reshape(array, (1, *core))
    flattens_freely = xp is not np or batch_ndim == 1 or array.flags.c_contiguous
    if count == math.prod(batch_shape) and flattens_freely:
        return xp.reshape(array, (count, *core))[span.start : span.stop, ...]
    coordinates = np.unravel_index(np.arange(span.start, span.stop), batch_shape)[-batch_ndim:]
    index = tuple(coordinate % length for coordinate, length in zip(coordinates, own, strict=True))
    if xp is np:
        return array[index]
    flat = xp.asarray(np.ravel_multi_index(index, own), device=device_of(array))
    return xp.take(xp.reshape(array, (count, *core)), flat, axis=0)


def _with_part(matrix: Compressed, values: Array) -> Compressed:
    return Compressed(matrix.rows, matrix.columns, values, (values.shape[0], *matrix.shape[-2:]), matrix.bits)


def map_chunks(
    function: Callable[[dict[str, Array], range], dict[str, Array]],
    fields: Mapping[str, Field],
    batch_shape: tuple[int, ...],
    elements_each: int,
    progress: bool = False,
    threads: int | None = 1,
    size: int | None = None,
) -> dict[str, Array]:
    """Apply `function(chunk, span)` across the batch, and give its arrays the batch's shape.

    `elements_each` is about how many numbers `function` holds at once for one problem. `threads` serve
    NumPy's arrays only; None means the process's CPUs. A `size` overrides the choice of a chunk's length.
    """
    like = next(iter(fields.values())).values.array
    xp, total = namespace(like), math.prod(batch_shape)
    collected = _Collector(total)
    with computing_on(like), progress_bar(total, progress) as advance:
        size, start = size or _chunk_size(like, elements_each), 0
        if xp is np and size >= tuning.LEAST_IN_A_THREAD:
            threads = min(threads or usable_cpus(), tuning.MOST_ARRAY_THREADS)
            function, size = partial(in_threads, function, threads), size * threads
        if total == 0:
            outputs = function(zero_problem(fields), range(1))
            collected.put(range(0), {name: array[:0, ...] for name, array in outputs.items()})
        while start < total:
            span = range(start, min(start + size, total))
            try:
                outputs = function({name: chunk_of(f, batch_shape, span) for name, f in fields.items()}, span)
            except (MemoryError, RuntimeError) as error:
                if len(span) == 1 or not is_out_of_memory(error):
                    raise
                size = len(span) // 2
                continue
            collected.put(span, outputs)
            advance(len(span))
            start = span.stop
        return {
            name: xp.reshape(array, batch_shape + tuple(array.shape[1:]))
            for name, array in collected.whole().items()
        }


def _chunk_size(like: Array, elements_each: int) -> int:
    each, free = 8 * max(elements_each, 1), free_bytes(like)
    if free is None:
        return max(1, min(tuning.HOST_CHUNK_PROBLEMS, tuning.HOST_CHUNK_BYTES // each))
    return max(1, min(gpu_chunk_size(free, elements_each), tuning.GPU_CHUNK_BYTES // each))


def gpu_chunk_size(free: int, elements_each: int) -> int:
    return max(1, int(tuning.GPU_MEMORY_SHARE * free) // (8 * max(elements_each, 1)))


def zero_problem(fields: Mapping[str, Field]) -> dict[str, Array]:
    """A chunk of one problem of zeros. A run on it gives the outputs' names, shapes and dtypes."""
    zeros = {}
    for name, field in fields.items():
        array, core_ndim = stored(field.array), field.values.core_ndim
        like = array._meta if is_lazy(array) else array
        shape = (1, *array.shape[array.ndim - core_ndim :])
        zero = namespace(like).zeros(shape, dtype=array.dtype, device=device_of(like))
        zeros[name] = holding(field.array, zero)
    return zeros


class _Collector:
    """Joins the chunks' outputs, in place where the library allows it, so that none is held twice."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._pieces: dict[str, list[Array]] = {}

    def put(self, span: range, outputs: dict[str, Array]) -> None:
        for name, piece in outputs.items():
            pieces = self._pieces.setdefault(name, [])
            if len(span) == self._total or array_api_compat.is_jax_array(piece):
                pieces.append(piece)
                continue
            if not pieces:
                shape = (self._total, *piece.shape[1:])
                pieces.append(namespace(piece).empty(shape, dtype=piece.dtype, device=device_of(piece)))
            pieces[0][span.start : span.stop, ...] = piece

    def whole(self) -> dict[str, Array]:
        return {
            name: pieces[0] if len(pieces) == 1 else namespace(pieces[0]).concat(pieces, axis=0)
            for name, pieces in self._pieces.items()
        }
