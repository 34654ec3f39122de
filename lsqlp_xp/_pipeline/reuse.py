"""The option `reuse`: a trial on a few problems tells whether their neighbours are good starts."""

import numpy as np

from .._arrays.chunks import Field
from .._data.fields import STARTS
from .._data.request import Request
from .._fused.run.call import KernelCall
from .._fused.run.describe.lp import FEW_PROBLEMS
from .._kinds.kind import Kind
from .._kinds.lp import LinearProgram
from . import engines, regions
from .attempts import Solve, part_of

# A trial takes a few tenths of a millisecond besides its solves, so the batch must take far longer.
_LEAST_SECONDS = 4e-3
# Ordering a problem, or mapping and checking it, takes about half of this.
_LEAST_SECONDS_EACH = 2e-6
# The batch must also be this many times as large as the trial.
_LEAST_TRIALS = 8
# Steps from a neighbour's active set work on a fuller factor, so they must be fewer by this much.
_MOST_STEPS = 0.6
# The first problem's active set is a good start if the last one's differs from it in under this share.
_MOST_CHANGES = 0.25


def applies(request: Request) -> bool:
    return (
        bool(request.options.get("reuse"))
        and type(request.like) is np.ndarray
        and request.total > 1
        and request.callback is None
        and "x0" not in request.arrays
    )


def decided(kind: Kind, request: Request, solve: Solve) -> Request:
    """With True or False in place of "auto", and with a common start if a prepared QP gains by one."""
    if request.options.get("reuse") == "auto":
        request = _with_option(request, applies(request) and _pays(kind, request, solve))
    return (
        _with_common_start(request, solve) if request.prepared is not None and applies(request) else request
    )


def _pays(kind: Kind, request: Request, solve: Solve) -> bool:
    matrices = (request.arrays[name] for name in request.arrays.keys() & {"A", "P", "E"})
    if request.total < _LEAST_TRIALS * FEW_PROBLEMS or request.method != "auto":
        return False
    if not all(Field(one, 2).is_shared for one in matrices):
        return False
    trial = part_of(_with_option(request, True), np.arange(2 * FEW_PROBLEMS))
    if (call := engines.ready_call(kind, trial, trial.total / request.total)) is None:
        # The array engine takes as long for a few problems as for hundreds.
        return (
            isinstance(kind, LinearProgram)
            and regions.points_of(request, np.random.default_rng(0)) is not None
        )
    if request.total * call.seconds_each < _LEAST_SECONDS:
        return False
    if request.prepared is not None:
        return True
    return call.seconds_each >= _LEAST_SECONDS_EACH and _saves_steps(call, request, trial, solve)


def _saves_steps(call: KernelCall, request: Request, trial: Request, solve: Solve) -> bool:
    """Each lane's first problem starts cold."""
    cold = engines.cpu_kernel(call).lanes
    if request.total < _LEAST_TRIALS * (count := cold + FEW_PROBLEMS):
        return False
    steps = solve(part_of(trial, np.arange(count))._replace(threads=1)).answer["nit"]
    return bool(steps[cold:].mean() < _MOST_STEPS * steps[:cold].mean())


def _with_common_start(request: Request, solve: Solve) -> Request:
    """A prepared QP is too quick for regions."""
    ends = solve(part_of(request, np.array([0, request.total - 1]))).answer
    first, last = np.sign(np.concatenate([ends["bound_duals"], ends["row_duals"]], axis=1))
    if not np.count_nonzero(first != last) < _MOST_CHANGES * np.count_nonzero(first):
        return request
    return request._replace(arrays=request.arrays | {name: ends[part][0] for name, part in STARTS.items()})


def _with_option(request: Request, value: bool) -> Request:
    return request._replace(options={**request.options, "reuse": value})
