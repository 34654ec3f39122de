"""Describe MILPs or MIQPs to the kernel that searches their trees."""

import numpy as np

from .... import _tuning as tuning
from ...._data.integrality import INTEGER, SEMI
from ...._data.request import Request
from ...._data.tolerances import LAST_BITS, NEARLY_WHOLE, bits_of, tolerances_for
from ...kernels import TREE
from ...kernels.tree import entry, layout
from ..call import KernelCall, Output

# Entries of the trail, beyond two for each variable. A longer dive is left to the driver.
_SPARE_ROOM = 4096


def describe(request: Request, gap: float, most_nodes: float) -> KernelCall:
    n, m, codes = request.n, request.m, np.array(request.integrality)
    discrete = np.flatnonzero(codes)
    marks = [codes[discrete] & bit != 0 for bit in (INTEGER, SEMI)]
    feasibility = LAST_BITS if bits_of(request.like) == 32 else tolerances_for(64, 64).loose
    count, is_quadratic = Output(is_integer=True), "P" in request.arrays
    return KernelCall(
        kernel=TREE,
        in_lanes=False,
        is_open_ended=True,
        tables=layout.table_shapes(n, m, 2 * n + _SPARE_ROOM, is_quadratic),
        inputs=entry.Inputs._fields,
        outputs=entry.OUTPUTS,
        answer={"x": Output((n,)), "bound": Output(), "nodes": count, "nit": count},
        counts=(),
        sizes=np.r_[n, m, int(is_quadratic), 2 * n + _SPARE_ROOM, discrete.size, discrete, *marks],
        settings=(
            -1.0 if request.maximize else 1.0,
            gap,
            feasibility,
            most_nodes,
            NEARLY_WHOLE,
            tuning.LEAST_PSEUDO_COST,
        ),
        seconds_each=discrete.size * tuning.lp_seconds(n, m, m * n, True),
    )
