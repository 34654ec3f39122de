"""Run a request of `nnls` or `bvls` on the array engine, or on the CPU kernel."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ._chunks import Field, map_chunks
from ._devices import from_host, host_view
from ._fit_call import BoxRequest, constraints_of, fit_arrays, is_shared, once_if, tolerances_of, widened
from ._fused import cpu
from ._fused.cuda import driver
from ._fused.lsq import host
from ._leastsq import bounded
from ._limits import has_room
from ._model import Answer, bounds_cross
from ._ops import Array, full, namespace, select
from ._status import INFEASIBLE, NUMERICAL

# Problems copied at a time for the array engine's second opinion, in numbers of their matrices.
_RESCUE_ELEMENTS = 1 << 22


def solve_on_arrays(request: BoxRequest) -> dict[str, Array]:
    A = request.fields["A"].array
    m, n = A.shape[-2:]
    shared, limits = is_shared(A), bounded.Limits(request.maxiter, request.deadline)
    prepare = once_if(shared, lambda A: bounded.prepare(request.method, widened(A)))

    def solve_chunk(chunk: dict[str, Array], span: range) -> dict[str, Array]:
        b, xp = chunk["b"], namespace(chunk["b"])
        bounds = {name: chunk[name] for name in ("lower", "upper") if name in chunk}
        model = constraints_of(b, len(span), n, **(bounds or {"lower": full(b, (1, n), 0.0)}))
        crossed = bounds_cross(model)
        lower, upper = select(crossed, 0.0, model.lower), select(crossed, 0.0, model.upper)
        x0 = widened(chunk["x0"]) if "x0" in chunk else None
        fit = bounded.solve(
            prepare(chunk["A"]), widened(b, len(span)), lower, upper, x0, tolerances_of(b), limits
        )
        duals = xp.where(xp.where(fit.gradient > 0, fit.x == lower, fit.x == upper), fit.gradient, 0.0)
        status = xp.where(crossed, INFEASIBLE, fit.status)
        answer = Answer(status, fit.x, duals, fit.x, fit.nit, {"polish": fit.polish})
        arrays = fit_arrays(model, answer, fit.norm, b.dtype)
        return {name: arrays[name] for name in ("status", "x", "fun")} if request.call == "nnls" else arrays

    elements = bounded.factor_elements(request.method, m, n) + (0 if shared else 5 * m * n)
    return map_chunks(solve_chunk, request.fields, request.batch_shape, elements)


def kernel_obstacle(request: BoxRequest) -> str | None:
    """Why the kernel cannot serve this request, if it cannot."""
    m, n = request.fields["A"].array.shape[-2:]
    if request.method != "auto":
        return f"it runs method 'auto' only, not {request.method!r}"
    if m * n == 0:
        return "A has no rows or no columns"
    if not has_room(host.workspace_elements(n, m), request.max_memory):
        return "its two copies of A need more than options['max_memory']"
    on_host = all(host_view(field.array) is not None for field in request.fields.values())
    if not (on_host or driver.serves(request.fields["A"].array)):
        return "it needs arrays in the host's memory, or CuPy's"
    return None


def solve_on_kernel(
    request: BoxRequest, function: Callable[..., Any], lanes: int, threads: int | None
) -> dict[str, Array]:
    like = request.fields["A"].array
    fields = {name: Field(host_view(array), ndim) for name, (array, ndim) in request.fields.items()}
    request = request._replace(fields=fields)
    job, arrays = host.job_for(request, function, lanes)
    cpu.run(job, threads, request.deadline, False)
    troubled = np.flatnonzero(arrays["status"] == NUMERICAL)
    if request.call == "bvls":
        arrays |= _unused_fields(arrays["x"])
        arrays["counts.rescued"][troubled] = 1
    _rescue(request, arrays, troubled)
    return {
        name: from_host(array.reshape(request.batch_shape + array.shape[1:]), like)
        for name, array in arrays.items()
    }


def _unused_fields(x: np.ndarray) -> dict[str, np.ndarray]:
    """What a result has beside the kernel's outputs."""
    by_row = {name: np.empty((len(x), 0), x.dtype) for name in ("row_duals", "farkas")}
    counts = {name: np.zeros(len(x), np.int64) for name in ("counts.polish", "counts.rescued")}
    return by_row | counts | {"ray": np.full_like(x, math.nan)}


def _rescue(request: BoxRequest, arrays: dict[str, np.ndarray], troubled: np.ndarray) -> None:
    """Redo on the array engine what the kernel could not prove."""
    m, n = request.fields["A"].array.shape[-2:]
    block, batch_shape = max(1, _RESCUE_ELEMENTS // ((m + 8) * (n + 8))), request.batch_shape or (1,)
    for start in range(0, troubled.size, block):
        chosen = troubled[start : start + block]
        index, fields = np.unravel_index(chosen, batch_shape), dict(request.fields)
        for name, (array, ndim) in request.fields.items():
            if array.ndim > ndim:
                fields[name] = Field(np.broadcast_to(array, batch_shape + array.shape[-ndim:])[index], ndim)
        for name, array in solve_on_arrays(request._replace(fields=fields, batch_shape=chosen.shape)).items():
            arrays[name][chosen] = array
