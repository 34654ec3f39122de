"""Run a CPU kernel over a batch: chunks, workspaces, threads, the time limit and Ctrl-C."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from ctypes import c_int64
from typing import Any, NamedTuple

import numpy as np

from ... import _tuning as tuning
from ..._arrays.chunks import Field, chunk_of, problems_at
from ..._arrays.compressed import Compressed, dense
from ..._arrays.limits import expired
from ..._arrays.progress import progress_bar
from ..._arrays.threads import usable_cpus
from ..._data.fields import Arrays, fields_of
from ..._data.request import Request
from ..._data.status import LIMIT
from ..._data.unsolved import mark
from .call import Functions, GivenUp, KernelCall
from .memory import Memory
from .order import order_of


class Job(NamedTuple):
    call: KernelCall
    function: Callable[..., Any]  # see frame.py
    lanes: int
    inputs: Sequence[Field | None]
    outputs: Sequence[np.ndarray | None]  # each with one flat batch axis
    batch_shape: tuple[int, ...]
    order: np.ndarray | None  # the problems' flat positions, if they are not solved in that order
    group: int  # so many problems in a row have one matrix, and no chunk has two; 0 if that does not matter
    max_memory: float | None
    check: "Job | None" = None  # follows on each chunk, while that is in the cache
    answer: Arrays | None = None  # a solver's, in which the chunks after a deadline are only marked


def run(call: KernelCall, functions: Functions, lanes: int, request: Request, wanted: Any = None) -> Arrays:
    """The answer on one batch axis, by default of the request's dtype.

    At the deadline, the kernel ends the problems of its present chunk.
    """
    wanted = request.like.dtype if wanted is None else wanted
    dtype = wanted if call.norms is None else np.float64
    answer, outputs = call.allocate(
        lambda shape, is_integer: np.empty(shape, np.int64 if is_integer else dtype), request.total
    )
    job = _job(call, functions[0], lanes, request, {}, outputs)
    job = job._replace(answer=answer) if "status" in answer else job
    if call.check is None:
        _run(job, request)
    elif request.total > lanes and job.order is None and not call.check.grouped_axes:
        _run(job._replace(check=_check_job(call.check, functions[1], lanes, request, answer)), request)
    else:
        _run(job, request)
        check(call.check, functions[1], lanes, request, answer)
    if dtype == wanted:
        return answer
    with np.errstate(over="ignore"):
        return {name: one.astype(wanted) if one.dtype == dtype else one for name, one in answer.items()}


def check(
    call: KernelCall, function: Callable[..., Any], lanes: int, request: Request, answer: Arrays
) -> None:
    """The last check alone, of any answer on one batch axis. A claim that fails it becomes NUMERICAL."""
    _run(_check_job(call, function, lanes, request, answer), request._replace(progress=False))


def _check_job(
    call: KernelCall, function: Callable[..., Any], lanes: int, request: Request, answer: Arrays
) -> Job:
    claims = {
        name: Field(array.reshape(request.batch_shape + array.shape[1:]), array.ndim - 1)
        for name, array in answer.items()
        if name in call.inputs
    }
    return _job(call, function, lanes, request, claims, [answer["status"]])


def _job(
    call: KernelCall,
    function: Callable[..., Any],
    lanes: int,
    request: Request,
    claims: dict[str, Field],
    outputs: Sequence[np.ndarray | None],
) -> Job:
    constants = {name: Field(array, array.ndim) for name, array in call.constants.items()}
    limit, arrays = request.options.get("max_memory"), request.arrays
    # A batch of sparse matrices is made dense a chunk at a time, if the kernel needs that.
    read = {name: one for name, one in arrays.items() if name not in constants and name in call.inputs}
    fields = fields_of(arrays | {name: dense(one, limit) for name, one in read.items() if one.ndim == 2})
    fields |= constants | claims
    shape, axes = request.batch_shape, call.grouped_axes
    order = order_of(fields, shape, axes, call.reuses)
    group = math.prod(shape[axis] for axis in axes) if axes else 0
    return Job(call, function, lanes, [*map(fields.get, call.inputs)], outputs, shape, order, group, limit)


def _run(job: Job, request: Request) -> None:
    total, stop = request.total, c_int64(expired(request.deadline))
    if total * job.call.seconds_each >= tuning.THREAD_SECONDS or (
        total and (job.group or job.call.is_open_ended)
    ):
        affordable = tuning.WORKSPACE_BYTES // (8 * job.lanes * job.call.workspace_elements)
        threads = max(1, min(request.threads or usable_cpus(), -(-total // job.lanes), affordable))
        with progress_bar(total, request.progress) as advance:
            _Team(job, stop, request.deadline, advance).run(_queues(total, job, threads))
    elif total:
        _Worker(job, stop).solve(range(total))


def _queues(total: int, job: Job, threads: int) -> list[Iterator[range]]:
    """Each thread's chunks. With `reuse` an answer depends on the earlier ones, so no race may deal them."""
    if not job.call.reuses:
        return [_spans(range(total), job, threads)] * threads
    share = job.lanes * math.ceil(total / threads / job.lanes)
    return [_spans(range(total)[start : start + share], job, 1) for start in range(0, total, share)]


def _spans(problems: range, job: Job, threads: int) -> Iterator[range]:
    """Whole packs, shrinking towards the end so that the threads finish together."""
    longest, shortest = (
        seconds / job.call.seconds_each for seconds in (tuning.CHUNK_SECONDS, tuning.THREAD_SECONDS)
    )
    start, longest = problems.start, longest * (tuning.REUSE_GAIN if job.call.reuses else 1)
    pack = job.lanes * job.call.problems_per_lane
    while start < problems.stop:
        size = min(longest, max(shortest, (problems.stop - start) / (2 * threads - 1)))
        stop = min(problems.stop, start + pack * math.ceil(size / pack))
        stop = min(stop, job.call.trial) if start < job.call.trial else stop
        stop = min(stop, start - start % job.group + job.group) if job.group else stop
        yield range(start, stop)
        start = stop


class _Team:
    """Threads that draw chunks from their queues. They are started for each call, so `fork` finds none."""

    def __init__(
        self, job: Job, stop: c_int64, deadline: float | None, advance: Callable[[int], None]
    ) -> None:
        self._job, self._stop, self._deadline, self._advance = job, stop, deadline, advance
        self._lock = threading.Lock()
        self._errors: list[BaseException] = []

    def run(self, queues: list[Iterator[range]]) -> None:
        caller_works = bool(self._job.lanes * self._job.call.seconds_each < tuning.LONG_SECONDS)
        caller_works &= not self._job.call.is_open_ended
        others = [
            threading.Thread(target=self._work, args=(one,), daemon=True) for one in queues[caller_works:]
        ]
        try:
            for thread in others:
                thread.start()
            if caller_works:
                self._work(queues[0])
            for thread in others:
                while thread.is_alive():
                    thread.join(tuning.LONG_SECONDS)
                    self._watch_clock()
        except BaseException as error:
            self._abandon(error)
            for thread in filter(threading.Thread.is_alive, others):
                thread.join()
        if self._errors:
            raise self._errors[0]

    def _work(self, spans: Iterator[range]) -> None:
        try:
            worker, finished = _Worker(self._job, self._stop), 0
            while not self._errors:
                with self._lock:
                    self._advance(finished)
                    span = next(spans, None)
                if span is None:
                    return
                self._watch_clock()
                worker.solve(span)
                finished = len(span)
        except BaseException as error:
            self._abandon(error)

    def _watch_clock(self) -> None:
        if expired(self._deadline):
            self._stop.value = 1

    def _abandon(self, error: BaseException) -> None:
        self._errors.append(error)
        self._stop.value = 1


class _Worker:
    """One thread's workspace."""

    def __init__(self, job: Job, stop: c_int64) -> None:
        self._job, self._stop, self._memory = job, stop, Memory(job.call, job.function, job.lanes, stop)
        self._checker = job.check and _Worker(job.check, stop)

    def solve(self, span: range) -> None:
        job, one = self._job, span[:1] if self._job.group else span
        rows = slice(span.start, span.stop)
        if self._stop.value and span.start and job.answer is not None:
            mark(job.answer, rows if job.order is None else job.order[rows], LIMIT)
            return
        named = zip(job.call.inputs, job.inputs, strict=True)
        inputs = [field and self._input(name, field, one if name == "A" else span) for name, field in named]
        direct = [array is None or (array.itemsize == 8 and job.order is None) for array in job.outputs]
        written = [
            None if array is None else array[rows] if is_direct else _scratch(array, len(span))
            for array, is_direct in zip(job.outputs, direct, strict=True)
        ]
        self._memory.launcher([*inputs, *written], len(span))()
        if not job.group and not self._stop.value:
            self._memory.repeat()
        for output, array, is_direct in zip(job.outputs, written, direct, strict=True):
            if output is not None and not is_direct:
                with np.errstate(over="ignore"):
                    output[rows if job.order is None else job.order[rows]] = array
        if self._checker:
            self._checker.solve(span)
        is_trial = job.call.trial and not span.start and not self._stop.value
        if (
            is_trial
            and job.answer
            and tuning.gives_up(int(np.count_nonzero(job.answer["status"][rows])), len(span))
        ):
            raise GivenUp

    def _input(self, name: str, field: Field, span: range) -> np.ndarray:
        job = self._job
        own_shape = field.array.shape[: field.array.ndim - field.core_ndim]
        if type(field.array) is Compressed:
            part = field.array.with_values(self._input(name, field.values, span))
            return job.call.packed[name](part) if name in job.call.packed else dense(part, job.max_memory)
        if not own_shape:
            array = field.array[None]
        elif job.order is None and len(own_shape) == 1 and own_shape == job.batch_shape:
            # The commonest case, where `chunk_of` would take longer than a short chunk's check.
            array = field.array[span.start : span.stop] if field.array.strides[0] else field.array[:1]
        elif job.order is None:
            array = chunk_of(field, job.batch_shape, span)
        else:
            array = problems_at(field, job.batch_shape, job.order[span.start : span.stop])
        return array.astype(
            np.int64 if name in job.call.integers else np.float64, copy=not array.flags.aligned
        )


def _scratch(output: np.ndarray, count: int) -> np.ndarray:
    """For an output that the kernel cannot write in place, since it is narrower or in another order."""
    return np.empty((count, *output.shape[1:]), f"{output.dtype.kind}8")
