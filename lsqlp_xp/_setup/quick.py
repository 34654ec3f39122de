"""Whether a batch begins with the quick pass."""

import numpy as np

from .. import _tuning as tuning
from .._arrays.compressed import Compressed, stored
from .._arrays.devices import on_gpu
from .._arrays.inputs import widest_float
from .._arrays.ops import namespace
from .._data.request import Request
from .._fused.build.native import compiler_installed
from .._fused.run.cuda.quick import team_for
from .._kinds.kind import Kind
from .._kinds.lp import LinearProgram
from .._methods.lp.sides import side_of
from .._prepare.structure import first


def is_large(request: Request, total: int) -> bool:
    """Whether `total` problems repay the set-up of a plan with the quick pass, as any do on a GPU."""
    n, m = request.n, request.m
    seconds = tuning.qp_seconds(n, m, 0) if request.hessian else tuning.lp_seconds(n, m, 0, False)
    is_slow = total >= tuning.QUICK_BATCH_OF_LARGE_PROBLEMS and total * seconds > tuning.STAGE_SECONDS
    return total >= tuning.QUICK_BATCH or is_slow or on_gpu(request.like)


def applies(kind: Kind, request: Request, total: int) -> bool:
    """For `total` problems like the request's: tall LPs or QPs, dense and small, with ordinary options."""
    n, m, arrays, options, like = request.n, request.m, request.arrays, request.options, request.like
    if request.method != "auto" or total < tuning.LEAST_FOR_THE_QUICK_PASS or n == 0:
        return False
    is_linear = isinstance(kind, LinearProgram)
    if not (side_of(n, m, options) == "primal" if is_linear else request.hessian):
        return False
    if request.callback or options["maxiter"] is not None or not options["scale"]:
        return False
    # Only a batch of small matrices is both sparse and small enough.
    has_large = any(type(one) is Compressed and one.ndim == 2 for one in arrays.values())
    if has_large or widest_float(like) != namespace(like).float64:
        return False
    terms = 0 if request.hessian is None else arrays[request.hessian].shape[-2]
    if (terms == 0 and not is_linear) or n * (3 * n + m + terms) > tuning.QUICK_ENTRIES:
        return False
    if request.samples:
        return team_for(request) is not None
    if request.engine == "array" or type(like) is not np.ndarray or not compiler_installed():
        return True
    if is_linear and np.count_nonzero(stored(first(request, "A", 1))) < tuning.QUICK_DENSITY * m * n:
        return False
    # A small call that repeats gets a stage of the careful kernel, and its answers must not change with that.
    seconds = (
        tuning.lp_seconds(n, m, 0, False) if is_linear else tuning.qp_seconds(n, m, terms * ("E" in arrays))
    )
    return total * seconds > tuning.STAGE_SECONDS
