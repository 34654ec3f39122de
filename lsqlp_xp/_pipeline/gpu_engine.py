"""The fused engine on a CUDA GPU, for the arrays of CuPy, PyTorch and JAX."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from array_api_compat import is_jax_array

from .._arrays.exchange import cupy_beside, lent, taken_back
from .._arrays.memory import free_bytes
from .._arrays.ops import namespace
from .._data.fields import Arrays
from .._data.request import Request
from .._fused.run.call import Functions, KernelCall
from .._fused.run.cuda import launcher, policy
from .._kinds.kind import Kind
from . import array_engine

# On a GPU the array engine takes thousands of launches however few the problems are. In that time the host
# should solve about this many. It is an estimate; no GPU was timed.
_MOST_RESCUED_ON_HOST = 256


def solve(kind: Kind | None, request: Request, call: KernelCall) -> Arrays | None:
    """The answer, or None if the array engine should serve. A kernel that makes no claims needs no kind."""
    return _with_kernel(request, call, partial(_run, kind, request, call))


def is_ready(request: Request, call: KernelCall) -> bool:
    return _with_kernel(request, call, lambda functions: {}) is not None


def _with_kernel(request: Request, call: KernelCall, use: Callable[[Any], Arrays]) -> Arrays | None:
    like, elements = request.like, call.workspace_elements
    with cupy_beside(like):
        return policy.attempt(call.kernels, request.engine, request.total, elements, use, request.deadline)


def _run(kind: Kind | None, request: Request, call: KernelCall, functions: Functions) -> Arrays:
    """The kernels have checked each claim in float64, so only what they left unproved needs another look."""
    like = request.like
    request = request._replace(arrays={name: lent(array) for name, array in request.arrays.items()})
    # Beside JAX, CuPy allocates from what JAX's own pool has left.
    free = free_bytes(request.like if is_jax_array(like) else like) or 0
    second_try = None if kind is None else _as_float64(kind, request, call)
    answer, unproved = launcher.run(call, functions, request, free, second_try)
    if kind is not None:
        device = "cpu" if unproved.size <= _MOST_RESCUED_ON_HOST else None
        array_engine.rescue(kind, request, answer, unproved, device)
    shape = request.batch_shape
    return {name: taken_back(array.reshape(shape + array.shape[1:]), like) for name, array in answer.items()}


def _as_float64(kind: Kind, request: Request, call: KernelCall) -> KernelCall | None:
    """For float32 data, the same call with float64's tolerances, which get through where float32's stall.

    An optimum that meets those meets float32's too. That need not hold for the other claims, or under `tol`.
    """
    if request.like.dtype == np.float64 or request.options["tol"] is not None:
        return None
    xp = namespace(request.like)
    blank = xp.empty((), dtype=xp.float64)
    arrays = {name: xp.broadcast_to(blank, array.shape) for name, array in request.arrays.items()}
    fine = kind.kernel(request._replace(arrays=arrays), on_gpu=True)
    if isinstance(fine, KernelCall) and fine.kernel == call.kernel:
        return call._replace(settings=fine.settings)
    return None
