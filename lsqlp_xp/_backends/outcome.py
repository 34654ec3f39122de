"""What a back end gives, and how the next one takes the problems that it has left."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays.chunks import problems_at
from .._arrays.limits import expired
from .._arrays.ops import namespace
from .._arrays.progress import progress_bar
from .._data.fields import STARTS, Arrays, dense_fields
from .._data.request import Request

RESCUED = "counts.rescued"
NONE = np.empty(0, np.intp)


class Outcome(NamedTuple):
    answer: Arrays  # of the batch's shape
    engine: str
    pending: np.ndarray = NONE  # the flat positions of the problems without a checked answer
    rejected: np.ndarray = NONE  # likewise, where it is the reductions that have failed, and not the solver


def continued(
    last: Outcome,
    solve: Callable[[Request], Outcome | None],
    request: Request,
    is_rescue: bool = False,
    is_warm: bool = False,
) -> Outcome:
    """With `solve`'s answers for the pending problems. What falls to the array engine is always a rescue."""

    def marked(found: Outcome, earlier: Arrays) -> Arrays:
        if RESCUED not in earlier:
            return found.answer
        marks = namespace(earlier[RESCUED]).maximum(earlier[RESCUED], found.answer[RESCUED])
        is_marked = (
            is_rescue or found.engine == "array" != last.engine or last.engine == "highs" != found.engine
        )
        return found.answer | {RESCUED: 0 * marks + 1 if is_marked else marks}

    def started(part: Request, answer: Arrays, block: Any = ...) -> Request:
        starts = {name: answer[field][block] for name, field in STARTS.items() if is_warm}
        return part._replace(arrays=part.arrays | starts)

    if last.pending.size == request.total:
        if (found := solve(started(request, last.answer))) is None:
            return last
        return found._replace(answer=marked(found, last.answer), engine=named(last.engine, found.engine))
    answer, pending, rejected, engine = flattened(last.answer, request), [NONE], [last.rejected], last.engine
    with progress_bar(last.pending.size, request.progress) as advance:
        for block in blocks_of(request, last.pending):
            if (
                expired(request.deadline)
                or (found := solve(started(part_of(request, block), answer, block))) is None
            ):
                pending.append(block)
            else:
                earlier = {name: answer[name][block] for name in answer.keys() & {RESCUED}}
                scatter(marked(found, earlier), answer, block)
                pending.append(block[found.pending])
                rejected.append(block[found.rejected])
                engine = named(engine, found.engine)
            advance(block.size)
    return Outcome(shaped(answer, request), engine, np.concatenate(pending), np.concatenate(rejected))


def named(engine: str, other: str) -> str:
    """A result of two engines names the first of these, unless HiGHS had any part in it."""
    return other if other == "highs" else engine


def blocks_of(request: Request, positions: np.ndarray) -> list[np.ndarray]:
    own = sum(one.size_of_one for one in dense_fields(request.arrays).values() if not one.is_shared)
    size = max(1, tuning.RETRY_ELEMENTS // (own + 8 * (request.n + request.m + 8)))
    return [positions[start : start + size] for start in range(0, positions.size, size)]


def part_of(request: Request, positions: np.ndarray) -> Request:
    """The problems at these flat positions, of NumPy's or CuPy's arrays."""
    fields = dense_fields(request.arrays)
    arrays = {name: problems_at(field, request.batch_shape, positions) for name, field in fields.items()}
    return request._replace(arrays=request.arrays | arrays, batch_shape=(positions.size,), progress=False)


def scatter(part: Arrays, answer: Arrays, positions: np.ndarray) -> None:
    for name, array in part.items():
        answer[name][positions] = array


def flattened(answer: Arrays, request: Request) -> Arrays:
    axes = len(request.batch_shape)
    return {name: array.reshape(request.total, *array.shape[axes:]) for name, array in answer.items()}


def shaped(answer: Arrays, request: Request) -> Arrays:
    return {name: array.reshape(request.batch_shape + array.shape[1:]) for name, array in answer.items()}
