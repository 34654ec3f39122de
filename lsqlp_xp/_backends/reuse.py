"""The option `reuse`: a trial on a few problems tells whether their neighbours are good starts."""

from functools import partial

import numpy as np

from .. import _tuning as tuning
from .._data.fields import STARTS
from .._data.request import Request
from .._kinds.kind import Kind
from .._kinds.lp import LinearProgram
from .._prepare.structure import shares_matrices
from . import engines, regions
from .outcome import Outcome, continued, part_of


def solve(kind: Kind, request: Request) -> Outcome:
    """By an engine. Where it pays, LPs first try regions, and the rest start from their neighbours."""
    if request.options.get("reuse") == "auto":
        request = _with_option(request, _applies(request) and _pays(kind, request))
    if not _applies(request):
        return engines.solve(kind, request)
    if request.prepared is not None:
        return engines.solve(kind, _with_common_start(kind, request))
    if request.total > tuning.FEW_PROBLEMS and shares_matrices(request):
        request.note("reuse of active sets")
    if not isinstance(kind, LinearProgram) or (placed := regions.solve(kind, request)) is None:
        return engines.solve(kind, request)
    return continued(placed, partial(engines.solve, kind), request) if placed.pending.size else placed


def _is_a_sweep(request: Request) -> bool:
    """Whether it is a batch of LPs that vary in so few directions that neighbours are alike."""
    is_linear = "c" in request.arrays and request.hessian is None
    entries = regions.varying_entries(request, np.random.default_rng(0)) if is_linear else None
    return entries is not None and tuning.LEAST_IN_A_DIRECTION ** len(entries) <= request.total


def _applies(request: Request) -> bool:
    is_cold = request.callback is None and "x0" not in request.arrays
    return (
        is_cold
        and bool(request.options.get("reuse"))
        and type(request.like) is np.ndarray
        and request.total > 1
    )


def _pays(kind: Kind, request: Request) -> bool:
    total = request.total
    if (
        total < tuning.LEAST_TRIALS * tuning.FEW_PROBLEMS
        or request.method != "auto"
        or not shares_matrices(request)
    ):
        return False
    trial = part_of(_with_option(request, True), np.arange(2 * tuning.FEW_PROBLEMS))._replace(trail=None)
    if (call := engines.ready_call(kind, trial._replace(share=trial.total / total))) is None:
        # The array engine takes as long for a few problems as for hundreds.
        return _is_a_sweep(request)
    if total * call.seconds_each < tuning.LEAST_SECONDS_TO_REUSE:
        return False
    if request.prepared is not None:
        return True
    # Each lane's first problem starts cold.
    count = (cold := engines.cpu_kernel(call).lanes) + tuning.FEW_PROBLEMS
    if call.seconds_each < tuning.LEAST_SECONDS_EACH_TO_REUSE or total < tuning.LEAST_TRIALS * count:
        return False
    if _is_a_sweep(request):
        return True
    steps = engines.solve(kind, part_of(trial, np.arange(count))._replace(threads=1)).answer["nit"]
    share = tuning.MOST_STEPS_FROM_A_NEIGHBOUR / (tuning.QUICK_GAIN if request.options.get("quick") else 1)
    return bool(steps[cold:].mean() < share * steps[:cold].mean())


def _with_common_start(kind: Kind, request: Request) -> Request:
    """A prepared QP is too quick for regions."""
    ends = engines.solve(kind, part_of(request, np.array([0, request.total - 1]))).answer
    first, last = np.sign(np.concatenate([ends["bound_duals"], ends["row_duals"]], axis=1))
    changes, active = np.count_nonzero(first != last), np.count_nonzero(first)
    if ends["status"].any() or not changes < tuning.MOST_CHANGES_FOR_A_COMMON_START * active:
        return request
    request.note("reuse of active sets")
    return request._replace(arrays=request.arrays | {name: ends[part][0] for name, part in STARTS.items()})


def _with_option(request: Request, value: bool) -> Request:
    return request._replace(options={**request.options, "reuse": value})
