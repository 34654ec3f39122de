"""Describe a request to the box kernel."""

import sys

from .... import _tuning as tuning
from ...._arrays.chunks import Field
from ...._data.request import Request
from ...._data.tolerances import Tolerances
from ...._methods.box.fit import farthest_start
from ...kernels.box import entry, layout
from ..call import KernelCall, result_outputs


def describe(request: Request, tolerances: Tolerances, in_full: bool) -> KernelCall:
    """Unless `in_full`, the answer has only the status, x and the norm."""
    n, m, total = request.n, request.m, request.total
    answer = result_outputs(n, 0, "polish")
    flags = (
        entry.HAS_POINT * ("x0" in request.arrays)
        | entry.SAME_MATRIX * (total > 1 and Field(request.arrays["A"], 2).is_shared)
        | entry.FULL_REPORT * in_full
    )
    return KernelCall(
        kernel="box",
        in_lanes=n * m <= tuning.BOX_ENTRIES_IN_LANES and total > 1,
        tables=layout.table_shapes(n, m),
        inputs=entry.Inputs._fields,
        outputs=entry.Outputs._fields,
        answer=answer if in_full else {name: answer[name] for name in ("status", "fun", "x")},
        counts=(),
        sizes=(n, m, flags),
        settings=settings_of(tolerances, request.maxiter),
        seconds_each=tuning.box_seconds(n, m),
    )


def settings_of(tolerances: Tolerances, maxiter: int) -> tuple[float, ...]:
    """The values of `layout.SETTINGS`."""
    # The largest power of two whose reciprocal is a normal float.
    factor_limit = 2.0 ** (sys.float_info.max_exp - 2)
    values = tolerances._asdict() | {"maxiter": maxiter, "factor_limit": factor_limit}
    values["farthest_start"] = farthest_start(tolerances)
    return tuple(values[name] for name in layout.SETTINGS)
