"""Describe a system to the adjoint kernel."""

from .... import _tuning as tuning
from ...._arrays.chunks import Field
from ...._data.fields import Arrays
from ...._data.tolerances import RESTING_WEIGHT
from ...._numerics.adjoint import LOADS, RESPONSES, Limits, needs_unrounded_x
from ...kernels.adjoint import layout as at
from ..call import KernelCall, Output


def describe(system: Arrays, total: int, maximize: bool, limits: Limits) -> KernelCall:
    (m, n), hessian = system["A"].shape[-2:], system.get("P", system.get("E"))
    p = 0 if hessian is None else hessian.shape[-2]
    flags = at.SAME_A * Field(system["A"], 2).is_shared
    flags |= at.ROUNDED_A * (limits.rounded_pivot > limits.pivot)
    if p:
        flags |= (at.HAS_P if "P" in system else at.HAS_E) | at.SAME_HESSIAN * Field(hessian, 2).is_shared
        flags |= at.ROUNDED_X * needs_unrounded_x(system, limits)
    settings = limits._asdict() | {"sense": -1.0 if maximize else 1.0, "resting_weight": RESTING_WEIGHT}
    return KernelCall(
        kernel="adjoint",
        in_lanes=n * (m + p) <= tuning.ADJOINT_ENTRIES_IN_LANES and total > 1,
        tables=at.table_shapes(n, m, p, flags),
        inputs=at.Inputs._fields,
        outputs=at.Outputs._fields,
        answer={name: Output(system[load].shape[-1:]) for name, load in zip(RESPONSES, LOADS, strict=True)},
        counts=(),
        sizes=(n, m, flags, p),
        settings=[settings[name] for name in at.SETTINGS],
        seconds_each=tuning.adjoint_seconds(n, m + p),
    )
