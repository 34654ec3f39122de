"""The one loop: each attempt of a plan takes the problems that the earlier ones have left pending."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _tuning as tuning
from .._arrays.chunks import problems_at
from .._arrays.limits import expired
from .._arrays.ops import namespace
from .._arrays.progress import progress_bar
from .._data.fields import Arrays, dense_fields
from .._data.request import Request
from .._data.status import LIMIT
from .._data.unsolved import mark
from .._pipeline import invalid

RESCUED = "counts.rescued"


class Outcome(NamedTuple):
    answer: Arrays  # of the batch's shape
    engine: str
    pending: np.ndarray = np.empty(0, np.intp)  # the flat positions of the problems without a checked answer


Solve = Callable[[Request], Outcome]


class Attempt(NamedTuple):
    name: str
    solve: Callable[[Request], Outcome | None]  # None if it cannot serve these problems


class Plan(NamedTuple):
    attempts: tuple[Attempt, ...]


def run(plan: Plan, request: Request) -> Outcome | None:
    """None if no attempt can serve. The engine is that of the first one which does."""
    outcome = None
    for attempt in plan.attempts:
        if outcome is None:
            outcome = attempt.solve(request)
        elif outcome.pending.size and not expired(request.deadline):
            outcome = _continued(attempt, request, outcome)
    if outcome is None or not outcome.pending.size or not expired(request.deadline):
        return outcome
    answer = flattened(outcome.answer, request)
    mark(answer, outcome.pending, LIMIT)
    return Outcome(shaped(answer, request), outcome.engine)


def _continued(attempt: Attempt, request: Request, last: Outcome) -> Outcome:
    if last.pending.size == request.total:
        found = attempt.solve(request)
        return (
            last
            if found is None
            else Outcome(_carried(last.answer, found.answer), last.engine, found.pending)
        )
    answer, left = flattened(last.answer, request), []
    with progress_bar(last.pending.size, request.progress) as advance:
        for block in blocks_of(request, last.pending):
            found = None if expired(request.deadline) else attempt.solve(part_of(request, block))
            left.append(block if found is None else block[found.pending])
            if found is not None:
                earlier = {name: answer[name][block] for name in answer.keys() & {RESCUED}}
                scatter(_carried(earlier, found.answer), answer, block)
            advance(block.size)
    return Outcome(shaped(answer, request), last.engine, np.concatenate(left))


def _carried(earlier: Arrays, found: Arrays) -> Arrays:
    """A problem stays marked as solved again."""
    if RESCUED not in earlier:
        return found
    return found | {RESCUED: namespace(found[RESCUED]).maximum(earlier[RESCUED], found[RESCUED])}


def blocks_of(request: Request, positions: np.ndarray) -> list[np.ndarray]:
    own = sum(invalid.size_of_one(one) for one in dense_fields(request.arrays).values() if not one.is_shared)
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
