"""Describe a request to the quick pass's kernel."""

import numpy as np

from .... import _tuning as tuning
from ...._data.request import Request
from ...._methods.quick import most_steps
from ...._numerics.last_check import absent_fields
from ...._prepare.structure import is_shared
from ...kernels import QUICK
from ...kernels.core import flags
from ...kernels.quick import layout as at
from ..call import KernelCall, Output, result_outputs

_FORMS = {None: at.LINEAR, "P": at.QUADRATIC, "E": at.SQUARES}


def describe(request: Request, counts: dict[str, int]) -> KernelCall:
    """The kernel writes the first of the `counts`. The others have the values given."""
    n, m, arrays, hessian = request.n, request.m, request.arrays, request.hessian
    terms, (written, *others) = 0 if hessian is None else arrays[hessian].shape[-2], counts
    # A QP's columns are scaled by its Hessian.
    same = flags.SAME_HESSIAN | flags.SAME_MATRIX * is_shared(arrays["A"])
    same *= hessian is None or is_shared(arrays[hessian])
    careful = (
        tuning.qp_seconds(n, m, terms * (hessian == "E")) if hessian else tuning.lp_seconds(n, m, 0, False)
    )
    return KernelCall(
        kernel=QUICK,
        in_lanes=True,
        problems_per_lane=2,
        trial=tuning.LEAST_FOR_THE_QUICK_PASS,
        tables=at.table_shapes(n, m, terms),
        inputs=[hessian or name if name == "E" else name for name in at.Inputs._fields],
        outputs=at.Outputs._fields,
        answer=result_outputs(n, m) | {f"counts.{name}": Output((), True, counts[name]) for name in others},
        counts=(written,),
        sizes=(n, m, same, _FORMS[hessian], terms, most_steps(n, m)),
        settings=(-1.0 if request.maximize else 1.0,),
        seconds_each=careful / tuning.QUICK_GAIN,
        constants={
            name: np.full(shape, value) for name, (shape, value) in absent_fields(arrays, n, m).items()
        },
        # With no curvature to rely on, the multipliers' equation must hold to rounding.
        norms=np.zeros(n),
    )
