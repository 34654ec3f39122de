"""A `Solver`'s small calls on NumPy arrays, once their like has taken the whole route."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _tuning as tuning
from .._arrays.compressed import Compressed
from .._backends.engines import as_dense, cpu_call, is_compiled
from .._backends.prepared import model_of
from .._backends.room import fits
from .._data.fields import STARTS, Arrays
from .._data.request import Keywords
from .._kinds.kind import Kind
from .._prepare.gram import refining
from .._prepare.skyline import Skyline
from .._solve.workspace import plan_for
from .signatures import NamedStage, signature_of, stage_for, stand_ins


def stages_for(
    kind: Kind,
    arrays: Arrays,
    given: Mapping[str, Any],
    keywords: Keywords,
    options: Mapping[str, Any] | None,
) -> list[NamedStage] | None:
    """Those to try in turn, for calls that give values like `given`. None if it is too early to tell.

    `arrays` are the call's converted fields and its start.
    """
    signature, dtype = signature_of(kind, arrays, keywords, options), arrays["c"].dtype
    varying = stand_ins({name: array for name, array in arrays.items() if name in given or name in STARTS})
    # A stage copies what it is given into float64, so nothing may need rounding on its way.
    is_exact = dtype == np.float64 or all(getattr(value, "dtype", None) == dtype for value in given.values())
    if varying is None or not is_exact or not signature.trusts_flags:
        return []
    if not fits(kind, signature.request) or any(
        type(one) is Compressed and one.ndim > 2 for one in arrays.values()
    ):
        return []
    request = signature.request._replace(arrays=arrays)
    if keywords.is_kept:
        first = plan_for(kind, request).attempts[0]
        model = first.model if first.presolve is None else model_of(kind, request, math.inf)
    else:
        # A skyline holds only A's pattern, so it serves new values too.
        model = None if "P" in given else model_of(kind, request, request.total)
        model = model if isinstance(model, Skyline) else None
    model = refining(model) or model if request.total <= tuning.FEW_PROBLEMS else model
    requests = [request] if model is None else [request._replace(prepared=model), request]
    if not all(is_compiled(kind, one) for one in requests):
        return None
    # A slow stage of a QP would keep its skyline from learning of new entries.
    is_one_warm = request.total == 1 and "A" in given and "row_duals0" in arrays and "P" not in arrays
    seconds = tuning.WARM_STAGE_SECONDS if is_one_warm else tuning.STAGE_SECONDS
    # No matrix is made dense for a kernel that is too slow to get a stage.
    quick = [as_dense(one) for one in requests if getattr(cpu_call(kind, one), "seconds_each", 0) <= seconds]
    return [
        stage for one in quick if (stage := stage_for(kind, one, one.arrays, varying, seconds)) is not None
    ]
