"""Run the quick pass and its check over a batch of CuPy arrays. They need no compiler but CuPy's."""

import struct
import sys
from collections.abc import Mapping

import numpy as np

from .... import _tuning as tuning
from ...._arrays.chunks import gpu_chunk_size, map_chunks
from ...._arrays.cuda_c import run_cuda_c
from ...._arrays.limits import expired
from ...._arrays.memory import free_bytes
from ...._arrays.ops import Array
from ...._data.fields import Arrays, fields_of
from ...._data.request import Request
from ...._data.status import NUMERICAL
from ...._numerics.last_check import strictness_of
from ...build.cuda.grid import WARP
from ...build.cuda.team import Shape, sources, team_size
from ..call import GivenUp, KernelCall
from .launcher import narrowed, reporting
from .memory import batch_words

# In the order of `Batch`, in `team.cuh`.
_GIVEN = ("c", "A", "lower", "upper", "row_lower", "row_upper", "offset", "P", "f")


def team_for(request: Request) -> int | None:
    """None if the careful kernels must serve."""
    return team_size(request.n, request.m, request.hessian is not None)


def run(call: KernelCall, request: Request) -> tuple[Arrays, np.ndarray]:
    """The answer on one batch axis, and the positions of the problems that it leaves."""
    cupy, total, dtype = sys.modules["cupy"], request.total, request.like.dtype
    answer, _ = call.allocate(
        lambda shape, is_integer: cupy.empty(shape, "i8" if is_integer else "f8"), total
    )
    absent = {name: cupy.asarray(one[None].astype(dtype)) for name, one in call.constants.items()}
    is_left, trial = np.ones(total, bool), tuning.GPU_TRIAL_THREADS // (team_for(request) or WARP)

    def solve(chunk: Arrays, span: range, start: int, stop: int) -> None:
        own, rows = slice(start - span.start, stop - span.start), slice(start, stop)
        given = absent | {name: one[own] if len(one) > 1 else one for name, one in chunk.items()}
        part = {name: one[rows] for name, one in answer.items()}
        if expired(request.deadline):
            for one in part.values():
                one[...] = 0
        else:
            launch(request, given, part, call.counts[0])
            with reporting():
                is_left[rows] = part["status"].get() == NUMERICAL

    def solve_chunk(chunk: Arrays, span: range) -> Arrays:
        start = span.start
        if start == 0 and (end := min(trial, span.stop)) < total:
            solve(chunk, span, 0, start := end)
            if tuning.gives_up(int(np.count_nonzero(is_left[:end])), end):
                raise GivenUp
        if start < span.stop:
            solve(chunk, span, start, span.stop)
        return {}

    # There is no workspace, but a chunk of a batch with several axes may be a copy.
    fields = fields_of(request.arrays)
    elements = sum(one.size_of_one for one in fields.values() if not one.is_shared)
    in_time = int(tuning.GPU_CHUNK_SECONDS * tuning.GPU_SPEED_UP / call.seconds_each)
    size = min(in_time, gpu_chunk_size(free_bytes(request.like) or 0, elements))
    map_chunks(solve_chunk, fields, request.batch_shape, elements, request.progress, size=size)
    return narrowed(answer, dtype), np.flatnonzero(is_left)


def launch(
    request: Request,
    chunk: Mapping[str, Array],
    answer: Mapping[str, Array],
    count: str,
    kernels: tuple[str, ...] = ("quick_pass", "strict_check"),
) -> None:
    """The `answer` is contiguous, in float64 and int64. The pass tallies the `count` of that name."""
    given = {name: chunk[name] for name in _GIVEN if name in chunk}
    given |= {"P": chunk["E"]} if "E" in chunk else {}
    is_single = all(one.dtype == np.float32 for one in given.values())
    given = {name: one if is_single else one.astype(np.float64, copy=False) for name, one in given.items()}
    is_packed = all(given[name][0].flags.c_contiguous for name in given.keys() & {"A", "P"})
    shape = Shape(request.n, request.m, "P" in given, is_single, is_packed, "E" in chunk)
    problems, terms = len(answer["status"]), chunk["E"].shape[-2] if "E" in chunk else 0
    words = [word for name in _GIVEN for word in batch_words(given.get(name))]
    written = ("status", "nit", f"counts.{count}", "fun", "x", "bound_duals", "row_duals")
    words += [*(answer[name].data.ptr for name in written), problems, terms]
    strictness = strictness_of(request, True)
    own = strictness.tolerances
    reals = [-1.0 if request.maximize else 1.0, own.exact, own.loose, own.absolute, own.noise, own.margin]
    reals += [strictness.gap, strictness.gradient_share, strictness.most]
    packed = struct.pack(f"{len(words)}q{len(reals)}d", *words, *reals)
    # CuPy passes a NumPy array of one item by value.
    batch = np.frombuffer(packed, f"V{len(packed)}")
    for name in kernels:
        with reporting():
            run_cuda_c(sources(shape)[name], name, problems * (team_for(request) or WARP), (batch,), WARP)
