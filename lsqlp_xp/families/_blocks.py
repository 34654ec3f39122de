"""Generate a batch in independently seeded blocks, so that any range of it can be made alone, anywhere."""

import numbers
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import dask as _dask
from .._arrays.devices import device_context, move
from .._arrays.ops import Array
from .._arrays.threads import usable_cpus
from .._data.fields import Arrays
from .._data.options import plain
from .._data.problem import Problem, trusted_problem
from ._gpu_stream import uniform_on_gpu

# Random numbers in a block. Changing this changes every seed's problems.
_BLOCK_DRAWS = 1 << 17
# A GPU makes this many blocks at once: enough to hide the launches, and small beside its memory.
_BLOCKS_ON_GPU = 128
# Fewer do not pay for a thread, or for its own block of random numbers.
_LEAST_BLOCKS_IN_THREAD = 8


class Recipe(NamedTuple):
    draws: int  # uniform numbers on [0, 1) that one problem takes
    shapes: dict[str, tuple[int, ...]]  # of one problem's part of each field that varies
    # Given NumPy or CuPy, makes those fields from the numbers (B, draws), which it may overwrite.
    fill: Callable[[Any, Array, Arrays], None]
    shared: dict[str, np.ndarray]  # the other fields


def generate(recipe: Recipe, batch: int, seed: int, device: str | None, chunks: int | None = None) -> Problem:
    batch = checked_count("batch", batch, 0)
    seed = checked_count("seed", seed, 0)
    if chunks is None:
        varying = varying_fields(recipe, seed, range(batch), device, usable_cpus())
        return trusted_problem({name: move(array, device) for name, array in recipe.shared.items()} | varying)
    chunks = checked_count("chunks", chunks, 1)
    positions = _dask.dask_array().arange(batch, chunks=chunks)
    make = partial(_chunk_fields, recipe, seed, device)
    sample = varying_fields(recipe, seed, range(0), device)
    varying = _dask.map_blocks(make, {"positions": (positions, 0)}, sample, "generate")
    shared = {name: move(_dask.as_lazy(array), device) for name, array in recipe.shared.items()}
    return trusted_problem(shared | varying)


def _chunk_fields(recipe: Recipe, seed: int, device: str | None, block: Arrays) -> Arrays:
    positions = block["positions"]
    first = int(positions[0]) if len(positions) else 0
    return varying_fields(recipe, seed, range(first, first + len(positions)), device)


def varying_fields(
    recipe: Recipe, seed: int, span: range, device: str | None = None, threads: int = 1
) -> Arrays:
    """The fields of the problems at positions `span`, less those that all problems share."""
    size, like = max(1, _BLOCK_DRAWS // recipe.draws), move(np.empty(0), device)
    xp = np if isinstance(like, np.ndarray) else sys.modules["cupy"]
    blocks = range(span.start // size, -(-span.stop // size) if span else 0)

    def fill(some: range) -> None:
        origin = some.start * size
        start, stop = max(origin, span.start), min(some.stop * size, span.stop)
        streams, shape = [np.random.PCG64([seed, block]) for block in some], (stop - origin, recipe.draws)
        if xp is np:
            uniform = np.random.Generator(streams[0]).random(shape)
        else:
            uniform = uniform_on_gpu(streams, size * recipe.draws, shape)
        own = {name: array[start - span.start : stop - span.start] for name, array in fields.items()}
        recipe.fill(xp, uniform[start - origin :], own)

    with device_context(like):
        fields = {name: xp.empty((len(span), *shape)) for name, shape in recipe.shapes.items()}
        step = 1 if xp is np else max(1, _BLOCKS_ON_GPU * _BLOCK_DRAWS // (size * recipe.draws))
        parts = [blocks[first : first + step] for first in range(0, len(blocks), step)]
        _for_each(fill, parts, min(threads, len(parts) // _LEAST_BLOCKS_IN_THREAD) if xp is np else 1)
    return fields


def _for_each(function: Callable[[range], None], parts: list[range], threads: int) -> None:
    """NumPy releases the GIL as it draws and computes. After an error or Ctrl-C, `map` cancels the rest."""
    if threads < 2:
        for part in parts:
            function(part)
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(function, parts))


def checked_count(name: str, value: int, least: int) -> int:
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)
