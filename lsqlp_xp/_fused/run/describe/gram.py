"""Describe a request to the kernel for QPs on a prepared model."""

import numpy as np

from ...._arrays.ops import divide
from ...._data.request import Request
from ...._methods.qp.gram import pass_budget
from ...._numerics.last_check import absent_fields
from ...._prepare.gram import Gram
from ...kernels.gram import layout as at
from ..call import KernelCall, result_outputs

# Beyond this many constraints a pack's rows of the Gram matrix leave the cache.
_MOST_PLACES_IN_LANES = 400


def describe(request: Request, gram: Gram, idle_counts: tuple[str, ...]) -> KernelCall:
    n, m, places, terms = request.n, request.m, len(gram.norms), len(gram.objective)
    flags = at.IS_SQUARES * gram.is_squares | at.NEEDS_REFINING * gram.needs_refining
    flags |= at.HAS_SIDES * ("row_duals0" in request.arrays)
    # A slot that one lane has given up may stay empty while the others need theirs.
    slots, limit = 2 * min(n, gram.last - gram.first) + 8, min(request.maxiter, pass_budget(gram.last))
    weights = np.stack([gram.norms, divide(1.0, gram.norms), gram.sizes])
    absent = absent_fields(request.arrays, n, m)
    return KernelCall(
        kernel="gram",
        in_lanes=request.total > 2 and gram.last - gram.first <= _MOST_PLACES_IN_LANES,
        tables=at.table_shapes(gram.last, max(places, terms), slots),
        prepared=[np.ascontiguousarray(one) for one in (gram.responses, weights, gram.A, gram.objective)],
        inputs=("f" if gram.is_squares else "c", *at.Inputs._fields[1:]),
        outputs=at.Outputs._fields,
        answer=result_outputs(n, m, *idle_counts),
        counts=at.COUNTS,
        sizes=np.concatenate([(n, m, flags, gram.first, gram.last, places, terms, slots, limit), gram.rows]),
        settings=(-1.0 if request.maximize else 1.0,),
        seconds_each=2e-10 * (places + 20) * (places + terms),
        constants={name: np.full(shape, value) for name, (shape, value) in absent.items()},
        norms=gram.norms[:n],
    )
