"""Run a function of named arrays on each chunk of a batch of Dask arrays."""

from collections.abc import Callable
from functools import partial

from .._arrays import chunks, dask
from .._arrays.compressed import Patterns, packed, unpacked
from .._arrays.inputs import as_arrays
from .._data.fields import Arrays, fields_of


def map_blocks(function: Callable[[Arrays], Arrays], arrays: Arrays, sample: Arrays, name: str) -> Arrays:
    """`sample` is the function's output for `zero_problem(arrays)`."""
    arrays, patterns = packed(arrays)
    return dask.map_blocks(partial(_on_one_device, function, patterns), fields_of(arrays), sample, name)


def computed(arrays: Arrays) -> Arrays:
    arrays, patterns = packed(arrays)
    return unpacked(as_arrays(dask.computed(arrays)), patterns)


def zero_problem(arrays: Arrays) -> Arrays:
    return as_arrays(chunks.zero_problem(fields_of(arrays)))


def _on_one_device(function: Callable[[Arrays], Arrays], patterns: Patterns, block: Arrays) -> Arrays:
    """Some arguments' chunks may be CuPy's and others NumPy's."""
    return function(unpacked(as_arrays(block), patterns))
