"""Choose the engine and run it."""

import math
from contextlib import AbstractContextManager, nullcontext
from functools import partial

import numpy as np

from .. import _tuning as tuning
from .._arrays.compressed import dense
from .._arrays.devices import host_view, on_accelerator, on_gpu
from .._arrays.exchange import why_not_lent
from .._data.request import Request
from .._data.status import NUMERICAL
from .._fused.build.compilation import Together
from .._fused.build.native import Kernel, compiler_installed, kernel_for
from .._fused.build.target import host_target
from .._fused.run import cpu, policy
from .._fused.run.call import Functions, GivenUp, KernelCall
from .._fused.run.cuda import policy as cuda_policy
from .._fused.run.describe import check
from .._kinds import quick
from .._kinds.kind import Kind
from .._kinds.lp import LinearProgram
from .._methods.lp.sides import side_of
from .._prepare.skyline import Skyline
from .._prepare.structure import resampled
from . import array_engine, gpu_engine, placement
from .outcome import Outcome, shaped


def solve(kind: Kind, request: Request) -> Outcome:
    """By a kernel, which may leave problems pending, or else the array engine."""
    try:
        outcome = _solve(kind, resampled(request))
    except GivenUp:
        request = request._replace(options={**request.options, "quick": False})
        outcome = _solve(kind, resampled(request))
    request.note(*steps_of(kind, request))
    return outcome


def steps_of(kind: Kind, request: Request) -> tuple[str, ...]:
    """In words, which of its solvers the kind gives this request."""
    if request.prepared is not None:
        return ("prepared model",)
    if quick.is_asked_for(request):
        return ("quick pass",)
    # A callback may move an LP to the primal side.
    has_sides = isinstance(kind, LinearProgram) and request.method == "auto" and request.callback is None
    return (f"{side_of(request.n, request.m, request.options)} side",) if has_sides else ()


def _solve(kind: Kind, request: Request) -> Outcome:
    call = _kernel_call(kind, request)
    if call is not None and on_gpu(request.like):
        if placement.suits_the_host(request, call):
            return placement.on_host(partial(solve, kind), request)
        return gpu_engine.solve(kind, request, call) or array_engine.solve(kind, request)
    if call is not None and (functions := cpu_function(request, call)) is not None:
        answer = cpu.run(call, functions, cpu_kernel(call).lanes, request)
        return Outcome(shaped(answer, request), "fused", np.flatnonzero(answer["status"] == NUMERICAL))
    with doing_without(call):
        return array_engine.solve(kind, request)


def solve_if_ready(kind: Kind, request: Request) -> Outcome:
    """A few leftovers are not worth the wait for another kernel."""
    return solve(kind, request._replace(engine="auto", is_repeated=False, share=1.0))


def solve_if_compiled(kind: Kind, request: Request) -> Outcome | None:
    return solve(kind, request) if ready_call(kind, request) else None


def ready_call(kind: Kind, request: Request) -> KernelCall | None:
    """The CPU's kernel that `solve` would run, if any."""
    call = _kernel_call(kind, request)
    return call if call is not None and cpu_function(request, call) is not None else None


def as_dense(request: Request) -> Request:
    """Of the kernels for QPs, only that on a skyline reads sparse matrices."""
    if "c" in request.arrays and ("P" not in request.arrays or isinstance(request.prepared, Skyline)):
        return request
    # A batch of them is made dense only a chunk at a time.
    limit, arrays = request.options["max_memory"], request.arrays.items()
    return request._replace(
        arrays={name: dense(one, limit) if one.ndim == 2 else one for name, one in arrays}
    )


def is_compiled(kind: Kind, request: Request, start: bool = True) -> bool:
    """Whether the CPU's kernels for this request are ready. If not, the compiler may `start` on them."""
    call = cpu_call(kind, request)
    if not isinstance(call, KernelCall):
        return False
    if cpu_kernels(call).if_ready() is None and start:
        cpu_kernels(call).prepare()
    return cpu_kernels(call).if_ready() is not None


def choose(kind: Kind, request: Request) -> str:
    """The engine that `solve` would use. The request's arrays need only be like the real ones."""
    call = _kernel_call(kind, request)
    is_ready = gpu_engine.is_ready if on_gpu(request.like) else cpu_function
    return "fused" if call is not None and is_ready(request, call) else "array"


def cpu_kernel(call: KernelCall) -> Kernel:
    return kernel_for(call.kernel, host_target().lanes if call.in_lanes else 1)


def cpu_kernels(call: KernelCall) -> Together:
    """That kernel, and its check at the same width."""
    return Together(tuple(kernel_for(name, cpu_kernel(call).lanes) for name in call.kernels))


def cpu_call(kind: Kind, request: Request) -> KernelCall | str:
    call = _checked_call(kind, request, on_gpu=False)
    if isinstance(call, KernelCall) and call.better_alone and compiler_installed():
        alone = call._replace(in_lanes=False)
        return call if cpu_kernels(alone).if_ready() is None else alone
    return call


def cpu_function(request: Request, call: KernelCall) -> Functions | None:
    """The compiled `call.kernels`, or None if the array engine should serve meanwhile."""
    each = tuning.ARRAY_SECONDS + max(tuning.ARRAY_SLOWDOWN * call.seconds_each, call.array_seconds_each)
    array_seconds = math.inf if request.is_repeated else each * request.total / max(request.share, 1e-9)
    if not compiler_installed():
        policy.without_compiler(request.engine, array_seconds)
        return None
    return policy.function_of(cpu_kernels(call), request.engine, array_seconds, request.deadline)


def doing_without(call: KernelCall | None) -> AbstractContextManager[None]:
    """Around array work that this CPU kernel would have done, had it been compiled."""
    return (
        policy.doing_without(cpu_kernels(call))
        if call is not None and compiler_installed()
        else nullcontext()
    )


def _kernel_call(kind: Kind, request: Request) -> KernelCall | None:
    if request.engine == "array":
        return None
    call: KernelCall | str
    if request.method != "auto":
        call = f"it runs method 'auto' only, not {request.method!r}"
    elif request.callback is not None:
        call = "it takes no callback"
    elif not on_gpu(request.like) and host_view(request.like) is not None:
        call = cpu_call(kind, _on_host(request))
    elif call := why_not_lent(request.like):
        if request.engine == "auto" and on_accelerator(request.like):
            cuda_policy.mention_array_engine(call)
    else:
        call = _checked_call(kind, request, on_gpu=True)
    if isinstance(call, KernelCall):
        return call
    if request.engine == "fused":
        raise ValueError(f"engine='fused' cannot serve this call: {call}. Use engine='auto' or 'array'")
    return None


def _checked_call(kind: Kind, request: Request, on_gpu: bool) -> KernelCall | str:
    call = kind.kernel(request, on_gpu)
    if isinstance(call, str) or request.has_penalties:
        # A QP with penalties is a reduced one, whose answer is checked once it has been restored.
        return call
    return call._replace(check=check.describe(request, on_gpu, call.norms))


def _on_host(request: Request) -> Request:
    if type(request.like) is np.ndarray:
        return request
    return request._replace(arrays={name: host_view(array) for name, array in request.arrays.items()})
