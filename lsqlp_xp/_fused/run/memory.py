"""A CPU thread's memory for a kernel, and the words that describe arrays to it; see `frame.py`."""

import struct
from collections.abc import Callable, Sequence
from ctypes import addressof, byref, c_char, c_int64
from functools import partial
from typing import Any

import numpy as np

from ..kernels.core.frame import FLAGS, REPEAT, WORDS
from .call import KernelCall

_CACHE_LINE = 64
_ABSENT = (0,) * WORDS


class Memory:
    def __init__(self, call: KernelCall, function: Callable[..., Any], lanes: int, stop: c_int64) -> None:
        entries = [8 if place in call.shared_tables else 8 * lanes for place in range(len(call.tables))]
        sizes = [
            -(-rows * pitch * entry // _CACHE_LINE) * _CACHE_LINE
            for (rows, pitch), entry in zip(call.tables, entries, strict=True)
        ]
        self._tables = np.zeros(sum(sizes) + _CACHE_LINE, np.uint8)
        address = -(-address_of(self._tables) // _CACHE_LINE) * _CACHE_LINE
        self._words: list[int] = []
        for (_, pitch), size, entry in zip(call.tables, sizes, entries, strict=True):
            self._words += (address, pitch * entry, entry, 0)
            address += size
        self._prepared = call.prepared
        for matrix in call.prepared:
            self._words += (address_of(matrix), 8 * matrix.shape[1], 8, 0)
        self._sizes = np.concatenate(([0], call.sizes), dtype=np.int64)
        self._flags = int(self._sizes[FLAGS])
        settings = struct.pack(f"{len(call.settings)}d", *call.settings)
        self._function = function
        self._other_arguments = byref(c_char.from_buffer(self._sizes.data)), settings, byref(stop)

    def repeat(self, unchanged: int = 0) -> None:
        """Let the next launches rely on the last for what the batch shares, and what these flags name."""
        self._sizes[FLAGS] = self._flags | REPEAT | unchanged

    def launcher(self, arrays: Sequence[np.ndarray | None], count: int) -> Callable[[], Any]:
        """The kernel's call on these inputs and outputs. The caller keeps them, and this object, alive."""
        words = list(self._words)
        for array in arrays:
            words += _ABSENT if array is None else _described(array)
        self._sizes[0] = count
        return partial(self._function, struct.pack(f"{len(words)}q", *words), *self._other_arguments)


def address_of(array: np.ndarray) -> int:
    flags = array.flags
    # Several times quicker than `array.ctypes`, where it applies.
    if flags.writeable and flags.c_contiguous and array.size:
        return addressof(c_char.from_buffer(array.data))
    return array.ctypes.data


def _described(array: np.ndarray) -> tuple[int, ...]:
    """A batch axis of length 1 gets a stride of 0, so that every problem reads the same entries."""
    first, *rest = array.strides
    return (address_of(array), first if len(array) > 1 else 0, *rest, 0, 0)[:WORDS]
