"""Describe a request to the QP kernel."""

import math

import numpy as np

from .... import _tuning as tuning
from ...._arrays.chunks import Field
from ...._data.fields import BOUNDS
from ...._data.request import Request
from ...._data.tolerances import bits_of, tolerances_for
from ...._methods.qp.auto.rounds import for_iterations
from ...._numerics.convexity import convexity_limit, diagonal_floor
from ...kernels.core import flags
from ...kernels.core.workspace import Inputs, Outputs
from ...kernels.qp import layout
from ..call import KernelCall, result_outputs
from .lp import flags_of, matrix_shape, settings_of, sharing_of
from .pattern import pattern_of


def describe(request: Request, on_gpu: bool) -> KernelCall:
    n, m, arrays, bits = request.n, request.m, request.arrays, bits_of(request.like)
    form = layout.QUADRATIC if "P" in arrays else layout.SQUARES if "E" in arrays else layout.DISTANCE
    source, terms = ("E", arrays["E"].shape[-2]) if "E" in arrays else ("P", 0)
    shared, grouped_axes = 0, tuple[int, ...]()
    if request.total > tuning.FEW_PROBLEMS:
        shared, grouped_axes = sharing_of(request, on_gpu)
        same_hessian = source not in arrays or Field(arrays[source], 2).is_shared
        shared = shared | flags.SAME_HESSIAN if same_hessian else shared & ~flags.REUSE
    pattern = pattern_of(arrays["A"], request)
    tables = layout.table_shapes(n, m, form, terms, matrix_shape(n, m, pattern))
    absent = {"c": np.zeros(n), "offset": np.zeros(())}
    absent |= {
        name: np.full(m if "row" in name else n, BOUNDS[name]) for name in BOUNDS.keys() & Inputs._fields
    }
    tolerances = for_iterations(tolerances_for(bits, bits, request.options["tol"], 64), 64)
    convexity = convexity_limit(request.options.get("convexity"), bits)
    return KernelCall(
        kernel="qp",
        in_lanes=request.total > 2 and sum(map(math.prod, tables[2:])) <= tuning.QP_ELEMENTS_IN_LANES,
        tables=tables,
        inputs=(*Inputs._fields, source, "f"),
        outputs=Outputs._fields,
        answer=result_outputs(n, m),
        counts=layout.COUNTS,
        sizes=np.concatenate([(n, m, flags_of(request) | shared, form, terms), pattern]),
        settings=(
            *tolerances,
            *settings_of(request)[len(tolerances) :],
            convexity,
            diagonal_floor(n, convexity),
        ),
        seconds_each=tuning.qp_seconds(n, m, terms),
        constants={name: array for name, array in absent.items() if name not in arrays},
        kept={"A": flags.SAME_MATRIX, source: flags.SAME_HESSIAN},
        reuses=bool(shared & flags.REUSE),
        grouped_axes=grouped_axes,
        shared_tables=(3,) * bool(shared & flags.SAME_MATRIX) + (4, 5) * bool(shared & flags.SAME_HESSIAN),
    )
