"""Run a CUDA kernel over a batch of CuPy arrays, a chunk at a time."""

import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...._arrays.chunks import gpu_chunk_size, map_chunks
from ...._arrays.limits import expired
from ...._arrays.ops import Array
from ...._data.fields import Arrays, fields_of
from ...._data.request import Request
from ...._data.status import NUMERICAL, OPTIMAL
from ...build.cuda.binaries import KernelError
from ...build.cuda.grid import BLOCK, SINGLE, WARP
from ...kernels.core.frame import WORDS
from ..call import Functions, KernelCall
from . import driver

# The time limit, progress and Ctrl-C act between chunks.
_CHUNK_SECONDS = 1.0
# Memory bounds the kernels, and a modest GPU's is about this much faster than one core's cache. It is an
# estimate; no GPU was timed.
_SPEED_UP = 4.0


def run(
    call: KernelCall,
    functions: Functions,
    request: Request,
    free_bytes: int,
    second_try: KernelCall | None = None,
) -> tuple[Arrays, np.ndarray]:
    """The answer on one batch axis, and the positions of the problems that it leaves unproved.

    `second_try` runs on those first, and only its optima stand. After the deadline, the kernel ends each
    problem once it has read it.
    """
    cupy, dtype, total = sys.modules["cupy"], request.like.dtype, request.total
    answer, outputs = call.allocate(
        lambda shape, is_integer: cupy.empty(shape, np.int64 if is_integer else dtype), total
    )
    constants, check_constants = (
        {name: cupy.asarray(array[None]) for name, array in one.constants.items()} if one else {}
        for one in (call, call.check)
    )
    # A kernel that makes no claims, as for a derivative, has no statuses.
    statuses = answer["status"] if "status" in answer else cupy.zeros(total, np.int64)
    unproved = np.empty(total, bool)

    def solve_chunk(chunk: Arrays, span: range) -> Arrays:
        rows = slice(span.start, span.stop)
        reals = {
            name: one if one.dtype.kind == "f" else one.astype(np.float64) for name, one in chunk.items()
        }
        written = [None if output is None else output[rows] for output in outputs]
        arrays = [[*map((reals | constants).get, call.inputs), *written]]
        if call.check is not None:
            read = chunk | check_constants | {name: array[rows] for name, array in answer.items()}
            arrays.append([*map(read.get, call.check.inputs), statuses[rows]])
        launch = partial(_launch, functions, arrays, statuses[rows], request.deadline)
        unproved[rows] = launch(call, again=False) == NUMERICAL
        if second_try is not None and unproved[rows].any():
            unproved[rows] &= launch(second_try, again=True) != OPTIMAL
        return {}

    if total:
        fields, elements = fields_of(request.arrays), call.workspace_elements
        in_time = max(BLOCK, int(_CHUNK_SECONDS * _SPEED_UP / call.seconds_each))
        size = min(in_time, gpu_chunk_size(free_bytes, elements))
        map_chunks(solve_chunk, fields, request.batch_shape, elements, request.progress, size=size)
    return answer, np.flatnonzero(unproved)


def _launch(
    functions: Functions,
    arrays: Sequence[Sequence[Array | None]],
    statuses: Array,
    deadline: float | None,
    call: KernelCall,
    again: bool,
) -> np.ndarray:
    """The kernel and then its check, each on its own `arrays`. Only the statuses are waited for."""
    cupy, count, held = sys.modules["cupy"], len(statuses), []
    try:
        for one, function, own in zip(filter(None, (call, call.check)), functions, arrays, strict=True):
            # The check writes to its workspace before it reads, and looks at every problem.
            allocate, is_choosy = (cupy.zeros, again) if one is call else (cupy.empty, False)
            held.append(allocate((-(-count // WARP), one.workspace_elements * WARP), np.float64))
            words = _table_words(one, held[-1]) + [word for array in own for word in _batch_words(array)]
            held.append(_arguments(one, words, count, [expired(deadline), is_choosy]))
            driver.launch(function, -(-count // BLOCK), BLOCK, (*held[-1], statuses))
        return statuses.get()
    except RuntimeError as error:
        raise KernelError(f"the CUDA kernel could not be launched: {error}") from error


def _arguments(call: KernelCall, words: list[int], count: int, stop: list[bool]) -> tuple[Array, ...]:
    """Those of `frame.py`, which go to the device in one copy."""
    settings = np.array(call.settings, np.float64).view(np.int64)
    parts: list[Any] = [words, [count], call.sizes, settings, stop]
    frame = sys.modules["cupy"].asarray(np.concatenate([np.asarray(part, np.int64) for part in parts]))
    return frame, frame[len(words) :], frame[-2 - len(settings) :], frame[-2:]


def _table_words(call: KernelCall, workspace: Array) -> list[int]:
    """Each warp's tables lie one after another in its row of `workspace`."""
    words, address, column = [], workspace.data.ptr, WARP * workspace.itemsize
    for rows, columns in call.tables:
        words += [address, columns * column, column, call.workspace_elements * column]
        address += rows * columns * column
    return words


def _batch_words(array: Array | None) -> tuple[int, ...]:
    """A batch axis of length 1 gets a stride of 0, so that every problem reads the same entries."""
    if array is None:
        return (0,) * WORDS
    address, (first, *rest) = array.data.ptr | SINGLE * (array.dtype == np.float32), array.strides
    return (address, first if array.shape[0] > 1 else 0, *rest, 0, 0)[:WORDS]
