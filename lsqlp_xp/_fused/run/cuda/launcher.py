"""Run a CUDA kernel over a batch of CuPy arrays, a chunk at a time."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from .... import _tuning as tuning
from ...._arrays.chunks import gpu_chunk_size, map_chunks
from ...._arrays.limits import expired
from ...._arrays.memory import free_bytes
from ...._arrays.ops import Array
from ...._data.fields import Arrays, fields_of
from ...._data.request import Request
from ...._data.status import NUMERICAL, OPTIMAL
from ...build.cuda.binaries import KernelError
from ...build.cuda.grid import BLOCK
from ..call import Functions, KernelCall
from . import driver
from .memory import Memory


def run(
    call: KernelCall,
    functions: Functions,
    request: Request,
    second_try: Sequence[float] | None = None,
    claims: Mapping[str, Array] = {},
) -> tuple[Arrays, np.ndarray]:
    """The answer on one batch axis, and the positions of the problems that it leaves unproved.

    Those are first run with the settings `second_try`, of which only the optima stand. After the deadline,
    the kernel ends each problem once it has read it. The check alone reads `claims`, on one batch axis.
    """
    cupy, total = sys.modules["cupy"], request.total
    dtype = request.like.dtype if call.norms is None else np.float64
    answer, outputs = call.allocate(
        lambda shape, is_integer: cupy.empty(shape, np.int64 if is_integer else dtype), total
    )
    memories = [Memory(one, request.like, request.is_kept) for one in (call, call.check) if one]
    # A kernel that makes no claims, as for a derivative, has no statuses.
    statuses = answer["status"] if "status" in answer else cupy.zeros(total, np.int64)
    unproved = np.empty(total, bool)

    def solve_chunk(chunk: Arrays, span: range) -> Arrays:
        rows = slice(span.start, span.stop)
        read = {name: one if one.dtype.kind == "f" else one.astype(np.float64) for name, one in chunk.items()}
        read |= memories[0].constants | {name: array[rows] for name, array in claims.items()}
        written = [None if output is None else output[rows] for output in outputs]
        arrays = [[*map(read.get, call.inputs), *written]]
        if call.check is not None:
            read = chunk | memories[1].constants | {name: array[rows] for name, array in answer.items()}
            arrays.append([*map(read.get, call.check.inputs), statuses[rows]])
        if call.shared_tables and memories[0].leader is None:
            stop = [expired(request.deadline), False]
            held = _launch(functions[0], memories[0], arrays[0], statuses[:1], call.settings, stop)
            memories[0].leader = held[0]
        launch = partial(_statuses_after, functions, memories, arrays, statuses[rows], request.deadline)
        unproved[rows] = launch(None) == NUMERICAL
        if second_try is not None and unproved[rows].any():
            unproved[rows] &= launch(second_try) != OPTIMAL
        return {}

    if total:
        fields, elements = fields_of(request.arrays), call.own_elements
        in_time = max(BLOCK, int(tuning.GPU_CHUNK_SECONDS * tuning.GPU_SPEED_UP / call.seconds_each))
        size = min(in_time, gpu_chunk_size(free_bytes(request.like) or 0, elements))
        map_chunks(solve_chunk, fields, request.batch_shape, elements, request.progress, size=size)
    return narrowed(answer, request.like.dtype), np.flatnonzero(unproved)


def narrowed(answer: Arrays, dtype: Any) -> Arrays:
    return {
        name: one.astype(dtype, copy=False) if one.dtype.kind == "f" else one for name, one in answer.items()
    }


def _statuses_after(
    functions: Functions,
    memories: Sequence[Memory],
    arrays: Sequence[Sequence[Array | None]],
    statuses: Array,
    deadline: float | None,
    second_try: Sequence[float] | None,
) -> np.ndarray:
    """The kernel and then its check, each on its own `arrays`. The check looks at every problem."""
    held: list[tuple[Array, ...]] = []
    for function, memory, own in zip(functions, memories, arrays, strict=True):
        again = None if held else second_try
        stop = [expired(deadline), again is not None]
        held.append(_launch(function, memory, own, statuses, again or memory.call.settings, stop))
    with reporting():
        return statuses.get()


def _launch(
    function: Any,
    memory: Memory,
    arrays: Sequence[Array | None],
    statuses: Array,
    settings: Sequence[float],
    stop: list[bool],
) -> tuple[Array, ...]:
    """A thread for each of the statuses. Returns the workspace, and what else the launch reads."""
    count = len(statuses)
    with reporting():
        workspace = memory.workspace(count)
        arguments = memory.arguments(workspace, arrays, count, settings, stop)
        driver.launch(function, -(-count // BLOCK), BLOCK, (*arguments, statuses))
    return workspace, *arguments


@contextmanager
def reporting() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise KernelError(f"the CUDA kernel could not be launched: {error}") from error
