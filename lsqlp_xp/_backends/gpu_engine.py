"""The fused engine on a CUDA GPU, for CuPy's arrays."""

from collections.abc import Sequence

import numpy as np

from .._arrays.exchange import cupy_beside
from .._data.fields import Arrays, core_ndim
from .._data.request import Request
from .._fused.kernels import QUICK
from .._fused.run.call import Functions, KernelCall
from .._fused.run.cuda import launcher, policy
from .._kinds.kind import Kind
from .outcome import Outcome, shaped


def solve(kind: Kind | None, request: Request, call: KernelCall) -> Outcome | None:
    """None if the array engine should serve. A kernel that makes no claims needs no kind."""
    if call.kernel == QUICK:
        answer, left = policy.quick_pass(call, request)
        return Outcome(shaped(answer, request), "fused", left)

    def run(functions: Functions) -> Outcome:
        second_try = None if kind is None else _float64_settings(kind, request, call)
        answer, unproved = launcher.run(call, functions, request, second_try)
        return Outcome(shaped(answer, request), "fused", unproved)

    return policy.attempt(call, request, run)


def check(request: Request, call: KernelCall, answer: Arrays) -> bool:
    """The last check alone, as `cpu.check`. Returns whether its kernel was at hand."""
    found = policy.attempt(
        call, request, lambda functions: launcher.run(call, functions, request, claims=answer)[0]
    )
    answer.update(found or {})
    return found is not None


def is_ready(request: Request, call: KernelCall) -> bool:
    with cupy_beside(request.like):
        return policy.attempt(call, request, lambda functions: {}) is not None


def _float64_settings(kind: Kind, request: Request, call: KernelCall) -> Sequence[float] | None:
    """For float32 data, those with float64's tolerances, which get through where float32's stall.

    An optimum that meets those meets float32's too. That need not hold for the other claims, or under `tol`.
    """
    if request.like.dtype == np.float64 or request.options["tol"] is not None or request.prepared is not None:
        return None
    blanks = {
        name: np.broadcast_to(1.0, array.shape[array.ndim - core_ndim(name) :])
        for name, array in request.arrays.items()
    }
    fine = kind.kernel(request._replace(arrays=blanks, batch_shape=(0,), samples={}), on_gpu=True)
    return fine.settings if isinstance(fine, KernelCall) and fine.kernel == call.kernel else None
