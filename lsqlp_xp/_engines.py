"""Choose the engine for a request, and run it."""

import math

import numpy as np

from ._array_engine import solve_arrays
from ._chunks import Field
from ._cuda_engine import solve_on_gpu
from ._devices import from_host, host_view
from ._fused import cpu, policy
from ._fused.cuda import driver
from ._fused.lp import host
from ._fused.native import compiler_installed
from ._ops import Array
from ._problem import CORE_NDIM, trusted_problem
from ._request import Request
from ._status import NUMERICAL

# Problems copied at a time for the array engine's second opinion, in numbers of their matrices.
_RESCUE_ELEMENTS = 1 << 22


def run(request: Request, engine: str) -> tuple[dict[str, Array], str]:
    """`Result`'s arrays, and the name of the engine that made them."""
    if engine == "array":
        return solve_arrays(request), "array"
    on_host, obstacle = _on_host(request), _obstacle(request)
    if on_host is None and not obstacle:
        if driver.serves(request.problem.c):
            solved = solve_on_gpu(request, engine)
            return (solve_arrays(request), "array") if solved is None else (solved, "fused")
        obstacle = "it needs arrays in the host's memory, or CuPy's"
    if engine == "fused":
        if obstacle:
            raise ValueError(
                f"engine='fused' cannot serve this call: {obstacle}. Use engine='auto' or 'array'"
            )
        policy.require_compiler()
    if obstacle or on_host is None or not compiler_installed():
        return solve_arrays(request), "array"

    problem = request.problem
    kernel = host.kernel_for_size(problem.n, problem.m)
    total = math.prod(problem.batch_shape)
    function = policy.function_of(kernel, engine, total, host.seconds_each(problem.n, problem.m))
    if function is None:
        with policy.doing_without(kernel):
            return solve_arrays(request), "array"
    job, arrays = host.job_for(on_host, function, kernel.lanes)
    cpu.run(job, request.threads, request.deadline, request.progress)
    _rescue(on_host, arrays)
    if len(problem.batch_shape) != 1:
        arrays = {
            name: array.reshape(problem.batch_shape + array.shape[1:]) for name, array in arrays.items()
        }
    if on_host is not request:
        arrays = {name: from_host(array, problem.c) for name, array in arrays.items()}
    return arrays, "fused"


def _obstacle(request: Request) -> str | None:
    if request.method != "auto":
        return f"it runs method 'auto' only, not {request.method!r}"
    if request.callback is not None:
        return "it takes no callback"
    return "the problem has no variables" if request.problem.n == 0 else None


def _on_host(request: Request) -> Request | None:
    """The request with NumPy views of its fields, if they are in the host's memory."""
    if isinstance(request.problem.c, np.ndarray):
        return request
    fields = {name: Field(host_view(array), ndim) for name, (array, ndim) in request.fields.items()}
    return None if any(field.array is None for field in fields.values()) else request._replace(fields=fields)


def _rescue(request: Request, arrays: dict[str, np.ndarray]) -> None:
    """Redo on the array engine, which has more remedies, what the kernel could not prove; and count it."""
    troubled = np.flatnonzero(arrays["status"] == NUMERICAL)
    if not troubled.size:
        return
    arrays["counts.rescued"][troubled] = 1
    problem = request.problem
    block = max(1, _RESCUE_ELEMENTS // ((problem.m + 8) * (problem.n + 8)))
    for start in range(0, troubled.size, block):
        chosen = troubled[start : start + block]
        index = np.unravel_index(chosen, problem.batch_shape or (1,))
        fields = {
            name: _selected(field, problem.batch_shape or (1,), index)
            for name, field in request.fields.items()
        }
        part = trusted_problem({name: fields[name].array for name in CORE_NDIM}, problem.maximize)
        for name, array in solve_arrays(
            request._replace(problem=part, fields=fields, progress=False)
        ).items():
            arrays[name][chosen] = array


def _selected(field: Field, batch_shape: tuple[int, ...], index: tuple[np.ndarray, ...]) -> Field:
    core = field.array.shape[field.array.ndim - field.core_ndim :]
    return Field(np.broadcast_to(field.array, batch_shape + core)[index], field.core_ndim)
