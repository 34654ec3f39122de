"""The last check alone, for answers that were restored or mapped, and did not come straight from a kernel."""

import sys

import numpy as np

from .._arrays.chunks import map_chunks
from .._arrays.compressed import Compressed
from .._arrays.devices import from_host
from .._arrays.ops import Array
from .._data.fields import Arrays, dense_fields, fields_of
from .._data.request import Request
from .._fused.build.native import kernel_for
from .._fused.build.target import host_target
from .._fused.run import cpu
from .._fused.run.describe import check
from .._kinds.last_check import checked_status
from . import gpu_engine


def check_claims(
    request: Request, answer: Arrays, engine: str, is_strict: bool, has_ridge: bool = False
) -> None:
    """On NumPy's or CuPy's arrays with one batch axis. What fails becomes NUMERICAL.

    An answer that `has_ridge` may hide a slope, so its multipliers' equation must hold to rounding.
    """
    # No prepared model gives norms here. The least positive one adds nothing; zero asks for that rounding.
    norms = np.full(request.n, 0.0 if has_ridge else sys.float_info.min) if is_strict else None
    if engine != "fused" or not _by_kernel(request, answer, norms):
        _by_definition(request, answer, None if norms is None else from_host(norms, request.like))


def _by_kernel(request: Request, answer: Arrays, norms: np.ndarray | None) -> bool:
    """Returns whether one was ready."""
    if type(request.like) is not np.ndarray:
        return gpu_engine.check(request, check.describe(request, True, norms), answer)
    for lanes in (1, host_target().lanes)[request.total > 1 :]:
        if (function := kernel_for("check", lanes).if_ready()) is not None:
            cpu.check(check.describe(request, False, norms), function, lanes, request, answer)
            return True
    return False


def _by_definition(request: Request, answer: Arrays, norms: Array | None) -> None:
    def checked(chunk: Arrays, span: range) -> Arrays:
        part = {name: array[span.start : span.stop] for name, array in answer.items()}
        return {"status": checked_status(request, request.arrays | chunk, part, norms)}

    fields = dense_fields(request.arrays)
    # A sparse product has a term for each entry and problem.
    own = sum(
        one.size_of_one
        for one in fields_of(request.arrays).values()
        if not one.is_shared or type(one.array) is Compressed
    )
    found = map_chunks(checked, fields, request.batch_shape, 40 * (request.n + request.m) + own)
    answer["status"][...] = found["status"].ravel()
