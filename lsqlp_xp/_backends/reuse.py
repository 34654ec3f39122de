"""The option `reuse`: a trial on a few problems tells whether their neighbours are good starts."""

import numpy as np

from .. import _tuning as tuning
from .._arrays.chunks import Field
from .._data.fields import STARTS
from .._data.request import Request
from .._fused.run.call import KernelCall
from .._kinds.kind import Kind
from .._kinds.lp import LinearProgram
from .._solve.run import Solve, part_of
from . import engines, regions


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
    if request.total < tuning.LEAST_TRIALS * tuning.FEW_PROBLEMS or request.method != "auto":
        return False
    if not all(Field(one, 2).is_shared for one in matrices):
        return False
    trial = part_of(_with_option(request, True), np.arange(2 * tuning.FEW_PROBLEMS))
    if (call := engines.ready_call(kind, trial, trial.total / request.total)) is None:
        # The array engine takes as long for a few problems as for hundreds.
        return (
            isinstance(kind, LinearProgram)
            and regions.points_of(request, np.random.default_rng(0)) is not None
        )
    if request.total * call.seconds_each < tuning.LEAST_SECONDS_TO_REUSE:
        return False
    if request.prepared is not None:
        return True
    return call.seconds_each >= tuning.LEAST_SECONDS_EACH_TO_REUSE and _saves_steps(
        call, request, trial, solve
    )


def _saves_steps(call: KernelCall, request: Request, trial: Request, solve: Solve) -> bool:
    """Each lane's first problem starts cold."""
    cold = engines.cpu_kernel(call).lanes
    if request.total < tuning.LEAST_TRIALS * (count := cold + tuning.FEW_PROBLEMS):
        return False
    steps = solve(part_of(trial, np.arange(count))._replace(threads=1)).answer["nit"]
    return bool(steps[cold:].mean() < tuning.MOST_STEPS_FROM_A_NEIGHBOUR * steps[:cold].mean())


def _with_common_start(request: Request, solve: Solve) -> Request:
    """A prepared QP is too quick for regions."""
    ends = solve(part_of(request, np.array([0, request.total - 1]))).answer
    first, last = np.sign(np.concatenate([ends["bound_duals"], ends["row_duals"]], axis=1))
    if not np.count_nonzero(first != last) < tuning.MOST_CHANGES_FOR_A_COMMON_START * np.count_nonzero(first):
        return request
    return request._replace(arrays=request.arrays | {name: ends[part][0] for name, part in STARTS.items()})


def _with_option(request: Request, value: bool) -> Request:
    return request._replace(options={**request.options, "reuse": value})
